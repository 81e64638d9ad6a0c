"""Interval prices: which prices a cell stands for, given a customer.

Cell (i, j) covers z exp(theta . x) for z and theta within it. In logs that interval is separable:

    log z_i     + sum_l j_l width x_l + base_low     to
    log z_(i+1) + sum_l j_l width x_l + base_high,

where the bases hold theta's lower bounds and, on each axis, the end that the sign of x_l picks.
"""

import math

from ._grid import Grid, padded_span
from ._jit import Array, inline

#: Intervals are closed. A price this near an end, in relative terms, is on it.
TOLERANCE = 1e-12


@inline
def meet(grid: Grid, x: Array) -> tuple[float, float]:
    """Set the grid's slopes for a customer, and return her two bases."""
    width = grid.head[0].width
    base_low = base_high = 0.0
    for axis in range(len(x)):
        slope, start = width * x[axis], grid.theta_low[axis] * x[axis]
        grid.slopes[axis] = slope
        base_low += start + (slope if slope < 0 else 0.0)
        base_high += start + (slope if slope > 0 else 0.0)
    return base_low, base_high


@inline
def box_range(grid: Grid, block: int) -> tuple[float, float]:
    """Return log prices, less the bases, that enclose all the intervals of a block."""
    low, high = grid.blocks[block].log_z_low, grid.blocks[block].log_z_high
    for axis in range(grid.head[0].dim):
        first = grid.boxes[block, axis, 0] * grid.slopes[axis]
        last = grid.boxes[block, axis, 1] * grid.slopes[axis]
        low += first if first < last else last  # cheaper than min(), which has to mind NaN
        high += first if first > last else last
    return low, high


@inline
def prepare_offsets(grid: Grid, block: int) -> None:
    """Sum the axes after the second for a block, so that `cell_range` needs no loop."""
    start = grid.blocks[block].start
    for axis in range(2, grid.head[0].dim):
        slope = grid.slopes[axis]
        if axis == 2:
            for cell in padded_span(grid, block):
                grid.offsets[cell - start] = grid.theta_index[axis, cell] * slope
        else:
            for cell in padded_span(grid, block):
                grid.offsets[cell - start] += grid.theta_index[axis, cell] * slope


@inline
def cell_range(
    grid: Grid, cell: int, start: int, slopes: tuple[float, float]
) -> tuple[float, float]:
    """Return a cell's interval in log price, less the bases. `start` is its block's."""
    offset = grid.theta_index[0, cell] * slopes[0] + grid.theta_index[1, cell] * slopes[1]
    offset += grid.offsets[cell - start]
    return grid.log_z[0, cell] + offset, grid.log_z[1, cell] + offset


@inline
def reach(price: float, bases: tuple[float, float]) -> tuple[float, float]:
    """Return the highest low end and the lowest high end of a range that holds `price`."""
    log_price = math.log(price) if price > 0 else -math.inf
    return log_price - bases[0] + TOLERANCE, log_price - bases[1] - TOLERANCE
