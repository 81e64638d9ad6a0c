"""`python -m benchmarks.scripts.against COMMIT`: `ThompsonPricer`'s pauses and memory."""

import sys
import time
from pathlib import Path

import numpy as np

import deepc_fast as df

from .common import print_table
from .versions import then_and_now

_KEPT = []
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


def make(dim, seed=0):
    return df.ThompsonPricer(dim, price_bounds=(0.01, 50), seed=seed)


def microseconds(dim, seed):
    policy, rows = make(dim, seed), df.Market.paper(dim).customers(10_000, seed=seed)
    start = time.perf_counter()
    df.replay(policy, *rows)
    return (time.perf_counter() - start) * 100


def longest_step(dim, horizon):
    policy, longest = make(dim), 0
    for x, valuation in zip(*df.Market.paper(dim).customers(horizon), strict=True):
        start = time.perf_counter()
        policy.update(x, price := policy.price(x), price <= valuation)
        longest = max(longest, time.perf_counter() - start)
    return longest * 1000


def megabytes(field):
    def used():  # Linux only
        return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])

    before, rows = used(), df.Market.paper(2).customers(1000)
    _KEPT.append(policies := [make(2) for _ in range(1000)])
    for policy in policies:
        df.replay(policy, *rows)
    return (used() - before) / 1000


def rows(workers):
    for worker in workers:  # compile
        worker.ask("microseconds(2, 0) + longest_step(2, 99)")
    for label, calls in MEASURES.items():
        then, now = np.mean([[worker.ask(call) for worker in workers] for call in calls], axis=0)
        yield label, f"{then:,.1f}", f"{now:,.1f}", f"{now / then:.2f}"


if __name__ == "__main__":
    with then_and_now(sys.argv[1], __spec__.name) as both:
        print_table("ThompsonPricer", ("measure", sys.argv[1], "now", "ratio"), rows(both))
