"""One pass over the remembered answers: the log likelihood, its score and its information.

The parameters are g at the anchor, the curve's log slopes, and the terms' weights, in that order.
The answers are taken a block at a time, so that each loop over them vectorises.
"""

import math

import numpy as np

from ..._arrays import Array
from ..._compiler import helper, inline
from ..._compiler.vectors import BLOCK, LANES, add_lanes, block_dot
from ..numerics._algebra import clip, padded, unsigned_range, zero
from ..numerics._counts import units_derivatives
from ..numerics._elementary import exp, log
from ._constants import CUTS, KNOTS, MAX_LOG_VOLUME, MAX_LOGIT, MAX_Z, SEGMENTS
from ._curve import logit_at, segment_of
from ._customer import has_roles
from ._screening import screen_block, start_screening
from ._state import (
    CHANNELS,
    INFLATION,
    INTEREST,
    LEVEL,
    LOG_PRICE,
    ODDS,
    OFFERS,
    OWN_INTEREST,
    OWN_SHIFT,
    OWN_VARIANCE,
    POWER,
    POWER_TERM,
    RAMP,
    SCORE,
    SHIFT,
    SOLD,
    SPREAD,
    TIME,
    ThompsonState,
)
from ._terms import (
    Record,
    block_values,
    clip_log_spread,
    expit,
    is_scale,
    known_or,
    times_partner,
    widening_for,
)

# The columns of `by_row` that come before the terms'.
_LEFT, _RIGHT, _PEARSON, _EXTRA = range(4)
# The running sums of a pass.
_WEIGHT, _INTEREST, _SALES, _SALE_PRICE, _LEVEL, _LEVEL_SQUARE, _INFORMATION, _MIDDLE, _ON_LEVEL = (
    range(9)
)


@helper
def _set_weights(state: ThompsonState, block: Array, filled: int) -> bool:
    """Write the weights of a block with so many answers, and tell whether any counts."""
    head, weights, dim = state.head[0], state.work[0].weights, state.dim
    times = block[dim + TIME]
    offers = block[dim + OFFERS]
    start = head.start
    rate = math.log(2) / head.half_life
    now = head.answers
    changed, time_error = state.monitor[0].changed, state.monitor[0].time_error
    for row in range(BLOCK):
        used = (times[row] >= start) & (abs(times[row] - changed) >= time_error)
        weights[row] = 1.0 * (used & (row < filled))
    if rate:
        for row in range(BLOCK):
            weights[row] *= exp(max(rate * (times[row] + offers[row] - now), -100.0))
    if (
        head.answers > head.rows
    ):  # a row's offers share a shock, so say less than as many rows would
        dispersion = head.dispersion
        for row in range(BLOCK):
            weights[row] /= 1 + dispersion * max(offers[row] - 1, 0.0)
    return bool(block_dot(weights, weights) > 0)


@helper
def _add_offsets(state: ThompsonState, block: Array) -> None:
    """Do for a block what `_customer` does for one row: add its reference prices and its levels."""
    head, work, dim = state.head[0], state.work[0], state.dim
    channels, variances = work.channels, work.variances
    zero(variances)
    if len(state.categories):
        for row in range(BLOCK):
            channels[SHIFT, row] += block[dim + OWN_SHIFT, row]
            channels[INTEREST, row] += block[dim + OWN_INTEREST, row]
            variances[row] = block[dim + OWN_VARIANCE, row]
            work.inflations[row] *= max(block[dim + INFLATION, row], 1.0)
    if head.reference_axis >= 0:
        listed, usual = block[head.reference_axis], state.features[head.reference_axis].average
        for row in range(BLOCK):
            channels[SHIFT, row] += known_or(listed[row], usual)
    for axis in range(dim if head.has_gaps else 0):
        values, variance = block[axis], state.features[axis].gap_variance
        for row in range(BLOCK if variance else 0):
            variances[row] += variance * math.isnan(values[row])
    for row in range(BLOCK):
        widening = widening_for(head, variances[row])
        channels[LEVEL, row] += head.median * (1 - widening)
        channels[SPREAD, row] += log(widening)
        # Only so much of a widened row's slope is the curve's. At full weight, too large a variance
        # would steepen the curve, and so widen the row more, without end.
        work.inflations[row] *= widening * widening


