"""Markets in which a context matters only through theta . x."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from .._arrays import Array
from .._noise import Noise, Uniform
from ..kernels.markets import _customers
from ..kernels.markets._envelope import Envelope, new_envelope, top_lines
from ._demand import ALL_ROWS, Amount, ArrivalTime, Curves, Demand, Randomness, overflow
from ._oracle import Oracle

#: What a policy is told of the paper's model, in multiples of the scale.
_WIDE_BOUNDS = 0.01, 50


def _draw_noise(noise: Noise, randomness: Randomness, count: int) -> Array:
    if isinstance(noise, Uniform):
        return randomness.uniform(count)
    return noise.sample(randomness.generator(), randomness.size)[:count]


class LogLinear(Demand):
    """The paper's model: a valuation is scale * exp(theta . x) * Z, or 0 if Z is negative."""

    bounded = False

    def __init__(self, theta: Array, noise: Noise, scale: float) -> None:
        self.theta = theta
        self.noise = noise
        self.scale = scale
        self.price_bounds = _WIDE_BOUNDS[0] * scale, _WIDE_BOUNDS[1] * scale
        self.oracle = None if isinstance(noise, Uniform) else Oracle(noise)

    def curves(self, contexts: Array, arrival: ArrivalTime) -> Curves:
        timeline, served, stride = arrival
        scales = np.empty(len(contexts))
        log_scale = math.log(self.scale)
        if not _customers.log_linear(timeline, contexts, served, stride, log_scale, scales):
            raise overflow()
        return _ScaledCurves(self, scales)

    def paper_model(self) -> tuple[float, Noise, float]:
        return self.scale, self.noise, self.oracle.z_star if self.oracle else 0.5

    def __repr__(self) -> str:
        return f"noise={self.noise!r}"


class _ScaledCurves(Curves):
    def __init__(self, demand: LogLinear, scales: Array) -> None:
        super().__init__(len(scales))
        self._noise = demand.noise
        self._oracle = demand.oracle
        self._scales = scales

    def chances(self, prices: Array, rows: Any = ALL_ROWS) -> Array:
        return self._noise.chances(prices / self._scales[rows])

    def exact_chances(self, prices: Array) -> Array:
        return self._noise.survival(prices / self._scales)

    def draw(self, randomness: Randomness) -> Array:
        noise = _draw_noise(self._noise, randomness, self.count)
        return np.asarray(self._scales * (noise.clip(0) if self._oracle else noise))

    def best(self, cost: Amount, low: Amount, high: Amount) -> tuple[Array, Array]:
        oracle, scales = self._oracle, self._scales
        if not cost:
            z, chance = (oracle.z_star, oracle.chance_star) if oracle else (0.5, 0.5)
            return z * scales, np.full(self.count, chance)
        if oracle:
            offers, chances = oracle.offers(cost / scales)
            return offers * scales, chances
        # Under uniform noise, profit is a parabola between the cost and the scale.
        top = np.maximum(scales, cost)
        return (top + cost) * 0.5, 0.5 - 0.5 * cost / top


class Additive(Demand):
    """The model of most later papers: a valuation is intercept + theta . x + Z."""

    def __init__(
        self, theta: Array, intercept: float, noise: Noise, price_bounds: tuple[float, float]
    ) -> None:
        self.theta = theta
        self.intercept = intercept
        self.price_bounds = price_bounds
        self.noise = noise
        self.oracle = Oracle(noise, signed=True)

    def base_curves(self, contexts: Array, index: Array) -> Curves:
        return _ShiftedCurves(self, index + self.intercept)

    def __repr__(self) -> str:
        return f"additive noise={self.noise!r}"


class _ShiftedCurves(Curves):
    def __init__(self, demand: Additive, means: Array) -> None:
        super().__init__(len(means))
        self._noise = demand.noise
        self._oracle = demand.oracle
        self._means = means

    def _margins(self, prices: Array, rows: Any) -> Array:
        """Round down, so that a price that was worked out from an atom stays on it."""
        return np.asarray(prices * (1 - 4e-16) - self._means[rows])

    def chances(self, prices: Array, rows: Any = ALL_ROWS) -> Array:
        return self._noise.chances(self._margins(prices, rows))

    def exact_chances(self, prices: Array) -> Array:
        return self._noise.survival(self._margins(prices, ALL_ROWS))

    def draw(self, randomness: Randomness) -> Array:
        return np.asarray(self._means + _draw_noise(self._noise, randomness, self.count))

    def best(self, cost: Amount, low: Amount, high: Amount) -> tuple[Array, Array]:
        means = self._means
        margins, chances = self._oracle.offers_between(cost - means, low - means, high - means)
        # A hair lower, so that a price on an atom sells however the index is rounded.
        return np.clip((means + margins) - 1e-14 * (abs(means) + abs(margins)), low, high), chances


class Hazards(Demand):
    """Proportional hazards: the chance of a sale is P(Z >= price) to the power exp(theta . x)."""

    def __init__(self, theta: Array, z: Array, cdf: Array, bounds: tuple[float, float]) -> None:
        """Z's CDF rises from 0 to 1, and is straight between these points, which lie close."""
        self.theta = theta
        self.z = z
        self.cdf = cdf
        self.price_bounds = bounds

    def base_curves(self, contexts: Array, index: Array) -> Curves:
        return _HazardCurves(self, np.exp(index.clip(-700, 700)))

    def __repr__(self) -> str:
        return "proportional hazards"


@lru_cache(maxsize=16)
def _hazard_table(demand: Hazards, cost: float) -> tuple[Array, Envelope]:
    """The log of a price's profit is a line in the hazard. Return the prices and their envelope."""
    useful = (demand.z > cost) & (demand.cdf < 1)
    if not useful.any():
        return np.array([cost]), new_envelope(np.zeros(1), np.zeros(1))
    prices = demand.z[useful][::-1]
    cdf = demand.cdf[useful][::-1]
    return prices, new_envelope(np.log(prices - cost), -np.log1p(-cdf))


class _HazardCurves(Curves):
    def __init__(self, demand: Hazards, hazards: Array) -> None:
        super().__init__(len(hazards))
        self._demand = demand
        self._hazards = hazards

    def chances(self, prices: Array, rows: Any = ALL_ROWS) -> Array:
        baseline = 1 - np.interp(prices, self._demand.z, self._demand.cdf)
        return np.asarray(baseline ** self._hazards[rows])

    def draw(self, randomness: Randomness) -> Array:
        levels = 1 - randomness.uniform(self.count) ** (1 / self._hazards)
        return np.asarray(np.interp(levels, self._demand.cdf, self._demand.z))

    def best(self, cost: Amount, low: Amount, high: Amount) -> tuple[Array, Array]:
        if isinstance(cost, np.ndarray):
            return super().best(cost, low, high)
        candidates, envelope = _hazard_table(self._demand, cost)
        prices = candidates[top_lines(envelope, self._hazards)]
        outside = np.flatnonzero((prices < low) | (prices > high))
        prices[outside] = self.search(outside, cost, low, high)
        return prices, self.chances(prices)
