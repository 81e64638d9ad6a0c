"""The search for the level of valuations, at the start and after a change.

It is Thompson sampling on a grid: by what factor valuations differ from the model's, and by what
factor the share of interested customers does. Bayes' rule on a grid is exact where a normal
approximation is useless, as when every answer so far has been the same. Units need no search: a
change gives the model a step in valuations and one in volume, and the refit sizes them.
"""

import math

from ..._compiler import helper
from ..numerics._algebra import clip, zero
from ..numerics._elementary import exp, log
from ._change import conditional_chance_at
from ._constants import (
    CHANGES,
    DRAWS,
    KNOTS,
    LONGEST_SEARCH,
    NEAR_SD,
    SAME_SHARE,
    SEARCH_NOISE,
    SEGMENTS,
    SHARE_FACTORS,
    SHARE_PRIOR,
    SHARES,
    SHIFTS,
    SPIKE_VARIANCE,
)
from ._demand_table import tabulate
from ._pricing import note_usual_bests
from ._state import (
    DETECTORS,
    FIRST_TERM,
    INTEREST,
    INTEREST_TERM,
    LOCATION,
    POWER_TERM,
    RAMP,
    SHIFT,
    ThompsonState,
)
from ._terms import add_term, expit, interact_with, interest_of


@helper
def reset_to_prior(state: ThompsonState, time: float) -> None:
    """Go back to the prior, a logistic curve through the middle of the bounds, from this time."""
    head, tuning, curve = state.head[0], state.tuning[0], state.curve[0]
    slope = tuning.span_logits / head.span
    interest = state.terms[INTEREST_TERM]
    head.start = time
    head.terms = FIRST_TERM
    head.scaled = 0
    state.monitor[0].was_reset, state.work[0].summed_at = 1, -1.0
    head.log_origin = head.sale_price = (head.low + head.high) / 2
    head.offset = head.middle = head.weight = head.location_mean = head.location_variance = 0.0
    head.dof = head.median = head.inverse_variance = 0.0
    head.lowest = -head.span / 2
    head.highest = head.span / 2
    head.top_price = 1e9
    head.top_residual = 1e9
    head.steepness = slope
    head.roughness = 1.0
    head.interest = expit(tuning.interest_mean)
    state.terms[POWER_TERM].weight = state.terms[POWER_TERM].prior_mean = 0.0
    state.terms[POWER_TERM].prior_variance = SPIKE_VARIANCE
    interest.prior_variance = tuning.interest_sd**2
    interest.weight = interest.prior_mean = tuning.interest_mean
    for feature in state.features:
        feature.strength = feature.relevance = feature.information = feature.score = 0.0
    for knot in range(KNOTS):
        curve.knots[knot] = (knot / SEGMENTS - 0.5) * head.span
        curve.logits[knot] = -slope * curve.knots[knot]
        curve.log_slopes[min(knot, SEGMENTS - 1)] = math.log(slope)
        for draw in range(DRAWS):
            curve.draws[draw, knot] = curve.logits[knot]
    for place in range(len(curve.offers)):
        curve.offers[place] = curve.probes[place] = 0.0
    tabulate(curve, state.demand_table[0])
    note_usual_bests(state)


@helper
def start_search(state: ThompsonState, shift: float) -> None:
    """Lay the grid out across the bounds, from the log price `shift` of a typical customer."""
    head, monitor = state.head[0], state.monitor[0]
    spacing = (max(head.high - head.low, 1.0) + 2) / (SHIFTS - 2)
    first = math.floor(clip((head.low - 1 - shift) / spacing + 0.25, 2.0 - SHIFTS, -1.0))
    for place in range(SHIFTS):
        monitor.shifts[place] = value = (first + place) * spacing
        prior = 1 / (SHIFTS * spacing)
        if monitor.was_reset and head.reference_axis < 0:  # seldom at the very ends of the bounds
            prior *= (place + 0.5) * (SHIFTS - 0.5 - place)
        else:
            prior += exp(-((value / NEAR_SD) ** 2) / 2) / (NEAR_SD * math.sqrt(2 * math.pi))
        for share in range(SHARES):
            monitor.log_posterior[share, place] = math.log(prior * SHARE_PRIOR[share])
    monitor.searching = 1
    monitor.shift, monitor.share = 0.0, 1.0
    monitor.search_sales = 0.0
    monitor.search_start, monitor.search_row = head.answers, head.rows
    monitor.stale = monitor.first_run = monitor.like_first = 0.0
    for place in range(DETECTORS):
        monitor.wealth[place] = 1.0
        monitor.since[place] = head.answers


