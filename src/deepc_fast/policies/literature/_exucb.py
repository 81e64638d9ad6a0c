"""Explore-then-UCB."""

from typing import Any

import numpy as np

from ... import _checks
from ..._arrays import Array, record
from ...kernels.literature._exucb import (
    ExUcbState,
    arm_count,
    best_arm_price,
    exploration_length,
    learn,
    post,
)
from ...kernels.literature._regression import new_regression
from ...kernels.numerics._random import new_stream
from .._tuning import Span, price_ranges
from ._base import LaterPolicy, common_settings, constant, last_episode


class ExUCB(LaterPolicy):
    r"""Explore-then-UCB: estimate theta from random prices, and then run a bandit on the markup.

    The model is that the valuation is :math:`\theta \cdot x` plus noise. Episodes double in length,
    and share nothing. One of :math:`l` customers starts with :math:`a = \lceil C_1 l^{2/3} \rceil`
    uniform prices, and fits theta to their answers by least squares.

    For the other :math:`L = l - a` customers there are :math:`M = \lceil C_2 L^{1/6} \rceil + 1`
    arms, which are the midpoints :math:`w_j` of equal cells on [low - r, high + r]. Arm :math:`j`
    posts :math:`p_j = \theta \cdot x + w_j`, if that is within the bounds. An untried arm goes
    first, at random. Otherwise, after :math:`i` answers to the arms, the policy maximises

    .. math::

        p_j \left( \frac{B_j}{\lambda + A_j} + \sqrt{\frac{b}{\lambda + A_j}} \right), \quad
        b = C_U \max\left(1, \sqrt{\lambda M}
        + \sqrt{2 \ln L + M \ln\left(1 + \tfrac{i}{\lambda M}\right)}\right)^2,

    where :math:`A_j` sums :math:`p^2` over the arm's offers, :math:`B_j` sums it over its sales,
    and :math:`\lambda = 0.1`.

    Where we depart from the authors:

    - In those sums, prices are in units of the top price, so that the currency does not matter.
      Published code has them in money. The two agree only if the top price is 1: its lambda of 0.1
      would be 0.1 / high^2 here, and ours stays at 0.1.
    - The paper's r is the L1 norm of theta, for features within [-1, 1]. We weight each entry by
      its feature's largest size while exploring.
    - If no arm is within the bounds, the price is uniform.

    Args:
        horizon: The expected number of customers. It only sizes the room for arms.
        dim: The number of features in a context, d.
        price_bounds: The lowest and highest price. The method takes them to hold the valuations,
            and explores all of the range, so a wide one is costly.
        first_episode: The length of the first episode.
        exploration: C1.
        resolution: C2. Published code has 20.
        confidence: CU. Published code has 1/40 with prices in money. The nearest here is
            1 / (40 high^2), which leaves the difference in lambda.
        seed: Fixes the random prices. With None they differ in every run.

    Raises:
        ValueError: If an argument is out of its range.
        TypeError: If an argument has the wrong type.

    References:
        Luo, Sun and Liu, "Contextual Dynamic Pricing with Unknown Noise: Explore-then-UCB Strategy
        and Improved Regrets", NeurIPS 2022.
    """

    def __init__(
        self,
        horizon: int,
        dim: int,
        *,
        price_bounds: tuple[float, float],
        first_episode: int = 1024,
        exploration: float = 1.0,
        resolution: float = 10.0,
        confidence: float = 2e-4,
        seed: int | None = None,
    ) -> None:
        settings = common_settings(horizon, dim, price_bounds)
        settings["first_episode"] = first = _checks.integer("first_episode", first_episode, 1)
        settings["exploration"] = exploration = constant("exploration", exploration)
        settings["resolution"] = resolution = constant("resolution", resolution)
        settings["confidence"] = confidence = constant("confidence", confidence)
        dim = settings["dim"]
        exploring = exploration_length(exploration, first)
        most = arm_count(resolution, last_episode(settings["horizon"], first))
        arms = {"count": 0, "first": 0.0, "step": 1.0, "optimism": 0.0}
        low, high = settings["price_bounds"]
        state = ExUcbState(
            dim,
            new_stream(_checks.seed(seed)),
            *(low, high, exploration, resolution, confidence),
            record(length=first, heard=0, exploring=exploring, **arms),
            new_regression(dim),
            np.zeros(dim),
            np.zeros((4, most)),
        )
        super().__init__(state, (post, learn), settings)

    @classmethod
    def _search(cls, problem: Any) -> dict[str, Any]:
        return {
            "price_bounds": price_ranges(problem),
            "first_episode": Span(64, 2 * problem.horizon),
            "exploration": Span(0.15, 4.0),
            "resolution": Span(0.7, 30.0),
            "confidence": Span(1e-5, 0.01),
        }

    def _greedy(self, x: Array) -> float:
        return best_arm_price(self._state, x, 0.0)

    def _step_cost(self) -> int:
        return super()._step_cost() + 4 * len(self._state.arms[0])
