"""The disk cache of compiled kernels. Whatever is wrong with a file costs a recompile, and no more.

It differs from Numba's own in four ways. Its key is all the kernels' source, since Numba misses an
edit to a callee in another file. A file starts with a checksum, which is checked before anything
is unpickled, since damaged machine code would crash the process. A folder that cannot be written is
still read, as in a container. And the files of other releases are deleted.
"""

import hashlib
import os
import pickle
import sys
import time
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from ..fingerprint import FINGERPRINT, digest
from ..folders import KERNELS, candidates, readable_folders, writable_folder
from .activation import activate

_COMPILER = f"{numba.__version__} {llvmlite.__version__}".encode()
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


def _read(name: str) -> bytes | None:
    for folder in readable_folders():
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

    def __init__(self, name: str) -> None:
        self._name = name

    def _file_name(self, signature: Any, codegen: Any) -> str:
        build = sys.implementation.cache_tag, getattr(sys, "abiflags", ""), codegen.magic_tuple()
        options = numba.config.BOUNDSCHECK, int(numba.config.OPT), numba.config.DEBUGINFO_DEFAULT
        return f"{self._name}-{FINGERPRINT}-{digest(list(map(str, signature)), build, options)}.nbc"

    def holds(self, signature: Any, context: Any) -> bool:
        """Tell whether there is a sound file for these types."""
        return _read(self._file_name(signature, context.codegen())) is not None

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled function; or None, with Numba ready to compile it."""
        context.refresh()
        if payload := _read(self._file_name(signature, context.codegen())):
            return CompileResult._rebuild(context, *pickle.loads(payload))
        activate()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a compiled function, if there is room anywhere."""
        if (folder := writable_folder()) and (payload := serialised(compiled)):
            _sweep(folder)
            _write(folder, self._file_name(signature, compiled.codegen), payload)
