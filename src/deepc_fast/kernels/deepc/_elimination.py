"""Elimination: which cells leave the active set.

In section 3.1 of the paper,

    A(t + 1) = { c in A(t) : u_t(c) >= l_t(c') for every c' in A(t) }.

At the end of a round, the cell rule does the same with u_tau and l_tau, as in the proof of Lemma 1.
The axis rule is the one in the appendix "DEEP-C with Rounds": a slice of one axis leaves if the sup
of u_tau over it is below the inf of l_tau over another slice of that axis.

The steps skip all this for as long as no cell's bounds exclude the pivot; see `pivot_excess`.
"""

import math

import numpy as np

from ..._arrays import Array
from ..._compiler import COUNT, entry, helper, inline
from ..._compiler.vectors import (
    filled,
    larger,
    largest,
    load,
    smaller,
    smallest,
    store,
    vector_width,
    where,
)
from ._grid import ELIMINATED, Grid, remove_all_marked, remove_marked, repack, span, z_index
from ._statistics import bounds
from ._z_grid import ZGrid


@inline
def _extreme_bounds(cells: Grid | ZGrid, start: int, stop: int) -> tuple[float, float]:
    """Return max l and min u over a run of cells, which starts on a whole vector."""
    gamma = cells.head[0].gamma
    lowers, uppers = filled(-math.inf), filled(math.inf)
    for cell in range(start, stop, vector_width()):
        lower, upper = bounds(load(cells.checks, cell), load(cells.revenue, cell), gamma)
        lowers, uppers = larger(lower, lowers), smaller(upper, uppers)
    return largest(lowers), smallest(uppers)


@inline
def _mark_dominated(cells: Grid | ZGrid, start: int, stop: int, best_lower: float) -> float:
    """Mark each cell of a run that has u < max l, and return min u over those that stay."""
    gamma = cells.head[0].gamma
    uppers = filled(math.inf)
    for cell in range(start, stop, vector_width()):
        checks = load(cells.checks, cell)
        upper = bounds(checks, load(cells.revenue, cell), gamma)[1]
        store(cells.checks, cell, where(upper < best_lower, ELIMINATED, checks))
        uppers = where(upper < best_lower, uppers, smaller(upper, uppers))
    return smallest(uppers)


@inline
def _new_pivot(best_lower: float, worst_upper: float) -> float:
    """Put the pivot where it should hold longest: midway in the range that all bounds share."""
    middle = best_lower / 2 + worst_upper / 2
    return middle if math.isfinite(middle) else 0.0


@helper
def eliminate_cells(grid: Grid) -> None:
    """Drop each cell whose upper bound is below the best lower bound, and move the pivot.

    Blocks remember their extreme bounds, so only those checked since the last call are visited.
    """
    head = grid.head[0]
    active = head.active
    best_lower, worst_upper = -math.inf, math.inf
    for number in range(head.blocks):
        block = grid.blocks[number]
        if block.stale:
            extremes = _extreme_bounds(grid, block.start, block.start + block.cells)
            block.best_lower, block.worst_upper = extremes
            block.stale = 0
        best_lower = max(best_lower, block.best_lower)
    for number in range(head.blocks):
        block = grid.blocks[number]
        upper = block.worst_upper
        if upper < best_lower:
            upper = _mark_dominated(grid, block.start, block.start + block.cells, best_lower)
            remove_marked(grid, number)
        worst_upper = min(worst_upper, upper)
    head.pivot = _new_pivot(best_lower, worst_upper)
    if head.active < active:
        repack(grid)


@entry()
@helper
def eliminate_z_cells(z_grid: ZGrid) -> None:
    """Do the same on a grid over z alone."""
    head, cells = z_grid.head[0], z_grid.cells
    start, stop = int(cells[0]) & -vector_width(), int(cells[head.active - 1]) + 1
    best_lower, worst_upper = _extreme_bounds(z_grid, start, stop)
    if worst_upper < best_lower:
        worst_upper = _mark_dominated(z_grid, start, stop, best_lower)
        kept = 0
        for cell in cells[: head.active]:
            if z_grid.checks[cell] != ELIMINATED:
                cells[kept] = cell
                kept += 1
        head.active = kept
    head.pivot = _new_pivot(best_lower, worst_upper)


@inline
def _slice_of(grid: Grid, axis: int, cell: int) -> int:
    if axis:
        return int(np.int64(grid.theta_index[axis - 1, cell]))
    return int(z_index(grid.log_z[0, cell], grid.head[0].z_low, grid.head[0].width))


@helper
def eliminate_slices(grid: Grid, slices: Array) -> None:
    """End a round by the axis rule: a slice goes if its best cell is below another's worst.

    Every axis is judged on the cells that were active in the round. They share T and so the radius
    of their bounds, which leaves only their revenues to compare. `slices` is scratch.
    """
    rounds = float(grid.head[0].rounds)
    radius = math.sqrt(grid.head[0].gamma / rounds)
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
    remove_all_marked(grid)


@entry()
def resume_bounds(grid: Grid) -> None:
    """Make a restored grid ready for DEEP-C."""
    remove_all_marked(grid)
    eliminate_cells(grid)


@entry(COUNT)
def resume_round(grid: Grid, rounds: int) -> None:
    """Make a restored grid ready to go on with the round after `rounds` finished ones."""
    remove_all_marked(grid)
    head = grid.head[0]
    head.rounds, head.pending = rounds, 0
    for block in range(head.blocks):
        pending = 0
        for cell in span(grid, block):
            pending += grid.checks[cell] == rounds
        grid.blocks[block].pending = pending
        head.pending += pending
