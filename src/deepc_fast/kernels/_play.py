"""A batch of a simulation in one call, for markets that need nothing from Python.

Each return to Python has to take the interpreter's lock, and threads would queue for it.
"""

import math
from typing import Any, NamedTuple

from ._customers import (
    CONTEXT_STREAM,
    NOISE_STREAM,
    POLICY_STREAM,
    Tastes,
    draw_contexts,
    draw_uniform,
    settle,
    uniform_survival,
    value,
)
from ._jit import Array
from ._loops import replay_rows
from ._random import branch


class Stage(NamedTuple):
    """A market with built-in contexts, uniform noise and no unit cost, and one thread's room."""

    tastes: Tastes
    shape: int
    oracle: tuple[Array, Array]
    key: Array
    streams: Array
    checkpoints: Array
    delay: int
    ledger: tuple[Array, Array, Array, Array]  # contexts, valuations, prices, sold
    scratch: Array  # two rows as long as a batch


def play_rows(
    state: Any, stage: Stage, books: Array, replication: int, served: int, start: int, stop: int
) -> None:
    """Draw customers into these rows of the ledger, serve them, and enter them in the books."""
    if served == 0:
        for purpose in (CONTEXT_STREAM, NOISE_STREAM):
            branch(stage.streams[purpose], stage.key, replication, purpose)
        branch(state.stream, stage.key, replication, POLICY_STREAM)
    contexts, valuations, prices, sold = stage.ledger
    multipliers, chances = stage.scratch[0][: stop - start], stage.scratch[1][: stop - start]
    worth, offers = valuations[start:stop], prices[start:stop]
    draw_contexts(stage.shape, stage.streams[CONTEXT_STREAM], contexts[start:stop])
    draw_uniform(stage.streams[NOISE_STREAM], worth)
    value(stage.tastes, contexts[start:stop], served, multipliers)
    for row in range(len(worth)):
        worth[row] *= multipliers[row]
    replay_rows(state, contexts, valuations, prices, sold, stage.delay, math.inf, start, stop)
    uniform_survival(offers, multipliers, chances)
    oracle, checkpoints = stage.oracle, stage.checkpoints
    settle(worth, multipliers, (offers, chances), oracle, 0.0, served, checkpoints, books)
