"""Least squares in batches, so that a table's contexts are never in memory all at once."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..._arrays import Array

Batches = Callable[[], Iterable[tuple[Array | slice, Array]]]  # each gives rows and their contexts


class Regression(NamedTuple):
    """The fitted values, and each feature's mean and standard deviation (1 if it is constant)."""

    fitted: Array
    mean: Array
    spread: Array
    weights: Array
    constant: float


def regress(batches: Batches, target: Array, used: Array | None = None) -> Regression:
    """Regress on the features and a constant, in all rows or those `used`. Collinearity is fine."""

    def chosen() -> Iterable[tuple[Array, Array]]:
        for rows, contexts in batches():
            kept = slice(None) if used is None else used[rows]
            yield target[rows][kept], contexts[kept]

    count, level = (
        (len(target), target.mean()) if used is None else (used.sum(), target[used].mean())
    )
    mean = np.sum([contexts.sum(axis=0) for _, contexts in chosen()], axis=0) / count
    gram = np.zeros((len(mean),) * 2)
    moment = np.zeros(len(mean))
    for values, contexts in chosen():
        centred = contexts - mean
        gram += centred.T @ centred
        moment += centred.T @ (values - level)
    spread = np.sqrt(np.diag(gram) / count)
    spread = np.where(spread > 1e-12 * np.abs(mean), spread, 1.0)
    weights = np.linalg.lstsq(gram / np.outer(spread, spread), moment / spread, 1e-10)[0] / spread
    fitted = np.empty(len(target))
    for rows, contexts in batches():
        fitted[rows] = level + (contexts - mean) @ weights
    return Regression(fitted, mean, spread, weights, float(level - mean @ weights))


def weighted_fit(design: Array, target: Array, weights: Array) -> Array:
    """Return the slopes and last the constant, for a design that is in memory."""
    shares = weights / weights.sum()
    mean, level = shares @ design, shares @ target
    centred = (design - mean) * np.sqrt(shares[:, None])
    gram, moment = centred.T @ centred, centred.T @ ((target - level) * np.sqrt(shares))
    spread = np.sqrt(np.diag(gram))
    spread = np.where(spread > 1e-12 * np.abs(mean), spread, np.inf)
    slopes = np.linalg.lstsq(gram / np.outer(spread, spread), moment / spread, 1e-10)[0] / spread
    return np.asarray(np.r_[slopes, level - mean @ slopes])


def variance(values: Array, weights: Array) -> float:
    """Return a weighted variance."""
    return float(np.average((values - np.average(values, weights=weights)) ** 2, weights=weights))
