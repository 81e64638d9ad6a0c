"""The fits that a model may quote from: the pricer, the plain regression, or both."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from .._arrays import Array
from ..policies._seam import DemandModel
from ._progress import Progress
from .features._layout import Layout
from .features._log import Log
from .regression._glm import Glm

_MAX_STEPS = 50  # of Newton's method for a best price, which needs about six


class PricerDemand(NamedTuple):
    """`ThompsonPricer`'s model."""

    model: DemandModel
    layout: Layout

    @classmethod
    def fitted(
        cls, log: Log, bounds: tuple[float, float], progress: Progress = lambda done: None
    ) -> "PricerDemand":
        """Fit a new pricer to a log."""
        layout, answers = log.layout, (log.log_prices, log.sold, log.offers)
        settings = layout.settings() | {"price_bounds": bounds}
        model = DemandModel.fitted(layout.for_pricer(log.contexts), answers, settings, progress)
        return cls(model, layout)

    def means(self, contexts: Array, prices: Any) -> Array:
        """Return each row's chance of a sale or mean units, at its own price or one for all."""
        return self.model.chances(self.layout.for_pricer(contexts), prices)

    def prices(
        self, contexts: Array, cost: Any, floor: Any, cap: Any, explore: bool = False
    ) -> Array:
        """Return each row's best price within its limits, or one to learn from."""
        floor, cap = (np.clip(limit, *self.model.policy.price_bounds) for limit in (floor, cap))
        raw = self.layout.for_pricer(contexts)
        return self.model.quote(raw, explore, floor=floor, cap=cap, unit_cost=cost)


class PlainDemand(NamedTuple):
    """A logit, or for units a constant elasticity."""

    fit: Glm

    def _lines(self, contexts: Array) -> tuple[Array, Any]:
        """Return each row's link at the price 1, and how fast it falls with the log price."""
        design = np.zeros((len(contexts), contexts.shape[1] + 1))
        design[:, :-1] = contexts
        links, flattening = self.fit.averaged(*self.fit.links(design))
        return links, np.broadcast_to(-self.fit.price_slopes(design) * flattening, len(links))

    def means(self, contexts: Array, prices: Any) -> Array:
        """As for `PricerDemand`."""
        links, falls = self._lines(contexts)
        return self.fit.moments(links - falls * np.log(prices))[0]

    def prices(self, contexts: Array, cost: Any, floor: Any, cap: Any) -> Array:
        """Return each row's best price within its limits.

        There the elasticity times the margin's share of the price is 1. The log of that product
        is concave and rises with the log price, so Newton's method converges from below.
        """
        links, falls = self._lines(contexts)
        is_elastic = falls > 1 + 1e-9
        falls = np.where(is_elastic, falls, 2.0)
        prices = np.maximum(cost * falls / (falls - 1), 1e-300)
        if not self.fit.units:
            logs = np.maximum(np.log(prices), (links - np.log(falls - 1)) / falls).clip(max=600)
            for _ in range(_MAX_STEPS):
                refusals, costs = expit(falls * logs - links), cost * np.exp(-logs)
                product = np.maximum(falls * refusals * (1 - costs), 1e-300)
                steps = -np.log(product) / (falls * (1 - refusals) + costs / (1 - costs) + 1e-300)
                logs = np.minimum(logs + steps.clip(0), 600)
                if steps.max(initial=0) < 1e-9:
                    break
            prices = np.exp(logs)
        return np.asarray(np.minimum(np.maximum(np.where(is_elastic, prices, cap), floor), cap))


class MixedDemand(NamedTuple):
    """A weighted mean of the two."""

    pricer: PricerDemand
    plain: PlainDemand
    weight: float  # of the regression

    def means(self, contexts: Array, prices: Any) -> Array:
        """As for `PricerDemand`."""
        own, plain = self.pricer.means(contexts, prices), self.plain.means(contexts, prices)
        return np.asarray(own + self.weight * (plain - own))

    def prices(self, contexts: Array, cost: Any, floor: Any, cap: Any) -> Array:
        """Return a price between their best ones."""
        own, plain = (fit.prices(contexts, cost, floor, cap) for fit in (self.pricer, self.plain))
        return np.asarray(own + self.weight * (plain - own))


Demand = PricerDemand | PlainDemand | MixedDemand


def mixed(pricer: PricerDemand, plain: Glm | None, weight: float) -> Demand:
    """Return the fit that gives the regression so much weight."""
    if plain is None or not weight:
        return pricer
    return PlainDemand(plain) if weight == 1 else MixedDemand(pricer, PlainDemand(plain), weight)
