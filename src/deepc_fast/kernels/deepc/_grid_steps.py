"""The steps of DEEP-C and of DEEP-C with Rounds.

Most of a run is spent on one block of cells in a plane. Each step is therefore compiled twice from
the same source: in line for that `SMALL` layout, and out of line for any other.
"""

import math
from typing import NamedTuple

from ..._arrays import Array
from ..._compiler import helper, inline
from ..numerics._algebra import one_if
from ._checking import find_hits, locate
from ._elimination import eliminate_cells, eliminate_slices
from ._grid import SMALL, Grid, Layout, layout_of
from ._intervals import unscaled
from ._statistics import update_round_statistics, update_statistics
from ._union import draw


class DeepCState(NamedTuple):
    """The state of `DeepC`."""

    dim: int
    stream: Array
    grid: Grid


class RoundsState(NamedTuple):
    """The state of `DeepCRounds`. The grid's gamma includes the factor d ln n."""

    dim: int
    stream: Array
    grid: Grid
    slices: Array  # scratch for the axis rule; empty under the cell rule


@helper
def _draw_on_any(grid: Grid, stream: Array, x: Array) -> float:
    return draw(grid, stream, x, layout_of(grid))


@inline
def grid_price(state: DeepCState | RoundsState, x: Array) -> float:
    """Post a uniform draw from the active prices."""
    if layout_of(state.grid) == SMALL:
        return draw(state.grid, state.stream, x, SMALL)
    return _draw_on_any(state.grid, state.stream, x)


@inline
def _check(grid: Grid, x: Array, price: float, reward: float, layout: Layout) -> bool:
    window, found = locate(grid, x, price, layout)
    excluded = False
    for block in range(layout[1]):
        if block == found or (block > found and find_hits(grid, block, window, layout)):
            grid.blocks[block].stale = 1
            excluded |= update_statistics(grid, block, reward)
    return excluded


@helper
def _check_on_any(grid: Grid, x: Array, price: float, reward: float) -> bool:
    return _check(grid, x, price, reward, layout_of(grid))


@inline
def deepc_update(state: DeepCState, x: Array, price: float, sold: bool) -> None:
    """Update every cell that the price checks, then eliminate."""
    grid, reward = state.grid, unscaled(state.grid, price) * one_if(sold)
    if not reward < math.inf:
        return
    if layout_of(grid) == SMALL:
        excluded = _check(grid, x, price, reward, SMALL)
    else:
        excluded = _check_on_any(grid, x, price, reward)
    if excluded:
        eliminate_cells(grid)


@inline
def _check_pending(grid: Grid, x: Array, price: float, reward: float, layout: Layout) -> bool:
    window, found = locate(grid, x, price, layout)
    excluded = True
    for block in range(layout[1]):
        wanted = block > found and grid.blocks[block].pending > 0
        if block == found or (wanted and find_hits(grid, block, window, layout)):
            excluded = update_round_statistics(grid, block, reward)
    return excluded


@helper
def _end_round(state: RoundsState) -> None:
    grid = state.grid
    grid.head[0].rounds += 1
    if len(state.slices):
        eliminate_slices(grid, state.slices)
    else:
        for block in range(grid.head[0].blocks):
            grid.blocks[block].stale = 1
        eliminate_cells(grid)
    grid.head[0].pending = grid.head[0].active
    for block in range(grid.head[0].blocks):
        grid.blocks[block].pending = grid.blocks[block].cells


@helper
def _rounds_on_any(state: RoundsState, x: Array, price: float, reward: float) -> None:
    _check_pending(state.grid, x, price, reward, layout_of(state.grid))
    if not state.grid.head[0].pending:
        _end_round(state)


@inline
def rounds_update(state: RoundsState, x: Array, price: float, sold: bool) -> None:
    """Update the cells checked for the first time in this round; eliminate when none is left."""
    grid, reward = state.grid, unscaled(state.grid, price) * one_if(sold)
    if not reward < math.inf:
        return
    if layout_of(grid) != SMALL:
        _rounds_on_any(state, x, price, reward)
        return
    excluded = _check_pending(grid, x, price, reward, SMALL)
    head = grid.head[0]
    ended = head.pending == 0
    if ended * excluded:
        _end_round(state)
    else:  # no rule can act while all bounds hold the pivot; a branch on `ended` is a coin toss
        head.rounds += ended
        head.pending = grid.blocks[0].pending = head.pending | (head.active & -int(ended))