@helper
def _sum_channels(state: ThompsonState, block: Array) -> None:
    """Write each term's values and each channel's sum. A clipped feature lowers a row's weight."""
    head, work = state.head[0], state.work[0]
    channels = work.channels
    inflations = work.inflations
    offset = head.offset
    reference = head.reference
    work.level_scale = 0.0
    for channel in range(CHANNELS):
        zero(channels[channel])
    for row in range(BLOCK):
        channels[LEVEL, row] = offset
        channels[SHIFT, row] = reference
        inflations[row] = 1.0
    for place in range(head.terms):
        term, values = state.terms[place], state.columns[place]
        if is_scale(state, term):
            work.level_scale = term.weight
            for row in range(BLOCK):
                values[row] = block[state.dim + OWN_SHIFT, row]
        else:
            block_values(term, block, state.dim, values)
        for first in range(0, BLOCK, LANES):
            add_lanes(channels[term.channel], first, values, first, term.weight)
        if term.clipping_error:
            raw = block[term.feature]
            centre = term.centre
            gain = 1 / term.width
            error = term.clipping_error * head.steepness
            for row in range(BLOCK):
                inflations[row] += (
                    error * clip(abs(raw[row] - centre) * gain - MAX_Z, 0, MAX_Z)
                ) ** 2
    if has_roles(state) or head.has_gaps:
        _add_offsets(state, block)
    for row in range(BLOCK):
        work.weights[row] /= inflations[row]


@helper
def _evaluate_curve(work: Record, curve: Record, log_prices: Array, power: float) -> None:
    """Write each answer's residual, and the curve's value and slope there."""
    channels = work.channels
    knots = curve.knots
    for row in range(BLOCK):
        work.transformed[row] = relative = log_prices[row] - channels[SHIFT, row]
        work.price_derivatives[row] = 1.0
        work.power_derivatives[row] = relative * relative / 2
    if power:
        gain = 1 / power
        for row in range(BLOCK):
            relative = clip(work.transformed[row], -50.0, 50.0)
            work.price_derivatives[row] = derivative = exp(power * relative)
            work.transformed[row] = value = (derivative - 1) * gain
            work.power_derivatives[row] = (relative * derivative - value) * gain
    for row in range(BLOCK):
        work.inverse_spreads[row] = gain = exp(-clip_log_spread(channels[SPREAD, row]))
        work.residuals[row] = (work.transformed[row] - channels[LEVEL, row]) * gain
        work.segments[row] = 0
    for knot in range(1, SEGMENTS):
        edge = knots[knot]
        for row in range(BLOCK):
            work.segments[row] += work.residuals[row] >= edge
    for row in range(BLOCK):
        segment = np.uint64(work.segments[row])
        work.curve_slopes[row] = slope = work.segment_slopes[segment]
        past = work.residuals[row] - knots[segment]
        work.logits[row] = curve.logits[segment] - slope * past
        work.shares[row] = past / (knots[segment + np.uint64(1)] - knots[segment])


@inline
def _score_answers(work: Record, sold: Array, offers: Array) -> None:
    """Do the work of `_differentiate` for sales out of offers, which are binomial."""
    channels, derivatives = work.channels, work.derivatives
    for row in range(BLOCK):
        work.no_interest_odds[row] = exp(-clip(channels[INTEREST, row], -MAX_LOGIT, MAX_LOGIT))
    for row in range(BLOCK):
        decline_odds, no_interest_odds = work.decline_odds[row], work.no_interest_odds[row]
        refusal = decline_odds + no_interest_odds + decline_odds * no_interest_odds
        work.refusal_odds[row] = refusal
        refused = offers[row] - sold[row]
        work.log_likelihoods[row] = refused * log(refusal) - offers[row] * log(1 + refusal)
    for row in range(BLOCK):
        refusal = work.refusal_odds[row]
        count = offers[row] + 1e-300
        work.interests[row] = interest = 1 / (1 + work.no_interest_odds[row])
        derivatives[ODDS, row] = root = math.sqrt(work.weights[row] * count / refusal)
        work.pearson_residuals[row] = root * (sold[row] / count * (1 + refusal) - 1)
        derivatives[INTEREST, row] = root * work.no_interest_odds[row] * interest


@helper
def _score_units(work: Record, sold: Array, dispersion: float) -> None:
    """Do the same for units, which are negative binomial."""
    for row in range(BLOCK):
        volume = exp(clip(work.channels[INTEREST, row], -MAX_LOG_VOLUME, MAX_LOG_VOLUME))
        mean = volume / (1 + work.decline_odds[row])
        work.log_likelihoods[row], score, information = units_derivatives(
            sold[row], mean, dispersion
        )
        root = math.sqrt(work.weights[row] * information)
        work.derivatives[ODDS, row] = work.derivatives[INTEREST, row] = root
        work.pearson_residuals[row] = root * score / information
        work.interests[row] = 1.0


