"""Writing a table out, atomically, with no cell that a spreadsheet would run."""

import csv
import datetime
import io
import numbers
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import pandas as pd

from .. import _checks, _files
from .._extras import need
from ._cells import Cells
from ._table import Table, counted

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")
_BATCH, _SHEET_ROWS = 10_000, 1_048_575


def check_output(path: Path, *inputs: Path) -> None:
    """Refuse, before any work, a path that `write` could not or must not use."""
    _files.check_writable(path, *inputs)
    _checks.choice("the end of the output's name", path.suffix.lower(), _SUFFIXES)


def _rows(table: Table) -> Iterator[list[Any]]:
    """Yield the header and the rows, with None for a missing cell."""
    yield list(table.frame.columns)
    for start in range(0, len(table.frame), _BATCH):
        part = table.frame.iloc[start : start + _BATCH].astype(object)
        yield from part.where(part.notna(), None).to_numpy().tolist()


def _uses_decimal_comma(table: Table) -> bool:
    if table.format.decimal:
        return table.format.decimal == ","
    sample = Table(table.frame.iloc[:1000], table.rows[:1000], table.format, table.report)
    marks = {Cells(sample, place).decimal_mark() for place in range(len(table.names))}
    return "." not in marks and ("," in marks or table.format.delimiter == ";")


def write_text(table: Table, file: TextIO, delimiter: str | None = None) -> None:
    """Write delimited text, by default in the delimiter and decimal mark of the input."""
    own = table.format.delimiter
    comma, guarded = _uses_decimal_comma(table), 0
    writer = csv.writer(
        file, delimiter=delimiter or (own if own not in (None, "\t") else None) or ","
    )

    def cell(value: Any) -> Any:
        nonlocal guarded
        if isinstance(value, float):
            return repr(value).replace(".", ",") if comma else value
        safe = _files.inert(value)
        guarded += safe is not value
        return safe

    writer.writerows(map(cell, row) for row in _rows(table))
    if guarded:
        table.report.notes.append(
            f"Put an apostrophe before {counted(guarded, 'cell')} that a spreadsheet would run."
        )


def _write_workbook(table: Table, file: BinaryIO) -> None:
    if len(table.frame) > _SHEET_ROWS:
        raise ValueError(f"a sheet holds {_SHEET_ROWS:,} rows; write .csv or .parquet")
    book, cells = (
        need("openpyxl", "data").Workbook(write_only=True),
        need("openpyxl.cell.cell", "data"),
    )
    sheet = book.create_sheet("prices")

    def cell(value: Any) -> Any:
        dated = isinstance(value, datetime.date | datetime.time) and not getattr(
            value, "tzinfo", None
        )
        if value is None or dated or isinstance(value, numbers.Number):
            return value
        text = cells.WriteOnlyCell(sheet, cells.ILLEGAL_CHARACTERS_RE.sub(" ", str(value)))
        text.data_type = "s"  # or text that starts with = would be stored as a formula
        return text

    for row in _rows(table):
        sheet.append([cell(value) for value in row])
    book.save(file)


def _write_parquet(table: Table, file: BinaryIO) -> None:
    frame = table.frame.copy(deep=False)
    for place, kind in enumerate(frame.dtypes):
        column = frame.iloc[:, place]
        if kind == "object" and pd.api.types.infer_dtype(column) in ("mixed", "mixed-integer"):
            frame.isetitem(place, column.astype("string"))  # a sheet's column can mix types
    frame.to_parquet(file, index=False)


def write(table: Table, path: Path) -> None:
    """Write the format that the name's end stands for."""
    suffix = path.suffix.lower()
    with _files.replacing(path) as file:
        if suffix in (".xlsx", ".parquet"):
            (_write_workbook if suffix == ".xlsx" else _write_parquet)(table, file)
        else:  # whoever does not write plain UTF-8 needs the mark to read it
            encoding = "utf-8" if table.format.encoding in (None, "utf-8") else "utf-8-sig"
            text = io.TextIOWrapper(file, encoding, newline="")
            write_text(table, text, "\t" if suffix == ".tsv" else None)
            text.detach()
