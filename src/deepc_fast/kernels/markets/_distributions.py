"""The parts of a market's noise that NumPy would spend several passes on."""

import math

import numpy as np

from ..._arrays import Array
from ..._compiler import inline, kernel
from ..numerics._algebra import clip

# The normal's tail and density at 64 points a standard deviation. Beyond 9 the tail is under 1e-18.
_REACH, _DENSITY = 9.0, 64
_NODES = np.arange(-_REACH * _DENSITY, _REACH * _DENSITY + 1) / _DENSITY
_TAILS = np.array([math.erfc(node / math.sqrt(2)) / 2 for node in _NODES])
_HEIGHTS = np.array([math.exp(-node * node / 2) / math.sqrt(2 * math.pi) for node in _NODES])


@inline
def _normal_tail(score: float) -> float:
    """Return P(N(0, 1) > score) to within 1e-12, by Taylor's series about the nearest node."""
    score = clip(score, -_REACH, _REACH)
    node = np.uint32((score + _REACH) * _DENSITY + 0.5)
    at = node / _DENSITY - _REACH
    gap, square = score - at, at * at
    series = 1 + gap * (
        gap * ((square - 1) * (1 / 6) + gap * at * (3 - square) * (1 / 24)) - at / 2
    )
    return float(_TAILS[node] - _HEIGHTS[node] * gap * series)


@kernel
def add_normal_tails(z: Array, weight: float, mean: float, sd: float, out: Array) -> None:
    """Add `weight` times P(N(mean, sd^2) >= z) to each entry."""
    gain = 1 / sd
    for row in range(len(z)):
        out[row] += weight * _normal_tail((z[row] - mean) * gain)


@kernel
def assign_parts(draws: Array, edges: Array, parts: Array, counts: Array) -> None:
    """Pick a part of a mixture for each uniform draw, and count the picks."""
    for row in range(len(draws)):
        part = 0
        for edge in edges:
            part += edge <= draws[row]
        parts[row] = part
    for part in range(len(counts)):
        count = 0
        for row in range(len(draws)):
            count += parts[row] == part
        counts[part] = count


@kernel
def deal(values: Array, parts: Array, starts: Array, out: Array) -> None:
    """Give each row the next value of its part. `starts` says where each part's values begin."""
    for row in range(len(out)):
        part = np.uint64(parts[row])
        out[row] = values[np.uint64(starts[part])]
        starts[part] += 1
