"""A batch of answers from a seller's log: checked, and in an order that can be learnt from."""

from typing import Any, NamedTuple

import numpy as np

from ... import _checks
from ..._arrays import Array

_MIN_SORTED = 50  # rows, below which no change could be noticed anyway
_MAX_OFFERS = 1e12  # in a row; the count of answers then stays exact for thousands of such rows


class Log(NamedTuple):
    """The columns of a batch."""

    contexts: Array
    prices: Array
    sales: Array
    offers: Array

    def shuffled(self) -> "Log":
        """Return the rows in a random order, which is always the same."""
        order = np.random.default_rng(0).permutation(len(self.prices))
        return Log(*(column[order] for column in self))


def counts(sold: Any, offers: Any, rows: int) -> tuple[Array, Array]:
    """Return the sales and the offers in each row. Without `offers`, a row is one answer."""
    if offers is None:
        return _checks.answers("sold", sold, rows).astype(float), np.ones(rows)
    made, sales = _checks.column("offers", offers, rows), _checks.column("sold", sold, rows)
    whole = (made >= 0) & (made <= _MAX_OFFERS) & (made == np.floor(made))
    _checks.require("offers", made, whole, f"a whole number from 0 to {_MAX_OFFERS:g}")
    whole = (sales >= 0) & (sales <= made) & (sales == np.floor(sales))
    _checks.require("sold", sales, whole, "a whole number from 0 to that row's offers")
    return sales, made


def one_by_one(log: Log) -> tuple[Array, Array, Array]:
    """Return a context, a price and an answer for each offer, with a row's sales spread evenly."""
    sales, offers = log.sales, log.offers
    rows = np.arange(len(offers)).repeat(offers.astype(np.int64))
    places = np.arange(len(rows)) - (np.cumsum(offers) - offers)[rows]
    return log.contexts[rows], log.prices[rows], places * sales[rows] % offers[rows] < sales[rows]


def _is_sorted(values: Array) -> bool:
    steps = np.diff(values)
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return len(values) >= _MIN_SORTED and bool(max(up, down) > 9 * min(up, down))


def is_sorted(log: Log) -> bool:
    """Tell whether the rows are sorted."""
    return _is_sorted(log.prices) or _is_sorted(log.sales / np.maximum(log.offers, 1))
