"""The refit: damped Fisher scoring from the last fit to the mode of the posterior."""

import math

from ..._compiler import FLAG, entry, helper, inline
from ..numerics._algebra import clip, factor, invert, padded, solve_lower, solve_upper
from ..numerics._random import normal
from ._backlog import review_opening
from ._constants import (
    DRAW_INFLATION,
    DRAWS,
    FULL_ROUNDS,
    KNOTS,
    LOG_SLOPES,
    MANY_DOF,
    MAX_INTEREST,
    MAX_PASSES,
    MAX_STEPS,
    NEAR_MODE,
    OPTIMISM_POWER,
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
from ._dispersion import centre_volume_prior, fit_dispersion
from ._features import cell, rescale
from ._level_fit import refit_levels, rescale_levels
from ._likelihood import change_basis, log_likelihood
from ._screening import add_candidates, add_confounded_terms, strongest
from ._search import end_search, note_shift
from ._selection import adapt_priors, add_main_effects, prune, summarise_terms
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
def _dof_share(state: ThompsonState) -> float:
    """Return a number from 0 to 1 that rises with the effective degrees of freedom."""
    return clip(state.head[0].dof / MANY_DOF, 0.0, 1.0)


@helper
def _add_priors(state: ThompsonState) -> float:
    """Write the posterior's precision and its gradient. Return the priors' log density."""
    size = KNOTS + state.head[0].terms
    step = state.vectors[GRADIENT]
    for row in range(size):
        step[row] = state.vectors[SCORE, row]
        source = state.information[row]
        target = state.precision[row]
        for column in range(padded(size)):
            target[column] = source[column] if row <= column < size else 0.0
    total = add_curve_prior(state)
    for row in range(KNOTS, size):
        term = state.terms[row - KNOTS]
        gradient = (term.weight - term.prior_mean) / term.prior_variance
        if term.prior_variance > SPIKE_VARIANCE:
            total -= gradient * (term.weight - term.prior_mean) / 2
        step[row] -= gradient
        state.precision[row, row] += 1 / term.prior_variance
    return total


@helper
def _newton_step(state: ThompsonState) -> float:
    """Write the Newton step, and return the log posterior that it should gain."""
    size = KNOTS + state.head[0].terms
    step = state.vectors[STEP]
    gain = 0.0
    for row in range(size):
        step[row] = state.vectors[GRADIENT, row]
    factor(state.precision, size)
    solve_lower(state.precision, step, size)
    solve_upper(state.precision, step, size)
    for row in range(size):  # by the likelihood's curvature alone: a prior's is exact
        line = state.information[row]
        total = 0.0
        for column in range(row + 1, size):
            total += line[column] * step[column]
        gain += step[row] * (total + line[row] * step[row] / 2)
    return gain


@helper
def _take_step(state: ThompsonState, anchor: int, length: float) -> None:
    curve, step, slopes = state.curve[0], state.vectors[STEP], state.work[0].segment_slopes
    for place in range(state.head[0].terms):
        state.terms[place].weight += length * step[KNOTS + place]
    power = state.terms[POWER_TERM]
    power.weight = min(power.weight, 1.0) if power.weight > 1e-3 else 0.0
    curve.logits[anchor] += length * step[0]
    for segment in range(SEGMENTS):
        moved = curve.log_slopes[segment] + length * step[1 + segment]
        curve.log_slopes[segment] = clip(moved, LOG_SLOPES[0], LOG_SLOPES[1])
        slopes[segment] = math.exp(curve.log_slopes[segment])
    integrate_slopes(curve.knots, slopes, anchor, curve.logits)


@inline
def _safe_length(state: ThompsonState) -> float:
    """Return the share of the step to take; none of one that is not a number."""
    step = state.vectors[STEP]
    largest = abs(step[0]) / 4
    total = step[0]
    for row in range(1, KNOTS + state.head[0].terms):
        max_step = 1.0 if row < KNOTS else MAX_STEPS[state.terms[row - KNOTS].channel]
        largest = max(largest, abs(step[row]) / max_step)
        total = total + step[row]
    if not math.isfinite(total):
        for row in range(len(step)):
            step[row] = 0.0
    return 1 / max(largest, 1.0) if math.isfinite(total) else 0.0


@helper
def _set_reml_penalty(state: ThompsonState) -> None:
    """Fitted terms explain part of the noise, and the curve would look too steep.

    This is the first-order correction from integrating them out, as in REML, with a margin where
    many terms make the higher orders count.
    """
    work = state.work[0]
    total = 1e-300
    for segment in range(SEGMENTS):
        total += work.segment_information[segment] * work.segment_slopes[segment] ** 2
    tuning = state.tuning[0]
    share = (
        state.head[0].dof * (tuning.reml_weight + tuning.reml_growth * _dof_share(state)) / total
    )
    for segment in range(SEGMENTS):
        work.slope_penalties[segment] = share * work.segment_information[segment]


@helper
def _update_priors(state: ThompsonState) -> None:
    """Adapt the priors to the quadratic model of the likelihood from the last `_newton_step`."""
    size = KNOTS + state.head[0].terms
    mode = state.vectors[MODE]
    invert(state.precision, state.covariance, size)
    for row in range(size):
        weight = state.terms[row - KNOTS].weight if row >= KNOTS else 0.0
        mode[row] = state.vectors[STEP, row] + weight
    adapt_priors(state)


@helper
def _fisher_scoring(state: ThompsonState, anchor: int) -> None:
    """Go to the mode, adapting the priors once near it. Leave the Cholesky factor there."""
    head = state.head[0]
    best = -math.inf
    length = 0.0
    adapted = -1
    for row in range(len(state.vectors[STEP])):
        state.vectors[STEP, row] = 0.0
    _take_step(state, anchor, 0.0)
    screened = False
    passes = 0
    steps = 0
    while passes < MAX_PASSES:
        value = log_likelihood(state, not screened)
        passes = passes + 1
        if not screened:
            screened = True
            _set_reml_penalty(state)
            if add_main_effects(state) | add_candidates(state):
                continue
        change_basis(state, anchor)
        prior = _add_priors(state)
        if not value + prior >= best - 0.1 and passes < MAX_PASSES:
            _take_step(state, anchor, -0.7 * length)
            length *= 0.3
            continue
        gain = _newton_step(state)
        tolerance = state.tuning[0].tolerance * (1 + head.terms / 10)
        if adapted < 0 and (gain < NEAR_MODE * tolerance or steps >= 3 or passes == MAX_PASSES):
            _update_priors(state)
            adapted = passes
            prior = _add_priors(state)
            steps = 0
            gain, value = (
                _newton_step(state),
                -math.inf,
            )  # the priors have changed, so accept the next step
        best = value + prior
        length = _safe_length(state)
        steps = steps + 1
        _take_step(state, anchor, length)
        if adapted >= 0 and (gain < tolerance or (steps > 3 and length == 1)):
            break
    if adapted != passes:
        invert(state.precision, state.covariance, KNOTS + head.terms)


@helper
def _set_slope_and_optimism(state: ThompsonState) -> None:
    """Note the curve's typical slope, and the optimism that its uncertain position calls for."""
    head, tuning, work = state.head[0], state.tuning[0], state.work[0]
    total = steepness = information = 0.0
    for segment in range(SEGMENTS):
        weight = work.segment_information[segment] + 1e-9
        information += weight * work.segment_slopes[segment] ** 2
        weight *= work.segment_slopes[segment] ** tuning.slope_weight
        total = total + weight
        steepness = steepness + weight * state.curve[0].log_slopes[segment]
    head.steepness = math.exp(steepness / total)
    optimism = min(
        tuning.optimism / math.sqrt(max(information, 1.0)), tuning.max_optimism / head.steepness
    )
    head.optimism = optimism / head.steepness**OPTIMISM_POWER


@helper
def _draw_curves(state: ThompsonState, anchor: int) -> None:
    """Draw curves for the typical customer from the normal approximation to the posterior."""
    head, curve, work, draw = state.head[0], state.curve[0], state.work[0], state.vectors[DRAW]
    stream, size, pattern = work.stream[:], KNOTS + head.terms, 0  # the seed is the last sales
    for row in range(head.rows - min(head.rows, head.memory, 60), head.rows):
        pattern = 2 * pattern + (cell(state.rows, row % head.memory, state.dim + SOLD) > 0)
    stream[0] = head.rows
    stream[1] = pattern
    stream[2] = 0x1E3779B97F4A7C15
    stream[3] = 1
    for _ in range(12):
        normal(stream)
    spread = state.tuning[0].draw_spread * math.sqrt(1 + DRAW_INFLATION * _dof_share(state))
    for number in range(DRAWS):
        if number % 2 == 0:
            for row in range(size):
                draw[row] = normal(stream) * spread
            solve_upper(state.precision, draw, size)
        sign, lift = 1 - 2 * (number % 2), draw[0]  # in mirrored pairs
        for segment in range(SEGMENTS):
            # Linear in the draw, so that the drawn curve stays where the data has pinned it.
            work.drawn_slopes[segment] = work.segment_slopes[segment] * max(
                1 + sign * draw[1 + segment], 0.01
            )
        for place in range(head.terms):
            term = state.terms[place]
            if term.channel == LEVEL or term.channel == SHIFT or place == POWER_TERM:
                lift += work.segment_slopes[anchor] * term.typical * draw[KNOTS + place]
        curve.draws[number, anchor] = curve.logits[anchor] + clip(sign * lift, -30.0, 30.0)
        integrate_slopes(curve.knots, work.drawn_slopes, anchor, curve.draws[number])


@entry(FLAG, separate_for=ThompsonState)
def refit(state: ThompsonState, full: bool) -> None:
    """Fit the model to the remembered answers, and set the time of the next fit.

    One round adapts the knots and the priors once. A `full` refit takes several rounds.
    """
    head, tuning, monitor = state.head[0], state.tuning[0], state.monitor[0]
    if monitor.searching:
        end_search(state)
    interest = state.terms[INTEREST_TERM]
    if head.units:
        centre_volume_prior(state)
    else:
        interest.weight = min(interest.weight, MAX_INTEREST)
    anchor = 0
    if monitor.changed:  # the answers from before a change give way to those after it, one for one
        first = head.answers - tuning.kept / max(head.interest, 1e-3)
        head.start = max(head.start, min(first, monitor.changed + monitor.time_error))
    for _ in range(FULL_ROUNDS if full else 1):
        recentre(state)
        rescale(state)
        prune(state)
        add_confounded_terms(state)
        set_widening(head, state.curve[0])
        if len(state.categories):
            refit_levels(state)
        anchor = place_knots(head, tuning, state.curve[0], state.work[0])
        set_curve_prior(head, tuning, state.curve[0], state.work[0])
        _fisher_scoring(state, anchor)
        if len(state.categories):
            rescale_levels(state)
        summarise_terms(state)
        _set_slope_and_optimism(state)
        adapt_roughness(head, tuning, state.work[0], state.covariance)
        fit_dispersion(state)
        head.refits += 1
    if head.units:
        note_shift(state)
    _draw_curves(state, anchor)
    tabulate(state.curve[0], state.demand_table[0])
    find_probes(state)
    review_opening(state)
    strongest(state.features, state.dim, monitor.monitored)
    held = head.answers * min(head.memory / head.rows, 1.0)
    recent = min(head.answers - monitor.changed, held, head.half_life)
    head.fitted = head.answers
    head.due = head.answers + 1 + math.floor(tuning.growth * recent)
