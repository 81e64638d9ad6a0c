"""Markets whose demand a user gives: as the chance of a sale, or as valuations."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Array
from ._demand import ALL_ROWS, Amount, Curves, Demand, Randomness
from ._search import initial_grid

Sampler = Callable[[np.random.Generator, Array], Any]
_ROUNDING = 1e-9  # by which a chance may leave [0, 1], or rise, unremarked
_BEYOND = 1e9  # valuations are sought up to this factor outside the price bounds
_MAX_VALUES = 2**22  # of contexts, in one call of a user's function
_MAX_SCORE = 6.0  # standard errors between the sales and their chances; 2e-9 by chance


def distinct_rows(contexts: Array) -> tuple[Array, Array]:
    """Return the first row of each distinct context, and for each row the number of its context."""
    if not contexts.shape[1]:
        return np.zeros(min(len(contexts), 1), np.intp), np.zeros(len(contexts), np.intp)
    _, firsts, groups = np.unique(as_keys(contexts), return_index=True, return_inverse=True)
    return firsts, groups


def as_keys(contexts: Array) -> Array:
    """Return each row as one value that can be sorted. Adding 0 makes the two zeros one."""
    padded = np.column_stack([contexts + 0.0, np.zeros(len(contexts))])
    return np.ascontiguousarray(padded).view(f"V{8 * padded.shape[1]}").ravel()


def sample(valuations: Sampler, rng: np.random.Generator, contexts: Array) -> Array:
    """Call a user's sampler on a copy of the contexts, and check what it returns."""
    name = "the result of valuations(rng, X)"
    return _checks.valuations(name, valuations(rng, contexts.copy()), len(contexts))


def sample_batch(valuations: Sampler, randomness: Randomness, contexts: Array) -> Array:
    """Draw valuations for a whole batch, however short this one is."""
    whole = contexts[np.arange(randomness.size) % len(contexts)]
    return sample(valuations, randomness.generator(), whole)[: len(contexts)]


class GivenDemand(Demand):
    """Demand given by a function `buy_probability(X, prices)`, and perhaps a sampler to match."""

    def __init__(
        self, buy_probability: Any, valuations: Sampler | None, bounds: tuple[float, float]
    ) -> None:
        self.function = _checks.function("buy_probability", buy_probability, "(X, prices)")
        self.valuations = valuations
        self.price_bounds = bounds

    def base_curves(self, contexts: Array, index: Array) -> Curves:
        return _GivenCurves(self, contexts)

    def __repr__(self) -> str:
        return "demand given"


class _GivenCurves(Curves):
    """Each customer draws U from [0, 1), and buys where her chance is above U."""

    def __init__(self, demand: GivenDemand, contexts: Array) -> None:
        super().__init__(len(contexts))
        self._demand = demand
        self._matrix = contexts
        self.monotone = demand.valuations is not None
        self._drawn: Array | None = None  # U, or the valuations from the user's sampler

    def _evaluate(self, prices: Array, rows: Array) -> Array:
        out = np.empty(len(rows))
        step = _MAX_VALUES // (self._matrix.shape[1] + 1) + 1
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            with np.errstate(all="ignore"):
                found = self._demand.function(self._matrix.take(rows[part], 0), prices[part].copy())
            out[part] = _checks.column("buy_probability(X, prices)", found, len(out[part]))
        return out

    def chances(self, prices: Array, rows: Any = ALL_ROWS) -> Array:
        rows = np.arange(self.count) if rows is ALL_ROWS else rows
        found = self._evaluate(prices, rows)
        low, high = self._demand.price_bounds
        if len(found) and not -_ROUNDING <= found.min() <= found.max() <= 1 + _ROUNDING:
            # A formula such as 1 - price / top need only hold within the bounds.
            wrong = (abs(found - 0.5) > 0.5 + _ROUNDING) & (low <= prices) & (prices <= high)
            for place in np.flatnonzero(wrong | np.isnan(found))[:1]:
                x = np.array2string(self._matrix[rows[place]], threshold=8, max_line_width=999)
                raise ValueError(
                    f"buy_probability must give a chance from 0 to 1, not {found[place]:g} "
                    f"for the price {prices[place]:g} and the context {x}"
                )
        return found.clip(0, 1)

    def sells(self, prices: Array, rows: Any = ALL_ROWS) -> Array:
        assert self._drawn is not None
        return np.asarray(self._drawn[rows] < self.chances(prices, rows))

    def rises(self, bounds: tuple[float, float]) -> bool:
        grid = initial_grid(*np.array(bounds)[:, None])[0]
        found = np.array([self.chances(np.full(self.count, price)) for price in grid])
        return not self.monotone and bool((np.diff(found, axis=0) > _ROUNDING).any())

    def draw(self, randomness: Randomness) -> Array:
        if self._demand.valuations:
            self._drawn = sample_batch(self._demand.valuations, randomness, self._matrix)
            return self._drawn
        self._drawn = draws = randomness.uniform(self.count)
        low, high = self._demand.price_bounds
        at_low, at_high = (self.sells(np.full(self.count, end)) for end in (low, high))
        valuations = np.where(at_high, high, 0.0)
        inside = np.flatnonzero(at_low & ~at_high)
        valuations[inside] = self._invert(draws, inside, low, high)
        # The function may refuse prices outside the bounds. If a policy posts one, that shows.
        with suppress(Exception):
            above, below = np.flatnonzero(at_high), np.flatnonzero(~at_low & (low > 0))
            valuations[above] = self._invert(draws, above, high, high * _BEYOND)
            below = below[draws[below] < self._evaluate(np.full(len(below), low / _BEYOND), below)]
            valuations[below] = self._invert(draws, below, low / _BEYOND, low)
        return valuations

    def _invert(self, draws: Array, rows: Array, low: float, high: float) -> Array:
        """Return the last float at which each buys, by bisection of the floats' bit patterns."""
        first, last = (int(end) for end in np.array([low, high]).view(np.int64))
        found = np.full(len(rows), first)
        draws = draws[rows]
        for power in reversed(range((last - first).bit_length() if len(rows) else 0)):
            candidates = np.minimum(found + 2**power, last)
            found = np.where(
                draws < self._evaluate(candidates.view(float), rows), candidates, found
            )
        return found.view(float)

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        return distinct_rows(self._matrix)

    def best(self, cost: Amount, low: Amount, high: Amount) -> tuple[Array, Array]:
        if isinstance(low, np.ndarray):
            prices, chances = super().best(cost, low, high)
        else:
            prices = self.search(self._distinct[0], cost, low, high)[self._distinct[1]]
            chances = self.chances(prices)
        if self.monotone and self._drawn is not None:
            sales = int((prices <= self._drawn).sum())
            expected = chances.sum()
            if abs(sales - expected) > _MAX_SCORE * (np.sqrt(chances @ (1 - chances)) + 2):
                raise ValueError(
                    f"valuations and buy_probability disagree: at the oracle's prices {sales:,} "
                    f"of {self.count:,} customers buy, where {expected:,.0f} should"
                )
        return prices, chances
