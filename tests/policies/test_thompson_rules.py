"""A seller's rules for one call of a `ThompsonPricer`: a cost, limits, and a menu of prices."""

import copy
import functools
import runpy

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import deepc_fast as df
from deepc_fast import kernels
from tests.cases import future, make
from tests.policies.test_thompson_beyond import PAPER, pricer, trained
from tests.test_docs import ROOT


@functools.cache
def learnt(name):
    market = df.Market.named(name)
    return trained(market, 6000), market.customers(12, seed=5).contexts


@pytest.mark.parametrize("name", ["bimodal", "two-spreads", "storefront", "fan", "cox_bells"])
def test_the_best_price_is_best_under_its_own_curve_and_any_rules(name):
    policy, contexts = learnt(name)
    slack = 0.03  # the curve is tabulated
    for x in contexts:
        usual = policy.best_price(x)
        for cost, floor, cap in [
            (0, 0, 99),
            (0.5, 0, 99),
            (0, 0.3, 0.6),
            (0.2, 1.3, 3),
            (1.2, 0, 2),
        ]:
            if max(cost, floor) * usual >= policy.price_bounds[1]:
                continue
            rules = {"unit_cost": cost * usual, "floor": floor * usual, "cap": cap * usual}
            low, high = np.clip([floor * usual, cap * usual], *policy.price_bounds)
            grid, best = np.geomspace(low, high, 2000), policy.best_price(x, **rules)
            profits = (grid - cost * usual) * policy.buy_probability(x, grid)
            found = (best - cost * usual) * policy.buy_probability(x, best)
            assert low <= best <= high
            assert found >= profits.max() - slack * usual * policy.buy_probability(x, usual)
            assert policy.best_price(x, **rules, choices=grid[::-1]) == grid[profits.argmax()]


def test_a_cost_for_one_call_is_as_the_pricers_own():
    contexts, valuations = PAPER.customers(500)
    own, plain = pricer(PAPER, unit_cost=0.4), pricer(PAPER)
    for policy in (own, plain):
        policy.update_batch(
            contexts, np.resize([0.3, 1, 0.6], 500), np.resize([0.3, 1, 0.6], 500) <= valuations
        )
    assert own.best_price([1, 0]) == plain.best_price([1, 0], unit_cost=0.4)
    assert own.best_price([1, 0], unit_cost=0) == plain.best_price([1, 0])
    assert plain.price([0, 0], unit_cost=3, cap=2) == 2


@numba.njit
def ruled(state, contexts, costs, floor, cap):
    return [kernels.price(state, x, costs[t], cap=cap, floor=floor) for t, x in enumerate(contexts)]


def test_every_way_to_give_rules_gives_the_same_prices():
    policy, contexts = learnt("bimodal")
    costs, limits = np.linspace(0, 1, 12), {"floor": 0.4, "cap": 1.5}
    one, two, three, four = (copy.deepcopy(policy) for _ in range(4))
    expected = one.price_batch(contexts, unit_cost=costs, **limits).tolist()
    assert (expected >= np.maximum(costs, 0.4)).all() and max(expected) <= 1.5
    assert max(policy.best_price(x, **limits) for x in contexts) == 1.5  # the cap binds
    assert [
        two.price(x, unit_cost=c, **limits) for x, c in zip(contexts, costs, strict=True)
    ] == expected
    assert ruled(three.state, contexts, costs, **limits) == expected
    assert ruled.py_func(four.state, contexts, costs, **limits) == expected
    with pytest.raises(ValueError, match="floor at most cap"):
        ruled(three.state, contexts, costs, 3.0, 2)
    for bad in (-1, np.nan, np.inf):
        with pytest.raises(ValueError, match="unit_cost"):
            ruled(three.state, contexts, np.full(12, bad, float), **limits)
    assert_array_equal(future(three), future(four))
    with pytest.raises(numba.TypingError, match="takes no unit_cost"):
        ruled(make("sparse").state, contexts, costs, **limits)


@pytest.mark.parametrize(
    ("cost", "floor", "cap", "expected"),
    [
        (0, 60, np.inf, "leave no price"),
        (0, 0, 0.5, "leave no price"),
        (0, 3, 2, "leave no price"),
        (0, -1, 9, "floor must be"),
        (0, np.nan, 9, "floor must be"),
        (0, 0, np.nan, "cap must be"),
        (np.inf, 0, 9, "unit_cost must be"),
        (0, 50, np.inf, 50),
        (0, 0, 1, 1),
        (70, 0, np.inf, 50),  # no price covers the cost, so the highest loses least
        (70, 0, 20, 20),
    ],
)
def test_every_way_in_judges_the_rules_alike(cost, floor, cap, expected):
    policy, x = df.ThompsonPricer(1, price_bounds=(1, 50), seed=0), np.zeros((1, 1))
    rules = {"unit_cost": float(cost), "floor": float(floor), "cap": float(cap)}
    for call in (
        lambda: policy.price(x[0], **rules),
        lambda: policy.best_price(x[0], **rules),
        lambda: policy.price_batch(x, **{name: [value] for name, value in rules.items()})[0],
        lambda: kernels.price(policy.state, x[0], **rules),
        lambda: ruled(policy.state, x, np.full(1, float(cost)), float(floor), float(cap))[0],
    ):
        if isinstance(expected, str):
            with pytest.raises(ValueError, match=expected):
                call()
        else:
            assert call() == expected


