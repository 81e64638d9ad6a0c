"""`ThompsonPricer`'s likelihood and refit in plain NumPy, from docs/thompson-method.md.

The parameters are one vector: g at the anchor, the 32 log slopes, and the terms' weights.
Derivatives are taken numerically, so that nothing here shares the kernels' algebra.
"""

from types import MappingProxyType

import numpy as np
from scipy.special import expit, gammaln, logsumexp

from deepc_fast.kernels.thompson._state import (
    CONSTANT,
    INTEREST,
    LINE,
    LOCATION,
    LOGARITHM,
    ODDS,
    POWER,
    RAMP,
    SCALE,
    SHIFT,
    SQUARE,
)

SHAPES = {
    CONSTANT: lambda t, limit: np.ones_like(t),
    LINE: lambda t, limit: t.clip(-limit, limit),
    SQUARE: lambda t, limit: t.clip(-4, 4) ** 2 / 2,
    LOGARITHM: lambda t, limit: np.log(t.clip(0.01, 100)),
    RAMP: lambda t, limit: (2 + 3 * t.clip(-1, 1) - t.clip(-1, 1) ** 3) / 4,
}


def term_values(term, columns):
    """`columns` holds the features, and then time."""
    limit = 6 if term.feature < columns.shape[1] - 1 else np.inf
    values = SHAPES[term.form]((columns[:, term.feature] - term.centre) / term.width, limit)
    values = values - term.zero
    if term.partner >= 0:
        partner = (columns[:, term.partner] - term.partner_centre) / term.partner_width
        values *= np.nan_to_num(partner).clip(-6, 6)
    is_missing = np.isnan(columns[:, term.feature]) & (term.form != CONSTANT)
    return np.where(is_missing, 0, values - term.average)


class Twin:
    """The posterior under a state's knots, terms and priors, given some answers."""

    #: What is added to each row's channels, beside the terms.
    offsets = MappingProxyType({})

    def __init__(self, state, anchor, contexts, prices, sold, offers):
        self.head = state.head[0].copy()
        self.tuning = state.tuning[0].copy()
        self.terms = state.terms[: self.head.terms].copy()
        self.knots = state.curve[0].knots.copy()
        self.anchor = anchor
        self.log_prices = np.log(prices)
        curve = state.curve[0]
        times = np.cumsum(offers) - offers
        self.fitted = np.r_[curve.logits[anchor], curve.log_slopes, self.terms["weight"]]
        columns = np.c_[contexts, times]
        self.design = np.array([term_values(term, columns) for term in self.terms]).T
        beyond = (
            np.abs(columns[:, self.terms["feature"]] - self.terms["centre"]) / self.terms["width"]
        )
        inflation = (
            (
                np.nan_to_num(beyond - 6).clip(0, 6)
                * self.terms["clipping_error"]
                * self.head.steepness
            )
            ** 2
        ).sum(axis=1)
        ages = (offers.sum() - times - offers) / self.head.half_life
        used = (times >= self.head.start) & (np.arange(len(times)) >= len(times) - self.head.memory)
        for start, stop in self.head.set_aside[: self.head.stretches]:
            used &= (times < start) | (times >= stop)
        shared_shock = 1 + self.head.dispersion * (offers - 1)
        self.weights = used * 0.5**ages / (1 + inflation) / shared_shock
        self.sold, self.offers = sold, offers

    def curve(self, parameters, residuals):
        starts, stops = np.r_[-np.inf, self.knots[1:-1]], np.r_[self.knots[1:-1], np.inf]
        crossed = residuals[:, None].clip(starts, stops) - np.clip(
            self.knots[self.anchor], starts, stops
        )
        return parameters[0] - crossed @ np.exp(parameters[1:33])

    def chances(self, parameters, sure=600):
        """Return the chance of each sale."""
        head = self.head
        parts = self.design * parameters[33:]
        channel = {c: parts[:, self.terms["channel"] == c].sum(axis=1) for c in range(6)}
        channel = {c: total + self.offsets.get(c, 0) for c, total in channel.items()}
        relative = self.log_prices - head.log_origin - channel[SHIFT]
        power = channel[POWER][0]
        transformed = np.expm1(power * relative) / power if power else relative
        residuals = (transformed - head.offset - channel[LOCATION]) / np.exp(
            channel[SCALE].clip(-3, 3)
        )
        logits = self.curve(parameters, residuals) + channel[ODDS]
        volume = (np.exp if head.units else expit)(channel[INTEREST])
        chances = volume * expit(logits.clip(-sure, sure))
        return chances.clip(1e-300, 1e300 if head.units else 1 - 1e-13)

    def log_likelihood(self, parameters):
        chances = self.chances(parameters, sure=30)  # what one answer can cost is bounded
        each = self.sold * np.log(chances) + (self.offers - self.sold) * np.log1p(-chances)
        return self.weights @ each

    def score_and_information(self, parameters):
        chances = self.chances(parameters)
        slopes = jacobian(self.chances, parameters)
        spread = self.weights / (chances * (1 - chances))
        score = slopes.T @ (spread * (self.sold - self.offers * chances))
        return score, slopes.T * (spread * self.offers) @ slopes

    def set_priors(self, steepness, roughness, penalties):
        """These three are those with which the refit began."""
        tuning = self.tuning
        middles = (self.knots[1:] + self.knots[:-1]) / 2
        distance = (
            abs(middles - middles[:, None])
            * tuning.decorrelation_rate
            * roughness**0.35
            * steepness
        )
        departures = tuning.smooth_variance * (1 + distance) * np.exp(-distance)
        covariance = tuning.slope_variance + roughness * departures + 1e-4 * np.eye(32)
        self.whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        self.slope_penalties = penalties + 300.0**-2

    def prior_residuals(self, parameters):
        """Return numbers whose squares add up to minus twice the log prior."""
        tuning = self.tuning
        slopes = self.whiten @ (parameters[1:33] - np.log(tuning.span_logits / self.head.span))
        weights = (parameters[33:] - self.terms["prior_mean"]) / np.sqrt(
            self.terms["prior_variance"]
        )
        return np.r_[slopes, np.sqrt(self.slope_penalties) * np.exp(parameters[1:33]), weights]

    def log_posterior(self, parameters):
        return self.log_likelihood(parameters) - (self.prior_residuals(parameters) ** 2).sum() / 2

    def refit(self, start):
        """Return the mode by Fisher scoring with step halving, and the covariance there."""
        mode = start
        for _ in range(25):
            score, information = self.score_and_information(mode)
            slopes = jacobian(self.prior_residuals, mode)
            covariance = np.linalg.inv(information + slopes.T @ slopes)
            step = covariance @ (score - slopes.T @ self.prior_residuals(mode))
            tries = [mode + step / 2**halvings for halvings in range(12)]
            mode = max([mode, *tries], key=self.log_posterior)
        return mode, covariance


