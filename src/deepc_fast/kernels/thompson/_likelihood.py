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
from ..numerics._elementary import exp, log
from ._constants import CUTS, KNOTS, REACH, SEGMENTS, SURE_LOGIT
from ._curve import logit_at, segment_of
from ._screening import screen_block, start_screening
from ._state import (
    CHANNELS,
    INTEREST,
    LEVEL,
    LOG_PRICE,
    ODDS,
    OFFERS,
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
from ._terms import Record, block_values, expit, tame, times_partner

# The columns of `by_row` that come before the terms'.
_LEFT, _RIGHT, _SURPRISE, _EXTRA = range(4)
# The running sums of a pass.
_WEIGHT, _INTEREST, _SALES, _SALE_PRICE, _LEVEL, _LEVEL_SQUARE, _KNOWN, _MIDDLE, _ON_LEVEL = range(
    9
)


@helper
def _weigh(state: ThompsonState, block: Array, filled: int) -> bool:
    """Write the weights of a block with so many answers, and tell whether any counts."""
    head, weights, dim = state.head[0], state.work[0].weights, state.dim
    times, offers, start = block[dim + TIME], block[dim + OFFERS], head.start
    rate, now = math.log(2) / head.half_life, head.answers
    changed, unsure = state.watch[0].changed, state.watch[0].unsure
    for row in range(BLOCK):
        used = (times[row] >= start) & (abs(times[row] - changed) >= unsure)
        weights[row] = 1.0 * (used & (row < filled))
    if rate:
        for row in range(BLOCK):
            weights[row] *= exp(max(rate * (times[row] + offers[row] - now), -100.0))
    return bool(block_dot(weights, weights) > 0)


@helper
def _add_up(state: ThompsonState, block: Array) -> None:
    """Write each term's values and each channel's sum. A clipped feature lowers a row's weight."""
    head, work = state.head[0], state.work[0]
    channels, doubts, offset, reference = work.channels, work.doubts, head.offset, head.reference
    for channel in range(CHANNELS):
        zero(channels[channel])
    for row in range(BLOCK):
        channels[LEVEL, row], channels[SHIFT, row], doubts[row] = offset, reference, 1.0
    for place in range(head.terms):
        term, values = state.terms[place], state.columns[place]
        block_values(term, block, state.dim, values)
        for first in range(0, BLOCK, LANES):
            add_lanes(channels[term.channel], first, values, first, term.weight)
        if term.doubt:
            raw, centre, gain = block[term.feature], term.centre, 1 / term.width
            doubt = term.doubt * head.steepness
            for row in range(BLOCK):
                doubts[row] += (doubt * clip(abs(raw[row] - centre) * gain - REACH, 0, REACH)) ** 2
    for row in range(BLOCK):
        work.weights[row] /= doubts[row]


@helper
def _locate(work: Record, curve: Record, log_prices: Array, power: float) -> None:
    """Write each answer's residual, and the curve's value and slope there."""
    channels, knots = work.channels, curve.knots
    for row in range(BLOCK):
        work.transformed[row] = relative = log_prices[row] - channels[SHIFT, row]
        work.stretches[row], work.bows[row] = 1.0, relative * relative / 2
    if power:
        gain = 1 / power
        for row in range(BLOCK):
            relative = clip(work.transformed[row], -50.0, 50.0)
            work.stretches[row] = stretch = exp(power * relative)
            work.transformed[row] = value = (stretch - 1) * gain
            work.bows[row] = (relative * stretch - value) * gain
    for row in range(BLOCK):
        work.gains[row] = gain = exp(-tame(channels[SPREAD, row]))
        work.residuals[row] = (work.transformed[row] - channels[LEVEL, row]) * gain
        work.segments[row] = 0
    for knot in range(1, SEGMENTS):
        edge = knots[knot]
        for row in range(BLOCK):
            work.segments[row] += work.residuals[row] >= edge
    for row in range(BLOCK):
        segment = np.uint64(work.segments[row])
        work.steepness[row] = slope = work.falls[segment]
        past = work.residuals[row] - knots[segment]
        work.logits[row] = curve.logits[segment] - slope * past
        work.shares[row] = past / (knots[segment + np.uint64(1)] - knots[segment])


@helper
def _differentiate(work: Record, sold: Array, offers: Array) -> float:
    """Return a block's log likelihood, and write each answer's surprise and its derivatives.

    Both are scaled, so that their products are scores and the derivatives' squares information.
    """
    channels, slopes = work.channels, work.slopes
    for row in range(BLOCK):
        work.unwilling[row] = exp(
            -clip(work.logits[row] + channels[ODDS, row], -SURE_LOGIT, SURE_LOGIT)
        )
    for row in range(BLOCK):
        work.idle[row] = exp(-clip(channels[INTEREST, row], -SURE_LOGIT, SURE_LOGIT))
    for row in range(BLOCK):
        unwilling, idle = work.unwilling[row], work.idle[row]
        refusal = unwilling + idle + unwilling * idle
        work.refusals[row] = refusal
        work.heights[row] = (offers[row] - sold[row]) * log(refusal) - offers[row] * log(
            1 + refusal
        )
    for row in range(BLOCK):
        refusal, count = work.refusals[row], offers[row] + 1e-300
        willing, interest = 1 / (1 + work.unwilling[row]), 1 / (1 + work.idle[row])
        root = math.sqrt(work.weights[row] * count / refusal)
        work.surprises[row] = root * (sold[row] / count * (1 + refusal) - 1)
        slopes[ODDS, row] = odds = root * work.unwilling[row] * willing
        slopes[INTEREST, row] = root * work.idle[row] * interest
        slopes[LEVEL, row] = level = odds * work.steepness[row] * work.gains[row]
        slopes[SPREAD, row] = odds * work.steepness[row] * work.residuals[row]
        slopes[SHIFT, row], slopes[POWER, row] = (
            level * work.stretches[row],
            -level * work.bows[row],
        )
        work.interests[row] = interest
    return float(block_dot(work.heights, work.weights))


@helper
def _add_ramp_moves(term: Record, block: Array, work: Record) -> None:
    """Add the score and the information of a ramp's centre, in widths, and of its log width."""
    raw, slopes, moves = block[term.feature], work.slopes[term.channel], work.ramp_slopes
    centre, gain, weight = term.centre, 1 / term.width, term.weight
    for row in range(BLOCK):
        argument = clip((raw[row] - centre) * gain, -1.0, 1.0)
        moves[0, row] = slope = -0.75 * weight * (1 - argument * argument) * slopes[row]
        moves[1, row] = slope * argument
    for move in range(2):
        times_partner(term, block, moves[move])
        term.moves[0, move] += block_dot(moves[move], work.surprises)
        term.moves[1, move] += block_dot(moves[move], moves[move])


@helper
def _add_terms(state: ThompsonState, block: Array) -> None:
    """Add the terms' score and information, leaving their derivatives in `by_row`."""
    work, columns, score = state.work[0], state.columns, state.vectors[SCORE]
    for place in range(state.head[0].terms):
        term, values = state.terms[place], columns[place]
        slopes = work.slopes[term.channel]
        for row in range(BLOCK):
            values[row] *= slopes[row]
        for row in range(BLOCK):
            state.by_row[row, np.uint64(_EXTRA + place)] = values[row]
        score[KNOTS + place] += block_dot(values, work.surprises)
        term.typical += block_dot(values, work.slopes[LEVEL])
        line = state.information[KNOTS + place]
        for other in unsigned_range(0, place + 1):
            line[np.uint64(KNOTS) + np.uint64(other)] += block_dot(values, columns[other])
        if term.form == RAMP and term.weight:
            _add_ramp_moves(term, block, work)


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
    log_prices, sold, offers = block[dim + LOG_PRICE], block[dim + SOLD], block[dim + OFFERS]
    for row in range(BLOCK):
        right = work.slopes[ODDS, row] * work.shares[row]
        state.by_row[row, _LEFT], state.by_row[row, _RIGHT] = work.slopes[ODDS, row] - right, right
        state.by_row[row, _SURPRISE] = work.surprises[row]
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
            top_price = max(top_price, log_prices[row] - work.channels[SHIFT, row] - unsold)
            top = max(top, residual - unsold)
    head.lowest, head.highest, head.top_price, head.top_residual = lowest, highest, top_price, top
    sums = work.sums
    counts, levels = work.products, work.channels[LEVEL]
    for row in range(BLOCK):
        counts[0, row], counts[1, row] = (
            work.weights[row] * offers[row],
            work.weights[row] * sold[row],
        )
        counts[2, row] = counts[0, row] * levels[row]
        counts[3, row] = work.slopes[ODDS, row] * work.residuals[row]
    sums[_WEIGHT] += block_dot(work.weights, offers)
    sums[_INTEREST] += block_dot(counts[0], work.interests)
    sums[_SALES] += block_dot(work.weights, sold)
    sums[_SALE_PRICE] += block_dot(counts[1], log_prices) - block_dot(
        counts[1], work.channels[SHIFT]
    )
    sums[_LEVEL] += block_dot(counts[0], levels)
    sums[_LEVEL_SQUARE] += block_dot(counts[2], levels)
    sums[_KNOWN] += block_dot(work.slopes[ODDS], work.slopes[ODDS])
    sums[_MIDDLE] += block_dot(counts[3], work.slopes[ODDS])
    sums[_ON_LEVEL] += block_dot(work.slopes[LEVEL], work.slopes[LEVEL])


@helper
def _add_bounds(state: ThompsonState) -> float:
    """Add two imagined, typical, interested customers, who buy at the floor and not at the cap."""
    head, curve, weight, total = state.head[0], state.curve[0], state.tuning[0].bound_weight, 0.0
    for sold in range(2):
        log_price = (head.low if sold else head.high) - head.reference
        residual = clip(log_price - head.offset, -head.span, head.span)
        segment = segment_of(curve.knots, residual)
        share = (residual - curve.knots[segment]) / (
            curve.knots[segment + 1] - curve.knots[segment]
        )
        chance = expit(
            clip(logit_at(curve.knots, curve.logits, segment, residual), -SURE_LOGIT, SURE_LOGIT)
        )
        slope = math.sqrt(weight * chance * (1 - chance))
        row = state.by_row[0]
        zero(row)
        row[_LEFT], row[_RIGHT] = slope * (1 - share), slope * share
        row[_SURPRISE] = weight * (sold - chance) / (slope + 1e-300)
        _add_row(state, 0, segment, row[_LEFT], row[_RIGHT])
        total += weight * math.log(chance if sold else 1 - chance)
    return total


@helper
def _start(state: ThompsonState) -> None:
    head, work, size = state.head[0], state.work[0], KNOTS + state.head[0].terms
    for row in range(KNOTS, size):
        zero(state.information[row][:size])
    for segment in range(SEGMENTS):
        for side in range(2):
            zero(state.cross[segment, side][: padded(_EXTRA + head.terms)])
    for array in (state.curve[0].offers[:], work.sales[:], work.sums[:]):
        zero(array)
    zero(state.vectors[SCORE])
    for term in state.terms[: head.terms]:
        term.typical, term.fresh = 0.0, 0
        term.moves[0, 0] = term.moves[0, 1] = term.moves[1, 0] = term.moves[1, 1] = 0.0
    head.lowest, head.highest, head.top_price, head.top_residual = -1.0, 0.0, -1e9, -1e9


@helper
def _summarise(state: ThompsonState) -> None:
    head, sums = state.head[0], state.work[0].sums
    for segment in range(SEGMENTS):
        both = state.cross[segment]
        state.work[0].knowledge[segment] = both[0, _LEFT] + 2 * both[0, _RIGHT] + both[1, _RIGHT]
    head.known = head.terms
    head.weight = weight = sums[_WEIGHT] + 1e-300
    head.interest, head.level_mean = sums[_INTEREST] / weight, sums[_LEVEL] / weight
    head.level_variance = max(sums[_LEVEL_SQUARE] / weight - head.level_mean**2, 0.0)
    head.sale_price = head.reference + sums[_SALE_PRICE] / (sums[_SALES] + 1e-300)
    head.middle = clip(sums[_MIDDLE] / (sums[_KNOWN] + 1e-300), -10.0, 10.0)
    head.lowest, head.highest = max(head.lowest, -100.0), min(head.highest, 100.0)
    if not sums[_SALES]:
        head.top_price = head.top_residual = 1e9
    head.top_price += head.reference
    for term in state.terms[: head.terms]:
        term.typical /= sums[_ON_LEVEL] + 1e-300


@helper
def measure(state: ThompsonState, screening: bool) -> float:
    """Return the log likelihood, and write its derivatives in g at each knot and in the weights."""
    head, work, dim, total = state.head[0], state.work[0], state.dim, 0.0
    _start(state)
    if screening:
        start_screening(state)
    kept = min(head.rows, head.memory)
    for number in range((kept + BLOCK - 1) // BLOCK):
        block = state.rows[number]
        if _weigh(state, block, kept - number * BLOCK):
            _add_up(state, block)
            _locate(work, state.curve[0], block[dim + LOG_PRICE], state.terms[POWER_TERM].weight)
            total += _differentiate(work, block[dim + SOLD], block[dim + OFFERS])
            _add_terms(state, block)
            _add_curve(state, block)
            if screening:
                screen_block(state, block)
    total += _add_bounds(state)
    _summarise(state)
    return total


@helper
def _pull_back(curve: Record, anchor: int, source: Array, target: Array, width: int) -> None:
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
    by_knot, half_way, size = state.by_knot, work.half_way[:], KNOTS + head.terms
    for knot in range(KNOTS):
        zero(by_knot[knot][: size + 1])
    for segment in range(SEGMENTS):
        for side in range(2):
            sums, line = state.cross[segment, side], by_knot[segment + side]
            line[segment] += sums[_LEFT]
            line[segment + 1] += sums[_RIGHT]
            line[size] += sums[_SURPRISE]
            for place in unsigned_range(0, head.known):
                at = np.uint64(place)
                line[np.uint64(KNOTS) + at] += sums[np.uint64(_EXTRA) + at]
    _pull_back(curve, anchor, by_knot, information, size + 1)
    for row in range(KNOTS):
        state.vectors[SCORE, row] = information[row, size]
        for column in range(KNOTS):
            half_way[row, column] = information[column, row]
    _pull_back(curve, anchor, half_way, information, KNOTS)
    for row in range(KNOTS, size):
        seen = row < KNOTS + head.known  # a term that came after the pass waits for the next
        for column in range(KNOTS, row + 1):
            information[column, row] = information[row, column] if seen else 0.0
