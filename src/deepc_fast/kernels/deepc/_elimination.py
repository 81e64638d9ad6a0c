"""Elimination on the grid: by each cell's own bounds, and the two rules that end a round.

In section 3.1 of the paper, a cell c leaves the active set A(t) if u_t(c) < l_t(c') for some active
c'. At the end of a round, the cell rule does the same with u_tau and l_tau, as in the proof of
Lemma 1. The axis rule is the one in the appendix "DEEP-C with Rounds": a slice of one axis leaves
if the sup of u_tau over it is below the inf of l_tau over another slice of that axis.
"""

import math

import numpy as np

from ..._arrays import Array
from ..._compiler import COUNT, entry, helper, inline
from ..._compiler.vectors import filled, larger, largest, load, smaller, smallest, store, where
from ._grid import Grid, purge, real_cells, span, stored_cells, tidy, vector_starts, z_index
from ._statistics import ELIMINATED, lane_bounds, place_pivot


@inline
def _refresh(grid: Grid, block: int) -> None:
    gamma, lowers, uppers = grid.head[0].gamma, filled(-math.inf), filled(math.inf)
    for cell in vector_starts(grid, block):
        lower, upper = lane_bounds(load(grid.checks, cell), load(grid.revenue, cell), gamma)
        lowers, uppers = larger(lower, lowers), smaller(upper, uppers)
    known = grid.blocks[block]
    known.best_lower, known.worst_upper, known.stale = largest(lowers), smallest(uppers), 0


@inline
def _mark_below(grid: Grid, block: int, best_lower: float) -> float:
    """Mark the cells whose upper bound is too low, and return the worst of those that stay."""
    gamma, uppers = grid.head[0].gamma, filled(math.inf)
    for cell in vector_starts(grid, block):
        checks = load(grid.checks, cell)
        upper = lane_bounds(checks, load(grid.revenue, cell), gamma)[1]
        store(grid.checks, cell, where(upper < best_lower, ELIMINATED, checks))
        uppers = where(upper < best_lower, uppers, smaller(upper, uppers))
    return smallest(uppers)


@helper
def eliminate_by_bounds(grid: Grid) -> None:
    """Drop each cell whose upper bound is below the best lower bound, and move the bar.

    Blocks remember their extreme bounds, so only those checked since the last call are visited.
    """
    head, blocks = grid.head[0], grid.blocks
    active, best_lower, worst_upper = head.active, -math.inf, math.inf
    for block in range(head.blocks):
        if blocks[block].stale:
            _refresh(grid, block)
        best_lower = max(best_lower, blocks[block].best_lower)
    for block in range(head.blocks):
        if blocks[block].worst_upper >= best_lower:
            worst_upper = min(worst_upper, blocks[block].worst_upper)
        else:
            worst_upper = min(worst_upper, _mark_below(grid, block, best_lower))
            purge(grid, block)
    head.pivot = place_pivot(best_lower, worst_upper)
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
def _rounds_and_radius(grid: Grid) -> tuple[float, float]:
    return float(grid.head[0].rounds), math.sqrt(grid.head[0].gamma / grid.head[0].rounds)


@helper
def eliminate_cells(grid: Grid) -> None:
    """End a round by the proof's rule: a cell goes if its upper bound is below the best lower."""
    (rounds, radius), least, most = _rounds_and_radius(grid), filled(math.inf), filled(-math.inf)
    for block in range(grid.head[0].blocks):
        for cell in vector_starts(grid, block):
            real, revenue = real_cells(grid, cell), load(grid.revenue, cell)
            least = where(real, smaller(revenue, least), least)
            most = where(real, larger(revenue, most), most)
    best_lower, worst_upper = largest(most) / rounds - radius, smallest(least) / rounds + radius
    grid.head[0].pivot = place_pivot(best_lower, worst_upper)
    if worst_upper < best_lower:
        for block in range(grid.head[0].blocks):
            for cell in vector_starts(grid, block):
                beaten = load(grid.revenue, cell) / rounds + radius < best_lower
                gone = beaten & real_cells(grid, cell)
                store(grid.checks, cell, where(gone, ELIMINATED, load(grid.checks, cell)))
        purge_all(grid)


@inline
def _slice_of(grid: Grid, axis: int, cell: int) -> int:
    if axis:
        return int(np.int64(grid.theta_index[axis - 1, cell]))
    return int(z_index(grid.log_z[0, cell], grid.head[0].z_low, grid.head[0].width))


@helper
def eliminate_slices(grid: Grid, slices: Array) -> None:
    """End a round by the printed rule: a slice goes if its best cell is below another's worst.

    Every axis is judged on the cells that were active in the round. `slices` is scratch.
    """
    rounds, radius = _rounds_and_radius(grid)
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


@entry()
def resume_bounds(grid: Grid) -> None:
    """Make a restored grid ready for DEEP-C."""
    purge_all(grid)
    eliminate_by_bounds(grid)


@entry(COUNT)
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
