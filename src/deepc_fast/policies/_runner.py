"""Any policy, as the simulator sees it: two steps, on a state that can be copied and seeded."""

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _checks, _copying, _labels
from .._arrays import Array
from .._compiler import Job
from ..kernels import _loops
from . import _cloning, _contexts, _overrides
from ._base import Policy
from ._state import arrays_of, streams_of

_NEVER = threading.Event()
#: Contexts of more bytes than this do not stay in the processor's cache for a second pass.
_CACHE_BYTES = 2_000_000


class StoppedError(Exception):
    """Raised in a worker that was told to stop."""


class Batch(NamedTuple):
    """Customers, with room for the prices that they are offered and their answers."""

    contexts: Array
    valuations: Array
    prices: Array
    sold: Array

    @classmethod
    def of(cls, contexts: Array, valuations: Array) -> "Batch":
        """Make room beside these customers."""
        return cls(contexts, valuations, np.empty(len(contexts)), np.empty(len(contexts), bool))


class Lag(NamedTuple):
    """When answers arrive: so many customers late, perhaps but for sales."""

    rows: int = 0
    spares_sales: bool = False

    def heard_after(self, sold: Array, row: int) -> list[int]:
        """Return the rows whose answers arrive once this one has been priced."""
        late = row - self.rows
        is_heard = late >= 0 and not (self.spares_sales and sold[late])
        return [row] * bool(self.spares_sales and sold[row]) + [late] * is_heard

    def still_out(self, sold: Array) -> Array:
        """Return the rows whose answers have yet to arrive after the last."""
        rows = np.arange(max(len(sold) - self.rows, 0), len(sold))
        return rows[~sold[rows]] if self.spares_sales else rows


