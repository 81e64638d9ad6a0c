"""The oracle of a noise: the z that maximises (z - cost) P(Z >= z), as a table in the cost."""

from functools import cached_property

import numpy as np

from .._arrays import Array
from .._noise import Noise
from ..kernels.markets._envelope import Envelope, new_envelope, top_among, top_lines

_PEAKS = 32  # the highest peaks of revenue on the landmarks, which are then refined
_ATOM = 0.01  # a larger fall in the chance between two landmarks is taken for an atom


class Oracle:
    """The seller who knows theta and the noise, but no customer's valuation.

    With `signed`, z may be negative, as a margin over an additive index is.
    """

    def __init__(self, noise: Noise, signed: bool = False) -> None:
        z = np.unique(noise.landmarks()) if signed else noise.positive_landmarks()
        if not signed:  # an additive market's price bounds hold even a heavy tail's price down
            z = _with_peaks(noise, z)
        self._noise = noise
        self._z = np.r_[z, z[-1] + (abs(z[-1]) or 1)]
        self._chance = np.r_[noise.survival(z), 0.0]
        best = int(np.argmax(self._z * self._chance))
        #: The best z when a sale costs nothing, and its chance of a sale.
        self.z_star, self.chance_star = float(self._z[best]), float(self._chance[best])

    @cached_property
    def _envelope(self) -> Envelope:
        return new_envelope(self._z * self._chance, self._chance)

    @cached_property
    def _has_one_peak(self) -> bool:
        """Tell whether revenue is concave in the chance of a sale: one peak at every cost."""
        lines = self._envelope.lines[::-1]
        revenue = self._z * self._chance
        hull = np.interp(self._chance, self._chance[lines], revenue[lines])
        concave = (hull - revenue).max() <= 1e-9 * np.abs(revenue).max()
        return bool(concave and np.diff(self._chance).min() > -_ATOM)

    def offers(self, costs: Array) -> tuple[Array, Array]:
        """Return the best z at each cost, and its chance of a sale."""
        lines = top_lines(self._envelope, costs)
        return np.maximum(self._z[lines], costs), self._chance[lines]

    def offers_between(self, costs: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """Return the `offers` that are best within each customer's own limits on z."""
        z, chances = self.offers(costs)
        rows = np.flatnonzero((z < low) | (z > high))
        costs = costs[rows]
        low = low[rows]
        high = high[rows]
        candidates = [np.clip(z[rows], low, high)]
        if len(rows) and not self._has_one_peak:
            spans = np.array([self._z.searchsorted(low), self._z.searchsorted(high, "right")])
            lines = np.empty(len(rows), np.int64)
            top_among(self._z * self._chance, self._chance, costs, spans, lines)
            candidates += [low, high, np.clip(self._z[lines], low, high)]
        found = np.array([self._noise.survival(offer) for offer in candidates])
        best = np.argmax((candidates - costs) * found, axis=0), np.arange(len(rows))
        z[rows] = np.array(candidates)[best]
        chances[rows] = found[best]
        return z, chances


def _with_peaks(noise: Noise, z: Array) -> Array:
    """Add the tops of revenue's peaks to the landmarks."""
    revenue = z * noise.survival(z)
    if revenue[-1] >= revenue.max() * (1 - 1e-3) and 0 < revenue[-1] / z[-1] < 1e-9:
        raise ValueError("noise has so heavy a tail that revenue never falls with the price")
    padded = np.r_[-1.0, revenue, -1.0]
    peaks = np.flatnonzero((revenue >= padded[:-2]) & (revenue >= padded[2:]))
    peaks = peaks[np.argsort(-revenue[peaks])[:_PEAKS]]
    around = np.r_[0.0, z, z[-1]]
    tops = np.array([_refine_peak(noise, around[peak], around[peak + 2]) for peak in peaks])
    better = tops * noise.survival(tops) > revenue[peaks] * (1 + 1e-13)
    return np.unique(np.r_[z, tops[better]])


def _refine_peak(noise: Noise, low: float, high: float) -> float:
    """Close in on the top of one peak. A grid, unlike a line search, is not upset by jumps."""
    for _ in range(8):
        z = np.linspace(low, high, 65)
        best = int(np.argmax(z * noise.survival(z)))
        low, high = z[max(best - 1, 0)], z[min(best + 1, 64)]
    return float(z[best])
