import math
import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import deepc_fast as df
from tests.cases import customers, future, make, needs_signals, play

MARKET = df.Market.paper(dim=2)


class Scripted:
    """A user's policy, whose price depends on the context and on the answers heard."""

    def __init__(self):
        self.heard = []

    def price(self, x):
        return math.exp(x[0] / 2) * (0.3 + 0.1 * (len(self.heard) % 5))

    def update(self, x, price, sold):
        self.heard.append((x, price, sold))


@pytest.mark.parametrize("cost", [0, 0.4])
@pytest.mark.parametrize("noise", [None, stats.gamma(3, scale=0.2), [0.3, 0.8]])
def test_the_accounts_against_their_definitions(noise, cost):
    market = df.Market([0.5, -0.3], noise=noise, scale=1.5)
    marks = [1, 77, 10_000, 10_050]
    result = df.simulate(
        Scripted(), market, 2, horizon=10_050, seed=4, checkpoints=marks[:3], unit_cost=cost
    )
    contexts, valuations = market.customers(10_050, seed=4, replication=1)
    prices = df.replay(Scripted(), contexts, valuations).prices
    best = market.oracle_prices(contexts, unit_cost=cost)
    flat, scales = df.Market([], noise=noise), 1.5 * np.exp(contexts @ [0.5, -0.3])
    earned = [(p - cost) * (p <= valuations) for p in (best, prices)]
    expected = [(p - cost) * flat.buy_probability([], p / scales) for p in (best, prices)]
    assert result.checkpoints.tolist() == marks
    for curve, (oracle, ours) in (("regret", earned), ("expected_regret", expected)):
        so_far = np.cumsum(oracle - ours)[result.checkpoints - 1]
        assert_allclose(getattr(result, f"{curve}_curve")[1], so_far, atol=1e-8)
        assert getattr(result, curve)[1] == pytest.approx(so_far[-1])
    assert result.revenue[1] == pytest.approx(prices @ (prices <= valuations))
    assert result.oracle_revenue[1] == pytest.approx(best @ (best <= valuations))
    share = result.profit.sum() / result.oracle_profit.sum()
    assert result.summary()["oracle_share"] == pytest.approx(share)


def test_the_summary_against_its_definitions():
    result = df.simulate(df.FixedPrice(2, price=0.5), MARKET, 101, horizon=50)
    summary, ranked = result.summary(), np.sort(result.regret)
    assert (summary["p95"], summary["p98"]) == pytest.approx(ranked[[95, 98]])
    assert summary["sd"] == pytest.approx(stats.tstd(ranked))
    for prefix, values in (("", ranked), ("expected_", result.expected_regret)):
        assert summary[f"{prefix}mean"] == pytest.approx(values.mean())
        assert summary[f"{prefix}se"] == pytest.approx(stats.sem(values))


@pytest.mark.parametrize(("horizon", "marks"), [(10, [2, 5, 7, 10]), (3, [1, 2, 3])])
def test_a_count_of_checkpoints_is_spread_up_to_the_horizon(horizon, marks):
    policy = df.FixedPrice(0, price=0.8)  # it expects 0.16 of each customer, and the oracle 0.25
    result = df.simulate(policy, df.Market([]), 1, horizon=horizon, checkpoints=4)
    assert result.checkpoints.tolist() == marks
    assert_allclose(result.expected_regret_curve[0], 0.09 * np.array(marks))


@pytest.mark.parametrize(
    ("policy", "dim", "mean", "error"),
    [
        (df.DeepC(10_000, 2), 2, 828, 4),
        (df.DeepCRounds(10_000, 2, gamma=0.04), 2, 730, 11),
        (df.DeepCRounds(10_000, 2, gamma=0.04, elimination="axis"), 2, 2652, 12),
        (df.SparseDeepC(10_000, 2, sparsity=2), 2, 838, 4),
        (df.DecoupledDeepC(10_000, 2, sparsity=2), 2, 876, 4),
        (df.SparseDeepC(10_000, 100, sparsity=4), 100, 1166, 6),
        (df.DecoupledDeepC(10_000, 100, sparsity=4), 100, 1374, 9),
    ],
)
def test_regret_agrees_with_figures_from_plain_numpy(policy, dim, mean, error):
    result = df.simulate(policy, df.Market.paper(dim), replications=200, seed=1)
    assert abs(result.regret.mean() - mean) < 3 * math.hypot(result.summary()["se"], error)
    assert result.oracle_revenue.mean() == pytest.approx(4121.8, rel=0.007)


def test_only_the_seed_and_the_replication_matter(name):
    template = make(name)
    one = df.simulate(template, MARKET, 7, horizon=500, workers=1)
    other = df.simulate(make(name, seed=None), MARKET, 9, horizon=500, workers=3)
    assert_array_equal(one.regret_curve, other.regret_curve[:7])
    assert len(set(one.regret)) == 7
    same_customers = df.simulate(Scripted(), MARKET, 7, horizon=500, unit_cost=template.unit_cost)
    assert_array_equal(one.oracle_revenue, same_customers.oracle_revenue)
    assert_array_equal(future(template), future(make(name)))


