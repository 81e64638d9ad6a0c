"""The steps of `ThompsonPricer`."""

import math

from ..._arrays import Array
from ..._compiler import REAL, entry, helper, inline
from ..._compiler.states import Steps
from ..._compiler.vectors import BLOCK
from .._rules import Rules
from ..numerics._algebra import clip, one_if
from ..numerics._elementary import fine_log
from ._backlog import count_stale_refusals, follows_a_search
from ._change import detect_change
from ._constants import (
    CHANGE_TIME_ERROR,
    CHANGES,
    MAX_REPLAYED,
    MAX_UNITS,
    MIN_CHANGE_GAP,
    MONITORED,
)
from ._customer import evaluate_customer, evaluate_row, filter_row, load_context
from ._demand_table import tabulate
from ._features import cell
from ._level_index import reindex
from ._pricing import note_usual_bests, own_rules, quote
from ._refit import NO_ROOM, refit
from ._search import (
    add_to_search,
    interest_has_changed,
    reset_to_prior,
    start_search,
    summarise_search,
)
from ._state import (
    FIRST_TERM,
    INTEREST,
    INTEREST_TERM,
    LOG_PRICE,
    OFFERS,
    POWER,
    POWER_TERM,
    SHIFT,
    SOLD,
    TIME,
    ThompsonState,
)
from ._terms import value_of


@entry()
def resume(state: ThompsonState) -> None:
    """Work out what follows from a curve and levels that have been put in place."""
    reindex(state)
    state.work[0].summed_at = -1.0
    tabulate(state.curve[0], state.demand_table[0])
    note_usual_bests(state)


@entry()
def begin(state: ThompsonState) -> None:
    """Start a new pricer's search."""
    state.terms[POWER_TERM].channel, state.terms[INTEREST_TERM].channel = POWER, INTEREST
    for term in state.terms[:FIRST_TERM]:
        term.partner, term.width, term.partner_width = -1, 1.0, 1.0
    for place in range(MONITORED):
        state.monitor[0].monitored[place] = -1
    reset_to_prior(state, 0.0)
    start_search(state, state.head[0].log_origin)
    summarise_search(state)
    state.monitor[0].searching = not state.head[0].units


@helper
def _search_row(state: ThompsonState, row: int) -> None:
    """Give the search a remembered answer."""
    dim, rows = state.dim, state.rows
    evaluate_row(state, row)
    sold, offers = cell(rows, row, dim + SOLD), cell(rows, row, dim + OFFERS)
    add_to_search(state, cell(rows, row, dim + LOG_PRICE), sold, offers)


@helper
def _restart_search(state: ThompsonState) -> None:
    """Start a search from the answers since the last change."""
    head, monitor = state.head[0], state.monitor[0]
    start_search(state, head.log_origin if monitor.was_reset else monitor.level_before)
    if head.units:
        return
    for back in range(1, min(head.rows, head.memory, MAX_REPLAYED) + 1):
        row = (head.rows - back) % head.memory
        if cell(state.rows, row, state.dim + TIME) < monitor.changed + monitor.time_error:
            break
        _search_row(state, row)


@helper
def _record_change(state: ThompsonState, changed: float) -> None:
    """Record a change. One soon after the last shows that the model is at fault: reset it."""
    head, monitor = state.head[0], state.monitor[0]
    level, soon = (
        head.log_origin,
        monitor.changes and changed < monitor.changed + MIN_CHANGE_GAP / head.interest,
    )
    for term in state.terms[FIRST_TERM : head.terms]:
        if term.channel == SHIFT:
            level += term.weight * value_of(term, state.context, head.answers)[0]
    head.start = max(head.start, monitor.changed + monitor.time_error * (monitor.changes > 0))
    entry = monitor.history[monitor.changes % CHANGES]
    entry[0], entry[1], monitor.changes = changed, head.answers, monitor.changes + 1
    monitor.changed, monitor.time_error = changed, 2 + (head.answers - changed) * CHANGE_TIME_ERROR
    monitor.level_before, monitor.was_reset = level, 0
    head.rounds = head.round_rows = 0  # a refit that is under way is out of date
    if soon and not head.units:
        reset_to_prior(state, changed)
    _restart_search(state)


