"""A batch of answers from a seller's log: checked, and in an order that can be learnt from."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ... import _checks
from ..._arrays import Array
from ...kernels.thompson._constants import MAX_UNITS
from ...kernels.thompson._refit import refit
from .._cloning import clone

if TYPE_CHECKING:
    from ._pricer import ThompsonPricer

_MIN_SORTED = 50  # rows, below which no change could be noticed anyway
_MIN_UNUSUAL = 4  # answers of the rarer kind. Fewer may come first, or last, by chance.
#: Sales and refusals that take turns so many times less often than by chance were logged apart, as
#: when each day's refusals are added at night. An accident leaves the rest of a log mixed.
_RUNS = 10
#: A Brownian bridge passes this one time in twenty, and the errors of a fitted curve more seldom.
_CUSUM_LIMIT = 1.36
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


def units(sold: Any, offers: Any, sold_out: Any, rows: int) -> tuple[Array, Array]:
    """Return each period's units, negated where they ran out; and 1, or 0 if it had no stock."""
    if offers is not None:
        raise ValueError("offers does not go with answers='units', whose visitors are not counted")
    sales = _checks.column("sold", sold, rows)
    whole = (sales >= 0) & (sales <= MAX_UNITS) & (sales == np.floor(sales))
    _checks.require("sold", sales, whole, f"a whole number from 0 to {MAX_UNITS:g}")
    ran_out = (
        np.zeros(rows, bool) if sold_out is None else _checks.answers("sold_out", sold_out, rows)
    )
    return np.where(ran_out, -sales, sales), np.where(ran_out & (sales == 0), 0.0, 1.0)


def period_by_period(log: Log) -> Iterator[tuple[Any, dict[str, bool]]]:
    """Yield the arguments and the keywords of `update` for each period of units."""
    for x, price, sales, offers in zip(
        log.contexts.copy(), log.prices, log.sales, log.offers, strict=True
    ):
        yield (
            (x, float(price), int(abs(sales))),
            {"sold_out": True} if sales < 0 or not offers else {},
        )


def counts(sold: Any, offers: Any, sold_out: Any, rows: int) -> tuple[Array, Array]:
    """Return the sales and the offers in each row. Without `offers`, a row is one answer."""
    if sold_out is not None and _checks.answers("sold_out", sold_out, rows).any():
        raise ValueError("sold_out needs a ThompsonPricer with answers='units'")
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


def _is_monotone(values: Array) -> bool:
    """Tell whether nine in ten of the steps between many values go one way."""
    steps = np.diff(values)
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return len(values) >= _MIN_SORTED and bool(max(up, down) > 9 * min(up, down))


def _is_sorted_by_answer(log: Log) -> bool:
    shares = np.abs(log.sales) / np.maximum(log.offers, 1)
    return _is_monotone(shares) and bool(np.sum(shares != np.median(shares)) >= _MIN_UNUSUAL)


def _is_grouped(levels: Array, factor: float = 2) -> bool:
    """Tell whether many rows come level by level: with fewer changes than chance, by a factor."""
    counts = np.unique(levels, return_counts=True)[1]
    by_chance = (len(levels) - 1) * (1 - np.sum((counts / max(len(levels), 1)) ** 2))
    return bool(by_chance >= _MIN_SORTED and np.count_nonzero(np.diff(levels)) < by_chance / factor)


def _has_drifting_errors(pricer: "ThompsonPricer", log: Log) -> bool:
    """Tell whether a market that never changed fails to explain the rows in their order."""
    static = clone(pricer)
    static._learn(log.shuffled())
    static._kernels[refit](True, True)
    errors = np.abs(log.sales) - log.offers * static._chances(log.contexts, log.prices)[0]
    errors = np.where(log.sales < 0, errors.clip(0), errors)  # of a period that sold out
    drift = np.abs(np.cumsum(errors - errors.mean())).max()
    return bool(drift > _CUSUM_LIMIT * np.linalg.norm(errors))


def _shows_a_change(pricer: "ThompsonPricer", log: Log) -> bool:
    in_order = clone(pricer)
    in_order._learn(log)
    return bool(in_order._state.contest[0].changes > pricer._state.contest[0].changes)


def in_learning_order(pricer: "ThompsonPricer", log: Log) -> Log:
    """Return the rows as they are, or shuffled if they seem to have been sorted.

    Sorted rows would confound time with a level, the price or the answer. But a price that only
    ever rose, or that was held for long spells, is in its true order, and shuffling would hide a
    change in the market. So such rows are shuffled only if their order says nothing, and if they
    outnumber those already heard.
    """
    if any(_is_grouped(log.contexts[:, axis]) for axis in pricer._state.categories["axis"]):
        return log.shuffled()
    is_sorted = _is_monotone(log.prices)
    if is_sorted or _is_grouped(log.prices, _RUNS):
        is_telling = len(log.prices) < pricer._state.head[0].rows or _has_drifting_errors(
            pricer, log
        )
        # A fit to all the rows can pass a change off as the effect of a price that only ever rose.
        return log if is_telling or (is_sorted and _shows_a_change(pricer, log)) else log.shuffled()
    in_runs = _is_grouped(log.sales != 0, _RUNS) and pricer._is_binary and (log.offers == 1).all()
    return log.shuffled() if in_runs or _is_sorted_by_answer(log) else log
