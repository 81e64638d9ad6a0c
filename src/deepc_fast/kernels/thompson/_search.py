"""The search for the level of valuations, at the start and after a change.

It is Thompson sampling on a grid: by what factor valuations differ from the model's, and by what
factor the share of interested customers does. Bayes' rule on a grid is exact where a normal
approximation is useless, as when every answer so far has been the same.
"""

import math

from ..._compiler import helper
from ..numerics._algebra import clip
from ..numerics._elementary import exp, log
from ._change import willing_at
from ._constants import (
    CHANGES,
    DORMANT,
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
)
from ._demand_table import tabulate
from ._state import (
    DETECTORS,
    FIRST_TERM,
    INTEREST_TERM,
    LEVEL,
    POWER_TERM,
    RAMP,
    SHIFT,
    ThompsonState,
)
from ._terms import add_term, expit, interest_of, pair_with


@helper
def forget(state: ThompsonState, time: float) -> None:
    """Go back to the prior, a logistic curve through the middle of the bounds, from this time."""
    head, tuning, curve = state.head[0], state.tuning[0], state.curve[0]
    slope, interest = tuning.span_logits / head.span, state.terms[INTEREST_TERM]
    head.start, head.terms, head.scaled, state.watch[0].afresh = time, FIRST_TERM, 0, 1
    head.reference = head.sale_price = (head.low + head.high) / 2
    head.offset = head.middle = head.weight = head.level_mean = head.level_variance = 0.0
    head.freedom = head.relevant = head.lean = 0.0
    head.lowest, head.highest, head.top_price, head.top_residual = (
        -head.span / 2,
        head.span / 2,
        1e9,
        1e9,
    )
    head.steepness, head.roughness, head.interest = slope, 1.0, expit(tuning.interest_mean)
    state.terms[POWER_TERM].weight = state.terms[POWER_TERM].prior_mean = 0.0
    state.terms[POWER_TERM].prior_variance, interest.prior_variance = DORMANT, tuning.interest_sd**2
    interest.weight = interest.prior_mean = tuning.interest_mean
    for feature in state.features:
        feature.strength = feature.relevance = feature.precision = feature.pull = 0.0
    for knot in range(KNOTS):
        curve.knots[knot] = (knot / SEGMENTS - 0.5) * head.span
        curve.logits[knot] = -slope * curve.knots[knot]
        curve.log_slopes[min(knot, SEGMENTS - 1)] = math.log(slope)
        for draw in range(DRAWS):
            curve.draws[draw, knot] = curve.logits[knot]
    for place in range(len(curve.offers)):
        curve.offers[place] = curve.probes[place] = 0.0
    tabulate(curve, state.menu[0])


@helper
def start_search(state: ThompsonState, shift: float) -> None:
    """Lay the grid out across the bounds, from the log price `shift` of a typical customer."""
    head, watch = state.head[0], state.watch[0]
    spacing = (max(head.high - head.low, 1.0) + 2) / (SHIFTS - 2)
    first = math.floor(clip((head.low - 1 - shift) / spacing + 0.25, 2.0 - SHIFTS, -1.0))
    for place in range(SHIFTS):
        watch.shifts[place] = value = (first + place) * spacing
        prior = 1 / (SHIFTS * spacing)
        if watch.afresh:  # valuations are seldom at the very ends of the bounds
            prior *= (place + 0.5) * (SHIFTS - 0.5 - place)
        else:
            prior += exp(-((value / NEAR_SD) ** 2) / 2) / (NEAR_SD * math.sqrt(2 * math.pi))
        for share in range(SHARES):
            watch.log_posterior[share, place] = math.log(prior * SHARE_PRIOR[share])
    watch.searching, watch.search_sales, watch.search_start = 1, 0.0, head.answers
    for place in range(DETECTORS):
        watch.wealth[place], watch.since[place] = 1.0, head.answers


