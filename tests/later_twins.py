"""The later policies in plain NumPy, written the slow, obvious way from their docstrings.

Each draws the same random numbers as its compiled twin, so the two post the same prices.
"""

import math

import numpy as np
from scipy import linalg, optimize, special


def least_squares(X, targets):
    """Return theta and the intercept, with a trace of ridge on the standardised features."""
    X = np.array(X)
    scales = np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), np.inf)
    shifted = targets - targets[0]  # so that equal targets give a theta of exactly 0
    Z, centred = (X - X.mean(axis=0)) / scales, shifted - np.mean(shifted)
    theta = np.linalg.solve(Z.T @ Z + 1e-3 * np.eye(X.shape[1]), Z.T @ centred) / scales
    return theta, np.mean(targets) - theta @ X.mean(axis=0)


def rising_fit(sums, weights):
    """Weighted isotonic regression: the slopes of the greatest convex minorant of the totals."""
    totals, masses = np.r_[0, np.cumsum(sums)], np.r_[0, np.cumsum(weights)]
    fitted, start = np.empty(len(sums)), 0
    while start < len(sums):
        slopes = (totals[start + 1 :] - totals[start]) / (masses[start + 1 :] - masses[start])
        stop = len(sums) - np.argmin(slopes[::-1])
        fitted[start:stop], start = slopes.min(), stop
    return fitted


def convex_minimum(loss, hessian, floors):
    """Minimise a loss, which also returns its gradient, over the points at or above `floors`.

    L-BFGS-B stops when the loss no longer falls, which along a flat direction can be 1e-4 short
    of the minimum. Newton's steps go on from there until the conditions for a minimum hold.
    """
    start, bounds = np.zeros(len(floors)), optimize.Bounds(floors, np.inf)
    point = optimize.minimize(loss, start, method="L-BFGS-B", jac=True, bounds=bounds, tol=1e-14).x
    for _ in range(20):
        gradient = loss(point)[1]
        if np.abs(np.minimum(gradient, point - floors)).max() < 1e-10:
            return point
        root = linalg.cholesky(hessian(point))
        target = linalg.solve_triangular(root, -gradient, trans="T")
        room = floors - point, np.inf
        point = point + optimize.lsq_linear(root, target, room, method="bvls", tol=1e-14).x
    raise AssertionError("the twin's fit has not converged")


class Twin:
    def __init__(self, horizon, dim, *, price_bounds, seed, **constants):
        self.horizon, self.dim, (self.low, self.high) = horizon, dim, price_bounds
        self.rng = np.random.Generator(np.random.SFC64(seed))
        self.theta, self.intercept, self.answers = np.zeros(dim), 0.0, []
        vars(self).update(constants)
        self.length = constants.get("first_episode")
        self.start()

    def start(self):
        pass

    def uniform_price(self):
        return self.low + (self.high - self.low) * self.rng.random()

    def index(self, x):
        return x @ self.theta + self.intercept

    def columns(self, start=0):
        return map(np.array, zip(*self.answers[start:], strict=True))

    def fit_index(self):
        X, _, sold = self.columns()
        self.theta, self.intercept = least_squares(X, np.where(sold, self.high, self.low))

    def greedy(self, x, residuals, chances):
        prices = self.index(x) + residuals
        tried = (prices >= self.low) & (np.r_[-np.inf, prices[:-1]] < self.high)
        if not chances[tried].any():
            return self.low
        prices = np.minimum(prices, self.high)[tried]
        return prices[np.argmax(prices * chances[tried])]

    def end_episode(self):
        if len(self.answers) == self.length:
            self.answers, self.length = [], 2 * self.length


