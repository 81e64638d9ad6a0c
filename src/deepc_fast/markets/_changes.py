"""A market's changes over time, and the timeline that they add up to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..kernels.markets._customers import Timeline


class Change(NamedTuple):
    """The arguments of `Market.drifting`."""

    over: int
    start: int
    theta: Array | None
    growth: float
    every: int | None


def timeline_of(theta: Array, changes: Sequence[Change]) -> Timeline:
    """Add changes up. Each moves theta from where those that start before it lead."""
    changes = sorted(changes, key=lambda change: change.start)
    moves = np.zeros((len(changes), len(theta)))
    reached = theta
    for move, change in zip(moves, changes, strict=True):
        if change.theta is not None:
            move[:] = change.theta - reached
            reached = change.theta
    schedules = [(change.start, change.over, change.every or 0) for change in changes]
    return Timeline(
        theta=theta,
        support=np.flatnonzero((theta != 0) | moves.any(axis=0)),
        schedules=np.array(schedules, np.int64).reshape(-1, 3),
        moves=moves,
        growths=np.log([change.growth for change in changes]),
    )
