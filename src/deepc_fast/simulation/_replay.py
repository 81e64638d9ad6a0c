"""Serving a run of customers: in a compiled loop for our policies, in Python for any other."""

import math
import threading
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from ..kernels import _loops
from ..kernels._jit import Array
from ..policies._base import Policy, arrays_of


class Ledger(NamedTuple):
    """Customers, with room for the prices that they are offered and their answers."""

    contexts: Array
    valuations: Array
    prices: Array
    sold: Array

    @classmethod
    def of(cls, contexts: Array, valuations: Array) -> "Ledger":
        """Make room beside these customers."""
        return cls(contexts, valuations, np.empty(len(contexts)), np.empty(len(contexts), bool))


@dataclass(frozen=True, repr=False)
class Run:
    """What `replay` did: a price and an answer for each customer, and the totals."""

    prices: Array
    sold: Array
    revenue: float
    profit: float

    def __repr__(self) -> str:
        return f"<Run: {self.sold.sum():,} of {len(self.sold):,} bought, for {self.revenue:,.2f}>"


class StoppedError(Exception):
    """Raised in a worker that was told to stop."""


def is_compiled(policy: Any) -> bool:
    """Tell whether the kernels do all that this policy's `price` and `update` do."""
    if isinstance(policy, type):
        raise TypeError(f"policy must be an instance, not the class {policy.__name__}")
    methods = [getattr(policy, name, None) for name in ("price", "update")]
    if not all(map(callable, methods)):
        raise TypeError("policy must have the methods price(x) and update(x, price, sold)")
    return isinstance(policy, Policy) and all(
        getattr(method, "__module__", "").startswith("deepc_fast.") for method in methods
    )


def cost_of(policy: Any) -> float:
    """Return a policy's unit cost, which is 0 if it has none."""
    return _checks.real("unit_cost", getattr(policy, "unit_cost", 0), 0)


def serve(policy: Any, ledger: Ledger, delay: int, rows: range, halt: threading.Event) -> None:
    """Price these rows. After each, the policy hears the answer from `delay` rows before."""
    if is_compiled(policy):
        run = _loops.compiled(_loops.replay_rows, policy.state)
        for start, stop in policy._bursts(rows.start, rows.stop):
            if halt.is_set():
                raise StoppedError
            run(policy.state, *ledger, delay, math.inf, start, stop)
        return
    for row in rows:
        if halt.is_set():
            raise StoppedError
        price = _checks.real("the policy's price", policy.price(ledger.contexts[row].copy()), 0)
        ledger.prices[row], ledger.sold[row] = price, price <= ledger.valuations[row]
        if row >= delay:
            _tell(policy, ledger, row - delay)


def _tell(policy: Any, ledger: Ledger, row: int) -> None:
    policy.update(ledger.contexts[row].copy(), float(ledger.prices[row]), bool(ledger.sold[row]))


def _serve_in_one_pass(policy: Policy, ledger: Ledger, delay: int) -> bool:
    """Check the contexts while serving them, where a copy of the policy is cheaper than a pass.

    Return False, with the policy as it was, if they need a check of their own.
    """
    size = ledger.contexts.nbytes
    if size < 2_000_000 or size < 50 * sum(array.nbytes for array in arrays_of(policy.state)):
        return False
    backups = [(array, array.copy()) for array in arrays_of(policy.state)]
    run = _loops.compiled(_loops.replay_rows, policy.state)
    for start, stop in policy._bursts(0, len(ledger.contexts)):
        if not run(policy.state, *ledger, delay, policy._limit, start, stop):
            for array, backup in backups:
                array[...] = backup
            return False
    return True


_NEVER = threading.Event()


def replay(policy: Any, contexts: ArrayLike, valuations: ArrayLike, *, delay: int = 0) -> Run:
    """Offer each customer the policy's price, and tell the policy only whether she bought.

    Args:
        policy: One of ours, which runs compiled, or any object with `price(x)` and
            `update(x, price, sold)`. It advances. After Ctrl-C it has served some first rows.
        contexts: A row for each customer.
        valuations: The most that each would pay.
        delay: How many later customers are priced before an answer arrives. The answers still
            out after the last customer are then delivered.
    """
    compiled, cost, delay = is_compiled(policy), cost_of(policy), _checks.integer("delay", delay)
    rows = _checks.matrix("contexts", contexts, policy.dim if isinstance(policy, Policy) else None)
    ledger = Ledger.of(rows, _checks.amounts("valuations", valuations, len(rows)))
    late = max(len(rows) - delay, 0)
    if compiled:
        with policy._lock:
            if not _serve_in_one_pass(policy, ledger, delay):
                policy._contexts("contexts", rows)
                serve(policy, ledger, delay, range(len(rows)), _NEVER)
            if delay:
                policy.update_batch(rows[late:], ledger.prices[late:], ledger.sold[late:])
    else:
        if isinstance(policy, Policy):
            policy._contexts("contexts", rows)
        else:
            _checks.finite("contexts", rows)
        serve(policy, ledger, delay, range(len(rows)), _NEVER)
        for row in range(late, len(rows)):
            _tell(policy, ledger, row)
    revenue = _loops.takings(ledger.prices, ledger.sold)
    return Run(ledger.prices, ledger.sold, revenue, revenue - cost * np.count_nonzero(ledger.sold))
