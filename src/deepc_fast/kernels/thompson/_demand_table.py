"""The demand table, which holds the curves on a grid of residuals, and the rates of probes."""

import math

import numpy as np

from ..._arrays import Array
from ..._compiler import helper, inline
from ..._compiler.vectors import larger, load, root, smaller, store, vector_width, where
from ..numerics._algebra import clip
from ..numerics._elementary import exp
from ._constants import (
    BELOW,
    BINS,
    CUTS,
    DRAWS,
    FIRST_STEP,
    POINTS,
    POOLED_BINS,
    PROBE_DECAY,
    SEGMENTS,
)
from ._curve import bin_edge
from ._state import POWER_TERM
from ._terms import Record, box_cox, inverse_box_cox
from ._workspace import Fit

LAST = BELOW + BINS  # the point at the last knot


@inline
def chance_at(table: Record, chances: Array, residual: float) -> float:
    """Return a tabulated curve's chance at any residual."""
    below = 0
    for point in range(POINTS):
        below += table.residuals[point] <= residual
    point = min(max(below - 1, 0), POINTS - 2)
    share = clip((residual - table.residuals[point]) * table.inverse_steps[point], 0.0, 1.0)
    left, right = np.float64(chances[point]), np.float64(chances[point + 1])
    if point >= LAST:  # these points lie far apart, and the tail falls exponentially
        return float(left * (right / (left + 1e-300)) ** share)
    return float(left + share * (right - left))


@helper
def _fill(residuals: Array, knots: Array, logits: Array, chances: Array) -> None:
    for segment in range(SEGMENTS):
        left, rise = logits[segment], logits[segment + 1] - logits[segment]
        for cut in range(CUTS):
            chances[BELOW + segment * CUTS + cut] = left + cut / CUTS * rise
    chances[LAST] = logits[SEGMENTS]
    for point in range(BELOW):
        slope = (logits[1] - logits[0]) / (knots[1] - knots[0])
        chances[point] = logits[0] + slope * (residuals[point] - knots[0])
    for point in range(LAST + 1, POINTS):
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
        elif point > LAST:
            residuals[point] = knots[SEGMENTS] + FIRST_STEP * (1 << (point - LAST))
        else:
            residuals[point] = bin_edge(knots, point - BELOW)
    for point in range(POINTS):
        table.exp_residuals[point] = exp(min(residuals[point], 200.0))
    for point in range(POINTS - 1):
        table.inverse_steps[point] = 1 / (residuals[point + 1] - residuals[point] + 1e-300)
    for draw in range(DRAWS):
        _fill(residuals, knots, curve.draws[draw], table.chances)
        for point in range(POINTS):
            table.drawn_chances[draw, point] = table.chances[point]
    _fill(residuals, knots, curve.logits, table.chances)


@helper
def _bound_chances(offers: Array, sales: Array, z_squared: float, pooled: Array) -> None:
    """Write each bin's least Wilson bound in the last row, from 1, 2, 4 or more bins up to it."""
    for place in range(BINS):
        pooled[0, place], pooled[1, place], pooled[2, place] = offers[place], sales[place], 1.0
    reach = 1
    while reach <= POOLED_BINS:
        for first in range(0, BINS, vector_width()):
            made, sold, least = (
                load(pooled[0], first),
                load(pooled[1], first),
                load(pooled[2], first),
            )
            rate = sold / (made + 1e-300)
            margin = root((larger(sold * (1.0 - rate), 0.0) + z_squared / 4) * z_squared)
            bound = (sold + z_squared / 2 + margin) / (made + z_squared)
            store(pooled[2], first, where(made > 0, smaller(bound, least), least))
        for place in range(BINS - 1, reach - 1, -1):
            pooled[0, place] += pooled[0, place - reach]
            pooled[1, place] += pooled[1, place - reach]
        reach *= 2


@helper
def find_probes(fit: Fit, table: Record) -> None:
    """Set how often to try each bin in which the answers still allow more than the best profit.

    The posterior is overconfident at prices that it has not tried, and could miss a second group of
    customers. This assumes only that demand falls: the answers at lower prices give an upper bound
    on the chance of a sale. A bin is tried more often the higher its bound.
    """
    head, tuning, curve, work = fit.head[0], fit.tuning[0], fit.curve[0], fit.work[0]
    logs, power = work.probe_prices, fit.terms[POWER_TERM].weight
    cost = head.cost * exp(-head.log_origin)
    best_profit = 1e-300
    best = 0.0
    top = box_cox(head.high - head.log_origin, power) - head.offset
    for edge in range(BINS + 1):  # for a typical customer
        logs[edge] = inverse_box_cox(head.offset + table.residuals[BELOW + edge], power)
        profit = (exp(logs[edge]) - cost) * table.chances[BELOW + edge] * head.interest
        if profit > best_profit and table.residuals[BELOW + edge] <= top:
            best_profit = profit
            best = logs[edge]
    top_sale = inverse_box_cox(head.offset + min(head.top_residual, 50.0), power)
    window = tuning.probe_window + tuning.probe_reach * clip(top_sale - best, 0.0, 5.0)
    interested = head.weight * head.interest
    z_squared = tuning.probe_confidence * math.sqrt(math.log(interested + 3))
    rate = tuning.probe_rate * head.roughness / (interested + 3) ** PROBE_DECAY
    _bound_chances(curve.offers[:], work.sales[:], z_squared, work.pooled[:])
    upper_bound = 1.0
    total = 0.0
    for edge in range(1, BINS + 1):
        upper_bound = min(upper_bound, work.pooled[2, edge - 1])
        margin = exp(logs[edge]) - cost
        far = max(logs[edge] - best - window, 0.0)
        upside = margin * upper_bound / best_profit * exp(-tuning.probe_far * far)
        if upside > 1 and table.residuals[BELOW + edge] <= top:
            width = min(logs[edge] - logs[edge - 1], 1.0)
            total += width * rate * min(upside - 1, 0.5)
        curve.probes[edge - 1] = total
