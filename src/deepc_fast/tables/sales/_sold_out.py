"""Periods that sold out, whose units are only the least that was wanted."""

from contextlib import suppress

import numpy as np

from ..._arrays import Array
from .._option_names import option
from .._table import Table, shown
from ..features._names import is_stockout
from ..features._roles import Roles
from ..parsing._answers import yes_or_no
from ..parsing._cells import Cells
from ..parsing._numbers import numbers
from ..regression._least_squares import within
from ._grain import Survey

_MIN_SHARE = 0.03  # of the periods, below which their selling out does no harm
_MAX_SHARE = 0.9  # and above which the others show too little
_MIN_ROWS = 5
_CLEAR = 3.0  # standard errors
_FLATTER = 0.25  # the share of the elasticity that periods which sold out are seen to lose
_MIN_CAPACITY = 5  # units, below which the highest count may well be the commonest


def read_sold_out(table: Table, name: str | None, units: Array, is_first: bool) -> Array:
    """Tell which rows sold out, from a column that says so or has the stock. A blank is a no."""
    if name is None:
        return np.zeros(len(units), bool)
    cells = Cells(table, table.find(name))
    cells.check_computed()
    if is_first and cells.missing.all():
        raise ValueError(f"column {shown(cells.name)} is empty, and cannot be {option('sold_out')}")
    flags = yes_or_no(cells)
    if not (unread := np.isnan(flags) & ~cells.missing).any():
        cells.table.report.columns[cells.name] = "whether the period sold out"
        return np.asarray(flags == 1)
    stock = numbers(cells)
    if (wrong := ~(stock >= units) & ~cells.missing).any():
        raise ValueError(
            f"{cells.first(unread if np.isnan(stock[unread]).any() else wrong)} does not fit "
            f"{option('sold_out')}, which needs yes or no, or all the stock that there was to sell"
        )
    cells.table.report.columns[cells.name] = "the stock, which sold out where the units reach it"
    return np.asarray(units >= stock)


def _is_common(rows: Array) -> bool:
    return bool(max(_MIN_ROWS, _MIN_SHARE * len(rows)) <= rows.sum() < len(rows))


def _flattens(rows: Array, series: Array, log_prices: Array, units: Array) -> bool:
    """Tell whether rows come at low prices, and hardly answer to them, as a stock does not."""
    if np.corrcoef(rows, log_prices)[0, 1] * len(rows) ** 0.5 > -_CLEAR:
        return False
    given = [np.log(units + 0.5), rows * log_prices, log_prices, log_prices**2, rows]
    target, *columns = within(np.array(given), [series])
    weights = np.linalg.pinv(np.transpose(columns), 1e-6)
    slopes = weights @ target
    error = np.linalg.norm(weights[0] * (target - slopes @ columns))
    return bool(slopes[0] > max(_CLEAR * error, -_FLATTER * slopes[1]) and slopes[1] < 0)


def find_sold_out(
    survey: Survey, asked: list[str], series: Array, prices: Array, units: Array
) -> str | None:
    """Return a column that seems to show periods which sold out, but for those `asked` for."""
    log_prices = within(np.log(prices), [series])
    for name, cells in survey.cells.items() if log_prices.std() > 1e-9 else ():
        values, flags = survey.numbers(name), np.full(1, np.nan)
        if name in asked:
            continue
        with suppress(ValueError):
            flags = yes_or_no(cells)
        marks = [flags == 1, flags == 0] if (np.isfinite(flags) | cells.missing).all() else []
        if values is not None and not marks:
            if not (values < units).any() and _is_common((values == units) & (units > 0)):
                return name
            marks = [values == 0]
        for rows in filter(_is_common, marks):
            if is_stockout(name) or _flattens(rows, series, log_prices, units):
                return name
    return None


def is_capped(series: Array, units: Array) -> bool:
    """Tell whether units pile up at each series' highest count, as they do at a capacity."""
    tops = np.zeros(series.max() + 1)
    np.maximum.at(tops, series, units)
    below = np.where(tops[series] >= _MIN_CAPACITY, tops[series] - units, np.inf)
    ties = (below == 0) & (np.bincount(series, below == 0)[series] >= _MIN_ROWS)
    is_near = (below > 0) & (
        below <= np.maximum(tops[series] / 20, np.diff(np.unique(units)).min(initial=np.inf))
    )
    return _is_common(ties) and bool(ties.sum() > is_near.sum())


def sold_out_doubt(roles: Roles, is_bound: Array, varied: Array) -> str | None:
    """Say so if periods may have sold out, or if those that are marked cannot be trusted."""
    marks = (is_bound - is_bound.mean()) * varied
    if is_bound.mean() > _MAX_SHARE or marks.sum() > _CLEAR * np.linalg.norm(marks):
        return (
            f"By column {shown(roles.sold_out)}, nearly all periods sold out, or those with high "
            "prices did. If it marks the periods that had stock, give its opposite in "
            f"{option('sold_out')}."
        )
    if not (column := roles.suspect):
        return None
    if column == roles.sold:
        return (
            f"Column {shown(column)} often stops at its highest value, as if stock ran out. Add a "
            f"column that says which periods sold out, and name it in {option('sold_out')}."
        )
    return (
        f"Column {shown(column)} seems to show periods that sold out, which hide what a low price "
        f"would sell. If so, name a column that is yes in those in {option('sold_out')}. If not, "
        f"list this one with all the other features in {option('features')}."
    )
