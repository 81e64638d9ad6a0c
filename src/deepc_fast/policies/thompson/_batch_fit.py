"""Fitting a new `ThompsonPricer` to a whole log at once, to convergence."""

import math
from collections.abc import Callable

import numpy as np

from ..._arrays import Array
from ...kernels.thompson import _fit, _loops
from ._pricer import ThompsonPricer

_SEQUENTIAL_ROWS = 300  # rows, in which the search finds the level as it would with customers
_GROWTH = 4  # from one stage to the next. A fit on a sample is a cheap start for that on the whole.
_CHECK_ROWS = 500  # on which convergence is checked
_TOLERANCE = 0.002  # how far their chances may move in a round
_MAX_ROUNDS, _MAX_WORK = 40, 3_000_000  # rounds, and rounds times rows, beyond the first two
_BATCH = 20_000


def _converge(policy: ThompsonPricer, design: Array, rows: int) -> None:
    contexts = np.ascontiguousarray(design[:_CHECK_ROWS, :-1])
    prices = np.exp(design[:_CHECK_ROWS, -1])
    before = policy._chances(contexts, prices)[0]
    for _ in range(max(min(_MAX_ROUNDS, _MAX_WORK // rows), 2)):
        policy._kernels[_fit.refit](False)
        after = policy._chances(contexts, prices)[0]
        if (
            np.abs(after - before).mean() < _TOLERANCE / 4
            and np.abs(after - before).max() < 2 * _TOLERANCE
        ):
            return
        before = after


def fit_log(
    policy: ThompsonPricer,
    design: Array,
    sold: Array,
    offers: Array,
    progress: Callable[[float], None],
) -> None:
    """Fit rows that are in random order. The last column of `design` is the log price."""
    policy._make_room(count := len(sold))
    head = policy._state.head[0]
    done = 0
    head.monitoring = 0  # their order says nothing about time
    stages = [count]
    while stages[0] > _GROWTH * _SEQUENTIAL_ROWS:
        stages.insert(0, stages[0] // _GROWTH)
    for stop in stages:
        head.due = math.inf if done and not policy._state.monitor[0].searching else head.due
        for rows in (
            slice(start, min(start + _BATCH, stop)) for start in range(done, stop, _BATCH)
        ):
            given = design[rows, :-1], np.exp(design[rows, -1]), sold[rows], offers[rows]
            policy._kernels[_loops.learn_rows](*(np.array(part, order="C") for part in given))
        policy._kernels[_fit.refit](stop <= _MAX_WORK // 10)
        done = stop
        progress(done / count / 2)
    _converge(policy, design, count)
    head.monitoring = 1
    policy._state.monitor[0].since[:] = head.answers
    progress(1)
