"""One-dimensional DEEP-C: cells in z alone, for the policies that estimate theta apart."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, record
from ..._compiler import bound, entry, helper, inline
from ..numerics._elementary import fine_exp
from ..numerics._random import uniform
from ._intervals import TOLERANCE
from ._statistics import ELIMINATED, bounds, excludes_pivot, place_pivot


class ZGrid(NamedTuple):
    """The z cells."""

    head: Array  # one record of scalars; see `new_z_grid`
    cells: Array  # its first `active` entries: the active cells, in rising order
    checks: Array  # by z index
    revenue: Array  # by z index


def new_z_grid(count: int, z_low: float, width: float, gamma: float, price_scale: float) -> ZGrid:
    """Make `count` cells, all active."""
    head = record(
        cells_below=z_low / width,  # the cells that would fit below the first
        cell_price=width * price_scale,
        gamma=gamma,
        price_scale=price_scale,
        active=count,
        pivot=0.0,  # see `excludes_pivot`
        index=0.0,  # the last theta . x
        multiplier=1.0,  # and its exponential
    )
    return ZGrid(head, np.arange(count, dtype=np.uint32), np.zeros(count), np.zeros(count))


@inline
def _multiplier(z_grid: ZGrid, index: float) -> float:
    """Return exp(index). An update usually asks for the one that its price just worked out."""
    head = z_grid.head[0]
    if index != head.index:
        head.index, head.multiplier = index, fine_exp(index)
    return float(head.multiplier)


@inline
def draw(z_grid: ZGrid, stream: Array, index: float) -> float:
    """Draw from the active prices. The intervals are equally long and do not overlap."""
    head = z_grid.head[0]
    point = uniform(stream) * head.active
    place = int(point)
    z = head.cells_below + z_grid.cells[place] + (point - place)
    return float(z * head.cell_price * _multiplier(z_grid, index))


@entry()
@helper
def eliminate(z_grid: ZGrid) -> None:
    """Drop each cell whose upper bound is below the best lower bound, and move the bar."""
    head, checks, revenue = z_grid.head[0], z_grid.checks, z_grid.revenue
    best_lower, worst_upper, kept = -math.inf, math.inf, 0
    for cell in z_grid.cells[: head.active]:
        best_lower = max(best_lower, bounds(checks[cell], revenue[cell], head.gamma)[0])
    for cell in z_grid.cells[: head.active]:
        upper = bounds(checks[cell], revenue[cell], head.gamma)[1]
        if upper < best_lower:
            checks[cell] = ELIMINATED
        else:
            z_grid.cells[kept], kept, worst_upper = cell, kept + 1, min(worst_upper, upper)
    head.active, head.pivot = kept, place_pivot(best_lower, worst_upper)


@inline
def _credit(z_grid: ZGrid, cell: int, reward: float) -> bool:
    """Credit a cell if it is active, and tell whether it now misses the bar."""
    if z_grid.checks[cell] == ELIMINATED:
        return False
    checks, revenue = z_grid.checks[cell] + 1, z_grid.revenue[cell] + reward
    z_grid.checks[cell], z_grid.revenue[cell] = checks, revenue
    return bool(excludes_pivot(checks, revenue, z_grid.head[0].gamma, z_grid.head[0].pivot))


@inline
def check(z_grid: ZGrid, index: float, price: float, sold: bool) -> None:
    """Credit the cell that a price checks (both, on an edge), then eliminate."""
    head = z_grid.head[0]
    z = price / (_multiplier(z_grid, index) * head.cell_price)  # in cell widths
    last = z * (1 + TOLERANCE) - head.cells_below
    if not 0 <= last < len(z_grid.checks) + 1:
        return
    cell, reward = int(last), price / head.price_scale * (1.0 * sold)
    missed = cell < len(z_grid.checks) and _credit(z_grid, cell, reward)
    if z * (1 - TOLERANCE) - head.cells_below <= cell and cell > 0:
        missed |= _credit(z_grid, cell - 1, reward)
    if missed:
        eliminate(z_grid)


def active_prices(z_grid: ZGrid, theta: Array, x: Array) -> Array:
    """Return each run of neighbouring active cells as an interval, in the user's currency."""
    head = z_grid.head[0]
    cells = z_grid.cells[: head.active].astype(np.int64)
    breaks = np.diff(cells) > 1
    edges = np.column_stack([cells[np.r_[True, breaks]], cells[np.r_[breaks, True]] + 1])
    prices: Array = (head.cells_below + edges) * head.cell_price * math.exp(theta @ x)
    return prices


def keep_only(z_grid: ZGrid, cells: Array, checks: Array, revenue: Array) -> None:
    """Make these the active cells, with these records."""
    z_grid.checks[:] = ELIMINATED
    z_grid.checks[cells], z_grid.revenue[cells] = checks, revenue
    z_grid.cells[: len(cells)], z_grid.head[0].active = cells, len(cells)
    bound(eliminate, z_grid)()
