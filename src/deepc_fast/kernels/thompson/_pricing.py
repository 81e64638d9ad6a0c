"""What to charge one customer: the best price on a tabulated curve, moved in order to learn."""

import math

import numpy as np

from ..._arrays import Array
from ..._compiler import helper, inline
from ..._compiler.vectors import (
    any_positive,
    filled,
    larger,
    largest,
    load,
    smaller,
    smallest,
    store,
    vector_width,
    where,
)
from .._rules import Rules
from ..numerics._algebra import clip, zero
from ..numerics._elementary import exp, log
from ..numerics._random import normal, uniform
from ._change import suspects_a_rise
from ._constants import (
    BELOW,
    BINS,
    DRAWS,
    MAX_EXTRAPOLATION,
    POINTS,
    RISE_TEST_CHANCE,
    RISE_TEST_GAP,
    RISE_TEST_SHARE,
    SHIFTS,
    SURE_SALE,
)
from ._customer import evaluate_customer, load_context
from ._demand_table import chance_at
from ._state import LOCATION, ODDS, POWER, SCALE, SHIFT, ThompsonState
from ._terms import (
    Record,
    apply_odds,
    price_of,
    residual_of,
    volume_of,
)

_POINT_NUMBERS = np.arange(float(POINTS))


@inline
def extrapolation_penalty(price: float, top: float) -> float:
    """Return the factor on the chance of a sale above the top price at which any has sold.

    It is 1 at the top, and ends up falling as the square of the price, so revenue falls.
    """
    square = clip(price / top, 1.0, 1e50) ** 2
    return 2 * square / (1 + square * square)


@helper
def set_context(state: ThompsonState, x: Array, explore: bool) -> float:
    """Set the current customer. Return the price at which extrapolation begins."""
    head, monitor, channels = state.head[0], state.monitor[0], state.work[0].customer
    load_context(state, x, False)
    most = state.tuning[0].priced_sd ** 2 if explore else math.inf
    evaluate_customer(state, head.answers, 0.0 if head.units else most)
    if monitor.searching:
        shift = monitor.shift
        if explore:  # Thompson sampling from the search's posterior
            target = uniform(state.stream)
            place = 0
            while place < SHIFTS - 1 and monitor.cumulative[place] <= target:
                place += 1
            spacing = monitor.shifts[1] - monitor.shifts[0]
            shift = monitor.shifts[place] + (uniform(state.stream) - 0.5) * spacing
        channels[SHIFT] += shift
    elif explore and len(state.categories):
        # At one price, a level's valuation cannot be told from its interest. So draw the part of
        # its error that goes with the interest's.
        moments = state.work[0].level_moments
        error = abs(moments[3]) / math.sqrt(moments[4])
        channels[SHIFT] += state.tuning[0].level_draw * error * normal(state.stream)
    # To learn, it may go further beyond the top price so far, as for a customer who is beyond all.
    believed = state.work[0].level_moments[0]  # which is no evidence that a price would sell
    top = exp(head.top_price - head.log_origin + channels[SHIFT] - believed)
    top *= MAX_EXTRAPOLATION if explore else 1.0
    return float(min(top, price_of(channels, head.top_residual)) + 1e-300)


@inline
def drawn_curve(state: ThompsonState) -> int:
    """Pick one of the curves that were drawn from the posterior."""
    return int(uniform(state.stream) * DRAWS)


@inline
def _willing(state: ThompsonState, chances: Array, price: float) -> float:
    """Return the chance that the current customer would pay a price, if she is interested."""
    channels = state.work[0].customer
    residual = residual_of(channels, math.log(max(price, 1e-300)))
    return apply_odds(channels, chance_at(state.demand_table[0], chances, residual))


@helper
def expected_sales(state: ThompsonState, chances: Array, top: float, price: float) -> float:
    """Return the current row's mean sales at a price."""
    willing = _willing(state, chances, price)
    return volume_of(state) * willing * extrapolation_penalty(price, top)


