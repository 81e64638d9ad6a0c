"""A column's cells, ready to be read as numbers, answers, dates or labels.

Each distinct text is parsed once, in Arrow, so a long column costs little more than reading it.
"""

import re
import unicodedata
from contextlib import suppress
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._arrays import Array
from .._table import Table, key, shown

#: In a category these are names: North America, Namibia, Nat.
_MISSING_NUMBER = ["na", "nat"]
MISSING_LABEL = ["", "n/a", "n.a.", "nan", "null", "<na>", "#n/a", "\\n", "(null)", "(blank)"]
MISSING_LABEL += ["-", "--", "?", ".", "\N{EN DASH}", "\N{EM DASH}"]
#: What keeps a spreadsheet from taking a code for a number, and a whole number's zero decimals.
_WRAPPING = re.compile(r'^="(.*)"$|^\'|^(-?\d+)[.,]0{1,2}$')
_USUAL_GAPS = ["", "NA", "N/A", "NULL", "null"]
_TRIAL = 500  # cells, on which a quick reading is tried before the whole column


class Style(NamedTuple):
    """How a column of a log was written. None is where its cells did not show."""

    decimal: str | None = None
    percent: bool | None = None
    currency: str | None = None
    dates: str | None = None
    #: The powers of ten between which its numbers lay, in size.
    sizes: tuple[float, float] | None = None


def matches(texts: Any, pattern: str) -> Array:
    """Tell which of some Arrow strings hold a regular expression."""
    return np.asarray(pc.match_substring_regex(texts, pattern).fill_null(False))


def is_in(texts: Any, words: list[str]) -> Array:
    """Tell which are among these words."""
    return np.asarray(pc.is_in(texts, pa.array(words, texts.type)))


def replaced(texts: Any, *pairs: tuple[str, str]) -> Any:
    """Apply each regular expression and its replacement in turn."""
    for pattern, replacement in pairs:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts


def combine_chunks(values: Any) -> Any:
    """Return an Arrow array, given one or its chunks."""
    return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values


def strings_of(series: Any) -> Any:
    """Return a column as Arrow strings, if it is held that way; else None."""
    if isinstance(series.dtype, pd.StringDtype):
        return pa.array(series, pa.large_string())
    if isinstance(series.dtype, pd.ArrowDtype):
        values = pa.array(series)
        if pa.types.is_string(values.type) or pa.types.is_large_string(values.type):
            return values.cast(pa.large_string())
    return None


def _as_text(value: Any) -> str:
    """Write a typed cell so that no choice of decimal mark can change it."""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating | Decimal) and np.isfinite(float(value)):
        if value == int(value):
            return str(int(value))
        sign, digits, exponent = Decimal(repr(float(value))).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return "" if value is None else str(value)


def factorize(series: Any) -> tuple[Array, Any]:
    """Return each row's place among a column's distinct texts, or -1 for no value, and those."""
    strings = strings_of(series)
    if isinstance(series.dtype, pd.ArrowDtype) and pa.types.is_dictionary(
        series.dtype.pyarrow_dtype
    ):
        packed = combine_chunks(pa.array(series))
        inner, texts = factorize(pd.Series(pd.arrays.ArrowExtensionArray(packed.dictionary)))
        places = np.asarray(packed.indices.cast(pa.int64()).fill_null(-1))
        codes, used = pd.factorize(np.r_[inner, -1][places])
        return np.where(used[codes] < 0, -1, codes), texts.take(
            pa.array(used, mask=used < 0)
        ).fill_null("")
    if strings is not None:
        packed = combine_chunks(strings).dictionary_encode()
        return np.asarray(packed.indices.fill_null(-1)), packed.dictionary
    try:
        codes, values = pd.factorize(series)
    except (TypeError, NotImplementedError):  # lists and the like
        codes, values = pd.factorize(np.array(list(map(str, series)), object))
    return codes, pa.array(list(map(_as_text, values)), pa.large_string())


