"""A prior on theta that learns how many features matter, and how much.

Each entry is taken to come from a mixture of normals whose scales fall by thirds. The mixture's
weights are fitted to what the data says about all the entries (empirical Bayes). Each entry then
gets the one normal prior under which its estimate equals its mean under the mixture.
"""

import math

from .._jit import helper, inline
from .state import SCALES, ThompsonState

_HUNCH_WEIGHT = 6.0  # the mixture's first weights count as this many features
_DAMPING = 0.7  # collinear features would otherwise swing against each other


@inline
def _evidence(state: ThompsonState, axis: int) -> tuple[float, float]:
    """Return the precision, and the precision times the mean, of all but this entry's own prior."""
    precision = 1 / state.model.covariance[axis, axis]
    return max(precision - 1 / state.model.prior[axis], 0.0), state.model.theta[axis] * precision


@helper
def adapt_prior(state: ThompsonState) -> None:
    """Update theta's prior variances, its standard errors and its degrees of freedom."""
    dim, head, model, shares = state.dim, state.head[0], state.model, state.work.shares
    variances, hunch, weights = shares[dim], shares[dim + 1], shares[dim + 2]
    widest, rest = max(head.span / 6, 1.5 / head.steepness), 1.0
    for scale in range(SCALES):
        # Before any data: a feature or two with a large effect, and more with smaller ones.
        variances[scale] = (widest / 3.0**scale) ** 2
        hunch[scale] = (
            rest if scale == SCALES - 1 else min(1.5 * 6.0**scale / max(dim, 1), 0.35 * rest)
        )
        weights[scale], rest = hunch[scale], rest - hunch[scale]
    head.freedom = 0.0
    for axis in range(dim):
        precision, pull = _evidence(state, axis)
        head.freedom += precision * model.covariance[axis, axis]
        top = pull * pull * variances[0] / (1 + variances[0] * precision)
        for scale in range(SCALES):
            growth = 1 + variances[scale] * precision
            fit = pull * pull * variances[scale] / growth
            shares[axis, scale] = math.exp((fit - top) / 2) / math.sqrt(growth)
    counts = state.work.sample
    for _ in range(10):
        for scale in range(SCALES):
            counts[scale] = _HUNCH_WEIGHT * hunch[scale]
        for axis in range(dim):
            total = 0.0
            for scale in range(SCALES):
                total += weights[scale] * shares[axis, scale]
            for scale in range(SCALES):
                counts[scale] += weights[scale] * shares[axis, scale] / total
        for scale in range(SCALES):
            weights[scale] = counts[scale] / (dim + _HUNCH_WEIGHT)
    for axis in range(dim):
        precision, pull = _evidence(state, axis)
        total = first = second = kept = 0.0
        for scale in range(SCALES):
            share, growth = weights[scale] * shares[axis, scale], 1 + variances[scale] * precision
            variance = variances[scale] / growth
            total, kept = total + share, kept + share / growth
            first, second = first + share * variance, second + share * variance**2
        between = max(second / total - (first / total) ** 2, 0.0) * pull * pull
        model.error[axis] = math.sqrt(first / total + between)
        model.prior[axis] *= (first / kept / model.prior[axis]) ** _DAMPING
