"""What the policies that remember answers share: price bounds, and a cap on memory."""

from typing import Any

from .. import _checks
from ..kernels._geometry import BallReach

#: Their prices are clipped to the bounds, so only a feature that cannot be squared is too large.
ANY_FEATURES = BallReach(1.0, 1.0, 1e100)
_DEFAULT_VALUES, _MOST_VALUES = 2**23, 2**30  # 64 MiB and 8 GiB of float64


def price_bounds(value: Any) -> tuple[float, float]:
    """Check bounds whose logs will be taken."""
    low, high = _checks.bounds("price_bounds", value)
    _checks.positive("the low end of price_bounds", low)
    return low, high


def most_rows(width: int) -> int:
    """Return the limit on `memory`, for rows of `width` numbers."""
    return _MOST_VALUES // width


def memory_rows(memory: Any, width: int) -> int:
    """Return how many answers to remember, each of `width` numbers."""
    if memory is None:
        return min(2**20, _DEFAULT_VALUES // width)
    return _checks.integer("memory", memory, 10, most_rows(width))
