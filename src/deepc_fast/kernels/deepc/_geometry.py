"""The arithmetic of setting a policy up: the size of its grid, and the contexts it can price."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Array

#: exp of this leaves room to add up a hundred million prices.
LOG_LIMIT = 690.0


def cells_on_axis(low: float, high: float, width: float) -> float:
    """Return ceil(length / width), with a tolerance so that 1 / 0.1 is 10."""
    return float(max(np.ceil((high - low) / width - 1e-9), 1.0))


def explore_steps(horizon: int) -> int:
    """Return ceil(horizon^(2/3)), exactly."""
    steps = max(round(math.pow(horizon, 2 / 3)) - 2, 1)
    while steps**3 < horizon**2:
        steps += 1
    return steps


def rounds_factor(horizon: int, dim: int) -> float:
    """Return the d ln n that multiplies gamma in Rounds, kept positive for d = 0 and n = 1."""
    return max(dim, 1) * math.log(max(horizon, 2))


def edges(cells: int, low: float, width: float) -> Array:
    """Return where the cells of an axis meet, and its two ends."""
    return low + np.arange(cells + 1) * width


def centres(indices: Array, low: Array | float, width: float) -> Array:
    """Return the middles of cells."""
    return np.asarray(low + (indices + 0.5) * width)


def log_linear_price(z: float, theta: Array, x: Array, price_scale: float) -> float:
    """Return z exp(theta . x) in the user's currency."""
    return z * price_scale * math.exp(theta @ x)


def headroom(z_top: float, price_scale: float) -> float:
    """Return how large |theta . x| may be before a price leaves the range of floats."""
    return LOG_LIMIT - abs(math.log(z_top)) - abs(math.log(price_scale))


class BoxDomain(NamedTuple):
    """The contexts that are safe for every theta in a box."""

    low: Array
    high: Array
    headroom: float

    def limit(self) -> float:
        """Return a size up to which any features are safe."""
        return self.headroom / max(float(np.maximum(-self.low, self.high).sum()), 1e-100)

    def admits(self, contexts: Array) -> Array:
        """Tell for each finite row whether it is safe."""
        with np.errstate(all="ignore"):
            ends = contexts * self.low, contexts * self.high
            most, least = np.maximum(*ends).sum(axis=1), np.minimum(*ends).sum(axis=1)
        return np.asarray((most <= self.headroom) & (least >= -self.headroom))


class BallDomain(NamedTuple):
    """The contexts that are safe for every theta with these L1 and L2 norms or less."""

    l1: float
    l2: float
    headroom: float

    def limit(self) -> float:
        """Return a size up to which any features are safe."""
        return self.headroom / max(self.l1, 1e-100)

    def admits(self, contexts: Array) -> Array:
        """Tell for each finite row whether it is safe."""
        with np.errstate(all="ignore"):
            small = np.abs(contexts).max(axis=1, initial=0) <= self.limit()
            short = self.l2 * np.linalg.norm(contexts, axis=1) <= self.headroom
        return np.asarray(small | short)
