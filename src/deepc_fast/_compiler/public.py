"""The backend that keeps to Numba's documented interface.

Helpers are overloads, states travel by value through Numba's own dispatch and cache, and a vector
has one lane. The arithmetic is the same, in the same order.
"""

import sys
import threading
from functools import cache
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, overload

from .definitions import ARITHMETIC, DEFINITIONS, ENTRY_TYPES, Function, Job
from .fingerprint import FINGERPRINT
from .folders import candidates, writable_folder
from .states import is_users_state
from .vectors import fused

#: For the functions that users' loops call.
OVERLOAD_OPTIONS = ARITHMETIC
_LOCK = threading.Lock()
_registered = 0


@intrinsic
def _multiply_add(_: Any, one: Any, other: Any, added: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        from llvmlite import ir

        real = values[0].type
        shape = ir.FunctionType(real, [real] * 3)
        return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [real], shape), values)

    return numba.float64(numba.float64, numba.float64, numba.float64), generate


def _fused(one: float, other: float, added: float) -> float:
    return _multiply_add(one, other, added)  # type: ignore[no-any-return]


def activate() -> None:
    """Tell Numba of the functions that have been defined since the last call."""
    global _registered
    with _LOCK:
        for definition in DEFINITIONS[_registered:]:
            body_for = (lambda *_: _fused) if definition.function is fused else definition.body_for
            overload(definition.function, jit_options=ARITHMETIC, strict=False)(body_for)
            _registered += 1


def define_separate(function: Function, state_class: type) -> None:
    """Do nothing: here every caller has a copy of its own."""


@cache
def dispatcher(function: Function, keep_gil: bool) -> Any:
    """Return a function that compiles for whatever types it is called with.

    It is not cached on disk, where processes that add two signatures at once may mix them up.
    """
    activate()
    return numba.njit(nogil=not keep_gil, **ARITHMETIC)(function)


def _renamed(job: Job) -> Function:
    """Copy an entry point under a name that gives it cache files of its own, in this release."""
    function = job.function
    copy = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    copy.__qualname__ += f"-{type(job.state).__name__}-{job.keep_gil:d}-{FINGERPRINT}"
    return copy


def compile_entry(job: Job) -> Function:
    """Return an entry point as a function of the state and its other arguments."""
    activate()
    signatures = [(numba.typeof(job.state), *ENTRY_TYPES[job.function])]
    options = ARITHMETIC | {"nogil": not job.keep_gil}
    # Numba tries its folders with `tempfile`, which on Windows may never give up.
    may_cache = sys.platform != "win32" or writable_folder() == candidates()[0]
    if may_cache and not is_users_state(job.state):
        try:
            return numba.njit(signatures, cache=True, **options)(_renamed(job))  # type: ignore[no-any-return]
        except Exception:  # a cache that is damaged or has no folder; any other error comes again
            pass
    return numba.njit(signatures, **options)(job.function)  # type: ignore[no-any-return]


def compile_users_step(step: Function, signature: tuple[Any, ...], options: Any) -> Function:
    """Compile a step that a user wrote, for one signature."""
    return numba.njit([signature], **options)(step)  # type: ignore[no-any-return]


def bind(point: Function, state: Any) -> Function:
    """Return an entry point as a function of its other arguments, which may be read-only views."""

    def call(*arguments: Any) -> Any:
        given = (np.require(a, None, ["C", "W"]) if type(a) is np.ndarray else a for a in arguments)
        return point(state, *given)

    return call


def prepare(job: Job) -> None:
    """Do nothing: a separate function is compiled with its callers."""


def can_share(job: Job) -> bool:
    """Tell whether another process should compile this: never, since we cannot ask the cache."""
    return False
