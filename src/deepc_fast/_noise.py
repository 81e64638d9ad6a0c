"""The distribution of Z, from whatever describes it."""

import io
import math
import pickle
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _checks
from .kernels._jit import Array

_TAIL = np.geomspace(1e-12, 0.01, 512)
_BODY = np.linspace(0.01, 0.99, 8193)


class Noise:
    """A distribution of Z. Values below zero count as zero: such customers buy at no price."""

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Draw `size` values."""
        raise NotImplementedError

    def survival(self, z: Array) -> Array:
        """Return P(Z >= z)."""
        raise NotImplementedError

    def landmarks(self) -> Array:
        """Return every atom, and points that cut the rest into pieces of little probability."""
        raise NotImplementedError

    def positive_landmarks(self) -> Array:
        """Return the landmarks above zero, sorted."""
        z = np.unique(self.landmarks())
        if not (self.survival(z) * (z > 0)).any():
            raise ValueError("noise is never above 0, so nobody would buy")
        return np.asarray(z[z > 0])


class Uniform(Noise):
    """The paper's U[0, 1]. A market draws it in a kernel."""

    def survival(self, z: Array) -> Array:
        return np.asarray(np.maximum(1 - z, 0.0))

    def landmarks(self) -> Array:
        return np.linspace(0, 1, 2**15 + 1)

    def __repr__(self) -> str:
        return "U[0, 1]"


class _FaithfulPickler(pickle.Pickler):
    """Plain pickle turns any scipy.stats.Normal into N(0, 1), by calling its `__new__` bare."""

    def reducer_override(self, obj: Any) -> Any:
        if hasattr(obj, "icdf") and type(obj).__module__.startswith("scipy."):
            return object.__new__, (type(obj),), vars(obj)
        return NotImplemented


class _Continuous(Noise):
    """A scipy.stats distribution, of the frozen kind or the newer one."""

    def __init__(self, source: Any) -> None:
        self._source, self._frozen = source, hasattr(source, "rvs")

    def __getstate__(self) -> bytes:
        packed = io.BytesIO()
        _FaithfulPickler(packed).dump((self._source, self._frozen))
        return packed.getvalue()

    def __setstate__(self, packed: bytes) -> None:
        self._source, self._frozen = pickle.loads(packed)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        if self._frozen:
            return np.asarray(self._source.rvs(size=size, random_state=rng), float)
        return np.asarray(self._source.sample(size, rng=rng), float)

    def survival(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self._source.sf(z) if self._frozen else self._source.ccdf(z), float)

    def landmarks(self) -> Array:
        source = self._source
        below, above = (source.ppf, source.isf) if self._frozen else (source.icdf, source.iccdf)
        # A quantile can cost a root search, so take few and fill in between them.
        with np.errstate(all="ignore"):
            coarse = np.r_[below(_TAIL[::16]), below(_BODY[::64]), above(_TAIL[::16])]
        coarse = np.unique(np.r_[coarse, source.support()])
        coarse = coarse[np.isfinite(coarse)]
        return np.linspace(coarse[:-1], coarse[1:], 65).ravel()

    def __repr__(self) -> str:
        if not hasattr(self._source, "dist"):
            return type(self._source).__name__
        named = (f"{name}={value}" for name, value in self._source.kwds.items())
        return f"{self._source.dist.name}({', '.join([*map(str, self._source.args), *named])})"


class _Atoms(Noise):
    """A discrete distribution, or a sample."""

    def __init__(self, values: Array, weights: Array) -> None:
        self._values = values
        above = np.cumsum(weights[::-1])[::-1]
        self._at_least = np.r_[above / above[0], 0.0]

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self._values[np.searchsorted(-self._at_least, -rng.random(size)) - 1]

    def survival(self, z: Array) -> Array:
        # A price that was worked out from an atom stays on it, in spite of rounding.
        return np.asarray(self._at_least[np.searchsorted(self._values, z * (1 - 1e-14))])

    def landmarks(self) -> Array:
        return self._values

    def __repr__(self) -> str:
        return f"{len(self._values):,} values"


class _Mixture(Noise):
    def __init__(self, weights: Array, parts: Sequence[Noise]) -> None:
        self._weights, self._parts = weights / weights.sum(), parts

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        which, out = rng.choice(len(self._parts), size, p=self._weights), np.empty(size)
        for number, part in enumerate(self._parts):
            chosen = which == number
            out[chosen] = part.sample(rng, int(chosen.sum()))
        return out

    def survival(self, z: Array) -> Array:
        shares = zip(self._weights, self._parts, strict=True)
        return np.asarray(sum(weight * part.survival(z) for weight, part in shares))

    def landmarks(self) -> Array:
        return np.concatenate([part.landmarks() for part in self._parts])

    def __repr__(self) -> str:
        shares = zip(self._weights, self._parts, strict=True)
        return " + ".join(f"{weight:.3g} {part!r}" for weight, part in shares)


def _discrete(source: Any, median: float) -> _Atoms:
    listed = getattr(source, "dist", source)
    if hasattr(listed, "xk"):
        return _Atoms(listed.xk + float(source.support()[0] - listed.xk[0]), listed.pk)
    for power in range(6, 23, 2):
        values = median + np.arange(-(2.0**power), 2.0**power)
        weights = source.pmf(values)
        if weights.sum() > 1 - 1e-12:
            break
    if not weights.sum() > 1 - 1e-6:
        raise ValueError("noise is spread over too many values; use a continuous distribution")
    return _Atoms(values[weights > 0], weights[weights > 0])


def _is_distribution(source: Any) -> bool:
    return hasattr(source, "ppf") or hasattr(source, "icdf")


def _distribution(source: Any) -> Noise:
    try:
        median = source.median()
    except TypeError:
        raise TypeError("noise needs its parameters, as in scipy.stats.lognorm(0.2)") from None
    if np.ndim(median) or not math.isfinite(median):
        raise ValueError("noise must be one distribution, with valid parameters")
    if hasattr(source, "pmf") and source.pmf(median) > 0:
        return _discrete(source, float(median))
    return _Continuous(source)


def as_noise(source: Any) -> Noise:
    """Read a distribution, a list of (weight, distribution) pairs or a sample. None is U[0, 1]."""
    if source is None or isinstance(source, Noise):
        return source or Uniform()
    if _is_distribution(source):
        return _distribution(source)
    if isinstance(source, list | tuple) and source and isinstance(source[0], list | tuple):
        if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in source):
            raise TypeError("noise, as a mixture, must be a list of (weight, distribution) pairs")
        weights = np.array([_checks.positive("a weight in noise", pair[0]) for pair in source])
        return _Mixture(weights, [as_noise(pair[1]) for pair in source])
    sample = _checks.vector("noise", [source] if np.isscalar(source) else source)
    if not len(sample):
        raise ValueError("noise, as a sample, must not be empty")
    values, counts = np.unique(sample, return_counts=True)
    return _Atoms(values, counts.astype(float))
