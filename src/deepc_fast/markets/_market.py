"""`Market`: the customers that a simulation draws."""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._noise import Uniform, as_noise
from ..kernels import _customers
from ..kernels._customers import CONTEXT_STREAM, NOISE_STREAM, POLICY_STREAM, SHAPES, Tastes
from ..kernels._jit import Array
from ..kernels._random import branch, new_stream
from ._oracle import Oracle


class Customers(NamedTuple):
    """A run of customers: a row of `contexts` and a valuation for each."""

    contexts: Array
    valuations: Array


class Market:
    """Customers with valuation `scale * exp(theta . x) * Z`, who buy at any price up to it.

    Args:
        theta: The true coefficients; their number is the market's `dim`.
        contexts: "gaussian" for N(0, I); "box" for uniform on [-1/2, 1/2]^d; "ball" for uniform on
            the ball of radius 1/2; an array of rows to draw from with replacement; or a function
            `(rng, size)` that returns `size` rows.
        noise: The distribution of Z. None for U[0, 1]; a scipy.stats distribution; a list of
            (weight, distribution) pairs; or a sample to draw from. Negative draws count as 0.
        scale: The currency unit.
    """

    def __init__(
        self,
        theta: ArrayLike,
        *,
        contexts: str | ArrayLike | Callable[[np.random.Generator, int], ArrayLike] = "gaussian",
        noise: Any = None,
        scale: float = 1,
    ) -> None:
        start = _checks.vector("theta", theta)
        log_scale = np.full(2, math.log(_checks.positive("scale", scale)))
        self._tastes = Tastes(np.array([start, start]), log_scale, np.flatnonzero(start), 0, 0.0)
        self._contexts: Any = contexts
        if isinstance(contexts, str):
            _checks.choice("contexts", contexts, SHAPES)
        elif not callable(contexts):
            self._contexts = _finite_rows("contexts", contexts, self.dim).copy()
            if not len(self._contexts):
                raise ValueError("contexts must have at least one row")
        self._noise = as_noise(noise)
        self._oracle = Oracle(self._noise)

    @classmethod
    def paper(cls, dim: int = 2, *, sparsity: int | None = None, noise: Any = None) -> "Market":
        """Return a market of the paper's simulations: it has `dim=2` and `dim=100`.

        The first `sparsity` entries of theta (by default up to 4) are equal, and its length is 1.
        """
        dim = _checks.integer("dim", dim, 0, 10_000_000)
        used = min(dim, 4) if sparsity is None else _checks.integer("sparsity", sparsity, 0, dim)
        theta = np.zeros(dim)
        theta[:used] = 1 / math.sqrt(max(used, 1))
        return cls(theta, noise=noise)

    @property
    def dim(self) -> int:
        """The number of features."""
        return int(self._tastes.theta.shape[1])

    @property
    def theta(self) -> Array:
        """The true coefficients, before any drift."""
        return np.array(self._tastes.theta[0])

    @property
    def z_star(self) -> float:
        """The global maximiser of z P(Z >= z)."""
        return self._oracle.z_star

    def drifting(
        self, *, over: int, start: int = 0, theta: ArrayLike | None = None, growth: float = 1
    ) -> "Market":
        """Return a copy that changes steadily during `over` customers, after the first `start`.

        Its coefficients move to `theta`, and its valuations end up multiplied by `growth`.
        """
        end = self.theta if theta is None else _checks.vector("theta", theta)
        if end.shape != (self.dim,):
            raise ValueError(f"theta must have shape ({self.dim},), not {end.shape}")
        market, both = copy.copy(self), np.array([self.theta, end])
        market._tastes = Tastes(
            theta=both,
            log_scale=self._tastes.log_scale[0] + np.log([1, _checks.positive("growth", growth)]),
            support=np.flatnonzero(both.any(axis=0)),
            start=_checks.integer("start", start),
            pace=1 / _checks.integer("over", over, 1),
        )
        return market

    def customers(self, horizon: int, *, seed: int = 0, replication: int = 0) -> Customers:
        """Return the customers that `simulate` draws for this seed and replication."""
        horizon, seed = (
            _checks.integer("horizon", horizon),
            _checks.integer("seed", seed, 0, 2**128),
        )
        arrivals = Arrivals(self, seed)
        arrivals.restart(_checks.integer("replication", replication))
        drawn = Customers(np.empty((horizon, self.dim)), np.empty(horizon))
        for start in range(0, horizon, arrivals.batch):
            rows = slice(start, start + arrivals.batch)
            arrivals.draw(drawn.contexts[rows], drawn.valuations[rows])
        return drawn

    def oracle_prices(self, X: ArrayLike, *, unit_cost: float = 0) -> Array:
        """Return the oracle's price for each row of `X`, the rows arriving in order."""
        multipliers = self._multipliers(_finite_rows("X", X, self.dim).copy(), 0)
        z, _ = self._oracle.offers(multipliers, _checks.real("unit_cost", unit_cost, 0))
        return np.asarray(z * multipliers)

    def buy_probability(self, x: ArrayLike, prices: ArrayLike) -> Array:
        """Return the true chance of a sale to context `x` at each price, before any drift."""
        context = _checks.vector("x", x)
        multiplier = self._multipliers(_checks.matrix("x", context[None], self.dim).copy(), 0)
        offers = _checks.prices(prices)
        return self._chances(offers.ravel(), multiplier).reshape(offers.shape)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_oracle": None}  # large, and quick to work out again

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _oracle=Oracle(state["_noise"]))

    def __repr__(self) -> str:
        contexts = self._contexts if isinstance(self._contexts, str) else "given"
        drift = ", drifting" if self._tastes.pace else ""
        return f"<Market(dim={self.dim}, contexts={contexts}, noise={self._noise!r}{drift})>"

    def _multipliers(self, contexts: Array, served: int) -> Array:
        """Return the factor of Z in each valuation; `served` customers came before these."""
        out = np.empty(len(contexts))
        if not _customers.value(self._tastes, contexts, served, out):
            raise ValueError("theta and the contexts are so large that a valuation overflows")
        return out

    def _runs_compiled(self) -> bool:
        """Tell whether kernels can draw every customer, with no risk of overflow."""
        reach = np.abs(self._tastes.theta).sum(axis=1) * _customers.LARGEST_FEATURE
        safe = (reach + np.abs(self._tastes.log_scale)).max() < _customers.LARGEST_INDEX
        return isinstance(self._contexts, str) and isinstance(self._noise, Uniform) and bool(safe)

    def _chances(self, prices: Array, multipliers: Array) -> Array:
        return self._noise.survival(prices / multipliers)


