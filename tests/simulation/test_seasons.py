"""Markets with limited stock: their optima, `simulate`, the command and the plot."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import deepc_fast as df
from deepc_fast import plots
from deepc_fast.markets import _optimum
from tests import season_twin


def pricer(market, **options):
    answers = market.season.answers
    return df.ThompsonPricer(
        market.dim, price_bounds=market.price_bounds, answers=answers, **options
    )


@pytest.mark.parametrize(
    ("name", "published"), [("falling", 330.089), ("rising", 383.307), ("rising-lumpy", 176.133)]
)
def test_the_planner_gives_the_published_optima(name, published):
    assert df.Market.named(name).optimum() == pytest.approx(published, abs=5e-4)


def test_other_optima_against_the_twin():
    menu = np.array([29.9, 34.9, 39.9, 44.9])
    exact = season_twin.values(
        np.ones((100, 1)), [menu - 3], [[0.8, 0.6, 0.3, 0.1]], "one customer", 25, 7
    )
    small = df.Market.named("four-prices").with_stock(25, 100, choices=menu)
    assert small.optimum(unit_cost=3, salvage=7) == pytest.approx(exact[0, -1], rel=1e-4)
    assert 0.99 * 10_100 < df.Market.named("four-prices").optimum() < 10_100  # the LP's bound
    prices = np.linspace(2, 3.2, 61)
    means = [loaves * (prices / 2.5) ** -2.5 for loaves in (40, 60)]
    exact = season_twin.values(np.array([[0.75, 0.25]]), [prices - 1.5] * 2, means, 0.125, 150, 0)
    assert df.Market.named("bakery").optimum() == pytest.approx(exact[0, -1], rel=2e-3)


def test_with_stock_to_spare_the_optimum_is_the_oracles():
    market = df.Market.named("hump").drifting(over=50, growth=2)
    oracle = df.simulate(df.FixedPrice(5, price=1), market, 2000, horizon=50).oracle_profit.mean()
    assert market.with_stock(50, 50).optimum() == pytest.approx(oracle, rel=0.02)


@pytest.mark.parametrize(
    ("name", "runs", "least", "most_ignoring"),
    [
        ("falling", 6, 0.94, 0.8),
        ("rising", 6, 0.93, 0.5),
        ("four-prices", 10, 0.975, 0.85),
        ("scarce", 4, 0.92, 0.4),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("rising-lumpy", 10, 0.92, 0.7),
                ("flight", 1, 0.97, 0.8),
                ("short-seasons", 4, 0.96, 0.5),
                ("browsers-seasons", 6, 0.92, 0.7),
                ("bakery", 10, 0.93, 1),
            ]
        ),
    ],
)
def test_a_season_comes_near_the_optimum(name, runs, least, most_ignoring):
    """Each limit is three standard errors or more below what the manual reports."""
    market = df.Market.named(name)
    result = df.simulate(pricer(market), market, runs)
    summary = result.summary()
    assert (
        least < summary["oracle_share"] < 1.02 and summary["share_ignoring_stock"] < most_ignoring
    )
    assert result.stock[0] == market.season.stock and result.stock.min() >= 0
    assert (np.diff(result.stock)[np.isinf(result.prices)] == 0).all()


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("rising", 0),
        ("falling", 3),
        ("four-prices", 0),
        ("short-seasons", 1),
        ("bakery", None),
        ("flight", 0),
    ],
)
def test_no_other_fixed_price_earns_clearly_more(name, cost):
    market = df.Market.named(name)
    options = {"horizon": 150 * market.season.periods, "unit_cost": cost, "seed": 2}
    best = df.simulate(df.FixedPrice(market.dim, price=0), market, 1, **options).best_fixed
    for price in market.season.choices or best.prices[0] * np.array([0.85, 0.93, 1.07, 1.15]):
        other = df.simulate(df.FixedPrice(market.dim, price=price), market, 1, **options)
        assert other.profit[0] < 1.005 * best.profit[0]


@pytest.mark.parametrize("stock", [1, 2, 7])
def test_the_mean_sales_of_a_stock(stock):
    demands = stats.binom(9, 0.4), stats.poisson(3), stats.nbinom(2.5, 0.3), stats.binom(3, 1)
    means, variances = np.array([demand.stats() for demand in demands]).T
    expected = [demand.sf(np.arange(stock)).sum() for demand in demands]
    assert _optimum._capped_mean(means, variances, stock) == pytest.approx(expected, rel=1e-5)


def test_a_users_market_is_worked_out_afresh():
    level = [1.0]
    market = df.Market.from_demand(
        0, buy_probability=lambda X, p: np.exp(-p / level[0]), price_bounds=(0.1, 30)
    ).with_stock(3, 20)
    before, level[0] = market.optimum(), 2.0
    assert market.optimum() == pytest.approx(2 * before, rel=1e-3)


def test_what_is_left_has_its_salvage_value():
    market = df.Market([]).with_stock(90, 100)  # more than will sell
    result = df.simulate(df.Season(pricer(market), 90, 100, salvage=0.4), market, 1)
    for way in (result, result.best_fixed, result.ignoring_stock):
        assert way.stock[-1] > 20
        assert way.profit[0] == pytest.approx(way.revenue[0] + 0.4 * way.stock[-1])
    assert result.best_fixed.prices[0] == pytest.approx((1 + 0.4) / 2, rel=0.02)


def test_the_accounts_and_the_seeds():
    market = df.Market.named("rising")
    season = df.Season(pricer(market, unit_cost=1), 50, 10, salvage=2)
    result, again = (
        df.simulate(season, m, 2, horizon=10) for m in (market, pickle.loads(pickle.dumps(market)))
    )
    assert_array_equal(result.profit, again.profit)
    sold = -np.diff(result.stock)
    assert result.revenue[0] == pytest.approx(result.prices[sold > 0] @ sold[sold > 0])
    assert result.profit[0] == pytest.approx(result.revenue[0] - sold.sum() + 2 * result.stock[-1])
    assert result.oracle_profit[0] == market.optimum(unit_cost=1, salvage=2)
    assert_array_equal(result.regret, result.oracle_profit - result.profit)
    assert repr(season.pricer).endswith(": 0 answers>") and "ignoring the stock" in repr(result)


class Plain(df.ThompsonPricer):
    def price(self, x):
        return 0.2 + super().price(x)


def test_a_subclass_with_its_own_price_is_neither_bypassed_nor_given_rules():
    policy = Plain(1, price_bounds=(1, 9), answers="units")
    with pytest.warns(UserWarning, match="Plain has its own price .* ignores the stock"):
        result = df.simulate(policy, df.Market.named("rising"), 1, horizon=10)
    assert result.ignoring_stock is None and result.prices[0] in range(1, 10)


class Logged(df.ThompsonPricer):
    def price(self, x, **keywords):
        return super().price(x, **keywords)

    def update(self, *heard, **keywords):
        super().update(*heard, **keywords)


class LoggedSeason(df.Season):
    def price(self, x, **keywords):
        return super().price(x, **keywords)


@pytest.mark.filterwarnings("ignore:Logged has its own")
def test_an_override_that_passes_its_keywords_on_changes_nothing():
    market = df.Market.named("bakery").with_stock(25, 2, visitors=600, unit_cost=1.5)
    plain = df.simulate(pricer(market), market, 2, horizon=40)
    bare = df.simulate(Logged(2, price_bounds=(1, 8), answers="units"), market, 2, horizon=40)
    assert bare.profit == pytest.approx(plain.ignoring_stock.profit)
    planned = df.simulate(LoggedSeason(pricer(market), 25, 2), market, 2, horizon=40)
    assert planned.profit == pytest.approx(plain.profit)


def test_a_subclass_may_decline_and_keep_its_parents_update():
    class Late(df.ThompsonPricer):
        def price(self, x, stock, periods_left):
            return np.where(periods_left > 8, np.inf, super().price(x))

    result = df.simulate(
        Late(1, price_bounds=(1, 9), answers="units"), df.Market.named("rising"), 1
    )
    assert np.isinf(result.prices[:3]).tolist() == [True, True, False]


def test_the_yardsticks_of_a_table_of_valuations():
    values = np.linspace(1, 3, 30)
    table = df.Market.from_valuations(
        1, contexts=values[:, None], valuations=values, price_bounds=(0.5, 4)
    )
    step = 3.5 / 300  # of the grid of prices
    result = df.simulate(df.FixedPrice(1, price=1), table.ordered("given").with_stock(5, 20), 1)
    assert -5 * step < result.oracle_profit[0] - values[15:20].sum() <= 0
    assert -5 * step < result.best_fixed.profit[0] - 5 * values[15] <= 0
    worth = np.zeros(6)
    for _ in range(20):
        worth[1:] += (values[:, None] - np.diff(worth)).clip(0).mean(axis=0)
    assert table.with_stock(5, 20).optimum() == pytest.approx(worth[5], abs=5 * step)


def test_any_policy_runs_ignoring_the_stock():
    market = df.Market.named("four-prices")
    result = df.simulate(df.FixedPrice(0, price=31), market, 3)
    assert result.ignoring_stock is None
    assert result.revenue == pytest.approx([250 * 29.9] * 3)  # the nearest choice, until sold out


def test_what_does_not_fit_is_refused():
    market, paper = df.Market.named("rising"), df.Market.paper(1)
    for call, message in [
        (lambda: df.simulate(df.DeepC(9, 1), market), "answers='units'"),
        (lambda: df.simulate(df.Season(pricer(market), 9, 10), market), "stock of 9"),
        (lambda: df.simulate(df.Season(pricer(market), 9, 10), paper), "with_stock"),
        (lambda: df.replay(df.Season(pricer(market), 9, 10), [[0]], [1]), "Season"),
        (lambda: df.simulate(pricer(market), market, delay=1), "^delay"),
        (lambda: df.Study("thompson", "scarce", delay=1), "entry 1: delay"),
        (paper.optimum, "endless stock"),
        (lambda: paper.with_stock(0, 5), "^stock"),
        (lambda: paper.with_stock(5, 5, dispersion=1), "needs visitors"),
        (lambda: paper.with_stock(5, 5, choices=[1e9]), "^choices"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_the_command_and_the_plot(command, tmp_path):
    arguments = "simulate", "--market", "rising", "--replications", 2, "--horizon", 50
    code, out, _ = command(*arguments, "--plot", tmp_path / "season.png")
    market = df.Market.named("rising")
    result = df.simulate(pricer(market), market, 2, horizon=50)
    shares = [
        result.summary()[key]
        for key in ("oracle_share", "share_ignoring_stock", "share_best_fixed")
    ]
    assert code == 0 and "383.3 a season" in out and (tmp_path / "season.png").exists()
    assert [line.split()[-1] for line in out.splitlines()[-3:]] == [f"{s:.1%}" for s in shares]
    assert json.loads(command(*arguments, "--json")[1])["results"][0]["oracle_share"] == shares[0]
    ax = plots.season_path(result)
    assert_array_equal(ax.figure.axes[1].lines[0].get_ydata(), result.stock)
    assert ax.lines[0].get_ydata()[0] == result.prices[0]
    assert (ax.lines[1].get_label(), ax.lines[1].get_ydata()[0]) == ("best fixed price", 8)
    assert "fixed price, 8 " in out
