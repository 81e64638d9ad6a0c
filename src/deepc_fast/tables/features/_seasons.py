"""Choosing the cycles of a date that matter, by likelihood-ratio tests in a plain logit."""

import numpy as np
from scipy.special import chdtrc, expit

from ..._arrays import Array
from ...policies._seam import MAX_FEATURES
from ..regression._glm import fit_logit, log_losses
from ._calendar import CYCLES
from ._features import Features
from ._log import as_log
from ._pooling import pool

_SIGNIFICANCE = 0.001  # of each test. A false cycle costs more than a faint one gives.
#: Chi-square favours a long list of features in a short log. So each must also gain this share of
#: what Schwarz's criterion asks, with the rarer answer as the size of the sample.
_BIC_SHARE = 0.75
_MAX_VALUES = 2_000_000  # of the sample on which they are run


def _deviance(design: Array, sold: Array, offers: Array) -> float:
    chances = expit(fit_logit(design, sold, offers, firth=False).logits(design))
    return float(2 * log_losses(chances, sold, offers).sum())


def with_cycles(
    found: Features, cycles: Features, prices: Array, sold: Array, offers: Array
) -> Features:
    """Return the features, and after them the better form of each cycle that matters."""
    if not cycles.columns:
        return found
    both = Features(found.columns + cycles.columns, found.values + cycles.values, found.rows)
    log = as_log(both, prices, sold, offers, _MAX_VALUES // (found.dim + 12))
    pool(log, both.columns)
    ends = np.cumsum([found.dim, *(len(column.fill) for column in cycles.columns)])
    left = {at: list(range(ends[at], ends[at + 1])) for at in range(len(cycles.columns))}
    used = [-1, *range(found.dim)]
    columns = [*found.columns]
    values = [*found.values]
    penalty = _BIC_SHARE * np.log(min(log.sold.sum(), (log.offers - log.sold).sum()) + 1)
    while left := {
        at: more
        for at, more in left.items()
        if len(used) + len(more) <= min(MAX_FEATURES, log.offers.sum() / 10)
    }:
        before = _deviance(log.design[:, used], log.sold, log.offers)
        gains = {
            at: before - _deviance(log.design[:, used + more], log.sold, log.offers)
            for at, more in left.items()
        }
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
