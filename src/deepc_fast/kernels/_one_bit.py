"""The one-bit estimate: maximise score . theta subject to |theta|_1 <= radius, |theta|_2 <= 1.

The answer is the score soft-thresholded and normalised. Given the k entries that survive, the
threshold has a closed form: it lies radius * sqrt(variance / (k - radius^2)) below their mean
size. So the work is to find the survivors, and those of the last step are nearly always right.

Sizes are measured as gaps below the largest, in units of the largest, so that near ties and
extreme scales lose no digits. The threshold's gap is called the depth; depth 1 is threshold 0.
"""

import math
from typing import NamedTuple

import numpy as np

from ._jit import Array, helper, inline, kernel, record


class Estimate(NamedTuple):
    """A running score and its estimate."""

    head: Array  # radius, norm (the length of theta), entries (in the support)
    score: Array  # the sum of (2y - 1) x
    theta: Array
    support: Array  # its first `entries`: where theta is not zero, in rising order


def new_estimate(dim: int, radius: float, norm: float) -> Estimate:
    """Start from a score of zero."""
    head = record(radius=radius, norm=norm, entries=0)
    return Estimate(head, np.zeros(dim), np.zeros(dim), np.zeros(dim, np.uint32))


@inline
def add_answer(estimate: Estimate, x: Array, sold: bool) -> None:
    """Add one customer to the score."""
    sign, score = 2.0 * sold - 1.0, estimate.score
    for axis in range(len(x)):
        score[axis] += sign * x[axis]


@inline
def index_of(estimate: Estimate, x: Array) -> float:
    """Return theta . x."""
    total = 0.0
    for place in range(estimate.head[0].entries):
        axis = estimate.support[place]
        total += estimate.theta[axis] * x[axis]
    return total


@inline
def _depth(score: Array, support: Array, top: float, radius: float) -> float:
    """Return the depth at which these entries alone, unclipped, meet both constraints."""
    count, first, second = len(support), 0.0, 0.0
    if count <= radius * radius:
        return 1.0
    for axis in support:
        gap = (top - abs(score[axis])) / top
        first, second = first + gap, second + gap * gap
    # One gap is zero, so the variance is at least mean^2 / count and does not cancel away.
    mean = first / count
    variance = max(second / count - mean * mean, 0.0)
    return min(mean + radius * math.sqrt(variance / (count - radius * radius)), 1.0)


@inline
def _write_theta(estimate: Estimate, support: Array, top: float, depth: float) -> None:
    score, theta, squares = estimate.score, estimate.theta, 0.0
    for axis in support:
        kept = max(depth - (top - abs(score[axis])) / top, 0.0)
        theta[axis] = math.copysign(kept, score[axis])
        squares += kept * kept
    factor = estimate.head[0].norm / math.sqrt(squares)
    for axis in support:
        theta[axis] *= factor


@inline
def _collect(score: Array, support: Array, top: float, widest: float) -> int:
    """List the entries that are less than `widest` below the top."""
    count = 0
    for axis in range(len(score)):
        if top - abs(score[axis]) < widest:
            support[count] = axis
            count += 1
    return count


@helper
def _search(estimate: Estimate, guess: float) -> None:
    """Find the support from a guess at the depth.

    The depth of the k largest entries is never less than the true one, whatever k is. So the
    entries within it include the true support, and dropping those beyond it converges.
    """
    head, score, support = estimate.head[0], estimate.score, estimate.support
    top, ties = 0.0, 0
    for axis in range(len(score)):
        estimate.theta[axis] = 0.0
        top = max(top, abs(score[axis]))
    for axis in range(len(score)):
        ties += abs(score[axis]) == top
    head.entries = 0
    if not 0 < top < math.inf:
        return
    if ties >= head.radius * head.radius:  # the L1 ball alone binds: share it among the largest
        for axis in range(len(score)):
            if abs(score[axis]) == top:
                estimate.theta[axis] = math.copysign(head.norm * head.radius / ties, score[axis])
                support[head.entries] = axis
                head.entries += 1
        return
    depth = _depth(score, support[: _collect(score, support, top, guess * top)], top, head.radius)
    count = _collect(score, support, top, depth * top if depth > 0 else top)
    while True:
        depth, kept = _depth(score, support[:count], top, head.radius), 0
        for axis in support[:count]:
            kept += top - abs(score[axis]) < depth * top
        if kept == count or kept <= head.radius * head.radius:  # the second only by rounding
            break
        kept = 0
        for axis in support[:count]:
            support[kept] = axis
            kept += top - abs(score[axis]) < depth * top
        count = kept
    head.entries = count
    _write_theta(estimate, support[:count], top, depth)


@inline
def refit(estimate: Estimate) -> None:
    """Bring theta up to date with the score, in O(d)."""
    head, score = estimate.head[0], estimate.score
    if head.entries == len(score) and len(score) <= head.radius * head.radius * (1 + 1e-15):
        squares = 0.0  # the L1 ball holds the whole unit ball
        for axis in range(len(score)):
            squares += score[axis] * score[axis]
        if 1e-200 < squares < 1e200:
            factor = head.norm / math.sqrt(squares)
            for axis in range(len(score)):
                estimate.theta[axis] = score[axis] * factor
            return
    support, top, least, depth = estimate.support[: head.entries], 0.0, math.inf, 1.0
    for axis in support:
        top, least = max(top, abs(score[axis])), min(least, abs(score[axis]))
    if top > 0 and head.radius > 1:
        depth, within = _depth(score, support, top, head.radius), 0
        widest = depth * top
        for axis in range(len(score)):
            within += top - abs(score[axis]) < widest
        if top - least < widest and within == len(support):  # the same entries survive
            _write_theta(estimate, support, top, depth)
            return
    _search(estimate, depth)


@kernel
def _solve(estimate: Estimate) -> None:
    _search(estimate, 1.0)


def solve(score: Array, radius: float) -> Array:
    """Return the estimate for one score."""
    estimate = new_estimate(len(score), radius, 1.0)
    estimate.score[:] = score
    _solve(estimate)
    return estimate.theta
