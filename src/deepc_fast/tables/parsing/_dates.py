"""Dates as people write them.

As with numbers, a log's column settles the order of day and month, and later cells are read alone.
"""

import re
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._arrays import Array
from .._option_names import option
from ._cells import Cells, Style, matches, replaced

DAY = 86_400
YEAR = 365.25 * DAY
_FARTHEST = 250 * YEAR  # from 1970. Beyond lie placeholders, such as the years 1 and 9999.
_ANY_YEAR = 2000  # for a date that has none. It is a leap year.
#: How the months' names begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    *("jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|ott|out", "nov"),
    "dec|dez|déc|dic",
)
_ENDINGS = (
    "uary|uar|uari|v|vier|ner|ero|naio|eiro|ruary|ruar|ruari|r|rier|rero|braio|ereiro|ch|z|s|zo|ço|rt"
    "|il|ile|o|gio|e|i|io|gno|ho|y|let|ust|ustus|t|sto|tember|tembre|tiembre|tembro|ober|obre|ubre"
    "|ubro|ember|embre|iembre|embro"
)
#: Hours ahead of UTC. Where a name is shared, the time of day as written is right all the same.
_ZONES: dict[str, float]
_ZONES = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "cest": 2}
_ZONES |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "ist": 5.5, "sgt": 8, "hkt": 8}
_ZONES |= {"jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "brt": -3}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_PART = r"(?:\d{1,4}|m\d\d|'\d\d)"
_PATTERN = (
    rf"^(?P<day>{_PART}(?:[-/., ]+{_PART}){{1,2}}?)??\.?"
    r"(?:(?:^|[t_, -]+)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)? ?"
    r"(?P<half>[ap]m)? ?(?P<name>[a-z]{1,5}|[a-z]+/[a-z_/]+)? ?"
    r"(?:(?P<zone>[+-]\d\d?):?(?P<past>\d\d)?)?"
    r"(?: [a-z]{2,5}|\[.*\])?)?$"
)
_NORMALISATIONS = (
    (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |\s*\(.*\)$| uhr$", ""),
    (r"(\d)(?:st|nd|rd|th|er)\b", r"\1"),
    (r" (?:at|de|of|um|à) ", " "),
    (r"([ap])\. ?m\.", r"\1m"),
    (r"[年月년월] ?", "-"),
    (r"[日일]|-$", ""),
    (r"^(\d{4})(\d\d)(\d\d)[t ](\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^(\S+ \d+) (\d+:\d\d:\d\d(?: [a-z]+)?) (\d{4})$", r"\1 \3 \2"),  # as Unix's `date` prints
    (r"(\d{4}):(\d\d:\d\d)", r"\1 \2"),  # as SAS and web servers do
    (r"\s+$", ""),
)
_UNAMBIGUOUS = [
    "%Y-%m-%d",
    "%Y-%m",
    "%m-%Y",
    "%d-m%m-%Y",
    "m%m-%d-%Y",
    "%Y-m%m-%d",
    "m%m-%Y",
    "%Y-m%m",
]
_UNAMBIGUOUS += ["%d-m%m-%y", "m%m-%d-%y", "m%m-'%y"]
_WAYS = {
    "dmy": ["%d-%m-%Y", "%d-%m-%y"],
    "mdy": ["%m-%d-%Y", "%m-%d-%y"],
    "ymd": ["%y-%m-%d"],
    "md": ["m%m-%d", "%d-m%m"],
    "my": ["m%m-%y"],
}
_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first", "md": "with no year"}
_WORDS |= {"my": "month and year", "time": "time of day alone"}
NAME = re.compile(r"date|datum|fecha|time|created|updated|when|day$|[ _](at|on|ts)$|^ts$")


class Moments(NamedTuple):
    """Seconds since 1970, or NaN."""

    universal: Array
    local: Array  # on the clock as written, which is what a weekday or an hour goes by


def _seconds(times: Any) -> Array:
    naive = times.dt.tz_localize(None).to_numpy("datetime64[us]", na_value=np.datetime64("NaT"))
    seconds = np.where(np.isnat(naive), np.nan, (naive.astype(np.int64) + 500) // 10**6)
    return np.where(np.abs(seconds) < _FARTHEST, seconds, np.nan)


def from_numbers(values: Array) -> Array:
    """Read a spreadsheet's day numbers, 20240131, and Unix times in seconds or milliseconds."""
    compact = (values >= 19_000_101) & (values < 22_000_000)
    digits = pd.Series(np.where(compact, values, 0).astype(np.int64))
    days = np.full(len(values), np.nan)
    if compact.any():
        days = _seconds(pd.to_datetime(digits.astype(str), format="%Y%m%d", errors="coerce"))
    ways = [np.round((values - 25_569) * DAY), values, values / 1000]
    ranges = [
        (values >= low) & (values < high) for low, high in ((2e4, 7e4), (5e8, 4e9), (5e11, 4e12))
    ]
    return np.asarray(np.floor(np.select(ranges, ways, days)))


def _try(days: Any, formats: list[str]) -> Array:
    values = np.full(len(days), np.nan)
    for pattern in formats:
        year = ("", "") if "%y" in pattern.lower() else (f"-{_ANY_YEAR}", "-%Y")
        left = days[np.isnan(values)] + year[0]
        found = pd.to_datetime(left, format=pattern + year[1], errors="coerce")
        values[np.isnan(values)] = _seconds(found)
    return values


def _clock(parts: Any) -> tuple[Array, Array]:
    """Return the seconds since midnight, and those by which the zone is ahead of UTC."""

    def number(name: str) -> Array:
        return np.asarray(replaced(parts.field(name), (r"^\+|^$", "0")).cast("float64"))

    hour = number("hour")
    half = np.asarray(parts.field("half"))
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "pm"))
    named = pd.Series(np.asarray(parts.field("name"))).map(_ZONES).fillna(0).to_numpy(float)
    zone = (named + number("zone")) * 60 + np.copysign(number("past"), number("zone"))
    valid = (hour <= 24) & (number("minute") < 60)
    return np.where(
        valid, (hour * 60 + number("minute")) * 60 + number("second"), np.nan
    ), zone * 60


def _parts(texts: Any) -> Any:
    if matches(texts, r"[^-\d/.:+, tz]").any():
        for number, starts in enumerate(_MONTHS, 1):
            word = rf"(^|[^\pL])(?:{starts})(?:{_ENDINGS})?\.?($|[^\pL])"
            texts = replaced(texts, (word, rf"\1 m{number:02} \2"))
        texts = replaced(texts, (r" +", " "), (r"^ ", ""))
    return pc.extract_regex(replaced(texts, *_NORMALISATIONS), _PATTERN)


class _Days:
    """The distinct days of a column, read in each way."""

    def __init__(self, cells: Cells, written: Any, dated: Array) -> None:
        self._cells = cells
        self._dated = dated
        self.codes, distinct = pd.factorize(written.to_pandas())
        spelt = pd.Series(distinct, dtype=object)
        days = spelt.str.replace(r"[-/., ]+", "-", regex=True)
        self.dotted = spelt.str.contains(".", regex=False).to_numpy(bool)
        self.spaced = ~spelt.str.contains("[-/]").to_numpy(bool)
        self.unambiguous = _try(days, _UNAMBIGUOUS)
        self.timeless = (days == "").to_numpy(bool)
        days = days.where(np.isnan(self.unambiguous), "")
        self.ways = {name: _try(days, formats) for name, formats in _WAYS.items()}

    def fits(self, way: str) -> Array:
        return np.asarray(np.isfinite(self.ways[way]))

    def differ(self, one: str, other: str) -> Array:
        return np.asarray(self.fits(one) & self.fits(other) & (self.ways[one] != self.ways[other]))

    def refuse(self, ambiguous: Array, one: str, other: str) -> NoReturn:
        chosen = np.zeros(len(self._dated), bool)
        chosen[self._dated] = ambiguous[self.codes]
        doubt = "the day or the month first" if one == "dmy" else "a day or a year after the month"
        raise ValueError(
            f"{self._cells.first(self._cells.by_row(chosen))} could have {doubt}; give "
            f"{option('dates', one)} or {option('dates', other)}"
        )

    def infer_order(self) -> str | None:
        """Return the way that makes most of a log's column into dates."""
        counts = {way: int(self.fits(way).sum()) for way in _WAYS}
        if self.timeless.all():
            return "time"
        if max(counts["dmy"], counts["mdy"]) > max(counts["md"], counts["my"]):
            tied = counts["dmy"] == counts["mdy"]
            ambiguous = self.differ("dmy", "mdy")
            if tied and (ambiguous & ~self.dotted).any():
                self.refuse(ambiguous & ~self.dotted, "dmy", "mdy")
            return (
                "mdy"
                if counts["mdy"] > counts["dmy"]
                else "dmy"
                if ambiguous.any() or not tied
                else None
            )
        if counts["md"] != counts["my"] or not counts["md"]:
            return (
                max("md", "my", key=lambda way: counts[way])
                if any(counts[way] for way in ("md", "my"))
                else None
            )
        # A spreadsheet writes a month as Mar-15. More than a dozen such numbers are days.
        years = len(np.unique(np.floor(self.ways["my"][self.fits("my")] / YEAR + 0.01)))
        if years > 12:
            return "md"
        if self.spaced[self.fits("my")].any():
            self.refuse(self.fits("my"), "md", "my")
        return "my"

    def read(self, way: str | None, remembered: bool) -> Array:
        """Read each day in this way, or in the only one that fits it."""
        found = np.where(
            np.isnan(self.unambiguous), self.ways.get(way or "", np.nan), self.unambiguous
        )
        if way == "time":
            return np.zeros(len(found))
        if way == "md":  # a year is passed over
            known = pd.Series(pd.to_datetime(found, unit="s")).dt.strftime("m%m-%d").fillna("")
            return _try(known, _WAYS["md"][:1])
        if not remembered or way == "ymd":
            return found
        ambiguous = self.differ("dmy", "mdy")
        other = "dmy" if way == "mdy" else "mdy"
        if way in ("dmy", "mdy"):
            ambiguous &= (self.fits(other) & ~self.fits(way)).any()
        else:
            ambiguous &= ~self.dotted
        if ambiguous.any():
            self.refuse(ambiguous, "dmy", "mdy")
        for order in ("dmy", "mdy"):
            found = np.where(np.isnan(found), self.ways[order], found)
        return found


def _from_text(cells: Cells, style: Style | None) -> tuple[Moments, str | None]:
    parts = _parts(cells.texts)
    given = cells.table.format.dates
    dated = np.asarray(parts.is_valid()) & matches(cells.texts, r"\d")
    dated &= ~matches(cells.texts, r"^\d+[.,]\d+$")
    local = np.full(len(dated), np.nan)
    ahead = np.zeros(len(dated))
    way = None
    if 2 * cells.by_row(dated).sum() < (~cells.missing).sum() and style is None:
        return Moments(cells.by_row(local), cells.by_row(local)), None
    if dated.any():
        parts = parts.filter(pa.array(dated))
        days = _Days(cells, parts.field("day"), dated)
        seconds, zone = _clock(parts)
        needed = given if given and days.fits(given).any() else None
        way = needed or (style.dates if style else days.infer_order())
        local[dated] = days.read(way, style is not None and not needed)[days.codes] + seconds
        ahead[dated] = 0 if way == "time" else zone
    bare = matches(cells.texts, r"^\d{5,13}([.,]\d+|e-\d+)?$|^\d+e-\d+$")
    if bare.any():
        digits = pc.replace_substring(cells.texts.filter(pa.array(bare)), ",", ".")
        local[bare] = from_numbers(np.asarray(digits.cast(pa.float64())))
    return Moments(cells.by_row(local - ahead), cells.by_row(local)), way


def moments(cells: Cells, style: Style | None = None) -> Moments:
    """Read dates: in a remembered style, or in one that is settled now."""
    way = None
    series = cells.series
    whole = not style or style.dates not in ("md", "time")
    known = cells.plain if cells.typed is None else cells.typed
    if known is not None:
        found = Moments(*[from_numbers(known)] * 2)
    elif whole and series.dtype.kind == "M":
        times = pd.Series(pa.array(series).to_pandas(date_as_object=False))
        found = Moments(
            _seconds(times.dt.tz_convert("UTC") if times.dt.tz else times), _seconds(times)
        )
    elif whole and (stamps := cells.cast(pa.timestamp("us"))) is not None:
        found = Moments(*[_seconds(pd.Series(stamps.to_pandas()))] * 2)
    else:
        found, way = _from_text(cells, style)
    cells.details = [_WORDS[way]] if way else []
    cells.style = style or Style(dates=way)
    return found


def day_numbers(years: Array) -> Array:
    """Return the days since 1970 of moments in years. Rounding must not put a midnight back."""
    return np.asarray(np.floor(years * YEAR / DAY + 1e-6), np.int64)
