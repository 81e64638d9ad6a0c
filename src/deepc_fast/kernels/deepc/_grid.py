"""The cells of DEEP-C and DEEP-C with Rounds, as flat arrays cut into blocks.

A block is a run of at most `BLOCK` neighbouring active cells with the box that holds them. A step
skips each block whose box the price misses, and goes through the others in vectorised loops. No
result depends on the order of the cells or on how they are cut.

A block is padded to whole vectors with cells that no price checks, so no loop has a scalar tail.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, aligned, record, records
from ..._compiler import COUNT_MATRIX, COUNTS, bound, entry, helper, inline
from ..._compiler.vectors import (
    LANES,
    Mask,
    as_bits,
    filled,
    highest_bit,
    larger,
    largest,
    load,
    smaller,
    smallest,
    vector_width,
    where,
)

BLOCK = 256
#: The `checks` of a cell that has been eliminated.
ELIMINATED = -1.0
#: The most cells on one axis of theta, whose indices are stored in 16 bits.
AXIS_LIMIT = 65_536
PLANE = 2  # the fewest axes that a grid stores
Layout = tuple[int, int]  # the numbers of axes and of blocks
SMALL = PLANE, 1


class Grid(NamedTuple):
    """The active cells. Arrays over axes have at least two; an axis past `dim` stays at zero."""

    head: Array  # one record of scalars; see `new_grid`
    theta_low: Array  # by axis: where the first cell starts
    theta_index: Array  # by axis and cell
    log_z: Array  # by end (low, high) and cell
    checks: Array  # by cell
    revenue: Array  # by cell
    blocks: Array  # records; the last one is not a block but the box around all of them
    boxes: Array  # by block, end and axis: the range of `theta_index`
    context: Array  # of the last customer
    slopes: Array  # by axis: what one step along it adds to her log price
    hits: Array  # by cell of a block: 1 if the price checks it, or else 0
    buckets: Array  # scratch for merging intervals
    ends: Array  # scratch for the same: the intervals of a vector of cells


def _tile_sides(shape: Sequence[int]) -> list[int]:
    """Cut the longest side of a tile shorter until the tile fits in a block."""
    sides = [min(cells, BLOCK) for cells in shape]
    while math.prod(sides) > BLOCK:
        axis = sides.index(max(sides))
        sides[axis] -= 1
    # Even out the tiles along each axis, without making more of them.
    return [-(-cells // -(-cells // side)) for cells, side in zip(shape, sides, strict=True)]


def _room(shape: Sequence[int], sides: Sequence[int]) -> int:
    """Count the places that all the tiles take, with their padding."""
    tiles = Counter({1: 1})  # how many there are of each size
    for count, side in zip(shape, sides, strict=True):
        before, tiles = tiles, Counter()
        for size, number in before.items():
            tiles[size * side] += number * (count // side)
            tiles[size * (count % side)] += number
    return sum(-(-size // LANES) * LANES * number for size, number in tiles.items())


def new_grid(
    shape: Sequence[int],
    z_low: float,
    theta_low: Array,
    width: float,
    gamma: float,
    price_scale: float,
) -> Grid:
    """Make a grid with every cell active. `shape` counts the cells by axis, z first."""
    dim, cells, sides = len(shape) - 1, math.prod(shape), _tile_sides(shape)
    axes = max(dim, PLANE)
    tiles = math.prod(-(-count // side) for count, side in zip(shape, sides, strict=True))
    room = _room(shape, sides)
    grid = Grid(
        head=record(
            dim=dim,
            z_low=z_low,
            width=width,
            gamma=gamma,
            price_scale=price_scale,
            # The z cell at the top is the narrowest in log price.
            narrowest=math.log1p(width / (z_low + shape[0] * width)),
            blocks=tiles,
            active=cells,
            packed=cells,  # the active cells when the blocks were last packed
            pivot=0.0,  # see `pivot_excess`
            rounds=0,  # Rounds: the finished rounds
            pending=cells,  # Rounds: the cells not yet checked in this one
            drawn=math.nan,  # the price just drawn for `context`, if nothing has happened since
            drawn_block=0,  # the first block that it checks, of which `hits` holds the hits
            drawn_low=0.0,  # its `log_price_window`
            drawn_high=0.0,
        ),
        theta_low=np.r_[theta_low, np.zeros(axes - dim)],
        theta_index=aligned((axes, room), np.uint16),
        log_z=aligned((2, room)),
        checks=aligned((room,)),
        revenue=aligned((room,)),
        blocks=records(
            tiles + 1,
            start=int,
            cells=int,
            log_z_low=float,
            log_z_high=float,
            pending=int,  # Rounds
            stale=int,  # whether the next two are out of date
            best_lower=float,
            worst_upper=float,
        ),
        boxes=np.zeros((tiles + 1, 2, axes)),
        context=np.zeros(axes),
        slopes=np.zeros(axes),
        hits=aligned((BLOCK,)),
        buckets=np.zeros((128 + cells // 64, 2)),
        ends=np.zeros((2, LANES)),
    )
    bound(_lay_tiles, grid)(*np.array([shape, sides], np.int64), np.zeros((2, dim + 1), np.int64))
    return grid


@inline
def layout_of(grid: Grid) -> Layout:
    """Return the numbers of axes and of blocks."""
    return len(grid.slopes), grid.head[0].blocks


@inline
def span(grid: Grid, block: int) -> range:
    """Return the places of a block's cells."""
    start = grid.blocks[block].start
    return range(start, start + grid.blocks[block].cells)


