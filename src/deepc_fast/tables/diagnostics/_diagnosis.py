"""What a fitted policy says about its offers, and how far they can be trusted to teach it."""

import math
from typing import Any, NamedTuple

import numpy as np

from ... import _checks
from ..._arrays import Array
from ...policies._seam import DemandModel
from .._option_names import option
from ..regression._glm import fit_logit
from ..regression._least_squares import regress

_SAMPLE = 2000
_LARGE_SAMPLE = 100_000
#: Less than this spread in log price, beyond what the features explain, teaches nothing.
_MIN_VARIATION = 0.02
#: The share of the values at each end, and the number of offers, too few to count as seen.
_OUTLIERS, _OUTLIER_OFFERS = 0.001, 3
#: However well the slope is known, a quote goes no further than this factor past the prices seen.
MAX_EXTRAPOLATION = 1.25


class Evidence(NamedTuple):
    """Which prices have been tried on which customers. Prices are in logs."""

    weights: Array  # of a least-squares fit of the price: by feature, and last the constant
    around: Array  # how far below and above that fit the prices went
    prices: Array  # the lowest and the highest
    reach: float  # how far beyond either the slope can be trusted
    lows: Array  # by feature: its range, rounded outwards
    highs: Array

    def limits(self, contexts: Array) -> Array:
        """Return two rows: the lowest and highest price that the log supports for each customer."""
        usual = contexts @ self.weights[:-1] + self.weights[-1]
        seen = np.clip(usual + self.around[:, None], *self.prices)
        return np.asarray(np.exp(seen + np.array([[-self.reach], [self.reach]])))


def narrowed(limits: Array, cost: Any, floor: Any, cap: Any) -> tuple[Array, Array]:
    """Return a seller's floor and cap, drawn in to the evidence's limits where they allow."""
    low, high = limits
    cap = np.minimum(np.maximum(np.maximum(high, MAX_EXTRAPOLATION * cost), floor), cap)
    return np.minimum(np.maximum(low, floor), cap), cap


class Diagnosis(NamedTuple):
    """Figures over all the offers that a policy remembers."""

    offers: int
    sensitivity: float
    sensitivity_se: float
    demand: dict[str, Array]
    warnings: list[str]
    evidence: Any = None
    theta: Any = None  # and its standard errors, in two rows

    def to_json(self) -> dict[str, Any]:
        """Return what `from_json` reads. JSON has no infinity, so that is written as 1e300."""
        parts = {"demand": self.demand, "evidence": self.evidence._asdict()}
        lists = {
            part: {k: np.asarray(v).tolist() for k, v in named.items()}
            for part, named in parts.items()
        }
        finite = {
            "sensitivity_se": min(self.sensitivity_se, 1e300),
            "theta": self.theta.clip(max=1e300).tolist(),
        }
        return self._asdict() | lists | finite | {"warnings": []}

    @classmethod
    def from_json(cls, entry: Any, dim: int) -> "Diagnosis":
        """Check an entry of a saved model."""
        found = cls(**entry)
        known = Evidence(**entry["evidence"])
        sizes = {"weights": dim + 1, "around": 2, "prices": 2, "lows": dim, "highs": dim}
        arrays = {
            name: _checks.valuations(name, getattr(known, name), size)
            for name, size in sizes.items()
        }
        theta = _checks.finite_rows("theta", found.theta, dim).reshape(2, dim)
        demand = {
            name: _checks.vector(name, found.demand[name])
            for name in ("price", "buy_probability", "profit")
        }
        if np.abs(np.r_[arrays["prices"], known.reach]).max() > 300:
            raise ValueError("its prices are out of range")
        return cls(
            _checks.integer("offers", found.offers, 1, 2**62),
            _checks.real("sensitivity", found.sensitivity),
            _checks.real("sensitivity_se", found.sensitivity_se, 0),
            demand,
            [],
            Evidence(**arrays, reach=_checks.real("reach", known.reach, 0)),
            np.where(theta < 1e300, theta, np.inf),
        )


def _trimmed_range(values: Array, offers: Array, trimmed: float) -> Array:
    """Return the range of some values, without so many offers at each end."""
    order = np.argsort(values)
    below = np.cumsum(offers[order])
    trimmed = min(trimmed, below[-1] / 50)
    places = np.searchsorted(below, trimmed, "right"), np.searchsorted(below, below[-1] - trimmed)
    return np.asarray(values[order[list(places)]])


def _rounded_outwards(ends: Array) -> tuple[Array, Array]:
    """So that a model for quoting alone holds no customer's own value."""
    widths = ends[1] - ends[0]
    steps = 10.0 ** np.floor(
        np.log10(np.where(widths > 0, widths, np.abs(ends[0]) / 100 + 1e-9)) - 1
    )
    return np.floor(ends[0] / steps) * steps, np.ceil(ends[1] / steps) * steps


