"""Playing the replications of one policy on one market, a batch of customers at a time."""

import copy
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels import _customers, _loops
from ..kernels._jit import Array
from ..kernels._play import Stage, play_rows
from ..kernels._random import new_stream
from ..markets._market import Arrivals, Market, batch_size
from ..policies._base import Policy
from ._replay import Ledger, StoppedError, is_compiled, serve

Jobs = Iterable[tuple[int, Array]]  # replications, each with its books


@dataclass(frozen=True)
class Experiment:
    """All that decides a replication, apart from its number."""

    template: Any
    market: Market
    seed: int
    checkpoints: Array
    delay: int
    cost: float

    @property
    def horizon(self) -> int:
        """The customers in a replication."""
        return int(self.checkpoints[-1])

    def new_books(self, replications: int) -> Array:
        """Make room for the totals, by replication and checkpoint."""
        return np.zeros((replications, len(self.checkpoints), _customers.EXPECTED_REGRET + 1))

    def run(self, jobs: Jobs, halt: threading.Event) -> Iterator[int]:
        """Play the jobs in turn, and yield the number of customers in each batch served."""
        room = min(batch_size(self.market) + self.delay, self.horizon)
        ledger = Ledger.of(np.empty((room, self.market.dim)), np.empty(room))
        in_one_kernel = (
            is_compiled(self.template)
            and self.template._limit >= _customers.LARGEST_FEATURE
            and self.market._runs_compiled()
            and not self.cost
        )
        return (self._run_fused if in_one_kernel else self._run)(jobs, ledger, halt)

    def _batches(self, ledger: Ledger, size: int) -> Iterator[tuple[int, int, int]]:
        """Yield the customers served so far and the rows for the next. Late ones move up front."""
        horizon, stop = self.horizon, 0
        for served in range(0, horizon, size):
            start = min(self.delay, served)
            for column in ledger if start else ():
                column[:start] = column[stop - start : stop]
            stop = start + min(size, horizon - served)
            yield served, start, stop

    def _run_fused(self, jobs: Jobs, ledger: Ledger, halt: threading.Event) -> Iterator[int]:
        market, policy = self.market, self.template._clone()
        reset, size = self.template._copier(policy), min(batch_size(market), policy._burst())
        stage = Stage(
            tastes=market._tastes,
            shape=_customers.SHAPES.index(market._contexts),
            oracle=market._oracle.offers(np.ones(1), 0.0),
            key=new_stream(self.seed),
            streams=np.zeros((2, 4), np.uint64),
            checkpoints=self.checkpoints,
            delay=self.delay,
            ledger=(ledger.contexts, ledger.valuations, ledger.prices, ledger.sold),
            scratch=np.empty((2, size)),
        )
        play = _loops.compiled(play_rows, policy.state, stage, self.new_books(1)[0], 0, 0, 0, 0)
        for replication, books in jobs:
            reset()
            for served, start, stop in self._batches(ledger, size):
                if halt.is_set():
                    raise StoppedError
                play(policy.state, stage, books, replication, served, start, stop)
                yield stop - start

    def _run(self, jobs: Jobs, ledger: Ledger, halt: threading.Event) -> Iterator[int]:
        market, arrivals = self.market, Arrivals(self.market, self.seed)
        for replication, books in jobs:
            arrivals.restart(replication)
            policy = self._fresh_policy(arrivals, replication)
            for served, start, stop in self._batches(ledger, arrivals.batch):
                contexts, valuations, prices, _ = (column[start:stop] for column in ledger)
                multipliers = arrivals.draw(contexts, valuations)
                if isinstance(policy, Policy):
                    policy._contexts("the market's contexts", contexts)
                serve(policy, ledger, self.delay, range(start, stop), halt)
                _customers.settle(
                    valuations,
                    multipliers,
                    (prices, market._chances(prices, multipliers)),
                    market._oracle.offers(multipliers, self.cost),
                    self.cost,
                    served,
                    self.checkpoints,
                    books,
                )
                yield stop - start

    def _fresh_policy(self, arrivals: Arrivals, replication: int) -> Any:
        compiled = is_compiled(self.template)
        policy = self.template._clone() if compiled else copy.deepcopy(self.template)
        stream = policy.state.stream if isinstance(policy, Policy) else np.zeros(4, np.uint64)
        arrivals.seed_policy(stream, replication)
        if not compiled:
            _reseed(policy, int(stream[0]))
        return policy


def _reseed(policy: Any, seed: int) -> None:
    """Give a copy of a user's policy its own randomness."""
    if hasattr(policy, "reseed"):
        policy.reseed(seed)
        return
    for place, (name, value) in enumerate(list(getattr(policy, "__dict__", {}).items())):
        if isinstance(value, np.random.Generator):
            setattr(policy, name, np.random.default_rng([seed, place]))
