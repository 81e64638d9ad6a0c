"""Cheap tests of the leader, which decide when its rivals are worth trying.

Each detector bets on the leader's errors in one direction, and starts again whenever it is behind.
That is a CUSUM test (Page, 1954). If the leader is right, the wealth is a test martingale, and
seldom grows large.
"""

from typing import Any

from ..._compiler import helper, inline
from ..._compiler.vectors import filled, larger, largest, load, smaller, store, vector_width, where
from ._contest import DETECTORS


@inline
def bet(contest: Any, error: float, allowed: float) -> float:
    """Settle `contest.stakes` on the last row's error, and return the largest wealth.

    A detector gains only from an error in its direction that is larger than `allowed`.
    """
    most = filled(0.0)
    for first in range(0, DETECTORS, vector_width()):
        stakes = load(contest.stakes[:], first)
        wealth = load(contest.wealth[:], first) * (stakes * error + 1 - abs(stakes) * allowed)
        since = where(wealth > 1, load(contest.since[:], first), 1.0 * contest.rows)
        store(contest.wealth[:], first, smaller(larger(wealth, 1.0), 1e300))
        store(contest.since[:], first, since)
        most = larger(wealth, most)
    return float(largest(most))


@helper
def reset_detectors(contest: Any) -> None:
    """Start every detector again from the next row."""
    for place in range(DETECTORS):
        contest.wealth[place] = 1.0
        contest.since[place] = contest.rows


@helper
def richest(contest: Any) -> int:
    """Return the detector with the largest wealth."""
    best = 0
    for place in range(DETECTORS):
        if contest.wealth[place] > contest.wealth[best]:
            best = place
    return best
