"""One customer's cells as a model's features, in microseconds.

A cell of a usual kind is read here. Any other goes through the reader of whole tables, once.
"""

import math
import re
import reprlib
import warnings
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import _checks, _labels
from ..._arrays import Array
from .._table import Format, Report, Table, TableWarning, key, shown
from ..parsing import _dates
from ..parsing._cells import MISSING_LABEL, Cells, label
from ..parsing._numbers import LARGEST
from ._calendar import CYCLES, places_in
from ._columns import read_numbers
from ._features import KINDS, Column, digest
from ._roles import Roles

_WORD = re.compile(r"[A-Za-z0-9][A-Za-z0-9 _-]*")
#: These mean the same under either decimal mark.
_NUMERAL = re.compile(r"-?\d{1,15}(\.\d{1,2}|\.\d{4,15})?", re.ASCII)
_ISO_MOMENT = re.compile(r"(19|20)\d\d-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?(Z|[+-]\d\d:\d\d)?)?")
_REMEMBERED = 10_000  # unusual cells of one column


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


class _ColumnReader:
    """Reads the cells of one of a model's columns."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self._by_code = (
            column.by_code().tolist() if column.is_coded and column.kind != "levels" else []
        )
        self._codes = {level: code for code, level in enumerate(column.levels)}
        self._read_slowly = lru_cache(_REMEMBERED, typed=True)(self._as_in_a_table)
        self._warned = False

    def _as_in_a_table(self, value: Any) -> Any:
        """Return a level's label, a number, or a moment's two times; None if it is blank."""
        column = self.column
        frame = pd.DataFrame({column.name: [value]})
        cells = Cells(Table(frame, np.zeros(1, int), Format(), Report()), 0)
        if column.levels:
            codes, levels = cells.labels()
            return levels[codes[0]] if codes[0] >= 0 else None
        if cells.missing[0]:
            return None
        is_dated = column.kind in ("date", *CYCLES)
        found = _dates.moments(cells, column.style) if is_dated else [read_numbers(cells, column)]
        if np.isnan(found[0][0]):
            kind = KINDS["date" if is_dated else column.kind].partition(",")[0]
            above = {"log": " above 0", "log1p": " above -1"}.get(column.kind, "")
            raise ValueError(f"column {shown(column.name)}: {shown(value)} is not a {kind}{above}")
        return tuple(float(part[0]) for part in found) if is_dated else float(found[0][0])

    def label(self, value: Any) -> str | None:
        """Return a level's name, or None for a blank."""
        text = str(value) if type(value) is int else value
        if type(text) is str and _WORD.fullmatch(text):
            return None if text.strip().lower() in MISSING_LABEL else label(text.strip().lower())
        return None if _is_blank(value) else self._read_slowly(value)

    def add_level(self, name: str) -> None:
        """Give the column one more level."""
        self._codes[name] = len(self.column.levels)
        self.column.levels.append(name)

    def _level(self, value: Any, learning: bool) -> int:
        name = self.label(value)
        code = self._codes.get(digest(name) if name and self.column.hashed else name or "", -1)
        if code < 0 and name and learning and self.column.kind == "levels":
            return len(self.column.levels)
        if code < 0 and name and not self._warned:
            self._warned = True
            warnings.warn(
                f"column {shown(self.column.name)}: {shown(value)} is a category that the model "
                "has not seen; it and any others are taken as the average.",
                TableWarning,
                stacklevel=6,
            )
        return code

    def _number(self, value: Any) -> Any:
        kind, style = self.column.kind, self.column.style
        number = float(value) if type(value) is str and _NUMERAL.fullmatch(value) else value
        if type(number) in _checks.PLAIN_NUMBERS and abs(number) <= LARGEST and not style.percent:
            if kind == "number" or (kind == "yes/no" and number in (0, 1)):
                return float(number)
            if kind in ("log", "log1p") and number + (kind == "log1p") > 0:
                return math.log(number + (kind == "log1p"))
        return self._read_slowly(value)

    def _moment(self, value: Any) -> Any:
        moment = value
        if type(value) is str and _ISO_MOMENT.fullmatch(value):
            with suppress(ValueError):
                moment = datetime.fromisoformat(value)
        is_whole = self.column.style.dates not in ("md", "my", "time")
        if not (is_whole and isinstance(moment, datetime) and 1900 <= moment.year < 2100):
            return self._read_slowly(value)
        local = math.floor(moment.replace(tzinfo=UTC).timestamp() + 5e-4)
        return local - (ahead.total_seconds() if (ahead := moment.utcoffset()) else 0), local

    def read(self, value: Any, learning: bool = False) -> tuple[list[float], int]:
        """Return a cell's features, and its place among the levels or -1.

        While `learning`, a new level that the pricer can pool gets the next place.
        """
        column = self.column
        if _is_blank(value):
            return column.fill, -1
        if isinstance(value, list | tuple | dict | set | np.ndarray):
            raise TypeError(f"column {shown(column.name)} must be one value, not {shown(value)}")
        if column.levels:
            code = self._level(value, learning)
            return self._by_code[code] if self._by_code else [code], code
        is_dated = column.kind in ("date", *CYCLES)
        found = self._moment(value) if is_dated else self._number(value)
        if found is None:
            return column.fill, -1
        if column.kind in CYCLES:
            return self._by_code[places_in(CYCLES[column.kind].of, np.array(found[1:]))[0]], -1
        return [found[0] / _dates.YEAR if is_dated else found], -1


class Customer(NamedTuple):
    """One customer, as a model reads her."""

    features: Array
    cost: float | None
    codes: list[int]  # her level in each column of the kind "pooled"
    new_levels: list[tuple[_ColumnReader, str]]


class CustomerReader:
    """Reads a dict, or a row of a data frame, by a model's columns."""

    def __init__(self, columns: list[Column], roles: Roles) -> None:
        self._readers, self._needed = list(map(_ColumnReader, columns)), roles.needed
        costs = (
            [Column(roles.cost, "number", [math.nan], [], roles.amount_style)] if roles.cost else []
        )
        self._cost = _ColumnReader(costs[0]) if costs else None
        self._names = tuple(dict.fromkeys(column.name for column in (*columns, *costs)))

    def _by_name(self, customer: Any) -> Mapping[str, Any]:
        row = _labels.as_mapping("customer", customer, self._names)
        if row is None:
            raise TypeError(
                f"customer must be a dict or a row with names, not {reprlib.repr(customer)}"
            )
        if not all(map(row.__contains__, self._names)):  # whatever their case and spacing
            ours = {key(name): name for name in self._names}
            row = {ours.get(key(name), name): value for name, value in row.items()}
            _labels.check_absent("customer", row, self._names, may_lack=True)
        return row

    def read(self, customer: Any, learning: bool = False) -> Customer:
        """Return her features and her cost. Nothing changes, even while `learning`."""
        row, codes, new_levels = self._by_name(customer), [], []
        features: list[float] = []
        for reader in self._readers:
            column = reader.column
            own, code = reader.read(value := row.get(column.name), learning)
            features += own
            if column.name in self._needed and (code < 0 if column.levels else own is column.fill):
                raise ValueError(
                    f"column {shown(column.name)} must hold a {self._needed[column.name]} that the "
                    f"model can use, not {shown(value)}"
                )
            if column.kind == "pooled":
                codes.append(code)
            elif code == len(column.levels):
                new_levels.append((reader, reader.label(value) or ""))
        cost = self._cost.read(row.get(self._cost.column.name))[0][0] if self._cost else math.nan
        own_cost = None if math.isnan(cost) else cost
        return Customer(np.array(features, float), own_cost, codes, new_levels)
