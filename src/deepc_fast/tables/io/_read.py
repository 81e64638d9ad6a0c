"""Opening a data frame or a file. Files are told apart by their contents, not by their names."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from ... import _checks, _files
from .._option_names import option
from .._table import MAX_BYTES, Format, Report, Table, check_size, parsing, shown
from ._arrow import as_frame, read_json, read_parquet
from ._text import FORMATS, read_text
from ._workbook import read_workbook

_ZIP = b"PK\x03\x04"
_MAX_LAYERS = 2
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
#: How files that we do not read begin, in lower case, and what they are.
_OTHERS = {
    rb"%pdf": "a PDF",
    rb"\x89png|\xff\xd8\xff": "a picture",
    rb"7z\xbc\xaf|rar!|\x28\xb5\x2f\xfd|(?s:.{257})ustar": "an archive that we cannot unpack",
    rb"sqlite format": "an SQLite database",
    rb"arrow1|fea1": "an Arrow or Feather file",
    rb"\$fl[23]|<stata_dta>": "an SPSS or Stata file",
    rb"(?s)\s*(?:<\?xml.*?>\s*|<!--.*?-->\s*)?<(?:!doctype html|html|head|meta|body|div|table)"
    rb"|mime-version:|\s*<style": "an HTML page",
    rb"\s*<\?xml": "XML",
}
_JSON = re.compile(rb'\s*(?:\[\s*)?\{\s*"[^"]*"\s*:')
_WORKBOOK_PARTS = {"xl/workbook.xml", "content.xml"}
DATE_ORDERS = ("dmy", "mdy", "ymd", "md", "my")


def _only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    if "xl/workbook.bin" in archive.namelist():
        raise ValueError(f"it is an xlsb workbook; save it as one of {FORMATS}")
    names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
    tables = [name for name in names if not re.search(r"(?i)readme|licen[cs]e|\.(pdf|md)$", name)]
    if len(tables) != 1:
        listed = "".join(f", {shown(name)}" for name in names[:3])
        raise ValueError(
            f"it is a zip archive of {len(names)} files{listed}; unpack the one to read"
        )
    if archive.getinfo(tables[0]).flag_bits & 1:
        raise ValueError("it is protected by a password; unpack it first")
    with parsing("a zip archive"):
        return archive.open(tables[0])


@contextmanager
def _unpacked(packed: IO[bytes]) -> Iterator[Path]:
    with packed, tempfile.TemporaryDirectory() as folder:
        with open(path := Path(folder, "table"), "wb") as out:
            while True:
                with parsing("an archive"):
                    chunk = packed.read(2**22)
                check_size(decoded=out.tell() + len(chunk))
                if not out.write(chunk):
                    break
        yield path


def _read_file(path: Path, *task: Any, layers: int = 0) -> Table:
    with open(path, "rb") as file:
        start = file.read(4096)
    packed = next(
        (kind.open(path) for mark, kind in _PACKED.items() if start.startswith(mark)), None
    )
    if start.startswith(_ZIP):
        with parsing("a zip archive or a workbook"):
            archive = zipfile.ZipFile(path)
        with archive:
            packed = None if _WORKBOOK_PARTS & {*archive.namelist()} else _only_member(archive)
    if packed:
        with _unpacked(packed) as inner:
            if layers == _MAX_LAYERS:
                raise ValueError("it is an archive within archives; unpack it first")
            return _read_file(inner, *task, layers=layers + 1)
    if marked := _files.marked_encoding(start):
        start = start.decode(marked, "ignore").encode()
    for pattern, kind in _OTHERS.items():
        if re.match(pattern, start.lower()):
            raise ValueError(f"it is {kind}, whatever its name says; save it as one of {FORMATS}")
    readers: dict[bytes, Callable[..., Table]]
    readers = {_ZIP: read_workbook, b"\xd0\xcf\x11\xe0": read_workbook, b"PAR1": read_parquet}
    return readers.get(start[:4], read_json if _JSON.match(start) else read_text)(path, *task)


def _checked(given: Format) -> Format:
    for name in ("encoding", "delimiter", "decimal", "dates"):
        if not isinstance(value := getattr(given, name), str | None):
            raise TypeError(f"{option(name)} must be text, not {type(value).__name__}")
    delimiter = {"tab": "\t", "\\t": "\t"}.get(given.delimiter or "", given.delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"{option('delimiter')} must be one character or 'tab', not {delimiter!r}")
    decimal = {"point": ".", "comma": ","}.get(given.decimal or "", given.decimal)
    if decimal not in (None, ".", ","):
        raise ValueError(f"{option('decimal')} must be '.' or ',', not {decimal!r}")
    if given.dates is not None:
        _checks.choice(option("dates"), given.dates, DATE_ORDERS)
    return given._replace(delimiter=delimiter, decimal=decimal)


def read(source: Any, wanted: Sequence[str], options: dict[str, Any]) -> Table:
    """Return every row of a frame or a file. Names that are `wanted` help to find the header."""
    for name in options:
        _checks.choice("an option", name, Format._fields)
    given = _checked(Format(**options))
    report = Report()
    if (frame := as_frame(source)) is not None:
        check_size(*frame.shape)
        return Table(frame, np.asarray(frame.index), given, report)
    path = _files.as_path("table, unless it is a data frame,", source)
    if _files.check_readable(path) > MAX_BYTES:
        raise ValueError(f"{path} is larger than 2 GiB, which is the limit")
    try:
        return _read_file(path, wanted, given, report)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
