"""The filter of a pricer's levels, with one dense covariance over the effects of them all."""

import numpy as np
from scipy import optimize, special


class DenseFilter:
    """For categories that nest, under a logistic curve through 0 that does not change."""

    def __init__(self, sizes, variances, slope, interest, dispersion, units):
        self.starts = np.cumsum([0, *sizes])
        self.variances = np.repeat(variances, sizes, axis=0).ravel()
        self.precision = np.zeros((len(self.variances),) * 2)  # of the answers alone
        self.pull = np.zeros(len(self.variances))
        self.slope, self.interest, self.dispersion, self.units = slope, interest, dispersion, units

    def posterior(self):
        covariance = np.linalg.inv(self.precision + np.diag(1 / self.variances))
        return covariance @ self.pull, covariance

    def effects(self, category):
        """Return its levels' means and variances, by level and effect."""
        mean, covariance = self.posterior()
        own = slice(2 * self.starts[category], 2 * self.starts[category + 1])
        return mean[own].reshape(-1, 2), np.diag(covariance)[own].reshape(-1, 2)

    def link(self, log_price, effects, widening):
        willing = special.expit(-self.slope * (log_price - effects[0]) / widening)
        if self.units:
            return self.interest + effects[1] + np.log(willing)
        return special.logit(special.expit(self.interest + effects[1]) * willing)

    def derivatives(self, link, sold, offers):
        if self.units:
            mean = np.exp(link)
            return np.array([sold - mean, mean]) / (1 + self.dispersion * mean)
        chance = special.expit(link)
        found = sold - offers * chance, offers * chance * (1 - chance)
        return np.array(found) / (1 + self.dispersion * (offers - 1))

    def update(self, levels, log_price, sold, offers):
        design = np.zeros((2, len(self.pull)))
        for start, level in zip(self.starts, levels, strict=False):
            design[:, 2 * (start + level) : 2 * (start + level) + 2] = np.eye(2)
        mean, covariance = self.posterior()
        effects, spread = design @ mean, design @ covariance @ design.T
        is_single = offers == 1 and not self.units
        widening = np.sqrt(1 + is_single * spread[0, 0] * self.slope**2 / 2.9)
        link = self.link(log_price, effects, widening)
        steps = [self.link(log_price, effects + step, widening) for step in 1e-6 * np.eye(2)]
        steps = steps - np.array(
            [self.link(log_price, effects - s, widening) for s in 1e-6 * np.eye(2)]
        )
        gradient = steps / 2e-6
        whole = gradient @ spread @ gradient
        noise = gradient[1] ** 2 * spread[1, 1] if is_single else whole
        moved = 0
        if not is_single:
            moved = optimize.brentq(
                lambda m: self.derivatives(link + m, sold, offers)[0] - m / noise, -20, 20
            )
        score, information = self.derivatives(link + moved, sold, offers)
        score, information = np.array([score + information * moved, information]) / (
            1 + information * noise
        )
        # The Kalman update, and the precision and pull that it amounts to.
        gain = covariance @ design.T @ gradient
        mean, covariance = mean + gain * score, covariance - information * np.outer(gain, gain)
        self.precision = np.linalg.inv(covariance) - np.diag(1 / self.variances)
        self.pull = np.linalg.solve(covariance, mean)
