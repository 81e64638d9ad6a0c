"""What your own `@numba.njit` functions may call: a policy's steps, and random numbers."""

from ._random import new_stream, normal, uniform
from ._steps import price, update

__all__ = ["new_stream", "normal", "price", "uniform", "update"]
