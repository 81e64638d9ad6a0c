"""Drawing a market's customers, and keeping the accounts of a simulation."""

import math

from ._jit import Array, kernel
from ._random import normal, uniform


@kernel
def draw_gaussian(stream: Array, contexts: Array) -> None:
    """Fill the rows from N(0, I)."""
    for row in range(contexts.shape[0]):
        for axis in range(contexts.shape[1]):
            contexts[row, axis] = normal(stream)


@kernel
def draw_box(stream: Array, contexts: Array) -> None:
    """Fill the rows uniformly from [-1/2, 1/2]^d."""
    for row in range(contexts.shape[0]):
        for axis in range(contexts.shape[1]):
            contexts[row, axis] = uniform(stream) - 0.5


@kernel
def draw_ball(stream: Array, contexts: Array) -> None:
    """Fill the rows uniformly from the ball of radius 1/2."""
    rows, dim = contexts.shape
    for row in range(rows if dim else 0):
        squares = 1e-300
        for axis in range(dim):
            contexts[row, axis] = normal(stream)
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
def value(
    contexts: Array,
    theta: Array,
    support: Array,
    log_scale: Array,
    drift: tuple[float, float],
    multipliers: Array,
) -> bool:
    """Work out each customer's scale exp(theta . x), and tell whether all are ordinary numbers.

    `theta` and `log_scale` hold the market before and after its drift. `drift` is the share of
    the way gone at the first row, and what each row adds to it. `support` lists the axes in use.
    """
    ordinary = True
    for row in range(len(multipliers)):
        before, after = log_scale[0], log_scale[1]
        for axis in support:
            before += theta[0, axis] * contexts[row, axis]
            after += theta[1, axis] * contexts[row, axis]
        index = before + min(max(drift[0] + row * drift[1], 0.0), 1.0) * (after - before)
        ordinary &= abs(index) < 600
        multipliers[row] = math.exp(index)
    return ordinary


@kernel
def uniform_survival(z: Array, out: Array) -> None:
    """Write P(Z >= z) for Z from U[0, 1]."""
    for row in range(len(z)):
        out[row] = min(max(1 - z[row], 0.0), 1.0)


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
