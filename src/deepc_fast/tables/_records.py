"""From rows of cells, as a text file or a sheet gives them, to a table under its header."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..kernels._jit import Array
from ._table import Report, check_size, counted, key

LOOK_AHEAD = 200  # rows in which to look for the header
_BATCH = 20_000
_TOTAL = re.compile(r"(grand )?(totals?|sum)\W*")


def _filled(row: Sequence[Any]) -> list[str]:
    return [text for cell in row if cell is not None and (text := key(cell))]


def find_header(rows: Sequence[Sequence[Any]], wanted: Iterable[str]) -> tuple[int, int]:
    """Return the header's place among the first rows, and how many `wanted` names it has.

    It is the fullest row with most of those names; without any, the first that is nearly full.
    """
    names, filled = set(map(key, wanted)), [_filled(row) for row in rows]
    scores = [(len(names.intersection(cells)), len(cells)) for cells in filled]
    if scores and max(scores)[0]:
        return scores.index(max(scores)), max(scores)[0]
    widths = [len(cells) for cells in filled if cells] or [0]
    usual = sorted(widths)[len(widths) // 2]
    return next((at for at, cells in enumerate(filled) if 3 * len(cells) >= 2 * usual), 0), 0


def assemble(
    records: Iterable[Sequence[Any]], wanted: Iterable[str], report: Report, text: bool
) -> tuple[Any, Array]:
    """Return the cells under the header as a frame, and each row's number in the file."""
    records, first = iter(records), []
    for row in itertools.islice(records, LOOK_AHEAD):
        check_size(0, len(row))
        first.append(row)
    top = find_header(first, wanted)[0]
    if not any(map(_filled, first)):
        raise ValueError("it is empty")
    header = ["" if cell is None else str(cell) for cell in first[top]]
    if any(map(_filled, first[:top])):
        report.notes.append(f"The header is in row {top + 1}; the rows above it were passed over.")
    width, blank, kind = len(header), "" if text else None, "string[pyarrow]" if text else object
    parts, numbers, batch, empty = [], [], [], 0
    last: Sequence[Any] = ()
    for number, row in enumerate(itertools.chain(first[top + 1 :], records), top + 2):
        if not ("".join(row).strip() if text else _filled(row)) or row == first[top]:
            empty += 1
            check_size(empty, 0)
            continue
        if len(row) != width:
            if _filled(row[width:]):
                raise ValueError(
                    f"row {number} has {len(row)} cells but the header has {width}; put quotes "
                    "around a cell that holds the delimiter, or give --delimiter"
                )
            row = [*row[:width], *[blank] * (width - len(row))]
        numbers.append(number)
        batch.append(last := row)
        if len(batch) * width >= 20 * _BATCH:
            check_size(len(numbers), width)
            parts.append(pd.DataFrame(np.array(batch, object), dtype=kind))
            batch = []
    parts.append(pd.DataFrame(np.array(batch, object).reshape(-1, width), dtype=kind))
    frame = pd.concat(parts, ignore_index=True).set_axis(header, axis=1)
    if empty:
        report.notes.append(f"Passed over {counted(empty, 'row')}: empty, or the header again.")
    if last and _TOTAL.fullmatch(_filled(last)[0]):
        report.notes.append(f"Row {numbers.pop()} is a total, and was passed over.")
        frame = frame.iloc[:-1]
    return frame, np.array(numbers, np.int64)
