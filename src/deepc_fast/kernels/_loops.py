"""What the facade calls: one guarded step, or the steps over many rows, for any policy."""

import math
import sys
from typing import Any

import numpy as np

from .._arrays import Array
from .._compiler import COUNT, FLAG, FLAGS, MATRIX, REAL, VECTOR, entry, inline, kernel
from .._compiler.vectors import count_of, filled, fused, load, load_last, total_of, vector_width
from ._dispatch import learn, learn_count, may_decline, post

_LARGEST = sys.float_info.max
_CHECKED_AT_ONCE = 128  # features: enough to fill vectors, and few enough to stay in the cache


@inline
def _within(values: Array, limit: float) -> bool:
    lanes = vector_width()
    pairs = len(values) & -(2 * lanes)
    inside, beside = (
        abs(load_last(values, pairs)) <= limit,
        abs(load_last(values, pairs + lanes)) <= limit,
    )
    for start in range(0, pairs, 2 * lanes):  # two masks, so that neither waits for the other
        inside &= abs(load(values, start)) <= limit
        beside &= abs(load(values, start + lanes)) <= limit
    return count_of(inside & beside) == lanes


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
    """Tell whether a float64 vector can go to a step as it is. Checked values have no limit."""
    is_whole = len(x) == dim and (dim < 2 or x.strides[0] == 8)
    return is_whole and (limit == math.inf or _within(x, limit))


@inline
def _is_price(state: Any, offer: float) -> bool:
    return offer >= 0 and (offer <= _LARGEST or may_decline(state))


@inline
def _checked_price(state: Any, x: Array) -> float:
    offer = post(state, x)
    if not _is_price(state, offer):
        raise ValueError("the policy's price must be finite and at least 0")
    return offer


@entry(VECTOR, REAL)
def price_one(state: Any, x: Array, limit: float) -> float:
    """Return a price, or -1 with nothing changed if `x` needs a closer look."""
    return _checked_price(state, x) if is_plain(x, state.dim, limit) else -1.0


@entry(VECTOR, REAL, REAL, FLAG)
def update_one(state: Any, x: Array, limit: float, offer: float, sold: bool) -> bool:
    """Learn from an answer, or return False with nothing changed if it needs a closer look."""
    if not (_is_price(state, offer) and is_plain(x, state.dim, limit)):
        return False
    learn(state, x, offer, sold)
    return True


@entry(VECTOR, REAL, REAL, REAL, FLAG)
def count_one(
    state: Any, x: Array, limit: float, offer: float, sold: float, sold_out: bool
) -> bool:
    """Do the same for a count of units."""
    if not (_is_price(state, offer) and is_plain(x, state.dim, limit)):
        return False
    learn_count(state, x, offer, sold, sold_out)
    return True


@entry(MATRIX, VECTOR, COUNT, COUNT)
def price_rows(state: Any, contexts: Array, prices: Array, start: int, stop: int) -> None:
    """Price each row."""
    for row in range(start, stop):
        prices[row] = _checked_price(state, contexts[row])


@entry(MATRIX, VECTOR, FLAGS, COUNT, COUNT)
def update_rows(
    state: Any, contexts: Array, prices: Array, sold: Array, start: int, stop: int
) -> None:
    """Learn from each row."""
    for row in range(start, stop):
        learn(state, contexts[row], prices[row], sold[row])


@entry(MATRIX, VECTOR, VECTOR, FLAGS, COUNT, VECTOR, REAL, COUNT, COUNT)
def replay_rows(
    state: Any,
    contexts: Array,
    valuations: Array,
    prices: Array,
    sold: Array,
    delay: int,
    features: Array,
    limit: float,
    start: int,
    stop: int,
) -> bool:
    """Price each customer, then hear the answer of the one who came `delay` places before.

    With a finite `limit`, give up and return False at a feature that is not within it. `features`
    is the contexts as one vector. They are checked as they come, and so read from memory only once.
    """
    batch = 1 + _CHECKED_AT_ONCE // (state.dim + 1) if limit < math.inf else max(stop - start, 1)
    for first in range(start, stop, batch):
        last = min(first + batch, stop)
        if limit < math.inf and not _within(features[first * state.dim : last * state.dim], limit):
            return False
        for number in range(first, last):
            row = np.uint64(number)  # which needs no test for counting from the end
            offer = _checked_price(state, contexts[row])
            prices[row], sold[row] = offer, offer <= valuations[row]
            if number >= delay:
                late = np.uint64(number - delay)
                learn(state, contexts[late], prices[late], sold[late])
    return True


@entry(MATRIX, VECTOR, VECTOR, FLAGS, COUNT, COUNT, COUNT)
def timeout_rows(
    state: Any,
    contexts: Array,
    valuations: Array,
    prices: Array,
    sold: Array,
    timeout: int,
    start: int,
    stop: int,
) -> None:
    """Do the same where a sale is heard at once, and only a refusal is so late."""
    for row in range(start, stop):
        offer = _checked_price(state, contexts[row])
        prices[row], sold[row] = offer, offer <= valuations[row]
        for turn in range(2):  # a loop, so that the step is compiled only once
            heard = row - turn * timeout
            if heard >= 0 and sold[heard] == (turn == 0):
                learn(state, contexts[heard], prices[heard], sold[heard])


@kernel
def total_revenue(prices: Array, sold: Array) -> float:
    """Add up the prices paid."""
    whole, totals = len(prices) & -vector_width(), filled(0)
    for start in range(0, whole, vector_width()):
        totals = fused(load(prices, start), load(sold, start), totals)
    total = total_of(totals)
    for row in range(whole, len(prices)):
        total += prices[row] * (1.0 * sold[row])
    return total
