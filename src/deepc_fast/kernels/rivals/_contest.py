"""What the contest between a model and its rivals keeps. A row is one call's answer, from 0."""

import numpy as np

from ..._arrays import Array, aligned, layout

DETECTORS = 16  # bets against the leader: a whole number of vectors
CHANGES = 64  # the latest that are remembered
#: The most rows in a trial. Its fresh rival fits them all within a step, in about a millisecond.
TRIAL_ROWS = 8192
CATCH_UP = 16  # rows that a rival which is behind takes in a step, so that no step is long
#: The most that one row adds to a rival's evidence, and half the most that it takes away. So no
#: single answer, however wild, decides a trial.
MAX_GAIN = 4.0
PRIOR_SALES = 20  # added to the rows with a sale, in proportion to which the thresholds grow
MAX_OVERDUE = 1000  # answers that count as out of turn: prices left unanswered must not end trials
PROMPT_RUN = 8  # sales, and refusals, that follow their own prices and so show that nothing is late

#: The rivals, by place.
FRESH, FORMER = range(2)
#: The columns of a change: when it came and when it was noticed, in answers; the log of its factor
#: on the revenue; and the first of the answers before it that were set aside.
AT, NOTICED, LOG_FACTOR, SET_ASIDE = range(4)

CONTEST = layout(
    wealth=(float, (DETECTORS,)),  # of each detector's bets
    since=(float, (DETECTORS,)),  # the row from which it has been winning
    stakes=(float, (DETECTORS,)),  # scratch: its bet on the current row
    scores=(float, (CATCH_UP,)),  # scratch: the leader's log chances of some rows
    # Settings.
    memory=int,  # the latest rows that a model can still read
    suspicion=float,  # the wealth that opens a trial, for each row with a sale
    alarm=float,  # the likelihood ratio that wins a trial, for each row with a sale
    rows=int,
    sales=int,  # the rows that had any
    # The leader.
    origin=int,  # `rows` less the rows that it uses
    probation=int,  # the row until which it is new, and the former leader is judged against it
    worth=float,  # the log of the revenue that it last expected from a typical customer
    worth_before=float,  # the last `worth` of the leader before
    changes=int,
    history=(float, (CHANGES, SET_ASIDE + 1)),  # a ring of changes
)
RIVAL = layout(
    exists=int,
    handicap=float,  # the evidence by which the former leader lost
    first=int,  # the fresh rival's first row
    used=int,  # the rows that the former leader used
    next_row=int,  # on which it is to be judged, or -1 outside a trial
    evidence=float,  # a CUSUM of its log chances less the leader's
    since=int,  # the row at which its evidence was last 0
)
BACKLOG = layout(
    prices=int,  # that have been posted, less the answers heard
    total=float,  # the sum of the prices that wait
    last_price=float,  # or -1 once it has been answered
    prompt=(int, (2,)),  # the refusals, and the sales, that in turn have answered the last price
    to_check=int,  # answers until the order is next tested
    unchecked=float,  # the sum of prices that the answers until then should have
    has_repeats=int,  # whether a price has been posted twice running, which spoils that test
    is_shuffled=int,  # whether the last test failed
    overdue=float,  # the fading peak of `prices` while answers were shuffled
)


def new_contest(memory: int, suspicion: float, alarm: float) -> dict[str, Array]:
    """Return three fields of a state: `contest`, `rivals` and `backlog`."""
    contest, rivals = aligned((1,), CONTEST), np.zeros(2, RIVAL)
    settings = {"memory": memory, "suspicion": suspicion, "alarm": alarm}
    for name, value in (settings | {"wealth": 1.0}).items():
        contest[name] = value
    rivals["next_row"] = -1
    return {"contest": contest, "rivals": rivals, "backlog": np.zeros(1, BACKLOG)}