@inline
def vector_starts(grid: Grid, block: int) -> range:
    """Return where each vector of a block's cells starts."""
    start = grid.blocks[block].start
    return range(start, start + grid.blocks[block].cells, vector_width())


@inline
def _pad(grid: Grid, stop: int) -> int:
    """Write the padding after a block that ends at `stop`, and return where the next may start."""
    while stop % LANES:
        grid.log_z[0, stop], grid.log_z[1, stop] = math.inf, -math.inf
        grid.checks[stop] = grid.revenue[stop] = 0.0
        stop += 1
    return stop


@inline
def _real_cells(grid: Grid, cell: int) -> Mask:
    """Tell which lanes of a vector of cells are not padding."""
    return load(grid.log_z[0], cell) < math.inf


@helper
def _fit_box(grid: Grid, block: int) -> None:
    lows, highs = filled(math.inf), filled(-math.inf)
    for cell in vector_starts(grid, block):
        lows = smaller(lows, load(grid.log_z[0], cell))
        highs = larger(highs, load(grid.log_z[1], cell))
    grid.blocks[block].log_z_low, grid.blocks[block].log_z_high = smallest(lows), largest(highs)
    for axis in range(grid.head[0].dim):
        lows, highs = filled(AXIS_LIMIT), filled(0)
        for cell in vector_starts(grid, block):
            real, indices = _real_cells(grid, cell), load(grid.theta_index[axis], cell)
            lows = where(real, smaller(lows, indices), lows)
            highs = where(real, larger(highs, indices), highs)
        grid.boxes[block, 0, axis], grid.boxes[block, 1, axis] = smallest(lows), largest(highs)


@helper
def _fit_hull(grid: Grid) -> None:
    blocks, boxes = grid.blocks, grid.boxes
    hull = blocks[-1]
    hull.log_z_low, hull.log_z_high = math.inf, -math.inf
    for axis in range(grid.head[0].dim):
        boxes[-1, 0, axis], boxes[-1, 1, axis] = AXIS_LIMIT, 0
    for block in range(grid.head[0].blocks):
        if blocks[block].cells:
            hull.log_z_low = min(hull.log_z_low, blocks[block].log_z_low)
            hull.log_z_high = max(hull.log_z_high, blocks[block].log_z_high)
            for axis in range(grid.head[0].dim):
                boxes[-1, 0, axis] = min(boxes[-1, 0, axis], boxes[block, 0, axis])
                boxes[-1, 1, axis] = max(boxes[-1, 1, axis], boxes[block, 1, axis])


@entry(COUNTS, COUNTS, COUNT_MATRIX)
def _lay_tiles(grid: Grid, shape: Array, sides: Array, scratch: Array) -> None:
    """Write the cells tile by tile, a block for each, counting through both like an odometer."""
    head, corner, index = grid.head[0], scratch[0], scratch[1]
    cell = 0
    for block in range(head.blocks):
        start, size = cell, 1
        for axis in range(len(shape)):
            index[axis] = corner[axis]
            size *= min(sides[axis], shape[axis] - corner[axis])
        for _ in range(size):
            for end in range(2):
                edge = head.z_low + (index[0] + end) * head.width
                grid.log_z[end, cell] = math.log(edge) if edge > 0 else -math.inf
            for axis in range(head.dim):
                grid.theta_index[axis, cell] = index[axis + 1]
            cell += 1
            for axis in range(len(shape)):
                index[axis] += 1
                if index[axis] < min(corner[axis] + sides[axis], shape[axis]):
                    break
                index[axis] = corner[axis]
        cell, tile = _pad(grid, cell), grid.blocks[block]
        tile.start, tile.cells, tile.pending, tile.stale = start, size, size, 1
        _fit_box(grid, block)
        for axis in range(len(shape)):
            corner[axis] += sides[axis]
            if corner[axis] < shape[axis]:
                break
            corner[axis] = 0
    _fit_hull(grid)


