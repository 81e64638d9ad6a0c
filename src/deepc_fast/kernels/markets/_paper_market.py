"""A batch of the paper's kind of market in two calls: built-in contexts, and uniform noise.

Each return to Python has to take the interpreter's lock, and threads would queue for it.
"""

from typing import NamedTuple

from ..._arrays import Array
from ..._compiler import COUNT, COUNTS, FLAGS, MATRIX, REAL, VECTOR, entry
from ._accounts import settle
from ._customers import (
    CONTEXT_STREAM,
    NOISE_STREAM,
    Timeline,
    draw_contexts,
    draw_uniform,
    log_linear,
)


class PaperMarket(NamedTuple):
    """The market, and one thread's room."""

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
    """Draw customers, and tell whether their valuations are ordinary numbers."""
    scales = market.scales[: len(valuations)]
    draw_contexts(market.shape, market.streams[CONTEXT_STREAM], contexts)
    draw_uniform(market.streams[NOISE_STREAM], valuations)
    ordinary = log_linear(market.timeline, contexts, served, 1, market.log_scale, scales)
    for row in range(len(valuations)):
        valuations[row] *= scales[row]
    return ordinary


@entry(VECTOR, VECTOR, FLAGS, REAL, COUNT, COUNTS, MATRIX)
def settle_batch(
    market: PaperMarket,
    valuations: Array,
    prices: Array,
    sold: Array,
    cost: float,
    served: int,
    checkpoints: Array,
    books: Array,
) -> None:
    """Enter a policy's offers to the last batch in its books, beside the oracle's."""
    scales, chances, best = market.scales, market.chances, market.best_prices
    for row in range(len(prices)):
        chances[row] = max(1 - prices[row] / scales[row], 0.0)
    for row in range(len(prices)):
        top = max(scales[row], cost)
        best[row], market.best_chances[row] = (top + cost) * 0.5, 0.5 - 0.5 * cost / top
    for row in range(len(prices)):
        market.best_sold[row] = best[row] <= valuations[row]
    oracle = best, market.best_chances, market.best_sold
    settle((prices, chances, sold), oracle, cost, served, checkpoints, books)
