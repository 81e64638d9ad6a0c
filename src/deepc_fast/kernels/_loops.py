"""What the facade calls: one guarded step, or the steps over many rows, for any policy."""

import math
from collections.abc import Callable
from typing import Any

from numba import typeof, types

from ._jit import Array, inline, kernel, specialise
from ._steps import price, update


@inline
def _within(values: Any, limit: float) -> bool:
    inside = True
    for place in range(len(values)):
        inside &= abs(values[place]) <= limit
    return inside


@kernel
def _all_within(values: Array, limit: float) -> bool:
    return _within(values, limit)


def all_within(values: Array, limit: float) -> bool:
    """Tell whether no value of a contiguous array is NaN or larger in size than `limit`."""
    flat = values.reshape(-1)
    flat.flags.writeable = False  # one signature for every caller
    return _all_within(flat, limit)


@inline
def is_plain(x: Array, dim: int, limit: float) -> bool:
    """Tell whether a float64 vector can go to a step as it is."""
    return len(x) == dim and (dim < 2 or x.strides[0] == 8) and _within(x, limit)


@inline
def _checked_price(state: Any, x: Array) -> float:
    offer = price(state, x)
    if not 0 <= offer < math.inf:
        raise ValueError("the policy's price must be finite and at least 0")
    return offer


def price_one(state: Any, x: Array, limit: float) -> float:
    """Return a price, or -1 with nothing changed if `x` needs a closer look."""
    return _checked_price(state, x) if is_plain(x, state.dim, limit) else -1.0


def update_one(state: Any, x: Array, limit: float, offer: float, sold: bool) -> bool:
    """Learn from an answer, or return False with nothing changed if it needs a closer look."""
    if not (0 <= offer < math.inf and is_plain(x, state.dim, limit)):
        return False
    update(state, x, offer, sold)
    return True


def price_rows(state: Any, contexts: Array, prices: Array, start: int, stop: int) -> None:
    """Price each row."""
    for row in range(start, stop):
        prices[row] = _checked_price(state, contexts[row])


def update_rows(
    state: Any, contexts: Array, prices: Array, sold: Array, start: int, stop: int
) -> None:
    """Learn from each row."""
    for row in range(start, stop):
        update(state, contexts[row], prices[row], sold[row])


def replay_rows(
    state: Any,
    contexts: Array,
    valuations: Array,
    prices: Array,
    sold: Array,
    delay: int,
    limit: float,
    start: int,
    stop: int,
) -> bool:
    """Price each customer, then hear the answer of the one who came `delay` places before.

    With a finite `limit`, give up and return False at a feature that is not within it. Looking a
    few rows ahead brings them into the cache, so the contexts are read from memory only once.
    """
    for first in range(start, stop, 64):
        last = min(first + 64, stop)
        if limit < math.inf and not _within(contexts[first:last].flat, limit):
            return False
        for row in range(first, last):
            offer = _checked_price(state, contexts[row])
            prices[row], sold[row] = offer, offer <= valuations[row]
            late = row - delay
            if late >= 0:
                update(state, contexts[late], prices[late], sold[late])
    return True


@kernel
def takings(prices: Array, sold: Array) -> float:
    """Add up the prices paid."""
    total = 0.0
    for row in range(len(prices)):
        total += prices[row] * (1.0 * sold[row])
    return total


_REAL, _FLAG, _COUNT = types.float64, types.boolean, types.int64
_VECTOR, _MATRIX, _FLAGS = _REAL[::1], _REAL[:, ::1], _FLAG[::1]
_ARGUMENTS: dict[Callable[..., Any], tuple[Any, ...]] = {
    price_one: (_VECTOR, _REAL),
    update_one: (_VECTOR, _REAL, _REAL, _FLAG),
    price_rows: (_MATRIX, _VECTOR, _COUNT, _COUNT),
    update_rows: (_MATRIX, _VECTOR, _FLAGS, _COUNT, _COUNT),
    replay_rows: (_MATRIX, _VECTOR, _VECTOR, _FLAGS, _COUNT, _REAL, _COUNT, _COUNT),
}
_COMPILED: dict[tuple[Callable[..., Any], type], Callable[..., Any]] = {}


def known(function: Callable[..., Any], state: Any) -> Callable[..., Any] | None:
    """Return what `compiled` has given before."""
    return _COMPILED.get((function, type(state)))


def compiled(function: Callable[..., Any], state: Any, *examples: Any) -> Callable[..., Any]:
    """Return a function compiled, on first use, for this kind of state.

    A function from another module needs `examples` of its other arguments.
    """
    key = function, type(state)
    if key not in _COMPILED:
        arguments = map(typeof, examples) if examples else _ARGUMENTS[function]
        _COMPILED[key] = specialise(function, state, *arguments)
    return _COMPILED[key]