@helper
def fill_margins(
    work: Record, table: Record, cost: float, floor: float, cap: float, top: float
) -> None:
    """Write the customer's price at each point of the demand table, and her margin there."""
    channels, prices = work.customer, work.prices
    location, shift, power = channels[LOCATION], channels[SHIFT], channels[POWER]
    if not power and not channels[SCALE]:
        factor = exp(shift + location)
        for point in range(POINTS):
            prices[point] = factor * table.exp_residuals[point]
    else:
        scale = exp(channels[SCALE])
        for point in range(POINTS):
            prices[point] = location + scale * table.residuals[point]
        if power:
            gain = 1 / power
            for point in range(POINTS):
                prices[point] = log(clip(1 + power * prices[point], 1e-100, 1e100)) * gain
        for point in range(POINTS):
            prices[point] = exp(max(shift + prices[point], -300.0))
    gain = 1 / top
    for first in range(0, POINTS, vector_width()):
        offers = smaller(load(prices[:], first), cap)
        margins = where(offers >= floor, offers - cost, 0.0)
        if any_positive(offers - top):  # `extrapolation_penalty`
            ratios = smaller(larger(offers * gain, 1.0), 1e50)
            squares = ratios * ratios
            margins *= where(offers > top, 2.0 * squares / (squares * squares + 1.0), 1.0)
        store(work.margins[:], first, margins)


@inline
def _profit(work: Record, chances: Array, point: int, cost: float, top: float) -> float:
    price = work.prices[point]
    margin = (price - cost) * (extrapolation_penalty(price, top) if price > top else 1.0)
    return float(margin * apply_odds(work.customer, np.float64(chances[point])))


@inline
def _best_point(work: Record, chances: Array) -> int:
    """Return the first point of the table at which the profit is highest."""
    odds = work.customer[ODDS]
    ratio = exp(-clip(odds, -30, 30)) if odds else 1.0
    most, points = filled(0.0), filled(0.0)
    for first in range(0, POINTS, vector_width()):
        willing = load(chances, first)
        if odds:
            willing /= willing + (1.0 - willing) * ratio
        profits = load(work.margins[:], first) * willing
        points = where(profits > most, load(_POINT_NUMBERS, first), points)
        most = larger(profits, most)
    return int(smallest(where(most == largest(most), points, POINTS - 1.0)))


@helper
def best_residual(
    work: Record, table: Record, chances: Array, cost: float, cap: float, top: float
) -> float:
    """Return the residual that earns most under one curve. It may lie just beyond the limits."""
    residuals, best = table.residuals, _best_point(work, chances)
    if best == 0 or best == POINTS - 1 or work.prices[best] >= cap:
        return float(residuals[best])
    here = _profit(work, chances, best, cost, top)
    rise = here - _profit(work, chances, best - 1, cost, top)
    fall = here - _profit(work, chances, best + 1, cost, top)
    if rise < 0 or fall < 0:  # the neighbour is better, and beyond a limit
        return float(residuals[best - 1 if rise < fall else best + 1])
    # The top of the parabola through the best point and its neighbours.
    left, right = residuals[best] - residuals[best - 1], residuals[best + 1] - residuals[best]
    rise, fall = rise * table.inverse_steps[best - 1], fall * table.inverse_steps[best]
    return float(residuals[best] + (rise * right - fall * left) / (2 * (rise + fall) + 1e-300))


