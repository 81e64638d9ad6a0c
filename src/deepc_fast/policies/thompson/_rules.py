"""A seller's rules for a call from Python, which may also name the only prices allowed."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ... import _checks
from ..._arrays import Array
from ...kernels._rules import Rules, checked_table


class Menus(NamedTuple):
    """The prices that each row may be offered."""

    prices: Array  # rising within each row's span
    spans: Array  # by row: where its prices start and stop


def _choices(value: Any, rows: int) -> Array:
    """Return one menu, or a menu for each row."""
    menus = _checks.floats("choices", value, by_row=np.ndim(value) == 2)
    if menus.ndim not in (1, 2) or not menus.shape[-1] or menus.shape[:-1] not in ((), (rows,)):
        raise ValueError(
            f"choices must be a list of prices, or {rows} such lists, not shape {menus.shape}"
        )
    _checks.require("choices", menus, (menus > 0) & (menus < np.inf), "above 0", menus.ndim == 2)
    return menus


def read(given: dict[str, Any], own: Rules, rows: int) -> tuple[Array, Menus | None]:
    """Return a table of checked rules, and any choices that are within them."""
    table = checked_table(given, own, rows)
    if given.get("choices") is None:
        return table, None
    rules, menus = Rules(*table.T), np.sort(_choices(given["choices"], rows))
    if menus.ndim == 1:
        ends = menus.searchsorted(rules.floor), menus.searchsorted(rules.cap, "right")
        spans = np.column_stack(ends)
    else:
        spans = np.column_stack([(rules.floor > menus.T).sum(0), (rules.cap >= menus.T).sum(0)])
        spans += np.arange(rows)[:, None] * menus.shape[1]
    if (empty := spans[:, 0] == spans[:, 1]).any():
        row = np.argmax(empty)
        limits, where = Rules(*table[row]), f" in row {row}" if rows > 1 else ""
        raise ValueError(
            f"choices{where} has no price within the limits, {limits.floor:g} to {limits.cap:g}"
        )
    return table, Menus(menus.ravel(), np.ascontiguousarray(spans, np.int64))


def row_by_row(given: dict[str, Any], own: Rules, rows: int) -> Iterator[dict[str, Any]]:
    """Check the rules of a batch, and yield each row's own, of those that are given."""
    checked_table(given, own, rows)
    columns = {}
    for name, value in given.items():
        if value is not None:
            is_menu = name == "choices"
            found = _choices(value, rows) if is_menu else _checks.per_row(name, value, rows)
            shape = (rows, found.shape[-1]) if is_menu else rows
            columns[name] = np.broadcast_to(found, shape).tolist()
    return ({name: column[row] for name, column in columns.items()} for row in range(rows))
