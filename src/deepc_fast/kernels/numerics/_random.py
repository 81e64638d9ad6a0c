"""Random numbers whose whole state is four words of an array: SFC64, as in NumPy."""

import math
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._compiler import helper, inline, kernel

WORDS = 4  # in a stream


def new_stream(seed: int | None = None) -> Array:
    """Start a stream of random numbers, for `uniform` and `normal`. Call it from Python.

    Args:
        seed: Fixes the stream, which is that of `numpy.random.SFC64(seed)`. With None it is fresh.

    Returns:
        The generator's whole state, as an array of four unsigned integers.

    Raises:
        ValueError: If the seed is negative.
    """
    return np.array(np.random.SFC64(seed).state["state"]["state"], np.uint64)


def is_stream(value: Any) -> bool:
    """Tell whether a value could have come from `new_stream`."""
    return isinstance(value, np.ndarray) and value.dtype == np.uint64 and value.shape == (WORDS,)


@inline
def next_word(stream: Array) -> np.uint64:
    """Draw 64 random bits."""
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    word: np.uint64 = a + b + counter
    stream[0] = b ^ (b >> np.uint64(11))
    stream[1] = c + (c << np.uint64(3))
    stream[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
    stream[3] = counter + np.uint64(1)
    return word


@inline
def uniform(stream: Array) -> float:
    """Draw a number from 0 up to, but not including, 1."""
    return float(np.int64(next_word(stream) >> np.uint64(11))) * 2.0**-53


@kernel
def branch(stream: Array, key: Array, first: int, second: int) -> None:
    """Start `stream` afresh, as a function of a four-word key and two counters alone."""
    stream[0] = key[0] ^ np.uint64(first)
    stream[1] = key[1] ^ np.uint64(second)
    stream[2] = key[2]
    stream[3] = key[3]
    for _ in range(20):
        next_word(stream)


_TAIL = 3.6541528853610088  # where the base of a 256-layer ziggurat ends (Marsaglia and Tsang)


def _layer_edges() -> Array:
    height = math.exp(-_TAIL * _TAIL / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    for _ in range(254):
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()
_HEIGHTS = np.array([math.exp(-edge * edge / 2) for edge in _EDGES])


@helper
def _normal_tail(stream: Array) -> float:
    while True:
        excess = -math.log1p(-uniform(stream)) / _TAIL
        if -2 * math.log1p(-uniform(stream)) >= excess * excess:
            return _TAIL + excess


@inline
def normal(stream: Array) -> float:
    """Draw from the standard normal distribution, by the ziggurat method."""
    while True:
        word = next_word(stream)
        layer = np.int64(word & np.uint64(255))
        value: float = (np.int64(word >> np.uint64(11)) * 2.0**-52 - 1) * _EDGES[layer]
        if abs(value) < _EDGES[layer + 1]:
            return value
        if layer == 0:
            return math.copysign(_normal_tail(stream), value)
        height = _HEIGHTS[layer] + uniform(stream) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if height < math.exp(-value * value / 2):
            return value
