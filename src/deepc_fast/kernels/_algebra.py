"""Small dense linear algebra, in place. Inner loops run along rows, so they vectorise as written.

LAPACK would allocate, start threads of its own, and give other bits on other builds.
"""

import math

import numpy as np

from ._jit import Array, helper, inline


@inline
def places(start: int, stop: int) -> range:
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
def factor(matrix: Array) -> None:
    """Replace the upper triangle of a positive definite matrix by U, where it equals U'U."""
    size = len(matrix)
    for pivot in range(size):
        scale = 1 / math.sqrt(max(matrix[pivot, pivot], 1e-10))
        for column in places(pivot, size):
            matrix[pivot, column] *= scale
        matrix[pivot, pivot] = 1 / scale
        for row in range(pivot + 1, size):
            share = matrix[pivot, row]
            for column in places(row, size):
                matrix[row, column] -= share * matrix[pivot, column]


@helper
def solve_upper(upper: Array, vector: Array) -> None:
    """Replace `vector` by U^-1 times it."""
    for row in range(len(vector) - 1, -1, -1):
        total = vector[row]
        for column in places(row + 1, len(vector)):
            total -= upper[row, column] * vector[column]
        vector[row] = total / upper[row, row]


@helper
def solve_lower(upper: Array, vector: Array) -> None:
    """Replace `vector` by U'^-1 times it."""
    for row in range(len(vector)):
        vector[row] = share = vector[row] / upper[row, row]
        for column in places(row + 1, len(vector)):
            vector[column] -= share * upper[row, column]


@helper
def invert(upper: Array, out: Array) -> None:
    """Write the inverse of U'U, from its last row up."""
    size = len(upper)
    for row in range(size - 1, -1, -1):
        scale, line = 1 / upper[row, row], out[row]
        zero(line)
        for other in range(row + 1, size):
            share = upper[row, other] * scale
            for column in places(row + 1, size):
                line[column] -= share * out[other, column]
        diagonal = scale
        for column in range(row + 1, size):
            out[column, row] = line[column]
            diagonal -= upper[row, column] * line[column]
        line[row] = diagonal * scale


@helper
def select(values: Array, rank: int) -> float:
    """Return the value of this rank, reordering the rest (Hoare's selection)."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    return float(values[rank])
