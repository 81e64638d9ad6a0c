"""`fit`: a model of demand from a log of offers."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from .. import _checks, _files
from .._arrays import Array
from ..policies._seam import DemandModel
from ._limits import price_limits
from ._model import Model, as_model  # pickles of version 0.2 look for `Model` here
from ._option_names import option
from ._progress import Progress, stages
from ._table import Names, Report, Table, key
from .diagnostics._leaks import without_leaks
from .diagnostics._validation import validate
from .features._columns import ColumnChoice, apply_features, learn_features
from .features._features import Column, Features
from .features._log import Log, as_log, joined
from .features._pooling import pool, pooled_places
from .features._seasons import with_cycles
from .features._targets import Roles, customer_rows, read_offers
from .io._read import read


class _TrainingData(NamedTuple):
    """A table, read and encoded for fitting."""

    log: Log
    columns: list[Column]
    roles: Roles
    report: Report


def _roles(before: Model | None, price: Any, sold: Any, offers: Any, yes: Any) -> Roles:
    values = () if yes is None else yes if isinstance(yes, list | tuple | set) else [yes]
    if offers is not None and values:
        raise ValueError(
            f"give {option('offers')} for counts, or {option('yes')} for single answers"
        )
    known = Roles(*before._targets) if before else None
    if known:
        price = known.price if price is None else price
        sold = known.sold if sold is None else sold
        if offers is None and not values and key(sold) == key(known.sold):
            offers, values = known.offers, known.yes
    price = "price" if price is None else price
    if sold is None:
        raise ValueError(f"name the column of answers, with {option('sold')}")
    names = str(price), str(sold), None if offers is None else str(offers)
    return Roles(*names, tuple(map(str, values)), known and known.style)


def _with_common_decimal(columns: list[Column], roles: Roles) -> tuple[list[Column], Roles]:
    """A column that has no decimals is taken to have the mark that the others show."""
    assert roles.style
    styles = roles.style, *(column.style for column in columns)
    marks = {style.decimal for style in styles} - {None}
    if len(marks) != 1:
        return columns, roles
    mark = marks.pop()
    columns = [c._replace(style=c.style._replace(decimal=mark)) for c in columns]
    return columns, roles._replace(style=roles.style._replace(decimal=mark))


def _choose_features(
    table: Table, roles: Roles, choice: ColumnChoice, prices: Array, sold: Array, offers: Array
) -> Features:
    learnt = learn_features(table, table.find_all(roles.names), choice, offers)
    asked = [table.names[place] for place in choice.asked(table)]
    found = without_leaks(learnt, asked, prices, (sold, offers), table.report)
    dropped = {column.name for column in learnt.features.columns} - {
        column.name for column in found.columns
    }
    chosen = with_cycles(found, learnt.cycles.without(list(dropped)), prices, sold, offers)
    for column in chosen.columns[len(found.columns) :]:
        table.report.columns[column.name] += f", and its {column.kind}"
    return chosen


def _training_data(
    table: Table, roles: Roles, choice: ColumnChoice, before: Model | None, skip_bad_rows: bool
) -> _TrainingData:
    if (
        before
        and roles.offers
        and not table.has(roles.offers)
        and roles.offers == Roles(*before._targets).offers
    ):
        roles = roles._replace(offers=None)  # single answers, after a log of counts
    table, roles, prices, sold, offers = read_offers(customer_rows(table), roles, skip_bad_rows)
    report = table.report
    total_offers = offers.sum()
    if before:
        found = apply_features(table, before._encoding, growing=True)[0]
        columns = [
            c._replace(effects=(0.0,) * len(c.levels)) if c.kind == "pooled" else c
            for c in found.columns
        ]
    else:
        found = _choose_features(table, roles, choice, prices, sold, offers)
        columns, roles = _with_common_decimal(found.columns, roles)
    del table
    most = DemandModel.max_rows(found.dim)
    log = as_log(found._replace(columns=columns), prices, sold, offers, most)
    if before:
        earlier = before._log()
        log = joined(earlier, log, pooled_places(columns), most)
        total_offers = total_offers + earlier.offers.sum()
    if log.offers.sum() < total_offers:
        report.warnings.append(
            f"The model is full: it is fitted to a random {log.offers.sum():,.0f} of the "
            f"{total_offers:,.0f} offers."
        )
    return _TrainingData(log, pool(log, columns), roles, report)


def fit(
    table: Any,
    price: str | None = None,
    sold: str | None = None,
    *,
    yes: str | Iterable[str] | None = None,
    offers: str | None = None,
    features: Names = None,
    categorical: Names = None,
    log: Names = None,
    cost: float | None = None,
    min_price: float | None = None,
    max_price: float | None = None,
    resume: Model | _files.PathLike | None = None,
    skip_bad_rows: bool = False,
    progress: Callable[[float], None] | None = None,
    **file_format: Any,
) -> Model:
    """Learn demand from a log of offers, and check the result on offers that are held out.

    The order of the rows does not matter. Prices that were set on something missing from the table
    bias the fit. Doubts about the result are raised as `TableWarning`.

    Args:
        table: A data frame from pandas, polars or Arrow, or the path of a file.
        price: The column of prices offered; by default "price".
        sold: The column of answers, such as yes/no, true/false, 1/0 or won/lost.
        yes: The value or values of `sold` that mean a sale. Any other is then a refusal. ">0" takes
            any quantity as a sale.
        offers: A column that counts the offers in each row. `sold` then counts the sales.
        features: The columns to use. The default is all the others, except those that look like an
            id, give the answer away or restate the price.
        categorical: Columns to read as categories even if they hold numbers.
        log: Columns to use by their logarithm.
        cost: What a sale costs; by default nothing.
        min_price: The lowest price to quote; by default half the lowest offered.
        max_price: The highest price to quote; by default twice the highest offered.
        resume: A model, or its path, to which to add this log. It is left as it was, and the new
            model keeps its columns, their formats, its cost and its bounds.
        skip_bad_rows: Whether to leave out a row without a usable price or answer, rather than
            stop.
        progress: A function that is called now and then with the share of the work that is done.
        **file_format: How to read a file where that is in doubt: `encoding`, `delimiter`,
            `decimal`, `dates` or `sheet`. Also `fill_down`, the columns in which a blank stands for
            the value above.

    Returns:
        A `Model`, for `quote`.

    Raises:
        ValueError: If a column is missing, or a cell cannot be read or could be read in two ways.
            The message names the row and the column where it can.
        OSError: If a file cannot be read.
        TypeError: If an argument has the wrong type.

    Examples:
        >>> import numpy as np
        >>> import pandas as pd
        >>> from deepc_fast.tables import fit, quote
        >>> rng = np.random.default_rng(0)
        >>> offers = pd.DataFrame({"plan": rng.choice(["home", "business"], 3000)})
        >>> offers["price"] = rng.uniform(10, 80, 3000).round(2)
        >>> worth = np.where(offers.plan == "business", 50, 25) * rng.lognormal(0, 0.25, 3000)
        >>> offers["sold"] = offers.price <= worth
        >>> model = fit(offers, "price", "sold")
        >>> quoted = quote(model, pd.DataFrame({"plan": ["home", "business"]}))
        >>> quoted.price.round(-1).tolist()
        [20.0, 40.0]
    """
    before = None if resume is None else as_model("resume", resume)
    choice = ColumnChoice(features, categorical, log)
    fixed = choice._asdict() | {"cost": cost, "min_price": min_price, "max_price": max_price}
    if before and (given := [name for name, value in fixed.items() if value is not None]):
        raise ValueError(
            f"{option(given[0])} cannot change with {option('resume')}: the model keeps its own"
        )
    roles = _roles(before, price, sold, offers, yes)
    cost = before.policy.unit_cost if before else _checks.real(option("cost"), cost or 0, 0)
    reading, checking, fitting, describing = stages(progress, 4, 1, 4, 1)
    found = _training_data(
        read(table, roles.names, file_format), roles, choice, before, skip_bad_rows
    )
    reading(1)
    report = found.report
    prices = found.log.price_range()
    bounds = (
        before.policy.price_bounds
        if before
        else price_limits(prices, "price", min_price, max_price, cost, report)
    )

    def learn(offered: Log, step: Progress = lambda done: None) -> DemandModel:
        return DemandModel.fitted(offered.design, offered.sold, offered.offers, bounds, cost, step)

    validation_report = Report()
    checks = validate(found.log, learn, cost, validation_report)
    checking(1)
    policy = learn(found.log, fitting).policy
    codes = found.log.codes
    model = Model(policy, found.columns, found.roles, **vars(report), checks=checks, _codes=codes)
    del found
    report.warnings += model._diagnosis.warnings + validation_report.warnings
    report.notes += validation_report.notes
    describing(1)
    report.warn()
    return model
