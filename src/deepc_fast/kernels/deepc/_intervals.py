"""Interval prices: which prices a cell stands for, given a customer.

This is the paper's P_(i,j)(t) in section 3.1, whose union over the active cells is its P(t).
Cell (i, j) covers z exp(theta . x) for z and theta within it. In logs that interval is separable:

    log z_i     + sum_l j_l width x_l + base_low     to
    log z_(i+1) + sum_l j_l width x_l + base_high,

where the bases hold theta's lower bounds and, on each axis, the end that the sign of x_l picks.

A cell over z alone has the estimate for theta, and covers z_i to z_(i+1) times exp(theta . x).

`axes` is always the grid's number of axes. It is an argument so that a caller who knows it to be
`PLANE` can say so, and get code with no loop over them.
"""

import math
from typing import Any

from ..._arrays import Array
from ..._compiler import inline
from ..._compiler.vectors import Vector, fused, load
from ..numerics._algebra import unsigned_range
from ..numerics._elementary import fine_exp, fine_log
from ._grid import Grid
from ._z_grid import ZGrid

Pair = tuple[float, float]
#: Intervals are closed. A price this near an end, in relative terms, is on it.
TOLERANCE = 1e-12


@inline
def feature(x: Array, axis: int) -> float:
    """Return a customer's feature on one of the grid's axes, which may outnumber hers."""
    return float(1.0 * x[axis]) if axis < len(x) else 0.0  # Numba has no float() of a bool


@inline
def set_context(grid: Grid, x: Array, axes: int) -> Pair:
    """Set the grid's slopes for a customer, forget the last draw, and return her two bases."""
    width = grid.head[0].width
    grid.head[0].drawn = math.nan
    base_low = base_high = -0.0  # the zero that LLVM may leave out of a sum
    for axis in range(axes):
        grid.context[axis] = value = feature(x, axis)
        grid.slopes[axis] = slope = width * value
        base_low += fused(grid.theta_low[axis], value, slope if slope < 0 else 0.0)
        base_high += fused(grid.theta_low[axis], value, slope if slope > 0 else 0.0)
    return base_low, base_high


@inline
def box_range(grid: Grid, block: Any, axes: int) -> Pair:
    """Return log prices, less the bases, that enclose all the intervals of a block."""
    low, high, box = grid.blocks[block].log_z_low, grid.blocks[block].log_z_high, grid.boxes[block]
    for axis in range(axes):
        first, last = box[0, axis] * grid.slopes[axis], box[1, axis] * grid.slopes[axis]
        low += first if first < last else last  # cheaper than min(), which has to mind NaN
        high += first if first > last else last
    return low, high


@inline
def plane_slopes(grid: Grid) -> Pair:
    """Return the two slopes that every grid has, for a loop to keep in registers."""
    return grid.slopes[0], grid.slopes[1]


@inline
def lane_ranges(grid: Grid, cell: int, slopes: Pair, axes: int) -> tuple[Vector, Vector]:
    """Return the intervals of a vector of cells, in log price less the bases."""
    offsets = load(grid.theta_index[0], cell) * slopes[0]
    offsets = fused(load(grid.theta_index[1], cell), slopes[1], offsets)
    for axis in unsigned_range(2, axes):
        offsets = fused(load(grid.theta_index[axis], cell), grid.slopes[axis], offsets)
    return load(grid.log_z[0], cell) + offsets, load(grid.log_z[1], cell) + offsets


@inline
def log_price_window(price: float, bases: Pair) -> Pair:
    """Return the highest low end and the lowest high end of a range that holds `price`."""
    log_price = fine_log(price)
    return log_price - (bases[0] - TOLERANCE), log_price - (bases[1] + TOLERANCE)


@inline
def unscaled(grid: Grid, price: float) -> float:
    """Return a price in the grid's own unit."""
    scale = grid.head[0].price_scale
    return price if scale == 1 else float(price / scale)


@inline
def z_multiplier(z_grid: ZGrid, index: float) -> float:
    """Return exp(theta . x). An update usually asks for the one that its price just worked out."""
    head = z_grid.head[0]
    if index != head.index:
        head.index, head.multiplier = index, fine_exp(index)
    return float(head.multiplier)


@inline
def z_cell_price(z_grid: ZGrid, index: float) -> float:
    """Return the length of each z cell's interval, in the user's currency."""
    return float(z_multiplier(z_grid, index) * z_grid.head[0].cell_price)
