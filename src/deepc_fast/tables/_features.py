"""Turning columns into features, in a way that can be saved and applied to another table."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from ..kernels._jit import Array
from ..policies._seam import MAX_FEATURES
from ._cells import Cells
from ._table import Table, counted, key, shown

MOST_LEVELS = 500
_KINDS = {
    "number": "number",
    "log": "number, as its log",
    "log1p": "number, as the log of one more",
    "yes/no": "yes/no",
    "date": "date, as time in years",
    "category": "category",
}
_ID_NAME = re.compile(r"(.*[ _.-])?(id|uuid|guid|key)|index|rownames?|row|unnamed: \d+|__index.*")


class Column(NamedTuple):
    """How one column becomes features.

    A category has a feature for each level but the first, which is the commonest. `fill` holds the
    features of a missing cell: the median, or the levels' shares.
    """

    name: str
    kind: str
    fill: list[float]
    levels: list[str]

    @classmethod
    def from_json(cls, entry: Any) -> "Column":
        """Check an entry of a saved model."""
        column = cls(**entry)
        fill, levels = _checks.vector("fill", column.fill), column.levels
        width = len(levels) - 1 if _checks.choice("kind", column.kind, _KINDS) == "category" else 1
        if len(fill) != width or not all(isinstance(text, str) for text in [column.name, *levels]):
            raise ValueError("a column's description is not whole")
        return column

    def feature_names(self) -> list[str]:
        """Name each feature, for people."""
        if self.kind == "category":
            return [f"{self.name}: {level} (against {self.levels[0]})" for level in self.levels[1:]]
        forms = {"log": "ln {}", "log1p": "ln(1 + {})", "date": "{}, a year later"}
        return [forms.get(self.kind, "{}").format(self.name)]


class Features(NamedTuple):
    """A table's features, kept as one array for each column until some rows are asked for."""

    columns: list[Column]
    values: list[Array]  # numbers, or places in `levels` with -1 for the average
    rows: int

    @property
    def dim(self) -> int:
        """The number of features."""
        return sum(len(column.fill) for column in self.columns)

    def matrix(self, rows: Array) -> Array:
        """Return the contexts of these rows."""
        out, start = np.empty((len(rows), self.dim)), 0
        for column, values in zip(self.columns, self.values, strict=True):
            width = len(column.fill)
            if column.kind == "category":
                by_level = np.vstack([np.zeros(width), np.eye(width), column.fill])
                out[:, start : start + width] = by_level[values[rows]]
            else:
                out[:, start] = values[rows]
            start += width
        return out

    def batches(self, order: Array | None = None) -> Iterator[tuple[Array, Array]]:
        """Yield rows and their contexts, some megabytes at a time."""
        order = np.arange(self.rows) if order is None else order
        size = 500_000 // (self.dim + 10)
        for start in range(0, len(order), size):
            yield order[start : start + size], self.matrix(order[start : start + size])


def _read(cells: Cells, kind: str) -> Array:
    if kind in ("date", "yes/no"):
        return cells.years() if kind == "date" else cells.answers()
    values = cells.numbers()
    if kind == "number":  # a column that was 1/0 in one file may be yes/no in another
        return (
            np.where(np.isnan(values), cells.answers(), values)
            if np.isnan(values).all()
            else values
        )
    values = values + (kind == "log1p")
    return np.log(np.where(values > 0, values, np.nan))


