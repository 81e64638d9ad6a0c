"""The steps of `Season`: the pricer's own, with the value of a unit of stock as a further cost."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, record
from ..._compiler import VECTOR, entry, helper, inline
from ..._compiler.states import Steps
from .. import _dispatch
from .._rules import Rules
from ..numerics._algebra import one_if
from ..numerics._counts import MAX_COUNTED, bundle_for, checked_units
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
from ._plan import Plan, induct, new_plan, unit_value
from ._pricer import Stock, check_context, fit_has_changed, hear, mark_fit, quote_units

LOTS = 64
MAX_STOCK = 10**12


class SeasonState(NamedTuple):
    """The state of `Season`."""

    dim: int
    stream: Array  # the pricer's
    pricer: Any  # its state
    head: Array  # one record of scalars; see `new_state`
    sample: Sample
    plan: Plan
    values: Array  # scratch: the value of each unit that a period might sell, in turn


def new_state(pricer: Any, units: bool, stock: int, periods: int, salvage: float) -> SeasonState:
    """Start a first season, for a pricer that hears `units`, or else yes or no."""
    head = record(
        stock=stock,
        period=0,
        full=stock,  # at the start of a season
        covered=0,  # the stock that the plan was worked out for
        seen_due=0.0,  # the periods seen at which to plan afresh
        changes=0,  # the two numbers of the pricer's mark at the last plan
        answers_due=0.0,
    )
    plan = new_plan(periods, salvage, units, (STAGES, TYPES, PRICES, LOTS))
    sample = new_sample(pricer.dim)
    sample.rules[-1] = _dispatch.own_rules(pricer)
    return SeasonState(
        pricer.dim, pricer.stream, pricer, head, sample, plan, np.zeros(MAX_COUNTED * units)
    )


@inline
def _is_outdated(state: SeasonState) -> bool:
    head = state.head[0]
    has_changed = fit_has_changed(state.pricer, head.changes, head.answers_due)
    return bool(has_changed or state.sample.head[0].seen >= head.seen_due)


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
        head.changes, head.answers_due = mark_fit(pricer)
        head.seen_due = 2 * sample.head[0].seen + 1
    elif _covers(state):
        return
    most = max(head.stock, head.full) + 1
    head.covered = most if most <= LOTS else head.stock + 1  # a small one serves later seasons too
    induct(state.plan, head.covered, 0 if most <= LOTS else head.period)


@entry(VECTOR)
def next_unit_value(state: SeasonState, typical: Array) -> float:
    """Return what one more unit is worth. With no context seen, it expects a typical one."""
    head, sample = state.head[0], state.sample
    if not sample.head[0].rows:
        write_row(sample, 0, typical, 0)
    replan(state)
    return unit_value(state.plan, head.period, head.stock + 1)


@helper
def _quote_units(state: SeasonState, x: Array, rules: Rules, choices: Array) -> float:
    head, plan, bundle = state.head[0], state.plan, bundle_for(state.head[0].stock)
    values = state.values[: head.stock // bundle]
    for place in range(len(values)):
        values[place] = unit_value(plan, head.period + 1, head.stock - (place + 0.5) * bundle + 0.5)
    stock = Stock(head.stock, values, plan.head[0].salvage, plan.tails)
    return quote_units(state.pricer, x, rules, choices, stock)


@inline
def season_quote(state: SeasonState, x: Array, rules: Rules, choices: Array) -> float:
    """Post a price under a seller's rules, among any rising choices; or infinity for no sale."""
    head, sample = state.head[0], state.sample
    if head.period >= state.plan.head[0].periods:
        raise ValueError("the season's last period is over; restart it")
    check_context(state.pricer, x)  # before the sample keeps it
    note_rules(sample, rules, choices)
    if not head.stock:
        return math.inf
    if _is_outdated(state) or not _covers(state):
        if not sample.head[0].rows:
            write_row(sample, 0, x, head.period)
        replan(state)
    if state.plan.head[0].units:
        return _quote_units(state, x, rules, choices)
    value = unit_value(state.plan, head.period + 1, head.stock)
    cost = rules.unit_cost + value
    if not cost < (choices[-1] if len(choices) else rules.cap):
        return math.inf
    return _dispatch.post_with_rules(state.pricer, x, Rules(cost, rules.floor, rules.cap), choices)


@inline
def own_rules(state: SeasonState) -> Rules:
    """Return the pricer's own cost and bounds."""
    rules: Rules = _dispatch.own_rules(state.pricer)
    return rules


@inline
def season_price(state: SeasonState, x: Array) -> float:
    """Post a price under the pricer's own rules, or infinity to keep the stock."""
    return season_quote(state, x, own_rules(state), state.values[:0])


@inline
def season_count(state: SeasonState, x: Array, price: float, sold: float, sold_out: bool) -> None:
    """End a period. The pricer hears of it if anything was on sale."""
    head, pricer, periods = state.head[0], state.pricer, state.plan.head[0].periods
    units = checked_units(state.plan.head[0].units != 0, sold, sold_out)
    if head.period >= periods:
        raise ValueError("the season's last period is over; restart it")
    if units > head.stock:
        raise ValueError("sold must not be more than the stock that is left")
    if units and price == math.inf:
        raise ValueError("sold must be 0 where the price is infinite")
    check_context(pricer, x)
    if head.stock and price < math.inf:
        sold_out = sold_out or (state.plan.head[0].units != 0 and units == head.stock)
        premium = 0.0
        if units and _covers(state):
            premium = (
                unit_value(state.plan, head.period + 1, head.stock) - state.plan.head[0].salvage
            )
        hear(pricer, x, price, units, sold_out, premium)
    observe(state.sample, x, head.period, periods)
    head.stock -= int(units)
    head.period += 1


@inline
def season_update(state: SeasonState, x: Array, price: float, sold: bool) -> None:
    """End a period that sold one unit or none."""
    season_count(state, x, price, one_if(sold), False)


STEPS = Steps(season_price, season_update, season_quote, own_rules, season_count, may_decline=True)
