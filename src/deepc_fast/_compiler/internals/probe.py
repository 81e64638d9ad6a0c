"""A small kernel that uses each of the internals, and whose results are known."""

import math
from functools import cache
from typing import NamedTuple

import numba
import numpy as np

from ..._arrays import Array
from ..definitions import COUNTS, ENTRY_TYPES, REAL, VECTOR, Linkage
from ..vectors import load, load_last, store, total_of, where
from . import linking, separate
from .cache import Cache, serialised
from .references import words, write_table
from .signatures import OPTIONS, bare_entry_point, signature_of


class _State(NamedTuple):
    divisor: float
    rows: Array


def _divide(state: _State, value: float) -> None:
    if value < 0:
        raise ValueError
    state.rows[1, 2] = value / state.divisor


def _step(state: _State, values: Array) -> float:
    both = load(values, 0) + load_last(values, 8)
    store(state.rows[0], 0, where(both > 0, both, 0.0))
    _divide(state, values[0])
    return total_of(both)


def _both(state: _State, table: Array, values: Array) -> float:
    write_table(state, table)
    return _step(state, values)


class _WatchedCache(Cache):
    """It keeps nothing, and notes what Numba asks of it."""

    def __init__(self) -> None:
        self.calls: list[str] = []

    def load_overload(self, *_: object) -> None:
        self.calls.append("load")

    def save_overload(self, _: object, compiled: object) -> None:
        self.calls.append("save" if serialised(compiled) else "cannot save")


@cache
def _define() -> None:
    ENTRY_TYPES[_divide] = (REAL,)
    separate.link(_divide)
    linking.link(_step, lambda *_: _step, Linkage.CALL)


def run() -> None:
    """Raise an error unless the internals do what this package counts on."""
    _define()
    state, values = _State(0.0, np.ones((2, 8))), np.arange(1.0, 11)
    kind = numba.typeof(state)
    outer, inner = (numba.njit(**OPTIONS)(function) for function in (_both, _divide))
    outer._cache = cache = _WatchedCache()
    divide = bare_entry_point(inner, signature_of(_divide, kind))
    address = separate.address_of(inner, signature_of(_divide, kind))
    separate.new_slot(_divide, _State, lambda: address)
    both = bare_entry_point(outer, (kind, COUNTS, VECTOR))

    table, expected = np.zeros(words(kind), np.int64), np.ones((2, 8))
    expected[0], expected[1, 2] = [10, 12, 3, 4, 5, 6, 7, 8], math.inf
    right = both(state, table, values) == 55 and np.array_equal(state.rows, expected)
    right = right and table.tolist() == [0, state.rows.ctypes.data, 2, 8]
    if not right or cache.calls != ["load", "save"]:
        raise RuntimeError("a trial kernel gave a wrong result")
    for call, arguments in {divide: (table.tobytes(), -1.0), both: (state, table, -values)}.items():
        try:
            call(*arguments)
        except ValueError:
            continue
        raise RuntimeError("a trial kernel lost an error")
