"""Running replications on one market, a batch of customers at a time, for one policy or many."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _labels
from .._arrays import Array
from ..kernels.markets import _metrics
from ..markets._seam import Arrivals, Market, arrivals, check_horizon, feature_labels
from ..policies._seam import Batch, Lag, PolicyRunner

Jobs = Iterable[tuple[int, Array]]  # replications, each with its running totals


class ScoredPolicy(NamedTuple):
    """A policy to run copies of, and the unit cost at which it is scored."""

    template: PolicyRunner
    cost: float


def check_fit(runner: PolicyRunner, market: Market) -> None:
    """Refuse a policy that was made for other contexts."""
    if runner.dim not in (None, market.dim):
        raise ValueError(f"policy has dim={runner.dim} but market has dim={market.dim}")
    ours, theirs = runner.labels, feature_labels(market)
    if _labels.are_names(ours) and _labels.are_names(theirs) and ours != theirs:
        raise ValueError(
            f"policy has the features {ours!s:.200} but market has {theirs!s:.200}; give the "
            "market the same columns, in the same order"
        )


@dataclass(frozen=True)
class Experiment:
    """All that decides a replication, apart from its number. Its customers are drawn once."""

    policies: Sequence[ScoredPolicy]
    market: Market
    seed: int
    checkpoints: Array
    lag: Lag

    def __post_init__(self) -> None:
        check_horizon(self.market, self.horizon)
        for policy in self.policies:
            check_fit(policy.template, self.market)

    @property
    def horizon(self) -> int:
        """The customers in a replication."""
        return int(self.checkpoints[-1])

    def new_totals(self, replications: int) -> Array:
        """Make room for the totals, by replication, policy and checkpoint."""
        shape = replications, len(self.policies), len(self.checkpoints)
        return np.zeros((*shape, _metrics.EXPECTED_REGRET + 1))

    def run(self, jobs: Jobs, halt: threading.Event) -> Iterator[int]:
        """Run the jobs in turn, and yield the number of customers in each batch served."""
        workspace = _Workspace(self, arrivals(self.market, self.seed, self.horizon), halt)
        for replication, totals in jobs:
            served = 0
            try:
                for count in workspace.run_replication(replication, totals):
                    served += count
                    yield count
            except _NoValuationError:
                # The same draws decide the answers either way, so the switch changes no result.
                workspace.one_by_one = True
                totals[:] = 0
                yield -served
                yield from workspace.run_replication(replication, totals)


class _NoValuationError(Exception):
    """A customer's answer was not the one that her valuation gave: her demand rises somewhere."""


class _Workspace:
    """One thread's source of customers, with a `Batch` and a copy for each policy."""

    def __init__(self, experiment: Experiment, source: Arrivals, halt: threading.Event) -> None:
        self._experiment = experiment
        self._source = source
        self._halt = halt
        room = min(source.batch + experiment.lag.rows, experiment.horizon)
        self._customers = np.empty((room, experiment.market.dim)), np.empty(room)
        self._offer_batches = [Batch.of(*self._customers) for _ in experiment.policies]
        self._copies = [
            policy.template.copies(experiment.horizon) for policy in experiment.policies
        ]
        self.one_by_one = False  # whether to ask the demand curve for each answer

    def _batches(self) -> Iterator[tuple[int, int]]:
        """Yield the rows for each batch. Customers whose answers are still out move up front."""
        horizon = self._experiment.horizon
        size = self._source.batch
        stop = 0
        for served in range(0, horizon, size):
            if start := min(self._experiment.lag.rows, served):
                answers = (
                    column for batch in self._offer_batches for column in (batch.prices, batch.sold)
                )
                for column in (*self._customers, *answers):
                    column[:start] = column[stop - start : stop]
            stop = start + min(size, horizon - served)
            yield start, stop

    def run_replication(self, replication: int, totals: Array) -> Iterator[int]:
        """Run one replication, and yield the size of each batch."""
        source = self._source
        lag = self._experiment.lag
        checkpoints = self._experiment.checkpoints
        stream = source.restart(replication)
        runners = [fresh(stream) for fresh in self._copies]
        for start, stop in self._batches():
            contexts = self._customers[0][start:stop]
            source.draw(contexts, self._customers[1][start:stop])
            if stop == len(contexts):  # a function names its features as it first draws them
                for runner in runners:
                    if runner.labels:
                        check_fit(runner, self._experiment.market)
            sells = partial(self._sells, start) if self.one_by_one else None
            for place, runner in enumerate(runners):
                batch = self._offer_batches[place]
                cost = self._experiment.policies[place].cost
                runner.check("the market's contexts", contexts, source.largest_feature)
                runner.serve(batch, lag, range(start, stop), self._halt, sells)
                offers = batch.prices[start:stop], batch.sold[start:stop]
                if not source.score(*offers, cost, checkpoints, totals[place]):
                    if self.one_by_one:
                        raise ValueError("buy_probability must depend on its arguments alone")
                    raise _NoValuationError
            yield stop - start

    def _sells(self, start: int, row: int, price: float) -> bool:
        return self._source.sells(row - start, price)
