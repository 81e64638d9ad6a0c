"""The steps of `ThompsonPricer`."""

import math

from .._algebra import clip, dot
from .._jit import Array, helper, inline, step
from .._random import uniform
from .features import standardise
from .fit import refit
from .menu import FIRST_BLUR, best_residual
from .state import BINS, BLURS, DRAWS, EXTRA, ThompsonState

#: No feature may be larger.
LARGEST_FEATURE = 1e100
#: A logged price this far outside the bounds, in logs, counts as this far. A price may be 0.
_MARGIN = 5.0


@inline
def assess(state: ThompsonState, x: Array) -> tuple[float, float]:
    """Return a customer's theta . z, and its variance."""
    model, z, product = state.model, state.work.z[0], state.work.z[1]
    index, doubt = standardise(model, x, z)
    for axis in range(len(z)):
        z[axis], product[axis] = z[axis] - model.typical[axis], 0.0
    for row in range(len(z)):
        along = z[row]
        for axis in range(len(z)):
            product[axis] += along * model.covariance[row, axis]
    return clip(index, -50.0, 50.0), doubt + max(dot(z, product), 0.0)


@inline
def _choose(state: ThompsonState, curve: int, cost: float, low: float, high: float) -> float:
    best: float = state.menu.best[curve]
    if cost == 0 and low <= best <= high:
        return best
    return best_residual(state.menu, curve, cost, low, high)


@inline
def _probe(state: ThompsonState) -> float:
    """Draw a residual from the bins that `find_probes` marked."""
    probes, edges, tray = state.model.probes, state.menu.residuals[EXTRA:], 0
    target = uniform(state.stream) * probes[-1]
    while tray < BINS - 1 and probes[tray] <= target:
        tray += 1
    return float(edges[tray] + uniform(state.stream) * (edges[tray + 1] - edges[tray]))


@inline
def _cheapness(state: ThompsonState, index: float) -> float:
    """Return how small a customer is, 1 on average.

    An experiment teaches as much on a small customer as on a large one, and costs less.
    """
    head = state.head[0]
    below = (head.index_mean - index) / math.sqrt(max(head.index_variance, 1.0))
    return min(math.exp(below - min(head.index_variance, 1.0) / 2), 8.0)


@helper
def quote(state: ThompsonState, x: Array, floor: float, cap: float, explore: bool) -> float:
    """Return the best price for a customer within limits, or a price to learn from."""
    head = state.head[0]
    floor = max(floor, min(head.cost, cap))  # never sell at a loss, unless the cap demands it
    low = head.low if floor == head.floor else math.log(floor)
    high = head.high if cap == head.cap else math.log(cap)
    if not head.fitted:
        share = 0.35 + 0.3 * uniform(state.stream) if explore else 0.5
        return clip(math.exp(low + share * (high - low)), floor, cap)
    index, variance = assess(state, x)
    cost = head.cost * math.exp(-index) if head.cost else 0.0
    low, high = low - index, high - index
    # Doubt about a context may lower its price, but never raises it. The curve was fitted
    # through the same errors, so it holds some of the blur already.
    blur = int(clip(math.log2(0.6 * variance / FIRST_BLUR + 1e-9) + 1.5, 0.0, BLURS - 1.0))
    plain = _choose(state, 0, cost, low, high)
    residual = min(_choose(state, blur, cost, low, high), plain)
    if explore:
        cheapness = _cheapness(state, index)
        if uniform(state.stream) < min(state.model.probes[-1] * cheapness, 0.7):
            residual = _probe(state)
        else:
            # Move towards the best price of a drawn curve. Far moves are left to the probes.
            drawn = _choose(state, BLURS + int(uniform(state.stream) * DRAWS), cost, low, high)
            reach = 1 / (head.steepness * math.sqrt(head.roughness))
            residual += min(0.7 * cheapness, 3.5) * clip(drawn - plain, -reach, reach)
            # While the curve is uncertain, lean upwards: a sale that was sure teaches nothing.
            residual += head.lean * math.sqrt(min(cheapness, 3.0))
    if residual >= high:
        return cap
    return floor if residual <= low else clip(math.exp(index + residual), floor, cap)


@step
def thompson_price(state: ThompsonState, x: Array) -> float:
    """Post a price to learn from."""
    return quote(state, x, state.head[0].floor, state.head[0].cap, True)


@step
def thompson_update(state: ThompsonState, x: Array, price: float, sold: bool) -> None:
    """Remember the answer, and refit if enough is new."""
    head = state.head[0]
    row = state.rows[head.count % len(state.rows)]
    for axis in range(len(x)):
        row[axis] = clip(x[axis], -LARGEST_FEATURE, LARGEST_FEATURE)
    log_price = math.log(price) if price > 0 else -math.inf
    row[-2], row[-1] = clip(log_price, head.low - _MARGIN, head.high + _MARGIN), sold
    head.count += 1
    if head.count >= head.due:
        refit(state)
