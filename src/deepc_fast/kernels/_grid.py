"""The cells of DEEP-C and DEEP-C with Rounds, as flat arrays cut into blocks.

A block is a run of at most `BLOCK` neighbouring active cells with the box that holds them. A step
skips each block whose box the price misses, and goes through the others in vectorised loops. No
result depends on the order of the cells or on how they are cut.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ._jit import Array, aligned, helper, inline, kernel, record, records
from ._statistics import ELIMINATED

BLOCK = 256
#: Blocks are padded to a multiple of this with ghosts, which no price checks. Loops then run in
#: whole vectors, with no scalar tail.
LANES = 8
#: The most cells on one axis of theta, whose indices are stored in 16 bits.
AXIS_LIMIT = 65_536


class Grid(NamedTuple):
    """The active cells. Arrays over axes have at least two; an axis past `dim` stays at zero."""

    head: Array  # one record of scalars; see `new_grid`
    theta_low: Array  # by axis: where the first cell starts
    theta_index: Array  # by axis and cell
    log_z: Array  # by end (low, high) and cell
    checks: Array  # by cell
    revenue: Array  # by cell
    blocks: Array  # records; the last one is not a block but the box around all of them
    boxes: Array  # by block, axis and end: the range of `theta_index`
    slopes: Array  # scratch, by axis: what one step along it adds to this customer's log price
    offsets: Array  # scratch, by cell of a block: what the axes after the second add
    buckets: Array  # scratch for merging intervals


def _tile_sides(shape: Sequence[int]) -> list[int]:
    """Cut the longest side of a tile shorter until the tile fits in a block."""
    sides = [min(cells, BLOCK) for cells in shape]
    while math.prod(sides) > BLOCK:
        axis = sides.index(max(sides))
        sides[axis] -= 1
    # Even out the tiles along each axis, without making more of them.
    return [-(-cells // -(-cells // side)) for cells, side in zip(shape, sides, strict=True)]


def _room(shape: Sequence[int], sides: Sequence[int]) -> int:
    """Count the places that all the tiles take, with their ghosts."""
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
    axes = max(dim, 2)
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
            bar=0.0,  # DEEP-C: see `misses_bar`
            rounds=0,  # Rounds: the finished rounds
            pending=cells,  # Rounds: the cells not yet checked in this one
        ),
        theta_low=np.array(theta_low, float),
        theta_index=aligned((axes, room), np.uint16),
        log_z=aligned((2, room)),
        checks=aligned((room,)),
        revenue=aligned((room,)),
        blocks=records(
            tiles + 1,
            start=np.uint64,
            cells=np.uint64,
            log_z_low=float,
            log_z_high=float,
            pending=int,  # Rounds
            stale=int,  # DEEP-C: whether the next two are out of date
            best_lower=float,
            worst_upper=float,
        ),
        boxes=np.zeros((tiles + 1, axes, 2)),
        slopes=np.zeros(axes),
        offsets=aligned((BLOCK,)),
        buckets=np.zeros((128 + cells // 64, 2)),
    )
    _lay_tiles(grid, np.array(shape), np.array(sides), np.zeros((2, dim + 1), np.int64))
    return grid


@inline
def span(grid: Grid, block: int) -> range:
    """Return the places of a block's cells. They are unsigned, or loops would not vectorise."""
    start = grid.blocks[block].start
    return range(start, start + grid.blocks[block].cells)


@inline
def padded_span(grid: Grid, block: int) -> range:
    """Return the places of a block's cells and of its ghosts."""
    start, size = grid.blocks[block].start, grid.blocks[block].cells
    return range(start, start + ((size + np.uint64(LANES - 1)) & ~np.uint64(LANES - 1)))


@inline
def _pad(grid: Grid, stop: int) -> int:
    """Write the ghosts after a block that ends at `stop`, and return where the next may start."""
    while stop % LANES:
        grid.log_z[0, stop], grid.log_z[1, stop] = math.inf, -math.inf
        grid.checks[stop] = grid.revenue[stop] = 0.0
        stop += 1
    return stop