@helper
def add_to_search(state: ThompsonState, log_price: float, sold: float, offers: float) -> None:
    """Update the grid's posterior with an assessed customer's answers."""
    watch, work = state.watch[0], state.work[0]
    interest = interest_of(work.customer)
    for place in range(SHIFTS):
        chance = willing_at(state, log_price - watch.shifts[place])[0]
        work.grid_chances[place] = SEARCH_NOISE + (1 - 2 * SEARCH_NOISE) * chance
    for share in range(SHARES):
        factor, line = (
            clip(interest * SHARE_FACTORS[share], 1e-100, 1.0),
            watch.log_posterior[share],
        )
        for place in range(SHIFTS):
            chance = factor * work.grid_chances[place]
            line[place] += sold * log(chance) + (offers - sold) * log(1 - chance)


@helper
def has_found(state: ThompsonState) -> bool:
    """Sum the grid's posterior up, and tell whether the search may end."""
    head, tuning, watch, top = state.head[0], state.tuning[0], state.watch[0], -math.inf
    for share in range(SHARES):
        for place in range(SHIFTS):
            top = max(top, watch.log_posterior[share, place])
    masses = state.work[0].grid_masses
    for share in range(SHARES):
        for place in range(SHIFTS):
            masses[share, place] = exp(max(watch.log_posterior[share, place] - top, -100.0))
    total = first = second = log_share = 0.0
    for place in range(SHIFTS):
        mass = 0.0
        for share in range(SHARES):
            mass += masses[share, place]
            log_share += masses[share, place] * math.log(SHARE_FACTORS[share])
        total, first = total + mass, first + mass * watch.shifts[place]
        watch.cumulative[place], second = total, second + mass * watch.shifts[place] ** 2
    for place in range(SHIFTS):
        watch.cumulative[place] /= total
    watch.shift, watch.share = first / total, exp(log_share / total)
    if watch.changes:
        entry = watch.history[(watch.changes - 1) % CHANGES]
        entry[2] = watch.shift + (head.reference - watch.level_before) * watch.afresh
    heard, sales = head.answers - watch.search_start, watch.search_sales
    enough = max(tuning.search_logits / head.steepness, watch.shifts[1] - watch.shifts[0])
    # The fewer buy, the less a sale says, and the more of them it waits for.
    long = heard >= LONGEST_SEARCH or sales * math.sqrt(sales / (heard + 1)) > tuning.search_sales
    return bool(
        long or (second / total - watch.shift**2 < enough**2 and heard >= tuning.search_sales)
    )


@helper
def is_more_than_a_shift(state: ThompsonState) -> bool:
    """Tell whether the search has found that the old model no longer holds at any level."""
    watch, interest = state.watch[0], state.head[0].interest
    factor = min(watch.share * interest, 1.0) / interest
    return bool(not watch.afresh and not 1 / SAME_SHARE < factor < SAME_SHARE)


@helper
def _add_step(state: ThompsonState, channel: int, weight: float) -> int:
    """Add a term that is 0 before the change and 1 after it. Return its place, or -1."""
    watch = state.watch[0]
    place = add_term(state, channel, RAMP, state.dim, watch.changed, watch.unsure)
    if place >= 0:
        term = state.terms[place]
        term.boost, term.weight = state.tuning[0].change_boost * (1 + (channel == SHIFT)), weight
        term.prior_variance = 1 + weight * weight if weight else term.prior_variance
    return place


@helper
def end_search(state: ThompsonState) -> None:
    """Put what the search has found into the model, for a refit to go on from."""
    head, watch, interest = state.head[0], state.watch[0], state.terms[INTEREST_TERM]
    watch.searching = 0
    if watch.afresh:
        head.interest = clip(expit(interest.weight) * watch.share, 1e-4, 0.98)
        interest.weight = interest.prior_mean = math.log(head.interest / (1 - head.interest))
    if watch.afresh or _add_step(state, SHIFT, watch.shift + 1e-9) < 0:
        head.reference, head.sale_price = (
            head.reference + watch.shift,
            head.sale_price + watch.shift,
        )
        head.start = max(head.start, watch.changed)
        return
    for axis in watch.watched:
        if axis >= 0:
            pair_with(state, _add_step(state, LEVEL, 0.0), axis)
