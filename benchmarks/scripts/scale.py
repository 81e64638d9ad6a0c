"""`make bench-scale`: large grids, many features and long streams."""

import time
from itertools import pairwise

import numpy as np

import deepc_fast as df

from ..suites.cases import (
    GRIDS,
    SMALL,
    Z_GRIDS,
    Case,
    peak_bytes,
    python_loop,
    seconds,
    sizes,
    warm_up,
)
from .common import numpy_policy, print_table

GRID_SIZES = [(2, 300)] if SMALL else [(2, 10**6), (3, 10**5), (4, 10**4), (5, 10**4)]
LADDER_SIZES = sizes((2, 10**4), (2, 10**7), (100, 10**4), (100, 10**7), (1000, 10**5))
LADDER_SIZES += [] if SMALL else [(10**4, 10**4), (10**4, 10**6)]


def numpy_seconds(case, policy, contexts, valuations):
    """NumPy's time for a step, on the very cells that are active in `policy`."""
    slow, stats = numpy_policy(case), policy.cell_stats
    slow.active_cells, slow.checks = stats.cells, stats.checks.astype(float)
    slow.revenue = np.nan_to_num(stats.mean) * stats.checks
    slow.round = getattr(policy, "rounds", 0) + 1
    return seconds(python_loop, slow, contexts, valuations) / len(valuations)


def grid_row(case):
    """Run to the horizon. Along the way, time NumPy from the same state."""
    contexts, valuations = case.customers()
    warm_up(case)
    policy, ours, theirs, visits = case.make(), 0.0, 0.0, 0.0
    cells = len(policy.active_cells)
    edges = np.unique(np.r_[0, np.geomspace(10, case.horizon, 40).round().astype(int)])
    for start, stop in pairwise(edges):
        middle = (start + stop) // 2
        ours += seconds(df.replay, policy, contexts[start:middle], valuations[start:middle])
        active = len(policy.active_cells)
        sample = slice(middle, middle + min(100, 1 + 100_000 // active))
        theirs += (stop - start) * numpy_seconds(case, policy, contexts[sample], valuations[sample])
        visits += (stop - start) * active
        ours += seconds(df.replay, policy, contexts[middle:stop], valuations[middle:stop])
    return (
        f"{case._replace(gamma_factor=1)}, n = {case.horizon:,}",
        f"{policy.gamma:g}",
        f"{cells:,}",
        f"{visits / case.horizon:,.0f}",
        f"{ours:.2f}",
        f"{theirs / ours:.0f} x",
        f"{peak_bytes(case.make) / cells:.1f}",
    )


def largest_row(case):
    total = seconds(df.replay, case.make(), *case.customers())
    return f"{case}, n = {case.horizon:,}", f"{total:.1f}", f"{peak_bytes(case.make) / 1e6:,.0f}"


def ladder_row(case):
    """One simulated run, since ten million wide contexts would not fit in memory."""
    market = case.market()
    warm_up(case)
    df.simulate(case.make(), market, 1, horizon=20)
    start = time.perf_counter()
    peak = peak_bytes(df.simulate, case.make(), market, 1)
    total = time.perf_counter() - start
    return (
        f"{case}, n = {case.horizon:,}",
        f"{total:.3g}",
        f"{peak / 1e6:.1f}",
    )


def main():
    header = "case", "gamma", "cells", "mean active", "seconds", "over NumPy"
    header += ("bytes / cell",)
    # At the usual gamma a large grid soon collapses. A hundred times that keeps it large.
    grids = (
        Case(p, *size, gamma_factor)
        for size in GRID_SIZES
        for p in GRIDS
        for gamma_factor in (1, 100)
    )
    print_table("Large grids", header, map(grid_row, grids))
    dim, horizon = (1, 300) if SMALL else (5, 60_000)  # the most that the default limit allows
    largest = (largest_row(Case(policy, dim, horizon)) for policy in GRIDS)
    print_table("The largest grid", ("case", "seconds", "MB"), largest)
    header = "case", "`simulate`, s", "peak MB"
    ladders = (Case(policy, *size) for size in LADDER_SIZES for policy in Z_GRIDS)
    print_table("Many features, long streams", header, map(ladder_row, ladders))


if __name__ == "__main__":
    main()
