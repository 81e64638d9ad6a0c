"""The pytest-benchmark suite: `make bench-kernels`. A kernel is timed over `HORIZON` calls."""

import numba
import numpy as np
import pytest

import deepc_fast as df
from deepc_fast.kernels.deepc import _checking, _elimination, _grid, _intervals, _one_bit, _union

from ..suites import cases


@numba.njit
def interval_prices(state, contexts, prices):
    for t in range(len(contexts)):
        prices[t] = _union.draw(state.grid, state.stream, contexts[t], _grid.layout_of(state.grid))
    return prices.sum()


@numba.njit
def cell_checking(state, contexts, prices):
    found = 0
    for t in range(len(contexts)):
        limits = _intervals.log_price_window(
            prices[t], _intervals.set_context(state.grid, contexts[t], 2)
        )
        found += _checking.first_checked(state.grid, limits, _grid.layout_of(state.grid)) >= 0
    return found


@numba.njit
def sufficient_statistics(state, contexts, prices):
    for t in range(len(contexts)):
        for block in range(state.grid.head[0].blocks):
            _checking.update_statistics(state.grid, block, prices[t])
    return state.grid.checks.sum()


@numba.njit
def elimination(state, contexts, prices):
    for _ in range(len(contexts)):
        for block in range(state.grid.head[0].blocks):
            state.grid.blocks[block].stale = 1
        _elimination.eliminate_by_bounds(state.grid)
    return state.grid.head[0].active


@pytest.mark.benchmark(group="kernels, on 1,000 cells")
@pytest.mark.parametrize(
    "family", [interval_prices, cell_checking, sufficient_statistics, elimination]
)
def test_kernel(benchmark, family):
    policy, contexts = df.DeepC(10_000, 2, gamma=1e9, seed=0), cases.CASES[0].customers().contexts
    arguments = policy.state, contexts, policy.price_batch(contexts)
    family(*arguments)
    assert benchmark(family, *arguments) > 0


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
