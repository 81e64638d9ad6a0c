"""Finding the columns that result from a period's sales, as its revenue and its orders do.

Only how a column moves within a series counts, apart from what all series do in that period. So a
store's size is none, and neither is a year that goes with a trend.
"""

import numpy as np

from ..._arrays import Array
from ..features._features import Features
from ..features._log import sample_rows
from ..features._names import is_outcome
from ..regression._least_squares import group_means, groups, regress, within

ROUNDING = 0.06  # of a column's spread, which writing it with few digits may move a cell
_SAMPLE = 20_000  # rows, in whole series
_MIN_ROWS = 5
_MIN_SERIES = 4  # in a period, from which its mean is taken out, and not the period before
_CLEAR, _CLOSELY = 4.0, 0.8  # a correlation in standard errors, and as it stands
_MIN_MOVEMENT = 1e-3  # the share of a column's variance without which it is of the series or time
_MIN_SIZES = (
    0.3  # the spread of the series' log sales, from which a column can be seen to follow it
)
_FEW_VALUES = 8  # as a promotion's flag or depth has, and no count of sales
_EXACT = 0.01  # of the sales' spread, which a sum of their parts may leave


def _movements(columns: Array, series: Array, periods: Array) -> Array:
    """Return how columns move within each series, as a share of its own size in them."""
    sizes = np.array([group_means(series, np.abs(column)) for column in columns])
    columns = columns / np.where(sizes > 0, sizes, 1)
    if len(periods) >= _MIN_SERIES * (periods.max() + 1) and series.any():
        return within(columns, [series, periods])
    if len(np.unique(groups(series, periods))) < len(periods):
        return within(columns, [series])
    order = np.lexsort((periods, series))
    return np.asarray(np.diff(columns[:, order])[:, np.diff(series[order]) == 0])


def _parts(columns: Array, sales: Array) -> Array:
    """Tell which columns are among some that add up to the sales."""
    weights = 1 / (sales + sales.mean() / 100) ** 2
    fit = regress(columns.T, sales, weights)
    errors = np.abs(sales - fit.predict(columns.T)) * weights**0.5
    is_sum = len(sales) > 2 * len(columns) + _MIN_ROWS and np.median(errors) < _EXACT / 10
    return np.asarray(is_sum & (np.abs(fit.slopes) * fit.spread > 1e-4 * np.median(sales)))


def _follows(name: str, raw: Array, moved: Array, sizes: Array) -> bool:
    """Each array has three rows: of the column, the prices and the sales.

    Without a telling name the column must be a formula in the sales; or else go with the price
    through them alone, or grow with the series' size and fall with the price as they do.
    """
    values, prices, sales = raw
    design = np.c_[sales, sales * prices]
    if (values - regress(design, values).predict(design)).std() < ROUNDING * values.std():
        return True
    with np.errstate(invalid="ignore", divide="ignore"):
        (_, on_price, on_sales), (*_, between), _ = np.nan_to_num(np.corrcoef(moved))
        is_sized = sizes[2].std() > _MIN_SIZES and np.corrcoef(sizes)[0, 2] > _CLOSELY - 0.1
    noise = _CLEAR / moved.shape[1] ** 0.5
    if is_outcome(name):
        return bool(abs(on_sales) > noise)
    if is_sized and on_price * between > noise**2 and on_sales - on_price * between > noise:
        return True
    is_mediated = abs(on_price) > noise and abs(on_price - on_sales * between) < abs(on_price) / 5
    is_count = (values % 1 == 0).mean() > 0.9 and len(np.unique(values)) > _FEW_VALUES
    return bool(is_mediated and is_count and abs(on_sales) > max(_CLOSELY, abs(on_price)))


def find_outcomes(
    found: Features, prices: Array, sales: Array, series: Array, periods: Array, spared: list[str]
) -> list[str]:
    """List the columns of numbers that result from the sales, but for those `spared`."""
    places = [
        at
        for at, column in enumerate(found.columns)
        if not column.is_coded and column.kind != "date" and column.name not in spared
    ]
    if not places or found.rows < _MIN_ROWS or not sales.std():
        return []
    rows = (
        np.argsort(series, kind="stable")[:_SAMPLE]
        if series.any()
        else sample_rows([prices, sales], _SAMPLE)
    )
    given = [
        {"log": np.exp, "log1p": np.expm1}.get(found.columns[at].kind, np.asarray)(
            found.values[at][rows]
        )
        for at in places
    ]
    raw, series = np.array([*given, prices[rows], sales[rows]]), groups(series[rows])
    moved = _movements(raw, series, groups(periods[rows]))
    totals = np.array([np.bincount(series, np.abs(column)) / np.bincount(series) for column in raw])
    sizes = np.log(totals + totals.mean(axis=1, keepdims=True) / 1000 + 1e-300)
    sizes *= series.max() >= 2 * _MIN_SERIES
    shares = within(raw / (totals[:, series] + 1e-300), [series]).var(axis=1)
    moves = (
        (moved.var(axis=1) > _MIN_MOVEMENT * shares) & (shares > 1e-12)
        if moved.size
        else shares < 0
    )
    parts, names = _parts(raw[:-2], raw[-1]), [found.columns[at].name for at in places]
    return [
        name
        for at, name in enumerate(names)
        if moves[at]
        and (parts[at] or _follows(name, *(own[[at, -2, -1]] for own in (raw, moved, sizes))))
    ]
