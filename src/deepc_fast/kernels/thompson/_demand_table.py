"""The curves as tables, and the prices that are still worth a try."""

import math

from ..._arrays import Array
from ..._compiler import helper, inline
from ..numerics._algebra import clip
from ..numerics._elementary import exp, log
from ._constants import (
    BELOW,
    BINS,
    BLURS,
    CUTS,
    DRAWS,
    FIRST_BLUR,
    FIRST_STEP,
    LEAST_BLUR,
    PATIENCE_POWER,
    POINTS,
    POOLED_BINS,
    PROBE_DECAY,
    SEGMENTS,
    USUAL_ANSWERS,
    WELL_TRIED,
)
from ._curve import bin_edge
from ._state import POWER_TERM, ThompsonState
from ._terms import Record, box_cox

_LAST = BELOW + BINS  # the point at the last knot


@inline
def chance_at(menu: Record, curve: int, residual: float) -> float:
    """Return a tabulated curve's chance at any residual."""
    below = 0
    for point in range(POINTS):
        below += menu.residuals[point] <= residual
    point, chances = min(max(below - 1, 0), POINTS - 2), menu.chances[curve]
    share = clip((residual - menu.residuals[point]) * menu.gains[point], 0.0, 1.0)
    if point >= _LAST:  # these points lie far apart, and the tail falls exponentially
        return float(chances[point] * (chances[point + 1] / (chances[point] + 1e-300)) ** share)
    return float(chances[point] + share * (chances[point + 1] - chances[point]))


@inline
def blur_for(tuning: Record, menu: Record, variance: float) -> int:
    """Return the curve that is averaged over an error with this variance in the residual."""
    doublings = log(clip(tuning.blur_share * variance / FIRST_BLUR, 1e-9, 1e9)) / math.log(2)
    blur = min(int(doublings + 1.5), BLURS - 1)
    return blur if blur >= menu.first_blur else 0


@helper
def _blur(menu: Record, source: Array, variance: float, target: Array) -> None:
    """Average a curve over a normal error in the residual, by the three-point Gauss rule."""
    residuals, reach = menu.residuals, math.sqrt(3 * variance)
    for point in range(POINTS):
        target[point] = source[point]
    for offset in (-reach, reach):
        near = 0
        for point in range(BELOW, _LAST + 1):
            while near < POINTS - 2 and residuals[near + 1] < residuals[point] + offset:
                near += 1
            share = clip((residuals[point] + offset - residuals[near]) * menu.gains[near], 0.0, 1.0)
            there = source[near] + share * (source[near + 1] - source[near])
            target[point] += (there - source[point]) * (1 / 6)
    for point in range(_LAST + 1, POINTS):  # too far apart to blur: keep the tail's shape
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
def tabulate(curve: Record, menu: Record) -> None:
    """Work the menu out from the curve and its draws."""
    residuals, knots = menu.residuals, curve.knots
    for point in range(POINTS):
        if point < BELOW:
            residuals[point] = knots[0] - FIRST_STEP * (1 << (BELOW - point))
        elif point > _LAST:
            residuals[point] = knots[SEGMENTS] + FIRST_STEP * (1 << (point - _LAST))
        else:
            residuals[point] = bin_edge(knots, point - BELOW)
    for point in range(POINTS):
        menu.markups[point] = exp(min(residuals[point], 200.0))
    for point in range(POINTS - 1):
        menu.gains[point] = 1 / (residuals[point + 1] - residuals[point] + 1e-300)
    _fill(residuals, knots, curve.logits, menu.chances[0])
    for draw in range(DRAWS):
        _fill(residuals, knots, curve.draws[draw], menu.chances[BLURS + draw])
    for segment in range(SEGMENTS):
        point, squares = BELOW + segment * CUTS + CUTS // 2, 0.0
        for draw in range(DRAWS):
            squares += (menu.chances[BLURS + draw, point] - menu.chances[0, point]) ** 2
        offers = 0.0
        for cut in range(CUTS):
            offers += curve.offers[segment * CUTS + cut]
        menu.doubts[segment] = math.sqrt(squares / DRAWS) * (offers < WELL_TRIED)
    steepest, source, before = 0.0, 0, 0.0
    for log_slope in curve.log_slopes:
        steepest = max(steepest, exp(log_slope))
    menu.first_blur = BLURS
    for blur in range(1, BLURS):
        variance = FIRST_BLUR * (1 << (blur - 1))
        if variance * steepest**2 > LEAST_BLUR:
            _blur(menu, menu.chances[source], variance - before, menu.chances[blur])
            source, before, menu.first_blur = blur, variance, min(blur, menu.first_blur)


@helper
def find_probes(state: ThompsonState) -> None:
    """Set how often to try each bin in which the answers still allow more than the best profit.

    The posterior is too sure about prices that it has not tried, and could miss a second group of
    customers. This trusts only that demand falls: the answers at lower prices give an upper bound
    on the chance of a sale. A bin is tried more often the more it promises and the less it costs.
    """
    head, tuning, curve, menu = state.head[0], state.tuning[0], state.curve[0], state.menu[0]
    sales, logs, power = (
        state.work[0].sales,
        state.work[0].probe_prices,
        state.terms[POWER_TERM].weight,
    )
    cost, most, best = head.cost * exp(-head.reference), 1e-300, 0.0
    top = box_cox(head.high - head.reference, power) - head.offset
    for edge in range(BINS + 1):  # for a typical customer
        value = head.offset + menu.residuals[BELOW + edge]
        logs[edge] = math.log(max(1 + power * value, 1e-100)) / power if power else value
        profit = (exp(logs[edge]) - cost) * menu.chances[0, BELOW + edge] * head.interest
        if profit > most and menu.residuals[BELOW + edge] <= top:
            most, best = profit, logs[edge]
    heard = head.weight * head.interest
    patience = (USUAL_ANSWERS / (heard + 100)) ** PATIENCE_POWER
    trust = tuning.probe_trust * math.sqrt(math.log(heard + 3))
    rate = tuning.probe_rate * head.roughness / (heard + 3) ** PROBE_DECAY
    ceiling, seen, total = 1.0, head.interest, 0.0
    for edge in range(1, BINS + 1):
        offers = sold = 0.0
        for back in range(1, min(edge, POOLED_BINS) + 1):
            offers, sold = offers + curve.offers[edge - back], sold + sales[edge - back]
            if offers > 0 and back & (back - 1) == 0:  # Wilson's bound
                spread = math.sqrt(trust * (max(sold * (1 - sold / offers), 0.0) + trust / 4))
                bound = (sold + trust / 2 + spread) / (offers + trust)
                if bound < ceiling:
                    ceiling, seen = bound, sold / offers
        margin, far = exp(logs[edge]) - cost, max(logs[edge] - best - tuning.probe_reach, 0.0)
        hope = (
            margin * ceiling / most * exp(-patience * (tuning.probe_near + tuning.probe_far * far))
        )
        if hope > 1 and menu.residuals[BELOW + edge] <= top:
            loss = clip(1 - margin * seen / most, 0.25, 1.0)
            width = min(logs[edge] - logs[edge - 1], 1.0)
            total += width * rate * min(hope - 1, 0.5) / math.sqrt(loss)
        curve.probes[edge - 1] = total
