"""The steps of DEEP-C and of DEEP-C with Rounds."""

import math
from typing import NamedTuple

from ._checking import check_all, check_pending, may_check
from ._elimination import eliminate_by_bounds, eliminate_cells, eliminate_slices
from ._grid import Grid
from ._intervals import meet, reach
from ._jit import Array, inline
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


@inline
def deepc_price(state: DeepCState, x: Array) -> float:
    """Post a uniform draw from the active prices."""
    return draw(state.grid, state.stream, x)


@inline
def deepc_update(state: DeepCState, x: Array, price: float, sold: bool) -> None:
    """Credit every cell that the price checks, then eliminate."""
    grid = state.grid
    price /= grid.head[0].price_scale
    if not price < math.inf:
        return
    limits, reward, missed = reach(price, meet(grid, x)), price * (1.0 * sold), False
    for block in range(grid.head[0].blocks):
        if may_check(grid, block, limits):
            grid.blocks[block].stale = 1
            missed |= check_all(grid, block, limits, reward)
    if missed:
        eliminate_by_bounds(grid)


@inline
def rounds_price(state: RoundsState, x: Array) -> float:
    """Post a uniform draw from the active prices."""
    return draw(state.grid, state.stream, x)


@inline
def rounds_update(state: RoundsState, x: Array, price: float, sold: bool) -> None:
    """Credit the cells checked for the first time in this round; eliminate when none is left."""
    grid = state.grid
    head, blocks = grid.head[0], grid.blocks
    price /= head.price_scale
    if not price < math.inf:
        return
    limits, reward = reach(price, meet(grid, x)), price * (1.0 * sold)
    for block in range(head.blocks):
        if blocks[block].pending and may_check(grid, block, limits):
            count = check_pending(grid, block, limits, reward)
            blocks[block].pending -= count
            head.pending -= count
    if head.pending:
        return
    head.rounds += 1
    rounds, radius = float(head.rounds), math.sqrt(head.gamma / head.rounds)
    if len(state.slices):
        eliminate_slices(grid, rounds, radius, state.slices)
    else:
        eliminate_cells(grid, rounds, radius)
    head.pending = head.active
    for block in range(head.blocks):
        blocks[block].pending = blocks[block].cells
