"""An export of units sold, made into one row for each period and series."""

from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from .._option_names import option
from .._table import Table, counted, listed, shown
from ..features._columns import ColumnChoice
from ..features._roles import Roles
from ..features._targets import Offers
from ..parsing._cells import Cells
from ..parsing._numbers import decimals_of
from ..regression._least_squares import group_means, groups, within
from ._grain import Grain, Survey, find_grain
from ._sold_out import find_sold_out, is_capped, read_sold_out

#: A wild price is off by more than the first factor, and by the second if other prices come near.
_WILD_PRICE, _WILD_COUNT = (4.0, 8.0), (8.0, 50.0)
_NEAR = 3.0  # a factor. Real promotions have a long tail, and a slip stands apart from it.
_WILD_SCORE = 6.0  # robust standard deviations, within which nothing is wild
_MAD = 0.6745  # of a standard normal
_MIN_GROUP = 5  # rows for each level of a column that may explain a cell, on average
_MIN_ROWS = 12  # below which nothing can be called wild
_MAX_VARYING = 0.1  # the share of the sums in which a feature may differ from row to row
_MAX_CHANCE_COPIES = 0.1  # the chance that two rows sell alike, below which a copy is no purchase
_AMPLE_COUNT = 10_000  # a median count beside which its own chance is nothing


class Periods(NamedTuple):
    """By row of a tidy table."""

    periods: Array  # as `Survey.periods` gives them
    series: Array  # from 0
    is_bound: Array  # whether it sold out
    earned: Array  # the profit that the table shows, with returns and every row's own price

    def only(self, rows: Array) -> "Periods":
        """Return some rows."""
        return Periods(*(part[rows] for part in self))


def _outliers(logs: Array, effects: list[Array], noise: Any, factors: tuple[float, float]) -> Array:
    """Tell which logs are far above what their groups give them, or without `noise` far below."""
    wild = np.zeros(len(logs), bool)
    for _ in range(2 * (len(logs) >= _MIN_ROWS)):  # the second time, the wild move no group
        residuals = within(logs, effects, 1.0 - wild + 1e-6 * wild, sweeps=5)
        spread = np.sqrt((np.median(np.abs(residuals)) / _MAD) ** 2 + noise)
        sizes = residuals if np.any(noise) else np.abs(residuals)
        tail = np.sort(np.r_[0, sizes[sizes > np.log(factors[0] / _NEAR)]])
        apart = tail[1:][np.diff(tail) > np.log(_NEAR)].min(initial=np.log(factors[1]))
        wild = (sizes >= max(np.log(factors[0]), apart)) & (sizes > _WILD_SCORE * spread)
        if not wild.any():
            break
    return wild


def _leave_out(table: Table, name: str, wild: Array, rows: Array, what: str) -> None:
    if wild.any():
        where = table.cell(int(rows[wild].min()), table.find(name))
        table.report.warnings.append(
            f"Left out {counted(int(wild.sum()), 'row')} whose {what} is far from those of like "
            f"rows, first {where}. Mend it if it is a slip."
        )


def _categories(survey: Survey, grain: Grain) -> list[Array]:
    """Return the groupings that may explain a cell: columns of labels, or of two values."""
    found = []
    for name in (name for name in survey.cells if name not in (*grain.period, *grain.keys)):
        numbers = survey.numbers(name)
        if numbers is None or len(np.unique(numbers[:1000])) <= 2:
            codes = survey.codes(name)
            found += [codes] * int(0 < codes.max() < len(codes) / _MIN_GROUP)
    return found


