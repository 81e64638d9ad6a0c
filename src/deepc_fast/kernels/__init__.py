"""What your own `@numba.njit` functions may call: a policy's steps, and random numbers."""

from ._steps import price, update
from .numerics._random import new_stream, normal, uniform

__all__ = ["new_stream", "normal", "price", "uniform", "update"]
