"""Cell checking: finding the cells whose interval holds a price, and crediting them."""

from ._grid import Grid, padded_span
from ._intervals import box_range, cell_range, prepare_offsets
from ._jit import inline
from ._statistics import misses_bar

Limits = tuple[float, float]  # from `reach`

# A box adds up the same terms as its cells in another order; this covers the rounding.
_SLACK = 1e-9


@inline
def may_check(grid: Grid, block: int, limits: Limits) -> bool:
    """Tell whether a block is worth visiting. A lone block nearly always is."""
    if grid.head[0].blocks == 1:
        return True
    low, high = box_range(grid, block)
    return low <= limits[0] + _SLACK and high >= limits[1] - _SLACK


@inline
def checks_any(grid: Grid, limits: Limits) -> bool:
    """Tell whether a price is active."""
    slopes = grid.slopes[0], grid.slopes[1]
    for block in range(grid.head[0].blocks):
        if may_check(grid, block, limits):
            prepare_offsets(grid, block)
            start, found = grid.blocks[block].start, False
            for cell in padded_span(grid, block):
                low, high = cell_range(grid, cell, start, slopes)
                found |= (low <= limits[0]) & (high >= limits[1])
            if found:
                return True
    return False


@inline
def check_all(grid: Grid, block: int, limits: Limits, reward: float) -> bool:
    """Credit each cell of a block that the price checks. Tell whether one now misses the bar."""
    prepare_offsets(grid, block)
    start, slopes = grid.blocks[block].start, (grid.slopes[0], grid.slopes[1])
    gamma, bar, missed = grid.head[0].gamma, grid.head[0].bar, False
    for cell in padded_span(grid, block):
        low, high = cell_range(grid, cell, start, slopes)
        hit = (low <= limits[0]) & (high >= limits[1])
        checks, revenue = grid.checks[cell] + hit, grid.revenue[cell] + hit * reward
        grid.checks[cell], grid.revenue[cell] = checks, revenue
        missed |= misses_bar(checks, revenue, gamma, bar)
    return missed


@inline
def check_pending(grid: Grid, block: int, limits: Limits, reward: float) -> int:
    """Credit the cells of a block that the price checks first in this round, and count them."""
    prepare_offsets(grid, block)
    start, slopes = grid.blocks[block].start, (grid.slopes[0], grid.slopes[1])
    rounds, count = float(grid.head[0].rounds), 0
    for cell in padded_span(grid, block):
        low, high = cell_range(grid, cell, start, slopes)
        hit = (low <= limits[0]) & (high >= limits[1]) & (grid.checks[cell] == rounds)
        grid.checks[cell] += hit
        grid.revenue[cell] += hit * reward
        count += hit
    return count
