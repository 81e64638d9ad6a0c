"""Drawing a market's customers, and keeping the accounts of a simulation."""

import math
from typing import NamedTuple

from ._jit import Array, kernel
from ._random import normal, uniform

SHAPES = ("gaussian", "box", "ball")
_BOX, _BALL = SHAPES.index("box"), SHAPES.index("ball")
#: No feature that `draw_contexts` gives is larger.
LARGEST_FEATURE = 14.0
#: The separate random streams of one replication.
CONTEXT_STREAM, NOISE_STREAM, POLICY_STREAM = range(3)
#: A valuation is refused if its log, without the noise, is this large.
LARGEST_INDEX = 600.0


class Tastes(NamedTuple):
    """How a market values a context, before and after its drift."""

    theta: Array  # two rows
    log_scale: Array  # two values
    support: Array  # the axes in use
    start: int  # customers before the drift
    pace: float  # the share of the drift that each one adds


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


@kernel
def value(tastes: Tastes, contexts: Array, served: int, multipliers: Array) -> bool:
    """Work out each customer's scale exp(theta . x), and tell whether all are ordinary numbers.

    `served` customers came before these.
    """
    theta, log_scale, support, start, pace = tastes
    ordinary = True
    for row in range(len(multipliers)):
        before, after = log_scale[0], log_scale[1]
        for axis in support:
            before += theta[0, axis] * contexts[row, axis]
            after += theta[1, axis] * contexts[row, axis]
        index = before + min(max((served + row + 1 - start) * pace, 0.0), 1.0) * (after - before)
        ordinary &= abs(index) < LARGEST_INDEX
        multipliers[row] = math.exp(index)
    return ordinary


@kernel
def uniform_survival(prices: Array, multipliers: Array, out: Array) -> None:
    """Write the chance of each sale, for Z from U[0, 1]."""
    for row in range(len(prices)):
        out[row] = max(1 - prices[row] / multipliers[row], 0.0)


#: The running totals that `settle` keeps.
REVENUE, PROFIT, ORACLE_REVENUE, ORACLE_PROFIT, EXPECTED_REGRET = range(5)


@kernel
def settle(
    valuations: Array,
    multipliers: Array,
    offers: tuple[Array, Array],
    oracle: tuple[Array, Array],
    cost: float,
    served: int,
    checkpoints: Array,
    books: Array,
) -> None:
    """Add customers to the totals in the last row of `books`, and copy them at each checkpoint.

    `offers` holds the policy's prices and their chances of a sale. `oracle` holds the oracle's z
    and its chance, for each customer or once for all. `served` customers came before these.
    """
    revenue, profit = books[-1, REVENUE], books[-1, PROFIT]
    oracle_revenue, oracle_profit = books[-1, ORACLE_REVENUE], books[-1, ORACLE_PROFIT]
    regret = books[-1, EXPECTED_REGRET]
    stride, mark, start = min(len(oracle[0]) - 1, 1), 0, 0
    while checkpoints[mark] <= served:
        mark += 1
    while start < len(valuations):
        stop = min(checkpoints[mark] - served, len(valuations))
        for row in range(start, stop):
            price, best = offers[0][row], oracle[0][row * stride] * multipliers[row]
            sold, best_sold = 1.0 * (price <= valuations[row]), 1.0 * (best <= valuations[row])
            revenue, profit = revenue + price * sold, profit + (price - cost) * sold
            oracle_revenue += best * best_sold
            oracle_profit += (best - cost) * best_sold
            regret += (best - cost) * oracle[1][row * stride] - (price - cost) * offers[1][row]
        for line in (mark, len(books) - 1):
            books[line, REVENUE], books[line, PROFIT] = revenue, profit
            books[line, ORACLE_REVENUE], books[line, ORACLE_PROFIT] = oracle_revenue, oracle_profit
            books[line, EXPECTED_REGRET] = regret
        mark, start = mark + 1, stop
