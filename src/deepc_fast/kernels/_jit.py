"""The project's compiler options, and a disk cache that cannot serve stale code."""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

Array = np.ndarray[Any, np.dtype[Any]]
_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without Numba's runtime (`_nrt`) a kernel counts no references, and one that tried to allocate
# would not compile. Without fastmath, every caller of a kernel gets the same bits from it.
# `fastmath` and `forceinline` are spelt out, since a helper would inherit them from its caller.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": False,
    "forceinline": False,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
INLINED = OPTIONS | {"forceinline": True}


def _fingerprint() -> str:
    digest = hashlib.sha256(repr(numba.config.BOUNDSCHECK).encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


_FINGERPRINT = _fingerprint()


def _compile(function: Any, tag: str, options: dict[str, Any]) -> Any:
    # Numba names cache files after the function, and misses edits to callees in other files. With
    # the fingerprint of all the kernels in the name, old code is simply never looked up.
    copy = FunctionType(function.__code__, function.__globals__, function.__name__)
    copy.__doc__ = function.__doc__
    copy.__qualname__ = f"{function.__name__}_{tag}{_FINGERPRINT}"
    try:
        return numba.njit(cache=True, **options)(copy)
    except RuntimeError:  # no writable cache folder
        return numba.njit(**options)(copy)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache it on disk."""
    return cast(_Function, _compile(function, "", OPTIONS))


def brief(function: _Function) -> _Function:
    """Compile a kernel so short that letting go of the interpreter's lock would cost more."""
    return cast(_Function, _compile(function, "", OPTIONS | {"nogil": False}))


def step(function: _Function) -> _Function:
    """Compile a policy's step: cached like a kernel, and inlined into the loop that calls it."""
    return cast(_Function, _compile(function, "", INLINED))


def helper(function: _Function) -> _Function:
    """Compile a function for other kernels to call. From Python it runs uncompiled."""
    return cast(_Function, register_jitable(**OPTIONS)(function))


def inline(function: _Function) -> _Function:
    """Compile a helper on the hot path, where passing a state by value would cost too much."""
    return cast(_Function, register_jitable(**INLINED)(function))


def is_ours(thing: Any) -> bool:
    """Tell whether a function or class is defined in this package."""
    return str(getattr(thing, "__module__", "")).startswith("deepc_fast.")


def specialise(function: Callable[..., Any], state: Any, *arguments: Any) -> Callable[..., Any]:
    """Compile `function` for one kind of state and return its bare entry point.

    The entry point skips Numba's type dispatch, which would cost several times a whole step, so
    the caller answers for the types. Each kind of state has its own cache file: processes that
    compile different policies at once do not write to one index. A user's steps are not cached,
    since nothing would notice an edit to them.
    """
    if hasattr(state, "_outside"):
        compiled = numba.njit(**OPTIONS)(function)
    else:
        compiled = _compile(function, f"{type(state).__name__}_", OPTIONS)
    if not hasattr(compiled, "compile"):  # NUMBA_DISABLE_JIT
        return function
    return cast(Callable[..., Any], compiled.compile((numba.typeof(state), *arguments)))


def aligned(shape: tuple[int, ...], dtype: Any = float) -> Array:
    """Make zeros that start on a cache line, so that no vector load or store straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return np.ndarray(shape, dtype, raw, start)


def records(count: int, /, **fields: Any) -> Array:
    """Make zeroed records, whose fields kernels read and write by name."""
    if taken := [name for name in fields if hasattr(np.record, name)]:
        raise TypeError(f"Python would read NumPy's own attribute in place of the field {taken[0]}")
    return np.zeros(count, np.dtype((np.record, np.dtype(list(fields.items()), align=True))))


def record(**values: float) -> Array:
    """Make an array of one record: the named scalars of a state, typed as their first values."""
    head = records(1, **{name: type(value) for name, value in values.items()})
    head[0] = tuple(values.values())
    return head
