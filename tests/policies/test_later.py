"""The later policies: against their twins, on their own markets, and on what they were not for."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import deepc_fast as df
from deepc_fast.kernels.literature._curves import isotonic
from deepc_fast.policies._seam import parameters, policy_class
from tests import later_twins
from tests.cases import LATER, customers, future, make, play


@pytest.fixture(params=LATER)
def kind(request):
    return policy_class(request.param)


def eager(kind, dim, bounds, horizon=1500, **changes):
    """A policy that gets through several episodes in a short run."""
    short = {"first_episode": 100} if "first_episode" in parameters(kind) else {}
    return kind(horizon, dim, price_bounds=bounds, **{"seed": 5} | short | changes)


def compare_with_twin(policy, contexts, valuations, folder):
    twin = later_twins.twin_of(policy, seed=5)
    for rows in np.split(np.arange(1500), [100, 300, 700]):  # the episodes of an eager policy
        episode = contexts[rows], valuations[rows]
        assert_allclose(df.replay(policy, *episode).prices, play(twin, *episode), rtol=1e-6)
        assert_allclose(policy.theta, twin.theta, atol=1e-3 * np.abs(twin.theta).max())
        if isinstance(policy, df.CoxCP):
            check_and_share_fit(policy, twin, folder / "cox.npz")


def check_and_share_fit(policy, twin, path):
    """Check that `CoxCP` has maximised the twin's likelihood, and let the twin price by that fit.

    The likelihood is so flat in some directions that two sound fits can rank a near tie of two
    prices differently. Under one fit they must post the same price.
    """
    policy.save(path)
    with np.load(path) as saved:
        last_prices, _, hazards = saved["curve"][: saved["head.steps"][0]].T
    hazards = hazards[np.searchsorted(last_prices, twin.offered * (1 - 1e-12))]
    assert (np.diff(hazards) >= 0).all()
    maximum = twin.log_likelihood(twin.theta, twin.hazards)
    assert twin.log_likelihood(policy.theta, hazards) == pytest.approx(maximum, abs=1e-7)
    twin.set_fit(policy.theta, hazards)


@pytest.mark.parametrize(
    ("market", "bounds"),
    [
        ("fan", (0, 5)),
        ("cox_bells", (0.012, 12)),
        ("vape_switch", (0.002, 2)),  # two distinct contexts, so the regression is singular
        ("sphere_cliff", (0.1, 2)),
        ("storefront", (0.02, 5)),  # raw incomes, and one-hot columns that add up to 1
    ],
)
def test_the_same_prices_as_the_twin(kind, market, bounds, tmp_path):
    contexts, valuations = df.Market.named(market).customers(1500, seed=3)
    policy = eager(kind, contexts.shape[1], bounds)
    compare_with_twin(policy, contexts, valuations, tmp_path)


@pytest.mark.parametrize(
    ("name", "constants"),
    [
        ("exucb", {"resolution": 20, "confidence": 1 / 40, "exploration": 4}),
        ("kernel", {"exploration": 5, "bandwidth": 0.02}),
        ("antitonic", {"noise_bound": 0.5, "smoothness": 1 / 3, "exploration": 1}),
        ("vape", {"spacing": 0.3, "confidence": 1, "lipschitz": 1.5}),
        ("ilpr", {"pilot": 100, "bandwidth": 0.3}),
        ("ilpr", {"refit": False}),
        ("cox", {"exploration": 2}),
    ],
)
def test_the_same_prices_as_the_twin_at_other_constants(name, constants, tmp_path):
    contexts, valuations = df.Market.named("bracale_cusp").customers(1500, seed=4)
    policy = eager(policy_class(name), 3, (0, 5), **constants)
    compare_with_twin(policy, contexts, valuations, tmp_path)


def test_vapes_best_price_has_the_most_revenue_so_far():
    contexts, valuations = df.Market.named("fan").customers(1500, seed=3)
    policy = eager(df.VAPE, 3, (0, 5))
    twin = later_twins.twin_of(policy, seed=5)
    df.replay(policy, contexts, valuations)
    play(twin, contexts, valuations)
    for x in contexts[:20]:
        prices, rates = twin.index(x) + twin.offsets, twin.sales / twin.plays.clip(1)
        assert policy.best_price(x) == pytest.approx(
            prices[np.argmax(prices * rates * (prices <= 5))]
        )


def test_exucbs_best_price_has_no_optimism():
    contexts, valuations = df.Market.named("fan").customers(1500, seed=3)
    policy = eager(df.ExUCB, 3, (0, 5))
    twin = later_twins.twin_of(policy, seed=5)
    df.replay(policy, contexts[:1400], valuations[:1400])
    play(twin, contexts[:1400], valuations[:1400])
    for x in contexts[:20]:
        prices, rates = x @ twin.theta + twin.offsets, twin.B / (0.1 + twin.A)
        assert policy.best_price(x) == pytest.approx(
            prices[np.argmax(prices * rates * (prices <= 5))]
        )


def test_cox_passes_over_answers_that_say_nothing_of_its_prices():
    policy, other = (df.CoxCP(700, 2, price_bounds=(0.5, 2), seed=0) for _ in range(2))
    policy.update([1, 1], 0.1, True)
    policy.update([1, 1], 3, False)
    assert_array_equal(future(policy), future(other))


@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 3)), min_size=1, max_size=12))
def test_isotonic_regression_is_the_min_max_of_means(points):
    values, weights = np.array(points, float).T
    fitted, sums = np.empty(len(points)), values * weights
    isotonic(sums, weights, len(points), fitted, np.empty((3, len(points))))
    for at in np.flatnonzero(weights):
        stops = range(at + 1, len(points) + 1)
        means = [[sums[a:b].sum() / weights[a:b].sum() for b in stops] for a in range(at + 1)]
        assert fitted[at] == pytest.approx(max(map(min, means)))
    assert (np.diff(fitted) >= 0).all()


@pytest.mark.parametrize(
    ("name", "market", "horizon", "known"),
    [  # from published code or a plain version, or twice the plain one's where that gave less
        ("exucb", "ilpr", 20_000, 1_798),  # of DIP, by the same authors
        ("kernel", "fan", 12_700, 4_608),
        ("antitonic", "bracale_cusp", 12_700, 7_624),
        ("vape", "vape_switch", 8_000, 2 * 190),
        ("ilpr", "ilpr", 20_000, 155),
        ("cox", "cox_blocks", 30_000, 7_447),
    ],
)
def test_each_learns_on_its_own_market(name, market, horizon, known):
    study = df.Study(name, market, horizons=[horizon, 4 * horizon], replications=16, seed=11)
    short, long = (row["expected_mean"] for row in study.run().table)
    assert short < known and math.log(long / short, 4) < 0.85


def test_the_fits_find_the_truth():
    contexts, valuations = df.Market.named("cox_blocks").customers(30_000)
    cox = df.CoxCP(30_000, 5, price_bounds=(0, 12), first_episode=30_000, seed=0)
    df.replay(cox, contexts, valuations)
    assert_allclose(cox.theta, 4 / math.sqrt(5), atol=0.2)
    contexts, valuations = df.Market.named("fan").customers(30_000)
    ilpr = df.ILPR(30_000, 3, price_bounds=(0, 5), exploration=100, seed=0)
    df.replay(ilpr, contexts, valuations)
    assert_allclose(ilpr.theta, math.sqrt(2 / 3), atol=0.12)


@pytest.mark.parametrize("market", ["ilpr", "fan", "cox_bells"])
def test_ilpr_loses_less_if_it_refits_the_index(market):
    policies = [{"name": "ilpr", "refit": refit, "label": str(refit)} for refit in (True, False)]
    refitted, once = df.Study(policies, market, replications=30, seed=11).run().table
    assert refitted["expected_mean"] < 0.9 * once["expected_mean"]


@pytest.mark.parametrize("market", ["fan", "ilpr", "cox_blocks"])
def test_each_keeps_earning_far_past_its_horizon(kind, market):
    market = df.Market.named(market)
    policy = kind(2000, market.dim, price_bounds=market.price_bounds)
    result = df.simulate(policy, market, 12, horizon=16_000, checkpoints=[2000, 16_000])
    early, whole = result.expected_regret_curve.mean(axis=0)
    assert (whole - early) / 14_000 < early / 2000


def test_ilpr_keeps_its_index_if_dearer_offers_sell_more():
    policy, (contexts, _) = df.ILPR(400, 2, price_bounds=(0, 2), seed=0), customers(400)
    prices = np.random.default_rng(0).uniform(0, 2, 400)
    sold = prices + contexts[:, 0] > 1
    policy.update_batch(contexts[:80], prices[:80], sold[:80])
    first = policy.theta
    policy.update_batch(contexts[80:], prices[80:], sold[80:])
    assert first.any() and (policy.theta == first).all()


def test_the_currency_does_not_matter(kind):
    contexts, valuations = df.Market.named("fan").customers(1500)
    prices = [
        df.replay(eager(kind, 3, (0, 5 * unit)), contexts, unit * valuations).prices / unit
        for unit in (1, 1024)
    ]
    assert_allclose(*prices, rtol=1e-9)


@pytest.mark.parametrize("name", ["kernel", "antitonic", "ilpr", "cox"])
def test_the_units_of_the_features_do_not_matter(name):
    contexts, valuations = df.Market.named("fan").customers(1500)
    prices = [
        df.replay(eager(policy_class(name), 3, (0, 5)), rows, valuations).prices
        for rows in (contexts, contexts * [1e4, 1e-3, 1] + [5e4, 0, 1e6])
    ]
    assert_allclose(*prices, rtol=1e-5)


@pytest.mark.parametrize("valuation", [-1, 0.7, 100])
def test_prices_keep_to_the_bounds_when_every_answer_is_alike(kind, valuation):
    policy = eager(kind, 2, (0.5, 2), horizon=300)  # and far past the horizon
    run = df.replay(policy, customers(6000)[0], np.full(6000, valuation))
    assert 0.5 <= run.prices.min() <= run.prices.max() <= 2
    assert valuation < 2 or np.median(run.prices[-2000:]) > 1.8


def test_late_answers_cost_little(kind):
    policy, market = kind(20_000, 3, price_bounds=(0, 5)), df.Market.named("fan")
    prompt, late = (
        df.simulate(policy, market, 8, delay=delay).summary()["oracle_share"] for delay in (0, 200)
    )
    assert late > prompt - 0.08


@pytest.mark.parametrize("name", ["exucb", "kernel", "antitonic"])
def test_a_late_answer_to_a_greedy_price_is_not_taken_for_exploration(name):
    (contexts, valuations), policy, other = customers(300), make(name), make(name)
    for one in (policy, other):
        df.replay(one, contexts[:39], valuations[:39])
        late = one.price_batch(contexts[40:60])
        df.replay(one, contexts[39:40], valuations[39:40])  # which ends the first episode
    policy.update_batch(contexts[40:60], late, np.ones(20))
    assert_array_equal(*(df.replay(one, contexts, valuations).prices for one in (policy, other)))


def test_bad_arguments_are_named(kind):
    good = {"horizon": 100, "dim": 2, "price_bounds": (0, 1)}
    for name in set(parameters(kind)) - {"price_bounds"}:
        for bad in (-1, math.nan, math.inf, "1", [1]):
            with pytest.raises((ValueError, TypeError), match=name):
                kind(**good | {name: bad})
    for bad in ((-1, 1), (1, 1), (0, 1e-200), 3):
        with pytest.raises((ValueError, TypeError), match="price_bounds"):
            kind(**good | {"price_bounds": bad})
    with pytest.raises(ValueError, match="dim must be at most"):
        kind(**good | {"dim": 10**5})


def test_extreme_constants_are_refused_or_harmless(kind):
    rows, good = customers(200), {"horizon": 100, "dim": 2, "price_bounds": (0, 1)}
    for name in set(parameters(kind)) - {"price_bounds", "dim", "seed"}:
        for value in (1e-100, 1, 2, 1e4, 10**15):
            try:
                policy = kind(**good | {name: value})
            except (ValueError, TypeError) as error:
                assert name in str(error) or "arms" in str(error)
            else:
                prices = df.replay(policy, *rows).prices
                assert 0 <= prices.min() <= prices.max() <= 1
