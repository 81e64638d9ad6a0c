"""A batch of the paper's kind of market in two calls: built-in contexts, and uniform noise.

Each return to Python has to take the interpreter's lock, and threads would queue for it.
"""

from typing import NamedTuple

from ..._arrays import Array
from ..._compiler import COUNT, COUNTS, FLAGS, MATRIX, REAL, VECTOR, entry
from ._customers import (
    CONTEXT_STREAM,
    NOISE_STREAM,
    Timeline,
    draw_contexts,
    draw_uniform,
    log_linear,
)
from ._metrics import add_to_totals


class PaperMarket(NamedTuple):
    """The market, and one thread's workspace."""

    timeline: Timeline
    shape: int
    log_scale: float
    streams: Array
    scales: Array  # this and the rest are as long as a batch
    chances: Array
    best_prices: Array
    best_chances: Array
    best_sold: Array


@entry(MATRIX, VECTOR, COUNT)
def draw_batch(market: PaperMarket, contexts: Array, valuations: Array, served: int) -> bool:
    """Draw customers, and tell whether their valuations are within the range of floats."""
    scales = market.scales[: len(valuations)]
    draw_contexts(market.shape, market.streams[CONTEXT_STREAM], contexts)
    draw_uniform(market.streams[NOISE_STREAM], valuations)
    in_range = log_linear(market.timeline, contexts, served, 1, market.log_scale, scales)
    for row in range(len(valuations)):
        valuations[row] *= scales[row]
    return in_range


@entry(VECTOR, VECTOR, FLAGS, REAL, COUNT, COUNTS, MATRIX)
def score_batch(
    market: PaperMarket,
    valuations: Array,
    prices: Array,
    sold: Array,
    cost: float,
    served: int,
    checkpoints: Array,
    totals: Array,
) -> None:
    """Add a policy's offers to the last batch, and the oracle's, to the running totals."""
    scales, chances, best = market.scales, market.chances, market.best_prices
    for row in range(len(prices)):
        chances[row] = max(1 - prices[row] / scales[row], 0.0)
    for row in range(len(prices)):
        top = max(scales[row], cost)
        best[row] = (top + cost) * 0.5
        market.best_chances[row] = 0.5 - 0.5 * cost / top
    for row in range(len(prices)):
        market.best_sold[row] = best[row] <= valuations[row]
    oracle = best, market.best_chances, market.best_sold
    add_to_totals((prices, chances, sold), oracle, cost, served, checkpoints, totals)
