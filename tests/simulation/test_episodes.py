"""The one loop of episodes: what a policy is told and hears, in Python and compiled."""

import math
import threading
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import deepc_fast as df
from deepc_fast.gym import PricingEnv
from deepc_fast.markets._seam import arrivals

SHOP = df.Market.named("log-linear")
MARKETS = {
    "one customer": SHOP.with_stock(6, 40, seasons=8, unit_cost=0.2),
    "a menu": SHOP.with_stock(6, 40, seasons=8, choices=[0.7, 1.1, 1.6, 2.5]),
    "several batches": df.Market([0.1] * 3000).with_stock(30, 100, seasons=2),
    "units": SHOP.with_stock(30, 6, seasons=8, visitors=12, dispersion=0.2, unit_cost=0.3),
    "units on a menu": df.Market.named("rising").with_stock(
        40, 10, seasons=5, visitors=60, unit_cost=1, choices=[3, 5, 8]
    ),
    "demand that rises": df.Market.from_demand(
        0, buy_probability=lambda X, p: 0.4 + 0.3 * np.sin(9 * p), price_bounds=(0.1, 3)
    ).with_stock(3, 20, seasons=8),
}


def play(market, price, update, restart=lambda: None):
    """Return the first run's profit in each season: the twin of the loop, a period at a time."""
    env, rules, profits = PricingEnv(market), market.season, []
    env._price = float  # any price, as it is
    for season in range(rules.seasons):
        observation, is_over = env.reset(seed=None if season else 0)[0], False
        profits.append(0.0)
        restart()
        while not is_over:
            x, (stock, periods_left) = observation[:-2], observation[-2:].astype(int)
            offer = price(x, stock, periods_left)
            if rules.choices and offer < math.inf:
                offer = min(rules.choices, key=lambda choice: abs(choice - offer))
            observation, profit, is_over, _, info = env.step(offer)
            update(x, offer, info["sold"], info["sold_out"])
            profits[-1] += profit
    return profits


def profits_in(result, market):
    return market.optimum() - np.diff(np.r_[0, result.regret_curve[0]])


class State(NamedTuple):
    dim: int
    stream: np.ndarray
    heard: np.ndarray  # the units, the sell-outs and the periods


def post(state, x, choices, periods_left, unit_cost, stock):
    """Every argument, and all that has been heard, moves this price."""
    if (periods_left + 2 * state.heard[2]) % 3 == 0:
        return math.inf
    top = choices[-1] if len(choices) else 2.0
    pace = periods_left / (periods_left + 3 * min(stock, 99))
    return unit_cost + top * (pace / 3 + 0.02 * (state.heard[0] % 7) + 0.1 * (state.heard[1] % 3))


def learn(state, x, price, sold, sold_out):
    state.heard[0] += sold
    state.heard[1] += sold_out
    state.heard[2] += 1


STEPS = numba.njit(post), numba.njit(learn)


class Compiled(df.Policy):
    def __init__(self, dim, seed=None):
        super().__init__(State(dim, df.kernels.new_stream(seed), np.zeros(3)), STEPS, {"dim": dim})


class Interpreted:
    def __init__(self, dim=0):
        self.state = State(dim, None, np.zeros(3))

    def price(self, x, stock, periods_left, choices, unit_cost):
        return post(
            self.state, x, () if choices is None else choices, periods_left, unit_cost, stock
        )

    def update(self, x, price, sold, sold_out):
        learn(self.state, x, price, sold, sold_out)


class HalfCompiled(Compiled):
    def update(self, x, price, sold, sold_out):
        learn(self.state, x, price, sold, sold_out)


@pytest.mark.parametrize("kind", [Compiled, Interpreted, HalfCompiled])
@pytest.mark.parametrize("name", MARKETS)
def test_a_users_policy_is_told_its_terms_and_hears_what_sold(name, kind):
    market, twin = MARKETS[name], Interpreted()
    told = market.season.choices, market.season.unit_cost
    expected = play(market, lambda *given: twin.price(*given, *told), twin.update)
    result = df.simulate(kind(market.dim), market, 2)
    assert twin.state.heard[1] > 0 or name == "several batches"
    assert_allclose(profits_in(result, market), expected, atol=1e-9)
    sold = -np.diff(result.stock)
    assert (result.prices[sold > 0] - told[1]) @ sold[sold > 0] == pytest.approx(expected[-1])
    assert np.isinf(result.prices[result.stock[:-1] > 0]).any() and "ignoring" not in repr(result)
    assert math.isnan(result.summary()["share_ignoring_stock"])


