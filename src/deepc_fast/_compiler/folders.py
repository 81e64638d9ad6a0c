"""Where compiled kernels are kept: the folders that Numba would choose, in its order."""

import hashlib
import os
import sys
import uuid
from pathlib import Path

import numba

KERNELS = Path(os.path.abspath(__file__)).parents[1] / "kernels"


def _users_folder() -> str:
    if sys.platform == "win32":
        return os.path.join(os.environ.get("LOCALAPPDATA", "~/AppData/Local"), "numba", "Cache")
    if sys.platform == "darwin":
        return "~/Library/Caches/numba"
    return os.path.join(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "numba")


def candidates(source: Path = KERNELS) -> list[Path]:
    """List the places for the cache of a folder of source."""
    own = f"{source.name}_{hashlib.sha1(os.fsencode(source)).hexdigest()}"
    chosen = [Path(numba.config.CACHE_DIR, own)] if numba.config.CACHE_DIR else []
    return [*chosen, source / "__pycache__", Path(os.path.expanduser(_users_folder()), own)]


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # On Windows, `tempfile` tries name after name in a folder that it may not write.
        (trial := folder / f"{uuid.uuid4().hex}.tmp").touch(exist_ok=False)
        trial.unlink()
    except OSError:
        return False
    return True


def writable_folder() -> Path | None:
    """Return where newly compiled kernels are kept, if anywhere."""
    return next(filter(_is_writable, candidates()), None)


def readable_folders() -> list[Path]:
    """List the folders up to the first that can be written. Later ones are not in use."""
    folders, last = candidates(), writable_folder()
    return folders[: folders.index(last) + 1] if last else folders
