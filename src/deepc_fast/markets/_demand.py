"""What the simulator knows of demand: customers' curves, their valuations, and an oracle.

A new kind of market is a `Demand` that returns its own `Curves`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._noise import Noise
from ..kernels.markets import _customers
from ..kernels.markets._customers import Timeline
from ._search import search

Amount = float | Array  # one for everybody, or one for each customer
ALL_ROWS = slice(None)


class ArrivalTime(NamedTuple):
    """When a batch arrives: after `served` others, and then one in every `stride`."""

    timeline: Timeline
    served: int = 0
    stride: int = 1


class Randomness(NamedTuple):
    """What decides a batch's valuations, given its contexts."""

    stream: Array
    generator: Callable[[], np.random.Generator]
    size: int  # of a whole batch. Draw so many, and the horizon changes no customer.
    picks: Array | None  # the rows drawn, if the contexts are a table

    def uniform(self, count: int) -> Array:
        """Draw from U[0, 1) for each customer."""
        draws = np.empty(count)
        _customers.draw_uniform(self.stream, draws)
        return draws


class Curves:
    """The demand curve of each customer in a batch."""

    #: Whether a customer surely buys at just the prices up to her valuation.
    monotone = True

    def __init__(self, count: int) -> None:
        self.count = count

    def chances(self, prices: Array, rows: Any = ALL_ROWS) -> Array:
        """Return the chance of a sale to each customer, or to these, at her price."""
        raise NotImplementedError

    def exact_chances(self, prices: Array) -> Array:
        """Return `chances` with none of the shortcuts that lose a far tail."""
        return self.chances(prices)

    def draw(self, randomness: Randomness) -> Array:
        """Draw the valuations."""
        raise NotImplementedError

    def sells(self, prices: Array, rows: Any = ALL_ROWS) -> Array:
        """Return the answers of customers whose curves may rise, once they have been drawn."""
        raise NotImplementedError

    def rises(self, bounds: tuple[float, float]) -> bool:
        """Tell whether a curve is seen to rise, so that no valuation can describe it."""
        return False

    def best(self, cost: Amount, low: Amount, high: Amount) -> tuple[Array, Array]:
        """Return the oracle's prices and their chances. The limits are at least the cost."""
        prices = self.search(np.arange(self.count), cost, low, high)
        return prices, self.chances(prices)

    def search(self, rows: Array, cost: Amount, low: Amount, high: Amount) -> Array:
        """Find these customers' best prices the slow way."""
        terms = (np.broadcast_to(term, self.count)[rows] for term in (cost, low, high))
        return search(lambda some, prices: self.chances(prices, some), rows, *terms)


class _GrownCurves(Curves):
    """Curves whose valuations have been multiplied."""

    def __init__(self, curves: Curves, growth: Array) -> None:
        super().__init__(curves.count)
        self._before_growth = curves
        self._growth = growth
        self.monotone = curves.monotone

    def _before(self, prices: Array, rows: Any) -> Array:
        """Undo the growth, rounding down: a price that was worked out from an atom stays on it."""
        growth = self._growth[rows]
        return np.asarray(prices / np.where(growth == 1, 1, growth * (1 + 1e-15)))

    def chances(self, prices: Array, rows: Any = ALL_ROWS) -> Array:
        return self._before_growth.chances(self._before(prices, rows), rows)

    def draw(self, randomness: Randomness) -> Array:
        return np.asarray(self._before_growth.draw(randomness) * self._growth)

    def sells(self, prices: Array, rows: Any = ALL_ROWS) -> Array:
        return self._before_growth.sells(self._before(prices, rows), rows)

    def rises(self, bounds: tuple[float, float]) -> bool:
        return self._before_growth.rises(bounds)

    def best(self, cost: Amount, low: Amount, high: Amount) -> tuple[Array, Array]:
        growth = self._growth
        costs = cost / growth if np.any(cost) else 0.0
        prices, chances = self._before_growth.best(costs, low / growth, high / growth)
        return np.clip(prices * growth, low, high), chances


class Demand:
    """How a market's contexts turn into demand curves."""

    #: The prices that a policy is told to keep to.
    price_bounds: tuple[float, float]
    #: Whether the oracle keeps to them too.
    bounded = True
    #: The coefficients, if a context matters only through theta . x.
    theta: Array | None = None
    #: The features that are ids, and the one that is a list price. A policy is told of both.
    categorical: tuple[int, ...] | None = None
    reference: int | None = None

    def curves(self, contexts: Array, arrival: ArrivalTime) -> Curves:
        """Return the curves of customers who arrive at this time."""
        if self.theta is None and not len(arrival.timeline.growths):  # which spares a call
            return self.base_curves(contexts, np.zeros(len(contexts)))
        values = np.empty((2, len(contexts)))
        _customers.index_and_growth(
            arrival.timeline, contexts, arrival.served, arrival.stride, values
        )
        if not (np.isfinite(values).all() and values[1].all()):
            raise overflow()
        curves = self.base_curves(contexts, values[0])
        return _GrownCurves(curves, values[1]) if arrival.timeline.growths.any() else curves

    def base_curves(self, contexts: Array, index: Array) -> Curves:
        """Return the curves before any growth. `index` is theta . x."""
        raise NotImplementedError

    def paper_model(self) -> tuple[float, Noise, float] | None:
        """Return the scale, the noise and z*, if valuations are scale * exp(theta . x) * Z."""
        return None


def overflow() -> ValueError:
    """Return the error for valuations beyond the range of floats."""
    return ValueError("theta and the contexts are so large that a valuation overflows")


def best_offers(demand: Demand, curves: Curves, cost: float) -> tuple[Array, Array]:
    """Return the oracle's prices and their chances. It never sells at a loss."""
    low, high = demand.price_bounds if demand.bounded else (0.0, np.inf)
    return curves.best(cost, max(low, cost), max(high, cost))