@helper
def note_usual_bests(state: ThompsonState) -> None:
    """Find each curve's best residual with no cost and no limits, after the table has changed.

    In the paper's model it is the same for every customer, which spares her the search.
    """
    work, table = state.work[0], state.demand_table[0]
    zero(work.customer)
    top = price_of(work.customer, state.head[0].top_residual) + 1e-300
    fill_margins(work, table, 0.0, 0.0, math.inf, top)
    lowest = highest = best_residual(work, table, table.chances, 0.0, math.inf, top)
    table.usual_best = lowest
    for draw in range(DRAWS):
        found = best_residual(work, table, table.drawn_chances[draw], 0.0, math.inf, top)
        table.drawn_bests[draw], lowest, highest = found, min(lowest, found), max(highest, found)
    # A best residual rests on its point of the table, and on that point's neighbours.
    below = above = 0
    for point in range(POINTS):
        below += table.residuals[point] < lowest
        above += table.residuals[point] < highest
    table.usual_range[0] = table.exp_residuals[below - 2] if below >= 2 else 0.0
    table.usual_range[1] = table.exp_residuals[above + 1] if above + 1 < POINTS else math.inf


@inline
def _is_usual(state: ThompsonState, cost: float, floor: float, cap: float, top: float) -> bool:
    """Tell whether the usual best residuals are the current customer's."""
    channels, table = state.work[0].customer, state.demand_table[0]
    if cost or channels[POWER] or channels[SCALE] or channels[ODDS]:
        return False
    scale = exp(channels[SHIFT] + channels[LOCATION])
    lowest, highest = scale * table.usual_range[0], scale * table.usual_range[1]
    is_own_top = top < highest and top < price_of(channels, state.head[0].top_residual)
    return bool(floor <= lowest and highest < cap and not is_own_top)


@inline
def _exploration_weight(state: ThompsonState) -> float:
    """Return how much to explore on this customer, about 1 on average.

    An experiment teaches as much where valuations are low as where they are high, and costs less.
    """
    head = state.head[0]
    below = head.location_mean - state.work[0].customer[LOCATION]
    below /= math.sqrt(max(head.location_variance, 1.0))
    return min(
        exp(below - min(head.location_variance, 1.0) / 2),
        float(state.tuning[0].max_exploration_weight),
    )


@inline
def _wants_probe(state: ThompsonState, weight: float) -> bool:
    share = min(state.curve[0].probes[BINS - 1] * weight, state.tuning[0].max_probe_share)
    return bool(uniform(state.stream) < share)


@helper
def _probe(state: ThompsonState) -> float:
    """Draw a price from the bins that `find_probes` marked."""
    probes = state.curve[0].probes
    edges = state.demand_table[0].residuals[BELOW:]
    place = 0
    target = uniform(state.stream) * probes[BINS - 1]
    while place < BINS - 1 and probes[place] <= target:
        place += 1
    residual = edges[place] + uniform(state.stream) * (edges[place + 1] - edges[place])
    return price_of(state.work[0].customer, residual)


@inline
def _wants_rise_test(state: ThompsonState, best: float, weight: float) -> bool:
    draw = uniform(state.stream) / weight
    if suspects_a_rise(state):
        return bool(draw < RISE_TEST_SHARE)
    share = state.tuning[0].rise_test_rate / math.sqrt(state.head[0].answers + 10_000)
    table = state.demand_table[0]
    return bool(draw < share and chance_at(table, table.chances, best) > SURE_SALE)


@helper
def _rise_test_residual(table: Record, best: float) -> float:
    """Return a residual that is well above the best, and at which hardly anybody should buy."""
    point = 0
    chance = RISE_TEST_CHANCE * chance_at(table, table.chances, best)
    while point < POINTS - 1 and table.chances[point] > chance:
        point += 1
    return max(float(table.residuals[point]), best + RISE_TEST_GAP)


@inline
def own_rules(state: ThompsonState) -> Rules:
    """Return the pricer's own cost and bounds."""
    return Rules(state.head[0].cost, state.head[0].floor, state.head[0].cap)


@inline
def _nearest(choices: Array, price: float) -> float:
    place = 0
    while place < len(choices) - 1 and choices[place] * choices[place + 1] < price * price:
        place += 1
    return float(choices[place])


