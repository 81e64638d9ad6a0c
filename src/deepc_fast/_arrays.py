"""The arrays that states are made of."""

import math
import mmap
from typing import Any

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]


def aligned(shape: tuple[int, ...], dtype: Any = float) -> Array:
    """Make zeros that start on a cache line, so that no vector load or store straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return np.ndarray(shape, dtype, raw, start)


def lazy_zeros(count: int) -> Array:
    """Make zeros in fresh pages, which cost no memory until they are written to."""
    try:
        return np.frombuffer(mmap.mmap(-1, 8 * count, access=mmap.ACCESS_COPY))
    except OSError:  # the system's limit on mappings, perhaps
        return aligned((count,))


def _sized(kind: Any) -> Any:
    """On Windows, NumPy 1 takes `int` to mean 32 bits."""
    if isinstance(kind, tuple):
        return _sized(kind[0]), *kind[1:]
    return np.int64 if kind is int else kind


def layout(**fields: Any) -> np.dtype[Any]:
    """Return the type of a record, whose fields kernels read and write by name."""
    if taken := [name for name in fields if hasattr(np.record, name)]:
        raise TypeError(f"Python would read NumPy's own attribute in place of the field {taken[0]}")
    plain = np.dtype([(name, _sized(kind)) for name, kind in fields.items()], align=True)
    return np.dtype((np.record, plain))


def records(count: int, /, **fields: Any) -> Array:
    """Make zeroed records with these fields."""
    return np.zeros(count, layout(**fields))


def record(**values: float) -> Array:
    """Make an array of one record: the named scalars of a state, typed as their first values."""
    head = records(1, **{name: type(value) for name, value in values.items()})
    head[0] = tuple(values.values())
    return head