@helper
def _differentiate(head: Record, work: Record, sold: Array, offers: Array) -> float:
    """Return a block's log likelihood, and write each answer's Pearson residual and derivatives.

    Both are scaled, so that their products are scores and the derivatives' squares information.
    The two functions above leave the derivative in the log of the mean sales under ODDS.
    """
    channels, derivatives = work.channels, work.derivatives
    for row in range(BLOCK):
        logit = work.logits[row] + channels[ODDS, row]
        work.decline_odds[row] = exp(-clip(logit, -MAX_LOGIT, MAX_LOGIT))
        work.units[row] = abs(sold[row])
    if head.units:
        _score_units(work, sold, head.dispersion)
    else:
        _score_answers(work, sold, offers)
    for row in range(BLOCK):
        conditional = 1 / (1 + work.decline_odds[row])
        odds = derivatives[ODDS, row] * work.decline_odds[row] * conditional
        derivatives[ODDS, row] = odds
        derivatives[LEVEL, row] = level = odds * work.curve_slopes[row] * work.inverse_spreads[row]
        derivatives[SPREAD, row] = odds * work.curve_slopes[row] * work.residuals[row]
        derivatives[SHIFT, row] = level * work.price_derivatives[row]
        derivatives[POWER, row] = -level * work.power_derivatives[row]
    return float(block_dot(work.log_likelihoods, work.weights))


@helper
def _add_ramp_derivatives(term: Record, block: Array, work: Record) -> None:
    """Add the score and the information of a ramp's centre, in widths, and of its log width."""
    raw = block[term.feature]
    derivatives = work.derivatives[term.channel]
    jacobian = work.ramp_jacobian
    centre = term.centre
    gain = 1 / term.width
    weight = term.weight
    for row in range(BLOCK):
        argument = clip((raw[row] - centre) * gain, -1.0, 1.0)
        jacobian[0, row] = slope = -0.75 * weight * (1 - argument * argument) * derivatives[row]
        jacobian[1, row] = slope * argument
    for parameter in range(2):
        times_partner(term, block, jacobian[parameter])
        term.ramp_derivatives[0, parameter] += block_dot(
            jacobian[parameter], work.pearson_residuals
        )
        term.ramp_derivatives[1, parameter] += block_dot(jacobian[parameter], jacobian[parameter])


@helper
def _add_terms(state: ThompsonState, block: Array) -> None:
    """Add the terms' score and information, leaving their derivatives in `by_row`."""
    work, columns, score = state.work[0], state.columns, state.vectors[SCORE]
    for place in range(state.head[0].terms):
        term = state.terms[place]
        values = columns[place]
        derivatives = work.derivatives[term.channel]
        for row in range(BLOCK):
            values[row] *= derivatives[row]
        for row in range(BLOCK):
            state.by_row[row, np.uint64(_EXTRA + place)] = values[row]
        score[KNOTS + place] += block_dot(values, work.pearson_residuals)
        term.typical += block_dot(values, work.derivatives[LEVEL])
        line = state.information[KNOTS + place]
        for other in unsigned_range(0, place + 1):
            line[np.uint64(KNOTS) + np.uint64(other)] += block_dot(values, columns[other])
        if term.form == RAMP and term.weight:
            _add_ramp_derivatives(term, block, work)


@inline
def _add_row(state: ThompsonState, row: int, segment: int, left: float, right: float) -> None:
    """Add a row of `by_row`, times its derivatives in g at each end of its segment, to `cross`."""
    source, sums = state.by_row[row], state.cross[np.uint64(segment)]
    for first in range(0, _EXTRA + state.head[0].terms, LANES):
        add_lanes(sums[0], first, source, first, left)
        add_lanes(sums[1], first, source, first, right)


