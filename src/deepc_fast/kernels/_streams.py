"""Random numbers for users' own steps and loops: those of `numerics`, with the stream checked."""

from typing import Any

import numba
import numpy as np

from .._arrays import Array
from .._compiler import kernel, overloaded
from .._compiler.vectors import holds_vectors
from .numerics import _random

_NOT_A_STREAM = "stream must come from deepc_fast.kernels.new_stream(seed)"


@kernel(keep_gil=True)
def _draw(stream: Array, is_normal: bool) -> float:
    return _random.normal(stream) if is_normal else _random.uniform(stream)


def _checked(stream: Any) -> Array:
    if not (_random.is_stream(stream) and stream.flags.carray):
        raise TypeError(_NOT_A_STREAM)
    return np.asarray(stream)


def uniform(stream: Array) -> float:
    """Draw a uniform random number.

    Args:
        stream: A stream from `new_stream`, which advances.

    Returns:
        A number from 0 up to, but not including, 1.

    Raises:
        TypeError: If `stream` is something else.
    """
    return _draw(_checked(stream), False)


def normal(stream: Array) -> float:
    """Draw a normal random number, by the ziggurat method.

    Args:
        stream: A stream from `new_stream`, which advances.

    Returns:
        A number from the standard normal distribution.

    Raises:
        TypeError: If `stream` is something else.
    """
    return _draw(_checked(stream), True)


def _checking(draw: Any) -> Any:
    def checked(stream: Array) -> float:
        if len(stream) != _random.WORDS:
            raise TypeError(_NOT_A_STREAM)
        return float(draw(stream))

    def body_for(stream: Any) -> Any:
        is_array = isinstance(stream, numba.types.Array)
        if not (is_array and holds_vectors(stream.copy(layout="C"), [numba.uint64])):
            raise numba.TypingError(_NOT_A_STREAM)
        if not stream.mutable:
            raise numba.TypingError("pass the stream as an argument: Numba freezes a global")
        return checked

    return body_for


overloaded(uniform)(_checking(_random.uniform))
overloaded(normal)(_checking(_random.normal))