@helper
def _fit_box(grid: Grid, block: int) -> None:
    low, high = math.inf, -math.inf
    for cell in padded_span(grid, block):
        low, high = min(low, grid.log_z[0, cell]), max(high, grid.log_z[1, cell])
    grid.blocks[block].log_z_low, grid.blocks[block].log_z_high = low, high
    for axis in range(grid.head[0].dim):
        first, last = np.uint16(AXIS_LIMIT - 1), np.uint16(0)
        for cell in span(grid, block):
            first = min(first, grid.theta_index[axis, cell])
            last = max(last, grid.theta_index[axis, cell])
        grid.boxes[block, axis, 0], grid.boxes[block, axis, 1] = first, last


@helper
def _fit_hull(grid: Grid) -> None:
    blocks, boxes = grid.blocks, grid.boxes
    hull = blocks[-1]
    hull.log_z_low, hull.log_z_high = math.inf, -math.inf
    for axis in range(grid.head[0].dim):
        boxes[-1, axis, 0], boxes[-1, axis, 1] = AXIS_LIMIT, 0
    for block in range(grid.head[0].blocks):
        if blocks[block].cells:
            hull.log_z_low = min(hull.log_z_low, blocks[block].log_z_low)
            hull.log_z_high = max(hull.log_z_high, blocks[block].log_z_high)
            for axis in range(grid.head[0].dim):
                boxes[-1, axis, 0] = min(boxes[-1, axis, 0], boxes[block, axis, 0])
                boxes[-1, axis, 1] = max(boxes[-1, axis, 1], boxes[block, axis, 1])


@kernel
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
        cell, entry = _pad(grid, cell), grid.blocks[block]
        entry.start, entry.cells, entry.pending, entry.stale = start, size, size, 1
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
def purge(grid: Grid, block: int) -> None:
    """Remove a block's eliminated cells. Call `tidy` after the last block."""
    entry = grid.blocks[block]
    start = int(np.int64(entry.start))
    stop = before = start + int(np.int64(entry.cells))
    for cell in range(before - 1, start - 1, -1):
        if grid.checks[cell] == ELIMINATED:
            stop -= 1
            _move(grid, stop, cell)
    if stop < before:
        entry.cells, entry.stale = stop - start, 1
        grid.head[0].active -= before - stop
        _pad(grid, stop)
        _fit_box(grid, block)


@helper
def tidy(grid: Grid) -> None:
    """Shrink the hull, and join neighbouring blocks each time a quarter of the cells has gone."""
    head, blocks = grid.head[0], grid.blocks
    if head.blocks > 1 and 4 * head.active <= 3 * head.packed:
        last, start, stop = 0, 0, 0
        for block in range(head.blocks):
            cells = span(grid, block)
            if stop - start + int(np.int64(blocks[block].cells)) > BLOCK:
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


@inline
def z_index(log_z_low: Any, z_low: float, width: float) -> Any:
    """Recover the z index, as a float, from a cell's low end. Storing it would cost memory."""
    return np.rint((np.exp(log_z_low) - z_low) / width)


def stored_cells(grid: Grid) -> tuple[Array, Array]:
    """Return where the active cells are stored, and their indices by axis (z first) and cell."""
    blocks = grid.blocks[: grid.head[0].blocks]
    starts, sizes = blocks["start"].astype(np.int64), blocks["cells"].astype(np.int64)
    places = np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
    head = grid.head[0]
    z = z_index(grid.log_z[0, places], head.z_low, head.width)
    return places, np.vstack([z.astype(np.int32), grid.theta_index[: head.dim, places]])


def active_places(grid: Grid) -> tuple[Array, Array]:
    """Return where the active cells are stored and their indices, a row for each, sorted."""
    places, axes = stored_cells(grid)
    order = np.lexsort(axes[::-1])
    return places[order], np.ascontiguousarray(axes.T[order], np.int64)
