"""What the later policies share: their first arguments, and saving."""

from typing import Any, ClassVar

import numpy as np

from ... import _checks
from ..._arrays import Array
from .. import _state
from .._base import Policy
from ..persistence._saved import Saved

MAX_DIM = 2_000  # each keeps a square matrix, and factors it within one step
_MAX_VALUES = 2**24  # 128 MiB of remembered answers


def common_settings(horizon: Any, dim: Any, price_bounds: Any) -> dict[str, Any]:
    """Check the arguments that all of them take."""
    low, high = _checks.bounds("price_bounds", price_bounds, 0)
    _checks.positive("the width of price_bounds", high - low)
    return {
        "horizon": _checks.integer("horizon", horizon, 1),
        "dim": _checks.integer("dim", dim, 0, MAX_DIM),
        "price_bounds": (low, high),
    }


def constant(name: str, value: Any, most: float = 1e4) -> float:
    """Check a positive constant that sizes an array or a loop."""
    number = _checks.positive(name, value)
    if number > most:
        raise ValueError(f"{name} must be at most {most:,g}, not {number:g}")
    return number


def last_episode(horizon: int, first: int) -> int:
    """Return the length of the last of the doubling episodes that start within the horizon."""
    return first << ((horizon - 1) // first + 1).bit_length() - 1


def room_for(rows: int, width: int) -> Array:
    """Make room for so many answers of `width` numbers each, or for as many as are allowed."""
    return np.zeros((min(rows, _MAX_VALUES // max(width, 1)), width))


class LaterPolicy(Policy):
    """A policy whose steps are safe for any floats, and any counts, in its state.

    Fields of the state whose names start with `work` hold nothing from one step to the next.
    A file has an array for each other field, so their names and shapes are part of its format.
    """

    _facts: ClassVar[dict[str, str]] = {"price_bounds": "tight_bounds"}

    @property
    def price_bounds(self) -> tuple[float, float]:
        """The lowest and highest price that it posts."""
        return self._state.low, self._state.high

    @property
    def theta(self) -> Array:
        """The features' coefficients in the latest fit, without the intercept."""
        with self._lock:
            return np.array(self._weights()[: self.dim])

    def _weights(self) -> Array:
        return np.asarray(self._state.regression.weights)

    def _greedy(self, x: Array) -> float:
        raise NotImplementedError

    def _best_price(self, x: Array) -> float:
        with np.errstate(all="ignore"):  # the compiled steps pass over an overflow too
            return float(self._greedy(x))

    def _step_cost(self) -> int:
        return 1000 + 2 * self.dim**2

    def _learnt(self) -> dict[str, Array]:
        return {
            name.removeprefix("state."): part
            for path, leaf in _state.leaves(self._state)
            if isinstance(leaf, np.ndarray) and path != "state.stream" and ".work" not in path
            for name, part in _state.columns(path, leaf).items()
        }

    def _export(self) -> dict[str, Any]:
        """Each array goes without the rows of zeros at its end, which are mostly unused room."""
        trimmed = {}
        for name, array in self._learnt().items():
            used = np.flatnonzero(array.any(axis=tuple(range(1, array.ndim))))
            trimmed[name] = array[: used[-1] + 1 if len(used) else 0]
        return trimmed

    def _restore(self, saved: Saved) -> None:
        for name, array in self._learnt().items():
            take = saved.counts if array.dtype.kind == "i" else saved.floats
            rows = take(name, None, *array.shape[1:])
            saved.require(name, len(rows) <= len(array), f"at most {len(array):,} long")
            array[: len(rows)] = rows
            array[len(rows) :] = 0
