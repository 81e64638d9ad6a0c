"""Sufficient statistics: a cell's checks and revenue, and their confidence bounds.

These are T_t and S_t in section 3.1 of the paper, with its mean and bounds

    mu_t = S_t / T_t,    l_t, u_t = mu_t -/+ sqrt(gamma / T_t).

DEEP-C with Rounds has the same form, with the rounds tau for T_t and gamma d ln n for gamma.
"""

import math
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._compiler import inline, kernel
from ..._compiler.vectors import Vector, fused, larger, root, where

#: The `checks` of a cell that has been eliminated.
ELIMINATED = -1.0


@inline
def bounds(checks: float, revenue: float, gamma: float) -> tuple[float, float]:
    """Return mean -/+ sqrt(gamma / checks), which is infinite for a cell never checked."""
    mean = revenue / (checks if checks > 1 else 1.0)
    radius = math.sqrt(gamma / checks) if checks > 0 else math.inf
    return mean - radius, mean + radius


@inline
def lane_bounds(checks: Vector, revenue: Vector, gamma: float) -> tuple[Vector, Vector]:
    """Return the same for a vector of cells."""
    mean, radius = revenue / larger(checks, 1.0), where(checks > 0, root(gamma / checks), math.inf)
    return mean - radius, mean + radius


@inline
def excludes_pivot(checks: Any, revenue: Any, gamma: float, pivot: float) -> Any:
    """Tell whether `pivot` may lie outside a cell's bounds, with no division or square root.

    While one number lies within the bounds of every active cell, no upper bound is below a lower
    bound, so nothing can be eliminated. The margin makes rounding err towards a needless sweep.
    It takes one cell, or a vector of them.
    """
    gap = fused(checks, -pivot, revenue)
    return gap * gap > gamma * (1 - 1e-9) * checks


@inline
def place_pivot(best_lower: float, worst_upper: float) -> float:
    """Put the bar where it should hold longest: midway in the range that all bounds share."""
    middle = best_lower / 2 + worst_upper / 2
    return middle if math.isfinite(middle) else 0.0


@kernel
def _fill_bounds(checks: Array, revenue: Array, gamma: float, out: Array) -> None:
    for cell in range(len(checks)):
        out[0, cell] = revenue[cell] / checks[cell] if checks[cell] > 0 else math.nan
        out[1, cell], out[2, cell] = bounds(checks[cell], revenue[cell], gamma)


def means_and_bounds(checks: Array, revenue: Array, gamma: float) -> Array:
    """Return three rows: each cell's mean (NaN if never checked), lower and upper bound."""
    out = np.empty((3, len(checks)))
    _fill_bounds(checks, revenue, gamma, out)
    return out


def leader(cells: Array, lower: Array) -> Array:
    """Return the row of `cells` with the best lower bound; of several, the most central."""
    tied = cells[lower == lower.max()]
    best: Array = tied[np.argmin(((tied - tied.mean(axis=0)) ** 2).sum(axis=1))]
    return best
