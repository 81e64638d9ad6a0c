"""The columns that cannot be filled in: valuations, prices, answers and counts of offers."""

from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from .._option_names import option
from .._table import Table, counted, shown
from ..parsing._answers import ANY_AMOUNT, by_values, yes_or_no
from ..parsing._cells import Cells, Style
from ..parsing._non_customers import customers, fill_down
from ..parsing._numbers import numbers
from ._features import style_from_json

_MAX_OFFERS = 1e12  # in a row
_MIN_Z_SCORE = 3  # standard errors between two rates of sale, from which they differ


class Roles(NamedTuple):
    """The columns of a log that are not features, and how they are written."""

    price: str
    sold: str
    offers: str | None = None
    yes: tuple[str, ...] = ()
    style: Style | None = None  # of the prices

    @classmethod
    def from_json(cls, entry: Any) -> "Roles":
        """Check the entries of a saved model."""
        offers, style = entry.get("offers"), entry.get("style")
        names = str(entry["price"]), str(entry["sold"]), offers and str(offers)
        return cls(*names, tuple(map(str, entry.get("yes", ()))), style and style_from_json(style))

    def to_json(self) -> dict[str, Any]:
        """Return what `from_json` reads."""
        return self._asdict() | {"style": self.style and self.style._asdict()}

    @property
    def names(self) -> list[str]:
        """The columns."""
        return [name for name in (self.price, self.sold, self.offers) if name is not None]


class _Fault(NamedTuple):
    """Rows in which one column is unusable."""

    cells: Cells
    rows: Array
    rule: str
    #: Why leaving them out would bias the result, and what to do; empty if it would not.
    bias: str = ""


def customer_rows(table: Table) -> Table:
    """Return the rows of a log that are customers."""
    table = fill_down(table.only(customers(table, "Passed over")))
    if not len(table.frame):
        raise ValueError("the table has no rows under its header")
    return table


def _cells(table: Table, name: str) -> Cells:
    cells = Cells(table, table.find(name))
    cells.check_computed()
    return cells


def _describe(cells: Cells, role: str) -> None:
    cells.table.report.columns[cells.name] = ", ".join([f"the {role}", *cells.details])


def _usable(table: Table, faults: list[_Fault], skip_bad_rows: bool) -> Array:
    """Refuse the first fault, or tell which rows have none."""
    good = np.ones(len(table.frame), bool)
    for cells, rows, rule, bias in (fault for fault in faults if fault.rows.any()):
        fault = f"{cells.first(rows)} is not {rule}"
        count = counted(int(rows.sum()), "such row")
        if not skip_bad_rows or rows.all():
            skipping = "" if rows.all() else f"{option('skip_bad_rows', True)} leaves out {count}."
            raise ValueError(f"{fault}. {bias or skipping}".strip())
        table.report.warnings.append(f"Left out {count}: {fault}. {bias}".strip())
        good &= ~rows
    if not good.any():
        raise ValueError(f"no row is usable. {table.report.warnings[-1]}")
    return good


def _is_amount(values: Array) -> Array:
    return np.asarray((values > 1e-90) & (values < 1e90))


def read_valuations(table: Table, name: str, skip_bad_rows: bool) -> tuple[Table, Array]:
    """Return the usable rows and their valuations. Unless it is skipped, 0 or less is usable."""
    cells = _cells(table, name)
    values = numbers(cells, money=True)
    bad = ~_is_amount(values)
    non_positive = (values <= 0) & (values > -1e90)
    if not skip_bad_rows and non_positive.any() and not bad.all():
        bad &= ~non_positive
        table.report.warnings.append(
            f"The valuation is 0 or less in {counted(int(non_positive.sum()), 'row')}, taken as "
            f"customers who buy at no price. {option('skip_bad_rows', True)} leaves them out."
        )
    _describe(cells, "valuation")
    good = _usable(
        table, [_Fault(cells, bad, "a number above 0, as the valuation must be")], skip_bad_rows
    )
    return table.only(good), values[good]


def _refuse_counts(cells: Cells, unread: Array) -> None:
    amounts = numbers(cells)[unread]
    if 2 * (amounts > 0).sum() > len(amounts):
        raise ValueError(
            f"{cells.first(unread)} is not yes/no: the answers are counts or amounts. If each row "
            f"is one offer, {option('yes', ANY_AMOUNT)} takes any quantity as a sale. If it sums "
            f"up many, name the column that counts them in {option('offers')}. If they are codes, "
            f"name those of a sale in {option('yes')}."
        )


