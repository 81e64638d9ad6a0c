"""One round of a refit: damped Fisher scoring from the last fit to the mode of the posterior.

It works on a copy of the model, and can stop after any block of rows and go on later.
"""

import math

from ..._arrays import Array
from ..._compiler import REAL, VECTOR, entry, helper, inline
from ..._compiler.vectors import BLOCK
from ..numerics._algebra import (
    clip,
    copy_records,
    factor,
    invert,
    padded,
    solve_lower,
    solve_upper,
    solve_upper_lanes,
    zero,
)
from ..numerics._random import next_word, normal
from ._constants import (
    DRAWS,
    KNOTS,
    LOG_SLOPES,
    MAX_PASSES,
    MAX_STEPS,
    NEAR_MODE,
    SEGMENTS,
    SPIKE_VARIANCE,
)
from ._curve import (
    adapt_roughness,
    add_curve_prior,
    integrate_slopes,
    place_knots,
    recentre,
    set_curve_prior,
    set_widening,
)
from ._demand_table import find_probes, tabulate
from ._features import cell, first_in_use, rescale
from ._level_fit import add_scale_term, take_scale_term
from ._likelihood import add_block, change_basis, end_pass, start_pass
from ._screening import add_candidates, add_confounded_terms
from ._selection import adapt_priors, add_main_effects, drop_dormant_terms, prune, summarise_terms
from ._state import LEVEL, POWER_TERM, SHIFT, SOLD, TIME, ThompsonState
from ._terms import Record
from ._workspace import GRADIENT, MODE, SCORE, STEP, Fit, carve


@helper
def _add_priors(fit: Fit) -> float:
    """Write the posterior's precision and its gradient. Return the priors' log density."""
    size = KNOTS + fit.head[0].terms
    step = fit.vectors[GRADIENT]
    for row in range(size):
        step[row] = fit.vectors[SCORE, row]
        source = fit.information[row]
        target = fit.precision[row]
        for column in range(padded(size)):
            target[column] = source[column] if row <= column < size else 0.0
    total = add_curve_prior(fit)
    for row in range(KNOTS, size):
        term = fit.terms[row - KNOTS]
        gradient = (term.weight - term.prior_mean) / term.prior_variance
        if term.prior_variance > SPIKE_VARIANCE:
            total -= gradient * (term.weight - term.prior_mean) / 2
        step[row] -= gradient
        fit.precision[row, row] += 1 / term.prior_variance
    return total


@helper
def _newton_step(fit: Fit) -> float:
    """Write the Newton step, and return the log posterior that it should gain."""
    size = KNOTS + fit.head[0].terms
    step = fit.vectors[STEP]
    gain = 0.0
    for row in range(size):
        step[row] = fit.vectors[GRADIENT, row]
    factor(fit.precision, size)
    solve_lower(fit.precision, step, size)
    solve_upper(fit.precision, step, size)
    for row in range(size):  # by the likelihood's curvature alone: a prior's is exact
        line = fit.information[row]
        total = 0.0
        for column in range(row + 1, size):
            total += line[column] * step[column]
        gain += step[row] * (total + line[row] * step[row] / 2)
    return gain


@helper
def _take_step(fit: Fit, anchor: int, length: float) -> None:
    curve, step, slopes = fit.curve[0], fit.vectors[STEP], fit.work[0].segment_slopes
    for place in range(fit.head[0].terms):
        fit.terms[place].weight += length * step[KNOTS + place]
    power = fit.terms[POWER_TERM]
    power.weight = min(power.weight, 1.0) if power.weight > 1e-3 else 0.0
    curve.logits[anchor] += length * step[0]
    for segment in range(SEGMENTS):
        moved = curve.log_slopes[segment] + length * step[1 + segment]
        curve.log_slopes[segment] = clip(moved, LOG_SLOPES[0], LOG_SLOPES[1])
        slopes[segment] = math.exp(curve.log_slopes[segment])
    integrate_slopes(curve.knots, slopes, anchor, curve.logits)


@inline
def _safe_length(fit: Fit) -> float:
    """Return the share of the step to take; none of one that is not a number."""
    step = fit.vectors[STEP]
    largest = abs(step[0]) / 4
    total = step[0]
    for row in range(1, KNOTS + fit.head[0].terms):
        max_step = 1.0 if row < KNOTS else MAX_STEPS[fit.terms[row - KNOTS].channel]
        largest = max(largest, abs(step[row]) / max_step)
        total = total + step[row]
    if not math.isfinite(total):
        for row in range(len(step)):
            step[row] = 0.0
    return 1 / max(largest, 1.0) if math.isfinite(total) else 0.0