def find_evidence(
    design: Array, offers: Array, sensitivity: float, error: float
) -> tuple[Evidence, float]:
    """Return the evidence in some offers, and the spread of log prices among like customers."""
    rows = slice(None, None, -(-len(offers) // _LARGE_SAMPLE))
    prices = _trimmed_range(design[:, -1], offers, _OUTLIER_OFFERS)
    contexts = design[rows, :-1]
    log_prices = design[rows, -1]
    offers = offers[rows]
    fit = regress(lambda: [(slice(None), contexts)], log_prices)
    residuals = log_prices - fit.fitted
    spread = float(residuals.std())
    trust = max(1 - 2 * error / max(-sensitivity, 1e-300), 0.0)
    around = _trimmed_range(residuals, offers, max(_OUTLIER_OFFERS, _OUTLIERS * offers.sum()))
    ranges = np.quantile(contexts, [_OUTLIERS, 1 - _OUTLIERS], axis=0, method="nearest").reshape(
        2, -1
    )
    reach = trust * min(spread, math.log(MAX_EXTRAPOLATION))
    return Evidence(
        np.r_[fit.weights, fit.constant], around, prices, reach, *_rounded_outwards(ranges)
    ), spread


def _has_too_few_events(design: Array, sold: Array, offers: Array) -> bool:
    """Tell whether a logit on every feature would have under two of the rarer answer for each."""
    return bool(design.shape[1] > max(min(sold.sum(), (offers - sold).sum()) / 2, 10))


def _sensitivity(
    model: DemandModel, design: Array, sold: Array, offers: Array
) -> tuple[float, float]:
    """Return the log price's coefficient in a logit on the model's terms, and its standard error.

    The model's own slope leans on its priors, which would make an interval too short.
    """
    nonlinear_terms = model.nonlinear_terms(design[:, :-1])
    if _has_too_few_events(design, sold, offers):
        design = design[:, [*model.features_in_use, -1]]
    fit = fit_logit(
        np.c_[nonlinear_terms, design] if nonlinear_terms.size else design, sold, offers
    )
    return fit.slope(design.shape[1] + nonlinear_terms.shape[1] - 1)


def _effects(model: DemandModel, design: Array, sold: Array, offers: Array) -> Array:
    """Return each feature's effect on the log valuation, and its standard error, in two rows.

    Where features also sway who is interested, or how sharply, the model's share for the valuation
    is only a part, and a log seldom pins it down. The whole is then taken from a plain logit: the
    rise in the log price that would undo one more of the feature.
    """
    own = model.effects()
    if model.affects_valuations_alone or _has_too_few_events(design, sold, offers):
        return own
    fit = fit_logit(design, sold, offers)
    slope, error = fit.slope(design.shape[1] - 1)
    if slope > -2 * error:
        return own
    slopes = fit.weights[1:] / fit.spread
    covariance = fit.covariance[1:, 1:] / np.outer(fit.spread, fit.spread)
    ratios = slopes[:-1] / -slope
    variances = np.diag(covariance)[:-1] + 2 * ratios * covariance[-1, :-1] + (ratios * error) ** 2
    return np.where(np.isfinite(own[1]), [ratios, np.sqrt(variances.clip(0)) / -slope], own)


def best_prices(model: DemandModel, evidence: Evidence, contexts: Array) -> Array:
    """Return the best prices that the evidence supports, under the model's own cost and bounds."""
    limits = evidence.limits(contexts)
    floor, cap = narrowed(limits, model.policy.unit_cost, *model.policy.price_bounds)
    return model.quote(contexts, explore=False, floor=floor, cap=cap)


def diagnose(model: DemandModel) -> Diagnosis:
    """Describe a policy that has heard at least one answer."""
    design, sold, offers = model.remembered()
    total_offers = int(offers.sum())
    count = len(sold)
    sensitivity, error = _sensitivity(model, design, sold, offers)
    evidence, variation = find_evidence(design, offers, sensitivity, error)
    rows = np.linspace(0, count - 1, min(count, _SAMPLE)).astype(int)
    sample = design[rows, :-1]
    shares = offers[rows]
    low, high = np.exp(evidence.prices)
    if variation < 1e-6 or not error < 1e3 or sold.sum() in (0, total_offers):
        sensitivity = float(model.slopes(sample, np.exp(design[rows, -1])).mean())
        error = math.inf
    price_grid = np.unique([float(f"{price:.4g}") for price in np.geomspace(low, high, 7)])
    chances = np.array(
        [np.average(model.chances(sample, price), weights=shares) for price in price_grid]
    )
    profits = (price_grid - model.policy.unit_cost) * chances
    best = model.quote(sample, explore=False)
    limits = evidence.limits(sample)
    outside = np.average(
        (best < limits[0] * math.exp(evidence.reach) * 0.999)
        | (best > limits[1] / math.exp(evidence.reach) * 1.001),
        weights=shares,
    )

    warnings = []
    if model.answers > total_offers:
        warnings.append(f"The model is full, and remembers only the last {total_offers:,} offers.")
    if sold.sum() in (0, total_offers):
        warnings.append("Every answer is the same, so the log cannot show where demand falls.")
    if variation < _MIN_VARIATION or error > max(abs(sensitivity) / 2, 0.5):
        warnings.append(
            "There is too little price variation to learn from: among like customers, prices "
            f"differ by about {variation:.1%} in {total_offers:,} offers. The demand curve is "
            f"mostly assumption; quoting with {option('explore', True)} gives prices that would "
            "test it."
        )
    elif sensitivity > 2 * error:
        warnings.append(
            "Higher prices sold more often, so prices were set on something that the log does not "
            "record. Demand seems inelastic, and the quotes are not to be trusted."
        )
    elif sensitivity > -1 or (np.diff(profits) > 0).all():
        warnings.append(
            "Demand is inelastic over the prices seen: profit keeps rising with the price, so the "
            f"quotes stop where the evidence does. Set {option('max_price')} to what you would "
            "charge."
        )
    if outside >= 0.05:
        warnings.append(
            f"For {outside:.0%} of these customers the best price lies outside the prices seen for "
            f"their like ({low:,.6g} to {high:,.6g} in all). Quotes go at most "
            f"{math.expm1(evidence.reach):.0%} beyond those."
        )
    demand = {"price": price_grid, "buy_probability": chances, "profit": profits}
    return Diagnosis(
        total_offers,
        sensitivity,
        error,
        demand,
        warnings,
        evidence,
        _effects(model, design, sold, offers),
    )
