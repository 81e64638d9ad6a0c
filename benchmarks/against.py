"""`python -m benchmarks.against COMMIT`: `ThompsonPricer`'s time and memory beside that commit's.

Each version runs in a process of its own, and the two take turns.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from .cases import print_table

WORKER = """
import sys, time, numpy as np, deepc_fast as df

def make(dim, seed=0):
    return df.ThompsonPricer(dim, price_bounds=(0.01, 50), seed=seed)

def microseconds(dim, seed):
    policy, rows = make(dim, seed), df.Market.paper(dim).customers(10_000, seed=seed)
    start = time.perf_counter()
    df.replay(policy, *rows)
    return (time.perf_counter() - start) * 100

def longest_step(dim, horizon):
    policy, longest = make(dim), 0
    for x, valuation in zip(*df.Market.paper(dim).customers(horizon)):
        start = time.perf_counter()
        policy.update(x, price := policy.price(x), price <= valuation)
        longest = max(longest, time.perf_counter() - start)
    return longest * 1000

def megabytes(field):
    def used():  # Linux only
        return next(int(l.split()[1]) for l in open("/proc/self/status") if l.startswith(field))
    before, rows = used(), df.Market.paper(2).customers(1000)
    kept.append(policies := [make(2) for _ in range(1000)])
    for policy in policies:
        df.replay(policy, *rows)
    return (used() - before) / 1000

kept = []
for line in sys.stdin:
    print(eval(line), flush=True)
"""
MEASURES = {
    "us a customer, d = 2": [f"microseconds(2, {seed})" for seed in range(100)],
    "us a customer, d = 100": [f"microseconds(100, {seed})" for seed in range(20)],
    "us a customer, d = 500": [f"microseconds(500, {seed})" for seed in range(3)],
    "longest step, ms: d = 2, n = 10,000": ["longest_step(2, 10_000)"] * 5,
    "longest step, ms: d = 100, n = 10,000": ["longest_step(100, 10_000)"] * 3,
    "longest step, ms: d = 2, n = 1,000,000": ["longest_step(2, 1_000_000)"],
    "1,000 pricers with 1,000 answers each: MB of address space": ["megabytes('VmSize')"],
    "the same: MB resident": ["megabytes('VmRSS')"],
}


def rows(workers):
    def ask(worker, call):
        print(call, file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    for worker in workers:  # compile
        ask(worker, "microseconds(2, 0) + longest_step(2, 99)")
    for label, calls in MEASURES.items():
        then, now = np.mean([[ask(worker, call) for worker in workers] for call in calls], axis=0)
        yield label, f"{then:,.1f}", f"{now:,.1f}", f"{now / then:.2f}"


def main(commit):
    root = Path(__file__).parents[1]
    packed = subprocess.run(
        ["git", "archive", commit, "src"], cwd=root, capture_output=True, check=True
    )
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(tarfile.open(fileobj=io.BytesIO(packed.stdout))).extractall(
            folder, filter="data"
        )
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        workers = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", WORKER],
                    env=os.environ | {"PYTHONPATH": str(Path(where, "src"))},
                    **pipes,
                )
            )
            for where in (folder, root)
        ]
        print_table("ThompsonPricer", ("measure", commit, "now", "ratio"), rows(workers))


if __name__ == "__main__":
    main(sys.argv[1])
