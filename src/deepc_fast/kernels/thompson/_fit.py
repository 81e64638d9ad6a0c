"""The refit: damped Fisher scoring from the last fit to the mode of the posterior."""

import math

from ..._compiler import FLAG, entry, helper, inline
from ..numerics._algebra import clip, factor, invert, padded, solve_lower, solve_upper
from ..numerics._random import normal
from ._constants import (
    CROWD,
    CROWD_DRAWS,
    DORMANT,
    DRAWS,
    KNOTS,
    LEAN_POWER,
    LOG_SLOPES,
    MOST_INTEREST,
    MOST_PASSES,
    NEAR_MODE,
    SEGMENTS,
    SETTLING,
    STRIDES,
)
from ._curve import adapt_roughness, add_curve_prior, lay_knots, recentre, set_curve_prior, trace
from ._demand_table import find_probes, tabulate
from ._features import cell, rescale
from ._likelihood import change_basis, measure
from ._screening import add_rivals, nominate, strongest
from ._search import end_search
from ._selection import adapt_priors, nominate_main, prune, take_stock
from ._state import (
    DRAW,
    GRADIENT,
    INTEREST_TERM,
    LEVEL,
    MODE,
    POWER_TERM,
    SCORE,
    SHIFT,
    SOLD,
    STEP,
    ThompsonState,
)


@inline
def _crowding(state: ThompsonState) -> float:
    """Return a number from 0 to 1 that rises with the terms that matter."""
    return clip(state.head[0].freedom / CROWD, 0.0, 1.0)


@helper
def _add_priors(state: ThompsonState) -> float:
    """Write the posterior's precision and its gradient. Return the priors' log density."""
    size, step = KNOTS + state.head[0].terms, state.vectors[GRADIENT]
    for row in range(size):
        step[row], source, target = (
            state.vectors[SCORE, row],
            state.information[row],
            state.precision[row],
        )
        for column in range(padded(size)):
            target[column] = source[column] if row <= column < size else 0.0
    total = add_curve_prior(state)
    for row in range(KNOTS, size):
        term = state.terms[row - KNOTS]
        pull = (term.weight - term.prior_mean) / term.prior_variance
        if term.prior_variance > DORMANT:
            total -= pull * (term.weight - term.prior_mean) / 2
        step[row] -= pull
        state.precision[row, row] += 1 / term.prior_variance
    return total


@helper
def _solve(state: ThompsonState) -> float:
    """Write the Newton step, and return the log posterior that it should gain."""
    size, step, gain = KNOTS + state.head[0].terms, state.vectors[STEP], 0.0
    for row in range(size):
        step[row] = state.vectors[GRADIENT, row]
    factor(state.precision, size)
    solve_lower(state.precision, step, size)
    solve_upper(state.precision, step, size)
    for row in range(size):  # by the likelihood's curvature alone: a prior's is exact
        line, total = state.information[row], 0.0
        for column in range(row + 1, size):
            total += line[column] * step[column]
        gain += step[row] * (total + line[row] * step[row] / 2)
    return gain


@helper
def _move(state: ThompsonState, anchor: int, length: float) -> None:
    curve, step, falls = state.curve[0], state.vectors[STEP], state.work[0].falls
    for place in range(state.head[0].terms):
        state.terms[place].weight += length * step[KNOTS + place]
    power = state.terms[POWER_TERM]
    power.weight = min(power.weight, 1.0) if power.weight > 1e-3 else 0.0
    curve.logits[anchor] += length * step[0]
    for segment in range(SEGMENTS):
        moved = curve.log_slopes[segment] + length * step[1 + segment]
        curve.log_slopes[segment] = clip(moved, LOG_SLOPES[0], LOG_SLOPES[1])
        falls[segment] = math.exp(curve.log_slopes[segment])
    trace(curve.knots, falls, anchor, curve.logits)


@inline
def _safe_length(state: ThompsonState) -> float:
    """Return the share of the step to take; none of one that is not a number."""
    step = state.vectors[STEP]
    largest, total = abs(step[0]) / 4, step[0]
    for row in range(1, KNOTS + state.head[0].terms):
        stride = 1.0 if row < KNOTS else STRIDES[state.terms[row - KNOTS].channel]
        largest, total = max(largest, abs(step[row]) / stride), total + step[row]
    if not math.isfinite(total):
        for row in range(len(step)):
            step[row] = 0.0
    return 1 / max(largest, 1.0) if math.isfinite(total) else 0.0


@helper
def _charge_for_overfit(state: ThompsonState) -> None:
    """Fitted terms explain part of the noise, and the curve would look too steep.

    This is the first-order correction from integrating them out, as in REML, with a margin where
    many terms make the higher orders count.
    """
    work, total = state.work[0], 1e-300
    for segment in range(SEGMENTS):
        total += work.knowledge[segment] * work.falls[segment] ** 2
    tuning = state.tuning[0]
    share = state.head[0].freedom * (tuning.charge + tuning.overfit * _crowding(state)) / total
    for segment in range(SEGMENTS):
        work.charges[segment] = share * work.knowledge[segment]


@helper
def _reconsider(state: ThompsonState) -> None:
    """Adapt the priors to the quadratic model of the likelihood that `_solve` has just used."""
    size, mode = KNOTS + state.head[0].terms, state.vectors[MODE]
    invert(state.precision, state.covariance, size)
    for row in range(size):
        weight = state.terms[row - KNOTS].weight if row >= KNOTS else 0.0
        mode[row] = state.vectors[STEP, row] + weight
    adapt_priors(state)