@helper
def _set_reml_penalty(fit: Fit) -> None:
    """Fitted terms explain part of the noise, and the curve would look too steep.

    This is the first-order correction from integrating them out, as in REML.
    """
    work = fit.work[0]
    total = 1e-300
    for segment in range(SEGMENTS):
        total += work.segment_information[segment] * work.segment_slopes[segment] ** 2
    share = fit.head[0].dof * fit.tuning[0].reml_weight / total
    for segment in range(SEGMENTS):
        work.slope_penalties[segment] = share * work.segment_information[segment]


@helper
def _update_priors(fit: Fit) -> None:
    """Adapt the priors to the quadratic model of the likelihood from the last `_newton_step`."""
    size = KNOTS + fit.head[0].terms
    mode = fit.vectors[MODE]
    invert(fit.precision, fit.covariance, size)
    for row in range(size):
        weight = fit.terms[row - KNOTS].weight if row >= KNOTS else 0.0
        mode[row] = fit.vectors[STEP, row] + weight
    adapt_priors(fit)


@helper
def _step_after_pass(fit: Fit) -> bool:
    """Step towards the mode, adapting the priors once near it. Tell whether that was the last."""
    head, work = fit.head[0], fit.work[0]
    is_last = work.passes == MAX_PASSES
    if work.passes == 1:
        _set_reml_penalty(fit)
        add_main_effects(fit)
        add_candidates(fit)
        if head.screening == 1 and head.terms > work.terms_in_pass:  # or they wait for the next
            return False
    change_basis(fit, work.anchor)
    value = work.log_likelihood + _add_priors(fit)
    if not (value >= work.best - 0.1 or is_last):
        _take_step(fit, work.anchor, -0.7 * work.length)
        work.length *= 0.3
        return False
    gain = _newton_step(fit)
    tolerance = fit.tuning[0].tolerance * (1 + head.terms / 10)
    if not work.adapted and (gain < NEAR_MODE * tolerance or work.steps >= 3 or is_last):
        _update_priors(fit)
        _add_priors(fit)
        gain = _newton_step(fit)
        work.adapted, work.steps = work.passes, 0
        value = -math.inf  # the priors have changed, so accept the next step
    work.best, work.length, work.steps = value, _safe_length(fit), work.steps + 1
    _take_step(fit, work.anchor, work.length)
    has_settled = gain < tolerance or (work.steps > 3 and work.length == 1)
    if is_last or (work.adapted and has_settled):
        return True
    if work.adapted == work.passes:
        drop_dormant_terms(fit)
        zero(fit.vectors[STEP])
    return False


@helper
def _set_steepness(fit: Fit) -> None:
    """Note the curve's typical slope: a geometric mean, by how much each says of the level."""
    work, total, weighted = fit.work[0], 0.0, 0.0
    for segment in range(SEGMENTS):
        weight = (work.segment_information[segment] + 1e-9) * work.segment_slopes[segment]
        total += weight
        weighted += weight * fit.curve[0].log_slopes[segment]
    fit.head[0].steepness = math.exp(weighted / total)


