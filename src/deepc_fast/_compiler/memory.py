"""Scratch memory for a kernel, which has no runtime to count its references.

These versions run from Python and under the public backend. `internals.memory` has the others.
"""

from typing import Any

import numpy as np

from .._arrays import Array
from .definitions import instruction


@instruction
def borrow(count: int) -> Array:
    """Return room for so many floats, with any values, or for none if memory has run out.

    It must go to `give_back`, so nothing in between may raise an error.
    """
    return np.empty(count)


@instruction
def give_back(array: Array) -> None:
    """Free what `borrow` returned."""


@instruction
def viewed_as(array: Array, dtype: Any, shape: tuple[int, ...]) -> Array:
    """Return a contiguous vector's bytes as an array of another type, which they exactly fill."""
    return np.frombuffer(array, dtype).reshape(shape)
