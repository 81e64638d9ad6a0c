"""Groups of offers that share a shock, as a week's do, and standard errors that allow for them.

A shock's variance is estimated from the residuals of all its groups, which works with a handful.
Where groups are many, the cluster-robust sandwich is worked out too, since it assumes less, and the
larger error stands. Each error is widened by Student's t for the few groups behind it, so that two
of them either way always make a 95% interval.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, stdtrit

from ..._arrays import Array
from .._table import shown
from ..features._log import CLUSTER, Log
from ..parsing._dates import day_numbers
from ..regression._glm import Glm, grouping, level_loadings
from ..regression._least_squares import groups

NORMAL_95 = 1.96
#: Of the test for a shock. It is lenient, since a false one only widens an interval a little.
_SIGNIFICANCE, _SIGNIFICANCE_OF_FEW = 0.01, 0.1
_MANY = 20  # groups, from which a sandwich can be trusted and the test has power
_MIN_DOF = 1.5
_MAX_GROUPS = 5000  # into which rows are put for a sandwich, which any grouping leaves valid
#: Offers at one price may be from one period. But a shock with more variance than this is more
#: likely to be the shape of demand, and so is what a polynomial of up to this degree can follow.
_MAX_PRICE_SHOCK, _MAX_DEGREE = 0.3, 4
_MIN_PRICE_DOF = 2.5  # which takes five prices. With fewer, any bend in the curve would count.
ROW, PRICE = "row", "price"


class Shock(NamedTuple):
    """One way in which offers are grouped."""

    name: str
    codes: Array  # by row: its group
    variance: float = 0.0  # in the link, beyond what the regression allows for
    dof: float = math.inf  # with which that is known
    noise: Array | None = None  # by group: the variance of its mean residual without the shock
    share: float = 0.0  # of every variance, that rests on the regression's own dispersion
    is_level: bool = False  # whether the regression has an effect for each group


def _candidates(log: Log) -> Iterator[tuple[str, Array]]:
    """Yield groupings that the table hints at, the finer first."""
    layout = log.layout
    for place in layout.periods:
        if place not in layout.dates:
            yield shown(layout.column_at(place).name), groups(log.design[:, place])
            continue
        days, codes = np.unique(day_numbers(log.design[:, place]), return_inverse=True)
        yield "day", codes
        yield "week", groups((days + 3) // 7)[codes]  # 1970 began on a Thursday
        yield "month", groups(days.astype("datetime64[D]").astype("datetime64[M]"))[codes]
    first = log.log_prices[:_MAX_GROUPS]
    if layout.roles.has_grain or (layout.listed is None and 2 * len(np.unique(first)) > len(first)):
        return  # the periods are known; or prices seldom come again, and so mark none
    step = 0.02 if layout.usual else 0.005  # within which two prices are one; `usual` has errors
    steps = np.round((log.log_prices - layout.references(log.design)) / step).astype(np.int64)
    present = np.bincount(steps - steps.min()) > 0
    yield PRICE, (np.cumsum(present) - 1)[steps - steps.min()]


class Residuals:
    """A regression's residuals, to be summed by group."""

    def __init__(self, fit: Glm, design: Array, sold: Array, offers: Array) -> None:
        self.fit, self.design = fit, design
        self.scores, self.information = fit.residuals(design, sold, offers)
        self._loadings = level_loadings(fit, design, self.information) if fit.levels else None

    def sums(self, codes: Array, weights: Array) -> Array:
        """Return each group's weighted sum of the regressors, less what the levels take up."""
        found = self.fit.sums(self.design, codes, weights)
        if self._loadings is not None:
            levels = self.fit.levels[0].codes(self.design)
            ones = grouping(levels, np.ones(len(levels)), len(self._loadings))
            found -= grouping(codes, weights) @ ones.T @ self._loadings
        return found


