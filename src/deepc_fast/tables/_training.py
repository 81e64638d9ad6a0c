"""A table, read and encoded for `fit`."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from ..policies._seam import DemandModel
from ._model import Model
from ._option_names import option
from ._table import Report, Table, counted, shown
from .diagnostics._leaks import without_leaks
from .features import _special
from .features._columns import ColumnChoice, apply_features, learn_features
from .features._features import Column, Features
from .features._layout import Layout
from .features._log import Log, as_log, joined
from .features._rate_card import find_usual_price
from .features._roles import Roles
from .features._seasons import with_cycles
from .features._targets import Offers, customer_rows, read_offers, selection_bias

Gaps = dict[str, Array]


class TrainingData(NamedTuple):
    """A log, and how it was read."""

    log: Log
    columns: list[Column]
    roles: Roles
    report: Report
    reversal: str  # see `Offers`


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


def _as_in(table: Table, roles: Roles, features: list[str] | None) -> Roles:
    """Spell the columns that may be features as the table does, and find any of currencies."""
    given = {"cost": roles.cost, "reference": roles.reference, "cluster": roles.cluster}
    names: Any = {role: name and table.names[table.find(name)] for role, name in given.items()}
    for role in ("reference", "cluster"):
        if names[role] and table.find(names[role]) in table.find_all(roles.names):
            raise ValueError(f"{option(role)} must be a column other than the price or the answer")
    return roles._replace(**names, currency=_special.find_currency(table, roles.names, features))


def _first_features(read: Offers, choice: ColumnChoice) -> tuple[Features, Gaps, Roles]:
    """Decide what each column of a new log is."""
    table, report, answers = read.table, read.table.report, (read.prices, read.sold, read.offers)
    named = [table.names[place] for place in table.find_all(choice.features)]
    roles = _as_in(table, read.roles, None if choice.features is None else named)
    if choice.features is not None:
        choice = choice._replace(features=[*named, *roles.needed])
    learnt = learn_features(table, table.find_all(roles.names), choice, read.offers)
    asked = [*(table.names[place] for place in choice.asked(table)), *roles.needed]
    spared = [name for name in (roles.cost, roles.cluster, *roles.needed) if name]
    found = without_leaks(learnt, asked, read.prices, answers[1:], report, roles.units, spared)
    reference = _special.find_reference(table, found, learnt.gaps, read.prices, roles)
    listed = found.place(reference)
    ratios = np.log(read.prices) - (0 if listed is None else found.values[listed])
    cluster = roles.cluster or _special.find_cluster(found, ratios)
    roles = roles._replace(reference=reference, cluster=cluster)
    found = _special.with_cluster(table, found, cluster, roles) if cluster else found
    kept = {column.name for column in found.columns}
    dropped = [column.name for column in learnt.cycles.columns if column.name not in kept]
    chosen = with_cycles(found, learnt.cycles.without(dropped), answers, roles)
    for column in chosen.columns[len(found.columns) :]:
        report.columns[column.name] += f", and its {column.kind}"
    columns, roles = _with_common_decimal(chosen.columns, roles)
    return chosen._replace(columns=columns), learnt.gaps, roles


def _complete_rows(read: Offers, gaps: Gaps, roles: Roles) -> Array:
    """Tell which rows have what their price is measured by. A guess at it would blur the slope."""
    table, good = read.table, np.ones(len(read.sold), bool)
    for name, role in roles.needed.items():
        if name in gaps and gaps[name].any():
            where = table.cell(int(np.argmax(gaps[name])), table.find(name))
            good &= ~gaps[name]
            if not good.any():
                raise ValueError(f"no row has a {role} that the model can use, as in {where}")
            bias = selection_bias(gaps[name], read.sold, read.offers, roles.units, role)
            count = counted(int(gaps[name].sum()), "row")
            table.report.warnings.append(
                f"Left out {count} without a usable {role}, first {where}. {bias}".strip()
            )
    return good


def _describe_roles(report: Report, roles: Roles, found: Features) -> None:
    for name, role in roles.needed.items():
        report.columns[name] = f"the {role}"
    if roles.cost:
        is_feature = found.place(roles.cost) is not None
        also = report.columns[roles.cost] if is_feature else ""
        article = "" if also.startswith("the ") else "a "
        report.columns[roles.cost] = f"the cost; also {article}{also}" if also else "the cost"


def training_data(
    table: Table,
    roles: Roles,
    choice: ColumnChoice,
    cost: float,
    before: Model | None,
    skip_bad_rows: bool,
) -> TrainingData:
    """Read a log, and add to it the offers of the model `before`, if there is one."""
    if (
        before
        and roles.offers
        and not table.has(roles.offers)
        and roles.offers == before._roles.offers
    ):
        roles = roles._replace(offers=None)  # single answers, after a log of counts
    read = read_offers(customer_rows(table), roles, skip_bad_rows)
    table, report, earlier = read.table, read.table.report, before and before._resumed()
    if earlier:
        columns, roles = list(earlier.layout.columns), read.roles
        found, gaps, _ = apply_features(table, columns, growing=True, optional=roles.cluster)
    else:
        found, gaps, roles = _first_features(read, choice)
    _describe_roles(report, roles, found)
    layout, most = Layout.of(found.columns, roles, cost), DemandModel.max_rows(found.dim + 1)
    if layout.currency and cost:
        raise ValueError(
            f"{option('cost')} is one amount, but column {shown(roles.currency)} has several "
            f"currencies; give each row's cost in its own with {option('cost_column')}"
        )
    answers, extras = (read.prices, read.sold, read.offers), np.empty((found.rows, 0))
    if roles.cost or roles.cluster:
        costs = np.full(found.rows, -1.0) if read.costs is None else read.costs
        extras = np.c_[costs, _special.cluster_ids(table, found, roles.cluster)]
    if not (good := _complete_rows(read, gaps, roles)).all():
        found, extras = found.only(good), extras[good]
        answers = read.prices[good], read.sold[good], read.offers[good]
    reversal, total = read.reversal, answers[2].sum()
    del table, read
    if earlier and earlier.layout.is_counted:
        layout = layout._replace(is_counted=True)
    log = as_log(found, answers, extras, layout, most)
    if earlier:
        log, total = joined(earlier, log, most), total + earlier.offers.sum()
    if log.offers.sum() < total:
        report.warnings.append(
            f"The model is full: it is fitted to a random {log.offers.sum():,.0f} of the "
            f"{total:,.0f} offers."
        )
    log = log.with_layout(layout._replace(usual=find_usual_price(log)))
    return TrainingData(log, found.columns, roles, report, reversal)
