"""Calling a kernel from Python by its bare entry point, with the state as one pointer."""

from contextlib import suppress
from functools import cache, partial
from typing import Any

import numba
import numpy as np

from ..._arrays import Array
from ..definitions import COUNTS, ENTRY_TYPES, Function, Job
from ..states import WHEN_MADE, is_users_state
from .activation import activate
from .cache import Cache
from .references import words, write_table
from .separate import SLOTS, address_of, new_slot
from .signatures import OPTIONS, bare_entry_point, signature_of

_TYPES: dict[type, Any] = {}


@cache
def dispatcher(function: Function, keep_gil: bool, state_class: type | None = None) -> Any:
    """Return Numba's dispatcher for a function, with the project's cache on disk."""
    made = numba.njit(nogil=not keep_gil, **OPTIONS)(function)
    module = function.__module__.rpartition(".")[2].strip("_")
    tags = [state_class.__name__.partition("_")[0]] if state_class else []
    name = "-".join([f"{module}.{function.__name__}", *tags, *["gil"] * keep_gil])
    made._cache = Cache(name, before_compiling=activate)
    return made


def _type_of(state: Any) -> Any:
    """Return the Numba type that all the states of a class share."""
    if type(state) not in _TYPES:
        _TYPES[type(state)] = getattr(state, "_type", None) or numba.typeof(state)
    return _TYPES[type(state)]


def compile_entry(job: Job) -> Function:
    """Return an entry point as a function of the state's table and its other arguments.

    A user's steps take their state by value, and are not cached: an edit could go unseen.
    """
    if not is_users_state(job.state):
        made = dispatcher(job.function, job.keep_gil, job.state.__class__)
        return bare_entry_point(made, signature_of(job.function, _type_of(job.state)))
    activate()
    made = numba.njit(nogil=not job.keep_gil, **OPTIONS)(job.function)
    return bare_entry_point(made, (_type_of(job.state), *ENTRY_TYPES[job.function]))


def compile_users_step(step: Function, signature: tuple[Any, ...], options: Any) -> Function:
    """Compile a step to be inlined, which drops the counts of references to its state's arrays.

    It has Numba's runtime, which it would not inherit from a kernel. Its function is marked by
    hand, since every function that it calls would inherit `forceinline`.
    """
    made = numba.njit([signature], _nrt=True, forceinline=False, **options)(step)
    with suppress(Exception):  # this runs outside `backend.attempt`, and a failure costs only speed
        (compiled,) = made.overloads.values()
        module = compiled.library._get_module_for_linking()
        for marked in module.clone(), module:  # a copy first: an old llvmlite misplaces the mark
            function = marked.get_function(compiled.fndesc.llvm_func_name)
            function.add_function_attribute("alwaysinline")
            marked.verify()
    return made  # type: ignore[no-any-return]


def can_share(job: Job) -> bool:
    """Tell whether another process should compile this, which is if the cache lacks it."""
    made = dispatcher(job.function, job.keep_gil, job.state.__class__)
    return not made._cache.holds(signature_of(job.function, _type_of(job.state)), made.targetctx)


def _address(function: Function, kind: Any) -> int:
    return address_of(dispatcher(function, False, kind), signature_of(function, kind._type))


def define_separate(function: Function, state_class: type) -> None:
    """Have a function's slots made with its classes of state, before any code can name them."""

    def add_slot(kind: Any) -> None:
        if kind._base is state_class:
            new_slot(function, kind, partial(_address, function, kind))

    WHEN_MADE.append(add_slot)


def prepare(job: Job) -> None:
    """Fill a function's slot now."""
    if not (slot := SLOTS[job.function, type(job.state)]).address:
        slot.address = _address(job.function, type(job.state))


def tabulate(state: Any, table: Array) -> None:
    """Write where a state's arrays lie."""
    write_table(state, table)


class _Table(bytes):
    """What `tabulate` wrote. It keeps the arrays alive."""

    state: Any


@cache
def _tabulator(state_class: type) -> tuple[Function, int]:
    """Return `tabulate` for a class of state, and the length of its table."""
    kind = _TYPES[state_class]
    return bare_entry_point(dispatcher(tabulate, False, state_class), (kind, COUNTS)), words(kind)


def bind(point: Function, state: Any) -> Function:
    """Return an entry point as a function of its other arguments."""
    if is_users_state(state):
        return partial(point, state)
    write, length = _tabulator(state.__class__)
    write(state, room := np.empty(length, np.int64))
    table = _Table(room.data)
    table.state = state
    return partial(point, table)
