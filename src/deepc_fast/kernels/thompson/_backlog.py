"""Answers of one kind that come later than the other, as refusals do in a shop.

The order of the answers then depends on what they say. Runs of sales and of refusals look like
jumps, and a lack of recent refusals like a trend. The pricer hears only the answers, so it
estimates how many may be overdue, the backlog, from those that follow the start of a search. Prices
move quickly then, and so a late answer stands out. What a backlog could explain is ignored.

There are two signs, in the first thousand answers. The search may open with a run of like answers
that is too long for their later share, and then hear a burst of refusals of prices that could not
have sold. The burst's size is the backlog. Or a later fit finds the search's first 32 answers too
alike. Each then stands for one over its chance of offers, and the rest were overdue.

Each detector's threshold rises by most of what that many answers could have won it. Terms in time
wait for a hundred times that many answers, and a suspected rise brings no extra tests. The estimate
never falls.
"""

import math

from ..._compiler import helper, inline
from ..numerics._algebra import clip
from ._change import conditional_chance_at
from ._constants import (
    BACKLOG_EVIDENCE,
    BACKLOG_WINDOW,
    FIRST_TREND,
    HOPELESS,
    MIN_BACKLOG,
    OPENING,
    OPENING_ODDS,
    SEARCH_NOISE,
    TREND_BACKLOGS,
)
from ._customer import evaluate_row
from ._features import cell
from ._state import LOG_PRICE, OFFERS, SOLD, ThompsonState
from ._terms import Record, volume_of


@inline
def may_fit_trends(state: ThompsonState) -> bool:
    """Tell whether the order of the answers can be trusted enough to fit terms in time."""
    head, monitor = state.head[0], state.monitor[0]
    is_settled = head.answers - monitor.changed >= TREND_BACKLOGS * monitor.backlog
    return bool(head.monitoring and is_settled and (head.units or head.answers >= FIRST_TREND))


@helper
def count_stale_refusals(state: ThompsonState, log_price: float, sold: bool) -> None:
    """Estimate the backlog from a burst of refusals of prices that the pricer has left behind.

    A seller's own high prices are refused too. So the burst counts only if the search opened with a
    run of like answers that is too long for their share since.
    """
    monitor = state.monitor[0]
    heard = state.head[0].answers - monitor.search_start
    if abs(monitor.first_run) == heard and (not heard or (monitor.first_run > 0) == sold):
        monitor.first_run += 1.0 if sold else -1.0
    monitor.like_first += sold == (monitor.first_run > 0)
    chance = conditional_chance_at(state, log_price - monitor.shift * monitor.searching)
    monitor.stale = max(monitor.stale + (1.0 if chance < HOPELESS and not sold else -0.5), 0.0)
    if monitor.stale >= MIN_BACKLOG:
        surprise = abs(monitor.first_run) * math.log((heard + 1) / max(monitor.like_first, 1.0))
        if monitor.backlog or surprise > BACKLOG_EVIDENCE:
            monitor.backlog = max(monitor.backlog, monitor.stale)


@inline
def follows_a_search(state: ThompsonState) -> bool:
    """Tell whether single answers are now watched for a backlog."""
    head = state.head[0]
    return bool(not head.units and head.answers < state.monitor[0].search_start + BACKLOG_WINDOW)


@inline
def _bet(
    monitor: Record, is_early: bool, chance: float, wealth: float, overdue: float
) -> tuple[float, float]:
    """Return the wealth and the overdue answers after one more. Enough wealth sets the backlog."""
    chance = clip(chance, SEARCH_NOISE, 1.0)
    wealth *= (OPENING_ODDS if is_early else 1.0) / (1 + (OPENING_ODDS - 1) * chance)
    overdue += is_early / chance - 1
    if wealth > math.exp(BACKLOG_EVIDENCE):
        monitor.backlog = clip(overdue, monitor.backlog, BACKLOG_WINDOW)
    return wealth, overdue


@helper
def review_opening(state: ThompsonState) -> None:
    """Estimate the backlog from a search's first answers, if the fit now finds them too alike.

    Each stands for one over its chance of offers (Horvitz and Thompson). The rest were overdue.
    """
    head, monitor, dim = state.head[0], state.monitor[0], state.dim
    if head.units or not head.monitoring or monitor.search_row < head.rows - head.memory:
        return
    # The bets that the sales came early, and that the refusals did.
    sales_wealth = refusals_wealth = 1.0
    sales_overdue = refusals_overdue = 0.0
    for number in range(monitor.search_row, min(monitor.search_row + OPENING, head.rows)):
        row = number % head.memory
        if cell(state.rows, row, dim + OFFERS) > 1:
            return
        evaluate_row(state, row)
        chance = conditional_chance_at(state, cell(state.rows, row, dim + LOG_PRICE))
        chance, sold = chance * volume_of(state), cell(state.rows, row, dim + SOLD) > 0
        sales_wealth, refusals_overdue = _bet(monitor, sold, chance, sales_wealth, refusals_overdue)
        refusals_wealth, sales_overdue = _bet(
            monitor, not sold, 1 - chance, refusals_wealth, sales_overdue
        )
