"""The paper's policies in plain, vectorised NumPy: the denominator of the speed ratios.

One Python step for each customer, arrays over the active cells only, the estimate in closed form,
and z and theta in [0, 1].
"""

import math

import numpy as np


def estimate(score, radius):
    """The one-bit estimate by one sort, for a radius above 1 and no ties."""
    length = np.linalg.norm(score)
    if np.abs(score).sum() <= radius * length:
        return score / (length or 1)
    sizes = -np.sort(-np.abs(score))
    counts = np.arange(1, len(sizes) + 1)
    means = sizes.cumsum() / counts
    variances = np.maximum((sizes * sizes).cumsum() / counts - means * means, 0)
    # Every choice of the k largest entries gives a threshold that is right or too low.
    first = int(radius * radius + 1e-9)
    cuts = means[first:] - radius * np.sqrt(variances[first:] / (counts[first:] - radius * radius))
    theta = np.copysign(np.maximum(np.abs(score) - cuts.max(), 0), score)
    return theta / np.linalg.norm(theta)


class DeepC:
    def __init__(self, horizon, dim, gamma, seed):
        self.width, self.gamma, self.rng = horizon**-0.25, gamma, np.random.default_rng(seed)
        side = math.ceil(horizon**0.25 - 1e-9)
        self.active_cells = np.indices((side,) * (dim + 1)).reshape(dim + 1, -1).T.copy()
        self.checks, self.revenue = np.zeros((2, len(self.active_cells)))

    def ends(self, x):
        cells, width = self.active_cells, self.width
        middle, half = (cells[:, 1:] + 0.5) @ x, np.abs(x).sum() / 2
        low = cells[:, 0] * width * np.exp(width * (middle - half))
        return low, (cells[:, 0] + 1) * width * np.exp(width * (middle + half))

    def price(self, x):
        low, high = self.ends(x)
        order = np.argsort(low)
        top = np.maximum.accumulate(high[order])
        added = top - np.maximum(low[order], np.r_[0.0, top[:-1]])
        covered = np.cumsum(added)
        target = self.rng.uniform(0, covered[-1])
        place = np.searchsorted(covered, target)
        return top[place] - (covered[place] - target)

    def hits(self, x, price):
        low, high = self.ends(x)
        return (low <= price) & (high >= price)

    def drop(self, losers):
        if losers.any():
            self.active_cells = self.active_cells[~losers]
            self.checks, self.revenue = self.checks[~losers], self.revenue[~losers]

    def update(self, x, price, sold):
        hits = self.hits(x, price)
        self.checks[hits] += 1
        self.revenue[hits] += price * sold
        checks = np.maximum(self.checks, 1e-300)  # never checked: bounds as good as infinite
        means, radii = self.revenue / checks, np.sqrt(self.gamma / checks)
        self.drop(means + radii < np.max(means - radii))


class DeepCRounds(DeepC):
    def __init__(self, horizon, dim, gamma, seed):
        super().__init__(horizon, dim, gamma * dim * math.log(horizon), seed)
        self.round = 1

    def update(self, x, price, sold):
        hits = self.hits(x, price) & (self.checks < self.round)
        self.checks[hits] += 1
        self.revenue[hits] += price * sold
        if np.all(self.checks == self.round):
            margin = 2 * math.sqrt(self.gamma * self.round)
            self.drop(self.revenue < np.max(self.revenue) - margin)
            self.round += 1


class SparseDeepC(DeepC):
    def __init__(self, horizon, dim, sparsity, gamma, seed):
        super().__init__(horizon, 0, gamma, seed)
        self.radius, self.score, self.theta = math.sqrt(sparsity), np.zeros(dim), np.zeros(dim)

    def ends(self, x):
        unit = self.width * np.exp(x @ self.theta)
        return self.active_cells[:, 0] * unit, (self.active_cells[:, 0] + 1) * unit

    def update(self, x, price, sold):
        super().update(x, price, sold)
        self.score += (2 * sold - 1) * x
        self.theta = estimate(self.score, self.radius)


class DecoupledDeepC(SparseDeepC):
    def __init__(self, horizon, dim, sparsity, gamma, seed):
        super().__init__(horizon, dim, sparsity, gamma, seed)
        self.left = math.ceil(horizon ** (2 / 3))

    def price(self, x):
        return self.rng.uniform(0, 3) if self.left else super().price(x)

    def update(self, x, price, sold):
        if self.left:
            self.left -= 1
            self.score += (2 * sold - 1) * x
            if not self.left:
                self.theta = estimate(self.score, self.radius)
        else:
            DeepC.update(self, x, price, sold)
