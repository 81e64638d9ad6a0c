"""What a policy is told when it is set up for a market by name."""

from typing import Any

import numpy as np

from ..markets._market import Market


def offered_arguments(market: Market, horizon: int) -> dict[str, Any]:
    """Return what the paper takes the seller to know."""
    sparsity = max(int(np.count_nonzero(market.theta)), 1)
    return {"horizon": horizon, "dim": market.dim, "sparsity": sparsity}
