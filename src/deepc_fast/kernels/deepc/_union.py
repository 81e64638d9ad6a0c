"""The paper's P(t), the union of the active cells' intervals, and uniform draws from it."""

import math

import numpy as np

from ..._arrays import Array
from ..._compiler import MATRIX, VECTOR, bound, entry, helper, inline
from ..._compiler.vectors import fused, store, vector_width
from ..numerics._elementary import fine_exp
from ..numerics._random import uniform
from ._checking import first_checked
from ._grid import Grid, Layout, layout_of, span
from ._intervals import (
    TOLERANCE,
    box_range,
    lane_ranges,
    log_price_window,
    plane_slopes,
    set_context,
    unscaled,
    z_multiplier,
)
from ._z_grid import ZGrid

_TRIES = 24


@helper
def _fill_buckets(grid: Grid, first: float, width: float) -> tuple[int, float]:
    """Sort the intervals that begin at `first` or later into buckets of `width`, by low end.

    No interval is narrower than a bucket, so those in one bucket overlap and their union is one
    interval. Return the buckets used, and the lowest end that lies beyond the last bucket.
    """
    buckets, ends = grid.buckets, grid.ends
    used, beyond = 0, math.inf
    for block in range(grid.head[0].blocks):
        for cell in span(grid, block):
            lane = cell % vector_width()
            if lane == 0:
                lows, highs = lane_ranges(grid, cell, plane_slopes(grid), len(grid.slopes))
                store(ends[0], 0, lows)
                store(ends[1], 0, highs)
            low, high = ends[0, lane], ends[1, lane]
            place = 0.0 if low == first else (low - first) / width
            if place >= len(buckets):
                beyond = min(beyond, low)
            elif place >= 0:
                bucket = int(place)
                while used <= bucket:
                    buckets[used, 0], buckets[used, 1] = math.inf, -math.inf
                    used += 1
                buckets[bucket, 0] = min(buckets[bucket, 0], low)
                buckets[bucket, 1] = max(buckets[bucket, 1], high)
    return used, beyond


@helper
def _walk(
    grid: Grid, bases: tuple[float, float], distance: float, pieces: Array
) -> tuple[int, float, float]:
    """Go along the union from below for `distance`, or to its end, noting as many pieces as fit.

    Return the pieces met, the length covered and the price reached.
    """
    width = grid.head[0].narrowest + (bases[1] - bases[0])
    count, covered, top, first = 0, 0.0, 0.0, -math.inf
    while first < math.inf:
        used, first = _fill_buckets(grid, first, width)
        for bucket in range(used):
            low = math.exp(grid.buckets[bucket, 0] + bases[0])
            high = math.exp(grid.buckets[bucket, 1] + bases[1])
            if not high > top:
                continue
            if count == 0 or low > top * (1 + TOLERANCE):
                count, top = count + 1, low
                if count <= len(pieces):
                    pieces[count - 1, 0] = low
            if count <= len(pieces):
                pieces[count - 1, 1] = high
            if covered + (high - top) >= distance:
                return count, distance, min(top + (distance - covered), high)
            covered, top = covered + (high - top), high
    return count, covered, top


@helper
def _draw_across_gaps(grid: Grid, bases: tuple[float, float], share: float) -> float:
    nowhere = grid.buckets[:0]
    length = _walk(grid, bases, math.inf, nowhere)[1]
    return _walk(grid, bases, share * length, nowhere)[2]


@inline
def draw(grid: Grid, stream: Array, x: Array, layout: Layout) -> float:
    """Draw a price uniformly from the active prices.

    A uniform draw from any range around the union, kept only if it checks a cell, is uniform on
    the union. Where that keeps failing the union is measured out, which is uniform too.
    """
    head, bases = grid.head[0], set_context(grid, x, layout[0])
    low, high = box_range(grid, np.uint64(len(grid.blocks) - 1), layout[0])
    low, high = fine_exp(low + bases[0]), fine_exp(high + bases[1])
    for _ in range(_TRIES):
        price = fused(uniform(stream), high - low, low) * head.price_scale
        window = log_price_window(unscaled(grid, price), bases)
        block = first_checked(grid, window, layout)
        if block >= 0:
            head.drawn, head.drawn_block = price, block
            head.drawn_low, head.drawn_high = window
            return float(price)
    return float(_draw_across_gaps(grid, bases, uniform(stream)) * head.price_scale)


@entry(VECTOR, MATRIX)
def _list_pieces(grid: Grid, x: Array, pieces: Array) -> int:
    return _walk(grid, set_context(grid, x, layout_of(grid)[0]), math.inf, pieces)[0]


def active_prices(grid: Grid, x: Array) -> Array:
    """Return the union as sorted, disjoint intervals, in the user's currency."""
    pieces = np.empty((grid.head[0].active, 2))
    prices: Array = pieces[: bound(_list_pieces, grid)(x, pieces)] * grid.head[0].price_scale
    return prices


@inline
def draw_on_z(z_grid: ZGrid, stream: Array, index: float) -> float:
    """Draw from the z cells' active prices. Their intervals are equally long and do not overlap."""
    head = z_grid.head[0]
    point = uniform(stream) * head.active
    place = int(point)
    z = head.cells_below + z_grid.cells[place] + (point - place)
    return float(z * head.cell_price * z_multiplier(z_grid, index))


def active_prices_on_z(z_grid: ZGrid, theta: Array, x: Array) -> Array:
    """Return each run of neighbouring active z cells as an interval, in the user's currency."""
    head = z_grid.head[0]
    cells = z_grid.cells[: head.active].astype(np.int64)
    breaks = np.diff(cells) > 1
    edges = np.column_stack([cells[np.r_[True, breaks]], cells[np.r_[breaks, True]] + 1])
    prices: Array = (head.cells_below + edges) * head.cell_price * math.exp(theta @ x)
    return prices