def test_it_learns_from_a_menu_alone():
    market, menu = (
        df.Market.named("log-linear"),
        np.array([0.29, 0.49, 0.79, 0.99, 1.49, 1.99, 2.99]),
    )
    (contexts, valuations), policy, prices = market.customers(6000), pricer(market), []
    for rows in np.split(np.arange(6000), 600):
        prices += [posted := policy.price_batch(contexts[rows], choices=menu)]
        policy.update_batch(contexts[rows], posted, posted <= valuations[rows])
    prices = np.concatenate(prices)
    best = np.max([p * market.buy_probability(contexts, np.full(6000, p)) for p in menu], axis=0)
    assert {*prices} == {*menu} and prices @ (prices <= valuations) > 0.95 * best.sum()


def test_a_menu_for_each_row():
    policy, contexts = learnt("bimodal")
    menus = np.random.default_rng(0).uniform(0.1, 3, (12, 5))
    one, other = copy.deepcopy(policy), copy.deepcopy(policy)
    expected = [
        other.price(x, choices=menu, cap=2.5) for x, menu in zip(contexts, menus, strict=True)
    ]
    assert one.price_batch(contexts, choices=menus, cap=2.5).tolist() == expected
    assert all(price in menu[menu <= 2.5] for price, menu in zip(expected, menus, strict=True))


@pytest.mark.parametrize(
    "bad",
    [
        {"unit_cost": -1},
        {"unit_cost": np.nan},
        {"unit_cost": [1, 2]},
        {"choices": []},
        {"choices": 3},
        {"choices": [1, 0]},
        {"choices": [1, np.nan]},
        {"choices": ["1"]},
        {"choices": [60, 70]},
        {"choices": [1, 2], "floor": 3},
    ],
)
def test_bad_rules_are_named_and_change_nothing(bad):
    policy = pricer(PAPER)
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        policy.price([0, 0], **bad)
    assert_array_equal(future(policy), future(pricer(PAPER)))


@pytest.mark.slow
def test_the_example_sells_limited_stock_well(capsys):
    runpy.run_path(str(ROOT / "examples" / "limited_stock.py"), run_name="__main__")
    lines = capsys.readouterr().out.splitlines()
    plain, shadowed = (float(line.split()[-1].replace(",", "")) for line in lines)
    assert shadowed > 1.8 * plain


class Logged(df.ThompsonPricer):
    """A user's subclass, which must see every call."""

    def price(self, x, **rules):
        self.calls.append(rules)
        return super().price(x, **rules)

    def update(self, x, price, sold):
        self.calls.append((price, bool(sold)))
        super().update(x, price, sold)


def test_a_subclass_gets_each_rows_rules_and_each_offer():
    policy = Logged(1, price_bounds=(0.1, 9), seed=0)
    policy.calls = []
    prices = policy.price_batch(np.zeros((2, 1)), unit_cost=[0, 1], choices=[2, 3], cap=2.5)
    assert prices.tolist() == [2, 2]
    assert policy.calls == [{"unit_cost": c, "choices": [2, 3], "cap": 2.5} for c in (0, 1)]
    policy.calls = []
    policy.update_batch(np.zeros((3, 1)), [1, 2, 3], [2, 0, 1], offers=[4, 0, 3])
    assert policy.calls == [(1, True), (1, False)] * 2 + [(3, True), (3, False), (3, False)]


def heard(market, contexts, prices, sold, rows=slice(None)):
    policy = pricer(market)
    policy.update_batch(contexts[rows], prices[rows], sold[rows])
    policy.refit()
    return policy


@pytest.mark.parametrize("by", ["price", "answer"])
def test_a_sorted_log_is_learnt_as_if_in_random_order(by):
    market, rng = df.Market.named("paper"), np.random.default_rng(0)
    contexts, valuations = market.customers(1000)
    prices = np.exp(rng.uniform(-1.5, 0.1, 1000))
    sold = prices <= valuations
    rows = np.argsort(prices if by == "price" else sold, kind="stable")
    shuffled = rows[np.random.default_rng(0).permutation(1000)]
    found, expected = (heard(market, contexts, prices, sold, order) for order in (rows, shuffled))
    assert_array_equal(future(found), future(expected))


@pytest.mark.parametrize(
    "prices", [np.repeat(np.linspace(0.4, 0.8, 5), 800), np.linspace(0.8, 0.4, 4000)]
)
def test_a_log_whose_price_moved_one_way_keeps_its_order_and_its_change(prices):
    market = df.Market.named("log-linear").jumping(at=2000, growth=0.4)
    (contexts, valuations), single = market.customers(4000), pricer(market)
    batch = heard(market, contexts, prices, prices <= valuations)
    for row in zip(contexts, prices, prices <= valuations, strict=True):
        single.update(*row)
    single.refit()
    assert batch.changes == single.changes != []
    assert_array_equal(future(batch), future(single))


def test_a_sale_that_happens_to_come_last_shuffles_nothing():
    contexts, prices = PAPER.customers(60).contexts, np.resize([30.0, 40.0], 60)
    sold, single = np.arange(60) == 59, pricer(PAPER)
    for row in zip(contexts, prices, sold, strict=True):
        single.update(*row)
    single.refit()
    assert_array_equal(future(heard(PAPER, contexts, prices, sold)), future(single))