@helper
def _add_curve(state: ThompsonState, block: Array) -> None:
    """Add what a block says of the curve, and count its answers by bin."""
    head, curve, work, dim = state.head[0], state.curve[0], state.work[0], state.dim
    log_prices, sold, offers = block[dim + LOG_PRICE], work.units, block[dim + OFFERS]
    for row in range(BLOCK):
        right = work.derivatives[ODDS, row] * work.shares[row]
        state.by_row[row, _LEFT] = work.derivatives[ODDS, row] - right
        state.by_row[row, _RIGHT] = right
        state.by_row[row, _PEARSON] = work.pearson_residuals[row]
    for row in range(BLOCK):
        left, right = state.by_row[row, _LEFT], state.by_row[row, _RIGHT]
        _add_row(state, row, work.segments[row], left, right)
    lowest, highest, top_price, top = head.lowest, head.highest, head.top_price, head.top_residual
    for row in range(BLOCK):
        weight, residual = work.weights[row], work.residuals[row]
        if weight:
            cut = np.int64(clip(work.shares[row] * CUTS, 0.0, CUTS - 1.0))
            curve.offers[np.uint64(work.segments[row] * CUTS + cut)] += weight * offers[row]
            work.sales[np.uint64(work.segments[row] * CUTS + cut)] += weight * sold[row]
            lowest, highest = min(lowest, residual), max(highest, residual)
            unsold = 1e10 * (1 - min(sold[row], 1.0))
            believed = block[dim + OWN_SHIFT, row] if len(state.categories) else 0.0
            relative = (
                log_prices[row] - work.channels[SHIFT, row] + believed * (1 + work.level_scale)
            )
            top_price = max(top_price, relative - unsold)
            top = max(top, residual - unsold)
    head.lowest = lowest
    head.highest = highest
    head.top_price = top_price
    head.top_residual = top
    sums = work.sums
    counts, levels = work.products, work.channels[LEVEL]
    for row in range(BLOCK):
        counts[0, row] = work.weights[row] * offers[row]
        counts[1, row] = work.weights[row] * sold[row]
        counts[2, row] = counts[0, row] * levels[row]
        counts[3, row] = work.derivatives[ODDS, row] * work.residuals[row]
    sums[_WEIGHT] += block_dot(work.weights, offers)
    sums[_INTEREST] += block_dot(counts[0], work.interests)
    sums[_SALES] += block_dot(work.weights, sold)
    sums[_SALE_PRICE] += block_dot(counts[1], log_prices) - block_dot(
        counts[1], work.channels[SHIFT]
    )
    sums[_LEVEL] += block_dot(counts[0], levels)
    sums[_LEVEL_SQUARE] += block_dot(counts[2], levels)
    sums[_INFORMATION] += block_dot(work.derivatives[ODDS], work.derivatives[ODDS])
    sums[_MIDDLE] += block_dot(counts[3], work.derivatives[ODDS])
    sums[_ON_LEVEL] += block_dot(work.derivatives[LEVEL], work.derivatives[LEVEL])


@helper
def _add_pseudo_observations(state: ThompsonState) -> float:
    """Add two typical, interested pseudo-customers: a sale at the floor, a refusal at the cap."""
    head = state.head[0]
    curve = state.curve[0]
    weight = state.tuning[0].bound_weight
    total = 0.0
    for sold in range(2):
        log_price = (head.low if sold else head.high) - head.reference
        residual = clip(log_price - head.offset, -head.span, head.span)
        segment = segment_of(curve.knots, residual)
        share = (residual - curve.knots[segment]) / (
            curve.knots[segment + 1] - curve.knots[segment]
        )
        chance = expit(
            clip(logit_at(curve.knots, curve.logits, segment, residual), -MAX_LOGIT, MAX_LOGIT)
        )
        slope = math.sqrt(weight * chance * (1 - chance))
        row = state.by_row[0]
        zero(row)
        row[_LEFT] = slope * (1 - share)
        row[_RIGHT] = slope * share
        row[_PEARSON] = weight * (sold - chance) / (slope + 1e-300)
        _add_row(state, 0, segment, row[_LEFT], row[_RIGHT])
        total += weight * math.log(chance if sold else 1 - chance)
    return total


@helper
def _start(state: ThompsonState) -> None:
    head = state.head[0]
    work = state.work[0]
    size = KNOTS + state.head[0].terms
    for row in range(KNOTS, size):
        zero(state.information[row][:size])
    for segment in range(SEGMENTS):
        for side in range(2):
            zero(state.cross[segment, side][: padded(_EXTRA + head.terms)])
    for array in (state.curve[0].offers[:], work.sales[:], work.sums[:]):
        zero(array)
    zero(state.vectors[SCORE])
    for term in state.terms[: head.terms]:
        term.typical = 0.0
        term.unfitted = 0
        term.ramp_derivatives[0, 0] = term.ramp_derivatives[0, 1] = term.ramp_derivatives[
            1, 0
        ] = term.ramp_derivatives[1, 1] = 0.0
    head.lowest = -1.0
    head.highest = 0.0
    head.top_price = -1e9
    head.top_residual = -1e9


