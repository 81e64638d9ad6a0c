"""Setting a policy up for a market: what it is told when the user does not say."""

from typing import Any

import numpy as np

from ..markets._market import Market
from ..policies._baselines import ContextFreeUCB, FixedPrice
from ..policies._named import parameters


def best_fixed_price(valuations: Any, cost: float = 0) -> tuple[float, float]:
    """Return the one price that would have earned most from these customers, and its profit."""
    prices = -np.sort(-valuations)
    profits = (prices - cost) * np.arange(1, len(prices) + 1)
    best = np.argmax(profits)
    return float(prices[best]), max(float(profits[best]), 0.0)


def build(kind: Any, market: Market, horizon: int, chosen: dict[str, Any]) -> Any:
    """Make a policy from the `chosen` arguments, filling in those that it needs beside them.

    Each is told what its authors take the seller to know: the sparsity, the currency, the noise.
    """
    scale = float(np.exp(market._tastes.log_scale[0]))
    low, high = (0, 3) if kind is ContextFreeUCB else (0.01, 50)
    offered = {
        "horizon": horizon,
        "dim": market.dim,
        "sparsity": max(int(np.count_nonzero(market.theta)), 1),
        "price_scale": scale,
        "price_bounds": (low * scale, high * scale),
        "noise": market._noise,
    }
    if kind is FixedPrice and "price" not in chosen:
        sample = market.customers(max(min(10**7 // (market.dim + 1), 10**5), 100), seed=2**100)
        offered["price"] = best_fixed_price(sample.valuations)[0]
    taken = parameters(kind)
    return kind(**{name: value for name, value in offered.items() if name in taken} | chosen)