@pytest.mark.parametrize("name", ["one customer", "a menu", "units", "units on a menu"])
def test_a_season_and_its_bare_pricer_are_simulated_as_they_are_called(name):
    market, rules = MARKETS[name], MARKETS[name].season
    told = {"choices": rules.choices, "unit_cost": rules.unit_cost}

    def pricer():
        made = df.ThompsonPricer(
            market.dim, price_bounds=market.price_bounds, answers=rules.answers
        )
        made._state.stream[:] = arrivals(market, 0, 1).restart(0)
        return made

    def tell_bare(x, price, sold, sold_out):
        bare.update(x, price, sold, sold_out=sold_out and rules.answers == "units")

    result, bare = df.simulate(pricer(), market, 3), pricer()
    season = df.Season(pricer(), rules.stock, rules.periods)
    steps = (lambda x, *_: season.price(x, **told)), (lambda *heard: season.update(*heard[:3]))
    assert_allclose(profits_in(result, market), play(market, *steps, season.restart), atol=1e-9)
    expected = play(market, lambda x, *_: bare.price(x, **told), tell_bare)
    assert_allclose(profits_in(result.ignoring_stock, market), expected, atol=1e-9)
    for workers in (1, 3):  # each thread puts its copy back for the next run
        assert_array_equal(df.simulate(pricer(), market, 3, workers=workers).regret, result.regret)


@pytest.mark.parametrize("lag", [{}, {"delay": 3}, {"timeout": 3}])
def test_with_endless_stock_it_is_told_the_periods_and_may_decline(lag):
    market = df.Market([0.1] * 3000)  # whose customers come in several batches
    contexts, valuations = market.customers(100)
    runs = [df.replay(kind(3000), contexts, valuations, **lag) for kind in (Compiled, Interpreted)]
    assert_array_equal(*(run.prices for run in runs))
    declined = np.isinf(runs[0].prices)
    assert declined.any() and not runs[0].sold[declined].any()
    for kind, run in zip((Compiled, Interpreted), runs, strict=True):
        result = df.simulate(kind(3000), market, 1, horizon=100, **lag)
        assert result.revenue[0] == pytest.approx(run.revenue) and run.revenue > 0
        assert np.isfinite(result.expected_regret[0])


def test_to_decline_loses_the_oracles_profit():
    class Closed:
        def price(self, x, stock):
            assert stock == math.inf
            return math.inf

        def update(self, x, price, sold):
            assert sold is False

    for market in SHOP, df.Market.paper(), df.Market.named("xu_wang_alternating"):
        closed = df.simulate(Closed(), market, 2, horizon=50, unit_cost=0.1)
        at_cost = df.simulate(
            df.FixedPrice(market.dim, price=0.1), market, 2, horizon=50, unit_cost=0.1
        )
        assert not closed.revenue.any()
        assert_allclose(closed.expected_regret, at_cost.expected_regret)


def test_what_a_market_lacks_keeps_its_default():
    class Defaults:
        def price(self, x, stock=5, choices=(2,), unit_cost=0.5):
            return choices[0] + stock / 10 + unit_cost / 100

        def update(self, x, price, sold, sold_out=None):
            assert sold_out is None

    assert df.replay(Defaults(), [[0]], [9]).prices[0] == 2.505
    assert df.simulate(Defaults(), MARKETS["one customer"], 1).prices[0] == 2.602


def test_a_price_that_overflows_is_still_an_error_where_nothing_asks_for_the_terms():
    class Wild:
        def __init__(self, price):
            self.price = lambda x: price

        def update(self, x, price, sold):
            pass

    with pytest.raises(ValueError, match="finite"):
        df.simulate(Wild(math.inf), SHOP, 1, horizon=5)
    assert df.simulate(Wild(math.inf), MARKETS["a menu"], 1).revenue[0] == 0
    for price in (math.nan, -1.0):
        state = State(5, df.kernels.new_stream(0), np.full(1, price))
        compiled = df.Policy(state, (FIRST_HEARD, STEPS[1]), {})
        for policy in (Wild(price), compiled):
            with pytest.raises(ValueError, match="the policy's price"):
                df.simulate(policy, MARKETS["a menu"], 1)