def test_a_long_replay_is_undone_by_a_bad_last_row():
    contexts, valuations = customers(10_000, 100)
    policy, untouched = make("sparse", 100), make("sparse", 100)
    contexts[-1, 7] = np.nan
    with pytest.raises(ValueError, match="contexts, row 9999, column 7"):
        df.replay(policy, contexts, valuations)
    for value in (0, 600):  # the second is past the quick check, but safe
        contexts[-1, 7] = value
        prices = df.replay(policy, contexts, valuations).prices
        assert_array_equal(prices, play(untouched, contexts, valuations))


@pytest.mark.parametrize("delay", [0, 3, 150, 10_000])
def test_late_answers(delay):
    class InPython(df.SparseDeepC):
        def update(self, x, price, sold):
            self.calls = getattr(self, "calls", 0) + 1
            super().update(x, price, sold)

    contexts, valuations = customers(400)
    fast, slow, plain = (
        kind(400, 2, sparsity=2, gamma=0.3, seed=0)
        for kind in (df.SparseDeepC, InPython, df.SparseDeepC)
    )
    prices = []
    for t in range(400 + delay):
        prices += [plain.price(contexts[t])] if t < 400 else []
        if (late := t - delay) >= 0:
            plain.update(contexts[late], prices[late], prices[late] <= valuations[late])
    for policy in (fast, slow):
        assert df.replay(policy, contexts, valuations, delay=delay).prices.tolist() == prices
        assert_array_equal(policy.theta, plain.theta)
    assert slow.calls == 400

    market = df.Market.paper(1000)  # its batches are shorter than some of the delays
    result = df.simulate(Scripted(), market, 1, horizon=400, delay=delay)
    run = df.replay(Scripted(), *market.customers(400), delay=delay)
    assert result.revenue[0] == pytest.approx(run.revenue)


@pytest.mark.parametrize("contexts", ["gaussian", "box", "ball"])
def test_drawing_in_kernels_changes_nothing(name, contexts, monkeypatch):
    market = df.Market([0.5, 0, 1], contexts=contexts).drifting(start=9, over=9000, growth=2)
    options = {"replications": 3, "horizon": 10_500, "delay": 7, "workers": 1}
    fused = df.simulate(make(name, 3), market, **options)
    monkeypatch.setattr("deepc_fast.markets._seam.runs_compiled", lambda parts: False)
    stepwise = df.simulate(make(name, 3), market, **options)
    assert_array_equal(fused.regret_curve, stepwise.regret_curve)
    assert_array_equal(fused.expected_regret_curve, stepwise.expected_regret_curve)


def test_copies_of_a_users_policy_get_their_own_randomness():
    class Random(Scripted):
        def __init__(self):
            super().__init__()
            self.rng = np.random.default_rng()

        def price(self, x):
            return self.rng.random()

    class Reseeded(Random):
        def reseed(self, seed):
            self.rng = np.random.RandomState(seed % 2**32)

    market = df.Market([], noise=[1])
    for kind in (Random, Reseeded):
        one, other = (df.simulate(kind(), market, 4, horizon=5).revenue for _ in range(2))
        assert_array_equal(one, other)
        assert len(set(one)) == 4


def test_memory_does_not_follow_the_horizon():
    def peak(horizon):
        tracemalloc.start()
        df.simulate(make("sparse"), MARKET, 2, horizon=horizon, workers=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    assert peak(1_000_000) < 1.5 * peak(30_000)


@needs_signals
@pytest.mark.parametrize(
    "call", ["simulate(policy, market, 4, horizon=10**12)", "replay(policy, *rows)"]
)
@pytest.mark.slow
def test_ctrl_c_stops_work_that_would_take_hours(call):
    code = f"""if True:
        import signal, threading
        from deepc_fast import *
        signal.signal(signal.SIGINT, signal.default_int_handler)
        policy, market = DeepC(10_000, 5, gamma=1e9), Market.paper(5)
        rows = market.customers(5_000_000)
        simulate(policy, market, 1, horizon=1)
        threading.Timer(0.3, print, ["running"], dict(flush=True)).start()
        {call}
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], text=True, **pipes) as child:
        try:
            assert child.stdout.readline() == "running\n"
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=30)[1]
        finally:
            child.kill()


class Negative(Scripted):
    def price(self, x):
        return -1


@pytest.mark.parametrize(
    "bad",
    [
        {"policy": object()},
        {"policy": df.DeepC},
        {"policy": Negative(), "horizon": 5},
        {"horizon": None, "policy": Scripted()},
        {"market": "paper"},
        {"market": df.Market.paper(3)},
        {"market": df.Market([0, 0], contexts=[[1e6, 0]])},
        {"replications": 0},
        {"replications": 10**12},
        {"horizon": 0},
        {"seed": -1},
        {"workers": 0},
        {"checkpoints": [10**6]},
        {"delay": -1},
        {"unit_cost": -1},
        {"progress": True},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        df.simulate(**{"policy": make("deepc"), "market": MARKET} | bad)
