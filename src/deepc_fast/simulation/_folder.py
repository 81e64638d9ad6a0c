"""A study's folder: its description, and a file for each finished chunk of replications.

The folder is in format 1. `study.json` has the study and the chunk size of each setting. A chunk is
named `chunks/SETTING-FIRST-STOP.npz`, and is laid out like a saved policy. It has one array,
`totals`, whose columns its header names. The name ends in `-methodN` for a policy's later method,
and in `-corrected` where version 0.1 told a policy a wrong fact about the market.
"""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from .. import _archive, _files
from .._arrays import Array

_MANIFEST = "study.json"
_FORMAT = "deepc-fast study"
_CHUNK_FORMAT = "deepc-fast chunk"
_VERSION = 1
#: The totals that a chunk holds for each replication, in the order of `_metrics`.
TOTALS = ("revenue", "profit", "oracle_revenue", "oracle_profit", "expected_regret")


class Chunk(NamedTuple):
    """Replications `start` to `stop` of one setting."""

    setting: int
    start: int
    stop: int
    #: Marks results that differ from those of format 1, so that the two are never taken for each
    #: other: a later method of the policy, or a corrected set-up.
    revision: str = ""

    @property
    def label(self) -> list[Any]:
        """What names it in a folder."""
        numbers = [self.setting, self.start, self.stop]
        return [*numbers, self.revision] if self.revision else numbers


class Outcome(NamedTuple):
    """A row of `TOTALS` for each replication of a chunk, and the software that found them."""

    totals: Array
    versions: dict[str, str]


class Folder:
    """The folder of one study. Every file in it is written atomically."""

    def __init__(self, path: Path, description: dict[str, Any], sizes: list[int]) -> None:
        """Open or start the folder. `sizes`, the chunk size by setting, is kept from the start."""
        self._path = path
        manifest = path / _MANIFEST
        self._key = hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()
        if path.exists() and not path.is_dir():
            raise ValueError(f"{path} is not a folder")
        if manifest.exists():
            sizes = self._read_sizes(manifest, description, len(sizes))
        else:
            path.mkdir(parents=True, exist_ok=True)
            if any(not item.name.startswith(".") for item in path.iterdir()):
                raise ValueError(f"{path} holds other files and no study; choose another folder")
            header = {"format": _FORMAT, "version": _VERSION, "study": description}
            with _files.replacing(manifest) as file:
                file.write(json.dumps(header | {"chunk_sizes": sizes}, indent=1).encode())
        self.sizes = sizes
        (path / "chunks").mkdir(exist_ok=True)

    def _read_sizes(self, manifest: Path, description: dict[str, Any], count: int) -> list[int]:
        _files.check_readable(manifest)
        try:
            header = json.loads(manifest.read_bytes())
            ours = header["format"] == _FORMAT
            newer = header["version"] > _VERSION
            differs = [
                k
                for k in description | header["study"]
                if header["study"].get(k) != description.get(k)
            ]
            sizes = [_whole(size) for size in header["chunk_sizes"]]
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
            ours = newer = False
        if newer:
            raise ValueError(f"{self._path} was written by a newer deepc-fast; upgrade to open it")
        if not ours or (len(sizes) != count and not differs):
            raise ValueError(f"{manifest} is damaged or not a study's; choose another folder")
        if differs:
            raise ValueError(
                f"{self._path} holds a different study (other {', '.join(differs)}); "
                "choose another folder"
            )
        return sizes

    def _file(self, chunk: Chunk) -> Path:
        return self._path / "chunks" / f"{'-'.join(map(str, chunk.label))}.npz"

    def read(self, chunk: Chunk) -> Outcome | None:
        """Return a finished chunk. A missing, damaged or foreign one has to be run again."""
        with suppress(FileNotFoundError, _archive.DamagedFileError, KeyError):
            header, arrays = _archive.read(self._file(chunk), _CHUNK_FORMAT, _VERSION)
            ours = header["study"] == self._key and header["chunk"] == chunk.label
            if ours and arrays["totals"].shape == (chunk.stop - chunk.start, len(TOTALS)):
                return Outcome(arrays["totals"], header["versions"])
        return None

    def write(self, chunk: Chunk, outcome: Outcome) -> None:
        """Keep a finished chunk."""
        header = {"format": _CHUNK_FORMAT, "version": _VERSION, "study": self._key}
        header |= {"chunk": chunk.label, "columns": TOTALS, "versions": outcome.versions}
        _archive.write(self._file(chunk), header, {"totals": outcome.totals})


def _whole(size: Any) -> int:
    if type(size) is not int or size < 1:
        raise ValueError
    return size
