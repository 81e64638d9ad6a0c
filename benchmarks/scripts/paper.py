"""`make bench-paper`: the paper's policies at their default gammas, beside their NumPy versions."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import deepc_fast as df

from ..suites.cases import CASES, HORIZON, SMALL
from .common import numpy_policy, print_table


def mean(policy, dim, runs, **options):
    study = df.Study(policy, {"dim": dim}, horizons=HORIZON, replications=2 if SMALL else runs)
    return "{mean:,.0f} ({se:.0f})".format(**study.run(**options).table[0])


def rows(pool):
    for case in (case for case in CASES if case.policy != "ThompsonPricer"):
        plain = mean({"name": partial(numpy_policy, case)}, case.dim, 200, executor=pool)
        yield f"`{case.policy}`", case.dim, mean(case.policy, case.dim, 4000), plain
    printed = {"name": "sparse", "l1_radius": 2**-0.5}
    yield "`SparseDeepC`, printed radius", 2, mean(printed, 2, 4000), ""
    axis = {"name": "rounds", "elimination": "axis"}
    yield "`DeepCRounds`, axis rule", 2, mean(axis, 2, 4000), ""


if __name__ == "__main__":
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        header = "policy", "d", "the package (s.e.)", "plain NumPy (s.e.)"
        print_table("Mean regret at the default gammas", header, rows(pool))
