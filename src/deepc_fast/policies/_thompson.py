"""`ThompsonPricer`: the policy to use when the aim is to earn, with nothing to tune."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from ..kernels._jit import Array
from ..kernels._random import new_stream
from ..kernels._thompson import fit, steps, views
from ..kernels._thompson.state import new_state
from . import _memory, _thompson_saved
from ._base import Policy
from ._saved import Saved

MAX_FEATURES = 1000


class ThompsonPricer(Policy):
    """Learn theta and the whole demand curve together, and price by sampling from the posterior.

    The model is the paper's, V = exp(theta . x) Z, with nothing assumed of Z. The method is this
    package's own, and has no regret theorem. Features may be raw: unscaled, constant, collinear or
    one-hot, with outliers.

    Args:
        dim: The number of features, up to 1,000.
        price_bounds: The lowest and highest price to post, above 0, in any currency. Wide bounds
            cost little.
        unit_cost: What a sale costs. The policy maximises profit, and posts no price below it.
        half_life: After this many further answers, an answer counts for half. Set it to follow a
            market that drifts.
        memory: The most answers to remember. By default as many as fit in 64 MiB, up to 2^20, and
            no more than eight half-lives.
        seed: Fixes the random prices.
    """

    _raw_features = True

    def __init__(
        self,
        dim: int,
        *,
        price_bounds: tuple[float, float],
        unit_cost: float = 0,
        half_life: float | None = None,
        memory: int | None = None,
        seed: int | None = None,
    ) -> None:
        dim = _checks.integer("dim", dim, 0, MAX_FEATURES)
        bounds, cost = _memory.price_bounds(price_bounds), _checks.real("unit_cost", unit_cost, 0)
        if cost >= bounds[1]:
            raise ValueError(
                f"unit_cost {cost:g} must be below the top of price_bounds, {bounds[1]:g}"
            )
        life = math.inf if half_life is None else _checks.real("half_life", half_life, 1)
        rows = _memory.memory_rows(memory, dim + 2)
        if memory is None:
            rows = int(min(rows, max(8 * life, 10)))
        settings = {
            "dim": dim,
            "price_bounds": bounds,
            "unit_cost": cost,
            "half_life": None if half_life is None else life,
            "memory": rows,
        }
        state = new_state(dim, new_stream(_checks.seed(seed)), bounds, cost, life, rows)
        super().__init__(state, (steps.thompson_price, steps.thompson_update), settings)

    @property
    def price_bounds(self) -> tuple[float, float]:
        """The lowest and highest price that the policy posts."""
        low, high = self._settings["price_bounds"]
        return low, high

    @property
    def theta(self) -> Array:
        """What one unit of each raw feature adds to the log valuation, at the last fit."""
        with self._lock:
            return views.effects(self._state)[0]

    @property
    def theta_se(self) -> Array:
        """The standard errors of `theta`; infinite for a feature that has never varied."""
        with self._lock:
            return views.effects(self._state)[1]

    def price(self, x: ArrayLike, *, floor: float | None = None, cap: float | None = None) -> float:
        """Return the price to post for context `x`, within a `floor` and `cap` for this call."""
        if floor is None and cap is None:
            return Policy.price(self, x)
        return float(self._quote(self._context(x)[None], floor, cap, True)[0])

    def price_batch(
        self, X: ArrayLike, *, floor: ArrayLike | None = None, cap: ArrayLike | None = None
    ) -> Array:
        """Return a price for each row. `floor` and `cap` are one number, or one for each row."""
        contexts = self._contexts("X", X)
        if not self._must_call("price"):
            return self._quote(contexts, floor, cap, True)
        given = {name: v for name, v in {"floor": floor, "cap": cap}.items() if v is not None}
        rules = {k: self._limit_for_call(k, v, 0, len(contexts)) for k, v in given.items()}
        with self._lock:
            calls = (
                ({k: float(v[r]) for k, v in rules.items()}, x) for r, x in enumerate(contexts)
            )
            return np.array([self.price(x.copy(), **rule) for rule, x in calls], float)

    def best_price(
        self, x: ArrayLike, *, floor: float | None = None, cap: float | None = None
    ) -> float:
        """Return the price that looks best for `x`, with no exploration and no side effect."""
        return float(self._quote(self._context(x)[None], floor, cap, False)[0])

    def buy_probability(self, x: ArrayLike, prices: ArrayLike) -> Array:
        """Return the chance that context `x` buys at each price. It never rises with the price."""
        context, offers = self._context(x), _checks.prices(prices)
        return self._chances(context[None], offers.ravel()).reshape(offers.shape)

    def refit(self) -> None:
        """Take in every answer now. Left alone, the policy refits when they have grown by 15%."""
        with self._lock:
            head = self._state.head[0]
            if head.fitted < head.count:
                fit.refit(self._state)

    def _settle(self) -> None:
        """Refit until the priors, which each fit adapts for the next, have caught up."""
        with self._lock:
            for _ in range(5):
                fit.refit(self._state)

    def _answers(self) -> int:
        return int(self._state.head[0].count)

    def _limit_for_call(self, name: str, value: Any, default: float, rows: int) -> Array:
        if value is None or np.ndim(value) == 0:
            limit = default if value is None else _checks.real(name, value, 0)
            return np.full(rows, limit)
        return _checks.amounts(name, value, rows)

    def _quote(self, contexts: Array, floor: Any, cap: Any, explore: bool) -> Array:
        (low, high), rows = self.price_bounds, len(contexts)
        floors = np.maximum(self._limit_for_call("floor", floor, low, rows), low)
        caps = np.minimum(self._limit_for_call("cap", cap, high, rows), high)
        if (floors > caps).any():
            where = f" in row {np.argmax(floors > caps)}" if rows > 1 else ""
            raise ValueError(f"floor and cap{where} leave no price within ({low:g}, {high:g})")
        prices = np.empty(rows)
        with self._lock:
            for start, stop in self._bursts(0, rows):
                part = slice(start, stop)
                prices[part] = views.quote_rows(
                    self._state, contexts[part], floors[part], caps[part], explore
                )
        return prices

    def _chances(self, contexts: Array, prices: Array) -> Array:
        """Return the chance of a sale: for one context at each price, or row by row."""
        with self._lock:
            return views.buy_probability(self._state, contexts, prices)

    def _export(self) -> dict[str, Any]:
        return _thompson_saved.export(self._state)

    def _restore(self, saved: Saved) -> None:
        _thompson_saved.restore(self._state, saved)

    def _progress(self) -> str:
        return f": {self._answers():,} answers"

    def _step_cost(self) -> int:
        return 20_000 + 5 * self.dim**2

    def _in_use(self, array: Array) -> Array:
        return array[: self._answers()] if array is self._state.rows else array
