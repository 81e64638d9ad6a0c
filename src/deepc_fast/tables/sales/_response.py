"""What other prices would have earned in a log's own periods, by the panel regression.

Its elasticity may bend with the price, and may follow the pricer's own finer model as far as the
rows bear that out. Each of those terms has a prior, whose spread enters the interval where a price
lies between those tried or beyond them.
"""

import math
from typing import Any

import numpy as np

from ..._arrays import Array
from .._demand import Demand, PricerDemand
from ..diagnostics._earnings import interval
from ..diagnostics._shocks import Shock
from ..regression._least_squares import group_means, regress
from ._examine import Sales

_SAMPLE = 5000  # rows that are priced
#: The priors' standard deviations: of the square and the cube of the log price, in elasticities;
#: and of the weight of the pricer's own terms.
_SQUARE, _CUBE, _FINER = 0.5, 1.0, 0.5
#: Standard errors of that weight, from which it is used. The pricer was fitted to these very rows,
#: and chose its terms from many, so chance alone gives three or four.
_CLEAR = 5.0
_MAX_CHANGE = 10.0  # of a row's log units
_DISAGREEMENT, _MIN_GAP = 2.5, 0.05  # between two elasticities: in standard errors, and as a share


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
        self._panel, self._pricer, self._shocks = panel, pricer, sales.all_shocks(shocks)
        prices, own = np.exp(log.log_prices), panel.departures
        at_logged, at_usual = (
            np.log(pricer.means(log.contexts, p).clip(1e-30))
            for p in (prices, prices / np.exp(varied))
        )
        codes = own.codes if own else np.zeros(len(varied), int)
        moves, squares = (at_logged - at_usual) * varied, varied**2
        slopes = group_means(codes, moves, panel.information) / (
            group_means(codes, squares, panel.information) + 1e-12
        )
        gap = abs(panel.information @ moves / (panel.information @ squares + 1e-12) - panel.slope)
        self.is_at_odds = gap > max(
            _DISAGREEMENT * sales.error(shocks), _MIN_GAP * abs(panel.slope)
        )
        scale = max(abs(panel.slope), 1.0)
        terms = [squares, varied**3, at_logged - at_usual - slopes * varied]
        self._found = panel.with_terms(terms, [_SQUARE * scale, _CUBE * scale, _FINER])
        if self._found.slopes[-1] < _CLEAR * panel.error(self._found, [0, 0, 0, 1], sales.shocks):
            self._found = panel.with_terms(terms, [_SQUARE * scale, _CUBE * scale, 1e-6])
        periods = 1 + panel.stands_for
        rows, counts = _sample(periods * panel.means * prices)
        self.log, self._codes, self._varied = log.only(rows), codes[rows], varied[rows]
        self._at_logged, self._slopes = at_logged[rows], slopes[rows]
        self._columns = self._found.columns[:, rows]
        self._periods = counts * periods[rows]
        bends = (self._found.slopes @ self._columns).clip(-1, 1)
        self._units = (
            self._periods * sales.pack * panel.means[rows] * np.exp(bends) / log.layout.roles.scale
        )

    def _at(self, prices: Array) -> tuple[Array, Array]:
        """Return how far other prices move each row's log units, and its terms."""
        panel, log, old = self._panel, self.log, self._varied
        moves = np.log(prices) - log.log_prices
        finer = np.log(self._pricer.means(log.contexts, prices).clip(1e-30)) - self._at_logged
        new = old + moves
        terms = np.array([moves, new**2 - old**2, new**3 - old**3, finer - self._slopes * moves])
        slopes: Any = panel.slope + (
            panel.departures.values[self._codes] if panel.departures else 0
        )
        return (slopes * moves + self._found.slopes @ terms).clip(-_MAX_CHANGE, _MAX_CHANGE), terms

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
        weights = regress(np.c_[points, points**2, points**3], np.array(gaps)).slopes
        inverse = self._found.inverse
        inflation = self._panel.error(self._found, [1, 0, 0, 0], self._shocks) ** 2 / inverse[0, 0]
        return np.vstack([weights, max(inflation, 1) * inverse[:3, :3]])

    def profit(self, prices: Array) -> float:
        """Return the total profit at a price for each row of `log`."""
        return float(self._profits(prices, self._at(prices)[0]).sum())

    def earnings(self, prices: Array, rows: Array) -> dict[str, float]:
        """Estimate the profit from a period at such prices, and its gain, in some of those rows."""
        shares = rows / self._periods[rows].sum()
        changes, terms = self._at(prices)
        before = self._profits(np.exp(self.log.log_prices), 0.0) * shares
        after = self._profits(prices, changes) * shares
        optimism: Any = 0.0
        contrast = (self._columns + terms) @ after - self._columns @ before
        variance: Any = self._panel.error(self._found, contrast, self._shocks) ** 2
        if own := self._panel.departures:
            parts = after * terms[0] + (after - before) * self._varied
            variance += np.bincount(self._codes, parts, len(own.values)) ** 2 @ own.variances
            # An error in a level's elasticity also moves its price, to where the error flatters it.
            slopes: Any = self._panel.slope + own.values
            errors = np.sqrt(own.variances)
            moves = np.minimum(errors / np.abs(slopes * (slopes + 1) + 1e-9), self._varied.std())
            optimism = np.abs(after) @ (errors * moves)[self._codes]
        gain, error = after.sum() - before.sum() - optimism, math.sqrt(variance + optimism**2 / 4)
        return interval(float(before.sum()), float(gain), error)
