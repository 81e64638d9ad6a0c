"""The policy behind a table's model of demand, and what the tables need of it."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import _files
from ..kernels._jit import Array
from ..kernels._random import new_stream
from ..kernels._thompson import fit
from . import _effects
from ._cells import MAX_CELLS
from ._load import load_with_header
from ._memory import memory_rows
from ._thompson import ThompsonPricer

_MOST_VALUES = 2**26  # that a model remembers: 512 MiB


class DemandModel:
    """A `ThompsonPricer`, seen as a model that is fitted to a log and then asked for prices."""

    def __init__(self, policy: ThompsonPricer) -> None:
        self.policy = policy

    @classmethod
    def new(cls, dim: int, bounds: tuple[float, float], cost: float, rows: int) -> "DemandModel":
        """Make one with room for a log of so many rows, and as many again."""
        memory = min(max(memory_rows(None, dim + 2), 2 * rows), _MOST_VALUES // (dim + 2))
        return cls(ThompsonPricer(dim, price_bounds=bounds, unit_cost=cost, memory=memory, seed=0))

    @classmethod
    def load(cls, path: _files.PathLike) -> tuple["DemandModel | None", dict[str, Any]]:
        """Return the model in a file, or None for another kind of policy, and the file's header."""
        policy, header = load_with_header(path, MAX_CELLS, None)
        return cls(policy) if isinstance(policy, ThompsonPricer) else None, header

    def save(self, path: _files.PathLike, extras: dict[str, Any]) -> None:
        """Write the policy, with more entries in the header."""
        self.policy._save(path, extras)

    def reseeded(self, seed: int | None) -> "DemandModel":
        """Return a copy with a new random stream."""
        twin = copy.deepcopy(self.policy)
        twin._state.stream[:] = new_stream(seed)
        return DemandModel(twin)

    @property
    def answers(self) -> int:
        """How many answers it has heard."""
        return self.policy._answers()

    def learn(self, batches: Iterable[tuple[Array, Array, Array]]) -> None:
        """Fit a log of contexts, prices and answers, whose order says nothing about time."""
        head, watch = self.policy._state.head[0], self.policy._state.watch[0]
        head.watching = 0
        for batch in batches:
            self.policy.update_batch(*batch)
        self.policy._entry(fit.refit)(True)
        head.watching, watch.since[:] = 1, head.answers

    def quote(self, contexts: Array, floor: Any, cap: Any, explore: bool) -> Array:
        """Return a price for each row."""
        return self.policy._quote(contexts, explore, floor, cap, None, None)

    def chances(self, contexts: Array, prices: Array) -> Array:
        """Return the chance of a sale to each row, at its own price or at one price for all."""
        return np.asarray(self.policy._chances(contexts, np.broadcast_to(prices, len(contexts)))[0])

    def remembered(self) -> tuple[Array, Array, Array, Array]:
        """Return the contexts, log prices, sales and offers in memory."""
        rows = _effects.remembered(self.policy._state)
        return rows[:, : self.policy.dim], rows[:, -3], rows[:, -2], rows[:, -1]

    def slopes(self, contexts: Array, prices: Array) -> Array:
        """Return two rows: the slope of logit P(buy) in ln price at each offer, and P (1 - P)."""
        chances, slopes = self.policy._chances(contexts, prices)
        return np.array([slopes, chances * (1 - chances)])
