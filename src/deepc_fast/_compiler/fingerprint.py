"""Digests of source code, which keep old machine code from being taken for new."""

import hashlib
import os
import sys
import uuid
from collections.abc import Iterator
from importlib import resources
from importlib.resources.abc import Traversable
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .._version import __version__

PACKAGE = __name__.partition(".")[0]
#: Every function that is compiled and cached lies in one of these packages.
COMPILED_PACKAGES = ("_compiler", "kernels")
_LIBRARIES = {PACKAGE, "numba", "numpy", "scipy", *sys.stdlib_module_names}


def is_ours(thing: Any) -> bool:
    """Tell whether a function or class is defined in this package."""
    return str(getattr(thing, "__module__", "")).startswith(f"{PACKAGE}.")


def digest(*parts: Any) -> str:
    """Return twelve hexadecimal digits that stand for these values."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _sources(folder: Traversable) -> Iterator[bytes]:
    for path in sorted(folder.iterdir(), key=lambda path: path.name):
        if path.name.endswith((".py", ".pyc")) and path.is_file():
            yield hashlib.sha256(path.read_bytes()).digest()
        elif path.name != "__pycache__" and path.is_dir():
            yield from _sources(path)


def _package_digest() -> str:
    """Hash the compiled sources, whether they lie in a folder or in a zip file."""
    try:
        root = resources.files(PACKAGE)
        found = [list(_sources(root / name.replace(".", "/"))) for name in COMPILED_PACKAGES]
    except (OSError, ValueError, NotImplementedError):
        found = [[]]
    if all(found):
        return digest(found)
    if getattr(sys, "frozen", False) and os.path.isfile(sys.executable):  # it holds the code
        status = os.stat(sys.executable)
        return digest(__version__, status.st_size, status.st_mtime_ns)
    return digest(uuid.uuid4())  # nothing vouches for what an earlier process compiled


FINGERPRINT = _package_digest()


def _names_in(code: CodeType) -> set[str]:
    nested = (_names_in(part) for part in code.co_consts if isinstance(part, CodeType))
    return set(code.co_names).union(*nested)


def _outline(thing: Any, names: set[str], seen: set[int]) -> Any:
    """Return plain values that describe a thing, which a function reads under one of `names`."""
    if isinstance(thing, tuple):
        return [_outline(part, names, seen) for part in thing]
    if isinstance(thing, np.ndarray):
        return thing.dtype.descr, thing.shape, hashlib.sha256(thing.tobytes()).digest()
    if isinstance(thing, CodeType):
        return thing.co_code, thing.co_names, _outline(thing.co_consts, names, seen)
    if isinstance(thing, ModuleType):
        if thing.__name__.partition(".")[0] in _LIBRARIES or id(thing) in seen:
            return thing.__name__
        used = sorted(names & vars(thing).keys())
        return [_outline(vars(thing)[name], names, seen | {id(thing)}) for name in used]
    function = getattr(thing, "py_func", thing)
    if not isinstance(function, FunctionType):
        return repr(thing)  # where this shows an address, no two processes agree, which is safe
    if str(function.__module__).partition(".")[0] in _LIBRARIES or id(function) in seen:
        return function.__module__, function.__qualname__
    seen.add(id(function))
    names = _names_in(function.__code__)
    read = [function.__globals__[name] for name in sorted(names & function.__globals__.keys())]
    read += [cell.cell_contents for cell in function.__closure__ or ()]
    options = getattr(thing, "targetoptions", None), getattr(thing, "locals", None)
    return options, _outline((function.__code__, function.__defaults__, *read), names, seen)


def functions_digest(*functions: Any) -> str:
    """Hash a user's functions, with the functions that they call and the constants they read."""
    return digest(_outline(functions, set(), set()))