@inline
def _move(grid: Grid, source: int, target: int) -> None:
    grid.log_z[0, target], grid.log_z[1, target] = grid.log_z[0, source], grid.log_z[1, source]
    grid.checks[target], grid.revenue[target] = grid.checks[source], grid.revenue[source]
    for axis in range(grid.head[0].dim):
        grid.theta_index[axis, target] = grid.theta_index[axis, source]


@helper
def remove_marked(grid: Grid, block: int) -> None:
    """Remove a block's cells that are marked as eliminated. Call `repack` after the last."""
    start = grid.blocks[block].start
    stop = before = start + grid.blocks[block].cells
    for first in range((before - 1) & -vector_width(), start - 1, -vector_width()):
        marked = as_bits(load(grid.checks, first) == ELIMINATED)
        while marked:  # from the last, so that no cell that moves is itself marked
            lane = highest_bit(marked)
            marked, stop = marked ^ (1 << lane), stop - 1
            _move(grid, stop, first + lane)
    if stop < before:
        grid.blocks[block].cells, grid.blocks[block].stale = stop - start, 1
        grid.head[0].active -= before - stop
        _pad(grid, stop)
        _fit_box(grid, block)


@helper
def repack(grid: Grid) -> None:
    """Shrink the hull, and join neighbouring blocks each time a quarter of the cells has gone."""
    head, blocks = grid.head[0], grid.blocks
    if head.blocks > 1 and 4 * head.active <= 3 * head.packed:
        last, start, stop = 0, 0, 0
        for block in range(head.blocks):
            cells = span(grid, block)
            if stop - start + blocks[block].cells > BLOCK:
                blocks[last].start, blocks[last].cells = start, stop - start
                start = stop = _pad(grid, stop)
                last += 1
            for cell in cells:
                _move(grid, cell, stop)
                stop += 1
        blocks[last].start, blocks[last].cells = start, stop - start
        _pad(grid, stop)
        head.blocks, head.packed = last + 1, head.active
        for block in range(head.blocks):
            blocks[block].stale = 1
            _fit_box(grid, block)
    _fit_hull(grid)


@helper
def remove_all_marked(grid: Grid) -> None:
    """Remove every cell that is marked as eliminated."""
    active = grid.head[0].active
    for block in range(grid.head[0].blocks):
        remove_marked(grid, block)
    if grid.head[0].active < active:
        repack(grid)


@inline
def z_index(log_z_low: Any, z_low: float, width: float) -> Any:
    """Recover the z index, as a float, from a cell's low end. Storing it would cost memory."""
    return np.rint((np.exp(log_z_low) - z_low) / width)


def stored_cells(grid: Grid) -> tuple[Array, Array]:
    """Return where the active cells are stored, and their indices by axis (z first) and cell."""
    blocks = grid.blocks[: grid.head[0].blocks]
    starts, sizes = blocks["start"], blocks["cells"]
    places = np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
    head = grid.head[0]
    z = z_index(grid.log_z[0, places], head.z_low, head.width)
    return places, np.vstack([z.astype(np.int32), grid.theta_index[: head.dim, places]])


def active_places(grid: Grid) -> tuple[Array, Array]:
    """Return where the active cells are stored and their indices, a row for each, sorted."""
    places, axes = stored_cells(grid)
    order = np.lexsort(axes[::-1])
    return places[order], np.ascontiguousarray(axes.T[order], np.int64)


def keep_only(grid: Grid, shape: list[int], cells: Array, checks: Array, revenue: Array) -> None:
    """Give a new grid the records of some cells, counted in sorted order, and mark the rest.

    `resume_bounds` or `resume_round` has to follow.
    """
    places, axes = stored_cells(grid)
    place_of = np.empty(len(places), np.int64)
    place_of[np.cumprod([1, *shape[:0:-1]])[::-1] @ axes] = places
    grid.checks[places] = ELIMINATED
    grid.checks[place_of[cells]], grid.revenue[place_of[cells]] = checks, revenue
