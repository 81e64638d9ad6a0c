"""Markets with limited stock: their rules, and their periods one at a time."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Array
from ._arrivals import Arrivals, Parts, SeasonRules

MAX_SEASONS = 2**30
_MAX_COUNT = 10**12


def season_rules(given: dict[str, Any], bounds: tuple[float, float]) -> SeasonRules:
    """Check the arguments of `Market.with_stock`."""
    visitors, dispersion, choices = given["visitors"], given["dispersion"], given["choices"]
    if visitors is not None and _checks.positive("visitors", visitors) > _MAX_COUNT:
        raise ValueError(f"visitors must be at most {_MAX_COUNT:g}, not {visitors:g}")
    if dispersion is not None and _checks.real("dispersion", dispersion, 0) > 100:
        raise ValueError(f"dispersion must be at most 100, not {dispersion:g}")
    if visitors is None and dispersion != 0:
        raise ValueError("dispersion needs visitors: one customer a period has none")
    if choices is not None:
        menu = np.unique(_checks.vector("choices", choices))
        if not (len(menu) and menu[0] > 0 and bounds[0] <= menu[0] and menu[-1] <= bounds[1]):
            raise ValueError(f"choices must be prices above 0 and within price_bounds, {bounds}")
        choices = tuple(menu.tolist())
    return SeasonRules(
        stock=_checks.integer("stock", given["stock"], 1, _MAX_COUNT),
        periods=_checks.integer("periods", given["periods"], 1, 10**8),
        seasons=_checks.integer("seasons", given["seasons"], 1, MAX_SEASONS),
        visitors=None if visitors is None else float(visitors),
        dispersion=None if dispersion is None else float(dispersion),
        unit_cost=_checks.real("unit_cost", given["unit_cost"], 0),
        choices=choices,
    )


class Periods:
    """A market's periods: each a context, and a function from a price to the units wanted.

    Every season is a fresh run of the market, so any change or order repeats in each.
    """

    def __init__(self, parts: Parts, seed: int, periods: int) -> None:
        self._parts, self._periods = parts, periods
        self._arrivals = Arrivals(parts, seed, periods)

    def policy_stream(self, replication: int) -> Array:
        """Return the random stream for a replication's policies."""
        return self._arrivals.restart(replication).copy()

    def season(self, replication: int, number: int) -> Iterator[tuple[Array, Callable[..., int]]]:
        """Yield the periods of one season. Each function holds only until the next is yielded."""
        source, rules = self._arrivals, self._parts.season
        source.restart(number << 32 | replication)
        for start in range(0, self._periods, source.batch):
            count = min(source.batch, self._periods - start)
            contexts = np.empty((count, self._parts.dim))
            if rules and rules.visitors:
                rng = source.noise_generator()
                source.draw(contexts, None)
                wanted = partial(self._units_wanted, rules, rng, _shocks(rules, rng, count))
            else:
                source.draw(contexts, valuations := np.empty(count))
                wanted = partial(self._answer, valuations)
            for row in range(count):
                yield contexts[row].copy(), partial(wanted, row)

    def _answer(self, valuations: Array, row: int, price: float) -> int:
        if self._arrivals.curves.monotone:
            return int(price <= valuations[row])
        return int(self._arrivals.sells(row, price))

    def _units_wanted(
        self, rules: SeasonRules, rng: np.random.Generator, shocks: Array, row: int, price: float
    ) -> int:
        chance = self._arrivals.curves.chances(np.array([price]), np.array([row]))[0]
        mean = rules.visitors * chance * shocks[row]
        return int(mean + 1e-9) if rules.dispersion is None else int(rng.poisson(mean))


def _shocks(rules: SeasonRules, rng: np.random.Generator, count: int) -> Array:
    spread = rules.dispersion
    return rng.gamma(1 / spread, spread, count) if spread and spread > 1e-12 else np.ones(count)
