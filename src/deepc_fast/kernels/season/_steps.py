"""The steps of `Season`: the pricer's own, with the value of a unit of stock as a further cost."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, record
from ..._compiler import entry, helper, inline
from ..._compiler.states import Steps
from .._rules import Rules
from ..numerics._algebra import one_if
from ..thompson import _pricing
from ..thompson._customer import has_roles, load_context, typical_price
from ..thompson._exploration import explore
from ..thompson._refit import refit
from ..thompson._rows import answers_in_use
from ..thompson._state import ThompsonState
from ..thompson._steps import check_count, thompson_count
from ._forecast import (
    PRICES,
    STAGES,
    TYPES,
    Sample,
    describe_demand,
    new_sample,
    note_rules,
    observe,
    write_row,
)
from ._plan import MAX_COUNTED, Plan, bundle_for, fill_bundle_tails, induct, new_plan, unit_value

LOTS = 64
MAX_STOCK = 10**12
_FIRST_PRICES = 24  # of the search for a price in units, which then closes in on the best
_HALVINGS = 7
_SCARCE = 0.2  # the share of a typical price that a unit is worth, from which stock is scarce


class SeasonState(NamedTuple):
    """The state of `Season`."""

    dim: int
    stream: Array  # the pricer's
    pricer: ThompsonState
    head: Array  # one record of scalars; see `new_state`
    sample: Sample
    plan: Plan
    values: Array  # scratch: the value of each unit that a period might sell, in turn


def new_state(pricer: ThompsonState, stock: int, periods: int, salvage: float) -> SeasonState:
    """Start a first season."""
    units = bool(pricer.head[0].units)
    head = record(
        stock=stock,
        period=0,
        full=stock,  # at the start of a season
        covered=0,  # the stock that the plan was worked out for
        answers_due=0.0,  # the pricer's answers, and the periods seen, at which to plan afresh
        seen_due=0.0,
        changes=0,  # that the pricer had noticed at the last plan
    )
    plan = new_plan(periods, salvage, units, (STAGES, TYPES, PRICES, LOTS))
    sample = new_sample(pricer.dim)
    sample.rules[-1] = _pricing.own_rules(pricer)
    return SeasonState(
        pricer.dim, pricer.stream, pricer, head, sample, plan, np.zeros(MAX_COUNTED * units)
    )


@inline
def _answers_in_use(pricer: ThompsonState) -> float:
    return float(pricer.head[0].answers if pricer.search[0].is_on else pricer.head[0].fitted)


@inline
def _is_outdated(state: SeasonState) -> bool:
    head, pricer = state.head[0], state.pricer
    return bool(
        _answers_in_use(pricer) >= head.answers_due
        or state.sample.head[0].seen >= head.seen_due
        or pricer.contest[0].changes != head.changes
    )


@inline
def _covers(state: SeasonState) -> bool:
    """Tell whether the plan has this period and one more unit, in lots that are small enough."""
    head, plan = state.head[0], state.plan.head[0]
    is_fine = plan.lot == 1 or 2 * head.stock >= head.covered
    return bool(plan.first <= head.period and head.stock < head.covered and is_fine)


@entry(separate_for=SeasonState)
def replan(state: SeasonState) -> None:
    """Bring the plan up to date."""
    head, pricer, sample = state.head[0], state.pricer, state.sample
    if _is_outdated(state):
        describe_demand(sample, pricer, state.plan)
        growth, answers = pricer.tuning[0].replan_growth, _answers_in_use(pricer)
        recent = min(answers_in_use(pricer.head[0], answers), pricer.head[0].half_life)
        head.answers_due = answers + max(growth * recent, 1.0)
        head.seen_due = 2 * sample.head[0].seen + 1
        head.changes = pricer.contest[0].changes
    elif _covers(state):
        return
    most = max(head.stock, head.full) + 1
    head.covered = most if most <= LOTS else head.stock + 1  # a small one serves later seasons too
    induct(state.plan, head.covered, 0 if most <= LOTS else head.period)


@entry()
def next_unit_value(state: SeasonState) -> float:
    """Return what one more unit is worth. With no context seen, it expects the pricer's median."""
    head, sample = state.head[0], state.sample
    if not sample.head[0].rows:
        for axis in range(state.dim):
            feature = state.pricer.features[axis]
            has_role = feature.is_categorical or axis == state.pricer.head[0].reference_axis
            sample.contexts[0, axis] = math.nan if has_role else feature.centre
        write_row(sample, 0, sample.contexts[0], 0)
    replan(state)
    return unit_value(state.plan, head.period, head.stock + 1)


@inline
def _is_scarce(state: SeasonState, value: float) -> bool:
    return bool(value - state.plan.head[0].salvage > _SCARCE * typical_price(state.pricer))


@inline
def _check_context(state: SeasonState, x: Array) -> None:
    """Refuse a context before the sample keeps it, if the pricer would."""
    if has_roles(state.pricer):
        load_context(state.pricer, x, False)


