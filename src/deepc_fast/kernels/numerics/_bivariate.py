"""Normal distributions of two unknowns, and normal likelihoods of them.

Either is five numbers: a vector, then the first row and the last entry of a symmetric matrix.
As moments, those are the mean and the covariance. In natural form, they are the precision times the
mean, and the precision. Independent evidence adds up in natural form.
"""

import math

from ..._arrays import Array
from ..._compiler import inline
from ._algebra import clip

Bivariate = tuple[float, float, float, float, float]
SIZE = 5
NOTHING: Bivariate = 0.0, 0.0, 0.0, 0.0, 0.0


@inline
def read(array: Array) -> Bivariate:
    """Return the one that an array holds."""
    return 1.0 * array[0], 1.0 * array[1], 1.0 * array[2], 1.0 * array[3], 1.0 * array[4]


@inline
def write(array: Array, value: Bivariate) -> None:
    """Put one into an array."""
    array[0], array[1], array[2], array[3], array[4] = value


@inline
def plus(one: Bivariate, other: Bivariate, factor: float) -> Bivariate:
    """Return one plus a multiple of the other."""
    return (
        one[0] + factor * other[0],
        one[1] + factor * other[1],
        one[2] + factor * other[2],
        one[3] + factor * other[3],
        one[4] + factor * other[4],
    )


@inline
def inverse(value: Bivariate) -> Bivariate:
    """Turn moments into natural form, or back. A matrix that rounding has spoilt is mended."""
    first, last = clip(value[2], 1e-12, 1e30), clip(value[4], 1e-12, 1e30)
    most = math.sqrt(first * last) * (1 - 1e-12)
    cross = clip(value[3], -most, most)
    gain = 1 / (first * last - cross * cross)
    return (
        (last * value[0] - cross * value[1]) * gain,
        (first * value[1] - cross * value[0]) * gain,
        last * gain,
        -cross * gain,
        first * gain,
    )


@inline
def through(evidence: Bivariate, noise: Bivariate) -> Bivariate:
    """Given evidence of y + e in natural form, and the moments of e, return the evidence of y.

    With the precision P and e's covariance S, that is (1 + P S)^-1 times P, and times h - P E[e].
    """
    first, cross, last = evidence[2], evidence[3], evidence[4]
    top = evidence[0] - first * noise[0] - cross * noise[1]
    bottom = evidence[1] - cross * noise[0] - last * noise[1]
    a, b = 1 + first * noise[2] + cross * noise[3], first * noise[3] + cross * noise[4]
    c, d = cross * noise[2] + last * noise[3], 1 + cross * noise[3] + last * noise[4]
    gain = 1 / max(a * d - b * c, 0.5)  # at least 1, but for rounding
    return (
        (d * top - b * bottom) * gain,
        (a * bottom - c * top) * gain,
        (d * first - b * cross) * gain,
        (d * cross - b * last) * gain,
        (a * last - c * cross) * gain,
    )


@inline
def variance_along(moments: Bivariate, first: float, second: float) -> float:
    """Return the variance of a weighted sum of the two."""
    cross = 2 * first * second * moments[3]
    return max(first * first * moments[2] + cross + second * second * moments[4], 0.0)
