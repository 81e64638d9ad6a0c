"""Least squares: on features, and on an effect for each group of rows."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._arrays import Array

Batches = Callable[[], Iterable[tuple[Array | slice, Array]]]  # each gives rows and their contexts
_MAX_SWEEPS = 50
_SETTLED = 1e-4  # the share of what is left of a column by which a last sweep may move it


class Regression(NamedTuple):
    """A fit, with each feature's mean and standard deviation (1 if it is constant)."""

    slopes: Array
    constant: float
    mean: Array
    spread: Array

    def predict(self, contexts: Array) -> Array:
        """Return the fitted values."""
        return np.asarray(contexts @ self.slopes + self.constant)


def regress(design: Array | Batches, target: Array, weights: Any = 1.0) -> Regression:
    """Regress on the features and a constant. Collinearity is fine.

    A design that is given in batches is never in memory all at once.
    """
    batches = design if callable(design) else lambda: [(slice(None), design)]
    shares = np.broadcast_to(weights, len(target))
    shares = shares / shares.sum()
    mean = np.sum([shares[rows] @ contexts for rows, contexts in batches()], axis=0)
    level = shares @ target
    gram, moment = np.zeros((len(mean),) * 2), np.zeros(len(mean))
    for rows, contexts in batches():
        roots = np.sqrt(shares[rows])
        centred = (contexts - mean) * roots[:, None]
        gram += centred.T @ centred
        moment += centred.T @ ((target[rows] - level) * roots)
    spread = np.sqrt(np.diag(gram))
    is_varied = spread > 1e-12 * np.abs(mean)
    scales = np.where(is_varied, spread, np.inf)
    slopes = np.linalg.lstsq(gram / np.outer(scales, scales), moment / scales, 1e-10)[0] / scales
    return Regression(slopes, float(level - mean @ slopes), mean, np.where(is_varied, spread, 1.0))


def variance(values: Array, weights: Array) -> float:
    """Return a weighted variance."""
    return float(np.average((values - np.average(values, weights=weights)) ** 2, weights=weights))


def groups(first: Array, *others: Array) -> Array:
    """Number the rows' groups from 0, in the order of their keys. Alike in all is one group."""
    if first.dtype.kind == "i" and len(first) and first.min() >= 0 and first.max() < 4 * len(first):
        codes = (np.cumsum(np.bincount(first) > 0) - 1)[first]
    else:
        codes = pd.factorize(first, sort=True, use_na_sentinel=False)[0]
    for own in map(groups, others):
        codes = groups(codes * (own.max() + 1) + own) if own.any() else codes
    return np.asarray(codes)


def group_means(codes: Array, values: Array, weights: Any = 1.0) -> Array:
    """Return the weighted mean of each row's group."""
    weights = np.broadcast_to(weights, len(codes))
    return np.asarray(
        (np.bincount(codes, weights * values) / (np.bincount(codes, weights) + 1e-300))[codes]
    )


def within(
    values: Array, effects: Sequence[Array], weights: Any = 1.0, sweeps: int = _MAX_SWEEPS
) -> Array:
    """Return what an effect for each group leaves of some values, by alternating projections.

    values: (rows,) or (columns, rows). Each of the `effects` numbers the rows' groups from 0.
    """
    left = np.array(values, float, order="C")
    weights = np.broadcast_to(weights, left.shape[-1])
    totals = [np.bincount(codes, weights) + 1e-300 for codes in effects]
    for column in np.atleast_2d(left):
        for _ in range(sweeps if len(effects) > 1 else 1):
            moved = 0.0
            for codes, total in zip(effects, totals, strict=True):
                means = np.bincount(codes, weights * column) / total
                column -= means[codes]
                moved += total @ means**2
            if moved <= _SETTLED**2 * (weights @ column**2) + 1e-20:
                break
    return left
