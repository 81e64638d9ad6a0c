"""Drawing a market's customers."""

import math
from typing import NamedTuple

from ..._arrays import Array
from ..._compiler import inline, kernel
from ..numerics._algebra import clip
from ..numerics._random import branch, normal, uniform

SHAPES = ("gaussian", "box", "ball")
_BOX, _BALL = SHAPES.index("box"), SHAPES.index("ball")
#: No feature that `draw_contexts` gives is larger.
LARGEST_FEATURE = 14.0
#: The separate random streams of one replication.
CONTEXT_STREAM, NOISE_STREAM, POLICY_STREAM = range(3)
#: A valuation is refused if its log, without the noise, is this large.
LARGEST_INDEX = 600.0


class Tastes(NamedTuple):
    """What a pickled market of format 1 holds in place of its changes. It is only ever read."""

    theta: Array  # two rows
    log_scale: Array  # two values
    support: Array  # the axes in use
    start: int  # customers before the drift
    pace: float  # the share of the drift that each one adds


class Timeline(NamedTuple):
    """A market's coefficients, and their changes."""

    theta: Array
    support: Array  # the axes on which theta is ever other than 0
    schedules: Array  # by change: the customers before it, its length, and its period or 0
    moves: Array  # by change: what it adds to theta
    growths: Array  # by change: the log of its factor on valuations


@kernel(keep_gil=True)
def start_streams(streams: Array, key: Array, replication: int) -> None:
    """Start each stream of a replication."""
    for purpose in range(len(streams)):
        branch(streams[purpose], key, replication, purpose)


@kernel
def draw_contexts(shape: int, stream: Array, contexts: Array) -> None:
    """Fill the rows from N(0, I), the box [-1/2, 1/2]^d or the ball of radius 1/2."""
    rows, dim = contexts.shape
    for row in range(rows):
        for axis in range(dim):
            contexts[row, axis] = uniform(stream) - 0.5 if shape == _BOX else normal(stream)
        if shape == _BALL and dim:
            squares = 1e-300
            for axis in range(dim):
                squares += contexts[row, axis] ** 2
            factor = 0.5 * uniform(stream) ** (1 / dim) / math.sqrt(squares)
            for axis in range(dim):
                contexts[row, axis] *= factor


@kernel
def draw_uniform(stream: Array, out: Array) -> None:
    """Fill a vector from U[0, 1)."""
    for row in range(len(out)):
        out[row] = uniform(stream)


@inline
def _share_done(schedule: Array, served: int) -> float:
    """Return how much of a change holds for the customer who follows `served` others."""
    elapsed = served - schedule[0]
    over = schedule[1]
    every = schedule[2]
    if every and elapsed >= 0:
        share = min((elapsed % every + 1) / over, 1.0)
        return float(1 - share if elapsed // every % 2 else share)
    return clip((elapsed + 1) / over, 0.0, 1.0)


@inline
def _index(timeline: Timeline, x: Array, served: int, start: float) -> tuple[float, float]:
    """Return `start` + theta . x at this moment, and the log of the growth so far."""
    index = start
    growth = 0.0
    for axis in timeline.support:
        index += timeline.theta[axis] * x[axis]
    for change in range(len(timeline.growths)):
        share = _share_done(timeline.schedules[change], served)
        moved = 0.0
        for axis in timeline.support:
            moved += timeline.moves[change, axis] * x[axis]
        index += share * moved
        growth += share * timeline.growths[change]
    return index, growth


@kernel
def index_and_growth(
    timeline: Timeline, contexts: Array, served: int, stride: int, out: Array
) -> None:
    """Write each customer's theta . x and growth factor, in two rows.

    `served` customers came before the first, and `stride` more before each of the next.
    """
    for row in range(len(contexts)):
        out[0, row], growth = _index(timeline, contexts[row], served + row * stride, 0.0)
        out[1, row] = math.exp(growth) if growth else 1.0


@kernel
def log_linear(
    timeline: Timeline, contexts: Array, served: int, stride: int, log_scale: float, out: Array
) -> bool:
    """Write each customer's scale exp(theta . x), and tell whether all are in range."""
    in_range = True
    for row in range(len(out)):
        index, growth = _index(timeline, contexts[row], served + row * stride, log_scale)
        in_range &= abs(index + growth) < LARGEST_INDEX
        out[row] = math.exp(index + growth)
    return in_range
