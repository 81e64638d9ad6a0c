"""Reading a column's cells as numbers, answers, dates or labels.

Each distinct text is parsed once, in Arrow, so a long column costs little more than reading it.
"""

import re
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..kernels._jit import Array
from . import _dates
from ._table import Table, key, shown

_MISSING = ["", "na", "n/a", "n.a.", "nan", "null", "nat", "<na>", "#n/a", "-", "--", "?", "."]
_MISSING += ["\N{EN DASH}", "\N{EM DASH}"]
_YES, _NO = ["yes", "y", "true", "t", "1"], ["no", "n", "false", "f", "0"]
_CODES = (
    "usd|eur|gbp|jpy|chf|cad|aud|nzd|cny|inr|brl|mxn|zar|sek|nok|dkk|pln|czk|kr\\.?|zł|kč|fr\\."
)
_CURRENCY = rf"(?:[a-z]{{1,2}}\$|\p{{Sc}}|{_CODES})"


def _pattern(decimal: str) -> str:
    point, group = re.escape(decimal), "[ '’" + ("," if decimal == "." else ".") + "]"  # noqa: RUF001
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})"
    return rf"^[+-]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:e[+-]?\d+)?$"


def _matches(texts: Any, pattern: str) -> Array:
    return np.asarray(pc.match_substring_regex(texts, pattern))


def _is_in(texts: Any, words: list[str]) -> Array:
    return np.asarray(pc.is_in(texts, pa.array(words)))


def _replace(texts: Any, *pairs: tuple[str, str]) -> Any:
    for pattern, replacement in pairs:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts


def _as_text(value: Any) -> str:
    """Write a typed cell so that no choice of decimal mark can change it."""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating | Decimal) and np.isfinite(float(value)):
        if value == int(value):
            return str(int(value))
        sign, digits, exponent = Decimal(repr(float(value))).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return str(value)


