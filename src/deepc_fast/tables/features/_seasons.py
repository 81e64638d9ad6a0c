"""Choosing the cycles of a date that matter, by likelihood-ratio tests in a plain logit."""

import numpy as np
from scipy.special import chdtrc

from ..._arrays import Array
from ...policies._seam import MAX_FEATURES
from ..regression._glm import fit_glm, log_losses
from ._calendar import CYCLES
from ._features import Features
from ._layout import Layout
from ._log import Log, as_log
from ._roles import Roles

_SIGNIFICANCE = 0.001  # of each test. A false cycle costs more than a faint one gives.
#: Chi-square favours a long list of features in a short log. So each must also gain this share of
#: what Schwarz's criterion asks, with the rarer answer as the size of the sample.
_BIC_SHARE = 0.75
_MAX_VALUES = 2_000_000  # of the sample on which they are run


class _Deviances:
    """Of regressions on some of a log's columns. Levels and dispersion are fitted just once."""

    def __init__(self, log: Log, width: int) -> None:
        design = log.design[:, [*range(width), -1]]
        fit = log._replace(design=design).regression(firth=False)
        self.log = log
        effects = (levels.effects[levels.codes(design)] for levels in fit.levels)
        self.offset = sum(effects, np.full(len(design), fit.weights[0]))
        self.weights = fit.shrinkage(log.offers * fit.moments(*fit.links(design))[1], log.offers)

    def of(self, places: list[int]) -> float:
        log, units = self.log, self.log.layout.units
        design = log.design[:, [place for place in places if place not in log.layout.levels]]
        given = design, log.sold, log.offers, units
        fit = fit_glm(*given, offset=self.offset, weights=self.weights, firth=False)
        means = fit.moments(fit.links(design)[0] + self.offset)[0]
        return float(2 * (self.weights * log_losses(means, log.sold, log.offers, units)).sum())


def with_cycles(
    found: Features, cycles: Features, answers: tuple[Array, Array, Array], roles: Roles
) -> Features:
    """Return the features, and after them the better form of each cycle that matters."""
    if not cycles.columns:
        return found
    both = Features(found.columns + cycles.columns, found.values + cycles.values, found.rows)
    layout, most = Layout.of(both.columns, roles, 0.0), _MAX_VALUES // (found.dim + 12)
    log = as_log(both, answers, np.empty((found.rows, 0)), layout, most)
    deviances = _Deviances(log, found.dim)
    ends = np.cumsum([found.dim, *(len(column.fill) for column in cycles.columns)])
    left = {at: list(range(ends[at], ends[at + 1])) for at in range(len(cycles.columns))}
    used = [-1, *range(found.dim)]
    columns = [*found.columns]
    values = [*found.values]
    penalty = _BIC_SHARE * np.log(min(log.rarer_answers, log.price_weights.sum()) + 1)
    while left := {
        at: more
        for at, more in left.items()
        if len(used) + len(more) <= min(MAX_FEATURES, log.price_weights.sum() / 10)
    }:
        before = deviances.of(used)
        gains = {at: before - deviances.of(used + more) for at, more in left.items()}
        passed = [at for at in left if chdtrc(len(left[at]), max(gains[at], 0)) < _SIGNIFICANCE]
        passed = [at for at in passed if gains[at] > penalty * len(left[at])]
        if not passed:
            break
        best = max(passed, key=lambda at: gains[at] - 2 * len(left[at]))  # by Akaike's criterion
        used += left[best]
        columns.append(chosen := cycles.columns[best])
        values.append(cycles.values[best])
        cycle = [(column.name, CYCLES[column.kind].of) for column in (*cycles.columns, chosen)]
        left = {at: left[at] for at in passed if cycle[at] != cycle[-1]}
    return Features(columns, values, found.rows)