def _answers(cells: Cells, yes: tuple[str, ...], resumed: bool) -> tuple[Array, _Fault]:
    if yes:
        answers, others = by_values(cells, list(yes))
        listed = ", ".join(map(shown, others[:6]))
        if len(others) > 6:
            listed += ", and more"
        if not (answers == 1).any() and not resumed:
            raise ValueError(
                f"{option('yes', yes[0])} is in no row of column {shown(cells.name)}, which has "
                f"{listed}"
            )
        detail = f"{', '.join(map(shown, yes))} is a sale"
        cells.details = [f"{detail}, and not {listed}" if others else detail]
        return answers, _Fault(cells, np.isnan(answers), "an answer")
    answers = yes_or_no(cells, of_sales=True)
    advice = ""
    unread = np.isnan(answers)
    kinds = len(np.unique(answers[~np.isnan(answers)]))
    if (worded := unread & ~cells.missing).any():
        _refuse_counts(cells, worded)
        advice = (
            f"Name the values that mean a sale in {option('yes')}; any other is then a refusal."
        )
    elif kinds == 1 and unread.any():
        advice = f"If a blank is a refusal, name the value that means a sale in {option('yes')}."
    if advice and kinds < 2:  # no row would be left to show one of the two answers
        raise ValueError(
            f"{cells.first(worded if worded.any() else unread)} is not yes/no, as the answer must "
            f"be. {advice}"
        )
    return answers, _Fault(cells, unread, "yes/no, as the answer must be", advice)


def _counts(sold: Cells, offers: Cells) -> tuple[Array, Array, list[_Fault]]:
    sales, made = numbers(sold), numbers(offers)
    uncounted = ~((made >= 0) & (made <= _MAX_OFFERS) & (made % 1 == 0))
    wrong = ~((sales >= 0) & (sales <= made) & (sales % 1 == 0)) & ~uncounted
    bias = "A count of sales cannot pass that of the offers; check both columns."
    bias = bias if (wrong & ~sold.missing).any() else "Write 0 where nothing was sold."
    _describe(offers, "number of offers")
    rule = "a whole number from 0 to its row's offers, as the sales must be"
    return (
        sales,
        made,
        [_Fault(offers, uncounted, "a whole number of offers"), _Fault(sold, wrong, rule, bias)],
    )


def _selection_bias(bad: Array, sold: Array, offers: Array) -> str:
    """Say so if the rows without a price sold at another rate than the rest."""
    known = (sold >= 0) & (offers > 0)
    groups = [(sold[rows].sum(), offers[rows].sum()) for rows in (known & bad, known & ~bad)]
    if not all(count for _, count in groups):
        return ""
    rates = [sales / count for sales, count in groups]
    usual = sold[known].sum() / offers[known].sum()
    variance = usual * (1 - usual) * sum(1 / count for _, count in groups)
    if (rates[0] - rates[1]) ** 2 <= _MIN_Z_SCORE**2 * variance:
        return ""
    return (
        f"Such rows sold {rates[0]:.0%} of the time, and the others {rates[1]:.0%}, so a fit "
        "without them is biased. Fill in the price that was offered."
    )


def read_offers(
    table: Table, roles: Roles, skip_bad_rows: bool
) -> tuple[Table, Roles, Array, Array, Array]:
    """Return a log's usable rows, its roles with their style, and the prices, sales and offers."""
    cells = [_cells(table, name) for name in roles.names]
    if len({column.place for column in cells}) < len(cells):
        raise ValueError("the price, the answer and the offers must be different columns")
    prices = numbers(cells[0], roles.style, money=True)
    if roles.offers is None or roles.yes:
        sold, fault = _answers(cells[1], roles.yes, roles.style is not None)
        offers = np.ones(len(sold))
        faults = [fault]
    else:
        sold, offers, faults = _counts(*cells[1:])
    bad = ~_is_amount(prices) & (offers != 0)
    bias = _selection_bias(bad, sold, offers) if bad.any() else ""
    faults.insert(0, _Fault(cells[0], bad, "a number above 0, as the price must be", bias))
    _describe(cells[0], "price")
    _describe(cells[1], "answer" if roles.offers is None else "number of sales")
    good = _usable(table, faults, skip_bad_rows) & (offers > 0)
    if not good.any():
        raise ValueError(f"column {shown(roles.offers)} counts no offer")
    return (
        table.only(good),
        roles._replace(style=cells[0].style),
        prices[good],
        sold[good],
        offers[good],
    )
