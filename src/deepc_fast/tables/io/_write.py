"""Writing a table out, atomically, with no cell that a spreadsheet would run."""

import codecs
import datetime
import math
import numbers
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ... import _checks, _files
from ..._extras import need
from .._progress import Progress
from .._table import Table, counted
from .._threads import ordered_map, thread_count
from ..parsing._cells import combine_chunks, matches, strings_of
from ..parsing._numbers import decimal_marks
from ._arrow import unpacked

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")
_BATCH = 500_000  # cells
_SHEET_ROWS = 1_048_575
_SHEET_DIGITS = 10**15  # a spreadsheet rounds a longer number
_TEXT = pa.large_string()
_SUSPECT = r"^[\s\p{Z}\p{Cc}]*[=@+-]"  # for `_files.inert` to judge
_NUMBER = r"^-[\d.,]*(e[-+]?\d+)?$"


def check_output(path: Path, *inputs: Path) -> None:
    """Refuse, before any work, a path that `write` could not or must not use."""
    _files.check_writable(path, *inputs)
    _checks.choice("the end of the output's name", path.suffix.lower(), _SUFFIXES)


def _parts(table: Table, progress: Progress) -> Iterator[Any]:
    """Yield the rows, some at a time."""
    size = max(_BATCH // table.frame.shape[1], 1)
    for start in range(0, len(table.frame), size):
        yield unpacked(table.frame.iloc[start : start + size])
        progress(min((start + size) / len(table.frame), 1))


def _values(part: Any) -> list[Any]:
    """Return a column or a frame as Python's own values, with None for a missing cell."""
    part = part.astype(object)
    return list(part.where(part.notna(), None).to_numpy().tolist())


def _uses_decimal_comma(table: Table) -> bool:
    if table.format.decimal:
        return table.format.decimal == ","
    marks = decimal_marks(table.only(np.arange(len(table.frame)) < 1000))
    return "." not in marks and ("," in marks or table.format.delimiter == ";")


class _Lines:
    """Turns columns into lines of delimited text, in Arrow."""

    def __init__(self, delimiter: str, comma: bool) -> None:
        self._delimiter = delimiter
        self._comma = comma
        self.guarded = list[int]()

    def _written(self, value: Any) -> str:
        if isinstance(value, float):
            return repr(float(value)).replace(".", "," if self._comma else ".")
        return "" if value is None else str(value)

    def _texts(self, column: Any) -> Any:
        texts = strings_of(column)
        if texts is None and column.dtype == float:
            texts = pa.array(column, from_pandas=True).cast(_TEXT)
            texts = pc.replace_substring(texts, ".", ",") if self._comma else texts
        elif texts is None:
            texts = pa.array(list(map(self._written, _values(column))), _TEXT)
        return combine_chunks(texts).fill_null("")

    def _safe(self, texts: Any) -> Any:
        """Guard formulas and add quotes. The bytes show that most columns need neither."""
        held = bytes(_bytes_of(texts))
        numeric = not held.translate(None, b"0123456789.,-e") and b"-e" not in held
        numeric = (
            numeric
            and held.count(b"-") - held.count(b"e-") == pc.sum(pc.starts_with(texts, "-")).as_py()
        )
        risky = not numeric and any(sign in held for sign in b"=@+-")
        if risky and (suspects := matches(texts, _SUSPECT) & ~matches(texts, _NUMBER)).any():
            before = texts.filter(pa.array(suspects)).to_pylist()
            after = list(map(_files.inert, before))
            self.guarded.append(sum(map(str.__ne__, before, after)))
            texts = pc.replace_with_mask(texts, pa.array(suspects), pa.array(after, _TEXT))
        if any(mark.encode() in held for mark in (self._delimiter, '"', "\r", "\n")):
            quote, nothing = pa.scalar('"', _TEXT), pa.scalar("", _TEXT)
            doubled = pc.replace_substring(texts, '"', '""')
            needed = pc.match_substring_regex(texts, f'["\r\n]|{re.escape(self._delimiter)}')
            texts = pc.if_else(
                needed, pc.binary_join_element_wise(quote, doubled, quote, nothing), texts
            )
        return texts

    def of(self, part: Any) -> Any:
        """Return some rows as bytes."""
        columns = [self._safe(self._texts(part.iloc[:, at])) for at in range(part.shape[1])]
        columns[-1] = pc.binary_join_element_wise(
            columns[-1], pa.scalar("", _TEXT), pa.scalar("\r\n", _TEXT)
        )
        return _bytes_of(pc.binary_join_element_wise(*columns, pa.scalar(self._delimiter, _TEXT)))


def _bytes_of(texts: Any) -> Any:
    """Return some Arrow strings, one after another."""
    _, offsets, data = texts.buffers()
    ends = np.frombuffer(offsets, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    return memoryview(data or b"")[ends[0] : ends[-1]]


def write_text(
    table: Table, file: BinaryIO, progress: Progress, delimiter: str | None = None
) -> None:
    """Write delimited UTF-8, by default in the delimiter and decimal mark of the input."""
    own = table.format.delimiter
    lines = _Lines(delimiter or (own if own != "\t" else None) or ",", _uses_decimal_comma(table))
    file.write(lines.of(pd.DataFrame([list(map(str, table.frame.columns))], dtype=object)))
    for text in ordered_map(lines.of, _parts(table, progress), thread_count()):
        file.write(text)
    if guarded := sum(lines.guarded):
        table.report.notes.append(
            f"Put an apostrophe before {counted(guarded, 'cell')} that a spreadsheet would run."
        )


def _write_workbook(table: Table, file: BinaryIO, progress: Progress) -> None:
    if len(table.frame) > _SHEET_ROWS:
        raise ValueError(f"a sheet holds {_SHEET_ROWS:,} rows; write .csv or .parquet")
    book = need("openpyxl", "data").Workbook(write_only=True)
    cells = need("openpyxl.cell.cell", "data")
    sheet = book.create_sheet("prices")

    def cell(value: Any) -> Any:
        dated = isinstance(value, datetime.date | datetime.time) and not getattr(
            value, "tzinfo", None
        )
        number = isinstance(value, numbers.Number) and not isinstance(value, complex)
        if (
            value is None
            or dated
            or (
                number
                and (
                    abs(value) < _SHEET_DIGITS
                    or (isinstance(value, float) and math.isfinite(value))
                )
            )
        ):
            return value
        text = cells.WriteOnlyCell(sheet, cells.ILLEGAL_CHARACTERS_RE.sub(" ", str(value)))
        text.data_type = "s"  # or text that starts with = would be stored as a formula
        return text

    sheet.append(list(map(cell, table.frame.columns)))
    for part in _parts(table, progress):
        for row in _values(part):
            sheet.append(
                [cell(None if isinstance(value, str) and not value else value) for value in row]
            )
    book.save(file)


def _write_parquet(table: Table, file: BinaryIO, _: Progress) -> None:
    frame = unpacked(table.frame)
    for place in np.flatnonzero(frame.dtypes == "object"):
        try:
            pa.array(frame.iloc[:, place], from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError):  # a sheet's column can mix types
            frame.isetitem(place, frame.iloc[:, place].astype("string"))
    frame.to_parquet(file, index=False)


def write(table: Table, path: Path, progress: Progress) -> None:
    """Write the format that the name's end stands for."""
    suffix = path.suffix.lower()
    with _files.replacing(path) as file:
        if suffix in (".xlsx", ".parquet"):
            (_write_workbook if suffix == ".xlsx" else _write_parquet)(table, file, progress)
        else:  # whoever does not write plain UTF-8 needs the mark to read it
            file.write(b"" if table.format.encoding in (None, "utf-8") else codecs.BOM_UTF8)
            write_text(table, file, progress, "\t" if suffix == ".tsv" else None)
