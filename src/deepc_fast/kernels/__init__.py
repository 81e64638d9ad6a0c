"""The compiled steps, for use inside your own `@numba.njit` functions on `policy.state`."""

from ._steps import price, update

__all__ = ["price", "update"]
