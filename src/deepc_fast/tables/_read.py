"""Opening a data frame, or a CSV, TSV, xlsx or Parquet file."""

import codecs
import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks, _files
from .._extras import need
from ._records import LOOK_AHEAD, assemble, find_header
from ._table import MOST_BYTES, Format, Report, Table, check_size, key

_DELIMITERS = ("\t", ";", "|", ",")  # a tie goes to the earlier
_LONGEST_LINE = 2**22
_OTHER_FORMATS = (b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b", b"\x89PNG")  # xls, PDF, gzip, PNG


def _encoding(path: Path, given: str | None, report: Report) -> str:
    with open(path, "rb") as file:
        start = file.read(4096)
        if marked := _files.marked_encoding(start):
            return marked
        if given:
            try:
                "".encode(given)
            except LookupError:
                raise ValueError(
                    f"--encoding {given!r} is not known; try utf-8 or cp1252"
                ) from None
            return given
        for name, zeros in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
            if zeros.count(0) > max(len(zeros) / 2, 1):
                return name
        file.seek(0)
        try:
            for _ in codecs.iterdecode(iter(lambda: file.read(2**20), b""), "utf-8"):
                pass
        except UnicodeDecodeError:
            report.notes.append(
                "Not UTF-8, so read as Windows-1252. If names look wrong, give --encoding."
            )
            return "cp1252"
    return "utf-8"


def _lines(file: io.TextIOWrapper) -> Iterator[str]:
    for line in iter(lambda: file.readline(_LONGEST_LINE), ""):
        if len(line) == _LONGEST_LINE:
            raise ValueError(f"a line is longer than {_LONGEST_LINE:,} characters, the limit")
        if "\0" in line:
            raise ValueError("it is not text; the formats are CSV, TSV, xlsx and Parquet")
        yield line.removesuffix("\x1a")


def _delimiter(lines: list[str], wanted: Sequence[str]) -> str:
    """Pick the delimiter that shows the wanted names, and makes rows as wide as the header."""

    def score(delimiter: str) -> tuple[int, bool, float, int]:
        try:
            rows = [row for row in csv.reader(lines, delimiter=delimiter) if row] or [[]]
        except csv.Error:
            return -1, False, 0, 0
        top, found = find_header(rows, wanted)
        width = len(rows[top])
        even = sum(len(row) == width for row in rows[top:]) / len(rows)
        return found, bool(found) or width > 1, even, width

    return max(_DELIMITERS, key=score)


def _text_records(lines: Iterator[str], delimiter: str, padded: bool) -> Iterator[list[str]]:
    number = 0
    try:
        for row in csv.reader(lines, delimiter=delimiter, strict=True, skipinitialspace=padded):
            number += 1
            yield row
    except csv.Error as error:
        raise ValueError(
            f"row {number + 1} has a quotation mark that is not closed at the end of its cell, or "
            f"a very long cell ({error})"
        ) from None


def _read_text(path: Path, wanted: Sequence[str], given: Format, report: Report) -> Table:
    encoding = _encoding(path, given.encoding, report)
    try:
        with open(path, encoding=encoding, newline="") as file:
            lines = _lines(file)
            first = list(itertools.islice(lines, LOOK_AHEAD))
            hint = re.fullmatch(r"sep=(.)\s*", "".join(first[:1]))  # as Excel writes it
            delimiter = (
                given.delimiter or (hint and hint[1]) or _delimiter(first[bool(hint) :], wanted)
            )
            padded = any(f'{delimiter} "' in line for line in first)
            records = _text_records(itertools.chain(first, lines), delimiter, padded)
            frame, rows = assemble(records, wanted, report, text=True)
    except UnicodeError:
        raise ValueError(f"it is not {encoding} text; name its encoding with --encoding") from None
    return Table(frame, rows, given._replace(encoding=encoding, delimiter=delimiter), report)


@contextmanager
def _parsing(kind: str) -> Iterator[None]:
    """Turn whatever a library raises at a damaged file into one message."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise ValueError(f"it is damaged, or not {kind} ({type(error).__name__})") from None


def _sheet_records(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # writers often declare them wrongly
    with _parsing("an xlsx workbook"):
        for row in map(list, sheet.iter_rows(values_only=True)):
            while row and row[-1] is None:
                row.pop()
            yield row


def _read_workbook(path: Path, wanted: Sequence[str], given: Format, report: Report) -> Table:
    openpyxl = need("openpyxl", "data")
    with open(path, "rb") as file:
        with _parsing("an xlsx workbook"):
            unpacked = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
        if unpacked > MOST_BYTES:
            raise ValueError("it unpacks to more than 2 GiB, which is the limit")
        with _parsing("an xlsx workbook"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}

        def promise(title: str) -> tuple[int, bool, bool]:
            with closing(_sheet_records(sheets[title])) as records:  # type: ignore[type-var]
                first = list(itertools.islice(records, LOOK_AHEAD))
            return find_header(first, wanted)[1], sheets[title].sheet_state == "visible", any(first)

        if given.sheet is None:
            title = max(sheets, key=promise)
        else:
            named = [title for title in sheets if key(title) == key(given.sheet)]
            title = named[0] if named else _checks.choice("--sheet", given.sheet, sheets)
        if len(sheets) > 1:
            report.notes.append(
                f"Read the sheet {title!r} of {len(sheets)}; --sheet picks another."
            )
        return Table(*assemble(_sheet_records(sheets[title]), wanted, report, False), given, report)


def _read_parquet(path: Path, wanted: Sequence[str], given: Format, report: Report) -> Table:
    parquet = need("pyarrow.parquet", "data")
    with open(path, "rb") as file:
        with _parsing("a Parquet file"):
            source = parquet.ParquetFile(file)
            groups = map(source.metadata.row_group, range(source.num_row_groups))
            unpacked = sum(group.total_byte_size for group in groups)
        check_size(source.metadata.num_rows, source.metadata.num_columns)
        if unpacked > MOST_BYTES:
            raise ValueError("it unpacks to more than 2 GiB, which is the limit")
        with _parsing("a Parquet file"):
            frame = source.read().to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)
    return Table(frame, np.arange(1, len(frame) + 1), given, report)


def _checked(given: Format) -> Format:
    delimiter = {"tab": "\t", "\\t": "\t"}.get(given.delimiter or "", given.delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"--delimiter must be one character or 'tab', not {delimiter!r}")
    decimal = {"point": ".", "comma": ","}.get(given.decimal or "", given.decimal)
    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal must be '.' or ',', not {decimal!r}")
    if given.dates is not None:
        _checks.choice("--dates", given.dates, ("dmy", "mdy"))
    return given._replace(delimiter=delimiter, decimal=decimal)


def read(source: Any, wanted: Sequence[str], options: dict[str, Any]) -> Table:
    """Return a table from a frame or a path. Names that are `wanted` help to find the header."""
    for name in options:
        _checks.choice("an option", name, Format._fields)
    given, report = _checked(Format(**options)), Report()
    if isinstance(source, pd.DataFrame):
        check_size(*source.shape)
        table = Table(source, np.asarray(source.index), given, report)
    else:
        path = _files.as_path("table, unless it is a data frame,", source)
        if _files.check_readable(path) > MOST_BYTES:
            raise ValueError(f"{path} is larger than 2 GiB, which is the limit")
        with open(path, "rb") as file:
            start = file.read(4)
        if start.startswith(_OTHER_FORMATS):
            raise ValueError(f"{path} is not CSV, TSV, xlsx or Parquet; save it as one of those")
        reader = {b"PK\x03\x04": _read_workbook, b"PAR1": _read_parquet}.get(start, _read_text)
        try:
            table = reader(path, wanted, given, report)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
    return table
