"""Markets beyond the paper's model: their oracles against brute force, and their customers."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import deepc_fast as df
from deepc_fast import Market
from deepc_fast.kernels.markets import _distributions, _envelope
from deepc_fast.markets._seam import MARKETS
from tests.cases import make

BOUNDS = (0.05, 20)


def scale(X):
    return np.exp(X[:, 0] / 2)


DEMANDS = {
    "smooth": lambda X, p: special.expit(-3 * np.log(p / scale(X))),
    "kink": lambda X, p: np.clip(6 - 5 * p / scale(X), 0, 1),
    "atoms": lambda X, p: 0.5 * (p <= scale(X)) + 0.3 * (p <= 2 + X[:, 1]) + 0.2 * (p <= 4.1),
    "two peaks": lambda X, p: (
        0.8 * special.ndtr((1 - p) / 0.01) + 0.2 * special.ndtr((4 * scale(X) - p) / 0.003)
    ),
    "small atom": lambda X, p: 0.99 * np.exp(-p / scale(X)) + 0.01 * (p <= 1.3 * scale(X)),
    "inelastic": lambda X, p: (1 + p) ** -0.5,
    "flat revenue": lambda X, p: 0.05 / p,
    "nobody": lambda X, p: 0.5 * (p < 0.01) * (X[:, 0] > 0),
    "rising": lambda X, p: 0.6 * np.exp(-np.square(np.log(p / scale(X)))),
}


def given(name):
    return Market.from_demand(2, buy_probability=DEMANDS[name], price_bounds=BOUNDS)


def shifted(noise, bounds=(0.1, 3)):
    return Market.additive([1, -0.5], intercept=1, noise=noise, price_bounds=bounds)


CASES = {f"given {name}": lambda name=name: given(name) for name in DEMANDS} | {
    "additive normal": lambda: shifted(stats.norm(0, 0.3)),
    "additive bimodal": lambda: shifted([(2, stats.norm(-1, 0.05)), (1, stats.norm(1, 0.05))]),
    "additive atoms": lambda: shifted([-1, -0.2, 0.3, 0.3, 2]),
    "additive heavy": lambda: shifted(stats.cauchy(0, 0.5), (0, 30)),
}
CASES |= {name: lambda name=name: Market.named(name) for name in MARKETS}


@pytest.mark.parametrize("case", CASES)
def test_no_price_within_the_bounds_beats_the_oracle(case):
    market = pickle.loads(pickle.dumps(CASES[case]()))
    (low, high), rising = market.price_bounds, "rising" in case
    contexts = (Market.paper(2) if rising else market).customers(2000, seed=3).contexts[::100]
    grid = np.r_[np.linspace(low, high, 20_000), np.geomspace(low or 1e-3, high, 20_000)]
    curves = np.array([market.buy_probability(x, grid) for x in contexts])
    for cost in (0, 0.7, 1.6):
        best = market.oracle_prices(contexts, unit_cost=cost)
        profits = (best - cost) * market.buy_probability(contexts, best)
        assert (profits >= ((grid - cost) * curves).max(axis=1) - 2e-5).all()
        assert hasattr(market, "z_star") or (low <= best.min() <= best.max() <= max(high, cost))


@pytest.mark.parametrize("case", [case for case in CASES if "rising" not in case])
def test_valuations_agree_with_the_chances_and_not_with_the_horizon(case):
    market = CASES[case]()
    contexts, valuations = market.customers(20_000, seed=1)
    oracle = market.oracle_prices(contexts[:200]).repeat(100)
    for factor in (0.5, 1, 1.5):
        chances = market.buy_probability(contexts, factor * oracle)
        gap = ((factor * oracle <= valuations) - chances).sum()
        assert abs(gap) <= 4.5 * math.sqrt(chances @ (1 - chances)) + 1
    if case != "vape_switch":  # its adversary knows the horizon
        assert_array_equal(market.customers(77, seed=1).valuations, valuations[:77])


@pytest.mark.parametrize(
    ("name", "fixed_share"),
    [("saturating", 0.63), ("few-buy", 0.66), ("storefront", 0.75)],
)
def test_the_best_fixed_prices_share_of_a_shop(name, fixed_share):
    (row,) = df.Study("fixed", name, replications=40).run().table
    assert row["oracle_share"] == pytest.approx(fixed_share, abs=0.03)


def test_figures_of_the_later_papers_markets():
    sphere = Market.named("sphere_cliff")
    contexts, valuations = sphere.customers(9999)
    assert_allclose(abs(valuations - contexts @ sphere.theta), 0.25)
    assert (valuations < 0).mean() == pytest.approx(0.5, abs=0.02)
    assert Market.named("cox_blocks").buy_probability(np.zeros(5), [1, 4, 7]) == pytest.approx(
        [1, 0.5, 0.25]
    )
    runs = Market.named("xu_wang_alternating").customers(15).contexts
    assert runs[:, 1].tolist() == [0, 1, 1, 0, 0, 0, 0, *[1] * 8]
    switch = Market.named("vape_switch").customers(30_000).contexts
    assert len(np.unique(switch, axis=0)) == 2 and (switch[:, 1] == 0).sum() == 5197
    assert Market.named("fan").price_bounds == (0.005, 5)


@pytest.mark.parametrize("name", ["smooth", "atoms", "rising"])
def test_simulated_sales_follow_the_given_chances(name):
    market = given(name).jumping(at=700, growth=1.5)
    result = df.simulate(df.FixedPrice(2, price=1), market, 4, horizon=1500, workers=2)
    contexts, ones = Market.paper(2).customers(100_000).contexts, np.ones(100_000)
    chance = [DEMANDS[name](contexts, ones / growth).mean() for growth in (1, 1.5)]
    assert result.revenue.mean() == pytest.approx(np.dot([700, 800], chance), rel=0.05)
    assert (
        abs((result.regret - result.expected_regret).mean()) < 0.06 * result.oracle_revenue.mean()
    )
    alone = df.simulate(df.FixedPrice(2, price=1), market, 4, horizon=1500, workers=1)
    assert_array_equal(alone.regret, result.regret)


def test_demand_that_rises_has_no_valuations():
    with pytest.raises(ValueError, match="rises with the price"):
        given("rising").customers(5)


def test_given_demand_can_be_the_papers_market():
    def chance(X, prices):
        return 1 - np.minimum(prices / np.exp(X.sum(axis=1) / 2**0.5), 1)

    market = Market.from_demand(2, buy_probability=chance, price_bounds=(1e-3, 1e3))
    contexts = market.customers(300).contexts
    for cost in (0, 0.01):
        expected = Market.paper(2).oracle_prices(contexts, unit_cost=cost)
        assert_allclose(market.oracle_prices(contexts, unit_cost=cost), expected, rtol=1e-6)
    one, other = (
        df.simulate(df.FixedPrice(2, price=0.5), where, 1, horizon=300).expected_regret
        for where in (market, Market.paper(2))
    )
    assert one == pytest.approx(other)


def test_a_function_that_refuses_prices_outside_the_bounds():
    def chance(X, prices):
        assert 1 <= prices.min() <= prices.max() <= 2
        return 1 / prices**2

    market = Market.from_demand(0, buy_probability=chance, price_bounds=(1, 2))
    result = df.simulate(df.FixedPrice(0, price=2), market, 1, horizon=100)
    assert result.expected_regret[0] == pytest.approx(50)


def lognormal(rng, X):
    return np.exp(X[:, 0] + 0.3 * rng.standard_normal(len(X)))


def test_valuations_from_a_sampler():
    true = Market([1], noise=stats.lognorm(0.3))
    made = {"valuations": lognormal, "price_bounds": (1e-3, 1e3)}
    exact = Market.from_valuations(1, buy_probability=true.buy_probability, **made)
    results = [
        df.simulate(df.FixedPrice(1, price=1), market, 1, horizon=500)
        for market in (true, exact, Market.from_valuations(1, **made))
    ]
    assert results[1].revenue == results[2].revenue
    assert results[1].expected_regret == pytest.approx(results[0].expected_regret)
    assert results[2].expected_regret == pytest.approx(results[0].expected_regret, rel=0.02)
    wrong = Market.from_valuations(1, buy_probability=Market([1]).buy_probability, **made)
    with pytest.raises(ValueError, match="disagree"):
        df.simulate(df.FixedPrice(1, price=1), wrong, 1, horizon=2000)


def test_a_table_of_valuations():
    rows, worth = [[0], [1], [0], [0], [2], [3]], [1, 5, 4, 1.2, -2, 30]
    market = Market.from_valuations(1, contexts=rows, valuations=worth, price_bounds=(0.5, 9))
    assert market.oracle_prices([[0], [1], [2], [3]]).tolist() == [4, 5, 0.5, 9]
    assert market.buy_probability([0], [1, 1.1, 4.1]) == pytest.approx([1, 2 / 3, 0])
    assert market.ordered("given").customers(8).valuations.tolist() == [*worth, 1, 5]
    contexts, valuations = market.ordered("sorted", key=lambda X: -X[:, 0]).customers(50)
    assert {*zip(contexts[:, 0], valuations, strict=True)} == {
        *zip(np.ravel(rows), worth, strict=True)
    }
    with pytest.raises(ValueError, match="row 0 is not one of"):
        market.oracle_prices([[7]])


def test_negative_valuations_buy_nothing(name):
    contexts, valuations = shifted(stats.norm()).customers(300)
    assert valuations.min() < 0
    runs = [df.replay(make(name), contexts, worth) for worth in (valuations, valuations.clip(0))]
    assert_array_equal(runs[0].prices, runs[1].prices)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"buy_probability": 0.5}, "buy_probability must be a function"),
        ({"buy_probability": lambda X, p: 2 - p}, "from 0 to 1, not 1.95 for the price 0.05"),
        ({"buy_probability": lambda X, p: np.log(p - 1)}, "not nan"),
        ({"buy_probability": lambda X, p: 0.5}, "one value for each"),
        ({"price_bounds": (2, 1)}, "price_bounds"),
        ({"dim": -1}, "dim"),
    ],
)
def test_bad_demand_is_named(bad, message):
    good = {"dim": 1, "buy_probability": DEMANDS["smooth"], "price_bounds": BOUNDS}
    with pytest.raises((ValueError, TypeError), match=message):
        Market.from_demand(**good | bad).customers(5)


def test_what_a_named_market_lacks_is_said():
    with pytest.raises(ValueError, match="dim must be 12"):
        Market.named("storefront", 2)
    with pytest.raises(ValueError, match="Did you mean 'few-buy'"):
        Market.named("few_buy")
    with pytest.raises(AttributeError, match="no theta"):
        _ = Market.named("hump").theta
    with pytest.raises(ValueError, match="theta cannot change"):
        Market.named("hump").jumping(at=1, theta=np.zeros(5))


def test_the_envelope_against_every_line():
    rng = np.random.default_rng(0)
    for count in (1, 2, 50, 3000):
        falls = np.sort(rng.random(count).round(3))[::-1]
        heights = np.sqrt(falls) + 0.01 * rng.random(count)
        points = np.r_[rng.standard_cauchy(500), -1e12, 1e12]
        lines = _envelope.top_lines(_envelope.new_envelope(heights, falls), points)
        values = heights - np.outer(points, falls)
        assert_allclose(values[range(502), lines], values.max(axis=1), rtol=1e-12)


def test_the_tabulated_normal_tail():
    z, out = np.r_[np.linspace(-30, 30, 99_991), np.inf], np.zeros(99_992)
    _distributions.add_normal_tails(z, 0.5, 1.0, 2.0, out)
    assert_allclose(out, stats.norm(1, 2).sf(z) / 2, rtol=0, atol=1e-12)


def test_the_best_fixed_price_where_demand_rises():
    market = Market.from_demand(
        1, buy_probability=lambda X, p: 0.6 * np.exp(-np.square(np.log(p))), price_bounds=BOUNDS
    )
    result = df.Study("fixed", market, horizons=200, replications=2).run()
    best = 200 * 0.6 * math.exp(1 / 4)  # at the price e^(1/2), for everyone
    assert result.expected_regret(result.best[0]).max() < 0.01 * best
