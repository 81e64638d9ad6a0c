"""What other prices would have earned in a log's own periods, by the panel regression.

Its elasticity may bend with the price, and may follow the pricer's own finer model as far as the
rows bear that out. Each of those terms has a prior, whose spread enters the interval where a price
lies between those tried or beyond them.
"""

import math
from typing import Any

import numpy as np

from ..._arrays import Array
from .._demand import PricerDemand
from ..diagnostics._earnings import interval
from ..diagnostics._shocks import Shock
from ..regression._least_squares import group_means
from ._examine import Sales

_SAMPLE = 5000  # rows that are priced
#: The priors' standard deviations: of the square and the cube of the log price, in elasticities;
#: and of the weight of the pricer's own terms.
_SQUARE, _CUBE, _FINER = 0.5, 1.0, 0.5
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
        periods = 1 + panel.stands_for
        rows, counts = _sample(periods * panel.means * prices)
        self.log, self._codes, self._varied = log.only(rows), codes[rows], varied[rows]
        self._at_logged, self._slopes = at_logged[rows], slopes[rows]
        self._columns = self._found.columns[:, rows]
        self._periods = counts * periods[rows]
        bends = (self._found.slopes @ self._columns).clip(-1, 1)
        self._units = (
            self._periods * sales.step * panel.means[rows] * np.exp(bends) / log.layout.roles.scale
        )

    def _at(self, prices: Array) -> tuple[Array, Array]:
        """Return each row's profit at other prices, and how far those move its terms."""
        panel, log, old = self._panel, self.log, self._varied
        moves = np.log(prices) - log.log_prices
        finer = np.log(self._pricer.means(log.contexts, prices).clip(1e-30)) - self._at_logged
        new = old + moves
        terms = np.array([moves, new**2 - old**2, new**3 - old**3, finer - self._slopes * moves])
        slopes: Any = panel.slope + (
            panel.departures.values[self._codes] if panel.departures else 0
        )
        changes = (slopes * moves + self._found.slopes @ terms).clip(-_MAX_CHANGE, _MAX_CHANGE)
        return (prices - log.costs) * self._units * np.exp(changes), terms

    def profit(self, prices: Array) -> float:
        """Return the total profit at a price for each row of `log`."""
        return float(self._at(prices)[0].sum())

    def earnings(self, prices: Array, rows: Array) -> dict[str, float]:
        """Estimate the profit from a period at such prices, and its gain, in some of those rows."""
        shares = rows / self._periods[rows].sum()
        after, terms = self._at(prices)
        before = (np.exp(self.log.log_prices) - self.log.costs) * self._units * shares
        after *= shares
        contrast = (self._columns + terms) @ after - self._columns @ before
        variance = self._panel.error(self._found, contrast, self._shocks) ** 2
        if own := self._panel.departures:
            parts = after * terms[0] + (after - before) * self._varied
            variance += np.bincount(self._codes, parts, len(own.values)) ** 2 @ own.variances
        return interval(float(before.sum()), float(after.sum() - before.sum()), math.sqrt(variance))
