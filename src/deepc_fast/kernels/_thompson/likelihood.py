"""One pass over the remembered answers: the log likelihood, its gradient and its curvature."""

import math

import numpy as np

from .._algebra import clip, places, zero
from .._jit import Array, helper
from .curve import segment_of
from .features import standardise
from .state import CUTS, SEGMENTS, TILE, ThompsonState

#: The weight of two imagined customers, who buy at the lowest bound and refuse the highest.
BOUND_WEIGHT = 0.25


@helper
def _add_tile(z: Array, curvature: Array) -> None:
    """Add the outer products of four rows in one sweep through the matrix."""
    dim = z.shape[1]
    for row in range(dim):
        a, b, c, d = z[TILE, row], z[TILE + 1, row], z[TILE + 2, row], z[TILE + 3, row]
        if a != 0 or b != 0 or c != 0 or d != 0:  # one-hot columns are mostly zero
            for at in places(row, dim):
                curvature[row, at] += (a * z[0, at] + b * z[1, at]) + (c * z[2, at] + d * z[3, at])
        z[TILE, row] = z[TILE + 1, row] = z[TILE + 2, row] = z[TILE + 3, row] = 0.0


@helper
def measure(state: ThompsonState) -> float:
    """Return the log likelihood, and write its derivatives in theta and in g at each knot.

    Terms that join theta with the curve are written to the lower triangle, where they lie along
    rows. The answers are also counted by bin.
    """
    head, model, work, rows, dim = state.head[0], state.model, state.work, state.rows, state.dim
    gradient, curvature, knots, slopes = work.gradient, work.curvature, model.knots, work.slopes
    for row in range(len(curvature)):
        zero(curvature[row])
    for array in (gradient, model.typical, model.offers, work.sales, work.information):
        zero(array)
    kept, place = min(head.count, len(rows)), head.count % len(rows)
    fading, decay, total = 1.0, 0.5 ** (1 / head.half_life), 0.0
    first = second = 0.0
    lowest, highest, steepness = head.low, head.high, head.steepness**2
    for turn in range(kept + 2):
        slot = np.uint64(turn % TILE)
        z = work.z[slot]
        if turn < kept:
            place = (place if place else len(rows)) - 1  # the newest first
            answer = rows[np.uint64(place)]
            index, doubt = standardise(model, answer, z)
            residual, sold = answer[-2] - index, answer[-1]
            weight, fading = fading / (1 + doubt * steepness), fading * decay
            first, second = first + index, second + index * index
        else:
            zero(z)
            residual, sold = (head.low, 1.0) if turn == kept else (head.high, 0.0)
            weight = BOUND_WEIGHT
        segment = np.uint64(segment_of(knots, residual))
        left, right = np.uint64(dim) + segment, np.uint64(dim + 1) + segment
        slope, past = slopes[segment], residual - knots[segment]
        share = past / (knots[segment + np.uint64(1)] - knots[segment])
        logit = model.logits[segment] - slope * past
        odds = math.exp(-abs(logit))
        likelier, wrong = 1 / (1 + odds), sold - (logit > 0)
        total -= weight * (math.log(1 + odds) - wrong * logit)
        surprise = weight * (wrong + math.copysign(odds * likelier, logit if logit else -1.0))
        spread = weight * odds * likelier * likelier

        gradient[left] += surprise * (1 - share)
        gradient[right] += surprise * share
        curvature[left, left] += spread * (1 - share) ** 2
        curvature[left, right] += spread * (1 - share) * share
        curvature[right, right] += spread * share**2
        work.information[segment] += spread * slope**2
        for axis in range(dim):
            along = slope * z[axis]
            gradient[axis] += surprise * along
            model.typical[axis] += spread * slope * along
            curvature[left, axis] += spread * (1 - share) * along
            curvature[right, axis] += spread * share * along
            work.z[np.uint64(TILE) + slot, axis] = spread * slope * along
        if slot == TILE - 1 or turn == kept + 1:
            _add_tile(work.z, curvature)

        if turn < kept:
            tray = segment * np.uint64(CUTS) + np.uint64(clip(share * CUTS, 0.0, CUTS - 1.0))
            model.offers[tray] += weight
            work.sales[tray] += weight * sold
            lowest = residual if residual < lowest else lowest
            highest = residual if residual > highest else highest
    information = max(work.information.sum(), 1e-300)
    for axis in range(dim):
        model.typical[axis] /= information
    head.index_mean = first / kept
    head.index_variance = max(second / kept - head.index_mean**2, 0.0)
    head.lowest, head.highest, head.weight = lowest, highest, model.offers.sum()
    return total


@helper
def _pull_back(values: Array, falls: Array, anchor: int) -> None:
    """Turn derivatives in g at each knot into derivatives in g at the anchor and the log slopes."""
    below, above = 0.0, values[SEGMENTS]
    for segment in range(SEGMENTS - 1, anchor - 1, -1):
        values[segment + 1], above = -falls[segment] * above, above + values[segment]
    carried = values[0]
    for segment in range(anchor):
        below, carried = below + carried, values[segment + 1]
        values[segment + 1] = falls[segment] * below
    values[0] = below + above


@helper
def change_basis(state: ThompsonState, anchor: int) -> None:
    """Rewrite what `measure` wrote in terms of the parameters, in the upper triangle."""
    dim, work, curvature = state.dim, state.work, state.work.curvature
    falls, size = work.old[0], len(work.gradient)
    for segment in range(SEGMENTS):
        width = state.model.knots[segment + 1] - state.model.knots[segment]
        falls[segment] = work.slopes[segment] * width
        curvature[dim + segment + 1, dim + segment] = curvature[dim + segment, dim + segment + 1]
    for row in range(dim):
        for column in range(dim, size):
            curvature[row, column] = curvature[column, row]
    _pull_back(work.gradient[dim:], falls, anchor)
    for row in range(size):
        _pull_back(curvature[row][dim:], falls, anchor)
    for row in range(dim, size):  # now along the other side
        for column in range(dim, row):
            curvature[row, column], curvature[column, row] = (
                curvature[column, row],
                curvature[row, column],
            )
    for row in range(dim, size):
        _pull_back(curvature[row][dim:], falls, anchor)