@helper
def _climb(state: ThompsonState, anchor: int) -> None:
    """Go to the mode, adapting the priors once near it. Leave the Cholesky factor there."""
    head, best, length, adapted = state.head[0], -math.inf, 0.0, -1
    for row in range(len(state.vectors[STEP])):
        state.vectors[STEP, row] = 0.0
    _move(state, anchor, 0.0)
    screened, turn, steps = False, 0, 0
    while turn < MOST_PASSES:
        height, turn = measure(state, not screened), turn + 1
        if not screened:
            screened = True
            _charge_for_overfit(state)
            if nominate_main(state) | nominate(state):
                continue
        change_basis(state, anchor)
        prior = _add_priors(state)
        if not height + prior >= best - 0.1 and turn < MOST_PASSES:
            _move(state, anchor, -0.7 * length)
            length *= 0.3
            continue
        gain, tolerance = _solve(state), state.tuning[0].tolerance * (1 + head.terms / 10)
        if adapted < 0 and (gain < NEAR_MODE * tolerance or steps >= 3 or turn == MOST_PASSES):
            _reconsider(state)
            adapted, prior, steps = turn, _add_priors(state), 0
            gain, height = _solve(state), -math.inf  # a term that has just gone must be let go
        best, length, steps = height + prior, _safe_length(state), steps + 1
        _move(state, anchor, length)
        if adapted >= 0 and (gain < tolerance or (steps > 3 and length == 1)):
            break
    if adapted != turn:
        invert(state.precision, state.covariance, KNOTS + head.terms)


@helper
def _describe(state: ThompsonState) -> None:
    """Note the curve's typical slope, and how far to lean while its position is uncertain."""
    head, tuning, work = state.head[0], state.tuning[0], state.work[0]
    total = steepness = information = 0.0
    for segment in range(SEGMENTS):
        weight = work.knowledge[segment] + 1e-9
        information += weight * work.falls[segment] ** 2
        weight *= work.falls[segment] ** tuning.slope_weight
        total, steepness = total + weight, steepness + weight * state.curve[0].log_slopes[segment]
    head.steepness = math.exp(steepness / total)
    lean = min(tuning.lean / math.sqrt(max(information, 1.0)), tuning.most_lean / head.steepness)
    head.lean = lean / head.steepness**LEAN_POWER


@helper
def _draw_curves(state: ThompsonState, anchor: int) -> None:
    """Draw curves for the typical customer from the normal approximation to the posterior."""
    head, curve, work, draw = state.head[0], state.curve[0], state.work[0], state.vectors[DRAW]
    stream, size, pattern = work.stream[:], KNOTS + head.terms, 0  # the seed is the last sales
    for row in range(head.rows - min(head.rows, head.memory, 60), head.rows):
        pattern = 2 * pattern + (cell(state.rows, row % head.memory, state.dim + SOLD) > 0)
    stream[0], stream[1], stream[2], stream[3] = head.rows, pattern, 0x1E3779B97F4A7C15, 1
    for _ in range(12):
        normal(stream)
    spread = state.tuning[0].draw_spread * math.sqrt(1 + CROWD_DRAWS * _crowding(state))
    for number in range(DRAWS):
        if number % 2 == 0:
            for row in range(size):
                draw[row] = normal(stream) * spread
            solve_upper(state.precision, draw, size)
        sign, lift = 1 - 2 * (number % 2), draw[0]  # in mirrored pairs
        for segment in range(SEGMENTS):
            # Linear in the draw, so that the drawn curve stays where the data has pinned it.
            work.drawn_falls[segment] = work.falls[segment] * max(
                1 + sign * draw[1 + segment], 0.01
            )
        for place in range(head.terms):
            term = state.terms[place]
            if term.channel == LEVEL or term.channel == SHIFT or place == POWER_TERM:
                lift += work.falls[anchor] * term.typical * draw[KNOTS + place]
        curve.draws[number, anchor] = curve.logits[anchor] + clip(sign * lift, -30.0, 30.0)
        trace(curve.knots, work.drawn_falls, anchor, curve.draws[number])


@entry(FLAG)
def refit(state: ThompsonState, settle: bool) -> None:
    """Fit the model to the remembered answers, and set the time of the next fit.

    One round adapts the knots and the priors once. With `settle`, they have time to catch up.
    """
    head, tuning, watch = state.head[0], state.tuning[0], state.watch[0]
    if watch.searching:
        end_search(state)
    interest = state.terms[INTEREST_TERM]
    interest.weight, anchor = min(interest.weight, MOST_INTEREST), 0
    if watch.changed:  # the answers from before a change give way to those after it, one for one
        first = head.answers - tuning.kept / max(head.interest, 1e-3)
        head.start = max(head.start, min(first, watch.changed + watch.unsure))
    for _ in range(SETTLING if settle else 1):
        recentre(state)
        rescale(state)
        prune(state)
        add_rivals(state)
        anchor = lay_knots(head, tuning, state.curve[0], state.work[0])
        set_curve_prior(head, tuning, state.curve[0], state.work[0])
        _climb(state, anchor)
        take_stock(state)
        _describe(state)
        adapt_roughness(head, tuning, state.work[0], state.covariance)
        head.refits += 1
    _draw_curves(state, anchor)
    tabulate(state.curve[0], state.menu[0])
    find_probes(state)
    strongest(state.features, state.dim, watch.watched)
    held = head.answers * min(head.memory / head.rows, 1.0)
    recent = min(head.answers - watch.changed, held, head.half_life)
    head.fitted, head.due = head.answers, head.answers + 1 + math.floor(tuning.growth * recent)
