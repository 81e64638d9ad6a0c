"""The parts of a market's noise that NumPy would spend several passes on."""

import math

import numpy as np

from ..._arrays import Array
from ..._compiler import inline, kernel
from ..numerics._algebra import clip

# The normal's tail and density at 64 points a standard deviation. Beyond 9 the tail is under 1e-18.
_MAX_Z, _NODES_PER_SD = 9.0, 64
_NODES = np.arange(-_MAX_Z * _NODES_PER_SD, _MAX_Z * _NODES_PER_SD + 1) / _NODES_PER_SD
_TAILS = np.array([math.erfc(node / math.sqrt(2)) / 2 for node in _NODES])
_DENSITIES = np.array([math.exp(-node * node / 2) / math.sqrt(2 * math.pi) for node in _NODES])


@inline
def _normal_tail(score: float) -> float:
    """Return P(N(0, 1) > score) to within 1e-12, by Taylor's series about the nearest node."""
    score = clip(score, -_MAX_Z, _MAX_Z)
    node = np.uint32((score + _MAX_Z) * _NODES_PER_SD + 0.5)
    at = node / _NODES_PER_SD - _MAX_Z
    gap = score - at
    square = at * at
    series = 1 + gap * (
        gap * ((square - 1) * (1 / 6) + gap * at * (3 - square) * (1 / 24)) - at / 2
    )
    return float(_TAILS[node] - _DENSITIES[node] * gap * series)


@kernel
def add_normal_tails(z: Array, weight: float, mean: float, sd: float, out: Array) -> None:
    """Add `weight` times P(N(mean, sd^2) >= z) to each entry."""
    inverse_sd = 1 / sd
    for row in range(len(z)):
        out[row] += weight * _normal_tail((z[row] - mean) * inverse_sd)


@kernel
def assign_components(draws: Array, edges: Array, components: Array, counts: Array) -> None:
    """Pick a component of a mixture for each uniform draw, and count the picks."""
    for row in range(len(draws)):
        component = 0
        for edge in edges:
            component += edge <= draws[row]
        components[row] = component
    for component in range(len(counts)):
        count = 0
        for row in range(len(draws)):
            count += components[row] == component
        counts[component] = count


@kernel
def interleave(values: Array, components: Array, starts: Array, out: Array) -> None:
    """Give each row the next value of its component, whose values begin at `starts`."""
    for row in range(len(out)):
        component = np.uint64(components[row])
        out[row] = values[np.uint64(starts[component])]
        starts[component] += 1