@entry(REAL, separate_for=ThompsonState)
def search(state: ThompsonState, changed: float) -> None:
    """Give the search the last answer, or start one for a change. If it may end, a refit is due."""
    head, monitor = state.head[0], state.monitor[0]
    if monitor.searching:
        row = (head.rows - 1) % head.memory
        _search_row(state, row)
        monitor.search_sales += cell(state.rows, row, state.dim + SOLD)
    else:
        _record_change(state, changed)
    found = head.units != 0 or summarise_search(state)
    if found and interest_has_changed(state):
        reset_to_prior(state, monitor.changed)
        _restart_search(state)
        found = summarise_search(state)
    head.due = head.answers + (not found)


@inline
def learn(state: ThompsonState, x: Array, price: float, sold: float, offers: float) -> None:
    """Remember `sold` sales out of `offers`, and look for a change in them."""
    head, dim, monitor = state.head[0], state.dim, state.monitor[0]
    place = head.rows if head.rows < head.memory else head.rows % head.memory
    time, context = head.answers, state.context
    if place // BLOCK >= len(state.rows):
        raise ValueError(NO_ROOM)
    block, row = state.rows[place // BLOCK], place % BLOCK
    log_price = clip(fine_log(price), head.lowest_logged, head.highest_logged)
    load_context(state, x, True)
    head.has_gaps |= state.work[0].has_gaps > 0
    for axis in range(dim):
        block[axis, row] = context[axis]
    block[dim + TIME, row], block[dim + LOG_PRICE, row] = time, log_price
    block[dim + SOLD, row], block[dim + OFFERS, row] = sold, offers
    changed = -1.0
    if len(state.categories):
        filter_row(state, place)
    elif head.monitoring:
        evaluate_customer(state, time, 0.0)
    if head.monitoring:
        if offers == 1 and follows_a_search(state):
            count_stale_refusals(state, log_price, sold > 0)
        if not monitor.searching:
            changed = detect_change(state, log_price, sold / offers)
    head.rows, head.answers = head.rows + 1, time + offers
    if monitor.searching or changed > 0:
        search(state, changed)
    for turn in range(2):  # a large row of counts may end one refit, and bring on the next
        if head.answers < head.due or (turn and head.round_rows):
            break
        refit(state, head.answers - head.start > 2 * (head.fitted - head.start), False)


@inline
def thompson_quote(state: ThompsonState, x: Array, rules: Rules) -> float:
    """Post a price to learn from, under a seller's rules."""
    return quote(state, x, rules, True)


@inline
def thompson_price(state: ThompsonState, x: Array) -> float:
    """Post a price to learn from."""
    return quote(state, x, own_rules(state), True)


@inline
def thompson_update(state: ThompsonState, x: Array, price: float, sold: bool) -> None:
    """Learn from one answer."""
    learn(state, x, price, one_if(sold), 1.0)


@inline
def check_count(state: ThompsonState, sold: float, sold_out: bool) -> float:
    """Return the units that an answer stands for. Of yes or no, anything but zero is yes."""
    if not state.head[0].units:
        if sold_out:
            raise ValueError("sold_out needs a ThompsonPricer with answers='units'")
        return 1.0 * (sold != 0)
    if not (0 <= sold <= MAX_UNITS and sold == math.floor(sold)):
        raise ValueError("sold must be a whole number of units, from 0 to 1e12")
    return sold


@inline
def thompson_count(
    state: ThompsonState, x: Array, price: float, sold: float, sold_out: bool
) -> None:
    """Learn from one period. One that had nothing to sell says nothing."""
    units = check_count(state, sold, sold_out)
    if units or not sold_out:
        learn(state, x, price, -units if sold_out else units, 1.0)


STEPS = Steps(thompson_price, thompson_update, thompson_quote, own_rules, thompson_count)