@helper
def add_to_search(state: ThompsonState, log_price: float, sold: float, offers: float) -> None:
    """Update the grid's posterior with the current customer's answers."""
    monitor, work = state.monitor[0], state.work[0]
    interest, chances = interest_of(work.customer), work.grid[0]
    for place in range(SHIFTS):
        chance = conditional_chance_at(state, log_price - monitor.shifts[place])
        chances[place] = SEARCH_NOISE + (1 - 2 * SEARCH_NOISE) * chance
    for share in range(SHARES):
        factor = clip(interest * SHARE_FACTORS[share], 1e-100, 1.0)
        line = monitor.log_posterior[share]
        for place in range(SHIFTS):
            chance = factor * chances[place]
            line[place] += sold * log(chance) + (offers - sold) * log(1 - chance)


@helper
def summarise_search(state: ThompsonState) -> bool:
    """Sum the grid's posterior up, and tell whether the search may end."""
    head = state.head[0]
    tuning = state.tuning[0]
    monitor = state.monitor[0]
    top = -math.inf
    for share in range(SHARES):
        for place in range(SHIFTS):
            top = max(top, monitor.log_posterior[share, place])
    masses, log_shares = state.work[0].grid[1], state.work[0].grid[2]
    zero(masses)
    zero(log_shares)
    for share in range(SHARES):
        line, log_factor = monitor.log_posterior[share], math.log(SHARE_FACTORS[share])
        for place in range(SHIFTS):
            mass = exp(max(line[place] - top, -100.0))
            masses[place] += mass
            log_shares[place] += mass * log_factor
    total = first = second = log_share = 0.0
    for place in range(SHIFTS):
        mass, log_share = masses[place], log_share + log_shares[place]
        total = total + mass
        first = first + mass * monitor.shifts[place]
        monitor.cumulative[place] = total
        second = second + mass * monitor.shifts[place] ** 2
    for place in range(SHIFTS):
        monitor.cumulative[place] /= total
    monitor.shift = first / total
    monitor.share = exp(log_share / total)
    if monitor.changes:
        entry = monitor.history[(monitor.changes - 1) % CHANGES]
        entry[2] = monitor.shift
        if monitor.was_reset:
            entry[2] += head.log_origin - monitor.level_before
    answers = head.answers - monitor.search_start
    sales = monitor.search_sales
    enough = max(tuning.search_logits / head.steepness, monitor.shifts[1] - monitor.shifts[0])
    # The fewer buy, the less a sale says, and the more of them it waits for.
    long = (
        answers >= LONGEST_SEARCH or sales * math.sqrt(sales / (answers + 1)) > tuning.search_sales
    )
    return bool(
        long or (second / total - monitor.shift**2 < enough**2 and answers >= tuning.search_sales)
    )


@helper
def interest_has_changed(state: ThompsonState) -> bool:
    """Tell whether the search has found that the old model no longer holds at any level."""
    monitor, interest = state.monitor[0], state.head[0].interest
    factor = min(monitor.share * interest, 1.0) / interest
    return bool(not monitor.was_reset and not 1 / SAME_SHARE < factor < SAME_SHARE)


@helper
def _add_step(state: ThompsonState, channel: int, weight: float) -> int:
    """Add a term that is 0 before the change and 1 after it. Return its place, or -1."""
    monitor = state.monitor[0]
    place = add_term(state, channel, RAMP, state.dim, monitor.changed, monitor.time_error)
    if place >= 0:
        term = state.terms[place]
        zero(state.covariance[place * (place + 1) // 2 :][: place + 1])
        term.boost = state.tuning[0].change_boost * (2 if channel == SHIFT else 1)
        term.weight = weight
        term.prior_variance = 1 + weight * weight if weight else term.prior_variance
    return place


@helper
def end_search(state: ThompsonState) -> None:
    """Put what the search has found into the model, for a refit to go on from."""
    head, monitor, interest = state.head[0], state.monitor[0], state.terms[INTEREST_TERM]
    monitor.searching = 0
    if monitor.was_reset:
        head.interest = clip(expit(interest.weight) * monitor.share, 1e-4, 0.98)
        interest.weight = interest.prior_mean = math.log(head.interest / (1 - head.interest))
    if monitor.was_reset or _add_step(state, SHIFT, monitor.shift + 1e-9) < 0:
        head.log_origin = head.log_origin + monitor.shift
        head.sale_price = head.sale_price + monitor.shift
        head.start = max(head.start, monitor.changed)
        return
    if head.units:
        _add_step(state, INTEREST, 1e-9)
    for axis in monitor.monitored:
        if axis >= 0:
            interact_with(state, _add_step(state, LOCATION, 0.0), axis)


@helper
def note_shift(state: ThompsonState) -> None:
    """Record the size of the last change from its step in the model, where no search found it."""
    monitor = state.monitor[0]
    for term in state.terms[FIRST_TERM : state.head[0].terms]:
        if term.channel == SHIFT and term.boost:
            monitor.history[(monitor.changes - 1) % CHANGES, 2] = term.weight