@inline
def _gain(state: SeasonState, top: float, cost: float, price: float) -> float:
    """Return sum_k P(Y >= k) (p - c - m_k), in bundles, for the current period's units Y."""
    stock, pricer = state.head[0].stock, state.pricer
    bundle = bundle_for(stock)
    tails = state.plan.tails[: stock // bundle]
    mean = _pricing.expected_sales(pricer, pricer.demand_table[0].chances, top, price)
    gain = 0.0
    for place in range(fill_bundle_tails(mean, pricer.head[0].dispersion, bundle, tails)):
        gain += tails[place] * (price - cost - state.values[place])
    return gain


@helper
def _price_units(state: SeasonState, x: Array, rules: Rules, choices: Array) -> float:
    """Return a price to learn from, where a period may sell many units."""
    head, cost = state.head[0], rules.unit_cost
    bundle = bundle_for(head.stock)
    for place in range(head.stock // bundle):
        unit = head.stock - (place + 0.5) * bundle + 0.5
        state.values[place] = unit_value(state.plan, head.period + 1, unit)
    cap = choices[-1] if len(choices) else rules.cap
    if not cost + state.values[0] < cap:
        return math.inf
    pricer = state.pricer
    top, chances = _pricing.set_context(pricer, x, True), pricer.demand_table[0].chances
    floor = max(rules.floor, cost + state.values[0])
    ratio = (cap / floor) ** (1 / (_FIRST_PRICES - 1))
    best, most = cap, -math.inf
    for place in range(len(choices) or _FIRST_PRICES):
        price = choices[place] if len(choices) else min(floor * ratio**place, cap)
        gain = _gain(state, top, cost, price) if price >= floor else -math.inf
        if gain > most:
            best, most = price, gain
    for _ in range(0 if len(choices) else _HALVINGS):
        ratio, middle = math.sqrt(ratio), best
        for price in (max(middle / ratio, floor), min(middle * ratio, cap)):
            gain = _gain(state, top, cost, price)
            if gain > most:
                best, most = price, gain
    if most < 0:
        return math.inf
    cost += state.values[0]
    may_sell_out = 2 * _pricing.expected_sales(pricer, chances, top, best) > head.stock
    if may_sell_out or _is_scarce(state, state.values[0]):
        # The stock sets the price, and a period sells many units, so little of it is margin.
        cost = max(cost, best * (1 - 1 / pricer.tuning[0].max_exploration_weight))
    return explore(pricer, best, math.log(best), Rules(cost, floor, cap), choices)


@inline
def season_quote(state: SeasonState, x: Array, rules: Rules, choices: Array) -> float:
    """Post a price under a seller's rules, among any rising choices; or infinity for no sale."""
    head, sample = state.head[0], state.sample
    if head.period >= state.plan.head[0].periods:
        raise ValueError("the season's last period is over; restart it")
    _check_context(state, x)
    note_rules(sample, rules, choices)
    if not head.stock:
        return math.inf
    if _is_outdated(state) or not _covers(state):
        if not sample.head[0].rows:
            write_row(sample, 0, x, head.period)
        replan(state)
    if state.plan.head[0].units:
        return _price_units(state, x, rules, choices)
    value = unit_value(state.plan, head.period + 1, head.stock)
    cost = rules.unit_cost + value
    if not cost < (choices[-1] if len(choices) else rules.cap):
        return math.inf
    return _pricing.quote(state.pricer, x, Rules(cost, rules.floor, rules.cap), choices)


@inline
def own_rules(state: SeasonState) -> Rules:
    """Return the pricer's own cost and bounds."""
    return _pricing.own_rules(state.pricer)


@inline
def season_price(state: SeasonState, x: Array) -> float:
    """Post a price under the pricer's own rules, or infinity to keep the stock."""
    return season_quote(state, x, own_rules(state), state.values[:0])


@helper
def _cut_search_short(state: SeasonState) -> None:
    """End the pricer's search at a sale if stock is scarce. It would need many, and cheap ones."""
    head = state.head[0]
    if _covers(state) and _is_scarce(state, unit_value(state.plan, head.period + 1, head.stock)):
        refit(state.pricer, True, True)


@inline
def season_count(state: SeasonState, x: Array, price: float, sold: float, sold_out: bool) -> None:
    """End a period. The pricer hears of it if anything was on sale."""
    head, pricer, periods = state.head[0], state.pricer, state.plan.head[0].periods
    units = check_count(pricer, sold, sold_out)
    if head.period >= periods:
        raise ValueError("the season's last period is over; restart it")
    if units > head.stock:
        raise ValueError("sold must not be more than the stock that is left")
    if units and price == math.inf:
        raise ValueError("sold must be 0 where the price is infinite")
    _check_context(state, x)
    if head.stock and price < math.inf:
        sold_out = sold_out or (pricer.head[0].units != 0 and units == head.stock)
        thompson_count(pricer, x, price, units, sold_out)
        if units and pricer.search[0].is_on:
            _cut_search_short(state)
    observe(state.sample, x, head.period, periods)
    head.stock -= int(units)
    head.period += 1


@inline
def season_update(state: SeasonState, x: Array, price: float, sold: bool) -> None:
    """End a period that sold one unit or none."""
    season_count(state, x, price, one_if(sold), False)


STEPS = Steps(season_price, season_update, season_quote, own_rules, season_count, may_decline=True)
