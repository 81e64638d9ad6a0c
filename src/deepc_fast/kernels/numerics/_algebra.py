"""Small dense linear algebra, in place. Inner loops run along rows, so they vectorise as written.

LAPACK would allocate, start threads of its own, and give other bits on other builds.
A matrix's rows must have a `padded` length. What lies outside the part in use is overwritten.
"""

import math

import numpy as np

from ..._arrays import Array
from ..._compiler import helper, inline
from ..._compiler.vectors import LANES, add_lanes


@inline
def padded(size: int) -> int:
    """Return the length of a row that holds `size` numbers in whole vectors."""
    return (size + LANES - 1) & -LANES


@inline
def unsigned_range(start: int, stop: int) -> range:
    """Return a range of unsigned indices, which need no test for counting from the end."""
    return range(np.uint64(start), np.uint64(stop))


@inline
def dot(one: Array, other: Array) -> float:
    """Return the inner product."""
    total = 0.0
    for place in range(len(one)):
        total += one[place] * other[place]
    return total


@inline
def clip(value: float, low: float, high: float) -> float:
    """Return the nearest number within the limits; `low` for NaN."""
    return (value if value < high else high) if value > low else low


@helper
def zero(array: Array) -> None:
    """Fill a vector with zeros."""
    for place in range(len(array)):
        array[place] = 0.0


@helper
def factor(matrix: Array, size: int) -> None:
    """Replace the upper triangle of a positive definite leading block by U, where it equals U'U."""
    for pivot in range(size):
        scale = 1 / math.sqrt(max(matrix[pivot, pivot], 1e-10))
        for column in unsigned_range(pivot, size):
            matrix[pivot, column] *= scale
        matrix[pivot, pivot] = 1 / scale
        for row in range(pivot + 1, size):
            _subtract_multiple(matrix[row], matrix[pivot], matrix[pivot, row], row, size)


@inline
def _subtract_multiple(
    target: Array, source: Array, multiplier: float, start: int, stop: int
) -> None:
    """Subtract a multiple of one row from another, in whole vectors that cover a range."""
    for first in range(start & -LANES, stop, LANES):
        add_lanes(target, first, source, first, -multiplier)


@helper
def solve_upper(upper: Array, vector: Array, size: int) -> None:
    """Replace `vector` by U^-1 times it."""
    for row in range(size - 1, -1, -1):
        total = vector[row]
        for column in range(size - 1, row, -1):
            total -= upper[row, np.uint64(column)] * vector[np.uint64(column)]
        vector[row] = total / upper[row, row]


@helper
def solve_lower(upper: Array, vector: Array, size: int) -> None:
    """Replace `vector` by U'^-1 times it."""
    for row in range(size):
        vector[row] = multiplier = vector[row] / upper[row, row]
        for column in unsigned_range(row + 1, size):
            vector[column] -= multiplier * upper[row, column]


@helper
def invert(upper: Array, out: Array, size: int) -> None:
    """Write the inverse of U'U, from its last row up."""
    for row in range(size - 1, -1, -1):
        scale = 1 / upper[row, row]
        line = out[row]
        zero(line[: padded(size)])
        for other in range(row + 1, size):
            _subtract_multiple(line, out[other], upper[row, other] * scale, row + 1, size)
        diagonal = scale
        for column in unsigned_range(row + 1, size):
            out[column, row] = line[column]
            diagonal -= upper[row, column] * line[column]
        line[row] = diagonal * scale


@helper
def subtract_outer(matrix: Array, vector: Array, multiplier: float, size: int) -> None:
    """Subtract a multiple of a vector's outer product with itself from a leading block."""
    for row in range(size):
        _subtract_multiple(matrix[row], vector, multiplier * vector[row], 0, size)


@helper
def sort_into(values: Array, count: int, out: Array) -> None:
    """Sort some numbers by counting those below each: quadratic, but vectorised and branch-free."""
    for place in range(count):
        out[place] = -math.inf
    for place in range(count):
        below = 0
        for other in range(count):
            below += values[other] < values[place]
        out[below] = values[place]
    for place in range(1, count):  # equal values went to one place
        out[place] = max(out[place], out[place - 1])