class ExUCB(Twin):
    @property
    def exploring(self):
        return min(math.ceil(self.exploration * self.length ** (2 / 3)), self.length)

    def price(self, x):
        if len(self.answers) < self.exploring:
            return self.uniform_price()
        prices = x @ self.theta + self.offsets
        allowed = (prices > self.low) & (prices <= self.high)
        if len(untried := prices[allowed & (self.A == 0)]):
            return untried[int(self.rng.random() * len(untried))]
        if not allowed.any():
            return self.uniform_price()
        arms, played = len(prices), len(self.answers) - self.exploring
        logs = 2 * math.log(self.length - self.exploring) + arms * math.log(1 + 10 * played / arms)
        b = self.confidence * max(1, (math.sqrt(0.1 * arms) + math.sqrt(logs)) ** 2)
        bounds = prices * (self.B / (0.1 + self.A) + np.sqrt(b / (0.1 + self.A)))
        return prices[allowed][np.argmax(bounds[allowed])]

    def update(self, x, price, sold):
        self.answers.append((x, price, sold))
        if len(self.answers) == self.exploring:
            self.fit_index()
            r = np.abs(self.theta) @ np.abs(next(self.columns())).max(axis=0)
            arms = math.ceil(self.resolution * max(self.length - self.exploring, 1) ** (1 / 6)) + 1
            edges = np.linspace(self.low - r, self.high + r, arms + 1)
            self.offsets, (self.A, self.B) = (edges[1:] + edges[:-1]) / 2, np.zeros((2, arms))
        elif len(self.answers) > self.exploring:
            misses = np.abs(x @ self.theta + self.offsets - price)
            if misses.min() <= (self.offsets[1] - self.offsets[0]) / 2:
                self.A[np.argmin(misses)] += (price / self.high) ** 2
                self.B[np.argmin(misses)] += (price / self.high) ** 2 * sold
        self.end_episode()


class KernelETC(Twin):
    @property
    def exploring(self):
        count = math.floor(self.exploration * (self.length * max(self.dim, 1)) ** (5 / 7))
        return min(max(count, 1), self.length)

    def price(self, x):
        if len(self.answers) < self.exploring:
            return self.uniform_price()
        return self.greedy(x, self.residuals, self.chances)

    def update(self, x, price, sold):
        self.answers.append((x, price, sold))
        if len(self.answers) == self.exploring:
            self.fit_index()
            X, prices, sold = self.columns()
            w, h = prices - self.index(X), self.bandwidth * (self.high - self.low) * len(X) ** -0.2
            self.residuals = np.linspace(w.min(), max(w.max(), w.min() + h), 256)
            kernel = np.maximum(1 - ((self.residuals[:, None] - w) / h) ** 2, 0) ** 3
            self.chances = kernel @ sold / np.maximum(kernel.sum(axis=1), 1e-300)
        self.end_episode()


