"""The steps of DEEP-C and of DEEP-C with Rounds.

Most of a run is spent on one block of cells in a plane. Each step is therefore compiled twice from
the same source: in line for that `SMALL` layout, and out of line for any other.
"""

import math
from typing import NamedTuple

from ..._arrays import Array
from ..._compiler import helper, inline
from ._checking import find_hits, update_round_statistics, update_statistics
from ._elimination import eliminate_by_bounds, eliminate_cells, eliminate_slices
from ._grid import SMALL, Grid, Layout, layout_of
from ._intervals import unscaled
from ._union import draw, locate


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
def _credit(grid: Grid, x: Array, price: float, reward: float, layout: Layout) -> bool:
    (limits, found), missed = locate(grid, x, price, layout), False
    for block in range(layout[1]):
        if block == found or (block > found and find_hits(grid, block, limits, layout)):
            grid.blocks[block].stale = 1
            missed |= update_statistics(grid, block, reward)
    return missed


@helper
def _credit_on_any(grid: Grid, x: Array, price: float, reward: float) -> bool:
    return _credit(grid, x, price, reward, layout_of(grid))


@inline
def deepc_update(state: DeepCState, x: Array, price: float, sold: bool) -> None:
    """Credit every cell that the price checks, then eliminate."""
    grid, reward = state.grid, unscaled(state.grid, price) * (1.0 * sold)
    if not reward < math.inf:
        return
    if layout_of(grid) == SMALL:
        missed = _credit(grid, x, price, reward, SMALL)
    else:
        missed = _credit_on_any(grid, x, price, reward)
    if missed:
        eliminate_by_bounds(grid)


@inline
def _credit_first(grid: Grid, x: Array, price: float, reward: float, layout: Layout) -> bool:
    (limits, found), missed = locate(grid, x, price, layout), True
    for block in range(layout[1]):
        wanted = block > found and grid.blocks[block].pending > 0
        if block == found or (wanted and find_hits(grid, block, limits, layout)):
            missed = update_round_statistics(grid, block, reward)
    return missed


@helper
def _end_round(state: RoundsState) -> None:
    grid = state.grid
    grid.head[0].rounds += 1
    if len(state.slices):
        eliminate_slices(grid, state.slices)
    else:
        eliminate_cells(grid)
    grid.head[0].pending = grid.head[0].active
    for block in range(grid.head[0].blocks):
        grid.blocks[block].pending = grid.blocks[block].cells


@helper
def _rounds_on_any(state: RoundsState, x: Array, price: float, reward: float) -> None:
    _credit_first(state.grid, x, price, reward, layout_of(state.grid))
    if not state.grid.head[0].pending:
        _end_round(state)


@inline
def rounds_update(state: RoundsState, x: Array, price: float, sold: bool) -> None:
    """Credit the cells checked for the first time in this round; eliminate when none is left."""
    grid, reward = state.grid, unscaled(state.grid, price) * (1.0 * sold)
    if not reward < math.inf:
        return
    if layout_of(grid) != SMALL:
        _rounds_on_any(state, x, price, reward)
        return
    head, missed = grid.head[0], _credit_first(grid, x, price, reward, SMALL)
    ended = head.pending == 0
    if ended * missed:
        _end_round(state)
    else:  # no rule can act while every cell meets the bar, and a branch on `ended` is a coin toss
        head.rounds += ended
        head.pending = grid.blocks[0].pending = head.pending | (head.active & -int(ended))
