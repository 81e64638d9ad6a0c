"""Small dense linear algebra, in place. Inner loops run along rows, so they vectorise as written.

LAPACK would allocate, start threads of its own, and give other bits on other builds.
A matrix's rows must have a `padded` length. What lies outside the part in use is overwritten.
"""

import math

import numpy as np

from ..._arrays import Array
from ..._compiler import helper, inline, kernel
from ..._compiler.memory import viewed_as
from ..._compiler.vectors import (
    LANES,
    Vector,
    add_lanes,
    filled,
    fused,
    load,
    store,
    vector_width,
)

_ZERO_AND_ONE = np.array([0.0, 1.0])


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


@helper
def dot_by_fours(one: Array, other: Array) -> float:
    """Return the inner product of a multiple of four numbers, in four sums that do not wait."""
    a = b = c = d = 0.0
    for first in range(0, len(one), 4):
        a, b = a + one[first] * other[first], b + one[first + 1] * other[first + 1]
        c, d = c + one[first + 2] * other[first + 2], d + one[first + 3] * other[first + 3]
    return float((a + b) + (c + d))


@inline
def one_if(answer: bool) -> float:
    """Return 1 or 0 from a table. LLVM would turn a conversion into a branch, on a coin toss."""
    return float(_ZERO_AND_ONE[np.uint64(answer)])


@inline
def clip(value: float, low: float, high: float) -> float:
    """Return the nearest number within the limits; `low` for NaN."""
    value = value if value > low else low  # in turn, so that each test is one instruction
    return value if value < high else high


@helper
def zero(array: Array) -> None:
    """Fill a vector with zeros."""
    for place in range(len(array)):
        array[place] = 0.0


@inline
def _combine(rows: Array, start: int, stop: int, weights: Array, first: int) -> Vector:
    """Return some lanes of a weighted sum of rows. Two sums hide each other's latency."""
    even, odd, one = filled(0.0), filled(0.0), np.uint64(1)
    for pair in range((stop - start) >> 1):
        row = np.uint64(start + 2 * pair)
        even = fused(load(rows[row], first), weights[row], even)
        odd = fused(load(rows[row + one], first), weights[row + one], odd)
    if (stop - start) & 1:
        even = fused(load(rows[stop - 1], first), weights[stop - 1], even)
    return even + odd


@helper
def factor(matrix: Array, size: int) -> None:
    """Replace the upper triangle of a positive definite leading block by U, where it equals U'U."""
    for pivot in range(size):
        line = matrix[pivot]
        for first in range(pivot & -vector_width(), size, vector_width()):
            store(
                line, first, load(line, first) - _combine(matrix, 0, pivot, matrix[:, pivot], first)
            )
        diagonal = math.sqrt(max(line[pivot], 1e-10))
        for first in range(pivot & -vector_width(), size, vector_width()):
            store(line, first, load(line, first) * (1 / diagonal))
        line[pivot] = diagonal


@helper
def solve_upper(upper: Array, vector: Array, size: int) -> None:
    """Replace `vector` by U^-1 times it. It goes by columns, so no sum waits for another."""
    for column in range(size - 1, -1, -1):
        vector[column] = multiplier = vector[column] / upper[column, column]
        for row in unsigned_range(0, column):
            vector[row] -= multiplier * upper[row, np.uint64(column)]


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
        for first in range((row + 1) & -vector_width(), size, vector_width()):
            store(line, first, _combine(out, row + 1, size, upper[row], first) * -scale)
        diagonal = scale
        for column in unsigned_range(row + 1, size):
            out[column, row] = line[column]
            diagonal -= upper[row, column] * line[column]
        line[row] = diagonal * scale


@helper
def subtract_outer(matrix: Array, vector: Array, multiplier: float, size: int) -> None:
    """Subtract a multiple of a vector's outer product with itself from a leading block."""
    for row in range(size):
        line, weight = matrix[row], -multiplier * vector[row]
        for first in range(0, size, LANES):
            add_lanes(line, first, vector, first, weight)


@inline
def count_below(edges: Array, values: Array, out: Array) -> None:
    """Write how many of the edges lie below each value. It is quick for a fixed number of edges."""
    for place in range(len(values)):
        value, count = values[place], 0
        for edge in range(len(edges)):
            count += value > edges[edge]
        out[place] = count


@helper
def _copy(source: Array, target: Array) -> None:
    for place in range(len(source)):
        target[place] = source[place]


@inline
def copy_records(source: Array, target: Array) -> None:
    """Copy records to the start of some others. Numba's own assignment goes byte by byte."""
    words = source.itemsize // 8
    given = viewed_as(source, np.int64, (len(source) * words,))
    _copy(given, viewed_as(target, np.int64, (len(target) * words,)))


@helper
def _swap(one: Array, other: Array) -> None:
    for place in range(len(one)):
        one[place], other[place] = other[place], one[place]


@inline
def swap_records(some: Array, others: Array) -> None:
    """Exchange some records with as many at the start of some others."""
    words = some.itemsize // 8
    given = viewed_as(some, np.int64, (len(some) * words,))
    _swap(given, viewed_as(others, np.int64, (len(others) * words,)))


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


@kernel
def upper_envelope(intercepts: Array, slopes: Array, lines: Array, switches: Array) -> int:
    """Find which of the lines `intercept - slope * t` are ever on top, and return how many.

    It writes those lines in order, and the t at which each gives way. Where a slope is not below
    the last, only the line that is higher at 0 is kept.
    """
    count = 0
    for line in range(len(intercepts)):
        is_kept = True
        while is_kept and count and slopes[line] >= slopes[lines[count - 1]]:
            is_kept = intercepts[line] >= intercepts[lines[count - 1]]
            count -= is_kept
        if not is_kept:
            continue
        while count:
            last = lines[count - 1]
            switches[count - 1] = (intercepts[last] - intercepts[line]) / (
                slopes[last] - slopes[line]
            )
            if count == 1 or switches[count - 1] > switches[count - 2]:
                break
            count -= 1
        lines[count] = line
        count += 1
    return count
