"""The steps of Sparse DEEP-C and of Decoupled DEEP-C."""

from typing import NamedTuple

from ..._arrays import Array
from ..._compiler import inline
from ..numerics._algebra import one_if
from ..numerics._random import uniform
from ._checking import checked_z_cells
from ._elimination import eliminate_z_cells
from ._one_bit import Estimate, add_answer, index_of, refit
from ._statistics import update_z_statistics
from ._union import draw_on_z
from ._z_grid import ZGrid


class SparseState(NamedTuple):
    """The state of `SparseDeepC`."""

    dim: int
    stream: Array
    z_grid: ZGrid
    estimate: Estimate


class DecoupledState(NamedTuple):
    """The state of `DecoupledDeepC`."""

    dim: int
    stream: Array
    z_grid: ZGrid
    estimate: Estimate
    explore: Array  # one record: low and high in the user's currency, and the answers left


@inline
def _check_and_eliminate(z_grid: ZGrid, index: float, price: float, sold: bool) -> None:
    cell, on_edge = checked_z_cells(z_grid, index, price)
    if cell < 0:
        return
    reward = price / z_grid.head[0].price_scale * one_if(sold)
    excluded = cell < len(z_grid.cells) and update_z_statistics(z_grid, cell, reward)
    if on_edge:
        excluded |= update_z_statistics(z_grid, cell - 1, reward)
    if excluded:
        eliminate_z_cells(z_grid)


@inline
def sparse_price(state: SparseState, x: Array) -> float:
    """Post a uniform draw from the active prices under the current estimate."""
    return draw_on_z(state.z_grid, state.stream, index_of(state.estimate, x))


@inline
def sparse_update(state: SparseState, x: Array, price: float, sold: bool) -> None:
    """Check cells with the estimate held so far, then add the answer to the estimate."""
    index = index_of(state.estimate, x)
    add_answer(state.estimate, x, sold)
    refit(state.estimate)
    _check_and_eliminate(state.z_grid, index, price, sold)


@inline
def decoupled_price(state: DecoupledState, x: Array) -> float:
    """Post a uniform draw: from the exploration range at first, then from the active prices."""
    explore = state.explore[0]
    if explore.left:
        return float(explore.low + uniform(state.stream) * (explore.high - explore.low))
    return draw_on_z(state.z_grid, state.stream, index_of(state.estimate, x))


@inline
def decoupled_update(state: DecoupledState, x: Array, price: float, sold: bool) -> None:
    """Add to the score while exploring, estimate theta once, and from then on check cells."""
    explore = state.explore[0]
    if explore.left:
        add_answer(state.estimate, x, sold)
        explore.left -= 1
        if not explore.left:
            refit(state.estimate)
    else:
        _check_and_eliminate(state.z_grid, index_of(state.estimate, x), price, sold)
