"""What the policies that remember answers share: price bounds, and a cap on memory."""

from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Array
from .persistence._saved import Saved

_DEFAULT_VALUES, _MAX_VALUES = 2**23, 2**30  # 64 MiB and 8 GiB of float64


def price_bounds(value: Any) -> tuple[float, float]:
    """Check bounds whose logs will be taken."""
    low, high = _checks.bounds("price_bounds", value)
    _checks.positive("the low end of price_bounds", low)
    return low, high


def most_rows(width: int) -> int:
    """Return the limit on `memory`, for rows of `width` numbers."""
    return _MAX_VALUES // width


def memory_rows(memory: Any, width: int) -> int:
    """Return how many answers to remember, each of `width` numbers."""
    if memory is None:
        return min(2**20, _DEFAULT_VALUES // width)
    return _checks.integer("memory", memory, 10, most_rows(width))


def export_rows(ring: Array, dim: int, count: int) -> dict[str, Array]:
    """Return the answers in a ring to which `count` were written, the oldest first."""
    rows = ring[np.arange(max(count - len(ring), 0), count) % len(ring)]
    return {"contexts": rows[:, :dim], "log_prices": rows[:, -2], "sold": rows[:, -1] == 1}


def restore_rows(ring: Array, dim: int, count: int, saved: Saved) -> None:
    """Put answers back where they were in the ring."""
    kept = min(count, len(ring))
    contexts = saved.reals("contexts", kept, dim, low=-1e100, high=1e100)
    places = np.arange(count - kept, count) % len(ring)
    ring[places, :dim], ring[places, dim:-2] = contexts, 1  # RMLP's column for its intercept
    ring[places, -2] = saved.reals("log_prices", kept, low=-500, high=500)
    ring[places, -1] = saved.flags("sold", kept)
