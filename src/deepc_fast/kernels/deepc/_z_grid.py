"""The cells of Sparse and Decoupled DEEP-C, which cover z alone: theta is estimated apart."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, record
from ..numerics._algebra import padded
from ._grid import ELIMINATED


class ZGrid(NamedTuple):
    """The z cells."""

    head: Array  # one record of scalars; see `new_z_grid`
    cells: Array  # its first `active` entries: the active cells, in rising order
    checks: Array  # by z index, padded to whole vectors with eliminated cells
    revenue: Array  # by z index


def new_z_grid(count: int, z_low: float, width: float, gamma: float, price_scale: float) -> ZGrid:
    """Make `count` cells, all active."""
    head = record(
        cells_below=z_low / width,  # the cells that would fit below the first
        cell_price=width * price_scale,
        gamma=gamma,
        price_scale=price_scale,
        active=count,
        pivot=0.0,  # see `pivot_excess`
        index=0.0,  # the last theta . x
        multiplier=1.0,  # and its exponential
    )
    checks = np.zeros(padded(count))
    checks[count:] = ELIMINATED
    return ZGrid(head, np.arange(count, dtype=np.uint32), checks, np.zeros(len(checks)))


def keep_only(z_grid: ZGrid, cells: Array, checks: Array, revenue: Array) -> None:
    """Make these the active cells, with these records. `eliminate_z_cells` has to follow."""
    z_grid.checks[:] = ELIMINATED
    z_grid.checks[cells], z_grid.revenue[cells] = checks, revenue
    z_grid.cells[: len(cells)], z_grid.head[0].active = cells, len(cells)