FIRST_HEARD = numba.njit(lambda state, x: state.heard[0])


def test_a_compiled_step_is_not_told_a_guess():
    with pytest.raises(TypeError, match=r"takes choices, .* call that step yourself"):
        Compiled(1).price([0])
    with pytest.raises(TypeError, match="cannot be told 'stok'"):
        df.Policy(Compiled(1).state, (lambda state, x, stok: 1.0, STEPS[1]), {})
    (policy := Compiled(1)).update([0], 1.0, True)
    assert policy.state.heard.tolist() == [1, 0, 1]


def test_seasons_run_on_all_threads():
    seen = set()

    def contexts(rng, size):
        seen.add(threading.get_ident())
        if threading.current_thread() is not threading.main_thread():
            both.wait(20)
        return np.zeros((size, 1))

    both, market = threading.Barrier(2), df.Market([0.1], contexts=contexts).with_stock(2, 5)
    df.simulate(df.FixedPrice(1, price=0.5), market, 2, workers=2)
    assert len(seen) == 3


def test_any_pricer_that_predicts_its_sales_may_sell_a_season(tmp_path):
    market = df.Market.paper(2).with_stock(20, 200, seasons=30)
    pricer = df.RMLP(2, price_bounds=(0.01, 50))
    summary = df.simulate(pricer, market, 4).summary()
    assert summary["oracle_share"] > 0.85 and summary["share_ignoring_stock"] < 0.5
    # With no answer heard it has the true noise, and theta 0: an unknown context is the only one.
    flat = df.Season(df.RMLP(0, price_bounds=(0.01, 50)), 5, 50)
    optima = [df.Market([]).with_stock(stock, 50).optimum() for stock in (5, 6)]
    assert flat.unit_value == pytest.approx(optima[1] - optima[0], rel=0.01)
    assert flat.price([], unit_cost=0.1, choices=[0.3, 0.9, 0.99]) == 0.9
    flat.update([], 0.9, True), flat.save(tmp_path / "season")
    assert df.load(tmp_path / "season").price([]) == flat.price([])


def test_a_season_plans_again_when_rmlp_has_refitted():
    season = df.Season(df.RMLP(0, price_bounds=(0.01, 50)), 5, 50)
    season.price([])
    before = season.unit_value
    df.replay(season.pricer, *df.Market([], scale=2).customers(4096))
    assert season.unit_value == pytest.approx(2 * before, rel=0.2)


@pytest.mark.parametrize("cost", [0.2, 0.7])
def test_rmlps_quote_at_a_cost_is_the_oracles(cost):
    state = df.RMLP(1, price_bounds=(0.01, 50)).state
    assert df.kernels.price(state, [0.0], unit_cost=cost) == pytest.approx(
        (1 + cost) / 2, rel=0.005
    )
    assert df.kernels.price(state, [0.0], unit_cost=cost, cap=0.5) == 0.5


def test_a_study_of_seasons_is_their_simulation():
    market = df.Market.named("bakery")
    study = df.Study(["thompson", "fixed", Interpreted], "bakery", horizons=30, replications=2)
    found, pricer = study.run(), df.ThompsonPricer(2, price_bounds=(1, 8), answers="units")
    result = df.simulate(pricer, market, 2, horizon=30)
    expected = result, result.best_fixed, df.simulate(Interpreted(), market, 2, horizon=30)
    for row, own in zip(found.table, expected, strict=True):
        assert_allclose(found.regret(row), own.regret)
        assert row["scored_unit_cost"] == 1.5


def test_a_studys_horizons_are_whole_seasons():
    def horizons(markets, **options):
        return [
            row["horizon"]
            for row in df.Study("fixed", markets, replications=1, **options).run().table
        ]

    own = {"theta": [0.3], "stock": {"stock": 3, "periods": 7, "seasons": 2}}
    assert horizons(["paper", "rising", own]) == [10_000, 300, 14]
    assert horizons("rising", horizons=[11, 20, 21]) == [20, 30]


def test_a_folder_tells_seasons_apart(tmp_path):
    df.Study("fixed", SHOP.with_stock(3, 9), replications=1).run(tmp_path)
    with pytest.raises(ValueError, match="different study"):
        df.Study("fixed", SHOP.with_stock(3, 9, unit_cost=0.1), replications=1).run(tmp_path)
