"""What one list of prices would gain over another, by a fitted model.

A model flatters its own prices. `fit` has a sounder figure, but only for its best prices against
the log's. The gap between the two there, and that figure's error, are kept as rates: for each unit
of movement in price. They then serve for any move, along with the error of the sensitivity itself.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from .._demand import Demand
from ..features._layout import Layout
from ._diagnosis import Diagnosis, Findings
from ._earnings import interval
from ._shocks import NORMAL_95

_UNSEEN = 0.5  # the error of the sensitivity beyond the prices seen, as a share of it


class Terms(NamedTuple):
    """By row, or their means. The last three are per unit of error in the sensitivity."""

    before: Any  # the profit at the old price
    gain: Any
    net: Any  # how far such an error moves the gain
    gross: Any  # the same, if it always went against the move
    unseen: Any  # the same, for the part of a move that lies beyond the prices seen


def terms(
    demand: Demand, layout: Layout, contexts: Array, costs: Array, prices: Array, seen: Array
) -> Terms:
    """Compare prices. prices: (2, rows), the old and the new. seen: (2, rows), from `Evidence`."""
    old, new = (demand.means(contexts, own) / layout.roles.scale for own in prices)
    before, after = (prices - costs) * [old, new]
    stakes = after if layout.units else after * (1 - new)
    moves = np.log(prices[1] / prices[0])
    unseen = np.abs(moves - np.diff(np.log(prices.clip(*seen)), axis=0)[0])
    return Terms(
        before, after - before, stakes * moves, np.abs(stakes * moves), np.abs(stakes) * unseen
    )


def rates(found: Findings, diagnosis: Diagnosis, checks: Any) -> Array:
    """Return the model's optimism and the error of its gain, for each unit of gross movement."""
    if not checks or found.evidence.is_confined:
        return np.zeros(0)
    sample, demand, said = found.sample(), found.demand(diagnosis.plain_weight), checks["earnings"]
    prices = np.array([np.exp(sample.log_prices), found.quotes(demand, sample)])
    seen = found.evidence.limits(sample.contexts, sample.layout)
    parts = terms(demand, sample.layout, sample.contexts, sample.costs, prices, seen)
    own = Terms(*np.average(parts, axis=1, weights=sample.offers))
    factor = own.before / said["logged"] if own.before > 0 and said["logged"] > 0 else 1.0
    error = factor * (said["high"] - said["gain"]) / NORMAL_95
    return np.asarray(np.r_[own.gain - factor * said["gain"], error] / max(own.gross, 1e-300))


def gain(means: Terms, diagnosis: Diagnosis) -> dict[str, Any]:
    """Return the earnings of the new prices. None is stated where the slope is not known."""
    error = diagnosis.sensitivity_se
    if diagnosis.evidence.is_confined or not error < 1e300:
        return {"logged": means.before} | dict.fromkeys(("quoted", "gain", "low", "high"))
    optimism, rate = diagnosis.rates if len(diagnosis.rates) else (0.0, error)
    parts = error * means.net, rate * means.gross, _UNSEEN * diagnosis.sensitivity * means.unseen
    return interval(
        means.before, float(means.gain - optimism * means.gross), float(np.linalg.norm(parts))
    )
