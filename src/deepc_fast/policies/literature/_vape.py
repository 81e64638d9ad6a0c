"""Valuation approximation and price elimination."""

import math
from typing import Any

import numpy as np

from ... import _checks
from ..._arrays import Array
from ...kernels import new_stream
from ...kernels.literature._regression import index_of
from ...kernels.literature._vape import (
    MAX_ARMS,
    RADIUS,
    RATE,
    VapeState,
    feasible_arms,
    learn,
    post,
)
from ...kernels.numerics._algebra import clip
from .._tuning import Span, price_ranges
from ._base import LaterPolicy, common_settings, constant


class VAPE(LaterPolicy):
    r"""Valuation approximation and price elimination, which allows adversarial contexts.

    The model is that the valuation is :math:`\theta \cdot z` plus noise, where :math:`z` is
    :math:`x` followed by a 1. In units of the range of prices, for :math:`T` customers and
    :math:`d` entries of :math:`z`,

    .. math::

        e = \left(\frac{(d \ln T)^2}{T}\right)^{1/3}, \quad \epsilon = C_1 e, \quad
        \mu = \frac{C_2 e}{1 + \sqrt{d \ln((1 + T) / \delta)}}, \quad
        \frac1\delta = T + 2 T^2 (3 + 2 T^{1/3}).

    The matrix :math:`V` starts as the identity. If :math:`z^\top V^{-1} z > \mu^2`, the price is
    uniform, :math:`z z^\top` is added to :math:`V`, and theta is refitted by ridge regression.
    Otherwise arm :math:`k` means the price :math:`p_k = \theta \cdot z + k \epsilon`. With its
    :math:`N_k` plays and their rate of sales :math:`D_k`, its revenue lies within

    .. math::

        p_k \left( D_k \mp \left( C_3 \sqrt{2 \ln(1 / \delta) / N_k} + 2 L \epsilon \right) \right).

    Of the arms within the bounds whose upper end reaches the best lower end, the policy posts the
    least played. The paper has 1 for each of the three constants, and with those a run of 8,000
    customers does little but explore.

    Where we depart from the authors:

    - By default L is 0, which drops the term in epsilon from the bounds. The authors' code has 1.
      That term never shrinks, so it keeps more arms in play and loses more.
    - The paper explores with negative prices as well. We explore within the bounds, which is
      unbiased only if they hold the valuations. The ridge pulls towards the middle price.
    - We take the range of prices for the paper's bounds on theta, the noise and the valuations, and
      1 for its bound on z.

    Args:
        horizon: The number of customers, T.
        dim: The number of features in a context.
        price_bounds: The lowest and highest price. The method takes them to hold the valuations,
            and explores all of the range, so a wide one is costly.
        spacing: C1.
        tolerance: C2.
        confidence: C3.
        lipschitz: L, a bound on the noise's density, in units of the range of prices. The authors
            have 1 in their own units.
        seed: Fixes the random prices. With None they differ in every run.

    Raises:
        ValueError: If an argument is out of its range.
        TypeError: If an argument has the wrong type.

    References:
        Tullii, Gaucher, Merlis and Perchet, "Improved Algorithms for Contextual Dynamic Pricing",
        NeurIPS 2024, Algorithm 2. https://arxiv.org/abs/2406.11316
    """

    def __init__(
        self,
        horizon: int,
        dim: int,
        *,
        price_bounds: tuple[float, float],
        spacing: float = 0.05,
        tolerance: float = 3.0,
        confidence: float = 0.05,
        lipschitz: float = 0.0,
        seed: int | None = None,
    ) -> None:
        settings = common_settings(horizon, dim, price_bounds)
        settings["spacing"] = spacing = constant("spacing", spacing)
        settings["tolerance"] = tolerance = constant("tolerance", tolerance)
        settings["confidence"] = confidence = constant("confidence", confidence)
        settings["lipschitz"] = lipschitz = _checks.real("lipschitz", lipschitz, 0)
        size = settings["dim"] + 1
        low, high = settings["price_bounds"]
        count = max(settings["horizon"], 2)
        rate = ((size * math.log(count)) ** 2 / count) ** (1 / 3)
        log_odds = math.log(count + 2 * count**2 * (3 + 2 * count ** (1 / 3)))
        limit = tolerance * rate / (1 + math.sqrt(size * (math.log(1 + count) + log_odds)))
        if 4 / (spacing * rate) > MAX_ARMS:
            raise ValueError(f"spacing {spacing:g} would make more than {MAX_ARMS:,} arms")
        arms = np.zeros((3, 2 * math.ceil(2 / (spacing * rate)) + 1))
        arms[RADIUS] = math.inf
        state = VapeState(
            size - 1,
            new_stream(_checks.seed(seed)),
            *(low, high, spacing * rate * (high - low), limit**2),
            *(2 * confidence**2 * log_odds, 2 * lipschitz * spacing * rate),
            np.eye(size),
            np.r_[np.zeros(size - 1), (low + high) / 2],
            arms,
            np.zeros(size),
        )
        super().__init__(state, (post, learn), settings)

    @classmethod
    def _search(cls, problem: Any) -> dict[str, Any]:
        return {
            "price_bounds": price_ranges(problem),
            "spacing": Span(0.02, 0.7),
            "tolerance": Span(0.7, 10.0),
            "confidence": Span(0.003, 0.15),
        }

    def _weights(self) -> Array:
        return np.asarray(self._state.weights)

    def _greedy(self, x: Array) -> float:
        state = self._state
        base, start, stop = feasible_arms(state, x)
        prices = base + np.arange(start, stop) * state.step
        revenue = prices * state.arms[RATE, start:stop]
        best = prices[np.argmax(revenue)] if revenue.any() else index_of(state.weights, x)
        return clip(best, state.low, state.high)

    def _step_cost(self) -> int:
        return super()._step_cost() + 4 * len(self._state.arms[0])
