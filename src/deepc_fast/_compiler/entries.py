"""How Python calls a kernel on a state: by its bare entry point, with the state as one pointer.

An entry point skips Numba's type dispatch, which would cost several times a whole step. The caller
therefore answers for the types.
"""

import gc
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np

from .._arrays import Array
from .decorators import OPTIONS, cached
from .references import referred, words, write_table

Function = Callable[..., Any]
_Declared = TypeVar("_Declared", bound=Function)
REAL, FLAG, COUNT = numba.float64, numba.boolean, numba.int64
VECTOR, FLAGS, COUNTS = REAL[::1], FLAG[::1], COUNT[::1]
MATRIX, COUNT_MATRIX = REAL[:, ::1], COUNT[:, ::1]

_DISPATCHERS: dict[tuple[Function, type, bool], tuple[Any, tuple[Any, ...]]] = {}
_POINTS: dict[tuple[Function, type, bool], Function] = {}
_ARGUMENTS: dict[Function, tuple[Any, ...]] = {}
_WORDS: dict[type, int] = {}
_PROMISED: dict[tuple[Function, type, bool], Future[None]] = {}
if hasattr(os, "register_at_fork"):  # a child has none of the threads that would keep a promise
    os.register_at_fork(after_in_child=_PROMISED.clear)


class Job(NamedTuple):
    """The arguments of `entry_point`: something to compile."""

    function: Function
    state: Any
    brief: bool = False


def entry(*arguments: Any) -> Callable[[_Declared], _Declared]:
    """Declare the types that follow the state, in a function that Python calls through `bound`."""

    def declare(function: _Declared) -> _Declared:
        _ARGUMENTS[function] = arguments
        return function

    return declare


@entry(COUNTS)
def _tabulate(state: Any, table: Array) -> None:
    write_table(state, table)


def _is_outside(state: Any) -> bool:
    """A user's steps take their state by value. They are not cached: nothing would see an edit."""
    return hasattr(state, "_outside")


def dispatcher(function: Function, state: Any, brief: bool = False) -> tuple[Any, tuple[Any, ...]]:
    """Return Numba's dispatcher for one kind of state, and the types to compile it for."""
    key = function, type(state), brief
    if key not in _DISPATCHERS:
        kind, options = numba.typeof(state), OPTIONS | {"nogil": not brief}
        if _is_outside(state):
            made = numba.njit(**options)(function)
        else:
            made = cached(function, options, f"-{type(state).__name__}{'-brief' * brief}")
            kind = kind if function is _tabulate else referred(kind)
        _DISPATCHERS.setdefault(key, (made, (kind, *_ARGUMENTS[function])))
    return _DISPATCHERS[key]


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Numba makes millions of objects that it keeps. Sifting them is an eighth of its time."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


def entry_point(function: Function, state: Any, brief: bool = False) -> Function:
    """Return a declared function's bare entry point for one kind of state, compiling it once."""
    key = function, type(state), brief
    if key not in _POINTS:
        if (promised := _PROMISED.get(key)) and not promised.cancel():
            promised.result()
        made, signature = dispatcher(function, state, brief)
        with _collector_paused():
            _POINTS[key] = made.compile(signature)
    return _POINTS[key]


def is_in_hand(function: Function, state: Any, brief: bool = False) -> bool:
    """Tell whether an entry point is compiled, promised, or not to be had from another process."""
    key = function, type(state), brief
    if key in _POINTS or (key in _PROMISED and not _PROMISED[key].done()):
        return True
    if _is_outside(state) or numba.config.DISABLE_JIT:
        return True
    made, signature = dispatcher(function, state, brief)
    return bool(made._cache.holds(signature, made.targetctx))


def promise(jobs: Iterable[Job], done: Future[None]) -> None:
    """Note that another process is to put these in the cache."""
    for job in jobs:
        _PROMISED[job.function, type(job.state), job.brief] = done


def promises_open() -> int:
    """Count the other processes that are still at work."""
    return len({done for done in list(_PROMISED.values()) if not done.done()})


class _Table(bytes):
    """Where a state's arrays lie. It keeps them alive."""

    state: Any


def _table(state: Any) -> _Table:
    if type(state) not in _WORDS:
        _WORDS[type(state)] = words(numba.typeof(state))
    room = np.empty(_WORDS[type(state)], np.int64)
    entry_point(_tabulate, state)(state, room)
    table = _Table(room.data)
    table.state = state
    return table


def bound(function: Function, state: Any, brief: bool = False) -> Function:
    """Return a declared function of its other arguments. It compiles once for a kind of state.

    A `brief` call keeps the interpreter's lock, since letting go would cost more than its work.
    """
    if numba.config.DISABLE_JIT:
        return partial(function, state)
    return partial(
        entry_point(function, state, brief), state if _is_outside(state) else _table(state)
    )


def address_of(function: Function, state: Any) -> int:
    """Compile a declared function, and return where its machine code lies in this process."""
    entry_point(function, state)
    made, signature = dispatcher(function, state)
    compiled = made.overloads[signature]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
