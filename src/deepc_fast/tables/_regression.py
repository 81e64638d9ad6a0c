"""Least squares in batches, so that a table's contexts are never in memory all at once."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..kernels._jit import Array

Batches = Callable[[], Iterable[tuple[Array | slice, Array]]]  # each gives rows and their contexts


class Regression(NamedTuple):
    """The fitted values, and each feature's mean and standard deviation (1 if it is constant)."""

    fitted: Array
    mean: Array
    spread: Array


def regress(batches: Batches, target: Array) -> Regression:
    """Regress on the features and a constant. Collinear features are fine."""
    mean = np.sum([contexts.sum(axis=0) for _, contexts in batches()], axis=0) / len(target)
    gram, moment, level = np.zeros((len(mean),) * 2), np.zeros(len(mean)), target.mean()
    for rows, contexts in batches():
        centred = contexts - mean
        gram += centred.T @ centred
        moment += centred.T @ (target[rows] - level)
    spread = np.sqrt(np.diag(gram) / len(target))
    spread = np.where(spread > 1e-12 * np.abs(mean), spread, 1.0)
    weights = np.linalg.lstsq(gram / np.outer(spread, spread), moment / spread, 1e-10)[0] / spread
    fitted = np.empty(len(target))
    for rows, contexts in batches():
        fitted[rows] = level + (contexts - mean) @ weights
    return Regression(fitted, mean, spread)
