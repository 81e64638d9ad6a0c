"""The one-bit estimate: maximise score . theta subject to |theta|_1 <= radius, |theta|_2 <= 1.

This is the convex program in the paper's appendices on Decoupled and Sparse DEEP-C, whose score is
the sum of (2 Y_t - 1) X_t.

The answer is the score soft-thresholded and normalised. Given the k entries that survive, the
threshold has a closed form: it lies radius * sqrt(variance / (k - radius^2)) below their mean
size. So the work is to find the survivors, and those of the last step are nearly always right.

Sizes are measured as gaps below the largest, so that near ties lose no digits. The threshold's gap
is called the depth; a depth equal to the largest size is the threshold 0.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, aligned, record
from ..._compiler import Function, bound, entry, helper, inline, inline_choice
from ..._compiler.vectors import (
    as_bits,
    count_of,
    filled,
    fused,
    holds_vectors,
    larger,
    largest,
    load,
    load_last,
    lowest_bit,
    store,
    vector_width,
)
from ..numerics._algebra import padded, unsigned_range


class Estimate(NamedTuple):
    """A running score and its estimate."""

    head: Array  # radius, norm (the length of theta), entries (in the support)
    score: Array  # the sum of (2y - 1) x, padded with zeros to whole vectors
    theta: Array
    support: Array  # its first `entries`: where theta is not zero, in rising order


def new_estimate(dim: int, radius: float, norm: float) -> Estimate:
    """Start from a score of zero."""
    head = record(radius=radius, norm=norm, entries=0)
    return Estimate(head, aligned((padded(dim),)), np.zeros(dim), np.zeros(dim, np.uint32))


def _add_answer_by_entry(estimate: Estimate, x: Array, sold: bool) -> None:
    """Do as `add_answer` for a context from a user's loop, which may be strided or of any type."""
    for axis in range(len(x)):
        estimate.score[axis] = fused(x[axis], 2.0 * sold - 1.0, estimate.score[axis])


def _add_answer_for(_: Any, x: Any, sold: Any) -> Function:
    return add_answer if holds_vectors(x) else _add_answer_by_entry


@inline_choice(_add_answer_for)
def add_answer(estimate: Estimate, x: Array, sold: bool) -> None:
    """Add one customer to the score."""
    sign, score = 2.0 * sold - 1.0, estimate.score
    if len(x) == 2:
        score[0], score[1] = fused(x[0], sign, score[0]), fused(x[1], sign, score[1])
        return
    whole = len(x) & -vector_width()
    for start in range(0, whole, vector_width()):
        store(score, start, fused(load(x, start), sign, load(score, start)))
    if whole < len(x):
        store(score, whole, fused(load_last(x, whole), sign, load(score, whole)))


@inline
def index_of(estimate: Estimate, x: Array) -> float:
    """Return theta . x."""
    support, theta, total = estimate.support, estimate.theta, -0.0
    if estimate.head[0].entries == 2:  # the paper's market, with no loop
        return float(fused(theta[support[1]], x[support[1]], theta[support[0]] * x[support[0]]))
    for place in unsigned_range(0, estimate.head[0].entries):
        total = fused(theta[support[place]], x[support[place]], total)
    return total


@inline
def _unit(top: float) -> float:
    """Return a power of two that brings the largest size to where it can be squared."""
    return 1.0 if 1e-100 < top < 1e100 else 2.0**700 if top < 1 else 2.0**-700


@inline
def _threshold(score: Array, support: Array, top: float, radius: float) -> tuple[float, float]:
    """Return the depth at which these entries alone, unclipped, meet both constraints.

    The second number is the squared length of what is then left of them, times `_unit` squared.
    """
    count, unit, first, second = len(support), _unit(top), -0.0, -0.0
    for axis in support:
        gap = (top - abs(score[axis])) * unit
        first, second = first + gap, fused(gap, gap, second)
    # One gap is zero, so the variance is at least mean^2 / count and does not cancel away.
    share, spare = 1 / float(count), count - radius * radius
    mean = first * share
    variance = abs(second * share - mean * mean)
    if spare > 0:
        depth = (mean + math.sqrt(variance * (radius * radius / spare))) * (1 / unit)
        if depth < top:
            return depth, variance * (count * count / spare)
    return top, count * ((top * unit - mean) ** 2 + variance)


@inline
def _write_theta(
    estimate: Estimate, support: Array, top: float, depth: float, squares: float
) -> None:
    score, unit = estimate.score, _unit(top)
    factor = math.sqrt(squares) * (estimate.head[0].norm / squares)  # the two slow steps overlap
    for axis in support:
        kept = (depth - (top - abs(score[axis]))) * unit
        estimate.theta[axis] = math.copysign(kept if kept > 0 else 0.0, score[axis]) * factor


