"""Dates as people write them, as years since 1970."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ..kernels._jit import Array

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_PART = rf"(?:\d{{1,4}}|{_MONTH}[a-z]*)"
_PATTERN = (
    rf"^(?P<day>{_PART}(?:[-/., ]+{_PART}){{1,2}}?)"
    r"(?:[t, ]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|(?P<zone>[+-]\d\d):?(?P<past>\d\d)?)?)?$"
)
_CLEAR = ["%Y-%m-%d", "%Y-%m", "%m-%Y", "%d-%b-%Y", "%b-%d-%Y", "%b-%Y", "%d-%b-%y", "%b-%y"]
_ORDERS = {"dmy": ["%d-%m-%Y", "%d-%m-%y"], "mdy": ["%m-%d-%Y", "%m-%d-%y"]}
_WORDS = {"dmy": "day first", "mdy": "month first"}
_YEAR = 365.25 * 86_400


def years(moments: Any) -> Array:
    """Convert a series of times in UTC."""
    naive = moments.dt.tz_localize(None).to_numpy("datetime64[s]", na_value=np.datetime64("NaT"))
    return np.where(np.isnat(naive), np.nan, naive.astype(np.int64) / _YEAR)


def _try(days: Any, formats: list[str]) -> Array:
    values = np.full(len(days), np.nan)
    for pattern in formats:
        found = years(pd.to_datetime(days, format=pattern, errors="coerce", utc=True))
        values = np.where(np.isnan(values) & (np.abs(found) < 300), found, values)
    return values


def _seconds(parts: Any) -> Array:
    def number(name: str) -> Array:
        texts = pc.replace_substring_regex(parts.field(name), r"^\+|^$", "0")
        return np.asarray(pc.cast(texts, "float64"))

    hour, half = number("hour"), np.asarray(parts.field("half"))
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "pm"))
    zone = number("zone") * 60 + np.copysign(number("past"), number("zone"))
    return np.asarray(np.floor((hour * 60 + number("minute") - zone) * 60 + number("second")))


def read(texts: Any, order: str | None) -> tuple[Array, str, Array]:
    """Return the years (NaN for other text), the order of day and month, and where it is in doubt.

    The order is the one that makes more of the texts into dates; with dots, the day is first.
    """
    values, doubtful = np.full(len(texts), np.nan), np.zeros(len(texts), bool)
    parts = pc.extract_regex(
        pc.replace_substring_regex(texts, r"(\d)(st|nd|rd|th)\b", r"\1"), _PATTERN
    )
    dated = np.asarray(parts.is_valid())
    if not dated.any():
        return values, "", doubtful
    parts = parts.drop_null()
    dotted = pc.all(pc.match_substring(parts.field("day"), ".")).as_py()
    days = pc.replace_substring_regex(parts.field("day"), r"[-/., ]+", "-")
    days = pc.replace_substring_regex(days, f"({_MONTH})[a-z]*", r"\1")
    codes, distinct = pd.factorize(days.to_pandas())
    found = _try(pd.Series(distinct), _CLEAR)
    open_ = np.isnan(found)
    ways = {name: _try(pd.Series(distinct).where(open_), ways) for name, ways in _ORDERS.items()}
    counts = {name: np.isfinite(way).sum() for name, way in ways.items()}
    if order is None and counts["dmy"] == counts["mdy"] and not dotted:
        doubtful[dated] = (np.nan_to_num(ways["dmy"]) != np.nan_to_num(ways["mdy"]))[codes]
    order = order or max(counts, key=lambda name: counts[name])
    values[dated] = np.where(open_, ways[order], found)[codes] + _seconds(parts) / _YEAR
    return values, _WORDS[order] if counts[order] else "", doubtful
