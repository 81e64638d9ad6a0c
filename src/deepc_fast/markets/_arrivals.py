"""Drawing a market's customers a batch at a time, from the seed and the replication alone."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..kernels.markets import _customers, _metrics
from ..kernels.markets._customers import CONTEXT_STREAM, NOISE_STREAM, POLICY_STREAM, Timeline
from ..kernels.numerics._random import new_stream
from ._contexts import ContextBatch, Order, Source
from ._demand import ArrivalTime, Curves, Demand, Randomness, best_offers

_MAX_ORDERED = 2**27  # features that a run may hold in order to rearrange them: 1 GiB


class SeasonRules(NamedTuple):
    """The arguments of `Market.with_stock`."""

    stock: int
    periods: int
    seasons: int = 1
    visitors: float | None = None
    dispersion: float | None = 0.0
    unit_cost: float = 0.0
    choices: tuple[float, ...] | None = None

    @property
    def answers(self) -> str:
        """The kind of answer that a pricer for this market takes."""
        return "binary" if self.visitors is None else "units"


class Parts(NamedTuple):
    """All that a market is made of."""

    dim: int
    source: Source
    demand: Demand
    timeline: Timeline
    order: Order | None = None
    season: SeasonRules | None = None

    def unchanged(self, contexts: Array) -> Curves:
        """Return the curves of these contexts before any change."""
        now = self.timeline
        before = now._replace(
            schedules=now.schedules[:0], moves=now.moves[:0], growths=now.growths[:0]
        )
        return self.demand.curves(contexts, ArrivalTime(before))

    def sort_key(self, contexts: Array) -> Array:
        """Return what orders customers by default: theta . x, or else the oracle's price."""
        if self.demand.theta is not None:
            return np.asarray(contexts @ self.demand.theta)
        return best_offers(self.demand, self.unchanged(contexts), 0.0)[0]

    def check_horizon(self, horizon: int) -> None:
        """Refuse a run that would not fit in memory."""
        most = _MAX_ORDERED // (self.dim + 4)
        if self.order and horizon > most:
            raise ValueError(
                f"horizon must be at most {most:,} on this ordered market, which holds all of a "
                f"run's contexts at once, not {horizon:,}"
            )

    @property
    def batch(self) -> int:
        """How many customers to draw at once: few enough to stay in the processor's cache."""
        return max(min(2**17 // max(self.dim, 1), 10_000), 1)


class Arrivals:
    """One thread's source of customers. With a `stride`, it draws one in every so many."""

    curves: Curves  # of the last batch

    def __init__(self, parts: Parts, seed: int, horizon: int, stride: int = 1) -> None:
        parts.check_horizon(horizon)
        self._parts = parts
        self._key = new_stream(seed)
        self._horizon = horizon
        self._stride = stride
        self._streams = np.zeros((POLICY_STREAM + 1, 4), np.uint64)
        self._served = self._first = 0
        self._oracles: dict[float, _metrics.Offers] = {}  # for the last batch, by cost
        self._queue: tuple[Array, Array | None] | None = None
        self.batch = parts.batch
        self.largest_feature = parts.source.largest

    def restart(self, replication: int) -> Array:
        """Go to the first customer of a replication. Return the random stream for its policies."""
        _customers.start_streams(self._streams, self._key, replication)
        self._queue = self._rearranged(self._parts.order) if self._parts.order else None
        self._served = 0
        return np.asarray(self._streams[POLICY_STREAM])

    def draw(self, contexts: Array, valuations: Array | None) -> None:
        """Fill in the next batch, or a shorter last one. Its valuations may be left undrawn."""
        if self._queue:
            rows = slice(self._served, self._served + len(contexts))
            contexts[:] = self._queue[0][rows]
            picks = self._queue[1]
            picks = None if picks is None else picks[rows]
        else:
            picks = self._fill(contexts)
        arrival = ArrivalTime(self._parts.timeline, self._served, self._stride)
        self.curves = self._parts.demand.curves(contexts, arrival)
        if valuations is not None:
            noise = self._streams[NOISE_STREAM]
            valuations[:] = self.curves.draw(
                Randomness(noise, self.noise_generator, self.batch, picks)
            )
            self._valuations = valuations
        self._first = self._served
        self._oracles = {}
        self._served += len(contexts) * self._stride

    def sells(self, row: int, price: float) -> bool:
        """Return one customer's answer, in a market whose demand may rise with the price."""
        return bool(self.curves.sells(np.array([price]), np.array([row]))[0])

    def score(
        self, prices: Array, sold: Array, cost: float, checkpoints: Array, totals: Array
    ) -> bool:
        """Add a policy's offers to the last batch, and the oracle's, to the running totals.

        Return False if the answers, taken from the valuations, are not those that `sells` gives.
        """
        curves = self.curves
        if not (curves.monotone or np.array_equal(sold, curves.sells(prices))):
            return False
        if cost not in self._oracles:
            best, chances = best_offers(self._parts.demand, curves, cost)
            bought = best <= self._valuations if curves.monotone else curves.sells(best)
            self._oracles[cost] = best, chances, bought
        offers = prices, curves.chances(prices), sold
        _metrics.add_to_totals(offers, self._oracles[cost], cost, self._first, checkpoints, totals)
        return True

    def _fill(self, contexts: Array) -> Array | None:
        place = self.batch, self._served, self._stride, self._horizon
        batch = ContextBatch(self._streams[CONTEXT_STREAM], self._context_generator, *place)
        return self._parts.source.fill(batch, contexts)

    def _rearranged(self, order: Order) -> tuple[Array, Array | None]:
        contexts = np.empty((self._horizon, self._parts.dim))
        picks = []
        for start in range(0, self._horizon, self.batch):
            self._served = start
            picks.append(self._fill(contexts[start : start + self.batch]))
        rows = order.arrange(contexts, self._parts.sort_key, self._context_generator(self._horizon))
        tables = [some for some in picks if some is not None]
        return contexts[rows], np.concatenate(tables)[rows] if tables else None

    def _context_generator(self, served: int | None = None) -> np.random.Generator:
        return self._generator(CONTEXT_STREAM, self._served if served is None else served)

    def noise_generator(self) -> np.random.Generator:
        """Return a generator for the answers of the batch that is drawn next."""
        return self._generator(NOISE_STREAM, self._served)

    def _generator(self, purpose: int, served: int) -> np.random.Generator:
        return np.random.default_rng([*self._streams[purpose].tolist(), served])