@helper
def _summarise(state: ThompsonState) -> None:
    head, sums = state.head[0], state.work[0].sums
    for segment in range(SEGMENTS):
        both = state.cross[segment]
        state.work[0].segment_information[segment] = (
            both[0, _LEFT] + 2 * both[0, _RIGHT] + both[1, _RIGHT]
        )
    head.terms_in_pass = head.terms
    state.work[0].level_information = sums[_ON_LEVEL]
    head.weight = weight = sums[_WEIGHT] + 1e-300
    head.interest, head.level_mean = sums[_INTEREST] / weight, sums[_LEVEL] / weight
    head.level_variance = max(sums[_LEVEL_SQUARE] / weight - head.level_mean**2, 0.0)
    head.sale_price = head.reference + sums[_SALE_PRICE] / (sums[_SALES] + 1e-300)
    head.middle = clip(sums[_MIDDLE] / (sums[_INFORMATION] + 1e-300), -10.0, 10.0)
    head.lowest, head.highest = max(head.lowest, -100.0), min(head.highest, 100.0)
    if not sums[_SALES]:
        head.top_price = head.top_residual = 1e9
    head.top_price += head.reference
    for term in state.terms[: head.terms]:
        term.typical /= sums[_ON_LEVEL] + 1e-300


@helper
def log_likelihood(state: ThompsonState, screening: bool) -> float:
    """Return the log likelihood, and write its derivatives in g at each knot and in the weights."""
    head = state.head[0]
    work = state.work[0]
    dim = state.dim
    total = 0.0
    _start(state)
    if screening:
        start_screening(state)
    kept = min(head.rows, head.memory)
    for number in range((kept + BLOCK - 1) // BLOCK):
        block = state.rows[number]
        if _set_weights(state, block, kept - number * BLOCK):
            _sum_channels(state, block)
            _evaluate_curve(
                work, state.curve[0], block[dim + LOG_PRICE], state.terms[POWER_TERM].weight
            )
            total += _differentiate(head, work, block[dim + SOLD], block[dim + OFFERS])
            _add_terms(state, block)
            _add_curve(state, block)
            if screening:
                screen_block(state, block)
    total += _add_pseudo_observations(state)
    _summarise(state)
    return total


@helper
def _chain_rule(curve: Record, anchor: int, source: Array, target: Array, width: int) -> None:
    """Turn rows of derivatives in g at each knot into those in g at the anchor and the log slopes.

    A log slope moves every knot beyond it, as seen from the anchor. `source` is used up.
    """
    for segment in range(SEGMENTS - 1, anchor - 1, -1):
        fall = curve.logits[segment + 1] - curve.logits[segment]
        for column in range(width):
            target[segment + 1, column] = fall * source[segment + 1, column]
            source[segment, column] += source[segment + 1, column]
    for segment in range(anchor):
        rise = curve.logits[segment] - curve.logits[segment + 1]
        for column in range(width):
            target[segment + 1, column] = rise * source[segment, column]
            source[segment + 1, column] += source[segment, column]
    for column in range(width):
        target[0, column] = source[anchor, column]


@helper
def change_basis(state: ThompsonState, anchor: int) -> None:
    """Complete the score, and the upper triangle of the information, in the parameters."""
    head, work, curve, information = state.head[0], state.work[0], state.curve[0], state.information
    by_knot = state.by_knot
    half_transformed = work.half_transformed[:]
    size = KNOTS + head.terms
    for knot in range(KNOTS):
        zero(by_knot[knot][: size + 1])
    for segment in range(SEGMENTS):
        for side in range(2):
            sums = state.cross[segment, side]
            line = by_knot[segment + side]
            line[segment] += sums[_LEFT]
            line[segment + 1] += sums[_RIGHT]
            line[size] += sums[_PEARSON]
            for place in unsigned_range(0, head.terms_in_pass):
                at = np.uint64(place)
                line[np.uint64(KNOTS) + at] += sums[np.uint64(_EXTRA) + at]
    _chain_rule(curve, anchor, by_knot, information, size + 1)
    for row in range(KNOTS):
        state.vectors[SCORE, row] = information[row, size]
        for column in range(KNOTS):
            half_transformed[row, column] = information[column, row]
    _chain_rule(curve, anchor, half_transformed, information, KNOTS)
    for row in range(KNOTS, size):
        seen = (
            row < KNOTS + head.terms_in_pass
        )  # a term that came after the pass waits for the next
        for column in range(KNOTS, row + 1):
            information[column, row] = information[row, column] if seen else 0.0
