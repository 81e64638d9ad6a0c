"""The oracle: the z that maximises (z - cost) P(Z >= z), over the whole line."""

from functools import cached_property

import numpy as np

from .._noise import Noise
from ..kernels._jit import Array

_PEAKS = 32


class Oracle:
    """The seller who knows theta and the noise, but no customer's valuation."""

    def __init__(self, noise: Noise) -> None:
        z = noise.positive_landmarks()
        revenue = z * noise.survival(z)
        if revenue[-1] >= revenue.max() * (1 - 1e-3) and 0 < revenue[-1] / z[-1] < 1e-9:
            raise ValueError("noise has so heavy a tail that revenue never falls with the price")
        padded = np.r_[-1.0, revenue, -1.0]
        peaks = np.flatnonzero((revenue >= padded[:-2]) & (revenue >= padded[2:]))
        peaks, around = peaks[np.argsort(-revenue[peaks])[:_PEAKS]], np.r_[0.0, z, z[-1]]
        tops = np.array([_zoom(noise, around[peak], around[peak + 2]) for peak in peaks])
        better = tops * noise.survival(tops) > revenue[peaks] * (1 + 1e-13)
        self._z = np.unique(np.r_[z, tops[better]])
        self._chance = noise.survival(self._z)
        best = int(np.argmax(self._z * self._chance))
        self._free = self._z[best : best + 1].copy(), self._chance[best : best + 1].copy()

    @property
    def z_star(self) -> float:
        """The best z when a sale costs nothing."""
        return float(self._free[0][0])

    @cached_property
    def _envelope(self) -> tuple[Array, Array, Array]:
        """Each z earns a line in the cost. Return the top lines, and the costs where they meet."""
        z, chance = np.r_[self._z, 2 * self._z[-1]], np.r_[self._chance, 0.0]
        revenue = z * chance
        kept = [int(np.argmax(revenue))]
        switches: list[float] = []
        for line in range(kept[0] + 1, len(z)):
            if chance[line] >= chance[kept[-1]]:  # as many sales at a higher price
                kept.pop()
                switches = switches[:-1]
            while kept:
                meet = (revenue[kept[-1]] - revenue[line]) / (chance[kept[-1]] - chance[line])
                if not switches or meet > switches[-1]:
                    switches.append(meet)
                    break
                kept.pop()
                switches.pop()
            kept.append(line)
        return np.array(switches), z[kept], chance[kept]

    def offers(self, multipliers: Array, cost: float) -> tuple[Array, Array]:
        """Return the best z and its chance of a sale, for each customer or once for all."""
        if not cost:
            return self._free
        switches, z, chance = self._envelope
        relative = cost / multipliers
        line = np.searchsorted(switches, relative)
        return np.maximum(z[line], relative), chance[line]


def _zoom(noise: Noise, low: float, high: float) -> float:
    """Close in on the top of one peak. A grid, unlike a line search, is not upset by jumps."""
    for _ in range(8):
        z = np.linspace(low, high, 65)
        best = int(np.argmax(z * noise.survival(z)))
        low, high = z[max(best - 1, 0)], z[min(best + 1, 64)]
    return float(z[best])
