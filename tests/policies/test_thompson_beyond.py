"""`ThompsonPricer` outside the paper's model: bends, browsers, additive valuations, and change."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import deepc_fast as df
from benchmarks.scripts import shops
from deepc_fast import Market
from tests.cases import future

PAPER = Market.paper(2)


def pricer(market, **options):
    return df.ThompsonPricer(
        market.dim, **{"price_bounds": market.price_bounds, "seed": 0} | options
    )


def trained(market, count=10_000, **options):
    policy = pricer(market, **options)
    df.replay(policy, *market.customers(count))
    return policy


def simulated(market, runs=6, horizon=10_000, **options):
    return df.simulate(pricer(market, **options), market, runs, horizon=horizon, seed=11)


@pytest.mark.parametrize(
    ("name", "share"),
    [
        *(
            (name, 0.97)
            for name in ("hump", "saturating", "raw-income", "hour-of-day", "interaction")
        ),
        *((name, 0.96) for name in ("two-spreads", "step", "counts", "thirty")),
        *((name, 0.8) for name in ("browsers", "storefront", "threshold")),
        ("few-buy", 0.68),
    ],
)
def test_shops(name, share):
    result = simulated(shops.TUNED[name]() if name in shops.TUNED else Market.named(name), 12)
    assert 1 - result.expected_regret.sum() / result.oracle_profit.sum() > share


@pytest.mark.parametrize(
    ("name", "most"), [("sphere_uniform", 120), ("sphere_cliff", 900), ("fan", 400)]
)
def test_additive_markets(name, most):
    assert simulated(Market.named(name)).expected_regret.mean() < most


def test_wide_bounds_cost_little():
    market = Market.named("log-linear")
    usual, wide = (simulated(market, 12, price_bounds=b) for b in ((0.1, 10), (1e-6, 1e6)))
    assert wide.expected_regret.mean() < 1.6 * usual.expected_regret.mean()


@pytest.mark.parametrize("name", ["paper", "log-linear", "hump"])
@pytest.mark.parametrize("factor", [0.1, 0.4, 2, 10])
def test_it_notices_a_jump(name, factor):
    market = Market.named(name).jumping(at=5000, growth=factor)
    errors = []
    for seed in range(3):  # a rise shows late in one run of some tens
        contexts, valuations = market.customers(10_000, seed=seed)
        policy, best = pricer(market), market.oracle_prices(contexts)[5000:]
        run = df.replay(policy, contexts, valuations)
        assert run.prices[5000:] @ run.sold[5000:] > 0.9 * best[best <= valuations[5000:]].sum()
        change = policy.changes[0]
        assert change.at <= change.noticed < 5700 and "noticed" in repr(policy)
        assert abs(np.log(change.factor / factor)) < 0.7
        errors.append(abs(change.at - 5000))
    assert np.median(errors) < 150


def test_it_sees_no_change_where_there_is_none():
    names = "paper", "bimodal", "lognormal", "storefront", "sphere_uniform", "cox_blocks"
    assert [trained(Market.named(name), 30_000).changes for name in names] == [[]] * 6


@pytest.mark.parametrize(
    "market",
    [
        PAPER.drifting(over=10_000, theta=[-0.5, 0.7], growth=3),
        PAPER.jumping(at=5000, theta=[-0.7, 0.7]),
        PAPER.jumping(at=2000, every=2000, growth=0.3),
    ],
)
def test_it_follows_other_changes(market):
    assert simulated(market).summary()["oracle_share"] > 0.9


def test_a_pricer_saved_at_any_point_of_a_change_goes_on_the_same():
    contexts, valuations = PAPER.jumping(at=1000, growth=0.1).customers(1400)
    expected, policy = df.replay(pricer(PAPER), contexts, valuations).prices, pricer(PAPER)
    for rows in np.split(np.arange(1400), 200):
        policy = pickle.loads(pickle.dumps(policy))
        assert_array_equal(
            df.replay(policy, contexts[rows], valuations[rows]).prices, expected[rows]
        )
    assert len(policy.changes) == 1


def log_of(chance, prices, seed=0):
    rng = np.random.default_rng(seed)
    contexts = rng.standard_normal((len(prices), 1))
    return contexts, prices, rng.random(len(prices)) < chance(contexts[:, 0], prices)


def from_log(*log, **options):
    policy = df.ThompsonPricer(1, price_bounds=(0.1, 10_000), seed=0)
    policy.update_batch(*log, **options)
    policy.refit()
    return policy


def elastic(x, prices):
    return special.expit(4 * (np.log(10 / prices) + 0.3 * x))


@pytest.mark.parametrize("order", ["price", "answer", "weeks"])
def test_the_order_of_a_log_is_not_taken_for_a_change(order):
    log = log_of(elastic, np.repeat([8.0, 14, 5, 11, 20, 7], 1000))
    rows = {"price": np.argsort(log[1]), "answer": np.argsort(log[2]), "weeks": slice(None)}[order]
    policy = from_log(*(column[rows] for column in log))
    assert policy.changes == []
    prices = np.array([6.0, 10, 15])
    assert_allclose(policy.buy_probability([0], prices), elastic(0, prices), atol=0.05)


def test_it_does_not_assume_that_demand_holds_up():
    prices = np.random.default_rng(0).uniform(5, 10, 3000)
    policy = from_log(*log_of(lambda x, p: special.expit(0.5 * x - 0.2 * np.log(p)), prices))
    assert 9.9 < policy.best_price([0]) <= policy.best_price([3]) < 14
    assert policy.buy_probability([0], 40) < 0.2 * policy.buy_probability([0], 10)
    assert np.median(policy.price_batch(np.zeros((200, 1)))) < 100


def test_counts_give_what_single_answers_give():
    prices, offers = np.tile([5.0, 8, 11, 14, 20], 2), np.full(10, 400)
    contexts = np.repeat([[-1.0], [1.0]], 5, axis=0)
    sales = (offers * elastic(contexts[:, 0], prices)).round()
    rows = np.random.default_rng(0).permutation(4000)
    single = from_log(contexts[rows // 400], prices[rows // 400], rows % 400 < sales[rows // 400])
    counted = from_log(contexts, prices, sales, offers=offers)
    assert "4,000 answers" in repr(counted)
    assert counted.theta == pytest.approx(single.theta, abs=0.01)
    assert counted.theta_se == pytest.approx(single.theta_se, rel=0.25)
    assert counted.best_price([1]) == pytest.approx(single.best_price([1]), rel=0.05)


@pytest.mark.parametrize(
    ("sold", "offers", "message"),
    [
        ([1, 3], [2, 2], "sold, row 1"),
        ([0.5, 1], [2, 2], "sold, row 0"),
        ([0, 0], [1, -1], "offers, row 1"),
        ([0, 0], [1, np.inf], "offers, row 1"),
        ([0, 0], [1], "offers must have one value"),
    ],
)
def test_bad_counts_change_nothing(sold, offers, message):
    policy = pricer(PAPER)
    with pytest.raises(ValueError, match=message):
        policy.update_batch(np.eye(2), [1, 1], sold, offers=offers)
    assert_array_equal(future(policy), future(pricer(PAPER)))


def test_an_effect_is_a_curve_with_a_band():
    """About one run in six is much less sure of the ends, so the test takes medians of runs."""
    policies = [trained(Market.named("hump"), seed=seed) for seed in range(7)]
    curves = [policy.effect(1, np.linspace(-2, 2, 9)) for policy in policies]
    values, effect, low, high = np.median(curves, axis=0)
    assert_allclose(effect, -0.3 * values**2, rtol=0.08, atol=0.05)
    assert (low <= effect).all() and 0.005 < (high - low)[0] < 0.3
    theta = np.median([policy.theta for policy in policies], axis=0)
    assert theta == pytest.approx([0.4, 0, 0, 0, 0], abs=0.1)
    idle = policies[0].effect(4)
    assert (
        len(idle.values) == 101 and abs(idle.effect).max() < 0.05 and (idle.high > idle.low).any()
    )
    browsers = [trained(Market.named("browsers"), 30_000, seed=seed) for seed in range(5)]
    interest = [policy.effect(1, [-1, 1], on="interest").effect for policy in browsers]
    assert np.median(interest, axis=0) == pytest.approx([-1.2, 1.2], abs=0.3)
    assert abs(np.median([policy.theta[1] for policy in browsers])) < 0.1
    with pytest.raises(ValueError, match="feature must be at most 4"):
        policies[0].effect(5)


def test_theta_is_in_log_units_where_valuations_are_additive():
    market = Market.additive(
        [1, -0.5], intercept=5, noise=stats.norm(0, 0.5), price_bounds=(0.1, 20)
    )
    assert trained(market).theta == pytest.approx([1 / 4.3, -0.5 / 4.3], rel=0.15)


def test_small_pricers_reserve_little():
    policy = trained(PAPER, 100)
    assert sum(part.nbytes for part in policy._state if isinstance(part, np.ndarray)) < 500_000


def test_an_effect_is_in_log_units_where_valuations_are_additive():
    rng = np.random.default_rng(0)
    contexts = rng.uniform(-1, 1, (20_000, 1))
    policy = df.ThompsonPricer(1, price_bounds=(0.1, 9), seed=0)
    prices, valuations = rng.uniform(0.5, 6, 20_000), rng.normal(3 + 2 * contexts[:, 0], 0.2)
    policy.update_batch(contexts, prices, prices <= valuations)
    policy.refit()
    low, high = policy.effect(0, [-0.8, 0.8]).effect
    assert high - low == pytest.approx(np.log(4.6 / 1.4), rel=0.1)


def test_a_feature_that_never_varied_has_an_unknown_effect():
    policy = pricer(PAPER)
    contexts, valuations = PAPER.customers(500)
    df.replay(policy, contexts * [1, 0], valuations)
    effect = policy.effect(1, [0, 1])
    assert effect.low.tolist() == [0, -np.inf] and effect.high.tolist() == [0, np.inf]


def test_it_finds_a_quarter_who_would_pay_six_times_as_much():
    noise = [(0.75, stats.lognorm(0.25, scale=0.3)), (0.25, stats.lognorm(0.25, scale=1.8))]
    market = df.Market.paper(2, noise=noise)
    policy = df.ThompsonPricer(2, price_bounds=market.price_bounds)
    result = df.simulate(policy, market, 16, horizon=30_000)
    assert result.expected_regret.sum() < 0.07 * result.oracle_profit.sum()


def test_best_price_takes_the_best_peak_of_its_own_curve():
    groups = (0.5, 0.2, 0.03), (0.3, 0.5, 0.04), (0.2, 1.3, 0.06)
    market = df.Market.paper(2, noise=[(share, stats.norm(*rest)) for share, *rest in groups])
    rng = np.random.default_rng(0)
    for seed, count in enumerate((200, 1000, 5000)):
        policy = df.ThompsonPricer(2, price_bounds=market.price_bounds, seed=seed)
        X, valuations = market.customers(count, seed=seed)
        df.replay(policy, X, valuations)
        for x in X[:100].clip(-1.5, 1.5):
            floor, cost = np.exp(x.sum() * 0.707) * rng.uniform([0.1, 0], [0.8, 0.4])
            prices = np.r_[
                policy.best_price(x, floor=floor, unit_cost=cost), np.geomspace(floor, 50, 2000)
            ]
            profits = (prices - cost) * policy.buy_probability(x, prices)
            assert profits[0] > 0.98 * profits.max()
