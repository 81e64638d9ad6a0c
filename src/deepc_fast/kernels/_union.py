"""The union of the active cells' intervals, and uniform draws from it."""

import math

import numpy as np

from ._checking import checks_any
from ._grid import Grid, span
from ._intervals import TOLERANCE, box_range, cell_range, meet, prepare_offsets, reach
from ._jit import Array, helper, inline, kernel
from ._random import uniform

_TRIES = 24


@helper
def _fill_buckets(grid: Grid, first: float, width: float) -> tuple[int, float]:
    """Sort the intervals that begin at `first` or later into buckets of `width`, by low end.

    No interval is narrower than a bucket, so those in one bucket overlap and their union is one
    interval. Return the buckets used, and the lowest end that lies beyond the last bucket.
    """
    buckets, slopes = grid.buckets, (grid.slopes[0], grid.slopes[1])
    used, beyond = 0, math.inf
    for block in range(grid.head[0].blocks):
        prepare_offsets(grid, block)
        for cell in span(grid, block):
            low, high = cell_range(grid, cell, grid.blocks[block].start, slopes)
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
def draw(grid: Grid, stream: Array, x: Array) -> float:
    """Draw a price uniformly from the active prices.

    A uniform draw from any range around the union, kept only if it checks a cell, is uniform on
    the union. Where that keeps failing the union is measured out, which is uniform too.
    """
    bases, scale = meet(grid, x), grid.head[0].price_scale
    low, high = box_range(grid, -1)
    low, high = math.exp(low + bases[0]), math.exp(high + bases[1])
    for _ in range(_TRIES):
        price = low + uniform(stream) * (high - low)
        if checks_any(grid, reach(price, bases)):
            return float(price * scale)
    return float(_draw_across_gaps(grid, bases, uniform(stream)) * scale)


@kernel
def _list_pieces(grid: Grid, x: Array, pieces: Array) -> int:
    return _walk(grid, meet(grid, x), math.inf, pieces)[0]


def active_prices(grid: Grid, x: Array) -> Array:
    """Return the union as sorted, disjoint intervals, in the user's currency."""
    pieces = np.empty((grid.head[0].active, 2))
    prices: Array = pieces[: _list_pieces(grid, x, pieces)] * grid.head[0].price_scale
    return prices
