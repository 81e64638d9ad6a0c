"""One-dimensional DEEP-C: cells in z alone, for the policies that estimate theta apart."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, record
from ..._compiler import bound, entry, helper, inline
from ..numerics._elementary import fine_exp
from ..numerics._random import uniform
from ._intervals import TOLERANCE
from ._statistics import ELIMINATED, bounds, misses_bar, place_bar


class Ladder(NamedTuple):
    """The z cells."""

    head: Array  # one record of scalars; see `new_ladder`
    cells: Array  # its first `active` entries: the active cells, in rising order
    checks: Array  # by z index
    revenue: Array  # by z index


def new_ladder(count: int, z_low: float, width: float, gamma: float, price_scale: float) -> Ladder:
    """Make `count` cells, all active."""
    head = record(
        cells_below=z_low / width,  # the cells that would fit below the first
        cell_price=width * price_scale,
        gamma=gamma,
        price_scale=price_scale,
        active=count,
        bar=0.0,  # see `misses_bar`
        index=0.0,  # the last theta . x
        multiplier=1.0,  # and its exponential
    )
    return Ladder(head, np.arange(count, dtype=np.uint32), np.zeros(count), np.zeros(count))


@inline
def _multiplier(ladder: Ladder, index: float) -> float:
    """Return exp(index). An update usually asks for the one that its price just worked out."""
    head = ladder.head[0]
    if index != head.index:
        head.index, head.multiplier = index, fine_exp(index)
    return float(head.multiplier)


@inline
def draw(ladder: Ladder, stream: Array, index: float) -> float:
    """Draw from the active prices. The intervals are equally long and do not overlap."""
    head = ladder.head[0]
    point = uniform(stream) * head.active
    place = int(point)
    z = head.cells_below + ladder.cells[place] + (point - place)
    return float(z * head.cell_price * _multiplier(ladder, index))


@entry()
@helper
def eliminate(ladder: Ladder) -> None:
    """Drop each cell whose upper bound is below the best lower bound, and move the bar."""
    head, checks, revenue = ladder.head[0], ladder.checks, ladder.revenue
    best_lower, worst_upper, kept = -math.inf, math.inf, 0
    for cell in ladder.cells[: head.active]:
        best_lower = max(best_lower, bounds(checks[cell], revenue[cell], head.gamma)[0])
    for cell in ladder.cells[: head.active]:
        upper = bounds(checks[cell], revenue[cell], head.gamma)[1]
        if upper < best_lower:
            checks[cell] = ELIMINATED
        else:
            ladder.cells[kept], kept, worst_upper = cell, kept + 1, min(worst_upper, upper)
    head.active, head.bar = kept, place_bar(best_lower, worst_upper)


@inline
def _credit(ladder: Ladder, cell: int, reward: float) -> bool:
    """Credit a cell if it is active, and tell whether it now misses the bar."""
    if ladder.checks[cell] == ELIMINATED:
        return False
    checks, revenue = ladder.checks[cell] + 1, ladder.revenue[cell] + reward
    ladder.checks[cell], ladder.revenue[cell] = checks, revenue
    return bool(misses_bar(checks, revenue, ladder.head[0].gamma, ladder.head[0].bar))


@inline
def check(ladder: Ladder, index: float, price: float, sold: bool) -> None:
    """Credit the cell that a price checks (both, on an edge), then eliminate."""
    head = ladder.head[0]
    z = price / (_multiplier(ladder, index) * head.cell_price)  # in cell widths
    last = z * (1 + TOLERANCE) - head.cells_below
    if not 0 <= last < len(ladder.checks) + 1:
        return
    cell, reward = int(last), price / head.price_scale * (1.0 * sold)
    missed = cell < len(ladder.checks) and _credit(ladder, cell, reward)
    if z * (1 - TOLERANCE) - head.cells_below <= cell and cell > 0:
        missed |= _credit(ladder, cell - 1, reward)
    if missed:
        eliminate(ladder)


def active_prices(ladder: Ladder, theta: Array, x: Array) -> Array:
    """Return each run of neighbouring active cells as an interval, in the user's currency."""
    head = ladder.head[0]
    cells = ladder.cells[: head.active].astype(np.int64)
    breaks = np.diff(cells) > 1
    edges = np.column_stack([cells[np.r_[True, breaks]], cells[np.r_[breaks, True]] + 1])
    prices: Array = (head.cells_below + edges) * head.cell_price * math.exp(theta @ x)
    return prices


def keep_only(ladder: Ladder, cells: Array, checks: Array, revenue: Array) -> None:
    """Make these the active cells, with these records."""
    ladder.checks[:] = ELIMINATED
    ladder.checks[cells], ladder.revenue[cells] = checks, revenue
    ladder.cells[: len(cells)], ladder.head[0].active = cells, len(cells)
    bound(eliminate, ladder)()
