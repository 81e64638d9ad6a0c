"""Contextual pricing under Cox's proportional hazards."""

from typing import Any

import numpy as np

from ... import _checks
from ..._arrays import Array, record
from ...kernels.literature._cox import CORRECTION, PRICES, WEIGHT, CoxState, greedy, learn, post
from ...kernels.numerics._algebra import padded
from ...kernels.numerics._random import new_stream
from .._tuning import Span, price_ranges
from ._base import LaterPolicy, common_settings, constant, last_episode, room_for


class CoxCP(LaterPolicy):
    r"""Contextual pricing under Cox's proportional hazards.

    The model is that a customer buys at the price :math:`p` with the chance

    .. math::

        S(p \mid x) = S_0(p)^{\exp(\beta \cdot x)},

    so a positive beta lowers the price. Episodes double in length, and the first has uniform
    prices. After each, beta and a falling step function :math:`S_0` maximise :math:`\sum y \ln S +
    (1 - y) \ln(1 - S)` over that episode's answers :math:`y`. In episode :math:`k`, the price is
    uniform with the chance :math:`g \, 2^{-(k - 1) / 3}`. Otherwise it is the best under the fit.
    The attribute `theta` is beta.

    Where we depart from the authors: every price is one of 200 even ones up to the top, and the
    greedy one has been offered before. An answer to another price counts for the nearest. A ridge
    of 0.001 on ln(-ln S0) and on the standardised beta keeps the maximum finite. It is found by
    Newton's method under the order constraint. The authors' code raises the fitted curve to a
    further power of the first feature, which is not in their model and which we leave out.

    Args:
        horizon: The expected number of customers. It only sizes the memory, and past it a fit rests
            on the latest answers that fit.
        dim: The number of features in a context, d.
        price_bounds: The lowest and highest price. It explores all of the range, so a wide one is
            costly.
        first_episode: The length of the first episode.
        exploration: g. The authors try from 1/16 to 1.
        seed: Fixes the random prices. With None they differ in every run.

    Raises:
        ValueError: If an argument is out of its range.
        TypeError: If an argument has the wrong type.

    References:
        Choi, Kim, Choi, Cho, Paik and Oh, "Semi-Parametric Contextual Pricing Algorithm using Cox
        Proportional Hazards Model", ICML 2023. https://proceedings.mlr.press/v202/choi23c.html
    """

    def __init__(
        self,
        horizon: int,
        dim: int,
        *,
        price_bounds: tuple[float, float],
        first_episode: int = 128,
        exploration: float = 0.125,
        seed: int | None = None,
    ) -> None:
        settings = common_settings(horizon, dim, price_bounds)
        settings["first_episode"] = first = _checks.integer("first_episode", first_episode, 1)
        settings["exploration"] = exploration = constant("exploration", exploration)
        dim = settings["dim"]
        longest = max(last_episode(settings["horizon"] + 1, first) // 2, first)
        low, high = settings["price_bounds"]
        state = CoxState(
            dim,
            new_stream(_checks.seed(seed)),
            low,
            high,
            record(length=first, heard=0, episodes=0, chance=1.0, steps=0),
            room_for(longest, dim + 2),
            np.zeros(dim + 1),
            np.zeros((PRICES, 3)),
            exploration,
            np.zeros((WEIGHT + 1, PRICES)),
            np.zeros((CORRECTION + 1, dim)),
            np.zeros((PRICES, dim)),
            np.zeros((2, dim, padded(dim))),
        )
        super().__init__(state, (post, learn), settings)

    @classmethod
    def _search(cls, problem: Any) -> dict[str, Any]:
        return {
            "price_bounds": price_ranges(problem),
            "first_episode": Span(32, 2048),
            "exploration": Span(0.01, 1.0),
        }

    def _weights(self) -> Array:
        return np.asarray(self._state.weights)

    def _greedy(self, x: Array) -> float:
        return greedy(self._state, x)
