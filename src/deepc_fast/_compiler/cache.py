"""The disk cache of compiled kernels. Whatever is wrong with it costs a recompile, and no more.

It differs from Numba's own in four ways. Its key is all the kernels' source, since Numba misses an
edit to a callee in another file. Entries have a checksum, since damaged machine code would crash
the process. A folder that cannot be written is still read, as in a container. And the files of
other releases are deleted.
"""

import hashlib
import os
import pickle
import sys
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

_HERE = Path(os.path.abspath(__file__)).parents[1] / "kernels"
_COMPILER = f"{numba.__version__} {llvmlite.__version__}".encode()
_ABANDONED_AFTER = 3600  # seconds, after which a half-written file has no writer


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


_SOURCES = [
    *_HERE.rglob("*.py"),
    *_HERE.parent.glob("policies/literature/*.py"),
    *_HERE.parent.glob("_compiler/*.py"),
]
FINGERPRINT = _digest(*(path.read_bytes() for path in sorted(_SOURCES)))


def _places(source: Path) -> list[Path]:
    """List where Numba would keep the cache for a folder of source, in its order of choice."""
    own = f"{source.name}_{hashlib.sha1(str(source).encode()).hexdigest()}"
    chosen = [Path(numba.config.CACHE_DIR, own)] if numba.config.CACHE_DIR else []
    shared = Path(AppDirs(appname="numba", appauthor=False).user_cache_dir, own)
    return [*chosen, source / "__pycache__", shared]


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def writable_folder() -> Path | None:
    """Return where newly compiled kernels are kept, if anywhere."""
    return next(filter(_is_writable, _places(_HERE)), None)


def _readable_folders() -> list[Path]:
    """List the folders up to the first that can be written. Later ones are not in use."""
    places, last = _places(_HERE), writable_folder()
    return places[: places.index(last) + 1] if last else places


@cache
def _sweep(folder: Path) -> None:
    """Delete what other releases left in a cache folder, and in their one for `ThompsonPricer`."""
    beside = _places(_HERE / "_thompson")[_places(_HERE).index(folder)]
    for path in (*folder.glob("*.nb[ic]*"), *beside.glob("*.nb[ic]*")):
        with suppress(OSError):
            abandoned = (
                ".tmp." in path.name and time.time() - path.stat().st_mtime > _ABANDONED_AFTER
            )
            if abandoned or FINGERPRINT not in path.name:
                path.unlink()


def _checksum(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + _COMPILER + payload).digest()


class Cache(NullCache):  # type: ignore[misc]
    """The cache of one function. Each entry has its own files, so processes share no index."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _key(self, signature: Any, codegen: Any) -> str:
        build = sys.implementation.cache_tag, getattr(sys, "abiflags", ""), codegen.magic_tuple()
        options = numba.config.BOUNDSCHECK, int(numba.config.OPT), numba.config.DEBUGINFO_DEFAULT
        return f"{self._name}-{FINGERPRINT}-{_digest(list(map(str, signature)), build, options)}"

    def _read(self, key: str) -> bytes | None:
        for folder in _readable_folders():
            with suppress(Exception):  # unpickling a damaged file can raise anything
                checksum, payload = IndexDataCacheFile(str(folder), key, FINGERPRINT).load(key)
                if checksum == _checksum(key, payload):
                    return bytes(payload)
        return None

    def holds(self, signature: Any, context: Any) -> bool:
        """Tell whether there is a sound entry for these types."""
        return self._read(self._key(signature, context.codegen())) is not None

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled function, or None."""
        context.refresh()
        payload = self._read(self._key(signature, context.codegen()))
        return payload and CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a compiled function, if there is room anywhere."""
        if compiled.library.has_dynamic_globals or not (folder := writable_folder()):
            return
        _sweep(folder)
        key, payload = self._key(signature, compiled.codegen), dumps(compiled._reduce())
        with suppress(OSError):
            files = IndexDataCacheFile(str(folder), key, FINGERPRINT)
            files.flush()  # the index may be what was damaged
            files.save(key, (_checksum(key, payload), payload))
