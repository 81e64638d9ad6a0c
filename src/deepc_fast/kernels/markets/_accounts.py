"""Keeping the accounts of a simulation."""

from ..._arrays import Array
from ..._compiler import kernel
from ..numerics._algebra import unsigned_range

#: The running totals that `settle` keeps.
REVENUE, PROFIT, ORACLE_REVENUE, ORACLE_PROFIT, EXPECTED_REGRET = range(5)
Offers = tuple[Array, Array, Array]  # prices, their chances of a sale, and the answers


@kernel
def settle(
    policy: Offers, oracle: Offers, cost: float, served: int, checkpoints: Array, books: Array
) -> None:
    """Add customers to the totals in the last row of `books`, and copy them at each checkpoint.

    `served` customers came before these.
    """
    revenue, profit = books[-1, REVENUE], books[-1, PROFIT]
    oracle_revenue, oracle_profit = books[-1, ORACLE_REVENUE], books[-1, ORACLE_PROFIT]
    regret = books[-1, EXPECTED_REGRET]
    mark = start = 0
    while checkpoints[mark] <= served:
        mark += 1
    while start < len(policy[0]):
        stop = min(checkpoints[mark] - served, len(policy[0]))
        for row in unsigned_range(start, stop):
            price, best = policy[0][row], oracle[0][row]
            sold, best_sold = 1.0 * policy[2][row], 1.0 * oracle[2][row]
            revenue, profit = revenue + price * sold, profit + (price - cost) * sold
            oracle_revenue += best * best_sold
            oracle_profit += (best - cost) * best_sold
            regret += (best - cost) * oracle[1][row] - (price - cost) * policy[1][row]
        for line in (mark, len(books) - 1):
            books[line, REVENUE], books[line, PROFIT] = revenue, profit
            books[line, ORACLE_REVENUE], books[line, ORACLE_PROFIT] = oracle_revenue, oracle_profit
            books[line, EXPECTED_REGRET] = regret
        mark, start = mark + 1, stop
