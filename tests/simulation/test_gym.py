"""Markets as Gymnasium environments."""

import copy
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_array_equal

import deepc_fast as df
from deepc_fast.gym import PricingEnv
from deepc_fast.markets._seam import ALL_MARKETS


@pytest.mark.parametrize(("dispersion", "variance"), [(0, 8), (0.5, 40), (None, 0)])
def test_units_have_the_stated_mean_and_variance(dispersion, variance):
    env = PricingEnv(df.Market([]).with_stock(10**6, 4000, visitors=16, dispersion=dispersion))
    env.reset(seed=0)
    sold = [env.step([0.5])[4]["sold"] for _ in range(4000)]
    assert (np.mean(sold), np.var(sold)) == pytest.approx((8, variance), rel=0.12)


def test_each_batch_of_periods_has_shocks_of_its_own():
    market = df.Market(np.zeros(2**13)).with_stock(10**9, 32, visitors=10**4, dispersion=1)
    env = PricingEnv(market)  # whose periods are drawn 16 at a time
    env.reset(seed=0)
    sold = np.array([env.step([0.5])[4]["sold"] for _ in range(32)])
    assert np.corrcoef(sold[:16], sold[16:])[0, 1] < 0.9


@pytest.mark.parametrize("name", ALL_MARKETS)
def test_every_market_passes_gymnasiums_checker(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*symmetric and normalized")  # an action is a price
        check_env(gymnasium.make("deepc_fast/Pricing-v0", market=name, horizon=None).unwrapped)


def test_an_environment_has_the_markets_customers():
    market = df.Market.paper(2)
    (contexts, valuations), env = market.customers(30, seed=4), PricingEnv(market, horizon=30)
    observation = env.reset(seed=4)[0]
    for step, (x, valuation) in enumerate(zip(contexts, valuations, strict=True)):
        assert_array_equal(observation, x)
        observation, reward, terminated, truncated, _ = env.step(np.array([0.5]))
        assert (reward, terminated, truncated) == (0.5 * (valuation >= 0.5), False, step == 29)
    with pytest.raises(ValueError, match="call reset"):
        env.step([0.5])
    assert not np.array_equal(env.reset()[0], contexts[0])


def test_an_episode_ends_when_the_stock_does():
    env = PricingEnv("falling")
    env.reset(seed=0)
    assert env.step(9)[0].tolist() == [2, 50, 9]  # one past the menu: nothing on sale
    for bad in (10, -1, 0.5, np.nan, [1, 2]):
        with pytest.raises((ValueError, TypeError), match="action"):
            env.step(bad)
    steps = [env.step(0)]
    while not steps[-1][2]:
        steps.append(env.step(0))
    assert sum(step[1] for step in steps) == 50 and steps[-1][4]["sold_out"] and len(steps) < 9


def rest_of(env, action):
    steps = [env.step(action)]
    while not any(steps[-1][2:4]):
        steps.append(env.step(action))
    return [(step[0].tolist(), *step[1:]) for step in steps] + [env.reset()[0].tolist()]


@pytest.mark.parametrize(
    ("market", "horizon", "action"),
    [("rising-lumpy", None, 6), ("storefront", 40, [1.0]), (df.Market.paper(10_000), 40, [0.5])],
)
def test_a_copy_in_mid_episode_goes_its_own_way_from_the_same_point(market, horizon, action):
    env = gymnasium.make("deepc_fast/Pricing-v0", market=market, horizon=horizon)
    env.reset(seed=3), env.reset()
    for _ in range(15 if horizon else 4):  # into the second batch of the widest market
        env.step(action)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env)), copy.copy(env.unwrapped)]
    expected = rest_of(env, action)
    assert [rest_of(one, action) for one in copies] == [expected] * 3


def test_episodes_are_the_seasons_of_a_simulation():
    market, env = df.Market.named("bakery"), PricingEnv("bakery")
    result = df.simulate(df.FixedPrice(2, price=2.5), market, 1, horizon=6, seed=5)
    rewards = [(env.reset(seed=None if day else 5), env.step([2.5]))[1][1] for day in range(6)]
    assert sum(rewards) == pytest.approx(result.profit[0]) and len(set(rewards)) > 3


def test_it_obeys_np_random():
    def first(env, **options):
        return env.reset(**options)[0].tolist()

    unseeded = PricingEnv()
    assert first(unseeded) == first(PricingEnv(), seed=unseeded.np_random_seed)
    found = []
    for seed in (1, 1, 2):
        unseeded.np_random = np.random.default_rng(seed)
        found.append([first(unseeded), first(unseeded)])
    assert found[0] == found[1] != found[2] and found[0][0] != found[0][1]


@pytest.mark.parametrize("name", ["paper", "storefront", "vape_switch"])
def test_a_truncated_episode_ends_on_the_next_customer(name):
    env = PricingEnv(name, horizon=30)
    env.reset(seed=1)
    assert rest_of(env, [1.0])[-2][0] == env.market.customers(31, seed=1).contexts[-1].tolist()


@pytest.mark.parametrize("name", ["paper", "storefront", "raw-income", "flight", "catalogue"])
def test_wrappers_can_use_the_bounds(name):
    env = wrappers.RescaleObservation(
        wrappers.DtypeObservation(PricingEnv(name), np.float32), -1, 1
    )
    seen = np.array([env.reset(seed=seed)[0] for seed in range(40)])
    spreads = np.ptp(seen[:, : env.unwrapped.market.dim], axis=0)
    assert abs(seen).max() <= 1 + 1e-6 and spreads.min() > 0.05


def test_a_heavy_tail_keeps_within_the_bounds():
    drawn = []
    market = df.Market(
        [0.0], contexts=lambda rng, size: rng.random((size, 1)) * (1 + 9 * len(drawn))
    )
    env = PricingEnv(market)
    drawn.append("later contexts are far larger than those of the sample")
    seen = np.array([env.reset(seed=seed)[0][0] for seed in range(20)])
    assert seen.max() == env.observation_space.high[0] == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("error", [TypeError, ValueError])
def test_it_draws_no_pictures(error):
    with pytest.raises(error, match="render_mode"):
        PricingEnv(render_mode="rgb_array")
