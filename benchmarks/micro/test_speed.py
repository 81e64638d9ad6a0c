"""The pytest-benchmark suite: `make bench-kernels`."""

import numba
import numpy as np
import pytest

import deepc_fast as df
from deepc_fast._compiler import backend
from deepc_fast.kernels.deepc import _one_bit

from ..suites import cases, hot_loops


@pytest.mark.parametrize("horizon", hot_loops.HORIZONS)
@pytest.mark.parametrize("dim", hot_loops.DIMS)
@pytest.mark.parametrize("name", hot_loops.LOOPS)
def test_hot_loop(benchmark, name, dim, horizon):
    call, customers = hot_loops.prepared(name, dim, horizon)
    benchmark.group, benchmark.name = name, f"d = {dim}, n = {horizon:,}, {customers:,} customers"
    assert benchmark(call) > 0


@pytest.mark.benchmark(group="one-bit estimate")
@pytest.mark.parametrize("dim", cases.sizes(100, 1000))
@pytest.mark.parametrize("solver", ["exact", "ecos"])
def test_one_bit_estimate(benchmark, solver, dim):
    if solver == "ecos":
        pytest.importorskip("ecos")
    score = np.random.default_rng(0).normal(size=dim)
    df.one_bit_estimate(score, 2, solver)
    assert np.abs(benchmark(df.one_bit_estimate, score, 2, solver)).sum() == pytest.approx(2)


@numba.njit
def warm_estimates(estimate, contexts):
    for row in range(len(contexts)):
        x = contexts[row]  # Numba knows that an indexed row is contiguous, as the kernels need
        _one_bit.add_answer(estimate, x, x[:4].sum() > 0)
        _one_bit.refit(estimate)


@pytest.mark.benchmark(group="one-bit estimate, from the last step")
def test_warm_estimates(benchmark):
    estimate, contexts = (
        _one_bit.new_estimate(100, 2.0, 1.0),
        cases.Case("", 100).customers().contexts,
    )
    backend.activated()
    warm_estimates(estimate, contexts)
    benchmark(warm_estimates, estimate, contexts)
    assert estimate.theta[:4].min() > 0.3


@pytest.mark.benchmark(group="facade: one price and one update")
@pytest.mark.parametrize("case", cases.CASES, ids=str)
def test_facade(benchmark, case):
    policy, rows = case.make(), case.customers()
    cases.python_loop(policy, *rows)

    def step(x=rows.contexts[0]):
        price = policy.price(x)
        policy.update(x, price, False)
        return price

    assert benchmark(step) > 0


@pytest.mark.benchmark(group="whole runs")
@pytest.mark.parametrize("case", cases.CASES, ids=str)
def test_replay(benchmark, case):
    cases.warm_up(case)
    rows = case.customers()
    run = benchmark.pedantic(df.replay, setup=lambda: ((case.make(), *rows), {}), rounds=10)
    assert run.revenue > 0
