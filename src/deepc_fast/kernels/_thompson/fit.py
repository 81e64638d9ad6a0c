"""The refit: damped Gauss-Newton steps from the last fit to the mode of the posterior."""

import math

from .._algebra import clip, dot, factor, invert, solve_lower, solve_upper
from .._jit import Array, helper, inline, kernel
from .._random import normal
from .curve import adapt_roughness, lay_knots, measure_bends, set_curve_prior, trace
from .features import rescale
from .likelihood import change_basis, measure
from .menu import find_probes, tabulate
from .shrinkage import adapt_prior
from .state import DRAWS, SEGMENTS, ThompsonState

_LEAST_LOG_SLOPE, _MOST_LOG_SLOPE = -6.0, 7.0
_DRAW_SPREAD = 0.6  # of the posterior's
_MOST_PASSES = 12
# A slope is held back as it nears this. Noiseless valuations would make it grow without end, until
# a small move of the knots threw the fit off.
_CLIFF = 300.0
_GROWTH = 0.15  # the share of new answers that brings on a refit


@inline
def _crowding(state: ThompsonState) -> float:
    """Return a number from 0 to 1 that rises with the features that matter."""
    return clip(state.head[0].freedom / 100, 0.0, 1.0)


@helper
def _add_priors(state: ThompsonState, charges: Array) -> float:
    """Add the priors' derivatives to the likelihood's, and return their log density."""
    dim, model, work = state.dim, state.model, state.work
    total, bends = 0.0, work.bends
    measure_bends(state)
    for axis in range(dim):
        total -= model.theta[axis] ** 2 / model.prior[axis] / 2
        work.gradient[axis] -= model.theta[axis] / model.prior[axis]
        work.curvature[axis, axis] += 1 / model.prior[axis]
    work.curvature[dim, dim] += 1e-3
    for row in range(SEGMENTS):
        pull = 0.0
        for column in range(SEGMENTS):
            pull += work.curve_prior[row, column] * bends[0, column]
            stretch = bends[1, row] * bends[1, column]
            work.curvature[dim + 1 + row, dim + 1 + column] += (
                work.curve_prior[row, column] * stretch
            )
        charge = (charges[row] + _CLIFF**-2) * work.slopes[row] ** 2
        total -= (pull * bends[0, row] + charge) / 2
        work.gradient[dim + 1 + row] -= pull * bends[1, row] + charge
        work.curvature[dim + 1 + row, dim + 1 + row] += 2 * charge
    return total


@helper
def _move(state: ThompsonState, anchor: int, length: float) -> None:
    dim, model, step = state.dim, state.model, state.work.step
    for axis in range(dim):
        model.theta[axis] += length * step[axis]
    model.logits[anchor] += length * step[dim]
    for segment in range(SEGMENTS):
        moved = model.log_slopes[segment] + length * step[dim + 1 + segment]
        model.log_slopes[segment] = clip(moved, _LEAST_LOG_SLOPE, _MOST_LOG_SLOPE)
        state.work.slopes[segment] = math.exp(model.log_slopes[segment])
    trace(model.knots, state.work.slopes, anchor, model.logits)


