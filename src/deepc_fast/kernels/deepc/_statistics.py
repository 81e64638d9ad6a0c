"""Sufficient statistics: a cell's checks and revenue, and their confidence bounds.

In section 3.1 of the paper, each cell that the price p_t checks has

    T_t = T_(t-1) + 1,    S_t = S_(t-1) + Y_t p_t,

where Y_t is 1 for a sale. Its mean and its bounds are

    mu_t = S_t / T_t,    l_t, u_t = mu_t -/+ sqrt(gamma / T_t).

DEEP-C with Rounds counts only a cell's first check in each round. So it has the same form, with the
rounds tau for T_t and gamma d ln n for gamma.
"""

import math
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._compiler import inline, kernel
from ..._compiler.vectors import (
    Vector,
    any_positive,
    count_of,
    filled,
    fused,
    larger,
    load,
    root,
    store,
    vector_width,
    where,
)
from ..numerics._algebra import padded
from ._grid import ELIMINATED, Grid, vector_starts
from ._z_grid import ZGrid


@inline
def add_check(checks: Any, revenue: Any, checked: Any, reward: float) -> tuple[Any, Any]:
    """Return T + 1 and S + Y p where `checked` is 1, and T and S where it is 0.

    Like `pivot_excess`, it takes one cell or a vector of them.
    """
    return checks + checked, fused(checked, reward, revenue)


@inline
def bounds(checks: Vector, revenue: Vector, gamma: float) -> tuple[Vector, Vector]:
    """Return l and u. They are infinite for a cell that was never checked, or is eliminated."""
    inverse = 1.0 / larger(checks, 1.0)
    mean, radius = revenue * inverse, where(checks > 0, root(gamma * inverse), math.inf)
    return mean - radius, mean + radius


@inline
def pivot_excess(checks: Any, revenue: Any, gamma: float, pivot: float) -> Any:
    """Return (S - T pivot)^2 - gamma T, which is above zero if `pivot` may lie outside [l, u].

    While one number lies within the bounds of every active cell, no upper bound is below a lower
    bound, so nothing can be eliminated. The margin makes rounding err towards a needless sweep.
    """
    gap = fused(checks, -pivot, revenue)
    return fused(gap, gap, -gamma * (1 - 1e-9) * checks)


@inline
def update_statistics(grid: Grid, block: int, reward: float) -> bool:
    """Update the cells that `find_hits` found. Tell whether one now excludes the pivot."""
    head, start = grid.head[0], grid.blocks[block].start
    gamma, pivot = head.gamma, head.pivot
    excess = filled(0)
    for cell in vector_starts(grid, block):
        hits = load(grid.hits, cell - start)
        checks, revenue = add_check(load(grid.checks, cell), load(grid.revenue, cell), hits, reward)
        store(grid.checks, cell, checks)
        store(grid.revenue, cell, revenue)
        excess = larger(pivot_excess(checks, revenue, gamma, pivot), excess)
    return any_positive(excess)


@inline
def update_round_statistics(grid: Grid, block: int, reward: float) -> bool:
    """Do the same for those that had no check in this round, which are then no longer pending."""
    head, start = grid.head[0], grid.blocks[block].start
    rounds, gamma, pivot = float(head.rounds), head.gamma, head.pivot
    excess = filled(0)
    count = 0
    for cell in vector_starts(grid, block):
        checks = load(grid.checks, cell)
        hits = where(checks == rounds, load(grid.hits, cell - start), 0.0)
        checks, revenue = add_check(checks, load(grid.revenue, cell), hits, reward)
        store(grid.checks, cell, checks)
        store(grid.revenue, cell, revenue)
        count += count_of(hits > 0)
        excess = larger(pivot_excess(checks, revenue, gamma, pivot), excess)
    grid.blocks[block].pending -= count
    head.pending -= count
    return any_positive(excess)


@inline
def update_z_statistics(z_grid: ZGrid, cell: int, reward: float) -> bool:
    """Do the same for one z cell, if it is active."""
    if z_grid.checks[cell] == ELIMINATED:
        return False
    checks, revenue = add_check(z_grid.checks[cell], z_grid.revenue[cell], 1.0, reward)
    z_grid.checks[cell], z_grid.revenue[cell] = checks, revenue
    return bool(pivot_excess(checks, revenue, z_grid.head[0].gamma, z_grid.head[0].pivot) > 0)


@kernel
def _replace_by_bounds(checks: Array, revenue: Array, gamma: float) -> None:
    for cell in range(0, len(checks), vector_width()):
        lower, upper = bounds(load(checks, cell), load(revenue, cell), gamma)
        store(checks, cell, lower)
        store(revenue, cell, upper)


def means_and_bounds(checks: Array, revenue: Array, gamma: float) -> tuple[Array, Array, Array]:
    """Return mu (NaN for a cell never checked), l and u."""
    cells, ends = len(checks), np.zeros((2, padded(len(checks))))
    ends[:, :cells] = checks, revenue
    _replace_by_bounds(ends[0], ends[1], gamma)
    return revenue / np.where(checks > 0, checks, np.nan), ends[0, :cells], ends[1, :cells]


def leader(cells: Array, lower: Array) -> Array:
    """Return the row of `cells` with the best lower bound; of several, the most central."""
    tied = cells[lower == lower.max()]
    best: Array = tied[np.argmin(((tied - tied.mean(axis=0)) ** 2).sum(axis=1))]
    return best
