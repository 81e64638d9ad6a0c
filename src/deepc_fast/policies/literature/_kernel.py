"""Explore-then-commit with a kernel estimate of the noise."""

from typing import Any

import numpy as np

from ... import _checks
from ..._arrays import Array, record
from ...kernels import new_stream
from ...kernels.literature._kernel import (
    POINTS,
    KernelState,
    exploration_length,
    greedy,
    learn,
    post,
)
from ...kernels.literature._regression import new_regression
from .._tuning import Span, price_ranges
from ._base import LaterPolicy, common_settings, constant, last_episode, room_for


class KernelETC(LaterPolicy):
    r"""Explore-then-commit, with a kernel estimate of the noise.

    The model is that the valuation is a linear :math:`m(x)` plus noise. Episodes double in length,
    and share nothing. One of :math:`l` customers starts with :math:`a = \lfloor C (l d)^{5/7}
    \rfloor` uniform prices, and fits :math:`m` to their answers :math:`y_i` by least squares. With
    the residuals :math:`w_i = p_i - m(x_i)`, the chance of a sale is the Nadaraya-Watson average

    .. math::

        S(w) = \frac{\sum_i K((w - w_i) / h) \, y_i}{\sum_i K((w - w_i) / h)}, \quad
        K(u) = (1 - u^2)_+^3, \quad h = c \, (\text{high} - \text{low}) \, a^{-1/5}.

    The rest of the episode gets the price that maximises :math:`p \, S(p - m(x))`.

    Where we depart from the authors: the exponents are those for noise with two derivatives. The
    paper solves the first-order condition; we take the best of 256 even residuals over the range
    seen, which also works where revenue has several peaks. S is zero where the kernel reaches no
    answer.

    Args:
        horizon: The expected number of customers. It only sizes the memory, and past it the curve
            rests on the latest answers that fit.
        dim: The number of features in a context, d.
        price_bounds: The lowest and highest price. The method takes them to hold the valuations,
            and explores all of the range, so a wide one is costly.
        first_episode: The length of the first episode.
        exploration: C. Published code has from 1/4 to 5.
        bandwidth: c. Published code has about 0.5.
        seed: Fixes the random prices. With None they differ in every run.

    Raises:
        ValueError: If an argument is out of its range.
        TypeError: If an argument has the wrong type.

    References:
        Fan, Guo and Yu, "Policy Optimization Using Semiparametric Models for Dynamic Pricing", JASA
        2024.
    """

    def __init__(
        self,
        horizon: int,
        dim: int,
        *,
        price_bounds: tuple[float, float],
        first_episode: int = 1000,
        exploration: float = 0.5,
        bandwidth: float = 0.5,
        seed: int | None = None,
    ) -> None:
        settings = common_settings(horizon, dim, price_bounds)
        settings["first_episode"] = first = _checks.integer("first_episode", first_episode, 1)
        settings["exploration"] = exploration = constant("exploration", exploration)
        settings["bandwidth"] = bandwidth = constant("bandwidth", bandwidth)
        dim = settings["dim"]
        most = exploration_length(exploration, last_episode(settings["horizon"], first), dim)
        low, high = settings["price_bounds"]
        state = KernelState(
            dim,
            new_stream(_checks.seed(seed)),
            *(low, high, exploration, bandwidth),
            record(
                length=first,
                heard=0,
                exploring=exploration_length(exploration, first, dim),
                fits=0,
            ),
            new_regression(dim),
            room_for(most, dim + 2),
            np.zeros((POINTS, 2)),
            np.zeros(POINTS),
        )
        super().__init__(state, (post, learn), settings)

    @classmethod
    def _search(cls, problem: Any) -> dict[str, Any]:
        return {
            "price_bounds": price_ranges(problem),
            "first_episode": Span(64, 2 * problem.horizon),
            "exploration": Span(0.05, 2.0),
            "bandwidth": Span(0.1, 2.0),
        }

    def _greedy(self, x: Array) -> float:
        return greedy(self._state, x)
