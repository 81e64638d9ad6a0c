"""What the paper's four policies share: a grid of cells, and the views of it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array
from ..kernels.deepc import _geometry, _statistics
from . import _contexts
from ._base import MAX_DIM, Policy
from ._locking import atomic

MAX_CELLS = 20_000_000


class GridTooLargeError(ValueError):
    """A grid would have more than `max_cells` cells."""


class CellStats(NamedTuple):
    """Each active cell's record, in the order of `active_cells` and in units of `price_scale`."""

    cells: Array
    checks: Array
    mean: Array
    lower: Array
    upper: Array


class ZAxis(NamedTuple):
    """The z axis of a grid, and how large theta . x may be on it."""

    low: float
    width: float
    cells: float
    headroom: float


def grid_settings(given: dict[str, Any]) -> tuple[dict[str, Any], ZAxis]:
    """Check the arguments that all four policies take."""
    cell_width = given["cell_width"]
    settings: dict[str, Any] = {
        "horizon": _checks.integer("horizon", given["horizon"], 1),
        "dim": _checks.integer("dim", given["dim"], 0, MAX_DIM),
        "z_bounds": _checks.bounds("z_bounds", given["z_bounds"], 0),
        "cell_width": None if cell_width is None else _checks.positive("cell_width", cell_width),
        "price_scale": _checks.positive("price_scale", given["price_scale"]),
        "max_cells": _checks.integer("max_cells", given["max_cells"], 1),
    }
    horizon = settings["horizon"]
    (low, high), width = settings["z_bounds"], settings["cell_width"] or horizon**-0.25
    if width < 1e-10 * low:
        raise ValueError(f"cell_width {width:g} is too small to tell z_bounds near {low:g} apart")
    cells = _geometry.cells_on_axis(low, high, float(width))
    room = _geometry.headroom(low + cells * width, settings["price_scale"])
    return settings, ZAxis(low, float(width), cells, room)


def refuse_large_grid(shape: Array, max_cells: int, way_out: str) -> None:
    """Raise, before anything is allocated, if a grid of this shape has too many cells."""
    digits = float(np.log10(shape).sum())
    if digits < 15:
        cells = math.prod(map(int, shape))
        if cells <= min(max_cells, 2**31 - 1):
            return
        count = f"{cells:,}"
    else:
        count = f"{10 ** (digits % 1):.2g}e+{int(digits)}"
    raise GridTooLargeError(
        f"the grid would have {count} cells, more than max_cells={max_cells:,}. {way_out}a larger "
        "cell_width or narrower bounds, or raise max_cells (up to 2^31, at about 48 bytes a cell)."
    )


class CellPolicy(Policy):
    """A policy that eliminates cells of a grid."""

    _z: ZAxis

    @classmethod
    def _for_spread(cls, spread: float) -> dict[str, Any]:
        """Guess the arguments for standardised features, given the spread of log valuations.

        Real valuations are far less noisy than the paper's, so a small gamma will do.
        """
        guesses = {"theta_bounds": (-spread, spread), "theta_norm": spread / 2}
        return guesses | {"explore_bounds": (0, 1.5), "gamma": 0.3}

    @property
    def gamma(self) -> float:
        """The confidence parameter. The larger it is, the later cells are eliminated."""
        return float(self._settings["gamma"])

    @property
    def cell_width(self) -> float:
        """The side of a cell."""
        return self._z.width

    @property
    def active_cells(self) -> Array:
        """The indices of the active cells, a row for each, z first, in sorted order."""
        with self._lock:
            return self._cell_records()[0]

    @property
    def cell_stats(self) -> CellStats:
        """The arrays `cells`, `checks`, `mean`, `lower` and `upper`, over the active cells."""
        with self._lock:
            cells, checks, revenue = self._cell_records()
        mean, lower, upper = _statistics.means_and_bounds(checks, revenue, self._head().gamma)
        return CellStats(cells, checks.astype(np.int64), mean, lower, upper)

    @atomic
    def active_prices(self, x: ArrayLike) -> Array:
        """Return the prices from which `price` would now draw for a customer.

        Args:
            x: The customer's context: one number for each feature.

        Returns:
            An array with a row (low, high) for each interval. They are sorted, and do not overlap.

        Raises:
            ValueError: If `x` has the wrong length, or a value that is not finite or is too large.
        """
        return self._active_prices(_contexts.one(self, x))

    def _edges(self) -> list[Array]:
        """Return the edges of the cells on each axis, z first."""
        return [_geometry.edges(int(self._z.cells), self._z.low, self._z.width)]

    def _leader(self) -> Array:
        stats = self.cell_stats
        return _statistics.leader(stats.cells, stats.lower)

    def _best_price(self, x: Array) -> float:
        z = float(_geometry.centres(self._leader()[0], self._z.low, self._z.width))
        return _geometry.log_linear_price(z, self.theta, x, self._settings["price_scale"])

    def _progress(self) -> str:
        return f": {self._head().active:,} active cells"

    def _export(self) -> dict[str, Any]:
        cells, checks, revenue = self._cell_records()
        return {"cells": cells, "checks": checks.astype(np.int64), "revenue": revenue}

    def _head(self) -> Any:
        """Return the record that holds `active` and the `gamma` of the bounds."""
        raise NotImplementedError

    def _cell_records(self) -> tuple[Array, Array, Array]:
        """Return copies of the active cells' indices, checks and revenue."""
        raise NotImplementedError

    def _active_prices(self, x: Array) -> Array:
        raise NotImplementedError
