"""One customer's cells as a model's features, in microseconds.

Cells go through the reader of whole tables, and are remembered. Only plain numbers and moments,
which seldom come twice, take a shortcut.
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
from ..parsing._cells import Cells, label_of
from ..parsing._dates import YEAR
from ..parsing._numbers import LARGEST
from ._calendar import CYCLES, places_in
from ._columns import read_values
from ._features import KINDS, Column, digest, series_label, source_names
from ._roles import Roles

#: These mean the same under either decimal mark.
_NUMERAL = re.compile(r"-?\d{1,15}(\.\d{1,2}|\.\d{4,15})?", re.ASCII)
_ISO_MOMENT = re.compile(r"(19|20)\d\d-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?(Z|[+-]\d\d:\d\d)?)?")
_REMEMBERED = 10_000  # cells of one column


class _ColumnReader:
    """Reads the cells of one of a model's columns."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self._by_code = (
            column.by_code().tolist() if column.is_coded and column.kind != "levels" else []
        )
        self._codes = {level: code for code, level in enumerate(column.levels)}
        self._is_dated = column.kind in ("date", *CYCLES)
        read: Any = label_of if column.levels else self._value
        self.parse = lru_cache(_REMEMBERED, typed=True)(read)
        self._warned = bool(column.keys)  # each of those has a warning of its own

    def _plain(self, value: Any) -> float | None:
        """Return a number or a moment that can be read in only one way."""
        kind, style = self.column.kind, self.column.style
        if type(value) is str and (_ISO_MOMENT if self._is_dated else _NUMERAL).fullmatch(value):
            with suppress(ValueError):
                value = datetime.fromisoformat(value) if self._is_dated else float(value)
        if type(value) in _checks.PLAIN_NUMBERS and abs(value) <= LARGEST and not style.percent:
            if kind in ("log", "log1p") and value + (kind == "log1p") > 0:
                return math.log(value + (kind == "log1p"))
            return float(value) if kind == "number" else None
        is_whole = self._is_dated and style.dates not in ("md", "my", "time")
        if not (is_whole and isinstance(value, datetime) and 1900 <= value.year < 2100):
            return None
        local = math.floor(value.replace(tzinfo=UTC).timestamp() + 5e-4)
        ahead = value.utcoffset()
        return local if kind in CYCLES else (local - (ahead.total_seconds() if ahead else 0)) / YEAR

    def _value(self, value: Any) -> float | None:
        """Return what `read_values` gives for a cell, or None for a blank."""
        column = self.column
        frame = pd.DataFrame({column.name: [value]})
        cells = Cells(Table(frame, np.zeros(1, int), Format(), Report()), 0)
        if cells.missing[0]:
            return None
        if math.isnan(found := float(read_values(cells, column)[0])):
            kind = KINDS["date" if self._is_dated else column.kind].partition(",")[0]
            above = {"log": " above 0", "log1p": " above -1"}.get(column.kind, "")
            raise ValueError(f"column {shown(column.name)}: {shown(value)} is not a {kind}{above}")
        return found

    def add_level(self, name: str) -> None:
        """Give the column one more level."""
        self._codes[name] = len(self.column.levels)
        self.column.levels.append(name)

    def read(self, value: Any, learning: bool = False) -> tuple[list[float], int]:
        """Return a cell's features, and its place among the levels or -1.

        While `learning`, a new level that the pricer can pool gets the next place.
        """
        column = self.column
        if isinstance(value, list | tuple | dict | set | np.ndarray):
            raise TypeError(f"column {shown(column.name)} must be one value, not {shown(value)}")
        is_blank = value is None or (isinstance(value, float) and math.isnan(value))
        found: Any = value if column.keys else None if column.levels else self._plain(value)
        if found is None and not is_blank:
            found = self.parse(value)
        if found is None:
            return column.fill, -1
        if column.kind in CYCLES:
            return self._by_code[places_in(CYCLES[column.kind].of, np.array([found]))[0]], -1
        if not column.levels:
            return [found], -1
        code = self._codes.get(digest(found) if column.hashed else found, -1)
        if code < 0 and learning and column.kind == "levels":
            code = len(column.levels)
        if code < 0 and not self._warned:
            self._warned = True
            warnings.warn(
                f"column {shown(column.name)}: {shown(value)} is a category that the model has "
                "not seen; it and any others are taken as the average.",
                TableWarning,
                stacklevel=5,
            )
        return self._by_code[code] if self._by_code else [code], code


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
        self._names = tuple(source_names([*columns, *costs]))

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
        row, codes, new_levels = self._by_name(customer), [], list[Any]()
        features: list[float] = []
        for reader in self._readers:
            column = reader.column
            value = row.get(column.name)
            if column.keys:
                value = series_label(label_of(row.get(name)) for name in column.keys)
            own, code = reader.read(value, learning)
            features += own
            if column.name in self._needed and (code < 0 if column.levels else own is column.fill):
                raise ValueError(
                    f"column {shown(column.name)} must hold a {self._needed[column.name]} that the "
                    f"model can use, not {shown(value)}"
                )
            if column.kind == "pooled":
                codes.append(code)
            elif code == len(column.levels):
                new_levels.append((reader, value if column.keys else reader.parse(value)))
        cost = self._cost.read(row.get(self._cost.column.name))[0][0] if self._cost else math.nan
        own_cost = None if math.isnan(cost) else cost
        return Customer(np.array(features, float), own_cost, codes, new_levels)
