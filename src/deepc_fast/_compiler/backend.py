"""Choosing the backend: Numba's internals for as long as they work, and then its public interface.

The internals are imported here, tried on a small kernel before the first real one compiles, and
watched from then on. A failure at any of the three points gives one warning.
"""

import os
import threading
import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar

import numba

from . import public

#: Set this environment variable to 1 to keep to the public interface.
FORCE_PUBLIC = "DEEPC_FAST_PUBLIC_NUMBA"
_Result = TypeVar("_Result")
_LOCK = threading.Lock()
_current: Any = public


def current() -> Any:
    """Return the backend in use: the module `internals` or `public`."""
    return _current


def _warn(error: Exception) -> None:
    reason = f"{type(error).__name__}: {str(error).strip().partition(os.linesep)[0]:.200}"
    warnings.warn(
        f"deepc_fast cannot use the internals of Numba {numba.__version__} ({reason}). It goes on "
        "with Numba's public interface: the prices are the same, but it is slower. Upgrade "
        f"deepc-fast or install an older Numba, or set {FORCE_PUBLIC}=1 to hide this warning.",
        RuntimeWarning,
        stacklevel=2,
    )


def fall_back(failed: Any, error: Exception) -> None:
    """Change to the public backend after an error in the other, or raise the error."""
    global _current
    if failed is public or isinstance(error, MemoryError | RecursionError | Warning):
        raise error
    with _LOCK:
        first, _current = _current is not public, public
        failed.deactivate()
    if first:
        _warn(error)


def attempt(work: Callable[[Any], _Result]) -> _Result:
    """Do some work with the backend in use, and again with the public one if the internals fail."""
    chosen = _current
    try:
        return work(chosen)
    except Exception as error:
        fall_back(chosen, error)
    return work(public)


def activated() -> Any:
    """Return the backend in use, once Numba knows all the functions that kernels may call."""
    attempt(lambda chosen: chosen.activate())
    return _current


if os.environ.get(FORCE_PUBLIC, "0") in ("", "0") and not numba.config.DISABLE_JIT:
    try:
        _current = import_module(".internals", __package__)
    except Exception as _error:
        _warn(_error)
