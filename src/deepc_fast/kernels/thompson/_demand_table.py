"""The demand table, which holds the curves on a grid of residuals, and the rates of probes."""

import math

from ..._arrays import Array
from ..._compiler import helper, inline
from ..numerics._algebra import clip
from ..numerics._elementary import exp, log
from ._constants import (
    BELOW,
    BINS,
    CUTS,
    DRAWS,
    FIRST_STEP,
    FIRST_VARIANCE,
    MIN_SMOOTHING,
    POINTS,
    POOLED_BINS,
    PROBE_DECAY,
    PROBE_GAIN_DECAY,
    SEGMENTS,
    SMOOTHED,
    USUAL_ANSWERS,
    WELL_TRIED,
)
from ._curve import bin_edge
from ._state import POWER_TERM, ThompsonState
from ._terms import Record, box_cox

_LAST = BELOW + BINS  # the point at the last knot


@inline
def chance_at(table: Record, curve: int, residual: float) -> float:
    """Return a tabulated curve's chance at any residual."""
    below = 0
    for point in range(POINTS):
        below += table.residuals[point] <= residual
    point = min(max(below - 1, 0), POINTS - 2)
    chances = table.chances[curve]
    share = clip((residual - table.residuals[point]) * table.inverse_steps[point], 0.0, 1.0)
    if point >= _LAST:  # these points lie far apart, and the tail falls exponentially
        return float(chances[point] * (chances[point + 1] / (chances[point] + 1e-300)) ** share)
    return float(chances[point] + share * (chances[point + 1] - chances[point]))


@inline
def smoothed_curve_for(tuning: Record, table: Record, variance: float) -> int:
    """Return the curve that is averaged over an error with this variance in the residual."""
    doublings = log(clip(tuning.smoothing_share * variance / FIRST_VARIANCE, 1e-9, 1e9)) / math.log(
        2
    )
    smoothed = min(int(doublings + 1.5), SMOOTHED - 1)
    return smoothed if smoothed >= table.first_smoothed else 0


@helper
def _smooth(table: Record, source: Array, variance: float, target: Array) -> None:
    """Average a curve over a normal error in the residual, by the three-point Gauss rule."""
    residuals = table.residuals
    node = math.sqrt(3 * variance)
    for point in range(POINTS):
        target[point] = source[point]
    for offset in (-node, node):
        near = 0
        for point in range(BELOW, _LAST + 1):
            while near < POINTS - 2 and residuals[near + 1] < residuals[point] + offset:
                near += 1
            share = clip(
                (residuals[point] + offset - residuals[near]) * table.inverse_steps[near], 0.0, 1.0
            )
            there = source[near] + share * (source[near + 1] - source[near])
            target[point] += (there - source[point]) * (1 / 6)
    for point in range(_LAST + 1, POINTS):  # too far apart to smooth: keep the tail's shape
        target[point] = target[point - 1] * source[point] / max(source[point - 1], 1e-300)


@helper
def _fill(residuals: Array, knots: Array, logits: Array, chances: Array) -> None:
    for edge in range(BINS + 1):
        chances[BELOW + edge] = bin_edge(logits, edge)
    for point in range(BELOW):
        slope = (logits[1] - logits[0]) / (knots[1] - knots[0])
        chances[point] = logits[0] + slope * (residuals[point] - knots[0])
    for point in range(_LAST + 1, POINTS):
        slope = (logits[SEGMENTS] - logits[SEGMENTS - 1]) / (knots[SEGMENTS] - knots[SEGMENTS - 1])
        chances[point] = logits[SEGMENTS] + slope * (residuals[point] - knots[SEGMENTS])
    for point in range(POINTS):
        chances[point] = 1 / (1 + exp(clip(-chances[point], -40.0, 200.0)))