class CatalogueTwin(Twin):
    """The same with a reference price, missing values, and what each row believed of its levels."""

    def __init__(self, state, anchor, contexts, prices, sold, offers, beliefs):
        head, features = state.head[0], state.features[: state.dim]
        contexts = contexts.copy()
        contexts[:, head.reference_axis] = listed = np.log(contexts[:, head.reference_axis])
        super().__init__(state, anchor, contexts, prices, sold, offers)
        shift, interest, variance, inflation = beliefs.T
        variance = variance + np.isnan(contexts) @ features["gap_variance"]
        widening = np.sqrt(1 + variance * head.inverse_variance)
        self.weights /= inflation * widening**2
        self.offsets = {
            SHIFT: shift + np.nan_to_num(listed, nan=features[head.reference_axis].average),
            INTEREST: interest,
            LOCATION: head.median * (1 - widening),
            SCALE: np.log(widening),
        }


class UnitsTwin(Twin):
    """The same for periods' units, of which some are lower bounds."""

    def __init__(self, state, anchor, contexts, prices, sold, sold_out):
        super().__init__(state, anchor, contexts, prices, sold, np.ones(len(sold)))
        self.sold_out = sold_out

    def each_likelihood(self, means):
        size, sold = 1 / self.head.dispersion, self.sold
        share = means / (size + means)  # 1 less this, as SciPy's nbinom has it, may be 1
        ways = gammaln(sold + size) - gammaln(size) - gammaln(sold + 1)
        real = ways + sold * np.log(share) + size * np.log1p(-share)
        for row in np.flatnonzero(self.sold_out):  # the sum of the terms from there on
            more = sold[row] + np.arange(3000)
            ways = gammaln(more + size) - gammaln(size) - gammaln(more + 1)
            real[row] = logsumexp(ways + more * np.log(share[row]) + size * np.log1p(-share[row]))
        return real

    def log_likelihood(self, parameters):
        return self.weights @ self.each_likelihood(self.chances(parameters, sure=30))

    def score_and_information(self, parameters):
        """A lower bound has its observed information about the log of its mean."""
        means, step = self.chances(parameters), 1e-3
        below, here, above = (self.each_likelihood(means * np.exp(k * step)) for k in (-1, 0, 1))
        observed = (2 * here - below - above) / step**2
        information = np.where(self.sold_out, observed, means / (1 + self.head.dispersion * means))
        slopes = jacobian(lambda point: np.log(self.chances(point)), parameters)
        score = slopes.T @ (self.weights * (above - below) / (2 * step))
        return score, slopes.T * (self.weights * information) @ slopes


def jacobian(function, point, step=1e-6):
    moves = step * np.eye(len(point))
    return np.array([function(point + move) - function(point - move) for move in moves]).T / (
        2 * step
    )
