"""`make bench-compare`: is the working tree slower than a commit? It exits with 1 if so.

The two versions take turns on the same customers and the same core, so that each ratio is of two
times taken within a moment. With `--cold` it compares the first answers on an empty cache instead.
"""

import argparse
import os
import sys
import tempfile
import time

import numpy as np

import deepc_fast as df

from ..suites import cases
from ..suites.cases import CASES, SMALL, Case
from .common import print_table
from .versions import ROOT, search_path, source_of, then_and_now

#: Two processes that run the same code differ by up to about half of this, from their layout alone.
TOLERANCE = 0.10
SECONDS = 0 if SMALL else 2  # for each row, and twice as long again if it looks slower
LEAST_PAIRS = 7


def _simulate(policy, *_):
    df.simulate(policy, df.Market.paper(policy.dim), 5, horizon=cases.HORIZON, workers=1)


WAYS = {
    "`replay`": df.replay,
    "Python loop": cases.python_loop,
    "`@njit` loop": lambda policy, *rows: cases.njit_loop(policy.state, *rows),
    "`simulate`": _simulate,
}
_LARGE = [Case(policy, dim, gamma_factor=100) for policy in cases.GRIDS for dim in (2, 4)]
ROWS = cases.sizes(
    *(("`replay`", case) for case in (*CASES, *_LARGE)),
    *(("Python loop", case) for case in (*CASES[:2], CASES[4], CASES[6])),
    *(("`@njit` loop", case) for case in (CASES[0], CASES[3])),
    ("`simulate`", CASES[3]),
)


def nanoseconds(row, seed):
    """Run in a worker: the time for each customer."""
    way, case = ROWS[row]
    rows, repeats = case.customers(seed), 4 if way != "Python loop" and case in CASES[:4] else 1
    policies = [case.make(seed * repeats + turn) for turn in range(repeats)]
    total = sum(cases.seconds(WAYS[way], policy, *rows) for policy in policies)
    return total / (repeats * case.horizon * (5 if way == "`simulate`" else 1)) * 1e9


def _pairs(workers, row, seconds, first_seed):
    pairs, end = [], time.monotonic() + seconds
    while len(pairs) < LEAST_PAIRS or time.monotonic() < end:
        turn = -1 if len(pairs) % 2 else 1
        call = f"nanoseconds({row}, {first_seed + len(pairs)})"
        pairs.append([worker.ask(call) for worker in workers[::turn]][::turn])
    return pairs


def summary(pairs):
    """Return the median of now over then, and a 95% interval for it from the order statistics."""
    ratios = np.sort([now / then for then, now in pairs])
    rank = max(int((len(ratios) - 1.96 * len(ratios) ** 0.5) / 2), 0)
    return np.median(ratios), ratios[rank], ratios[-1 - rank]


def verdict(pairs):
    ratio, low, high = summary(pairs)
    if ratio > 1 + TOLERANCE and low > 1:
        return "SLOWER"
    return "faster" if ratio < 1 / (1 + TOLERANCE) and high < 1 else ""


def _warm_rows(commit):
    with then_and_now(commit, __spec__.name) as workers:
        print("Compiling whatever the two caches lack.", file=sys.stderr)
        for worker in workers:
            worker.send(f"sum(nanoseconds(row, 0) for row in range({len(ROWS)}))")
        for worker in workers:
            worker.receive()
            if hasattr(os, "sched_setaffinity"):
                os.sched_setaffinity(worker.process.pid, [max(os.sched_getaffinity(0))])
        for row, (way, case) in enumerate(ROWS):
            pairs = _pairs(workers, row, SECONDS, 1)
            if summary(pairs)[0] > 1 + TOLERANCE:
                pairs += _pairs(workers, row, 2 * SECONDS, 1 + len(pairs))
            times = (f"{value:,.0f}" for value in np.median(pairs, axis=0))
            ratio = "{:.2f} ({:.2f} to {:.2f})".format(*summary(pairs))
            yield f"{way}, {case}", *times, ratio, verdict(pairs)


def _cold_rows(commit):
    programs = {case.policy: case.first_answer() for case in (CASES[1], CASES[4])}
    programs["`deepc-fast simulate`"] = "from deepc_fast.cli import main; main(['simulate'])"
    for label, code in programs.items():
        times = []
        for source in (source_of(commit), ROOT / "src"):
            with tempfile.TemporaryDirectory() as folder:
                where = {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": search_path(source)}
                times.append(cases.process_seconds(code, folder, **where))
        ratio = times[1] / times[0]
        yield label, *(f"{t:.1f}" for t in times), f"{ratio:.2f}", "SLOWER" * (ratio > 1.3)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--cold", action="store_true")
    given = parser.parse_args()
    rows = list((_cold_rows if given.cold else _warm_rows)(given.commit))
    title = "Seconds on an empty cache" if given.cold else "Nanoseconds a customer"
    print_table(title, ("work", given.commit, "now", "ratio", ""), rows)
    slower = [row[0] for row in rows if row[-1] == "SLOWER"]
    print(f"\nSlower: {'; '.join(slower)}." if slower else "\nNothing is slower.")
    return bool(slower) and not SMALL  # a run at the smallest size measures nothing


if __name__ == "__main__":
    sys.exit(main())
