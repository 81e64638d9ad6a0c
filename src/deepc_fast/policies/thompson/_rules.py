"""A seller's rules for one call, checked: limits, a unit cost, allowed prices; and her logs."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ... import _checks
from ..._arrays import Array

_LEAST_SORTED = 50  # rows, below which no change could be noticed anyway
_MOST_OFFERS = 1e12  # in a row; the count of answers then stays exact for thousands of such rows


def _amounts(name: str, value: Any, rows: int) -> Any:
    """Return one amount, or one for each row."""
    if np.ndim(value) == 0:
        return _checks.real(name, value, 0)
    return _checks.amounts(name, value, rows)


def _choices(value: Any, rows: int) -> Array:
    """Return one menu, or a menu for each row."""
    menus = _checks.floats("choices", value, by_row=np.ndim(value) == 2)
    if menus.ndim not in (1, 2) or not menus.shape[-1] or menus.shape[:-1] not in ((), (rows,)):
        raise ValueError(
            f"choices must be a list of prices, or {rows} such lists, not shape {menus.shape}"
        )
    _checks.require("choices", menus, (menus > 0) & (menus < np.inf), "above 0", menus.ndim == 2)
    return menus


def _where(wrong: Array) -> str:
    return f" in row {np.argmax(wrong)}" if len(wrong) > 1 else ""


def read(
    given: tuple[Any, ...], bounds: tuple[float, float], usual: float, rows: int
) -> tuple[Array, tuple[Array, Array] | None]:
    """Return each row's cost, floor and cap; and any choices in order, with each row's span."""
    floor, cap, cost, choices = given
    rules, (low, high) = np.empty((rows, 3)), bounds
    rules[:, 0] = usual if cost is None else _amounts("unit_cost", cost, rows)
    rules[:, 1] = low if floor is None else np.maximum(_amounts("floor", floor, rows), low)
    rules[:, 2] = high if cap is None else np.minimum(_amounts("cap", cap, rows), high)
    if (empty := rules[:, 1] > rules[:, 2]).any():
        raise ValueError(f"floor and cap{_where(empty)} leave no price within ({low:g}, {high:g})")
    if choices is None:
        return rules, None
    menus = np.sort(_choices(choices, rows))
    if menus.ndim == 1:
        spans = np.column_stack(
            [menus.searchsorted(rules[:, 1]), menus.searchsorted(rules[:, 2], "right")]
        )
    else:
        spans = np.column_stack([(menus < rules[:, 1:2]).sum(1), (menus <= rules[:, 2:]).sum(1)])
        spans += np.arange(rows)[:, None] * menus.shape[1]
    if (empty := spans[:, 0] == spans[:, 1]).any():
        limits = "{:g} to {:g}".format(*rules[np.argmax(empty), 1:])
        raise ValueError(f"choices{_where(empty)} has no price within the limits, {limits}")
    return rules, (menus.ravel(), np.ascontiguousarray(spans, np.int64))


def row_by_row(given: dict[str, Any], rows: int) -> Iterator[dict[str, Any]]:
    """Yield each row's own rules, of those that are given."""
    columns = {}
    for name, value in given.items():
        if value is not None:
            found = _choices(value, rows) if name == "choices" else _amounts(name, value, rows)
            shape = (rows, found.shape[-1]) if name == "choices" else rows
            columns[name] = np.broadcast_to(found, shape).tolist()
    return ({name: column[row] for name, column in columns.items()} for row in range(rows))


def counts(sold: Any, offers: Any, rows: int) -> tuple[Array, Array]:
    """Return the sales and the offers in each row. Without `offers`, a row is one answer."""
    if offers is None:
        return _checks.answers("sold", sold, rows).astype(float), np.ones(rows)
    made, sales = _checks.column("offers", offers, rows), _checks.column("sold", sold, rows)
    whole = (made >= 0) & (made <= _MOST_OFFERS) & (made == np.floor(made))
    _checks.require("offers", made, whole, f"a whole number from 0 to {_MOST_OFFERS:g}")
    whole = (sales >= 0) & (sales <= made) & (sales == np.floor(sales))
    _checks.require("sold", sales, whole, "a whole number from 0 to that row's offers")
    return sales, made


def one_by_one(sales: Array, offers: Array) -> tuple[Array, Array]:
    """Return a row's number and an answer for each offer, with each row's sales spread evenly."""
    rows = np.arange(len(offers)).repeat(offers.astype(np.int64))
    places = np.arange(len(rows)) - (np.cumsum(offers) - offers)[rows]
    return rows, places * sales[rows] % offers[rows] < sales[rows]


def is_sorted(values: Array) -> bool:
    """Tell whether nine in ten of the steps between many values go one way."""
    steps = np.diff(values)
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return len(values) >= _LEAST_SORTED and bool(max(up, down) > 9 * min(up, down))
