"""Slow, obvious versions of the kernels, written from the paper and sharing no code with them."""

import itertools
import math

import numpy as np


def one_bit_estimate(score, radius):
    """Bisect on the soft threshold until the unit vector's L1 norm is the radius."""
    size = np.abs(score)
    if not size.any():
        return np.zeros(len(score))
    size = size / size.max()
    largest = size == 1
    if largest.sum() >= radius**2:
        return np.sign(score) * largest * radius / largest.sum()
    low, high = 0.0, 1.0
    for _ in range(60):
        kept = np.maximum(size - (low + high) / 2, 0)
        if kept.sum() > radius * np.linalg.norm(kept):
            low = (low + high) / 2
        else:
            high = (low + high) / 2
    kept = np.maximum(size - low, 0)
    return np.sign(score) * kept / np.linalg.norm(kept)


def union(intervals):
    pieces = []
    for low, high in sorted(intervals):
        if pieces and low <= pieces[-1][1] * (1 + 1e-12):
            pieces[-1][1] = max(pieces[-1][1], high)
        else:
            pieces.append([low, high])
    return np.array(pieces)


class DeepC:
    def __init__(
        self, horizon, dim, gamma, theta_bounds=(0, 1), z_bounds=(0, 1), cell_width=None,
        price_scale=1,
    ):  # fmt: skip
        self.width = cell_width or horizon**-0.25
        self.axes = [z_bounds, *np.broadcast_to(theta_bounds, (dim, 2)).tolist()]
        counts = [math.ceil((high - low) / self.width - 1e-9) for low, high in self.axes]
        self.rewards = {cell: [] for cell in itertools.product(*map(range, counts))}
        self.gamma, self.scale = gamma, price_scale

    @property
    def active_cells(self):
        return np.array(sorted(self.rewards))

    def ends(self, cell, axis):
        return [self.axes[axis][0] + (cell[axis] + end) * self.width for end in (0, 1)]

    def exponents(self, cell, x):
        terms = [[end * value for end in self.ends(cell, 1 + at)] for at, value in enumerate(x)]
        return sum(map(min, terms)), sum(map(max, terms))

    def interval(self, cell, x):
        pairs = zip(self.ends(cell, 0), self.exponents(cell, x), strict=True)
        return tuple(self.scale * z * math.exp(exponent) for z, exponent in pairs)

    def active_prices(self, x):
        return union(self.interval(cell, x) for cell in self.rewards)

    def checked(self, x, price):
        intervals = {cell: self.interval(cell, x) for cell in self.rewards}
        return [
            cell
            for cell, (low, high) in intervals.items()
            if low * (1 - 1e-12) <= price <= high * (1 + 1e-12)
        ]

    def bounds(self, cell):
        rewards = self.rewards[cell]
        if not rewards:
            return -math.inf, math.inf
        mean, radius = sum(rewards) / len(rewards), math.sqrt(self.gamma / len(rewards))
        return mean - radius, mean + radius

    def losers(self):
        best = max(self.bounds(cell)[0] for cell in self.rewards)
        return {cell for cell in self.rewards if self.bounds(cell)[1] < best}

    def update(self, x, price, sold):
        for cell in self.checked(x, price):
            self.rewards[cell].append(price / self.scale * sold)
        for cell in self.losers():
            del self.rewards[cell]


class DeepCRounds(DeepC):
    def __init__(self, horizon, dim, gamma, elimination="cell", **grid):
        super().__init__(horizon, dim, gamma * max(dim, 1) * math.log(horizon), **grid)
        self.elimination, self.this_round = elimination, {}

    def update(self, x, price, sold):
        for cell in self.checked(x, price):
            self.this_round.setdefault(cell, price / self.scale * sold)
        if len(self.this_round) == len(self.rewards):
            for cell, reward in self.this_round.items():
                self.rewards[cell].append(reward)
            self.this_round = {}
            for cell in self.losers() if self.elimination == "cell" else self.losing_slices():
                del self.rewards[cell]

    def losing_slices(self):
        losers = set()
        for axis in range(len(self.axes)):
            slices = {}
            for cell in self.rewards:
                slices.setdefault(cell[axis], []).append(cell)
            for one, other in itertools.permutations(slices.values(), 2):
                if max(self.bounds(c)[1] for c in one) < min(self.bounds(c)[0] for c in other):
                    losers.update(one)
        return losers


class SparseDeepC(DeepC):
    def __init__(self, horizon, dim, sparsity, gamma, l1_radius=None, theta_norm=1, **grid):
        super().__init__(horizon, 0, gamma, **grid)
        self.radius, self.norm = l1_radius or math.sqrt(sparsity), theta_norm
        self.theta, self.history = np.zeros(dim), []

    def exponents(self, cell, x):
        return self.theta @ x, self.theta @ x

    def estimate(self):
        score = sum((2 * sold - 1) * x for x, sold in self.history)
        self.theta = self.norm * one_bit_estimate(score, self.radius)

    def update(self, x, price, sold):
        super().update(x, price, sold)
        self.history.append((np.array(x), int(sold)))
        self.estimate()


class DecoupledDeepC(SparseDeepC):
    def __init__(self, horizon, dim, explore_bounds=(0, 3), explore_steps=None, **rest):
        super().__init__(horizon, dim, **rest)
        self.explore_bounds = explore_bounds
        self.steps = math.ceil(horizon ** (2 / 3)) if explore_steps is None else explore_steps

    def active_prices(self, x):
        if len(self.history) < self.steps:
            return self.scale * np.array([self.explore_bounds], float)
        return super().active_prices(x)

    def update(self, x, price, sold):
        if len(self.history) == self.steps:
            DeepC.update(self, x, price, sold)
            return
        self.history.append((np.array(x), int(sold)))
        if len(self.history) == self.steps:
            self.estimate()
