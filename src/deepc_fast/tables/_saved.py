"""A model's own part of its file: an entry in the header, whose arrays are stored beside it."""

from typing import Any

import numpy as np

from .._arrays import Array

_KEY = "array"
_MAX_INLINE = 50  # numbers. Small arrays stay in the header, since a file has few members.


def packed(entry: Any, arrays: dict[str, Array]) -> Any:
    """Return nested lists and dicts as JSON. Each large array goes into `arrays`, by number."""
    if isinstance(entry, np.ndarray) and entry.size > _MAX_INLINE:
        arrays[name := str(len(arrays))] = entry
        return {_KEY: name}
    if isinstance(entry, np.ndarray | np.generic):
        return entry.tolist()
    if isinstance(entry, dict):
        return {key: packed(value, arrays) for key, value in entry.items()}
    return [packed(item, arrays) for item in entry] if isinstance(entry, list | tuple) else entry


def unpacked(entry: Any, arrays: dict[str, Array]) -> Any:
    """Put the large arrays back."""
    if isinstance(entry, dict):
        if list(entry) == [_KEY]:
            return arrays[entry[_KEY]]
        return {key: unpacked(value, arrays) for key, value in entry.items()}
    return [unpacked(item, arrays) for item in entry] if isinstance(entry, list) else entry
