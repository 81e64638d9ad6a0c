"""What your own `@numba.njit` functions may call: a policy's steps, and random numbers."""

from ._embedding import update
from ._rules import price
from ._streams import normal, uniform
from .numerics._random import new_stream

__all__ = ["new_stream", "normal", "price", "uniform", "update"]
