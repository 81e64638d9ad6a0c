import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from deepc_fast import Market

BIMODAL = [(0.55, stats.norm(0.3, 0.04)), (0.45, stats.norm(0.85, 0.04))]
NOISES = {
    "default": None,
    "lognormal": stats.lognorm(0.15, scale=0.6),
    "exponential": stats.expon(),
    "pareto": stats.pareto(3),
    "bimodal": BIMODAL,
    "spike": [(0.99, stats.uniform()), (0.01, stats.norm(40, 1e-3))],
    "poisson": stats.poisson(3),
    "listed": stats.rv_discrete(values=([0.3, 0.85], [0.55, 0.45])),
    "sample": [0.2, 0.2, 0.5, 0.9],
    "atom in a mixture": [(1, stats.uniform()), (1, [0.7])],
    "histogram": stats.rv_histogram(([3, 0, 1], [0, 1, 4, 5]), density=False),
    "shifted atoms": stats.binom(10, 0.4, loc=0.1),
    "uniform in a mixture": [(1, None), (1, stats.norm(2, 0.1))],
}
if hasattr(stats, "Binomial"):  # SciPy 1.16 has its newer kind of distribution in full
    NOISES |= {
        "new style": stats.Normal(mu=1, sigma=0.8),
        "new atoms": stats.make_distribution(stats.poisson)(mu=2.0),
        "transformed": stats.exp(stats.Normal()),
        "truncated": stats.truncate(stats.Normal(mu=1, sigma=2), 0.5, 3),
        "made": stats.make_distribution(stats.gamma)(a=2),
        "new mixture": stats.Mixture([stats.Normal(mu=m, sigma=0.1) for m in (1, 3)]),
    }


@pytest.mark.parametrize(
    "noise",
    [  # SciPy integrates numerically for each chance of a truncated distribution
        pytest.param(noise, id=name, marks=[pytest.mark.slow] * (name == "truncated"))
        for name, noise in NOISES.items()
    ],
)
def test_the_oracle_beats_every_other_price_and_the_draws_match_the_curve(noise):
    market = pickle.loads(pickle.dumps(Market([], noise=noise)))
    z = np.r_[market.z_star, np.linspace(0.001, 50, 50_000)]
    chance = market.buy_probability([], z)
    assert (z * chance)[0] >= (z * chance).max() - 1e-12
    for cost in (0.25, 0.6, 2.0):
        best = market.oracle_prices(np.empty((1, 0)), unit_cost=cost)[0]
        profit = (best - cost) * market.buy_probability([], best)
        assert profit >= max(((z - cost) * chance).max(), 0) - 1e-5
    valuations = market.customers(30_000).valuations
    assert valuations.min() >= 0
    for place in (0, 250, 600, 2000):
        assert (valuations >= z[place]).mean() == pytest.approx(chance[place], abs=0.012)


@pytest.mark.parametrize(
    ("noise", "z_star"),
    [("default", 0.5), ("exponential", 1), ("pareto", 1), ("listed", 0.85), ("poisson", 3)],
)
def test_known_optima(noise, z_star):
    assert Market([], noise=NOISES[noise]).z_star == pytest.approx(z_star, rel=1e-6)


@pytest.mark.parametrize("shift", [0.1, 1 / 3, -0.7, 1e-9])
def test_shifted_atoms(shift):
    for noise in (stats.binom(10, 0.4, shift), stats.binom(n=10, p=0.4, loc=shift)):
        market = Market([], noise=noise)
        chances = market.buy_probability([], [4 + shift, 4.01 + shift])
        assert chances == pytest.approx(stats.binom(10, 0.4).sf([3, 4]))
        assert 4 + shift in market.customers(99).valuations


def test_the_papers_markets():
    assert_allclose(Market.paper(dim=2).theta, [2**-0.5] * 2)
    assert Market.paper(dim=100).theta.tolist() == [0.5] * 4 + [0] * 96
    contexts, valuations = Market.paper().customers(50_000)
    assert stats.kstest(valuations / np.exp(contexts.sum(axis=1) / 2**0.5), "uniform").pvalue > 1e-3
    assert_allclose(np.cov(contexts.T), np.eye(2), atol=0.03)


def test_bounded_contexts():
    box = Market([1, 1, 1], contexts="box").customers(5000).contexts
    assert stats.kstest(box.ravel() + 0.5, "uniform").pvalue > 1e-3
    ball = Market([1, 1, 1], contexts="ball").customers(5000).contexts
    assert stats.kstest((2 * np.linalg.norm(ball, axis=1)) ** 3, "uniform").pvalue > 1e-3


def test_given_rows_and_currency():
    market = Market([1, -1], contexts=[[1, 0], [0, 2]], noise=[0.5], scale=100)
    contexts, valuations = market.customers(50)
    assert len(np.unique(contexts, axis=0)) == 2
    assert_allclose(valuations, 50 * np.exp(contexts @ [1, -1]))
    assert_array_equal(market.oracle_prices(contexts), valuations)


@pytest.mark.parametrize("contexts", ["ball", [[0], [1]], lambda rng, n: rng.random((n, 1))])
def test_customers_depend_on_the_seed_and_replication_alone(contexts):
    market = Market([1], contexts=contexts, noise=BIMODAL)
    short, long = (market.customers(n, seed=3, replication=2) for n in (100, 25_000))
    assert_array_equal(short.valuations, long.valuations[:100])
    assert (long.valuations[:100] != long.valuations[10_000:10_100]).all()
    for other in ({"seed": 3}, {"replication": 2}):
        assert (market.customers(100, **other).valuations != short.valuations).all()


def test_drift():
    market = Market([1], contexts=[[1]], noise=[1]).drifting(start=2, over=2, theta=[0], growth=4)
    assert_allclose(market.customers(5).valuations, [np.e, np.e, 2 * np.e**0.5, 4, 4])


@pytest.mark.parametrize(
    "bad",
    [
        {"theta": [np.nan]},
        {"theta": 3},
        {"contexts": "gausian"},
        {"contexts": [[1, 2]]},
        {"contexts": []},
        {"contexts": lambda rng, size: np.zeros((3, 1))},
        {"contexts": lambda rng, size: np.full((size, 1), np.nan)},
        {"contexts": [[1e6]]},
        {"noise": []},
        {"noise": "normal"},
        {"noise": [-1, 0]},
        {"noise": stats.lognorm},
        {"noise": stats.norm(0, -1)},
        {"noise": stats.pareto(0.9)},
        {"noise": [(-1, stats.norm())]},
        {"scale": 0},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        Market(**{"theta": [1]} | bad).customers(5)
