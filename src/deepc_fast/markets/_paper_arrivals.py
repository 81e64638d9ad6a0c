"""The same customers as `Arrivals`, with less Python, for markets that kernels can run alone."""

import math

import numpy as np

from .._arrays import Array
from .._compiler import bound
from .._noise import Uniform
from ..kernels.markets._customers import SHAPES
from ..kernels.markets._paper_market import PaperMarket, draw_batch, score_batch
from ._arrivals import Arrivals, Episode, Offers, Parts
from ._demand import overflow


def runs_compiled(parts: Parts) -> bool:
    """Tell whether a market is of the paper's model, with uniform noise and built-in contexts."""
    model = parts.demand.paper_model()
    return (
        bool(model and type(model[1]) is Uniform and parts.source.name in SHAPES)
        and not parts.order
    )


class PaperArrivals(Arrivals):
    """`Arrivals` for a market that `runs_compiled`."""

    def __init__(self, parts: Parts, seed: int, horizon: int) -> None:
        super().__init__(parts, seed, horizon)
        model = parts.demand.paper_model()
        size = min(self.batch, horizon)
        assert model
        about = parts.timeline, SHAPES.index(parts.source.name), math.log(model[0]), self._streams
        scales, chances, best, best_chances = np.empty((4, size))
        market = PaperMarket(*about, scales, chances, best, best_chances, np.empty(size, bool))
        self._draw, self._score = bound(draw_batch, market), bound(score_batch, market)

    def draw(self, contexts: Array, valuations: Array) -> None:  # type: ignore[override]
        if not self._draw(contexts, valuations, self._served):
            raise overflow()
        self._first = self._served
        self._valuations = valuations
        self._served += len(valuations)

    def wanted(self, episode: Episode, row: int, price: float) -> int:
        return int(price <= self._valuations[row])

    def agrees(self, prices: Array, sold: Array) -> bool:
        return True

    def score(self, episode: Episode, offers: Offers, checkpoints: Array, totals: Array) -> None:
        cost = episode.scoring.cost
        self._score(self._valuations, *offers[:2], cost, self._first, checkpoints, totals)
