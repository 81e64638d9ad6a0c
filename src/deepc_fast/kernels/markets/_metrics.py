"""The running totals of a simulation: revenue, profit and regret."""

from ..._arrays import Array
from ..._compiler import kernel
from ..numerics._algebra import unsigned_range

#: The running totals that `add_to_totals` keeps.
REVENUE, PROFIT, ORACLE_REVENUE, ORACLE_PROFIT, EXPECTED_REGRET = range(5)
Offers = tuple[Array, Array, Array]  # prices, their chances of a sale, and the answers


@kernel
def add_to_totals(
    policy: Offers, oracle: Offers, cost: float, served: int, checkpoints: Array, totals: Array
) -> None:
    """Add customers to the totals in the last row of `totals`, and copy them at each checkpoint.

    `served` customers came before these.
    """
    revenue, profit = totals[-1, REVENUE], totals[-1, PROFIT]
    oracle_revenue, oracle_profit = totals[-1, ORACLE_REVENUE], totals[-1, ORACLE_PROFIT]
    regret = totals[-1, EXPECTED_REGRET]
    checkpoint = start = 0
    while checkpoints[checkpoint] <= served:
        checkpoint += 1
    while start < len(policy[0]):
        stop = min(checkpoints[checkpoint] - served, len(policy[0]))
        for row in unsigned_range(start, stop):
            price = policy[0][row]
            best = oracle[0][row]
            sold = 1.0 * policy[2][row]
            best_sold = 1.0 * oracle[2][row]
            revenue += price * sold
            profit += (price - cost) * sold
            oracle_revenue += best * best_sold
            oracle_profit += (best - cost) * best_sold
            regret += (best - cost) * oracle[1][row] - (price - cost) * policy[1][row]
        for line in (checkpoint, len(totals) - 1):
            totals[line, REVENUE] = revenue
            totals[line, PROFIT] = profit
            totals[line, ORACLE_REVENUE] = oracle_revenue
            totals[line, ORACLE_PROFIT] = oracle_profit
            totals[line, EXPECTED_REGRET] = regret
        checkpoint += 1
        start = stop