class Cells:
    """One column. Each reading has a value for every row, and NaN where there is none."""

    def __init__(self, table: Table, place: int) -> None:
        self._table, self._place = table, place
        series = table.frame.iloc[:, place]
        if series.dtype == object and pd.api.types.infer_dtype(series) != "boolean":
            series = series.infer_objects()
        self._series, self._typed = series, None
        if pd.api.types.is_numeric_dtype(series) and not pd.api.types.is_complex_dtype(series):
            self._typed = series.to_numpy(float, na_value=np.nan)
        #: How the last reading went, in words.
        self.details: list[str] = []

    @cached_property
    def _distinct(self) -> tuple[Array, Any]:
        """Each row's place in a list of the distinct texts, trimmed and in lower case."""
        try:
            codes, values = pd.factorize(self._series)
        except (TypeError, NotImplementedError):  # lists and the like
            codes, values = pd.factorize(np.array(list(map(str, self._series)), object))
        plain = isinstance(values.dtype, pd.StringDtype)
        texts = pa.array(values if plain else list(map(_as_text, values)), pa.large_string())
        texts = texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
        texts = pc.utf8_lower(pc.utf8_trim_whitespace(texts))
        if _matches(texts, r"[^ -~]|^['=]").any():
            texts = pc.utf8_normalize(texts, "NFKC")  # full-width digits and the like
            texts = _replace(texts, (r"[\s\p{Z}]+", " "), (r'^="(.*)"$|^\'', r"\1"), ("−", "-"))  # noqa: RUF001
        texts = pa.concat_arrays([texts, pa.array([""], pa.large_string())])
        return np.where(codes < 0, len(values), codes).astype(np.int32), texts

    def _by_row(self, values: Array) -> Array:
        return np.asarray(values[self._distinct[0]])

    def _first(self, chosen: Array) -> str:
        return self._table.cell(int(np.argmax(self._by_row(chosen))), self._place)

    @cached_property
    def missing(self) -> Array:
        """Which rows are blank, or say that they are."""
        if self._typed is not None:
            return np.asarray(np.isnan(self._typed))
        return self._by_row(_is_in(self._distinct[1], _MISSING))

    def answers(self) -> Array:
        """Read yes/no, true/false, Y/N and 1/0."""
        if self._typed is not None:
            return np.where(np.isin(self._typed, (0, 1)), self._typed, np.nan)
        texts = _replace(self._distinct[1], (r"^([01])[.,]0{1,2}$|\.$", r"\1"))
        return self._by_row(np.select([_is_in(texts, _YES), _is_in(texts, _NO)], [1, 0], np.nan))

    @cached_property
    def _bare(self) -> tuple[Any, Array, Array]:
        """The texts without currency and percent signs, and which are numbers under each mark."""
        texts = self._distinct[1]
        if _matches(texts, r"[^-\d.,]|\d-$|,-$").any():
            texts = _replace(
                texts,
                (r"^\((.*)\)$", r"-\1"),
                (rf"^([+-]?) ?{_CURRENCY} ?", r"\1"),
                (rf" ?(?:{_CURRENCY}|%)$", ""),
                (r"[.,]-$", ""),
                (r"^([\d.,]+)-$", r"-\1"),
            )
        return texts, _matches(texts, _pattern(".")), _matches(texts, _pattern(","))

    def decimal_mark(self) -> str | None:
        """Return the decimal mark that this column's own numbers give away, if they do."""
        if self._typed is not None:
            return None
        _, point, comma = self._bare
        if 2 * self._by_row(point | comma).sum() < (~self.missing).sum():
            return None
        with_point, with_comma = (point & ~comma).any(), (comma & ~point).any()
        return None if with_point == with_comma else "." if with_point else ","

    def _settle_decimal_mark(self) -> str:
        table, (texts, point, comma) = self._table, self._bare
        if mark := table.format.decimal or self.decimal_mark():
            return mark
        if 2 * self._by_row(point | comma).sum() < (~self.missing).sum():
            return "."  # not a column of numbers either way
        if (point != comma).any():
            raise ValueError(
                f"{self._first(point & ~comma)} has a decimal point, but "
                f"{self._first(comma & ~point)} has a decimal comma; make them agree"
            )
        doubtful = point & _matches(texts, "[.,]")
        if not doubtful.any():
            return "."
        others = {Cells(table, place).decimal_mark() for place in range(len(table.names))} - {None}
        if len(others) == 1:
            return str(others.pop())
        plain = table.format.delimiter is None and not _matches(texts, ",").any()
        if table.format.delimiter == "," or plain or _matches(self._distinct[1], "^[$£]").any():
            return "."
        raise ValueError(
            f"{self._first(doubtful)} could have a decimal mark or a thousands separator; "
            "give --decimal . or --decimal ,"
        )

    def numbers(self) -> Array:
        """Read finite numbers, with or without currency signs and thousands separators."""
        if self._typed is not None:
            return np.where(np.abs(self._typed) <= 1e100, self._typed, np.nan)
        mark, (bare, point, comma), texts = (
            self._settle_decimal_mark(),
            self._bare,
            self._distinct[1],
        )
        good, other = (point, ",") if mark == "." else (comma, r"\.")
        digits, values = bare.filter(pa.array(good)), np.full(len(good), np.nan)
        grouping = rf"[ '’]|{other}"  # noqa: RUF001
        self.details = ["decimal comma"] * (mark == ",")
        if _matches(digits, grouping).any():
            digits = _replace(digits, (grouping, ""))
            self.details.append("thousands separators")
        digits = pc.replace_substring(digits, ",", ".") if mark == "," else digits
        values[good] = np.asarray(pc.cast(digits, pa.float64()))
        if bare is not texts:
            self._note_units(texts, good, values)
        return self._by_row(np.where(np.abs(values) <= 1e100, values, np.nan))

    def _note_units(self, texts: Any, good: Array, values: Array) -> None:
        percent = good & _matches(texts, "%$")
        if percent.any():
            values[percent] /= 100
            self.details.append("percent, as a fraction")
        found = pc.extract_regex(texts.filter(pa.array(good)), f"(?P<sign>{_CURRENCY})")
        signs = sorted(pc.unique(found.drop_null().field("sign")).to_pylist())
        names = {{"$": "usd", "us$": "usd", "€": "eur", "£": "gbp"}.get(s, s) for s in signs}
        if len(names) > 1 and 2 * good.sum() >= len(good) - 1:
            name = shown(self._table.names[self._place])
            raise ValueError(f"column {name} mixes currencies ({', '.join(signs)}); convert to one")
        self.details += [f"in {sign.upper()}" for sign in signs[:1]]

    def years(self) -> Array:
        """Read dates, as years since 1970."""
        if self._series.dtype.kind == "M":
            return _dates.years(pd.to_datetime(self._series, utc=True))
        values, order, doubtful = _dates.read(self._distinct[1], self._table.format.dates)
        if doubtful.any() and 2 * np.isfinite(self._by_row(values)).sum() >= (~self.missing).sum():
            raise ValueError(
                f"{self._first(doubtful)} could have the day or the month first; "
                "give --dates dmy or --dates mdy"
            )
        self.details = [order] if order else []
        return self._by_row(values)

    def labels(self) -> tuple[Array, list[str]]:
        """Read categories: each row's place in their sorted list, or -1 if it is missing."""
        codes, texts = self._distinct
        texts = _replace(texts, (r"^(-?\d+)[.,]0{1,2}$", r"\1"))  # 7.0 is the category 7
        names = np.array([_label(text) for text in texts.to_pylist()], object)
        names[_is_in(texts, _MISSING)] = None
        places, levels = pd.factorize(names, sort=True)
        return places[codes].astype(np.int32), list(levels)

    def count_distinct(self) -> int:
        """Count the different cells that are not blank."""
        return int((~_is_in(self._distinct[1], _MISSING)).sum())


def _label(text: str) -> str:
    """Name a category so that it matches between a text file and a typed one."""
    if re.fullmatch(r"-?\d{1,15}(e-\d{1,2}|[.,]\d{1,2})?", text):
        return f"{float(text.replace(',', '.')):.15g}"
    return key(text).rstrip(".")
