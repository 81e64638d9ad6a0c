"""Shops of the same kinds as the named ones, on which to tune and to test `ThompsonPricer`."""

import numpy as np
from scipy.special import expit

import deepc_fast as df
from deepc_fast.markets._contexts import as_source
from deepc_fast.markets._shops import Shop


def shop(dim, *formulas, first=(), **options):
    """Make a shop with normal features, of which the first may be drawn by other functions."""

    def contexts(rng, size):
        rows = rng.standard_normal((size, dim))
        for axis, draw in enumerate(first):
            rows[:, axis] = draw(rng, size)
        return rows

    source = as_source(contexts, dim)[0]
    return df.Market.__new__(df.Market)._initialise(
        ("", {}), dim, source, Shop(*formulas, **options)
    )


def counts(rate):
    return lambda rng, size: rng.poisson(rate, size)


def between(low, high):
    return lambda rng, size: rng.uniform(low, high, size)


def flag(share):
    return lambda rng, size: rng.random(size) < share


#: These take part in tuning.
TUNED = {
    "step": lambda: shop(5, lambda X: 0.7 * (X[:, 0] > 0.4) + 0.3 * X[:, 1]),
    "counts": lambda: shop(
        5, lambda X: 0.5 * np.sqrt(X[:, 0]) - 0.2 * X[:, 1] - 1, first=[counts(3)]
    ),
    "thirty": lambda: shop(
        30, lambda X: 0.4 * X[:, 3] - 0.25 * X[:, 11] ** 2 + 0.5 * np.tanh(2 * X[:, 20])
    ),
    "threshold": lambda: shop(
        5, lambda X: 0.4 * X[:, 0], 0.3, lambda X: np.where(X[:, 1] > 0.5, 0.6, 0.05)
    ),
}
#: These are only ever reported on.
HELD_OUT = {
    "two steps in age": lambda: shop(
        6,
        lambda X: 0.5 * (X[:, 0] > 26) - 0.6 * (X[:, 0] > 65) + 0.25 * X[:, 2],
        0.2,
        first=[between(18, 85)],
    ),
    "past orders, a count": lambda: shop(
        4,
        lambda X: 0.4 * np.log1p(X[:, 0]) + 0.3 * (X[:, 0] == 0) + 0.3 * X[:, 1],
        0.3,
        first=[lambda rng, size: rng.negative_binomial(1, 0.2, size)],
    ),
    "three bends among thirty features": lambda: shop(
        30,
        lambda X: 0.5 * abs(X[:, 7]) + 0.4 * np.sin(1.5 * X[:, 15]) - 0.5 * np.maximum(X[:, 29], 0),
        logistic=True,
    ),
    "a product of two amounts": lambda: shop(8, lambda X: 0.3 * X[:, 2] * X[:, 5] + 0.3 * X[:, 2]),
    "weekend, from the day 0 to 6": lambda: shop(
        5,
        lambda X: 0.5 * (X[:, 0] >= 5) + 0.3 * X[:, 1],
        first=[lambda rng, size: rng.integers(7, size=size)],
    ),
    "interest after a minute on the page": lambda: shop(
        5,
        lambda X: 0.4 * X[:, 1] - 0.3 * X[:, 2],
        0.25,
        lambda X: np.where(X[:, 0] > 60, 0.5, 0.02),
        first=[lambda rng, size: rng.exponential(50, size)],
    ),
    "members are keener, and pay less": lambda: shop(
        6,
        lambda X: 1.5 - 0.4 * X[:, 0] + 0.3 * np.tanh(X[:, 1]),
        lambda X: 0.4 - 0.2 * X[:, 0],
        lambda X: expit(2.5 * X[:, 0] - 2 + 0.5 * X[:, 3]),
        first=[flag(0.3)],
    ),
}
