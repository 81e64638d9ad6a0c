"""What a fitted policy says about its offers, and how far they can be trusted to teach it."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels._jit import Array
from ..policies._seam import DemandModel
from ._regression import regress

_SAMPLE, _BATCH = 2000, 20_000
#: Less than this spread in log price, beyond what the features explain, teaches nothing.
_LEAST_VARIATION = 0.02


class Diagnosis(NamedTuple):
    """Figures over all the offers that a policy remembers."""

    offers: int
    sensitivity: float
    sensitivity_se: float
    demand: dict[str, Array]
    warnings: list[str]


def diagnose(model: DemandModel) -> Diagnosis:
    """Describe a policy that has heard at least one answer."""
    contexts, log_prices, sold, offers = model.remembered()
    prices, count = np.exp(log_prices), len(sold)
    parts = [slice(start, start + _BATCH) for start in range(0, count, _BATCH)]
    free = (
        log_prices - regress(lambda: ((rows, contexts[rows]) for rows in parts), log_prices).fitted
    )
    found = [model.slopes(contexts[rows].copy(), prices[rows]) for rows in parts]
    slopes, weights = np.concatenate(found, axis=1)
    weights, heard = weights * offers, int(offers.sum())
    sensitivity = float(np.average(slopes, weights=weights + 1e-300))
    error = 1 / math.sqrt(max(float(weights @ free**2), 1e-300))  # as in a logit fit

    sample = contexts[np.linspace(0, count - 1, min(count, _SAMPLE)).astype(int)].copy()
    low, high = prices.min(), prices.max()
    ladder = np.unique([float(f"{price:.4g}") for price in np.geomspace(low, high, 7)])
    chances = np.array([model.chances(sample, np.array([price])).mean() for price in ladder])
    profits = (ladder - model.policy.unit_cost) * chances
    best = model.quote(sample, None, None, False)
    outside = float(((best < low * 0.999) | (best > high * 1.001)).mean())

    warnings = []
    if model.answers > heard:
        warnings.append(f"The model is full, and remembers only the last {heard:,} offers.")
    if (sold == offers).all() or not sold.any():
        warnings.append("Every answer is the same, so the log cannot show where demand falls.")
    if free.std() < _LEAST_VARIATION or error > max(abs(sensitivity) / 2, 0.5):
        warnings.append(
            "There is too little price variation to learn from: among like customers, prices "
            f"differ by about {free.std():.1%} in {heard:,} offers. The demand curve is mostly "
            "assumption; `quote --explore` gives prices that would test it."
        )
    elif sensitivity > -1 or (np.diff(profits) > 0).all():
        warnings.append(
            "Demand is inelastic over the prices seen: profit keeps rising with the price, so the "
            "best price rests on the cap or on a guess. Set --max-price to what you would charge."
        )
    if outside >= 0.05:
        warnings.append(
            f"For {outside:.0%} of these customers the best price lies outside the prices seen, "
            f"{low:,.10g} to {high:,.10g}, where the log says nothing."
        )
    demand = {"price": ladder, "buy_probability": chances, "profit": profits}
    return Diagnosis(heard, sensitivity, error, demand, warnings)
