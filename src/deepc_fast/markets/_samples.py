"""Markets known only by their valuations. A context's demand curve is that of a sample of them."""

from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array
from ._demand import ALL_ROWS, Amount, Curves, Demand, Randomness
from ._given import Sampler, as_keys, distinct_rows, sample, sample_batch

#: Draws for each context. The oracle then misses about 1% of the best revenue, and with the most,
#: which a batch of few distinct contexts gets, under 0.1%.
_MIN_DRAWS, _MAX_DRAWS, _DRAWS_IN_ALL = 1000, 100_000, 4_000_000
_BLOCK = 1_000_000  # values handled at once


class _Samples:
    """Sorted runs of valuations, one for each distinct context, laid end to end."""

    def __init__(self, values: Array, edges: Array) -> None:
        self._values = values
        self._starts = edges

    def chances(self, groups: Array, prices: Array) -> Array:
        """Return the share of each group's valuations that reach its price."""
        start, stop = self._starts[groups], self._starts[groups + 1]
        first, last = start, stop
        while (unsure := first < last).any():
            middle = (first + last) // 2
            below = unsure & (self._values.take(middle, mode="clip") < prices)
            first, last = np.where(below, middle + 1, first), np.where(below, last, middle)
        return np.asarray((stop - first) / (stop - start))

    def best(self, groups: Array, cost: Array, low: Array, high: Array) -> Array:
        """Return the price that earns most from each group: a valuation, or a limit."""
        sizes = np.diff(self._starts)[groups]
        prices = np.empty(len(groups))
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            above = np.arange(size, 0, -1)
            for rows in np.array_split(alike, min(len(alike) * size // _BLOCK + 1, len(alike))):
                values = self._values[self._starts[groups[rows], None] + np.arange(size)]
                offers = np.minimum(values, high[rows, None])
                profits = (offers - cost[rows, None]) * above * (values >= low[rows, None])
                prices[rows] = offers[np.arange(len(rows)), profits.argmax(axis=1)]
        return np.asarray(np.maximum(prices, low))


class _SampleCurves(Curves):
    _groups: Array
    _choosing: _Samples  # the oracle picks its prices on these,
    _scoring: _Samples  # and every price is judged on these

    def chances(self, prices: Array, rows: Any = ALL_ROWS) -> Array:
        return self._scoring.chances(self._groups[rows], prices)

    def best(self, cost: Amount, low: Amount, high: Amount) -> tuple[Array, Array]:
        groups = self._groups
        places = np.arange(self.count)
        if not isinstance(low, np.ndarray):
            groups, places = np.unique(groups, return_inverse=True)
        terms = (np.broadcast_to(term, len(groups)) for term in (cost, low, high))
        prices = self._choosing.best(groups, *terms)[places]
        return prices, self.chances(prices)


class ValuationTable(Demand):
    """A valuation for each row of a table. The oracle cannot tell apart rows with one context."""

    def __init__(self, contexts: Array, valuations: Array, bounds: tuple[float, float]) -> None:
        self.valuations = valuations
        self.price_bounds = bounds
        self.keys, groups = np.unique(as_keys(contexts), return_inverse=True)
        edges = np.r_[0, np.cumsum(np.bincount(groups))]
        self.samples = _Samples(valuations[np.lexsort((valuations, groups))], edges)

    def base_curves(self, contexts: Array, index: Array) -> Curves:
        return _TableCurves(self, contexts)

    def __repr__(self) -> str:
        return f"{len(self.valuations):,} valuations"


class _TableCurves(_SampleCurves):
    def __init__(self, table: ValuationTable, contexts: Array) -> None:
        super().__init__(len(contexts))
        self._table = table
        keys = as_keys(contexts)
        self._groups = table.keys.searchsorted(keys).clip(max=len(table.keys) - 1)
        if (unknown := table.keys[self._groups] != keys).any():
            raise ValueError(f"the context in row {unknown.argmax()} is not one of this market's")
        self._choosing = self._scoring = table.samples

    def draw(self, randomness: Randomness) -> Array:
        return np.asarray(self._table.valuations[randomness.picks])


class ValuationSampler(Demand):
    """Valuations from a function `valuations(rng, X)`. The curves are Monte Carlo estimates."""

    def __init__(self, valuations: Sampler, bounds: tuple[float, float]) -> None:
        self.valuations = valuations
        self.price_bounds = bounds

    def base_curves(self, contexts: Array, index: Array) -> Curves:
        return _SamplerCurves(self.valuations, contexts)

    def __repr__(self) -> str:
        return "valuations given"


class _SamplerCurves(_SampleCurves):
    """Two separate samples keep selection bias out of the oracle's score."""

    def __init__(self, valuations: Sampler, contexts: Array) -> None:
        super().__init__(len(contexts))
        self._valuations = valuations
        self._matrix = contexts
        self._seed = 0
        self._firsts, self._groups = distinct_rows(contexts)

    def _sample(self, purpose: int) -> _Samples:
        rng = np.random.default_rng([self._seed, purpose])
        count = len(self._firsts)
        draws = int(np.clip(_DRAWS_IN_ALL // max(count, 1), _MIN_DRAWS, _MAX_DRAWS))
        values = np.empty((count, draws))
        step = _BLOCK // (draws * (self._matrix.shape[1] + 1)) + 1
        for start in range(0, count, step):
            contexts = self._matrix[self._firsts[start : start + step]].repeat(draws, axis=0)
            values[start : start + step] = sample(self._valuations, rng, contexts).reshape(
                -1, draws
            )
        values.sort(axis=1)
        return _Samples(values.ravel(), np.arange(count + 1) * draws)

    @property
    def _choosing(self) -> _Samples:  # type: ignore[override]
        return self._sample(0)

    @cached_property
    def _scoring(self) -> _Samples:  # type: ignore[override]
        return self._sample(1)

    def draw(self, randomness: Randomness) -> Array:
        self._seed = int(randomness.generator().integers(2**62))
        return sample_batch(self._valuations, randomness, self._matrix)
