"""Explore-then-commit with a monotone estimate of the noise."""

from typing import Any

import numpy as np

from ... import _checks
from ..._arrays import Array, record
from ...kernels.literature._antitonic import (
    NOISE_SHARE,
    POINTS,
    AntitonicState,
    greedy,
    learn,
    post,
    stage_length,
)
from ...kernels.literature._regression import new_regression
from ...kernels.numerics._random import new_stream
from .._tuning import Span, price_ranges
from ._base import LaterPolicy, common_settings, constant


class AntitonicETC(LaterPolicy):
    r"""Explore-then-commit, with a monotone estimate of the noise that needs no bandwidth.

    The model is that the valuation is a linear :math:`m(x)` plus noise within :math:`[-U, U]`.
    Episodes double in length, and share nothing. One of :math:`l` customers explores in two stages,
    each of

    .. math::

        a = \lceil C d^{\alpha / (2 + \alpha)} l^\nu \rceil \text{ customers}, \quad
        \nu = \begin{cases} 2 / (2 + \alpha) & \text{if } \alpha < 1/2, \\
        (2 \alpha + 1) / (3 \alpha + 1) & \text{otherwise.} \end{cases}

    The first stage posts uniform prices, and fits :math:`m` to their answers by least squares. The
    second posts :math:`m(x) + w`, with :math:`w` uniform on :math:`[-U, U]`. The chance of a sale
    :math:`S(w)` is the non-increasing least-squares fit to its answers. The rest of the episode
    gets the price that maximises :math:`p \, S(p - m(x))`.

    Where we depart from the authors: a stage takes at most half of its episode, and both count as
    regret. Each w is one of 1,024 even values. S is not carried past the largest w tried, where one
    lucky sale would send every price to the top. The maximum is exact, since it lies at the end of
    a step of S.

    Args:
        horizon: The expected number of customers. It changes no price.
        dim: The number of features in a context, d.
        price_bounds: The lowest and highest price. The method takes them to hold the valuations,
            and explores all of the range, so a wide one is costly.
        noise_bound: U, in money; by default a quarter of the range of prices.
        smoothness: Alpha, the Hölder exponent of the noise's CDF. It is 1 for a bounded density.
        first_episode: The length of the first episode.
        exploration: C. The paper has 1.
        seed: Fixes the random prices. With None they differ in every run.

    Raises:
        ValueError: If an argument is out of its range.
        TypeError: If an argument has the wrong type.

    References:
        Bracale, Banerjee, Sun, Stoll and Turki, "Dynamic Pricing in the Linear Valuation Model
        using Shape Constraints", TMLR 2025. https://arxiv.org/abs/2502.05776
    """

    def __init__(
        self,
        horizon: int,
        dim: int,
        *,
        price_bounds: tuple[float, float],
        noise_bound: float | None = None,
        smoothness: float = 1.0,
        first_episode: int = 1000,
        exploration: float = 0.35,
        seed: int | None = None,
    ) -> None:
        settings = common_settings(horizon, dim, price_bounds)
        given = None if noise_bound is None else _checks.positive("noise_bound", noise_bound)
        settings["noise_bound"] = given
        settings["smoothness"] = alpha = constant("smoothness", smoothness, 1)
        settings["first_episode"] = first = _checks.integer("first_episode", first_episode, 2)
        settings["exploration"] = exploration = constant("exploration", exploration)
        dim, (low, high) = settings["dim"], settings["price_bounds"]
        scale = exploration * max(dim, 1) ** (alpha / (2 + alpha))
        power = 2 / (2 + alpha) if alpha < 0.5 else (2 * alpha + 1) / (3 * alpha + 1)
        state = AntitonicState(
            dim,
            new_stream(_checks.seed(seed)),
            *(low, high, given or NOISE_SHARE * (high - low), scale, power),
            record(length=first, heard=0, stage=stage_length(scale, power, first), steps=0),
            new_regression(dim),
            np.zeros((2, POINTS)),
            np.zeros((POINTS, 2)),
            np.zeros((4, POINTS)),
        )
        super().__init__(state, (post, learn), settings)

    @classmethod
    def _search(cls, problem: Any) -> dict[str, Any]:
        return {
            "price_bounds": price_ranges(problem),
            "noise_bound": Span(0.05 * problem.price_scale, 1.5 * problem.price_scale),
            "first_episode": Span(64, 2 * problem.horizon),
            "exploration": Span(0.05, 2.0),
        }

    def _greedy(self, x: Array) -> float:
        return greedy(self._state, x)
