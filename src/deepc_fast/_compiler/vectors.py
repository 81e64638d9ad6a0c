"""Explicit vectors, for the loops that LLVM would not vectorise well by itself.

`load` gives `vector_width()` neighbouring numbers as one value. Arithmetic on such values goes lane
by lane, with any scalar standing in each lane, and a comparison gives a mask. Sums have a fixed
order.

Each function is written here for a vector of one lane, which is a plain number. That is how it runs
from Python and under the public backend. `internals.vectors` has the instructions for `LANES`.
"""

from typing import Any, TypeAlias

import numpy as np
from numba import types

from .._arrays import Array
from .definitions import instruction

LANES = 8  # of the widest vector. Arrays are padded to a multiple of it under either backend.
BLOCK = 64  # the length of the arrays that `block_dot` takes
Vector: TypeAlias = Any
Mask: TypeAlias = Any


def holds_vectors(kind: Any, elements: Any = (types.float64,)) -> bool:
    """Tell whether a Numba type is a contiguous array of these, whose lanes can be read at once."""
    return (
        isinstance(kind, types.Array)
        and (kind.ndim, kind.layout) == (1, "C")
        and kind.dtype in elements
    )


@instruction
def vector_width() -> int:
    """Return the number of lanes: 1 or `LANES`."""
    return 1


@instruction
def load(array: Array, start: int) -> Vector:
    """Read neighbours from an array of floats, of bools or of small unsigned integers."""
    return 1.0 * array[start]


@instruction
def load_last(array: Array, start: int) -> Vector:
    """Read what is left of an array of float64, with zeros for the lanes past its end."""
    return array[start] if start < len(array) else 0.0


@instruction
def store(array: Array, start: int, vector: Vector) -> None:
    """Write a vector into an array of float64."""
    array[start] = vector


@instruction
def filled(value: float) -> Vector:
    """Return a vector with one number in every lane."""
    return np.float64(value)


@instruction
def where(mask: Mask, chosen: Vector, other: Vector) -> Vector:
    """Take each lane from `chosen` where the mask is set, and from `other` elsewhere."""
    return chosen if mask else other


@instruction
def root(vector: Vector) -> Vector:
    """Return the square roots."""
    return np.sqrt(vector)


@instruction
def fused(one: Any, other: Any, added: Any) -> Any:
    """Return one * other + added, of vectors or scalars: compiled, with one rounding by FMA."""
    return one * other + added


@instruction
def larger(one: Vector, other: Vector) -> Vector:
    """Return the larger in each lane; `other` where either is NaN."""
    return one if one > other else other


@instruction
def smaller(one: Vector, other: Vector) -> Vector:
    """Return the smaller in each lane; `other` where either is NaN."""
    return one if one < other else other


@instruction
def largest(vector: Vector) -> float:
    """Return the largest lane of a vector that has no NaN."""
    return float(vector)


@instruction
def smallest(vector: Vector) -> float:
    """Return its smallest lane."""
    return float(vector)


@instruction
def total_of(vector: Vector) -> float:
    """Return the sum of its lanes."""
    return float(vector)


@instruction
def as_bits(mask: Mask) -> int:
    """Return a mask as a whole number, whose lowest bit is the first lane."""
    return 1 if mask else 0


@instruction
def any_positive(vector: Vector) -> bool:
    """Tell whether any lane of a vector with no NaN is above zero.

    A loop keeps such a vector more cheaply than a mask, which AVX2 would pack at each turn.
    """
    return bool(vector > 0)


@instruction
def count_of(mask: Mask) -> int:
    """Count the lanes that are set."""
    return 1 if mask else 0


@instruction
def lowest_bit(bits: int) -> int:
    """Return the place of the lowest bit that is set."""
    for place in range(64):
        if bits >> place & 1:
            return place
    return 64


@instruction
def highest_bit(bits: int) -> int:
    """Return the place of the highest."""
    for place in range(63, -1, -1):
        if bits >> place & 1:
            return place
    return -1


@instruction
def block_dot(one: Array, other: Array) -> float:
    """Return the inner product of two arrays of length `BLOCK`: by lanes, and then by halves."""
    sums, half = np.zeros(LANES), LANES // 2
    for place in range(BLOCK):
        sums[place % LANES] = fused(one[place], other[place], sums[place % LANES])
    while half:
        for place in range(half):
            sums[place] += sums[half + place]
        half //= 2
    return float(sums[0])


@instruction
def block_dots(a: Array, b: Array, c: Array, d: Array) -> tuple[float, float, float, float]:
    """Return the inner products of a and b, each with c and d. Each array is read only once."""
    return block_dot(a, c), block_dot(a, d), block_dot(b, c), block_dot(b, d)


@instruction
def transpose_tile(source: Array, row: int, column: int, target: Array) -> None:
    """Copy a square of `LANES` rows and columns of a matrix to its place in the transpose."""
    for down in range(row, row + LANES):
        for across in range(column, column + LANES):
            target[across, down] = source[down, across]


@instruction
def add_lanes(target: Array, to: int, source: Array, start: int, factor: float) -> None:
    """Add a multiple of `LANES` neighbours in one array to as many in another."""
    for lane in range(LANES):
        target[to + lane] = fused(1.0 * factor, source[start + lane], target[to + lane])


@instruction
def bits_of(value: float) -> int:
    """Return a float's bits. Those of positive floats are in the same order as their values."""
    return int(np.float64(value).view(np.int64))


@instruction
def from_bits(bits: int) -> float:
    """Return the float with these bits."""
    return float(np.int64(bits).view(np.float64))
