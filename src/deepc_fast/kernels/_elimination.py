"""Elimination on the grid: by each cell's own bounds, and the two rules that end a round."""

import math

import numpy as np

from ._grid import Grid, padded_span, purge, span, stored_cells, tidy, z_index
from ._jit import Array, helper, inline, kernel
from ._statistics import ELIMINATED, bounds, place_bar


@helper
def _refresh(grid: Grid, block: int) -> None:
    gamma, best_lower, worst_upper = grid.head[0].gamma, -math.inf, math.inf
    for cell in padded_span(grid, block):
        lower, upper = bounds(grid.checks[cell], grid.revenue[cell], gamma)
        best_lower, worst_upper = max(best_lower, lower), min(worst_upper, upper)
    entry = grid.blocks[block]
    entry.best_lower, entry.worst_upper, entry.stale = best_lower, worst_upper, 0


@helper
def eliminate_by_bounds(grid: Grid) -> None:
    """Drop each cell whose upper bound is below the best lower bound, and move the bar.

    Blocks remember their extreme bounds, so only those checked since the last call are visited.
    """
    head, blocks = grid.head[0], grid.blocks
    gamma, active, best_lower, worst_upper = head.gamma, head.active, -math.inf, math.inf
    for block in range(head.blocks):
        if blocks[block].stale:
            _refresh(grid, block)
        best_lower = max(best_lower, blocks[block].best_lower)
    for block in range(head.blocks):
        if blocks[block].worst_upper >= best_lower:
            worst_upper = min(worst_upper, blocks[block].worst_upper)
            continue
        for cell in padded_span(grid, block):
            checks = grid.checks[cell]
            upper = bounds(checks, grid.revenue[cell], gamma)[1]
            grid.checks[cell] = ELIMINATED if upper < best_lower else checks
            worst_upper = min(worst_upper, math.inf if upper < best_lower else upper)
        purge(grid, block)
    head.bar = place_bar(best_lower, worst_upper)
    if head.active < active:
        tidy(grid)


@helper
def purge_all(grid: Grid) -> None:
    """Remove every cell marked as eliminated."""
    active = grid.head[0].active
    for block in range(grid.head[0].blocks):
        purge(grid, block)
    if grid.head[0].active < active:
        tidy(grid)


@inline
def eliminate_cells(grid: Grid, rounds: float, radius: float) -> None:
    """End a round by the proof's rule: a cell goes if its upper bound is below the best lower."""
    least, most = math.inf, -math.inf
    for block in range(grid.head[0].blocks):
        for cell in span(grid, block):
            least, most = min(least, grid.revenue[cell]), max(most, grid.revenue[cell])
    best_lower = most / rounds - radius
    if least / rounds + radius < best_lower:
        for block in range(grid.head[0].blocks):
            for cell in span(grid, block):
                if grid.revenue[cell] / rounds + radius < best_lower:
                    grid.checks[cell] = ELIMINATED
        purge_all(grid)


@inline
def _slice_of(grid: Grid, axis: int, cell: int) -> int:
    if axis:
        return int(np.int64(grid.theta_index[axis - 1, cell]))
    return int(z_index(grid.log_z[0, cell], grid.head[0].z_low, grid.head[0].width))


@helper
def eliminate_slices(grid: Grid, rounds: float, radius: float, slices: Array) -> None:
    """End a round by the printed rule: a slice goes if its best cell is below another's worst.

    Every axis is judged on the cells that were active in the round. `slices` is scratch.
    """
    for axis in range(grid.head[0].dim + 1):
        for index in range(len(slices)):
            slices[index, 0], slices[index, 1] = math.inf, -math.inf
        for block in range(grid.head[0].blocks):
            for cell in span(grid, block):
                index = _slice_of(grid, axis, cell)
                slices[index, 0] = min(slices[index, 0], grid.revenue[cell])
                slices[index, 1] = max(slices[index, 1], grid.revenue[cell])
        best_lower = -math.inf
        for index in range(len(slices)):
            if slices[index, 0] <= slices[index, 1]:
                best_lower = max(best_lower, slices[index, 0] / rounds - radius)
        for block in range(grid.head[0].blocks):
            for cell in span(grid, block):
                if slices[_slice_of(grid, axis, cell), 1] / rounds + radius < best_lower:
                    grid.checks[cell] = ELIMINATED
    purge_all(grid)


def keep_only(grid: Grid, shape: list[int], cells: Array, checks: Array, revenue: Array) -> None:
    """Give a new grid the records of some cells, counted in sorted order, and mark the rest.

    One of the two kernels below has to follow.
    """
    places, axes = stored_cells(grid)
    where = np.empty(len(places), np.int64)
    where[np.cumprod([1, *shape[:0:-1]])[::-1] @ axes] = places
    grid.checks[places] = ELIMINATED
    grid.checks[where[cells]], grid.revenue[where[cells]] = checks, revenue


@kernel
def resume_bounds(grid: Grid) -> None:
    """Make a restored grid ready for DEEP-C."""
    purge_all(grid)
    eliminate_by_bounds(grid)


@kernel
def resume_round(grid: Grid, rounds: int) -> None:
    """Make a restored grid ready to go on with the round after `rounds` finished ones."""
    purge_all(grid)
    head = grid.head[0]
    head.rounds, head.pending = rounds, 0
    for block in range(head.blocks):
        pending = 0
        for cell in span(grid, block):
            pending += grid.checks[cell] == rounds
        grid.blocks[block].pending = pending
        head.pending += pending
