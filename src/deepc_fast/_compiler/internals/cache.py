"""The disk cache of compiled kernels. Whatever is wrong with a file costs a recompile, and no more.

It differs from Numba's own in four ways. Its key is all the kernels' source, since Numba misses an
edit to a callee in another file. A file starts with a checksum, which is checked before anything
is unpickled, since damaged machine code would crash the process. A folder that cannot be written is
still read, as in a container or a wheel. And the files of other releases are deleted.
"""

import hashlib
import os
import pickle
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from .. import prebuilt
from ..fingerprint import FINGERPRINT, digest
from ..folders import KERNELS, candidates, readable_folders, writable_folder

#: A file holds pickles of NumPy's objects, which another major version may not read.
_COMPILER = f"{numba.__version__} {llvmlite.__version__} {np.__version__.split('.')[0]}".encode()
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_ABANDONED_AFTER = 3600  # seconds, after which a half-written file has no writer


@cache
def _sweep(folder: Path) -> None:
    """Delete what other releases left in a cache folder, and in the second one of 0.1 and 0.2."""
    second = candidates(KERNELS / "_thompson")[candidates().index(folder)]
    for path in (*folder.glob("*.nb[ic]*"), *second.glob("*.nb[ic]*")):
        with suppress(OSError):
            age = time.time() - path.stat().st_mtime
            if FINGERPRINT not in path.name or (".tmp." in path.name and age > _ABANDONED_AFTER):
                path.unlink()


def _checksum(name: str, payload: bytes) -> bytes:
    return hashlib.sha256(name.encode() + _COMPILER + payload).digest()


def _read(name: str, folders: list[Path]) -> bytes | None:
    for folder in folders:
        with suppress(OSError):
            data = (folder / name).read_bytes()
            checksum, payload = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
            if checksum == _checksum(name, payload):
                return payload
    return None


def _write(folder: Path, name: str, payload: bytes) -> None:
    partial = folder / f"{name}.tmp.{uuid.uuid4().hex[:8]}"
    try:
        partial.write_bytes(_checksum(name, payload) + payload)
        os.replace(partial, folder / name)
    except OSError:
        with suppress(OSError):
            partial.unlink()


def serialised(compiled: Any) -> bytes | None:
    """Return a compiled function as bytes, unless it holds an address of this process."""
    return None if compiled.library.has_dynamic_globals else bytes(dumps(compiled._reduce()))


class Cache(NullCache):  # type: ignore[misc]
    """The cache of one function. Each signature has its own file, so processes share no index."""

    def __init__(self, name: str, before_compiling: Callable[[], None]) -> None:
        self._name, self._before_compiling = name, before_compiling

    def _file_name(self, signature: Any, target: tuple[str, str, str]) -> str:
        """`target` is LLVM's triple, and the processor's name and features."""
        build = sys.implementation.cache_tag, getattr(sys, "abiflags", ""), target
        options = numba.config.BOUNDSCHECK, int(numba.config.OPT), numba.config.DEBUGINFO_DEFAULT
        return f"{self._name}-{FINGERPRINT}-{digest(list(map(str, signature)), build, options)}.nbc"

    def _find(self, signature: Any, context: Any) -> bytes | None:
        """Return the code for this very processor or else, from a wheel, for its baseline."""
        triple, _, features = target = context.codegen().magic_tuple()
        found = _read(self._file_name(signature, target), [*readable_folders(), prebuilt.FOLDER])
        if not found and (baseline := prebuilt.baseline_for(features)):
            return _read(self._file_name(signature, (triple, baseline, "")), [prebuilt.FOLDER])
        return found

    def holds(self, signature: Any, context: Any) -> bool:
        """Tell whether there is a sound file for these types."""
        return self._find(signature, context) is not None

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled function; or None, with Numba ready to compile it."""
        context.refresh()
        if payload := self._find(signature, context):
            return CompileResult._rebuild(context, *pickle.loads(payload))
        self._before_compiling()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a compiled function, if there is room anywhere."""
        if (folder := writable_folder()) and (payload := serialised(compiled)):
            _sweep(folder)
            _write(folder, self._file_name(signature, compiled.codegen.magic_tuple()), payload)