@helper
def dither(state: ThompsonState, price: float, rules: Rules, choices: Array) -> float:
    """Move the margin of a price for units at random, within the rules and any choices.

    At one price, units cannot tell a small volume from a high price, and the fit would keep to its
    first guess. This is controlled variance pricing: the variance falls as the root of the
    information that as many periods like this one hold. So it grows again if sales dry up.
    """
    head, tuning = state.head[0], state.tuning[0]
    mean = expected_sales(state, state.demand_table[0].chances, math.inf, price)
    periods = min(head.answers - state.monitor[0].changed, head.weight)
    information = periods * mean / (1 + head.dispersion * mean)
    move = tuning.dither * (2 * uniform(state.stream) - 1) / (1 + information) ** 0.25
    moved = rules.unit_cost + (price - rules.unit_cost) * exp(move)
    moved = _nearest(choices, moved) if len(choices) else clip(moved, rules.floor, rules.cap)
    return moved if moved > rules.unit_cost else price


@inline
def lowest_price(rules: Rules) -> float:
    """Return the floor in effect. No price is at a loss, unless the cap demands it."""
    return min(max(rules.floor, rules.unit_cost), rules.cap)


@helper
def quote(state: ThompsonState, x: Array, rules: Rules, may_probe: bool) -> float:
    """Return a price to learn from, under checked rules."""
    head, work, table = state.head[0], state.work[0], state.demand_table[0]
    cost, floor, cap = rules.unit_cost, lowest_price(rules), rules.cap
    top, is_searching = set_context(state, x, True), state.monitor[0].searching
    weight = _exploration_weight(state)
    if may_probe and not is_searching and _wants_probe(state, weight):
        return clip(_probe(state), floor, cap)
    is_usual, residual = _is_usual(state, cost, floor, cap, top), table.usual_best
    if not is_usual:
        fill_margins(work, table, cost, floor, cap, top)
        residual = best_residual(work, table, table.chances, cost, cap, top)
    if is_searching:
        return clip(price_of(work.customer, residual), floor, cap)
    if _wants_rise_test(state, residual, weight):
        residual = _rise_test_residual(table, residual)
    else:
        # Move towards the best price of a drawn curve. Far moves are left to the probes.
        draw = drawn_curve(state)
        drawn = table.drawn_bests[draw]
        if not is_usual:
            drawn = best_residual(work, table, table.drawn_chances[draw], cost, cap, top)
        max_move = 1 / (head.steepness * math.sqrt(head.roughness))
        residual += weight * clip(drawn - residual, -max_move, max_move)
    cap = max(min(cap, MAX_EXTRAPOLATION * top), floor)
    price = clip(price_of(work.customer, residual), floor, cap)
    return dither(state, price, Rules(cost, floor, cap), work.prices[:0]) if head.units else price


@helper
def best_choice(
    state: ThompsonState, chances: Array, top: float, cost: float, choices: Array
) -> float:
    """Return the one of some rising prices that earns most on a curve; the last if none earns."""
    best, most = choices[len(choices) - 1], 0.0
    for price in choices:
        willing = _willing(state, chances, price)
        profit = (price - cost) * extrapolation_penalty(price, top) * willing
        if profit > most:
            best, most = price, profit
    return float(best)


@helper
def choose(state: ThompsonState, x: Array, rules: Rules, choices: Array, may_probe: bool) -> float:
    """Return one of some rising prices to learn from: the best on a drawn curve, or a probe."""
    head, top, cost = state.head[0], set_context(state, x, True), rules.unit_cost
    if state.monitor[0].searching:
        return best_choice(state, state.demand_table[0].chances, top, cost, choices)
    if may_probe and _wants_probe(state, _exploration_weight(state)):
        probe = _nearest(choices, _probe(state))
        if probe > cost:
            return probe
    chances = state.demand_table[0].drawn_chances[drawn_curve(state)]
    best = best_choice(state, chances, top, cost, choices)
    return dither(state, best, rules, choices) if head.units else best