class AntitonicETC(Twin):
    def start(self):
        bound = self.noise_bound or (self.high - self.low) / 4
        self.grid = np.linspace(-bound, bound, 1024)

    @property
    def stage(self):
        alpha = self.smoothness
        nu = 2 / (2 + alpha) if alpha < 0.5 else (2 * alpha + 1) / (3 * alpha + 1)
        count = self.exploration * max(self.dim, 1) ** (alpha / (2 + alpha)) * self.length**nu
        return min(math.ceil(count), self.length // 2)

    def price(self, x):
        if len(self.answers) < self.stage:
            return self.uniform_price()
        if len(self.answers) < 2 * self.stage:
            w = self.grid[int(self.rng.random() * 1024)]
            return np.clip(self.index(x) + w, self.low, self.high)
        if not len(self.residuals):
            return (self.low + self.high) / 2
        return self.greedy(x, self.residuals, self.chances)

    def update(self, x, price, sold):
        self.answers.append((x, price, sold))
        if len(self.answers) == self.stage:
            self.fit_index()
        if len(self.answers) == 2 * self.stage:
            X, prices, sold = self.columns(self.stage)
            offers, refusals = tally(prices - self.index(X), sold, self.grid)
            self.residuals = self.grid[offers > 0]
            self.chances = 1 - rising_fit(refusals[offers > 0], offers[offers > 0])
        self.end_episode()


def tally(values, sold, grid):
    """Count the offers and the refusals that are nearest to each point of an even grid."""
    edges = np.r_[grid, 2 * grid[-1] - grid[-2]] - (grid[1] - grid[0]) / 2
    return np.histogram(values, edges)[0], np.histogram(values[~sold], edges)[0]


class VAPE(Twin):
    def start(self):
        T, d = self.horizon, self.dim + 1
        paper_eps = ((d * math.log(T)) ** 2 / T) ** (1 / 3)
        self.eps, self.delta = self.spacing * paper_eps, 1 / (T + 2 * T**2 * (3 + 2 * T ** (1 / 3)))
        self.mu = self.tolerance * paper_eps / (1 + math.sqrt(d * math.log((1 + T) / self.delta)))
        most = math.ceil(2 / self.eps)
        self.offsets = np.arange(-most, most + 1) * self.eps * (self.high - self.low)
        self.V, self.b = np.eye(d), np.zeros(d)
        self.plays, self.sales = np.zeros((2, len(self.offsets)))
        self.intercept = (self.low + self.high) / 2

    def novel(self, x):
        z = np.append(x, 1)
        return math.sqrt(z @ np.linalg.solve(self.V, z)) > self.mu

    def price(self, x):
        if self.novel(x):
            return self.uniform_price()
        prices = self.index(x) + self.offsets
        allowed = (prices > self.low) & (prices <= self.high)
        prices, plays, sales = prices[allowed], self.plays[allowed], self.sales[allowed]
        if not allowed.any():
            return np.clip(self.index(x), self.low, self.high)
        if not plays.all():
            return prices[np.argmin(plays)]
        radii = self.confidence * np.sqrt(2 * math.log(1 / self.delta) / plays)
        radii += 2 * self.lipschitz * self.eps
        alive = prices * (sales / plays + radii) >= (prices * (sales / plays - radii)).max()
        return prices[alive][np.argmin(plays[alive])]

    def update(self, x, price, sold):
        if self.novel(x):
            z = np.append(x, 1)
            self.V, self.b = self.V + np.outer(z, z), self.b + (sold - 0.5) * z
            weights = (self.high - self.low) * np.linalg.solve(self.V, self.b)
            self.theta, self.intercept = weights[:-1], weights[-1] + (self.low + self.high) / 2
            return
        misses = np.abs(self.index(x) + self.offsets - price)
        if misses.min() <= (self.offsets[1] - self.offsets[0]) / 2:
            self.plays[np.argmin(misses)] += 1
            self.sales[np.argmin(misses)] += sold


class ILPR(Twin):
    def start(self):
        self.exploring, self.due = max(int(self.exploration * self.horizon**0.5), 1), self.pilot

    def price(self, x):
        if len(self.answers) < self.exploring + self.pilot:
            return self.uniform_price()
        index = self.index(x)
        return np.clip(index + np.interp(-index, self.phi, self.grid), self.low, self.high)

    def window(self, u, sold):
        grid = np.linspace(u.min(), max(u.max(), u.min() + (self.high - self.low) / 301), 301)
        offers, refusals = tally(u, sold, grid)
        seen = np.flatnonzero(offers)
        chances = 1 - rising_fit(refusals[seen], offers[seen])
        chances = chances[np.searchsorted(seen, np.arange(301)).clip(max=len(seen) - 1)]
        top = chances[
            min(np.searchsorted(np.r_[0, np.cumsum(offers - refusals)], 0.1 * sold.sum()), 300)
        ]
        full, some = (chances >= 0.9 * top).sum(), (chances > 0.1 * top).sum()
        margin = max(some - full, 3)
        ends = np.clip([full - margin, max(some, full) + margin], 0, 300)
        return np.linspace(*grid[ends], 301), margin * (grid[1] - grid[0])

    def refit_index(self):
        X, prices, sold = self.columns()
        columns = np.c_[X, prices]
        scales = np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), np.inf)
        Z = np.c_[(columns - columns.mean(axis=0)) / scales, np.ones(len(X))]

        def loss(b):
            value = np.logaddexp(0, Z @ b).sum() - sold @ Z @ b + b @ b / 2
            return value, (special.expit(Z @ b) - sold) @ Z + b

        def hessian(b):
            return Z.T * (special.expit(Z @ b) * special.expit(-Z @ b)) @ Z + np.eye(len(b))

        b = convex_minimum(loss, hessian, np.full(Z.shape[1], -np.inf))
        if b[-2] < -1e-9:
            slopes = b[:-1] / scales
            self.theta = slopes[:-1] / -slopes[-1]
            self.intercept = (b[-1] - slopes @ columns.mean(axis=0)) / -slopes[-1]

    def fit(self):
        if self.refit:
            self.refit_index()
        X, prices, sold = self.columns()
        u = prices - self.index(X)
        self.grid, spread = self.window(u, sold)
        offers, refusals = tally(u, sold, self.grid)
        h = max(self.bandwidth * spread * len(u) ** -0.2, 3 * (self.grid[1] - self.grid[0]))
        chances, slopes = np.zeros((2, 301))
        for point, centre in enumerate(self.grid):
            z = (self.grid - centre) / h
            kernel, powers = np.maximum(1 - z**2, 0), np.vander(z, 3, increasing=True)
            if kernel @ offers > 0:
                matrix = powers.T * (kernel * offers) @ powers + np.diag([0, 1e-3, 1e-3])
                fit = np.linalg.solve(matrix, powers.T @ (kernel * (offers - refusals)))
                chances[point], slopes[point] = fit[0], fit[1] / h
        density = np.maximum(-slopes, 1e-3 / spread)
        phi = self.grid - chances.clip(0, 1) / density
        width = h * math.sqrt(math.log(self.horizon + 1)) / 20
        weights = np.maximum(1 - ((self.grid[:, None] - self.grid) / width) ** 2, 0) * density
        self.phi = rising_fit(weights @ phi, weights.sum(axis=1))

    def update(self, x, price, sold):
        self.answers.append((x, price, sold))
        if len(self.answers) == self.exploring:
            X, prices, sold = self.columns()
            weights, intercept = least_squares(
                np.c_[X, prices], np.where(sold, self.high, self.low)
            )
            self.theta = weights[:-1]
            self.intercept = intercept + weights[-1] * (self.low + self.high) / 2
        if len(self.answers) == self.exploring + self.due:
            self.fit()
            self.due *= 2


