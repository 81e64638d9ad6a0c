"""A folder of results, which a study or a league goes on from. Both are in format 1.

`league.json` has the league's settings and its finished `rows`. `study.json` has the study and the
chunk size of each setting. A chunk is named `chunks/SETTING-FIRST-STOP.npz`, and is laid out like a
saved policy. Its header names the columns of its array `totals`. Since version 0.5 it also has each
run's expected regret at even steps, as `curves`. The name ends in `-methodN` for a policy's later
method, and in `-corrected` where version 0.1 told a policy a wrong fact about the market.
"""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from .. import _archive, _files
from .._arrays import Array

_MAX_BYTES = 2**28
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
    """A row of `TOTALS` for each replication of a chunk, any curves, and their software."""

    totals: Array
    curves: Array | None
    versions: dict[str, str]


class Folder:
    """The folder of one study or league. Every file in it is written atomically."""

    def __init__(
        self,
        path: Path,
        kind: str,
        identity: dict[str, Any],
        first: dict[str, Any],
        is_sound: Callable[[Any], bool],
    ) -> None:
        """Open or start the folder. `first` is its manifest's one entry besides the `identity`."""
        self._path, self._kind, self._manifest = path, kind, path / f"{kind}.json"
        self._key = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
        own = {kind: identity} if kind == "study" else identity
        self._header = {"format": f"deepc-fast {kind}", "version": _VERSION} | own
        ((self._entry, self.contents),) = first.items()
        if path.exists() and not path.is_dir():
            raise ValueError(f"{path} is not a folder")
        if self._manifest.exists():
            self.contents = self._read_manifest(identity, is_sound)
            return
        path.mkdir(parents=True, exist_ok=True)
        if any(not item.name.startswith(".") for item in path.iterdir()):
            raise ValueError(f"{path} holds other files and no {kind}; choose another folder")
        self.save()

    def _read_manifest(self, identity: dict[str, Any], is_sound: Callable[[Any], bool]) -> Any:
        kind, is_small = self._kind, _files.check_readable(self._manifest) < _MAX_BYTES
        problem = f"{self._manifest} is damaged or not a {kind}'s; choose another folder"
        with suppress(ValueError, TypeError, LookupError, AttributeError, RecursionError):
            header = json.loads(self._manifest.read_bytes() if is_small else b"")
            is_ours, found = header["format"] == self._header["format"], header.get(kind, header)
            names = identity | (found if kind in header else {})
            differs = {
                name: found.get(name) for name in names if found.get(name) != identity.get(name)
            }
            if is_ours and header["version"] > _VERSION:
                problem = f"{self._path} was written by a newer deepc-fast; upgrade to open it"
            elif is_ours and differs:
                held = "".join(f", with {k}={v}" for k, v in differs.items() if isinstance(v, int))
                problem = f"{self._path} holds a different {kind} (other {', '.join(differs)})"
                problem += f"{held}; choose another folder"
            elif is_ours and is_sound(header[self._entry]):
                return header[self._entry]
        raise ValueError(problem)

    def save(self) -> None:
        """Write the manifest, with `contents` as it is now."""
        with _files.replacing(self._manifest) as file:
            file.write(json.dumps(self._header | {self._entry: self.contents}).encode())

    def _file(self, chunk: Chunk) -> Path:
        return self._path / "chunks" / f"{'-'.join(map(str, chunk.label))}.npz"

    def read(self, chunk: Chunk) -> Outcome | None:
        """Return a finished chunk. A missing, damaged or foreign one has to be run again."""
        with suppress(FileNotFoundError, _archive.DamagedFileError, KeyError):
            header, arrays = _archive.read(self._file(chunk), _CHUNK_FORMAT, _VERSION)
            ours = header["study"] == self._key and header["chunk"] == chunk.label
            if ours and arrays["totals"].shape == (chunk.stop - chunk.start, len(TOTALS)):
                return Outcome(arrays["totals"], arrays.get("curves"), header["versions"])
        return None

    def write(self, chunk: Chunk, outcome: Outcome) -> None:
        """Keep a finished chunk."""
        header = {"format": _CHUNK_FORMAT, "version": _VERSION, "study": self._key}
        header |= {"chunk": chunk.label, "columns": TOTALS, "versions": outcome.versions}
        self._file(chunk).parent.mkdir(exist_ok=True)
        arrays: dict[str, Any] = {"totals": outcome.totals, "curves": outcome.curves}
        _archive.write(self._file(chunk), header, arrays)
