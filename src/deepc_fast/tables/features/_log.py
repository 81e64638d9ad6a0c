"""A log of offers as arrays, in a form that does not depend on the order of its rows."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ._features import Features


class Log(NamedTuple):
    """Offers. Rows that are alike are one row, and any first few are a random sample."""

    design: Array  # by row: the features, and last the log price
    sold: Array
    offers: Array
    codes: Array  # by row and pooled column: its level

    @property
    def contexts(self) -> Array:
        """The features."""
        return self.design[:, :-1]

    @property
    def log_prices(self) -> Array:
        """The logs of the prices."""
        return self.design[:, -1]

    def price_range(self) -> Array:
        """Return the lowest price and the highest, as they were written."""
        ends = self.log_prices.min(), self.log_prices.max()
        return np.array([float(f"{end:.13g}") for end in np.exp(ends)])

    def only(self, rows: Array | slice) -> "Log":
        """Return some rows."""
        return Log(*(part[rows] for part in self))


def _digests(keys: list[Array], rows: int) -> Array:
    """Return a number for each row that depends on all its values."""
    total = np.zeros(rows, np.uint64)
    for place, values in enumerate(keys, 1):
        bits = (values + 0.0).astype(float, copy=False).view(np.uint64)
        bits += np.uint64(place * 0x632BE59BD9B4E019 % 2**64)
        for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9):
            bits ^= bits >> np.uint64(31)
            bits *= np.uint64(factor)
        total += bits ^ (bits >> np.uint64(29))
    return total


def sample_rows(keys: list[Array], most: int) -> Array:
    """Return at most so many rows in a random order, chosen by their values alone.

    They are evenly spaced among the sorted digests, so rows that repeat get their due share.
    """
    rows = np.argsort(_digests(keys, len(keys[0])))[:: -(-len(keys[0]) // most)]
    return np.asarray(rows[np.random.RandomState(0).permutation(len(rows))])


def merged(
    keys: list[Array], log_prices: Array, sold: Array, offers: Array
) -> tuple[Array, Array, Array]:
    """Return one row of each kind, in an order fixed by their values, with their sales and offers.

    So counts give the same fit as single rows. The price comes first in the order, which therefore
    hardly changes with the units.
    """
    digests = _digests(keys, len(sold))
    order = np.argsort(digests)
    order = order[np.argsort(log_prices[order], kind="stable")]
    new = (np.diff(digests[order]) != 0) | (np.diff(log_prices[order]) != 0)
    starts = np.flatnonzero(np.r_[True, new])
    mixed = np.random.RandomState(0).permutation(len(starts))  # its stream never changes
    sold, offers = (np.add.reduceat(part[order], starts)[mixed] for part in (sold, offers))
    return order[starts][mixed], sold, offers


def as_log(found: Features, prices: Array, sold: Array, offers: Array, most: int) -> Log:
    """Return a table's offers; a random `most` of its rows, if there are more."""
    log_prices = np.log(prices)
    rows, sold, offers = (part[:most] for part in merged(found.values, log_prices, sold, offers))
    design = np.empty((len(rows), found.dim + 1))
    places = np.full(found.rows, -1)
    places[rows] = np.arange(len(rows))
    design[:, -1] = log_prices[rows]
    for span in found.spans():  # reading in the table's order is quicker than writing in the log's
        kept = places[span] >= 0
        design[places[span][kept], :-1] = found.matrix(span)[kept]
    pooled = [
        values[rows]
        for column, values in zip(found.columns, found.values, strict=True)
        if column.kind == "pooled"
    ]
    return Log(design, sold, offers, np.array(pooled, np.int64).reshape(len(pooled), len(rows)).T)


def joined(one: Log, other: Log, pooled: list[int], most: int) -> Log:
    """Return two logs as one. `pooled` lists the features that stand for `codes`."""
    both = Log(*map(np.concatenate, zip(one, other, strict=True)))
    keys = [values for place, values in enumerate(both.contexts.T) if place not in pooled]
    rows, sold, offers = merged([*keys, *both.codes.T], both.log_prices, both.sold, both.offers)
    return both.only(rows[:most])._replace(sold=sold[:most], offers=offers[:most])