class PolicyRunner:
    """A `Policy`, which runs compiled, or any object with `price` and `update`, run from Python."""

    def __init__(self, policy: Any) -> None:
        _overrides.check_steps(policy)
        self.policy, self._ours = policy, isinstance(policy, Policy)
        #: Whether the kernels do all that the policy's `price` and `update` do.
        self.compiled = self._ours and not _overrides.has_own_steps(policy)
        self.dim: int | None = policy.dim if self._ours else None
        self.unit_cost = _checks.real("unit_cost", getattr(policy, "unit_cost", 0), 0)

    def size(self, rows: int) -> int:
        """Return the bytes that the state may take after so many more answers."""
        if not self._ours:
            return 0
        held = sum(array.nbytes for array in arrays_of(self.policy._state))
        return int(held + self.policy._bytes_to_grow(rows))

    @property
    def labels(self) -> _labels.Labels | None:
        """The labels of the policy's features, if it has met any."""
        return self.policy._state._labels if self._ours else None

    def kernels(self, everything: bool) -> list[list[Job]]:
        """List what simulating it compiles, or all that it may, in groups to compile together."""
        return self.policy._jobs(everything) if self.compiled else []

    def check(self, name: str, contexts: Array, largest: float = math.inf) -> None:
        """Refuse contexts that the policy cannot take. No feature is known to exceed `largest`."""
        if not self._ours:
            _checks.finite(name, contexts)
        elif self.policy._schema or not largest <= self.policy._limit:
            self.policy._admit(name, _contexts.rows(self.policy, name, contexts))

    def as_numbers(self, name: str, contexts: Any) -> Array:
        """Return a user's table with its features in the policy's order, for `check`."""
        if self._ours:
            return _contexts.as_numbers(self.policy, name, contexts)
        return _checks.matrix(name, _labels.in_order(name, contexts, None), None)

    def serve(
        self,
        batch: Batch,
        lag: Lag,
        rows: range,
        halt: threading.Event = _NEVER,
        sells: Callable[[int, float], bool] | None = None,
    ) -> None:
        """Price these checked rows. After each, the policy hears the answers that have arrived.

        With `sells(row, price)`, that gives the answers in place of the valuations.
        """
        policy = self.policy
        if self.compiled and sells is None:
            self._serve_compiled(batch, lag, rows, halt, math.inf)
            return
        for row in rows:
            if halt.is_set():
                raise StoppedError
            price = _checks.real("the policy's price", policy.price(batch.contexts[row].copy()), 0)
            batch.prices[row] = price
            batch.sold[row] = sells(row, price) if sells else price <= batch.valuations[row]
            for heard in lag.heard_after(batch.sold, row):
                self._tell(batch, heard)

    def _serve_compiled(
        self, batch: Batch, lag: Lag, rows: range, halt: threading.Event, limit: float
    ) -> bool:
        """Run the kernel in bursts. Return False at a feature that is beyond a finite `limit`."""
        self.policy._make_room(len(rows) + min(lag.rows, rows.start))
        kernels, features = self.policy._kernels, batch.contexts.reshape(-1)
        for start, stop in kernels.bursts(rows, self.policy._step_cost):
            if halt.is_set():
                raise StoppedError
            if lag.spares_sales:
                kernels[_loops.timeout_rows](*batch, lag.rows, start, stop)
            elif not kernels[_loops.replay_rows](*batch, lag.rows, features, limit, start, stop):
                return False
        return True

    def _tell(self, batch: Batch, row: int) -> None:
        answer = float(batch.prices[row]), bool(batch.sold[row])
        self.policy.update(batch.contexts[row].copy(), *answer)

    def keep_labels(self, contexts: Any) -> None:
        """Let the policy know its features by the labels of a table that it has served."""
        if self._ours:
            self.policy._state._labels = _labels.updated(self.labels, contexts)

    def replay(self, batch: Batch, lag: Lag) -> None:
        """Check and serve all the rows, then deliver the answers that are still out."""
        count = len(batch.contexts)
        if not self.compiled:
            self.check("contexts", batch.contexts)
            self.serve(batch, lag, range(count))
            for row in lag.still_out(batch.sold):
                self._tell(batch, row)
            return
        with self.policy._lock:
            if not self._serve_in_one_pass(batch, lag):
                self.check("contexts", batch.contexts)
                self.serve(batch, lag, range(count))
            if lag.rows:
                late = lag.still_out(batch.sold)
                rest = batch.contexts[late], batch.prices[late], batch.sold[late]
                self.policy._make_room(len(late))
                self.policy._run(_loops.update_rows, *rest)

    def _serve_in_one_pass(self, batch: Batch, lag: Lag) -> bool:
        """Check the contexts while serving them, where a copy of the policy is cheaper than a pass.

        Return False, with the policy as it was, if they need a check of their own.
        """
        policy, size, rows = self.policy, batch.contexts.nbytes, range(len(batch.contexts))
        if size < _CACHE_BYTES or policy._schema or lag.spares_sales:
            return False
        policy._make_room(len(rows))
        arrays = arrays_of(policy._state)
        if size < 50 * sum([array.nbytes for array in arrays]):
            return False
        backups = [array.tobytes() for array in arrays]
        if self._serve_compiled(batch, lag, rows, _NEVER, policy._limit):
            return True
        for array, backup in zip(arrays, backups, strict=True):
            array[...] = np.frombuffer(backup, array.dtype).reshape(array.shape)
        return False

    def copy(self) -> "PolicyRunner":
        """Return a runner with its own copy of the policy as it is now."""
        return PolicyRunner(_copying.deep_copy(self.policy, _is_stateful)[0])

    def copies(self, rows: int) -> Callable[[Array], "PolicyRunner"]:
        """Return a function that gives a copy of this runner, with its randomness from a stream.

        Each copy may be the last one over again, put back as it was. It will hear `rows` answers.
        """
        if not self.compiled:
            return lambda stream: PolicyRunner(reseeded_copy(self.policy, stream))
        start = _cloning.clone(self.policy)
        start._make_room(rows)
        twin = PolicyRunner(_cloning.clone(start))
        reset, streams = _cloning.copier(start, twin.policy), streams_of(twin.policy._state)

        def again(stream: Array) -> PolicyRunner:
            reset()
            _cloning.seed_streams(streams, stream)
            return twin

        return again


def _is_stateful(thing: Any) -> bool:
    return isinstance(thing, (Policy, np.random.Generator, *_cloning.GENERATORS))


def reseeded_copy(template: Any, stream: Array) -> Any:
    """Copy a user's policy, and start afresh every source of randomness that it holds."""
    policy, parts = _copying.deep_copy(template, _is_stateful)
    inner = [part for part in parts if isinstance(part, Policy) and part is not policy]
    ours = [policy, *inner] if isinstance(policy, Policy) else inner
    _cloning.seed_streams([found for part in ours for found in streams_of(part._state)], stream)
    seed = int(stream[0])
    _cloning.seed_generators(parts, seed)
    own = getattr(policy, "reseed", None)
    if own and getattr(own, "__func__", None) is not Policy.reseed:
        policy.reseed(seed)
        return policy
    for place, (name, value) in enumerate(list(getattr(policy, "__dict__", {}).items())):
        if isinstance(value, np.random.Generator):
            setattr(policy, name, np.random.default_rng([seed, place]))
    return policy
