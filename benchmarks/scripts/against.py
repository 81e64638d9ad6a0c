"""`python -m benchmarks.scripts.against COMMIT`: `ThompsonPricer`'s speed, pauses and memory.

The two versions take turns on the same customers. Each figure is a mean, or else the least of
several where the machine can only add to it.
"""

import sys
import tempfile

import numpy as np

import deepc_fast as df

from ..suites import cases
from .common import print_table
from .versions import then_and_now

_KEPT = []  # as a simulator would, so that each new pricer takes new memory


def _replays(market, runs):
    return np.mean, [f"microseconds({market!r}, {seed})" for seed in range(runs)]


def _longest(*arguments):
    return np.min, [f"longest_step{arguments}"] * 3


def _resident(*arguments):
    return np.mean, [f"cases.in_new_process('resident_bytes{arguments}') / 1000"]


MEASURES = {
    "us a customer: `paper`, d = 2": _replays(2, 200),
    "us a customer: `hump`": _replays("hump", 200),
    "us a customer: `paper`, d = 100": _replays(100, 50),
    "us a customer: `storefront`": _replays("storefront", 100),
    "us a customer: `paper`, d = 500": _replays(500, 5),
    "ms a run of `simulate`: `short-seasons`": (np.mean, ["simulated('short-seasons', 30)"] * 3),
    "longest step, ms: d = 2, n = 1,000,000": _longest(2, 1_000_000),
    "longest step, ms: `storefront`, n = 200,000": _longest("storefront", 200_000),
    "longest step, ms: d = 100, n = 10,000": _longest(100, 10_000),
    "kB resident: d = 2, 200 answers": _resident(200, 1000, False),
    "kB resident: the same, through `.state`": _resident(200, 1000, True),
    "ms to make each of 1,000": (np.median, ["making(1000)"] * 3),
    "s to the first answer, with an empty cache": (np.min, ["cold_start()"] * 2),
}


def market_of(name):
    return df.Market.named(name) if isinstance(name, str) else df.Market.paper(name)


def make(market, seed=0):
    return df.ThompsonPricer(market.dim, price_bounds=market.price_bounds, seed=seed)


def microseconds(name, seed):
    market = market_of(name)
    return cases.seconds(df.replay, make(market, seed), *market.customers(10_000, seed=seed)) * 100


def simulated(name, runs):
    market, runs = market_of(name), 1 if cases.SMALL else runs
    df.simulate(make(market), market, 1, horizon=1)
    return cases.seconds(df.simulate, make(market), market, runs, workers=1) / runs * 1000


def longest_step(name, horizon):
    market = market_of(name)
    return (
        cases.longest_step(make(market), *market.customers(300 if cases.SMALL else horizon)) * 1000
    )


def making(count):
    market = market_of(2)
    return cases.seconds(_KEPT.extend, (make(market, seed) for seed in range(count))) / count * 1000


def cold_start():
    with tempfile.TemporaryDirectory() as folder:
        code = cases.Case("ThompsonPricer", 2).first_answer()
        return cases.process_seconds(code, folder, NUMBA_CACHE_DIR=folder)


def rows(workers, chosen):
    for worker in workers:  # compile
        worker.ask("microseconds(2, 0) + longest_step(2, 99)")
    for label, (summary, calls) in MEASURES.items():
        if chosen in label and not (cases.SMALL and "cache" in label):
            found = [[worker.ask(call) for worker in workers] for call in cases.sizes(*calls)]
            then, now = summary(found, axis=0)
            yield label, f"{then:.3g}", f"{now:.3g}", f"{then / now:.2f}"


if __name__ == "__main__":
    commit, chosen = [*sys.argv[1:], ""][:2]  # the second picks the measures that have those words
    with then_and_now(commit, __spec__.name) as both:
        print_table("ThompsonPricer", ("measure", commit, "now", "gain"), rows(both, chosen))
