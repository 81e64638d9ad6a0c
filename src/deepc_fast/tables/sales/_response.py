"""What other prices would have earned in a log's own periods, by the panel regression.

Its elasticity may bend with the price, and may differ among rows as the pricer's does, as far as
the rows bear that out. Each of those terms has a prior, whose spread enters the interval where a
price lies between those tried or beyond them.
"""

import math
from typing import Any

import numpy as np

from ..._arrays import Array
from .._demand import Demand, PricerDemand
from ..diagnostics._earnings import interval
from ..diagnostics._shocks import Shock
from ..features._log import Log
from ..regression._least_squares import group_means, regress
from ._examine import Sales

_SAMPLE = 5000  # rows that are priced
_POWERS = np.arange(1, 5)[:, None]  # of the log price, less the usual one
#: The priors' standard deviations for the powers past the first, in elasticities: as a rule, and
#: once the square is this many standard errors from 0. Demand in a straight line needs the latter.
_SLIGHT, _SHARP, _BENT = (0.5, 1.0, 1.0), (2.0, 4.0, 8.0), 3.0
_FINER = 0.5  # the same for the weight of the pricer's own terms
_POINTS, _ROWS = 25, 400  # at which the curve that the pricer gives all rows alike is found
#: Standard errors of that weight, from which it is used. The pricer was fitted to these very rows,
#: and chose its terms from many, so chance alone gives three or four.
_CLEAR = 5.0
_MAX_CHANGE = 10.0  # of a row's log units


def _sample(sizes: Array) -> tuple[Array, Array]:
    """Return rows drawn in proportion to their sizes, and how many rows each stands for."""
    if len(sizes) <= _SAMPLE:
        return np.arange(len(sizes)), np.ones(len(sizes))
    shares = (sizes / sizes.mean() + 0.1) / (1.1 * len(sizes))
    drawn = np.searchsorted(np.cumsum(shares), (np.arange(_SAMPLE) + 0.5) / _SAMPLE)
    rows, times = np.unique(drawn, return_counts=True)
    return rows, times / (_SAMPLE * shares[rows])


