"""The project's compiler options and decorators."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from .cache import Cache
from .linking import link

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without Numba's runtime (`_nrt`) a kernel counts no references, and one that tried to allocate
# would not compile. Without fastmath, every caller of a kernel gets the same bits from it.
# `fastmath` and `forceinline` are spelt out, since a callee would inherit them from its caller.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": False,
    "forceinline": False,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
INLINED = OPTIONS | {"forceinline": True}


def cached(function: Callable[..., Any], options: dict[str, Any], tag: str = "") -> Any:
    """Return Numba's dispatcher for a function, with the project's cache on disk."""
    dispatcher = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:
        module = function.__module__.partition(".")[2]
        dispatcher._cache = Cache(f"{module}.{function.__name__}{tag}")
    return dispatcher


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache it on disk."""
    return cast(_Function, cached(function, OPTIONS))


def brief(function: _Function) -> _Function:
    """Compile a kernel so short that letting go of the interpreter's lock would cost more."""
    return cast(_Function, cached(function, OPTIONS | {"nogil": False}))


def shared(function: _Function) -> _Function:
    """Compile a short function that Python calls, and that kernels inline."""
    return cast(_Function, cached(function, INLINED))


def helper(function: _Function) -> _Function:
    """Compile a function for kernels to call. From Python it runs uncompiled.

    If it takes a state, it stays out of line: the place for whatever is long or seldom run.
    """
    link(function, lambda *_: function, inlined=False)
    return function


def inline(function: _Function) -> _Function:
    """Compile a helper on the hot path, as a part of each of its callers."""
    link(function, lambda *_: function, inlined=True)
    return function


def is_ours(thing: Any) -> bool:
    """Tell whether a function or class is defined in this package."""
    return str(getattr(thing, "__module__", "")).startswith("deepc_fast.")
