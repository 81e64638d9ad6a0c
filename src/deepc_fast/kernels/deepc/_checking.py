"""Cell checking: finding the cells whose interval holds a price, and crediting them.

In section 3.1 of the paper, cell (i, j) is checked if p_t is in P_(i,j)(t). It then counts one more
check, T += 1, and adds what was paid to its revenue, S += Y_t p_t. A block's hits are kept, so that
the search which accepts a drawn price also serves the update that follows.
"""

from ..._compiler import inline
from ..._compiler.vectors import any_of, count_of, filled, fused, load, store, where
from ._grid import PLANE, Grid, Layout, vector_starts
from ._intervals import Pair, box_range, lane_ranges, plane_slopes
from ._statistics import excludes_pivot

# A box adds up the same terms as its cells in another order; this covers the rounding.
_SLACK = 1e-9


@inline
def _mark_hits(grid: Grid, block: int, limits: Pair, axes: int) -> bool:
    slopes, start, found = plane_slopes(grid), grid.blocks[block].start, filled(0) > 0
    for cell in vector_starts(grid, block):
        lows, highs = lane_ranges(grid, cell, slopes, axes)
        hits = (lows <= limits[0]) & (highs >= limits[1])
        store(grid.hits, cell - start, where(hits, 1.0, 0.0))
        found |= hits
    return any_of(found)


@inline
def find_hits(grid: Grid, block: int, limits: Pair, layout: Layout) -> bool:
    """Tell whether a price checks any cell of a block. If so, `grid.hits` says which."""
    axes, blocks = layout
    if blocks > 1:  # a lone block is nearly always worth the visit
        low, high = box_range(grid, block, axes)
        if not (low <= limits[0] + _SLACK and high >= limits[1] - _SLACK):
            return False
    if axes == PLANE:
        return _mark_hits(grid, block, limits, PLANE)
    return _mark_hits(grid, block, limits, axes)


@inline
def first_checked(grid: Grid, limits: Pair, layout: Layout) -> int:
    """Return the first block in which a price checks a cell, or -1 if the price is not active."""
    for block in range(layout[1]):
        if find_hits(grid, block, limits, layout):
            return block
    return -1


@inline
def update_statistics(grid: Grid, block: int, reward: float) -> bool:
    """Credit the cells that `find_hits` found. Tell whether one of the block now misses the bar."""
    head, start = grid.head[0], grid.blocks[block].start
    gamma, pivot, missed = head.gamma, head.pivot, filled(0) > 0
    for cell in vector_starts(grid, block):
        hits = load(grid.hits, cell - start)
        checks = load(grid.checks, cell) + hits
        revenue = fused(hits, reward, load(grid.revenue, cell))
        store(grid.checks, cell, checks)
        store(grid.revenue, cell, revenue)
        missed |= excludes_pivot(checks, revenue, gamma, pivot)
    return any_of(missed)


@inline
def update_round_statistics(grid: Grid, block: int, reward: float) -> bool:
    """Do the same for those that had no check in this round, and count them off."""
    head, start, count = grid.head[0], grid.blocks[block].start, 0
    rounds, gamma, pivot, missed = float(head.rounds), head.gamma, head.pivot, filled(0) > 0
    for cell in vector_starts(grid, block):
        checks = load(grid.checks, cell)
        hits = where(checks == rounds, load(grid.hits, cell - start), 0.0)
        checks, revenue = checks + hits, fused(hits, reward, load(grid.revenue, cell))
        store(grid.checks, cell, checks)
        store(grid.revenue, cell, revenue)
        count += count_of(hits > 0)
        missed |= excludes_pivot(checks, revenue, gamma, pivot)
    grid.blocks[block].pending -= count
    head.pending -= count
    return any_of(missed)