def _finite_rows(name: str, rows: Any, dim: int) -> Array:
    array = _checks.matrix(name, rows, dim)
    _checks.finite(name, array)
    return array


def batch_size(market: Market) -> int:
    """Return how many customers to draw at once: few enough to stay in the processor's cache."""
    return max(min(2**17 // max(market.dim, 1), 10_000), 1)


class Arrivals:
    """One thread's source of customers. They depend on the seed and the replication alone."""

    def __init__(self, market: Market, seed: int) -> None:
        self._market, self._key = market, new_stream(seed)
        self._streams = [np.zeros(4, np.uint64) for _ in (CONTEXT_STREAM, NOISE_STREAM)]
        self._served = 0
        self.batch = batch_size(market)

    def restart(self, replication: int) -> None:
        """Go to the first customer of a replication."""
        for purpose, stream in enumerate(self._streams):
            branch(stream, self._key, replication, purpose)
        self._served = 0

    def seed_policy(self, stream: Array, replication: int) -> None:
        """Start the policy's own stream for a replication."""
        branch(stream, self._key, replication, POLICY_STREAM)

    def draw(self, contexts: Array, valuations: Array) -> Array:
        """Fill in the next batch, or a shorter last one, and return its multipliers."""
        market, count = self._market, len(valuations)
        # Other people's samplers always give a whole batch, so the horizon changes no customer.
        source = market._contexts
        if isinstance(source, str):
            _customers.draw_contexts(SHAPES.index(source), self._streams[CONTEXT_STREAM], contexts)
        elif callable(source):
            rows = source(self._generator(CONTEXT_STREAM), self.batch)
            rows = _finite_rows("the result of contexts(rng, size)", rows, market.dim)
            if len(rows) != self.batch:
                raise ValueError(f"contexts(rng, {self.batch}) returned {len(rows)} rows")
            contexts[:] = rows[:count]
        else:
            picks = self._generator(CONTEXT_STREAM).integers(len(source), size=self.batch)
            contexts[:] = source[picks[:count]]
        if isinstance(market._noise, Uniform):
            _customers.draw_uniform(self._streams[NOISE_STREAM], valuations)
        else:
            noise = market._noise.sample(self._generator(NOISE_STREAM), self.batch)
            np.maximum(noise[:count], 0, out=valuations)
        multipliers = market._multipliers(contexts, self._served)
        valuations *= multipliers
        self._served += count
        return multipliers

    def _generator(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([*self._streams[purpose].tolist(), self._served])
