"""A plain logit: the baseline for the model, and the source of its tests and standard errors."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._arrays import Array

_BATCH = 1_000_000  # values of the design that are weighted at once
_RIDGE = 1e-6  # on standardised columns: enough to make collinear ones harmless
_MAX_STEPS = 50
#: Beyond this many rows times columns, Firth's correction is too small to be worth its cost.
_FIRTH_UP_TO = 500_000
_WARM_ROWS = 50_000


class Logit(NamedTuple):
    """A fit. The first weight is the constant's, and the others are by standardised column."""

    weights: Array
    covariance: Array
    mean: Array
    spread: Array

    def logits(self, design: Array) -> Array:
        """Return the log odds of a sale for each row."""
        slopes = self.weights[1:] / self.spread
        return np.asarray(design @ slopes + (self.weights[0] - self.mean @ slopes))

    def slope(self, column: int) -> tuple[float, float]:
        """Return a column's coefficient and its standard error."""
        place = column + 1
        spread = self.spread[column]
        return float(self.weights[place] / spread), float(
            self.covariance[place, place] ** 0.5 / spread
        )


def log_losses(chances: Array, sold: Array, offers: Array) -> Array:
    """Return each row's negative log likelihood."""
    chances = chances.clip(1e-9, 1 - 1e-9)
    return np.asarray(-sold * np.log(chances) - (offers - sold) * np.log1p(-chances))


def _derivatives(
    fit: Logit, design: Array, sold: Array, offers: Array, offset: Array, firth: bool
) -> tuple[float, Array, Array]:
    """Return the penalised log likelihood, its gradient, and the inverse of its information."""
    size = len(fit.weights)
    logits = fit.logits(design) + offset
    chances = expit(logits)
    variances = offers * chances * (1 - chances)
    residuals = sold - offers * chances
    information = _RIDGE * np.eye(size)
    gradient = -_RIDGE * fit.weights
    step = len(design) if firth else max(_BATCH // size, 1)
    for rows in (slice(start, start + step) for start in range(0, len(design), step)):
        scaled = np.ones((len(design[rows]), size))
        np.divide(design[rows] - fit.mean, fit.spread, out=scaled[:, 1:])
        weighted = scaled * np.sqrt(variances[rows, None])
        information = information + weighted.T @ weighted
        gradient = gradient + residuals[rows] @ scaled
    values, axes = np.linalg.eigh(information)
    values = values.clip(_RIDGE)
    covariance = axes / values @ axes.T
    objective = (
        sold @ logits - offers @ np.logaddexp(0, logits) - _RIDGE * fit.weights @ fit.weights / 2
    )
    if firth:
        leverages = ((weighted @ covariance) * weighted).sum(axis=1)
        objective = objective + np.log(values).sum() / 2
        gradient = gradient + (leverages * (0.5 - chances)) @ scaled
    return float(objective), gradient, covariance


def fit_logit(
    design: Array,
    sold: Array,
    offers: Array,
    offset: Array | None = None,
    start: Logit | None = None,
    firth: bool = True,
) -> Logit:
    """Fit by Newton's method. A small log gets Firth's penalty, which removes the first-order bias
    and keeps the fit finite where a line separates the answers.
    """
    offset = np.zeros(len(design)) if offset is None else offset
    firth &= design.size <= _FIRTH_UP_TO
    if start is None and len(design) > 2 * _WARM_ROWS:
        few = slice(_WARM_ROWS)
        start = fit_logit(design[few], sold[few], offers[few], offset[few], firth=False)
    if start is None:
        mean, spread = design.mean(axis=0), design.std(axis=0)
        spread = np.where(spread > 1e-12 * np.abs(mean), spread, 1 + np.abs(mean))
        start = Logit(np.zeros(len(mean) + 1), np.zeros(0), mean, spread)
    fit = start
    best = -np.inf
    step = np.zeros(len(start.weights))
    for _ in range(_MAX_STEPS):
        objective, gradient, covariance = _derivatives(fit, design, sold, offers, offset, firth)
        if objective < best:
            step = step / 2
            fit = fit._replace(weights=fit.weights - step)
            continue
        best = objective
        step = covariance @ gradient
        fit = fit._replace(weights=fit.weights + step, covariance=covariance)
        if step @ gradient < (1e-5 if len(design) <= 2 * _WARM_ROWS else 1):
            break
    return fit