@helper
def _climb(state: ThompsonState, anchor: int) -> None:
    """Go to the mode, and leave the factor of the curvature there in `work.curvature`."""
    dim, work = state.dim, state.work
    charges, best, length = work.old[1], -math.inf, 0.0
    _move(state, anchor, 0.0)
    for turn in range(_MOST_PASSES):
        height = measure(state)
        if turn == 0:
            # A fitted theta explains part of the noise, and the curve would look too steep. This
            # is the first-order correction from integrating theta out, as in REML, with a
            # margin where many features make the higher orders count.
            share = (
                state.head[0].freedom
                * (1 + 0.7 * _crowding(state))
                / max(work.information.sum(), 1e-300)
            )
            for segment in range(SEGMENTS):
                charges[segment] = share * work.information[segment] / work.slopes[segment] ** 2
        change_basis(state, anchor)
        height += _add_priors(state, charges)
        if height < best and turn < _MOST_PASSES - 1:
            _move(state, anchor, -0.7 * length)
            length *= 0.3
            continue
        factor(work.curvature)
        for place in range(len(work.step)):
            work.step[place] = work.gradient[place]
        solve_lower(work.curvature, work.step)
        gain = dot(work.step, work.step) / 2
        solve_upper(work.curvature, work.step)
        largest = abs(work.step[dim]) / 4
        for place in range(len(work.step)):
            largest = max(largest, abs(work.step[place]) * (place != dim))
        best, length = height, 1 / max(largest, 1.0)
        _move(state, anchor, length)
        if gain < 0.5 * (1 + dim / 10) or (turn >= 3 and length == 1):
            return


@helper
def _describe(state: ThompsonState, anchor: int) -> None:
    """Note the posterior's spread, where it is narrowest, and the curve's typical slope."""
    dim, head, model, work = state.dim, state.head[0], state.model, state.work
    invert(work.curvature, work.inverse)
    for row in range(dim):
        for column in range(dim):
            model.covariance[row, column] = work.inverse[row, column]
    total = steepness = 0.0
    for segment in range(SEGMENTS):
        spread = work.information[segment] / work.slopes[segment] ** 2 + 1e-9
        total, steepness = total + spread, steepness + spread * model.log_slopes[segment]
    head.steepness = math.exp(steepness / total)
    error = 1 / math.sqrt(max(work.information.sum(), 1.0))  # of the curve's position
    head.lean = min(3.4 * error, 2.55 / head.steepness) / head.steepness**0.35


@helper
def _draw_curves(state: ThompsonState, anchor: int) -> None:
    """Draw curves for the typical customer from the normal approximation to the posterior."""
    dim, model, work, stream = state.dim, state.model, state.work, state.work.stream
    count, pattern = state.head[0].count, 0  # the seed is the pattern of the last sales
    for row in range(max(count - 60, 0), count):
        pattern = 2 * pattern + int(state.rows[row % len(state.rows), -1])
    stream[0], stream[1], stream[2], stream[3] = count, pattern, 0x1E3779B97F4A7C15, 1
    for _ in range(12):
        normal(stream)
    spread = _DRAW_SPREAD * math.sqrt(1 + 3 * _crowding(state))
    for draw in range(DRAWS):
        if draw % 2 == 0:
            for place in range(len(work.step)):
                work.step[place] = normal(stream) * spread
            solve_upper(work.curvature, work.step)
        sign, slopes = 1 - 2 * (draw % 2), work.old[0]  # in mirrored pairs
        for segment in range(SEGMENTS):
            # Linear in the step, so that the drawn curve stays where the data has pinned it.
            slopes[segment] = work.slopes[segment] * max(
                1 + sign * work.step[dim + 1 + segment], 0.01
            )
        lift = work.step[dim] + work.slopes[anchor] * dot(model.typical, work.step)
        model.draws[draw, anchor] = model.logits[anchor] + sign * lift
        trace(model.knots, slopes, anchor, model.draws[draw])


@kernel
def refit(state: ThompsonState) -> None:
    """Fit the model to the remembered answers, and set the time of the next fit."""
    head, model = state.head[0], state.model
    shift = rescale(model, state.rows[: min(head.count, len(state.rows))], state.work.sample)
    anchor = lay_knots(state, shift)
    set_curve_prior(state)
    _climb(state, anchor)
    _describe(state, anchor)
    _draw_curves(state, anchor)
    adapt_prior(state)
    adapt_roughness(state)
    tabulate(state)
    find_probes(state)
    recent = min(head.count, len(state.rows), head.half_life)
    head.fitted, head.due = head.count, head.count + 1 + int(_GROWTH * recent)
