"""The index m(x) = theta . x + intercept, by least squares on answers to uniform prices.

If a price is uniform on [low, high], then low + (high - low) sold has the mean of the valuation,
cut off at those bounds. So that is the target.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, record
from ..._compiler import helper, inline
from ..numerics._algebra import dot, factor, padded, solve_lower, solve_upper, zero

#: On standardised features, in customers. It only settles what the data leave open, as where
#: features repeat each other.
RIDGE = 1e-3


class Regression(NamedTuple):
    """The running moments of the features and the target, and the latest fit."""

    head: Array  # heard: the answers in the moments
    means: Array  # of the features, then of the target
    moments: Array  # the upper triangle of their sums of products about the means
    weights: Array  # theta, then the intercept
    work: Array  # a square for the solver, then two vectors


def new_regression(dim: int) -> Regression:
    """Start with no answers."""
    size = dim + 1
    square = np.zeros((size, size))
    work = np.zeros((dim + 2, padded(size)))
    return Regression(record(heard=0), np.zeros(size), square, np.zeros(size), work)


@inline
def index_of(weights: Array, x: Array) -> float:
    """Return m(x)."""
    return float(weights[-1] + dot(x, weights))


@helper
def measure_columns(rows: Array, means: Array, scales: Array, count: int) -> None:
    """Write the first columns' means, and one over their standard deviations; 0 if constant."""
    for axis in range(count):
        mean = 0.0
        total = 0.0
        for place in range(len(rows)):
            gap = rows[place, axis] - mean
            mean += gap / (place + 1)
            total += gap * (rows[place, axis] - mean)
        means[axis] = mean
        scales[axis] = 1 / math.sqrt(total / len(rows)) if total > 0 else 0.0


@helper
def observe(regression: Regression, x: Array, target: float) -> None:
    """Add an answer by Welford's method, which a feature far from zero does not upset."""
    head = regression.head[0]
    means = regression.means
    deviations = regression.work[-1]
    head.heard += 1
    for axis in range(len(means)):
        deviations[axis] = (x[axis] if axis < len(x) else target) - means[axis]
        means[axis] += deviations[axis] / head.heard
    for row in range(len(x)):
        share = deviations[row] * (1 - 1 / head.heard)
        for column in range(row, len(means)):
            regression.moments[row, column] += share * deviations[column]


@helper
def fit_index(regression: Regression) -> None:
    """Set the weights from the answers so far, and forget those answers."""
    means, moments, weights = regression.means, regression.moments, regression.weights
    matrix = regression.work
    scales = regression.work[-1]
    dim = len(weights) - 1
    for axis in range(dim):
        variance = moments[axis, axis] / regression.head[0].heard
        scales[axis] = 1 / math.sqrt(variance) if variance > 0 else 0.0
    for row in range(dim):
        for column in range(row, dim):
            matrix[row, column] = moments[row, column] * scales[row] * scales[column]
        matrix[row, row] += RIDGE
        weights[row] = moments[row, dim] * scales[row]
    factor(matrix, dim)
    solve_lower(matrix, weights, dim)
    solve_upper(matrix, weights, dim)
    weights[dim] = means[dim]
    for axis in range(dim):
        weights[axis] *= scales[axis]
        weights[dim] -= weights[axis] * means[axis]
        zero(moments[axis])
    zero(means)
    regression.head[0].heard = 0
