"""Fitting a new `ThompsonPricer` to a whole log at once, to convergence."""

import math
from collections.abc import Callable

import numpy as np

from ..._arrays import Array
from ...kernels.thompson import _loops, _refit
from . import _room
from ._pricer import ThompsonPricer

_SEQUENTIAL_ROWS = 300  # rows, in which the search finds the shift as it would with customers
_GROWTH = 4  # from one stage to the next. A fit on a sample is a cheap start for that on the whole.
_CHECK_ROWS = 500  # on which convergence is checked
_TOLERANCE = 0.004  # how far their sales may move in a round, as a share of the mean
_MAX_ROUNDS, _MAX_WORK = 40, 3_000_000  # rounds, and rounds times rows, beyond the first two
_BATCH = 20_000


def _converge(policy: ThompsonPricer, contexts: Array, log_prices: Array) -> None:
    rounds = max(min(_MAX_ROUNDS, _MAX_WORK // len(contexts)), 2)
    checked = np.ascontiguousarray(contexts[:_CHECK_ROWS]), np.exp(log_prices[:_CHECK_ROWS])
    before = policy._chances(*checked)[0]
    for _ in range(rounds):
        policy._kernels[_refit.refit](False, True)
        after = policy._chances(*checked)[0]
        moves, tolerance = np.abs(after - before), _TOLERANCE * before.mean()
        if moves.mean() < tolerance / 4 and moves.max() < 2 * tolerance:
            return
        before = after


def fit_log(
    policy: ThompsonPricer,
    contexts: Array,
    log_prices: Array,
    sold: Array,
    offers: Array,
    progress: Callable[[float], None],
) -> None:
    """Fit rows that are in random order."""
    policy._state = _room.with_rows(policy._state, count := len(sold))
    head = policy._state.head[0]
    done = 0
    head.monitoring = 0  # their order says nothing about time
    stages = [count]
    while stages[0] > _GROWTH * _SEQUENTIAL_ROWS:
        stages.insert(0, stages[0] // _GROWTH)
    for stop in stages:
        head.due = math.inf if done and not policy._state.search[0].is_on else head.due
        for rows in (
            slice(start, min(start + _BATCH, stop)) for start in range(done, stop, _BATCH)
        ):
            given = contexts[rows], np.exp(log_prices[rows]), sold[rows], offers[rows]
            policy._make_room(len(given[0]))
            policy._kernels[_loops.learn_rows](*(np.array(part, order="C") for part in given))
        policy._kernels[_refit.refit](stop <= _MAX_WORK // 10, True)
        done = stop
        progress(done / count / 2)
    _converge(policy, contexts, log_prices)
    head.monitoring = 1
    policy._state.contest[0].since[:] = head.rows
    progress(1)