class Response:
    """The panel regression with those terms, on a sample of its rows."""

    def __init__(self, sales: Sales, pricer: PricerDemand, shocks: list[Shock]) -> None:
        log, panel, varied = sales.seen, sales.panel, sales.varied
        self._pricer, self._shocks = pricer, sales.all_shocks(shocks)
        prices, own = np.exp(log.log_prices), panel.departures
        usual, first = prices / np.exp(varied), log.only(slice(_ROWS))
        self._grid = np.linspace(varied.min() - 0.25, varied.max() + 0.25, _POINTS)
        self._shared = np.array(
            [self._logs(first, usual[:_ROWS] * move).mean() for move in np.exp(self._grid)]
        )
        at_logged = self._logs(log, prices) - np.interp(varied, self._grid, self._shared)
        finer = at_logged - self._logs(log, usual) + np.interp(0, self._grid, self._shared)
        codes = own.codes if own else np.zeros(len(varied), int)
        sums = [group_means(codes, part * varied, panel.information) for part in (finer, varied)]
        slopes, self._common = sums[0] / (sums[1] + 1e-12), panel.slope
        terms, scale = [*varied ** _POWERS[1:], finer - slopes * varied], max(abs(panel.slope), 1.0)

        def score(spreads: tuple[float, ...], at: int) -> float:
            found = panel.with_terms(terms, [*np.multiply(scale, spreads), _FINER])
            return float(
                found.slopes[at] / panel.error(found, np.eye(len(terms) + 1)[at], sales.shocks)
            )

        square, is_finer = score(_SLIGHT, 1), score(_SHARP, -1) > _CLEAR
        self.is_concave = square < -_BENT
        spreads = np.multiply(scale, _SHARP if abs(square) > _BENT else _SLIGHT)
        self._panel, self._found, self._weights = panel.bent(
            terms, [*spreads, _FINER if is_finer else 1e-6]
        )
        periods = 1 + panel.stands_for
        rows, counts = _sample(periods * panel.means * prices)
        self.log, self._codes, self._varied = log.only(rows), codes[rows], varied[rows]
        self._at_logged, self._slopes = at_logged[rows], slopes[rows]
        self._columns = self._found.columns[:, rows]
        self._counts, self._periods = counts, counts * periods[rows]
        self._units = self._periods * sales.pack * self._panel.means[rows] / log.layout.roles.scale

    def _logs(self, log: Log, prices: Array) -> Array:
        return np.asarray(np.log(self._pricer.means(log.contexts, prices).clip(1e-30)))

    def _at(self, prices: Array) -> tuple[Array, Array]:
        """Return how far other prices move each row's log units, and its terms."""
        panel, log, old = self._panel, self.log, self._varied
        moves = np.log(prices) - log.log_prices
        new = old + moves
        finer = self._logs(log, prices) - np.interp(new, self._grid, self._shared) - self._at_logged
        terms = np.vstack([new**_POWERS - old**_POWERS, finer - self._slopes * moves])
        slopes: Any = self._common + (
            panel.departures.values[self._codes] if panel.departures else 0
        )
        return (slopes * moves + self._weights @ terms).clip(-_MAX_CHANGE, _MAX_CHANGE), terms

    def _profits(self, prices: Array, changes: Any) -> Array:
        return np.asarray((prices - self.log.costs) * self._units * np.exp(changes))

    def curve(self, demand: Demand) -> Array:
        """Return what a fit lacks of this one, as a cubic in the log price less the usual one.

        (4, 3): the weights of its three powers, and then their covariance.
        """
        log, points, gaps = self.log, np.quantile(self._varied, np.linspace(0.02, 0.98, 7)), []
        for point in points:
            prices = np.exp(log.log_prices - self._varied + point)
            own = np.log(demand.means(log.contexts, prices).clip(1e-30))
            gaps.append(np.average(self._at(prices)[0] - own, weights=self._units * prices))
        powers, inverse = points**_POWERS, self._found.inverse
        weights, *cubic = (regress(powers[:3].T, own).slopes for own in (np.array(gaps), *powers))
        covariance = np.transpose(cubic) @ inverse[:-1, :-1] @ cubic
        error = self._panel.error(self._found, np.eye(len(inverse))[0], self._shocks)
        return np.vstack([weights, max(error**2 / inverse[0, 0], 1) * covariance])

    def lead(self, prices: Array, others: Array) -> float:
        """Return how much more some prices for the rows of `log` earn, in standard errors."""
        (changes, terms), (other_changes, other_terms) = self._at(prices), self._at(others)
        own, other = self._profits(prices, changes), self._profits(others, other_changes)
        contrast = (self._columns + terms) @ own - (self._columns + other_terms) @ other
        return float(
            (own - other).sum() / (self._panel.error(self._found, contrast, self._shocks) + 1e-300)
        )

    def earnings(self, prices: Array, rows: Array) -> dict[str, float]:
        """Estimate the profit from a period at such prices, and its gain, in some of those rows."""
        shares = rows / self._periods[rows].sum()
        changes, terms = self._at(prices)
        before = self._profits(np.exp(self.log.log_prices), 0.0) * shares
        after = self._profits(prices, changes) * shares
        optimism: Any = 0.0
        contrast = (self._columns + terms) @ after - self._columns @ before
        variance: Any = self._panel.error(self._found, contrast, self._shocks) ** 2
        # The log's rows, and the prices that they were given, are also only a sample of their like.
        gains = after - before - (after - before).sum() * self._periods * shares
        variance += gains**2 @ (1 / self._counts)
        if own := self._panel.departures:
            parts = after * terms[0] + (after - before) * self._varied
            variance += np.bincount(self._codes, parts, len(own.values)) ** 2 @ own.variances
            # An error in a level's elasticity also moves its price, to where the error flatters it.
            slopes: Any = self._common + own.values
            errors = np.sqrt(own.variances)
            moves = np.minimum(errors / np.abs(slopes * (slopes + 1) + 1e-9), self._varied.std())
            optimism = np.abs(after) @ (errors * moves)[self._codes]
        gain, error = after.sum() - before.sum() - optimism, math.sqrt(variance + optimism**2 / 4)
        return interval(float(before.sum()), float(gain), error)
