"""What to charge: the curves as tables, their best prices, and the prices still worth a try."""

import math

from .._algebra import clip
from .._jit import Array, helper, inline, kernel
from .curve import logit_at
from .state import BINS, BLURS, CUTS, DRAWS, EXTRA, POINTS, SEGMENTS, Menu, ThompsonState

#: The variance of the first blur. Each later one has twice that of the one before.
FIRST_BLUR = 1e-4
_TRUST = 2.3  # times sqrt(ln answers): the square of a bound's distance in standard errors
# What a price must promise, as a log share above the best profit after about 1,000 answers: the
# first always, and the second for each factor of e beyond the first that it lies above the best.
_NEAR_MARGIN, _FAR_MARGIN = 0.15, 4.0
_PROBING = 290.0  # how often to try such prices: more on a rough curve, and less as answers grow


@inline
def _between(residuals: Array, point: int, residual: float) -> float:
    share = (residual - residuals[point]) / (residuals[point + 1] - residuals[point])
    return clip(share, 0.0, 1.0)


@helper
def _profit_at(menu: Menu, curve: int, cost: float, point: int, residual: float) -> float:
    """Interpolate in the log of the chance, which is exact in the curve's tail."""
    point = min(max(point, 0), POINTS - 2)
    share, chances = _between(menu.residuals, point, residual), menu.chances[curve]
    chance = chances[point] ** (1 - share) * chances[point + 1] ** share
    markup = math.exp(min(residual, menu.residuals[-1]))
    return float((markup - cost) * chance)


@helper
def best_residual(menu: Menu, curve: int, cost: float, low: float, high: float) -> float:
    """Return the residual in [low, high] that earns most under one curve."""
    residuals, markups, chances = menu.residuals, menu.markups, menu.chances[curve]
    first, last = 0, POINTS - 1
    while first < POINTS and residuals[first] < low:
        first += 1
    while last >= 0 and residuals[last] > high:
        last -= 1
    best, most = -1, -math.inf
    for point in range(first, last + 1):
        profit = (markups[point] - cost) * chances[point]
        if profit > most:
            best, most = point, profit
    at_low = _profit_at(menu, curve, cost, first - 1, low) if first > 0 else -math.inf
    at_high = _profit_at(menu, curve, cost, last, high)
    if at_high >= max(most, at_low) or not max(most, at_low) > 0:
        return high
    if at_low >= most:
        return low
    if best == 0 or best == POINTS - 1:
        return float(residuals[best])
    # The top of the parabola through the best point and its neighbours.
    left, right = residuals[best] - residuals[best - 1], residuals[best + 1] - residuals[best]
    rise = max(most - (markups[best - 1] - cost) * chances[best - 1], 0.0) / left
    fall = max(most - (markups[best + 1] - cost) * chances[best + 1], 0.0) / right
    return clip(
        residuals[best] + (rise * right - fall * left) / (2 * (rise + fall) + 1e-300), low, high
    )


@helper
def _blur(menu: Menu, source: Array, variance: float, target: Array) -> None:
    """Average a curve over a normal error in the residual, by the three-point Gauss rule."""
    residuals, reach = menu.residuals, math.sqrt(3 * variance)
    for point in range(POINTS):
        target[point] = source[point]
    for offset in (-reach, reach):
        near = 0
        for point in range(EXTRA, POINTS - EXTRA):
            while near < POINTS - 2 and residuals[near + 1] < residuals[point] + offset:
                near += 1
            share = _between(residuals, near, residuals[point] + offset)
            target[point] += (
                source[near] + share * (source[near + 1] - source[near]) - source[point]
            ) / 6
    for point in range(POINTS - EXTRA, POINTS):  # too far apart to blur: keep the tail's shape
        target[point] = target[point - 1] * source[point] / max(source[point - 1], 1e-300)


@kernel
def tabulate(state: ThompsonState) -> None:
    """Work the menu out from the model."""
    model, menu, knots = state.model, state.menu, state.model.knots
    for point in range(POINTS):
        edge = point - EXTRA
        segment = min(max(edge // CUTS, 0), SEGMENTS - 1)
        if edge < 0:
            residual = knots[0] - 0.05 * 2.0**-edge
        elif edge > BINS:
            residual = knots[-1] + 0.05 * 2.0 ** (edge - BINS)
        else:
            residual = knots[segment] + (edge / CUTS - segment) * (
                knots[segment + 1] - knots[segment]
            )
        menu.residuals[point], menu.markups[point] = residual, math.exp(min(residual, 600.0))
        for draw in range(-1, DRAWS):
            logits, curve = (model.logits, 0) if draw < 0 else (model.draws[draw], BLURS + draw)
            logit = logit_at(knots, logits, segment, residual)
            menu.chances[curve, point] = 1 / (1 + math.exp(clip(-logit, -40.0, 500.0)))
    for curve in range(BLURS + DRAWS):
        if 0 < curve < BLURS:
            added = FIRST_BLUR * 2.0 ** max(curve - 2, 0)
            _blur(menu, menu.chances[curve - 1], added, menu.chances[curve])
        menu.best[curve] = best_residual(menu, curve, 0.0, -math.inf, math.inf)


@helper
def find_probes(state: ThompsonState) -> None:
    """Set how often to try each bin in which the answers still allow more than the best profit.

    The posterior is too sure about prices that it has not tried, and could miss a second group of
    customers. This trusts only that demand falls: the answers at lower prices give an upper bound
    on the chance of a sale. A bin is tried more often the more it promises and the less it costs.
    """
    head, model, menu, sales = state.head[0], state.model, state.menu, state.work.sales
    most = 1e-300
    for point in range(EXTRA, EXTRA + BINS + 1):
        if menu.residuals[point] <= head.high:
            most = max(most, (menu.markups[point] - head.cost) * menu.chances[0, point])
    patience = (1000 / (head.weight + 100)) ** 0.25
    trust = _TRUST * math.sqrt(math.log(head.weight + 3))
    rate = _PROBING * head.roughness / (head.weight + 3) ** 0.8
    ceiling, seen, total = 1.0, 1.0, 0.0
    for edge in range(1, BINS + 1):
        offers = sold = 0.0
        for tray in range(edge - 1, max(edge - 17, -1), -1):
            offers, sold = offers + model.offers[tray], sold + sales[tray]
            if offers > 0 and (edge - tray) & (edge - tray - 1) == 0:  # Wilson's bound
                spread = math.sqrt(trust * (max(sold * (1 - sold / offers), 0.0) + trust / 4))
                bound = (sold + trust / 2 + spread) / (offers + trust)
                if bound < ceiling:
                    ceiling, seen = bound, sold / offers
        low, high = menu.residuals[EXTRA + edge - 1], menu.residuals[EXTRA + edge]
        margin, far = menu.markups[EXTRA + edge] - head.cost, max(high - menu.best[0] - 1, 0.0)
        hope = margin * ceiling / (most * math.exp(patience * (_NEAR_MARGIN + _FAR_MARGIN * far)))
        if hope > 1 and head.low <= high <= head.high:
            loss = clip(1 - margin * seen / most, 0.25, 1.0)
            total += (high - low) * rate * min(hope - 1, 0.5) / math.sqrt(loss)
        model.probes[edge - 1] = total