def _guess(table: Table, place: int, cells: Cells) -> tuple[str, Array | None]:
    """Return a column's kind and values. A few stray cells do not change the kind."""
    filled = int((~cells.missing).sum())
    if np.isfinite(answers := cells.answers()).sum() == filled:
        return ("number" if np.isfinite(cells.numbers()).all() else "yes/no"), answers
    for kind, reading in (("number", cells.numbers), ("date", cells.years)):
        values = reading()
        strays = np.isnan(values) & ~cells.missing
        if 2 * strays.sum() <= filled:
            if strays.sum() > max(filled // 20, 1):
                raise ValueError(
                    f"{table.cell(int(np.argmax(strays)), place)} is not a {kind}, like "
                    f"{strays.sum() - 1:,} more in a column of mostly {kind}s; mend them, name the "
                    "column in --categorical, or leave it out of --features"
                )
            return kind, values
    return "category", None


def _is_id(name: str, cells: Cells, kind: str, values: Array | None) -> bool:
    named = _ID_NAME.fullmatch(key(name)) or re.search(r"[a-z](ID|Id)$", name)
    filled = int((~cells.missing).sum())
    if values is None:
        distinct = cells.count_distinct()
        return (
            distinct == filled > 3
            or (distinct > 20 and 2 * distinct > filled)
            or bool(named and distinct > MOST_LEVELS)
        )
    if kind != "number" or (values[np.isfinite(values)] % 1).any():
        return False
    distinct = len(np.unique(values))
    counts_up = distinct == len(values) >= 10 and np.ptp(values) == distinct - 1
    numbered = (
        re.search(r"(^|[ _])(no\.?|nr|number|#|code|ref)$", key(name)) and distinct == filled >= 10
    )
    return bool(
        counts_up or numbered or (named and (2 * distinct > filled or distinct > MOST_LEVELS))
    )


def _fill_in(table: Table, place: int, cells: Cells, column: Column, values: Array) -> Array:
    """Put the typical value into each gap, and say so."""
    gaps, words = np.isnan(values), [_KINDS[column.kind], *cells.details]
    strays = gaps & ~cells.missing
    if strays.any():
        fault = f"{table.cell(int(np.argmax(strays)), place)} is not a {_KINDS[column.kind]}"
        if strays.sum() > 1 and not np.isfinite(values).any():
            raise ValueError(f"{fault}, which the model expects there")
        table.report.warnings.append(
            f"{fault}; {counted(int(strays.sum()), 'such cell')} taken as missing."
        )
    if gaps.any():
        words.append(f"{gaps.sum():,} missing, filled with the median")
    table.report.columns[table.names[place]] = ", ".join(words)
    return np.where(gaps, column.fill[0], values)


def _match_levels(table: Table, place: int, cells: Cells, column: Column) -> Array:
    codes, levels = cells.labels()
    known = {level: at for at, level in enumerate(column.levels)}
    places = np.array([*(known.get(level, -1) for level in levels), -1], np.int32)[codes]
    if (unseen := (places < 0) & (codes >= 0)).any():
        table.report.warnings.append(
            f"{table.cell(int(np.argmax(unseen)), place)} is a category that the model has not "
            f"seen; {counted(int(unseen.sum()), 'row')} with an unseen one taken as the average."
        )
    gaps = f", {(codes < 0).sum():,} missing, taken as the average" if (codes < 0).any() else ""
    table.report.columns[table.names[place]] = (
        f"category, {counted(len(column.levels), 'level')}{gaps}"
    )
    return places


def _new_category(name: str, cells: Cells) -> Column:
    too_many = f"column {shown(name)} has more than {MOST_LEVELS} categories, which is the limit"
    if cells.count_distinct() > 20 * MOST_LEVELS or len((found := cells.labels())[1]) > MOST_LEVELS:
        raise ValueError(f"{too_many}; group them, or leave it out of --features")
    codes, levels = found
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    order = sorted(range(len(levels)), key=lambda at: at != np.argmax(counts))
    return Column(
        name, "category", (counts / counts.sum())[order[1:]].tolist(), [levels[at] for at in order]
    )


def _new_column(
    table: Table, place: int, asked: bool, categorical: bool, log: bool
) -> tuple[Column, Array] | None:
    name, cells = table.names[place], Cells(table, place)
    if cells.missing.all():
        table.report.columns[name] = "left out: empty"
        return None
    table.find(name)  # it must be the only one of its name
    kind, values = ("category", None) if categorical else _guess(table, place, cells)
    if not asked and _is_id(name, cells, kind, values):
        table.report.columns[name] = "left out: it looks like an id (--features keeps it)"
        return None
    if log:
        if kind != "number" or values is None or np.nanmin(values) < 0:
            raise ValueError(
                f"--log needs numbers of at least 0, which column {shown(name)} is not"
            )
        kind = "log" if np.nanmin(values) > 0 else "log1p"
        values = _read(cells, kind)
    if values is None:
        column = _new_category(name, cells)
        return column, _match_levels(table, place, cells, column)
    column = Column(name, kind, [float(np.nanmedian(values))], [])
    return column, _fill_in(table, place, cells, column, values)


def learn_features(
    table: Table, targets: list[str], features: Any, categorical: Any, log: Any
) -> Features:
    """Decide how to read each feature column: those named, or all but the `targets`."""
    taken, named = table.find_all(targets), table.find_all(features)
    categories, logs = table.find_all(categorical), table.find_all(log)
    asked = list(dict.fromkeys(named + categories + logs))
    if clash := set(asked) & set(taken):
        raise ValueError(f"column {shown(table.names[clash.pop()])} cannot also be a feature")
    everything = [place for place in range(len(table.names)) if place not in taken]
    found = Features([], [], len(table.frame))
    for place in everything if features is None else asked:
        if new := _new_column(table, place, place in asked, place in categories, place in logs):
            found.columns.append(new[0])
            found.values.append(new[1])
        if found.dim > MAX_FEATURES:
            raise ValueError(
                f"the columns and their categories make more than {MAX_FEATURES:,} features, which "
                "is the limit; choose some with --features"
            )
    return found


def apply_features(table: Table, columns: list[Column]) -> Features:
    """Read the columns that a model was fitted on, found by name."""
    values = []
    for column, place in [(column, table.find(column.name)) for column in columns]:
        cells = Cells(table, place)
        if column.kind == "category":
            values.append(_match_levels(table, place, cells, column))
        else:
            values.append(_fill_in(table, place, cells, column, _read(cells, column.kind)))
    return Features(columns, values, len(table.frame))