@inline
def _count_within(score: Array, top: float, widest: float) -> int:
    """Count the entries that are less than `widest` below the top. No zero ever is."""
    count = 0
    for start in range(0, len(score), vector_width()):
        count += count_of(top - abs(load(score, start)) < widest)
    return count


@inline
def _collect(score: Array, support: Array, top: float, widest: float) -> int:
    """List those entries."""
    count = 0
    for first in range(0, len(score), 64):  # a word of bits at a time, for the sake of few branches
        found = 0
        for start in range(first, min(first + 64, len(score)), vector_width()):
            found |= as_bits(top - abs(load(score, start)) < widest) << (start - first)
        while found:
            support[count] = first + lowest_bit(found)
            count, found = count + 1, found & (found - 1)
    return count


@helper
def _search(estimate: Estimate, guess: float) -> None:
    """Find the support from a guess at the depth.

    The depth of the k largest entries is never less than the true one, whatever k is. So the
    entries within it include the true support, and dropping those beyond it converges.
    """
    head, score, support, tops = estimate.head[0], estimate.score, estimate.support, filled(0)
    for axis in support[: head.entries]:
        estimate.theta[axis] = 0.0
    for start in range(0, len(score), vector_width()):
        tops = larger(abs(load(score, start)), tops)
    top, head.entries = largest(tops), 0
    if not 0 < top < math.inf:
        return
    tied = max(top * 1e-17, 5e-324)  # only a gap of 0 is below it
    if _count_within(score, top, tied) >= head.radius * head.radius:
        head.entries = _collect(score, support, top, tied)  # the L1 ball alone binds: they share it
        for axis in support[: head.entries]:
            estimate.theta[axis] = math.copysign(
                head.norm * head.radius / head.entries, score[axis]
            )
        return
    widest = min(guess, top)
    count = _collect(score, support, top, widest)
    depth, squares = _threshold(score, support[:count], top, head.radius)
    if not 0 < depth <= widest or not count:
        count = _collect(score, support, top, depth if depth > 0 else top)
        depth, squares = _threshold(score, support[:count], top, head.radius)
    while True:
        kept = 0
        for axis in support[:count]:
            kept += top - abs(score[axis]) < depth
        if kept == count or kept <= head.radius * head.radius:  # the second only by rounding
            break
        kept = 0
        for axis in support[:count]:
            support[kept] = axis
            kept += top - abs(score[axis]) < depth
        count = kept
        depth, squares = _threshold(score, support[:count], top, head.radius)
    head.entries = count
    _write_theta(estimate, support[:count], top, depth, squares)


@helper
def _refit_sparse(estimate: Estimate) -> None:
    head, score = estimate.head[0], estimate.score
    support, top, least, depth = estimate.support[: head.entries], 0.0, math.inf, math.inf
    for axis in support:
        size = abs(score[axis])
        top, least = size if size > top else top, size if size < least else least
    if top > 0 and head.radius > 1:
        depth, squares = _threshold(score, support, top, head.radius)
        if top - least < depth and _count_within(score, top, depth) == len(support):
            _write_theta(estimate, support, top, depth, squares)  # the same entries survive
            return
    _search(estimate, depth)


@inline
def _normalise(estimate: Estimate, dim: int) -> bool:
    """Make theta a multiple of the score, unless its square is out of range."""
    score, squares = estimate.score, -0.0
    for axis in range(dim):
        squares = fused(score[axis], score[axis], squares)
    if not 1e-200 < squares < 1e200:
        return False
    factor = math.sqrt(squares) * (estimate.head[0].norm / squares)
    for axis in range(dim):
        estimate.theta[axis] = score[axis] * factor
    return True


@inline
def refit(estimate: Estimate) -> None:
    """Bring theta up to date with the score, in O(d)."""
    head, dim = estimate.head[0], len(estimate.theta)
    dense = head.entries == dim and dim <= head.radius * head.radius * (1 + 1e-15)
    # If so, the L1 ball holds the whole unit ball. A constant 2 compiles to code with no loop.
    if not (dense and (_normalise(estimate, 2) if dim == 2 else _normalise(estimate, dim))):
        _refit_sparse(estimate)


@entry()
def _solve(estimate: Estimate) -> None:
    _search(estimate, math.inf)


def solve(score: Array, radius: float) -> Array:
    """Return the estimate for one score."""
    estimate = new_estimate(len(score), radius, 1.0)
    estimate.score[: len(score)] = score
    bound(_solve, estimate)()
    return estimate.theta
