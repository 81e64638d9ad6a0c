import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import deepc_fast as df
from tests.cases import customers


def test_a_fixed_price_loses_what_theory_says():
    result = df.simulate(df.FixedPrice(0, price=0.8), df.Market([]), 2, horizon=100)
    assert result.expected_regret == pytest.approx([9, 9])


def test_ucb_against_its_definition():
    contexts, valuations = customers(3000)
    policy = df.ContextFreeUCB(3000, 2, price_bounds=(0, 2.5))
    rewards = {price: [] for price in (0.5, 1.0, 1.5, 2.0, 2.5)}

    def index(price):
        seen = rewards[price]
        return np.mean(seen) + math.sqrt(2 * math.log(t) / len(seen)) if seen else math.inf

    for t, posted in enumerate(df.replay(policy, contexts, valuations).prices):
        assert index(posted) >= max(map(index, rewards)) - 1e-12
        rewards[posted].append(posted * (posted <= valuations[t]) / 2.5)
    assert policy.best_price([0, 0]) == max(rewards, key=lambda price: np.mean(rewards[price]))


def test_ucb_ignores_an_answer_to_another_price():
    policy = df.ContextFreeUCB(100, 0, price_bounds=(0, 2), arms=2)
    policy.update([], 1, True)
    for price in (1.99, 2.01):
        policy.update([], price, True)
    assert (policy.best_price([]), policy.price([])) == (1, 2)


def test_rmlp_keeps_to_its_bounds():
    prices = df.replay(df.RMLP(2, price_bounds=(0.3, 0.9)), *customers(1000)).prices
    assert (prices.min(), prices.max()) == (0.3, 0.9)


def test_rmlp_fits_the_last_episode_by_penalised_likelihood():
    noise = stats.fisk(4, scale=0.6)  # its log is logistic
    contexts, valuations = df.Market([0.5, 0, -0.3], noise=noise).customers(600)
    policy = df.RMLP(3, price_bounds=(0.01, 50), noise=noise)
    run, last = df.replay(policy, contexts, valuations), slice(256, 512)

    def objective(halves):
        weights = halves[:4] - halves[4:]
        logits = 4 * (contexts @ weights[:3] + weights[3] - np.log(run.prices / 0.6))
        fit = special.log_expit(np.where(run.sold, logits, -logits))[last].mean()
        return 0.5 * math.sqrt(math.log(5) / 256) * halves.sum() - fit

    halves = optimize.minimize(objective, np.zeros(8), bounds=[(0, None)] * 8).x
    weights = halves[:4] - halves[4:]
    assert policy.theta == pytest.approx(weights[:3], abs=1e-3)
    best = 0.6 * 3**-0.25 * np.exp(contexts[512:] @ weights[:3] + weights[3])
    assert run.prices[512:] == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: df.FixedPrice(1, price=-1), "price"),
        (lambda: df.ContextFreeUCB(9, 1, price_bounds=(2, 1)), "price_bounds"),
        (lambda: df.ContextFreeUCB(9, 1, price_bounds=(0, 1), arms=0), "arms"),
        (lambda: df.RMLP(1, price_bounds=(0, 1)), "price_bounds"),
        (lambda: df.RMLP(1, price_bounds=(1, 2), penalty=0), "penalty"),
        (lambda: df.RMLP(1, price_bounds=(1, 2), noise=[-1]), "noise"),
    ],
)
def test_bad_arguments_are_named(make, named):
    with pytest.raises(ValueError, match=named):
        make()