@helper
def _draw_curves(fit: Fit, anchor: int) -> None:
    """Draw curves for the typical customer from the normal approximation to the posterior."""
    head, curve, work, draws = fit.head[0], fit.curve[0], fit.work[0], fit.draws
    stream, size, pattern = work.stream[:], KNOTS + head.terms, 0  # the seed is the last sales
    for row in range(max(head.rows - 60, head.oldest), head.rows):
        pattern = 2 * pattern + (cell(fit.rows, row % head.memory, fit.dim + SOLD) > 0)
    stream[0] = head.rows
    stream[1] = pattern
    stream[2] = 0x1E3779B97F4A7C15
    stream[3] = 1
    for _ in range(12):
        next_word(stream)
    spread = fit.tuning[0].draw_spread
    for row in range(size):
        for pair in range(DRAWS // 2):
            draws[row, pair] = normal(stream) * spread
    solve_upper_lanes(fit.precision, draws, size)
    for number in range(DRAWS):
        draw, sign = draws[:, number // 2], 1 - 2 * (number % 2)  # in mirrored pairs
        lift = draw[0]
        for segment in range(SEGMENTS):
            # Linear in the draw, so that the drawn curve stays where the data has pinned it.
            factor = max(1 + sign * draw[1 + segment], 0.01)
            work.drawn_slopes[segment] = work.segment_slopes[segment] * factor
        for place in range(head.terms):
            term = fit.terms[place]
            if term.channel == LEVEL or term.channel == SHIFT or place == POWER_TERM:
                lift += work.segment_slopes[anchor] * term.typical * draw[KNOTS + place]
        curve.draws[number, anchor] = curve.logits[anchor] + clip(sign * lift, -30.0, 30.0)
        integrate_slopes(curve.knots, work.drawn_slopes, anchor, curve.draws[number])


@helper
def find_blocks(fit: Fit) -> None:
    """Note which blocks of the ring hold the rows in use, and start the count of passes."""
    head, work = fit.head[0], fit.work[0]
    first = first_in_use(head, fit.rows, fit.dim, head.oldest)
    start, stop = first % head.memory, (head.rows - 1) % head.memory
    ring = -(-min(head.rows, head.memory) // BLOCK)
    work.earliest = max(cell(fit.rows, start, fit.dim + TIME), head.start)
    work.first_block = start // BLOCK
    work.blocks = min(stop // BLOCK - start // BLOCK + 1 + ring * (stop < start), ring)
    work.blocks_done = work.passes = work.steps = work.adapted = 0


@helper
def _begin(fit: Fit) -> None:
    """Choose the round's terms, knots and priors."""
    head, tuning, curve, work = fit.head[0], fit.tuning[0], fit.curve[0], fit.work[0]
    recentre(fit)
    rescale(fit)
    prune(fit)
    if head.screening:
        add_confounded_terms(fit)
    if len(fit.categories):
        add_scale_term(fit)
    set_widening(head, curve)
    work.anchor = place_knots(head, tuning, curve, work)
    set_curve_prior(head, tuning, curve, work)
    work.best, work.length = -math.inf, 0.0
    zero(fit.vectors[STEP])
    _take_step(fit, work.anchor, 0.0)
    find_blocks(fit)


@helper
def _reach_mode(fit: Fit, allowed: float) -> bool:
    """Go on until so many blocks have been read in all. Tell whether the mode has been reached."""
    head, work = fit.head[0], fit.work[0]
    ring = -(-min(head.rows, head.memory) // BLOCK)
    while work.blocks_done < allowed:
        place = work.blocks_done - work.passes * work.blocks
        if not place:
            start_pass(fit)
        add_block(fit, (work.first_block + place) % ring)
        work.blocks_done += 1
        if place + 1 == work.blocks:
            end_pass(fit)
            if _step_after_pass(fit):
                return True
    return False


@helper
def _finish(fit: Fit, table: Record) -> None:
    """Work out all that follows from the mode, and from the Cholesky factor there."""
    head, work = fit.head[0], fit.work[0]
    if work.adapted != work.passes:
        invert(fit.precision, fit.covariance, KNOTS + head.terms)
    take_scale_term(fit)
    summarise_terms(fit)
    _set_steepness(fit)
    adapt_roughness(head, fit.tuning[0], work, fit.covariance)
    _draw_curves(fit, work.anchor)
    tabulate(fit.curve[0], table)
    find_probes(fit, table)


@inline
def copy_model(source: Fit | ThompsonState, target: Fit | ThompsonState) -> None:
    """Copy all that a round changes."""
    copy_records(source.head, target.head)
    copy_records(source.curve, target.curve)
    copy_records(source.features, target.features)
    copy_records(source.terms[: source.head[0].terms], target.terms)


@entry(VECTOR, REAL, separate_for=ThompsonState)
def fit_round(state: ThompsonState, workspace: Array, allowed: float) -> None:
    """Go on with the open round, up to so many blocks. If it ends, the pricer takes its result."""
    fit = carve(state, workspace)
    live, head = state.head[0], fit.head[0]
    if not live.has_begun:
        copy_model(state, fit)
        head.rows, head.answers, live.has_begun = live.round_rows, live.round_answers, 1
        _begin(fit)
    if not _reach_mode(fit, allowed):
        return
    _finish(fit, state.demand_table[0])
    head.rows, head.answers, head.has_gaps = live.rows, live.answers, live.has_gaps
    head.levels, head.buckets, head.due = live.levels, live.buckets, live.due
    head.round_rows = head.has_begun = 0
    copy_model(fit, state)
    for place in range(head.terms):
        for other in range(place + 1):
            found = fit.covariance[KNOTS + place, KNOTS + other]
            state.covariance[place * (place + 1) // 2 + other] = found