def _estimate(name: str, codes: Array, rows: Residuals, known: list[Shock]) -> tuple[Shock, float]:
    """Return a grouping's shock, beyond those known, and the chance of so much without one."""
    sizes = np.bincount(codes, rows.information) + 1e-300
    residuals, variances = np.bincount(codes, rows.scores), sizes.copy()
    if rows.fit.dispersion:  # one wild row is no sign that its group shares anything
        variances = np.maximum(variances, np.bincount(codes, rows.scores**2))
    for other in (shock for shock in known if shock.variance):
        cells, places = np.unique(other.codes * len(sizes) + codes, return_inverse=True)
        squares = np.bincount(places, rows.information) ** 2
        variances += other.variance * np.bincount(cells % len(sizes), squares, len(sizes))
    sums = rows.sums(codes, rows.information)
    free = 1 - ((sums @ rows.fit.covariance) * sums).sum(axis=1) / sizes
    degree = min((len(sizes) - 3) // 2, _MAX_DEGREE) if name == PRICE else 0
    if degree > 1:
        powers = np.vander(np.linspace(-1, 1, len(sizes)), degree + 1) * np.sqrt(sizes[:, None])
        basis = np.linalg.qr(powers[:, ::-1])[0][:, 2:]
        residuals = residuals - np.sqrt(sizes) * (basis @ (residuals / np.sqrt(sizes) @ basis))
        free = free - (basis**2).sum(axis=1)
    free, weights = free.clip(0, 1), 1 / (variances + 1)
    found, expected = weights @ residuals**2, weights @ (free * variances)
    # Twice the first part is a chi-square's variance, and the second is for counts that are small.
    spread = weights**2 @ (2 * free * variances**2 + free * sizes) + 1e-300
    dof = 2 * expected**2 / spread
    variance = max(found - expected, 0) / (weights @ (free * sizes**2) + 1e-300)
    chance = chdtrc(dof, found * dof / expected) if dof >= _MIN_DOF else 1.0
    return Shock(name, codes, variance, max(dof, _MIN_DOF), 1 / (sizes + 1e-9)), float(chance)


def find_shocks(log: Log, rows: Residuals) -> list[Shock]:
    """Return the groupings that are given, and those in which the residuals show a shock."""
    layout, fit, count = log.layout, rows.fit, len(log.sold)
    found = []
    if log.is_grouped:
        share = float(np.mean(fit.dispersion * rows.information))
        dof = max(count - len(fit.weights), _MIN_DOF)
        found.append(Shock(ROW, np.arange(count) % _MAX_GROUPS, dof=dof, share=share))
    for place in layout.levels:
        codes = (log.design[:, place] + 1).astype(np.int64)
        found.append(Shock(shown(layout.column_at(place).name), codes, is_level=True))
    if layout.cluster is None and log.extras.size and np.ptp(log.extras[:, CLUSTER]):
        ids = log.extras[:, CLUSTER]
        codes = groups(np.where(ids < 0, -1 - np.arange(count), ids))
        found.append(_estimate("cluster", codes, rows, found)[0])
    for name, codes in _candidates(log):
        size = codes.max() + 1
        if 2 < size <= count / 2:
            shock, chance = _estimate(name, codes, rows, found)
            is_shape = name == PRICE and (
                shock.variance > _MAX_PRICE_SHOCK or shock.dof < _MIN_PRICE_DOF
            )
            if chance < (_SIGNIFICANCE if size >= _MANY else _SIGNIFICANCE_OF_FEW) and not is_shape:
                found.append(shock)
    return found


def _student(dof: Array) -> Array:
    return np.asarray((stdtrit(np.clip(dof, _MIN_DOF, 1e6), 0.975) / NORMAL_95) ** 2)


def robust_variances(
    independent: Array, shocks: list[Shock], sums: Callable[[Shock], tuple[Array, Array]]
) -> Array:
    """Return the variances of some estimates, given what they would be without the shocks.

    `sums` gives two arrays by group and estimate: how far a shock of 1 would move the estimate,
    and how far the group's residuals have moved it.
    """
    total, doubt, sandwich = independent.copy(), np.zeros(len(independent)), 0 * independent
    for shock in shocks:
        moved, errors = (part**2 for part in sums(shock))
        total += shock.variance * moved.sum(axis=0)
        estimated = shock.share * independent
        if shock.noise is not None:
            estimated = (shock.variance + shock.noise[: len(moved)]) @ moved
        doubt += estimated**2 / shock.dof
        if (size := np.count_nonzero(errors.any(axis=1))) >= _MANY:
            own = errors.sum(axis=0)
            dof = np.minimum(3 * own**2 / ((errors**2).sum(axis=0) + 1e-300), size - 1)
            sandwich = np.maximum(sandwich, own * size / (size - 1) * _student(dof))
    dof = total**2 / np.maximum(doubt, 1e-9 * total**2 + 1e-300)
    return np.asarray(np.maximum(total * _student(dof), sandwich))
