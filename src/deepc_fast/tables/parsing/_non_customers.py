"""Rows that are not customers: blanks, the header again, totals and footers."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ..._arrays import Array
from .._option_names import option
from .._table import Table, counted, shown
from ._cells import Cells, factorize, matches, strings_of
from ._numbers import numbers

_WORDS = "totale?s?|totaal|sum|summe|somme|gesamt(summe|ergebnis)?|итого|合計|合计|总计"
_TOTAL = rf"(?i)(^|[^\pL])(sub-?|grand |zwischen)?({_WORDS}|average|mean)($|[^\pL])"
_LABELS = 3  # the first columns, in which a total's label is sought
_LONGEST_FOOTER = 30  # rows
_MAX_TOTALS = 20_000  # a word that is commoner than this is a category


def blanks(column: pd.Series) -> Array:
    """Tell which cells hold nothing, or nothing but spaces."""
    if (strings := strings_of(column)) is not None:
        return np.asarray(pc.or_(pc.equal(strings, ""), pc.utf8_is_space(strings)).fill_null(True))
    if column.dtype.kind in "fiubmM":
        return np.asarray(column.isna())
    codes, texts = factorize(column)
    return np.asarray(np.r_[matches(texts, r"^\s*$"), True][codes])


def _holds(column: pd.Series, pattern: str) -> Array:
    if column.dtype.kind in "fiubmM":
        return np.zeros(len(column), bool)
    if (strings := strings_of(column)) is not None:
        return matches(strings, pattern)
    codes, texts = factorize(column)
    return np.asarray(np.r_[matches(texts, pattern), False][codes])


def _in_every_column(table: Table, test: Callable[[Any, str], Array]) -> Array:
    """Tell which rows pass `test(column, name)` throughout. Few are left after the first column."""
    rows = np.arange(len(table.frame))
    for place, name in enumerate(table.frame.columns):
        column = table.frame.iloc[:, place]
        rows = rows[test(column.iloc[rows] if place else column, str(name))]
        if not len(rows):
            break
    return np.asarray(np.bincount(rows, minlength=len(table.frame)) > 0)


def _is_header(column: pd.Series, name: str) -> Array:
    return (
        _holds(column, rf"^\x{{feff}}?\s*\Q{name.strip()}\E\s*$")
        if "\\E" not in name
        else blanks(column)
    )


def _amounts(table: Table, place: int) -> Array:
    try:
        return numbers(Cells(table, place))
    except ValueError:  # whoever uses the column will say what is wrong with it
        return np.full(len(table.frame), np.nan)


def _adds_up(amounts: Array, row: int, start: int, others: Array) -> bool:
    """Tell whether a cell is the sum of all the rows above, or of the last group."""
    for first in {0, start}:
        above = amounts[first:row][others[first:row] & np.isfinite(amounts[first:row])]
        if np.count_nonzero(above) > 1 and abs(above.sum() - amounts[row]) <= 0.005 * len(
            above
        ) ** 0.5 + 1e-9 * abs(amounts[row]):
            return True
    return False


def _totals(table: Table, taken: Array) -> Array:
    """Find totals: a label, and either sums or next to nothing else. A customer may be "Total"."""
    frame = table.frame
    count = len(table.frame)
    labelled = np.zeros(count, bool)
    found = np.zeros(count, bool)
    for place in range(min(frame.shape[1], _LABELS)):
        if Cells(table, place).plain is not None:
            continue
        if (here := _holds(frame.iloc[:, place], _TOTAL)).sum() <= min(_MAX_TOTALS, count / 2):
            labelled |= here
    last = np.flatnonzero(~taken)[-1:]
    unlabelled = last[blanks(frame.iloc[last, 0])] if count > 4 and frame.shape[1] else last[:0]
    rows = np.union1d(np.flatnonzero(labelled & ~taken), unlabelled)
    start = 0
    if not len(rows):
        return found
    gaps = np.column_stack([blanks(frame.iloc[rows, place]) for place in range(frame.shape[1])])
    amounts = {at: _amounts(table, at) for at in np.flatnonzero(~gaps.all(axis=0)).tolist()}
    others = ~taken & ~labelled
    for row, empty in zip(rows.tolist(), gaps, strict=True):
        figures = [values for values in amounts.values() if np.isfinite(values[row])]
        words = int((~empty).sum()) - len(figures)
        sums = sum(_adds_up(values, row, start, others) for values in figures if words <= _LABELS)
        if labelled[row]:
            bare = words == 1 and empty.sum() >= max(2, len(empty) // 2)
            found[row] = bare or (sums > 0 and (words == 1 or sums == len(figures)))
        else:
            found[row] = not words and sums == len(figures) > 0
        start = row + 1 if found[row] else start
    return found


def _footer(table: Table, blank: Array, taken: Array) -> Array:
    """Find closing lines of text: after a blank row, or cut short, or alone in their row."""
    found = np.zeros(len(blank), bool)
    width = table.frame.shape[1]
    first = max(len(blank) - _LONGEST_FOOTER, 1)
    run = list[int]()
    tail = table.frame.iloc[first:]
    filled = ~np.array([blanks(tail.iloc[:, place]) for place in range(width)]).reshape(width, -1).T
    short = set(table.short[-_LONGEST_FOOTER:])
    for row in range(len(blank) - 1, first - 1, -1):
        if blank[row]:
            found[run] = True
            run = []
        elif not taken[row]:
            cells = filled[row - first]
            text = str(table.frame.iloc[row, 0])
            worded = cells[0] and re.search(r"[^\W\d]{2}", text) and width > 1
            cut = table.rows[row] in short if short else False
            if not (worded and (cells.sum() == 1 or (cut and not cells[2:].any()))):
                break
            if _is_header(table.frame.iloc[:first, 0], text).any():  # a value like those above
                break
            run.append(row)
            found[row] = cells.sum() == 1 and " " in text.strip() and (cut or width > 2)
    return found


def customers(table: Table, action: str) -> Array:
    """Tell which rows are customers, and note the `action` taken on the others."""
    blank = _in_every_column(table, lambda column, _: blanks(column)) & (table.frame.shape[1] > 0)
    taken = blank | (_in_every_column(table, _is_header) & (table.frame.shape[1] > 0))
    footer = _footer(table, blank, taken)
    totals = _totals(table, taken | footer)
    kinds = {"empty, or the header again": taken, "a total": totals, "a footer": footer}
    for kind, rows in kinds.items():
        if rows.any():
            first = table.rows[np.argmax(rows)]
            table.report.notes.append(
                f"{action} {counted(int(rows.sum()), 'row')}: {kind}, first in row {first}."
            )
    return np.asarray(~(taken | totals | footer))


def fill_down(table: Table) -> Table:
    """Return the table with each blank of the columns in `fill_down` taken from the row above."""
    if not (places := table.find_all(table.format.fill_down)):
        return table
    table = table.only(np.ones(len(table.frame), bool))
    table.frame = table.frame.copy(deep=False)
    for place in places:
        column = table.frame.iloc[:, place]
        sources = np.maximum.accumulate(np.where(blanks(column), 0, np.arange(len(column))))
        table.frame.isetitem(place, column.array.take(sources))
    return table


def warn_of_repeats(cells: Cells) -> None:
    """Warn if a column's blanks stand for the value above, as in an order's lines or a pivot."""
    table, gaps = cells.table, cells.missing
    if gaps.sum() < 3 or gaps[0]:
        return
    heads = table.frame.iloc[np.flatnonzero(~gaps), cells.place]
    follows = 2 * gaps.sum() > len(gaps) and cells.place < _LABELS and len(heads) > 1
    follows = follows and cells.typed is None and cells.plain is None and heads.is_unique
    for place in range(min(len(table.names), _LABELS)) if not follows else ():
        codes = factorize(table.frame.iloc[:10_000, place])[0]
        repeats = np.r_[False, codes[1:] == codes[:-1]]
        here = gaps[: len(codes)]
        starts = place != cells.place and (~repeats).sum() > 2 and here.sum() > 2
        follows |= bool(starts and here[repeats].sum() >= 0.9 * max(here.sum(), repeats.sum()))
    if follows:
        table.report.warnings.append(
            f"Column {shown(cells.name)} is blank in {counted(int(gaps.sum()), 'row')} that seem "
            f"to go on from the row above. {option('fill_down', cells.name)} fills them from there."
        )
