"""The trial of a leader against its rivals, on the rows since a detector began to win.

A state that takes part has the fields that `new_contest` makes, and remembers its latest rows. Only
one model is in place at a time, so a rival runs on the leader's own kernels.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ..._compiler import helper, inline
from ..numerics._algebra import clip
from ._contest import (
    AT,
    CATCH_UP,
    CHANGES,
    FORMER,
    FRESH,
    LOG_FACTOR,
    MAX_GAIN,
    NOTICED,
    PRIOR_SALES,
    SET_ASIDE,
    TRIAL_ROWS,
)
from ._detectors import reset_detectors, richest


class Model(NamedTuple):
    """The helpers that a kind of model provides. Each takes the state first."""

    #: (rival): exchange the model in place with a rival.
    swap: Callable[..., None]
    #: (row): make the fresh rival a new model, whose first row this will be.
    start_fresh: Callable[..., None]
    #: (row): return the log chance of a row's answer, under the model in place.
    log_chance: Callable[..., float]
    #: (): teach the model in place its next row.
    learn_next: Callable[..., None]
    #: (row): stop the leader from counting the rows from this one on. Tell whether it can.
    retire: Callable[..., bool]
    #: (row): put the model in place in charge, to count the rows from this one on. Return the time
    #: from which it has set the rows before that aside.
    promote: Callable[..., float]
    #: (row): return how many answers came before a row, which may be the next to come.
    time_of: Callable[..., float]
    #: (): return the log of the revenue that the leader expects from a typical customer.
    log_worth: Callable[..., float]


@inline
def _at_stake(contest: Any) -> float:
    """Return the factor on both thresholds. The more is known, the more a false alarm costs."""
    return float(contest.sales + PRIOR_SALES)


@inline
def is_due(state: Any, wealth: float) -> bool:
    """Tell whether the last row is to be judged, where the richest detector has this wealth."""
    contest, rivals = state.contest[0], state.rivals
    is_open = max(rivals[FRESH].next_row, rivals[FORMER].next_row) >= 0
    is_new = contest.rows <= contest.probation
    return bool(is_open or is_new or wealth > contest.suspicion * _at_stake(contest))


@helper
def _enter(rival: Any, row: int) -> None:
    rival.next_row = rival.since = row
    rival.evidence = 0.0


@helper
def _open_or_close(contest: Any, fresh: Any, former: Any) -> bool:
    """Decide which rivals are on trial. Tell whether the fresh one is to start again."""
    longest = min(contest.memory, TRIAL_ROWS)
    if fresh.exists and contest.rows - fresh.first > longest:
        fresh.exists = 0
        reset_detectors(contest)
    top = richest(contest)
    wealth, since = contest.wealth[top], int(contest.since[top])
    suspicion = contest.suspicion * _at_stake(contest)
    starts = wealth > suspicion and (not fresh.exists or since > fresh.first)
    if starts:
        fresh.exists = 1
        fresh.first = max(min(since, contest.rows - 1), contest.rows - (longest + 1) // 2)
        _enter(fresh, fresh.first)
        if former.exists and former.next_row < 0:
            _enter(former, fresh.first)
    elif wealth < math.sqrt(suspicion) and not fresh.evidence:
        fresh.exists = 0
    if not fresh.exists:
        fresh.next_row = -1
        fresh.evidence = 0.0
        if contest.rows > contest.probation and not former.evidence:
            former.next_row = -1
    return bool(starts)


@helper
def _weigh(rival: Any, gain: float) -> None:
    """Add the log likelihood ratio of a rival's next row to its evidence.

    What the leader wins beyond that pays the rival's handicap off, since the change is then real.
    """
    total = rival.evidence + clip(gain, -2 * MAX_GAIN, MAX_GAIN)
    rival.evidence = max(total, 0.0)
    rival.handicap = max(rival.handicap + min(total, 0.0), 0.0)
    rival.next_row += 1
    if not rival.evidence:
        rival.since = rival.next_row


@helper
def _winner(state: Any) -> int:
    """Return the rival that has more evidence than chance or late answers could give it; or -1.

    The former leader must also make up its handicap, the evidence by which it lost. Otherwise it
    would win on a new leader's first mistakes. Of two winners it goes first, since it knows more.
    """
    contest = state.contest[0]
    needed = math.log(contest.alarm * _at_stake(contest))
    needed += MAX_GAIN / 2 * state.backlog[0].overdue  # a late refusal seldom gives more
    for place in (FORMER, FRESH):
        rival = state.rivals[place]
        if rival.next_row == contest.rows and rival.evidence > needed + rival.handicap:
            return place
    return -1


def judge_for(model: Model) -> Callable[[Any], None]:
    """Return the helper that judges a state's last row, once its leader has learnt it.

    So a young leader, which refits at every row, is not blamed for a mistake that it has mended.
    """
    swap, start_fresh, log_chance, learn_next, retire, promote, time_of, log_worth = model

    @helper
    def catch_up(state: Any, place: int) -> None:
        """Score a rival against the leader on its next rows. A fresh one then learns each."""
        contest, rival = state.contest[0], state.rivals[place]
        count = min(contest.rows - rival.next_row, CATCH_UP)
        for step in range(count):
            contest.scores[step] = log_chance(state, rival.next_row + step)
        swap(state, place)
        for step in range(count):
            _weigh(rival, log_chance(state, rival.next_row) - contest.scores[step])
            if place == FRESH:
                learn_next(state)
        swap(state, place)

    @helper
    def take_over(state: Any, place: int) -> None:
        """Put a rival in charge, and record the change."""
        contest, fresh, former = state.contest[0], state.rivals[FRESH], state.rivals[FORMER]
        row = fresh.first if place == FRESH else max(former.since, contest.rows - contest.memory)
        size = row - contest.origin
        contest.origin = row if place == FRESH else row - former.used
        # A loser is worth keeping if most of what it heard came before the change. Of two, the one
        # with the longer history stays, which so outlasts a string of accidents.
        is_kept = retire(state, row) and size > contest.rows - row
        former.handicap = state.rivals[place].evidence
        if place == FORMER or (is_kept and size >= former.used):
            swap(state, FORMER)
            former.exists = is_kept
            former.used = size if is_kept else 0
        if place == FRESH:
            swap(state, FRESH)
        entry = contest.history[contest.changes % CHANGES]
        entry[SET_ASIDE] = promote(state, row)
        entry[AT] = time_of(state, row)
        entry[NOTICED] = time_of(state, contest.rows)
        contest.changes += 1
        contest.worth_before = contest.worth
        contest.probation = contest.rows + TRIAL_ROWS
        fresh.exists = 0
        _enter(fresh, -1)
        _enter(former, contest.rows if former.exists else -1)
        reset_detectors(contest)

    @helper
    def judge(state: Any) -> None:
        contest, fresh, former = state.contest[0], state.rivals[FRESH], state.rivals[FORMER]
        if fresh.next_row < 0 and former.next_row < 0:
            contest.worth = log_worth(state)
        if _open_or_close(contest, fresh, former):
            start_fresh(state, fresh.first)
        for place in range(len(state.rivals)):
            if state.rivals[place].next_row >= 0:
                catch_up(state, place)
        winner = _winner(state)
        if winner >= 0:
            take_over(state, winner)
        # A new leader's view of the change improves, until the next change comes in sight.
        if max(fresh.evidence, former.evidence) < MAX_GAIN:
            contest.worth = log_worth(state)
            if contest.rows <= contest.probation:
                entry = contest.history[(contest.changes - 1) % CHANGES]
                entry[LOG_FACTOR] = contest.worth - contest.worth_before

    return judge
