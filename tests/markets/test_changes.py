"""Markets that change, and customers who come in some order."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import deepc_fast as df
from deepc_fast import Market

ONE = Market([1], contexts=[[1]], noise=[1])


def logs(market, count):
    return np.log(market.customers(count).valuations)


def test_chained_changes_add_up():
    market = ONE.drifting(over=2, growth=np.e**2).drifting(start=1, over=4, theta=[-3])
    assert_allclose(logs(market, 6), [2, 2, 1, 0, -1, -1], atol=1e-12)
    late_first = ONE.jumping(at=4, theta=[5]).jumping(at=2, theta=[2]).jumping(at=5, growth=np.e)
    assert_allclose(logs(late_first, 6), [1, 1, 2, 2, 5, 6])


def test_a_feature_can_begin_to_matter():
    market = Market([1, 0], noise=[1]).jumping(at=2, theta=[1, 3])
    contexts = market.customers(4).contexts
    assert_allclose(logs(market, 4), contexts[:, 0] + [0, 0, 3, 3] * contexts[:, 1], atol=1e-12)


def test_repeated_changes():
    assert_allclose(logs(ONE.jumping(at=1, every=2, theta=[3]), 8), [1, 3, 3, 1, 1, 3, 3, 1])
    assert_allclose(logs(ONE.drifting(over=2, every=3, theta=[3]), 8), [2, 3, 3, 2, 1, 1, 2, 3])
    with pytest.raises(ValueError, match="every must be at least 2"):
        ONE.drifting(over=2, every=1)


@pytest.mark.parametrize("name", ["bimodal", "storefront", "cox_blocks", "sphere_cliff"])
@pytest.mark.parametrize("growth", [0.4, 7])
def test_any_market_can_grow(name, growth):
    market = Market.named(name)
    grown = market.jumping(at=100, growth=growth)
    (contexts, before), after = market.customers(200), grown.customers(200).valuations
    assert_allclose(after, before * np.repeat([1, growth], 100))
    grid = np.geomspace(*market.price_bounds, 3000)
    for cost in (0, 0.3):
        best = grown.oracle_prices(contexts, unit_cost=cost)
        for x, price in zip(contexts[100::10], best[100::10], strict=True):
            tries = np.r_[price, grid]
            profits = (tries - cost) * market.buy_probability(x, tries / growth * (1 - 1e-13))
            assert profits[0] >= profits.max() - 1e-5 * growth


def test_orders():
    market = Market.paper(2)
    usual = market.customers(12_000, seed=2).contexts @ market.theta

    def ranks(*order, **options):
        index = market.ordered(*order, **options).customers(12_000, seed=2).contexts @ market.theta
        assert_allclose(np.sort(index), np.sort(usual))
        return index.argsort().argsort()

    assert_array_equal(ranks("sorted"), np.arange(12_000))
    assert_array_equal(ranks("sorted", key=lambda X: -X.sum(axis=1)), np.arange(12_000)[::-1])
    assert_array_equal(ranks(lambda X: np.arange(len(X))[::-1]), usual.argsort().argsort()[::-1])
    blocks = ranks("blocked").reshape(10, -1) // 1200
    assert not np.ptp(blocks, axis=1).any() and (np.diff(blocks[:, 0]) < 0).any()
    assert_array_equal(ranks("switching", block=100) >= 6000, np.arange(12_000) // 100 % 2)


def test_sorted_customers_cost_rounds_dearly():
    policy, market = df.DeepCRounds(10_000, 2), Market.paper(2)
    assert 1600 < df.simulate(policy, market.ordered("sorted"), 30).regret.mean() < 2500


def test_a_market_without_theta_is_sorted_by_the_oracles_price():
    market = Market.named("hump").ordered("sorted")
    assert (np.diff(market.oracle_prices(market.customers(500).contexts)) >= 0).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": "sortd"}, "Did you mean 'sorted'"),
        ({"order": "given"}, "array of rows"),
        ({"order": "sorted", "block": 3}, "block applies"),
        ({"order": "blocked", "block": 0}, "block must be"),
        ({"order": "sorted", "key": lambda X: X}, "key"),
        ({"order": lambda X: np.zeros(len(X))}, "each row's number once"),
    ],
)
def test_bad_orders_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Market.paper(2).ordered(**arguments).customers(5)


def test_an_ordered_run_must_fit_in_memory():
    with pytest.raises(ValueError, match="horizon must be at most"):
        df.simulate(df.FixedPrice(2, price=1), Market.paper(2).ordered("sorted"), horizon=10**9)