class CoxCP(Twin):
    def start(self):
        self.menu, self.episode = np.linspace(self.low, self.high, 201)[1:], 1

    def price(self, x):
        chance = 1 if self.episode == 1 else self.exploration * 2 ** (-(self.episode - 1) / 3)
        if self.rng.random() < chance:
            return self.menu[int(self.rng.random() * 200)]
        risk = math.exp(np.clip(self.index(x), -30, 30))
        return self.offered[np.argmax(np.log(self.offered) - self.hazards * risk)]

    def fit(self):
        """Fit beta, the first log hazard and its rises, which may not be negative."""
        X, prices, sold = self.columns()
        numbers = np.abs(prices[:, None] - self.menu).argmin(axis=1)
        seen, places = np.unique(numbers, return_inverse=True)
        scales = np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), np.inf)
        Z, d = (X - X.mean(axis=0)) / scales, self.dim

        sums = linalg.block_diag(np.eye(d), np.tri(len(seen)))  # to beta and the log hazards
        design, ridge = np.c_[Z, np.tri(len(seen))[places]], 1e-3 * sums.T @ sums

        def terms(point):
            """Return each answer's log likelihood, and its two derivatives by the log hazard."""
            hazards = np.exp((design @ point).clip(-30, 30))
            refusal = -np.expm1(-hazards)
            score = hazards * np.exp(-hazards) / refusal
            refused = np.log(refusal), score, score * (1 - hazards - score)
            return np.where(sold, -hazards, refused)

        def loss(point):
            likelihoods, scores, _ = terms(point)
            return point @ ridge @ point / 2 - likelihoods.sum(), ridge @ point - scores @ design

        def hessian(point):
            return ridge - design.T * terms(point)[2] @ design

        found = convex_minimum(
            loss, hessian, np.r_[np.full(d + 1, -np.inf), np.zeros(len(seen) - 1)]
        )
        self.offered, self.means = self.menu[seen], X.mean(axis=0)
        self.set_fit(found[:d] / scales, np.exp(np.cumsum(found[d:])))
        self.log_likelihood = lambda theta, hazards: (
            -loss(np.r_[theta * X.std(axis=0), np.diff(np.log(hazards), prepend=0)])[0]
        )

    def set_fit(self, theta, hazards):
        self.theta, self.intercept, self.hazards = theta, -theta @ self.means, hazards

    def update(self, x, price, sold):
        self.answers.append((x, price, sold))
        if len(self.answers) == self.length:
            self.fit()
            self.episode += 1
        self.end_episode()


def twin_of(policy, seed):
    """Return the twin of a new policy that was made with this seed."""
    return globals()[type(policy).__name__](**policy.get_params(), seed=seed)