@helper
def tabulate(curve: Record, table: Record) -> None:
    """Fill the demand table from the curve and its draws."""
    residuals = table.residuals
    knots = curve.knots
    for point in range(POINTS):
        if point < BELOW:
            residuals[point] = knots[0] - FIRST_STEP * (1 << (BELOW - point))
        elif point > _LAST:
            residuals[point] = knots[SEGMENTS] + FIRST_STEP * (1 << (point - _LAST))
        else:
            residuals[point] = bin_edge(knots, point - BELOW)
    for point in range(POINTS):
        table.exp_residuals[point] = exp(min(residuals[point], 200.0))
    for point in range(POINTS - 1):
        table.inverse_steps[point] = 1 / (residuals[point + 1] - residuals[point] + 1e-300)
    _fill(residuals, knots, curve.logits, table.chances[0])
    for draw in range(DRAWS):
        _fill(residuals, knots, curve.draws[draw], table.chances[SMOOTHED + draw])
    for segment in range(SEGMENTS):
        point = BELOW + segment * CUTS + CUTS // 2
        squares = 0.0
        for draw in range(DRAWS):
            squares += (table.chances[SMOOTHED + draw, point] - table.chances[0, point]) ** 2
        offers = 0.0
        for cut in range(CUTS):
            offers += curve.offers[segment * CUTS + cut]
        table.chance_errors[segment] = math.sqrt(squares / DRAWS) if offers < WELL_TRIED else 0.0
    steepest = 0.0
    source = 0
    before = 0.0
    for log_slope in curve.log_slopes:
        steepest = max(steepest, exp(log_slope))
    table.first_smoothed = SMOOTHED
    for smoothed in range(1, SMOOTHED):
        variance = FIRST_VARIANCE * (1 << (smoothed - 1))
        if variance * steepest**2 > MIN_SMOOTHING:
            _smooth(table, table.chances[source], variance - before, table.chances[smoothed])
            source = smoothed
            before = variance
            table.first_smoothed = min(smoothed, table.first_smoothed)


@helper
def find_probes(state: ThompsonState) -> None:
    """Set how often to try each bin in which the answers still allow more than the best profit.

    The posterior is overconfident at prices that it has not tried, and could miss a second group of
    customers. This assumes only that demand falls: the answers at lower prices give an upper bound
    on the chance of a sale. A bin is tried more often the higher its bound and the lower its cost.
    """
    head = state.head[0]
    tuning = state.tuning[0]
    curve = state.curve[0]
    table = state.demand_table[0]
    sales = state.work[0].sales
    logs = state.work[0].probe_prices
    power = state.terms[POWER_TERM].weight
    cost = head.cost * exp(-head.reference)
    best_profit = 1e-300
    best = 0.0
    top = box_cox(head.high - head.reference, power) - head.offset
    for edge in range(BINS + 1):  # for a typical customer
        value = head.offset + table.residuals[BELOW + edge]
        logs[edge] = math.log(max(1 + power * value, 1e-100)) / power if power else value
        profit = (exp(logs[edge]) - cost) * table.chances[0, BELOW + edge] * head.interest
        if profit > best_profit and table.residuals[BELOW + edge] <= top:
            best_profit = profit
            best = logs[edge]
    top_sale = head.offset + min(head.top_residual, 50.0)
    top_sale = math.log(max(1 + power * top_sale, 1e-100)) / power if power else top_sale
    window = tuning.probe_window + tuning.probe_reach * clip(top_sale - best, 0.0, 5.0)
    interested = head.weight * head.interest
    decay = (USUAL_ANSWERS / (interested + 100)) ** PROBE_GAIN_DECAY
    z_squared = tuning.probe_confidence * math.sqrt(math.log(interested + 3))
    rate = tuning.probe_rate * head.roughness / (interested + 3) ** PROBE_DECAY
    upper_bound = 1.0
    sale_rate = head.interest
    total = 0.0
    for edge in range(1, BINS + 1):
        offers = sold = 0.0
        for back in range(1, min(edge, POOLED_BINS) + 1):
            offers = offers + curve.offers[edge - back]
            sold = sold + sales[edge - back]
            if offers > 0 and back & (back - 1) == 0:  # Wilson's bound
                spread = math.sqrt(
                    z_squared * (max(sold * (1 - sold / offers), 0.0) + z_squared / 4)
                )
                bound = (sold + z_squared / 2 + spread) / (offers + z_squared)
                if bound < upper_bound:
                    upper_bound = bound
                    sale_rate = sold / offers
        margin = exp(logs[edge]) - cost
        far = max(logs[edge] - best - window, 0.0)
        upside = margin * upper_bound / best_profit * exp(-decay * tuning.probe_far * far)
        if upside > 1 and table.residuals[BELOW + edge] <= top:
            loss = clip(1 - margin * sale_rate / best_profit, 0.25, 1.0)
            width = min(logs[edge] - logs[edge - 1], 1.0)
            total += width * rate * min(upside - 1, 0.5) / math.sqrt(loss)
        curve.probes[edge - 1] = total