def _without_copies(survey: Survey, read: Offers, cells: Array, rows: Array) -> Array:
    """Return the rows, less any that an export wrote twice. Purchases are often alike by chance."""
    alike = groups(cells[rows], read.prices[rows], read.sold[rows])
    repeats, shares = len(rows) - len(np.unique(cells[rows])), np.bincount(groups(read.sold))
    is_unlikely = shares @ shares < _MAX_CHANCE_COPIES * len(cells) ** 2
    if not (is_unlikely and len(rows) - alike.max() - 1 > repeats / 2):
        return rows
    alike = groups(alike, *(survey.codes(name)[rows] for name in survey.cells))
    kept = rows[np.sort(np.unique(alike, return_index=True)[1])]
    if len(kept) < len(rows):
        first = read.table.rows[np.setdiff1d(rows, kept)[0]]
        read.table.report.notes.append(
            f"Left out {counted(len(rows) - len(kept), 'row')} that only copied another, first "
            f"row {first}."
        )
    return kept


def _added_up(
    read: Offers, found: Periods, cells: Array, rows: Array
) -> tuple[Offers, Periods, Array]:
    """Return each cell's sums at its median price, and its largest row, which stands for it."""
    cells = groups(cells[rows])
    sizes = np.bincount(cells)
    ends = np.cumsum(sizes)
    largest = rows[np.lexsort((read.prices[rows], read.sold[rows], cells))[ends - 1]]
    prices = read.prices[rows[np.lexsort((read.prices[rows], cells))[ends - 1 - (sizes - 1) // 2]]]
    units, earned = (np.bincount(cells, part[rows]) for part in (read.sold, found.earned))
    is_bound = np.bincount(cells, found.is_bound[rows]) > 0
    costs = read.costs
    if costs is not None:
        costs = np.bincount(cells, costs[rows]) / sizes
    found = found.only(largest)._replace(is_bound=is_bound, earned=earned)
    return read._replace(prices=prices, sold=units, costs=costs), found, largest


def _varying(survey: Survey, cells: Array, rows: Array, spared: list[str]) -> list[str]:
    """List the columns that differ among the rows which are added up."""
    count = len(np.unique(cells[rows]))
    return [
        name
        for name in survey.cells
        if name not in spared
        and groups(cells[rows], survey.codes(name)[rows]).max() >= (1 + _MAX_VARYING) * count
    ]


def _scale(units: Array) -> float:
    """Return the power of ten that makes counts of amounts, such as kilograms or millions."""
    positive = units[units > 0]
    if not len(positive):
        return 1.0
    return float(
        10.0
        ** min(decimals_of(positive), max(np.log10(_AMPLE_COUNT / np.median(positive)) // 1, 0))
    )


def _describe(grain: Grain, rows: int, added: int) -> str:
    if not grain.period:
        return "No column gives the period, so absent periods and shared seasons cannot be seen."
    names = listed([*grain.period, *grain.keys])
    if not grain.is_whole:
        return f"No columns identify a row along with {names}, so each is taken as a period."
    sums = f" {added:,} rows were added up to {rows:,}." if added > rows else ""
    return f"The table has a row for each {names}.{sums}"


def _settled(survey: Survey, read: Offers, choice: ColumnChoice) -> Roles:
    """Find what a first log leaves to be remembered."""
    roles, table = read.roles, read.table
    amounts = table.find_all([name for name in (roles.cost, roles.reference) if name])
    spared = [table.names[place] for place in (*amounts, *table.find_all(choice.log))]
    grain = find_grain(survey, read.prices, read.sold, spared)
    if roles.absent == "zero" and not grain.is_whole:
        raise ValueError(
            f"{option('absent', 'zero')} needs a column of dates or periods, and columns that "
            "identify a row along with it"
        )
    product = roles.product and table.names[table.find(roles.product)]
    if product and product not in survey.cells:
        raise ValueError(f"{option('product')} must be a column other than the price or the units")
    if product and product not in grain.keys:
        count = survey.codes(product).max()
        keys = [name for name in grain.keys if survey.series((name, product)).max() > count]
        grain = grain._replace(keys=(*keys, product))
    return roles._replace(
        period=grain.period,
        keys=grain.keys,
        has_grain=grain.is_whole,
        product=product,
        scale=_scale(read.sold),
    )


def tidy(
    read: Offers, choice: ColumnChoice, cost: float, is_first: bool
) -> tuple[Offers, Periods, list[str]]:
    """Return a tidy table in counts, what is known of its rows, and columns to leave out."""
    table, report = read.table, read.table.report
    survey = Survey(table, table.find_all(read.roles.names))
    roles = _settled(survey, read, choice) if is_first else read.roles
    period, keys = (
        tuple(table.names[table.find(name)] for name in names if table.has(name))
        for names in (roles.period, roles.keys)
    )
    grain = Grain(
        period, keys, roles.has_grain and len(period + keys) == len(roles.period + roles.keys)
    )
    is_bound = np.zeros(len(read.sold), bool)
    if roles.sold_out:
        is_bound = read_sold_out(Cells(table, table.find(roles.sold_out)), read.sold)
    earned = (read.prices - (cost if read.costs is None else read.costs)) * read.sold
    found = Periods(survey.periods(period), survey.series(keys), is_bound, earned)
    effects, rows = [found.series, *_categories(survey, grain)], np.arange(len(earned))
    wild = _outliers(np.log(read.prices), effects, 0.0, _WILD_PRICE)
    _leave_out(table, roles.price, wild, rows, "price")
    asked = [table.names[place] for place in choice.asked(table)]
    rows, cells = rows[~wild], np.arange(len(earned))
    if grain.is_whole:
        cells = groups(found.series, found.periods, np.where(found.periods == -1, cells, -1))
        rows = _without_copies(survey, read, cells, rows)
    spared = [*period, *keys, *asked, roles.cost or "", roles.reference or ""]
    is_repeated = cells.max() + 1 < len(cells)
    dropped = dict.fromkeys(
        _varying(survey, cells, rows, spared) if is_repeated else [], "it differs within a period"
    )
    suspect = roles.suspect
    if not (roles.sold_out or suspect) and is_first:
        suspect = find_sold_out(
            survey, [*spared, *dropped], found.series, read.prices, read.sold.clip(0)
        )
        dropped |= {suspect: "it seems to show periods that sold out"} if suspect else {}
    added = len(rows)
    read, found, rows = _added_up(read, found, cells, rows)
    if (returns := read.sold < 0).any():
        report.notes.append(
            f"Net units below 0 are taken as 0 in {counted(int(returns.sum()), 'row')}, first row "
            f"{table.rows[rows[returns].min()]}."
        )
    units = read.sold.clip(0) * roles.scale
    if not (roles.sold_out or suspect) and is_first and is_capped(found.series, units):
        suspect = roles.sold
    effects = [codes[rows] for codes in effects]
    typical = group_means(effects[0], np.minimum(units, np.quantile(units, 0.99))) + 0.5
    logs, log_prices = within(
        np.array([np.log(units + typical / 10), np.log(read.prices)]), effects, sweeps=5
    )
    logs -= log_prices * (logs @ log_prices) / (log_prices @ log_prices + 1e-9)
    if len(times := np.unique(found.periods)) < len(rows) / _MIN_GROUP:
        effects.append(np.searchsorted(times, found.periods))
    wild = _outliers(logs, effects, 1 / typical, _WILD_COUNT)
    _leave_out(table, roles.sold, wild, rows, "count")
    report.notes.append(_describe(grain, len(rows), added))
    kept = np.flatnonzero(~wild & (~found.is_bound | (units > 0)))
    if not len(kept):
        raise ValueError(f"column {shown(roles.sold_out)} leaves no period that had stock")
    kept = kept[np.argsort(rows[kept])]
    read = read._replace(
        table=table.only(np.bincount(rows[kept], minlength=len(earned)) > 0),
        roles=roles._replace(suspect=suspect),
        prices=read.prices[kept],
        sold=units[kept],
        offers=np.ones(len(kept)),
        costs=None if read.costs is None else read.costs[kept],
    )
    report.columns |= {name: f"left out: {why}" for name, why in dropped.items() if is_first}
    return read, found.only(kept), list(dropped)
