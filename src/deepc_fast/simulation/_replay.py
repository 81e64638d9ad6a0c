"""`replay`: one policy over given customers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from ..kernels import _loops
from ..kernels._jit import Array
from ..policies._seam import Ledger, Seller


@dataclass(frozen=True, repr=False)
class Run:
    """What `replay` did: a price and an answer for each customer, and the totals."""

    prices: Array
    sold: Array
    revenue: float
    profit: float

    def __repr__(self) -> str:
        return f"<Run: {self.sold.sum():,} of {len(self.sold):,} bought, for {self.revenue:,.2f}>"


def replay(policy: Any, contexts: ArrayLike, valuations: ArrayLike, *, delay: int = 0) -> Run:
    """Offer each customer the policy's price, and tell the policy only whether she bought.

    Args:
        policy: A `Policy`, which runs compiled, or any object with `price(x)` and
            `update(x, price, sold)`. It advances. After Ctrl-C it has served some first rows.
        contexts: A row for each customer.
        valuations: The most that each would pay. One below zero buys at no price.
        delay: How many later customers are priced before an answer arrives. The answers still
            out after the last customer are then delivered.
    """
    seller, delay = Seller(policy), _checks.integer("delay", delay)
    rows = _checks.matrix("contexts", contexts, seller.dim)
    ledger = Ledger.of(rows, _checks.valuations("valuations", valuations, len(rows)))
    seller.replay(ledger, delay)
    revenue = _loops.takings(ledger.prices, ledger.sold)
    costs = seller.unit_cost and seller.unit_cost * int(np.count_nonzero(ledger.sold))
    return Run(ledger.prices, ledger.sold, revenue, revenue - costs)
