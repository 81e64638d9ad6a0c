"""Cell checking: finding the cells whose interval holds a price.

In section 3.1 of the paper, the price p_t checks the active cell c if

    p_t is in P_c(t).

On the grid that is two comparisons of log prices for each cell, in the blocks whose box holds the
price. A block's hits are kept, so that the search which accepts a drawn price also serves the
update that follows. Over z alone the intervals lie end to end, so a division finds the cell.
"""

import math

from ..._arrays import Array
from ..._compiler import inline
from ..._compiler.vectors import any_positive, filled, store, where
from ._grid import PLANE, Grid, Layout, vector_starts
from ._intervals import (
    TOLERANCE,
    Pair,
    box_range,
    feature,
    lane_ranges,
    log_price_window,
    plane_slopes,
    set_context,
    unscaled,
    z_cell_price,
)
from ._z_grid import ZGrid

# A box adds up the same terms as its cells in another order; this covers the rounding.
_SLACK = 1e-9


@inline
def _mark_hits(grid: Grid, block: int, window: Pair, axes: int) -> bool:
    slopes, start, found = plane_slopes(grid), grid.blocks[block].start, filled(0)
    for cell in vector_starts(grid, block):
        lows, highs = lane_ranges(grid, cell, slopes, axes)
        hits = where(lows <= window[0], where(highs >= window[1], 1.0, 0.0), 0.0)
        store(grid.hits, cell - start, hits)
        found += hits
    return any_positive(found)


@inline
def find_hits(grid: Grid, block: int, window: Pair, layout: Layout) -> bool:
    """Tell whether a price checks any cell of a block. If so, `grid.hits` says which."""
    axes, blocks = layout
    if blocks > 1:  # a lone block is nearly always worth the visit
        low, high = box_range(grid, block, axes)
        if not (low <= window[0] + _SLACK and high >= window[1] - _SLACK):
            return False
    if axes == PLANE:
        return _mark_hits(grid, block, window, PLANE)
    return _mark_hits(grid, block, window, axes)


@inline
def first_checked(grid: Grid, window: Pair, layout: Layout) -> int:
    """Return the first block in which a price checks a cell, or -1 if the price is not active."""
    for block in range(layout[1]):
        if find_hits(grid, block, window, layout):
            return block
    return -1


@inline
def locate(grid: Grid, x: Array, price: float, layout: Layout) -> tuple[Pair, int]:
    """Return a price's window, and its first block if it has just been drawn for `x`, or else -1.

    The draw worked both out just as they would be worked out here, so it changes no result.
    """
    head = grid.head[0]
    same = price == head.drawn
    for axis in range(layout[0]):
        same &= feature(x, axis) == grid.context[axis]
    if not same:
        return log_price_window(unscaled(grid, price), set_context(grid, x, layout[0])), -1
    head.drawn = math.nan
    return (head.drawn_low, head.drawn_high), head.drawn_block


@inline
def checked_z_cells(z_grid: ZGrid, index: float, price: float) -> tuple[int, bool]:
    """Return the z cell that holds a price, or -1; and whether the price is on its lower edge.

    Such a price checks the cell below as well. The cell may be the one past the last.
    """
    cells_below = z_grid.head[0].cells_below
    z = price / z_cell_price(z_grid, index)  # in cell widths
    last = z * (1 + TOLERANCE) - cells_below
    if not 0 <= last < len(z_grid.cells) + 1:
        return -1, False
    cell = int(last)
    return cell, z * (1 - TOLERANCE) - cells_below <= cell and cell > 0
