"""From rows of cells, as a text file or a sheet gives them, to a table under its header."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._option_names import option
from .._table import Format, Report, Table, check_size, key

LOOK_AHEAD = 200  # rows in which to look for the header
_BATCH = 400_000  # cells


def filled(row: Sequence[Any]) -> list[str]:
    """Return the cells that are not blank, as they are compared."""
    return [text for cell in row if cell is not None and (text := key(cell))]


def find_header(rows: Sequence[Sequence[Any]], wanted: Iterable[str]) -> tuple[int, int]:
    """Return the header's place among the first rows, and how many `wanted` names it has.

    It is the fullest row with most of those names; without any, the first that is nearly full.
    """
    names = set(map(key, wanted))
    texts = [filled(row) for row in rows]
    scores = [(len(names.intersection(cells)), len(cells)) for cells in texts]
    if scores and max(scores)[0]:
        return scores.index(max(scores)), max(scores)[0]
    widths = [len(cells) for cells in texts if cells] or [0]
    usual = sorted(widths)[len(widths) // 2]
    return next((at for at, cells in enumerate(texts) if 3 * len(cells) >= 2 * usual), 0), 0


def header_of(first: Sequence[Sequence[Any]], wanted: Iterable[str]) -> tuple[int, list[str]]:
    """Return the header's place among the first rows, and its names."""
    check_size(0, max(map(len, first), default=0))
    if not any(map(filled, first)):
        raise ValueError("it is empty")
    top = find_header(first, wanted)[0]
    return top, ["" if cell is None else str(cell) for cell in first[top]]


def note_titles(above: Sequence[Sequence[Any]], report: Report) -> None:
    """Say so if there is anything above the header."""
    if any(map(filled, above)):
        report.notes.append(
            f"The header is in row {len(above) + 1}; the rows above it were passed over."
        )


def assemble(
    records: Iterable[Sequence[Any]], wanted: Iterable[str], given: Format, report: Report
) -> Table:
    """Return all the rows under the header. They are text if the format has a delimiter."""
    records = iter(records)
    text = given.delimiter is not None
    first = list(itertools.islice(records, LOOK_AHEAD))
    top, header = header_of(first, wanted)
    note_titles(first[:top], report)
    width = len(header)
    blank = "" if text else None
    kind = "string[pyarrow]" if text else object
    parts = []
    batch = []
    short = []
    last = top + 1
    for number, row in enumerate(itertools.chain(first[top + 1 :], records), top + 2):
        last = number if row else last  # blank lines at the end are no rows
        if len(row) != width:
            if filled(row[width:]):
                raise ValueError(
                    f"row {number} has {len(row)} cells but the header has {width}; put quotes "
                    f"around a cell that holds the delimiter, or give {option('delimiter')}"
                )
            if text and 0 < len(row) < width:
                short.append(number)
            row = [*row[:width], *[blank] * (width - len(row))]
        batch.append(row)
        if len(batch) * width >= _BATCH:
            check_size(number - top - 1, width)
            parts.append(pd.DataFrame(np.array(batch, object), dtype=kind))
            batch = []
    check_size(last - top - 1, width)
    parts.append(pd.DataFrame(np.array(batch, object).reshape(-1, width), dtype=kind))
    frame = pd.concat(parts, ignore_index=True).set_axis(header, axis=1).iloc[: last - top - 1]
    return Table(frame, np.arange(top + 2, last + 1), given, report, short=short)
