"""Finding columns from which a price or a valuation follows by a formula."""

import math
import re

import numpy as np

from ..._arrays import Array
from ..features._features import Column
from ..features._names import words
from ..regression._least_squares import groups, within

_MIN_DOF = 10  # rows beyond those that a formula could fit by chance
_MAX_AT_ONCE = 60  # columns of numbers that are tried together
#: What rounding may leave of a price's spread, in logs: under a telling name, and under any other.
_ROUNDED, _EXACT = 0.02, 0.004
_MAX_IN_A_FORMULA = 3
_DERIVED = re.compile(
    r"\bdisc|diff|ratio|index|delta|gap|relative|rabatt?|rebate|markdown|mark.?up|margin|profit|tax|vat|gst|total"
    r"|amount|revenue|\bnet\b|gross|\bper\b|\boff\b|pct|percent|commission|\bfee|promo|coupon|saving"
    r"|instal|monthly|variant|\barm\b|treatment|experiment|\btest\b|bucket"
)
_PRICED = re.compile(r"price|preis|prix|precio")
_GIVEN = re.compile(
    r"list|msrp|rrp|base|regular|original|cost|compet|rival|market|reference|previous|last|prior"
)


def _forms(column: Column, values: Array, in_logs: bool) -> Array:
    """Return the forms in which a number may enter a formula: a sum, or a product."""
    raw = {"log": np.exp, "log1p": np.expm1}.get(column.kind, np.asarray)(values)
    factors = [raw, 1 - raw, 1 + raw, 100 - raw, 100 + raw] if in_logs else []
    forms = np.column_stack([raw, *(np.log(factor) for factor in factors if (factor > 0).all())])
    return np.asarray((forms - forms.mean(axis=0)) / (forms.std(axis=0) + 1e-300))


def _residual_spread(amounts: Array, parts: list[tuple[Column, Array]], in_logs: bool) -> float:
    """Return the spread of the amounts that some columns leave, relative to the amounts' size."""
    target = np.log(amounts) if in_logs else amounts / np.median(amounts)
    numbers = [_forms(column, values, in_logs) for column, values in parts if not column.is_coded]
    table = np.column_stack([target, *numbers])
    codes = groups(np.zeros(len(target)), *(values for column, values in parts if column.is_coded))
    dof = len(target) - codes.max() - table.shape[1]
    if dof < max(len(target) / 4, _MIN_DOF):
        return math.inf
    table = within(table.T, [codes]).T
    residuals = table[:, 0] - table[:, 1:] @ np.linalg.lstsq(table[:, 1:], table[:, 0], 1e-9)[0]
    return math.sqrt(residuals @ residuals / dof)


def _forward_selection(
    amounts: Array, parts: list[tuple[Column, Array]], in_logs: bool
) -> tuple[list[Column], float]:
    """Add the most telling column in turn. Return any that fix the amounts, and the rest."""
    chosen = list[int]()
    before = _residual_spread(amounts, [], in_logs)
    enough = min(_ROUNDED, before / 5)
    for _ in range(min(_MAX_IN_A_FORMULA, len(parts))):
        trials = {
            at: _residual_spread(amounts, [parts[k] for k in (*chosen, at)], in_logs)
            for at in range(len(parts))
            if at not in chosen
        }
        best = min(trials, key=lambda at: trials[at])
        if not trials[best] < 0.98 * before:
            break
        chosen = [*chosen, best]
        before = trials[best]
        if before <= enough:
            return [parts[at][0] for at in chosen], before
    return _backward_elimination(
        amounts, [part for part in parts if not part[0].is_coded], in_logs, enough
    )


def _backward_elimination(
    amounts: Array, parts: list[tuple[Column, Array]], in_logs: bool, enough: float
) -> tuple[list[Column], float]:
    """Start from all the numbers, and drop those not needed. Half a difference tells nothing."""
    if len(parts) > _MAX_AT_ONCE or (left := _residual_spread(amounts, parts, in_logs)) > enough:
        return [], math.inf
    for part in sorted(parts, key=lambda part: bool(_DERIVED.search(words(part[0].name)))):
        others = [other for other in parts if other is not part]
        if (without := _residual_spread(amounts, others, in_logs)) <= min(enough, 2 * left + 1e-9):
            parts = others
            left = without
    return [column for column, _ in parts], left


def find_derived(
    amounts: Array, parts: list[tuple[Column, Array]]
) -> tuple[Column | None, list[Column]]:
    """Return a column that restates the amounts, and all those that fix them.

    A formula does not say which way it runs: a price may be set from a size. So it takes a telling
    name, or else an exact sum or product with a column of many values.
    """
    found = {in_logs: _forward_selection(amounts, parts, in_logs) for in_logs in (False, True)}
    in_logs = min(
        found, key=lambda way: (found[way][1] > _EXACT, len(found[way][0]) or 9, found[way][1])
    )
    columns, left = found[in_logs]
    values = {column.name: own for column, own in parts}
    free = [column for column in columns if not _GIVEN.search(words(column.name))]
    named = [column for column in free if _DERIVED.search(words(column.name))]
    named = named or [column for column in free if _PRICED.search(words(column.name))]
    if left <= _EXACT and (not in_logs or len(columns) > 1) and not named:
        named = [
            c
            for c in free
            if not c.is_coded
            and len(np.unique(values[c.name])) > min(2 * _MIN_DOF, len(np.unique(amounts)) - 1)
        ]
        named = named if len(columns) == 1 or len(free) < len(columns) else []
    return (named[-1] if named else None), columns