class Cells:
    """One column. Each reading has a value for every row, and NaN where there is none."""

    def __init__(self, table: Table, place: int) -> None:
        self.table = table
        self.place = place
        self.name = table.names[place]
        series = table.frame.iloc[:, place]
        if series.dtype == object and pd.api.types.infer_dtype(series) != "boolean":
            with suppress(OverflowError, TypeError):
                series = series.infer_objects()
        self.series = series
        self.strings = strings_of(series)
        self.typed = None
        numeric = self.strings is None and pd.api.types.is_numeric_dtype(series)
        if numeric and not pd.api.types.is_complex_dtype(series):
            self.typed = series.to_numpy(float, na_value=np.nan)
        #: How the last reading went, in words, and what a model has to remember of it.
        self.details: list[str] = []
        self.style = Style()

    def check_computed(self) -> None:
        """Refuse a column in which a spreadsheet has yet to work its formulas out."""
        if where := self.table.uncomputed.get(self.place):
            raise ValueError(
                f"{where}, column {shown(self.name)}, has a formula with no stored value; open the "
                "workbook in a spreadsheet and save it, so that the values are worked out"
            )

    def cast(self, kind: Any) -> Any:
        """Return the column in an Arrow type if every text is plainly of it or a gap, or None."""
        if self.strings is None:
            return None

        def attempt(texts: Any) -> Any:
            with suppress(pa.ArrowInvalid):
                return texts.cast(kind)
            gaps = pc.is_in(texts, pa.array(_USUAL_GAPS, texts.type))
            return pc.if_else(gaps, None, texts).cast(kind)

        try:
            attempt(self.strings[:_TRIAL])
            return attempt(self.strings)
        except pa.ArrowInvalid:
            return None

    def read_plain(self) -> Array | None:
        """Return the numbers, if every text is one as a program would write it."""
        found = self.cast(pa.float64())
        return None if found is None else np.asarray(found.fill_null(np.nan))

    @cached_property
    def plain(self) -> Array | None:
        """What `read_plain` returns."""
        return self.read_plain()

    @cached_property
    def _distinct(self) -> tuple[Array, Any]:
        codes, texts = factorize(self.series)
        texts = pc.utf8_lower(pc.utf8_trim_whitespace(texts))
        if matches(texts, r"[^ -~]|^['=]").any():
            # Full-width digits and the like. An older Arrow would leave accents apart.
            normal = [unicodedata.normalize("NFKC", text) for text in texts.to_pylist()]
            texts = pa.array(normal, pa.large_string())
            texts = replaced(texts, (r"[\s\p{Z}]+", " "), (r'^="(.*)"$|^\'', r"\1"), ("−", "-"))  # noqa: RUF001
        if (codes < 0).any():
            codes = np.where(codes < 0, len(texts), codes)
            texts = pa.concat_arrays([texts, pa.array([""], pa.large_string())])
        return codes, texts

    @property
    def texts(self) -> Any:
        """The distinct texts, trimmed and in lower case."""
        return self._distinct[1]

    def by_row(self, values: Array) -> Array:
        """Spread a value for each distinct text over the rows."""
        return np.asarray(values[self._distinct[0]])

    def first(self, rows: Array) -> str:
        """Say where the first of some rows is, and what it holds."""
        return self.table.cell(int(np.argmax(rows)), self.place)

    @cached_property
    def missing(self) -> Array:
        """Which rows are blank, or say that they are."""
        known = self.plain if self.typed is None else self.typed
        if known is not None:
            return np.asarray(np.isnan(known))
        if self.series.dtype.kind == "M":
            return np.asarray(self.series.isna())
        return self.by_row(is_in(self.texts, MISSING_LABEL + _MISSING_NUMBER))

    def labels(self) -> tuple[Array, list[str]]:
        """Read categories: each row's place in their sorted list, or -1 if it is missing."""
        names = np.array(list(map(label_of, self.texts.to_pylist())), object)
        places, levels = pd.factorize(names, sort=True)
        return self.by_row(places.astype(np.int32)), list(levels)

    def count_distinct(self) -> int:
        """Count the different cells that are not blank."""
        return int((~is_in(self.texts, MISSING_LABEL)).sum())


def label_of(value: Any) -> str | None:
    """Return the category that a cell stands for, or None if it is blank."""
    is_blank = type(value) is not str and pd.isna(value)
    text = "" if is_blank else key(_as_text(value)).replace("\N{MINUS SIGN}", "-")
    text = _WRAPPING.sub(r"\1\2", text)
    return None if text in MISSING_LABEL else label(text)


def label(text: str) -> str:
    """Name a category so that it matches between a text file and a typed one."""
    if re.fullmatch(r"-?\d{1,15}(e-\d{1,2}|[.,]\d{1,2})?", text):
        return f"{float(text.replace(',', '.')):.15g}"
    return key(text).rstrip(".")
