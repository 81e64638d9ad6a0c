"""A column with many levels, such as products, as one feature, by partial pooling.

The log odds of a sale are a plain logit plus an effect for each level. That is a multiple of the
level's usual log price, since a dear product is mostly a valued one (Mundlak's device), plus a
normal random effect whose variance is learnt. The effect is the feature. In the log itself a row
gets the effect that the other rows give, or its own answer would leak into it.
"""

import numpy as np
from scipy.special import expit

from ..._arrays import Array
from ..regression._glm import fit_logit
from ._features import Column, starts_of
from ._log import Log

_MAX_ROUNDS, _TOLERANCE = 60, 0.01  # the largest move of an effect, in log odds
_VARIANCES = 1e-4, 100.0  # the limits of the random effects' variance
_SAMPLE = 200_000  # rows that fit the weights which all levels share


def pooled_places(columns: list[Column]) -> list[int]:
    """List the features that stand for pooled columns."""
    return [
        start
        for column, start in zip(columns, starts_of(columns), strict=False)
        if column.kind == "pooled"
    ]


class _Levels:
    """One pooled column. Arrays by level end with an entry for a missing cell, which stays 0."""

    def __init__(self, column: Column, codes: Array, log_prices: Array) -> None:
        self.size = len(column.levels) + 1
        self.codes = codes % self.size
        centred = log_prices - log_prices.mean()
        counts = self.sum(np.ones(len(codes)))
        means = self.sum(centred) / np.maximum(counts, 1)
        within = ((centred - means[self.codes]) ** 2).sum() / max(
            len(codes) - np.count_nonzero(counts), 1
        )
        between = max(centred.var() - within, 0)
        self.usual = means * counts * between / (counts * between + within + 1e-300)
        self.random_effects = np.zeros(self.size)
        self.variance = 1.0
        self.precisions = np.ones(self.size)

    def sum(self, values: Array) -> Array:
        totals = np.bincount(self.codes, values, self.size)
        totals[-1] = 0
        return totals

    def newton_step(self, residuals: Array, variances: Array) -> Array:
        """Take a Newton step in the effects and MacKay's in their variance. Return the moves."""
        information = self.sum(variances)
        self.precisions = information + 1 / self.variance
        moves = (
            (self.sum(residuals) - self.random_effects / self.variance) / self.precisions
        ).clip(-1, 1)
        self.random_effects += moves
        learnt = (self.random_effects @ self.random_effects + 1e-9) / (
            (information / self.precisions).sum() + 1e-9
        )
        self.variance = float(np.clip(learnt, *_VARIANCES))
        return np.asarray(moves)

    def leave_one_out(self, residuals: Array, variances: Array) -> Array:
        """Return each row's random effect as the other rows of its level would put it."""
        others = np.maximum(self.precisions[self.codes] - variances, 1 / self.variance)
        return np.where(
            self.codes < self.size - 1, self.random_effects[self.codes] - residuals / others, 0
        )


def pool(log: Log, columns: list[Column]) -> list[Column]:
    """Return the columns with their levels' effects, and write the pooled features into the log."""
    places = pooled_places(columns)
    design, sold, offers, _ = log
    pooled = [column for column in columns if column.kind == "pooled"]
    if not pooled:
        return columns
    factors = [_Levels(*pair, log.log_prices) for pair in zip(pooled, log.codes.T, strict=True)]
    for place, levels in zip(places, factors, strict=True):
        design[:, place] = levels.usual[levels.codes]
    offset = np.zeros(len(sold))
    fit = None
    for _ in range(_MAX_ROUNDS):
        few = slice(_SAMPLE)
        fit = fit_logit(design[few], sold[few], offers[few], offset[few], fit, firth=False)
        shared = fit.logits(design)
        moved = 0.0
        for levels in factors:
            chances = expit(shared + offset)
            moves = levels.newton_step(sold - offers * chances, offers * chances * (1 - chances))
            offset = offset + moves[levels.codes]
            moved = max(moved, np.abs(moves).max())
        if moved < _TOLERANCE:
            break
    assert fit
    chances = expit(shared + offset)
    done = {}
    for column, place, levels in zip(pooled, places, factors, strict=True):
        expected = fit.slope(place)[0] * levels.usual
        design[:, place] = expected[levels.codes] + levels.leave_one_out(
            sold - offers * chances, offers * chances * (1 - chances)
        )
        effects = (expected + levels.random_effects)[:-1]
        errors = levels.precisions[:-1] ** -0.5
        done[column.name] = column._replace(
            effects=tuple(effects.round(6).tolist()), errors=tuple(errors.round(4).tolist())
        )
    return [done[column.name] if column.kind == "pooled" else column for column in columns]
