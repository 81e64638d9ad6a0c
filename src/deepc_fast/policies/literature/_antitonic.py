"""Explore-then-commit with a monotone estimate of the noise."""

import math
from typing import Any, NamedTuple

import numpy as np

from ... import _checks
from ..._arrays import Array, record
from ..._compiler import helper, inline
from ...kernels.numerics._algebra import clip, zero
from ...kernels.numerics._random import new_stream, uniform
from .._tuning import Span, price_ranges
from ._base import LaterPolicy, common_settings, constant, uniform_price
from ._curves import best_on_curve, isotonic, nearest
from ._regression import Regression, fit_index, index_of, new_regression, observe

POINTS = 1024  # the residuals that are tried: far more than a monotone fit has steps
_NOISE_SHARE = 0.25  # of the range of prices: the default U, with room for the index's own error


class AntitonicState(NamedTuple):
    """The state of `AntitonicETC`."""

    dim: int
    stream: Array
    low: float
    high: float
    noise_bound: float
    scale: float  # each stage of exploration has ceil(scale * length^power) customers
    power: float
    head: Array  # the episode's length, its answers heard and in each stage; the curve's steps
    regression: Regression
    tally: Array  # by point: offers, and refusals
    curve: Array  # by step of the fit: its last residual, and the chance of a sale
    work: Array


@inline
def _stage_length(scale: float, power: float, length: int) -> int:
    return int(min(math.ceil(scale * length**power), length // 2))


@inline
def _spacing(state: AntitonicState) -> float:
    return 2 * state.noise_bound / (POINTS - 1)


@inline
def _greedy(state: AntitonicState, x: Array) -> float:
    if not state.head[0].steps:
        return (state.low + state.high) / 2
    index = index_of(state.regression.weights, x)
    return best_on_curve(state.curve[: state.head[0].steps], index, state.low, state.high)


@inline
def _post(state: AntitonicState, x: Array) -> float:
    head = state.head[0]
    if head.heard < head.stage:
        return uniform_price(state.stream, state.low, state.high)
    if head.heard < 2 * head.stage:
        residual = int(uniform(state.stream) * POINTS) * _spacing(state) - state.noise_bound
        return clip(index_of(state.regression.weights, x) + residual, state.low, state.high)
    return _greedy(state, x)


@helper
def _fit_curve(state: AntitonicState) -> None:
    offers = state.tally[0]
    refusals = state.tally[1]
    refused = state.work[3]
    isotonic(refusals, offers, POINTS, refused, state.work)
    steps = 0
    for point in range(POINTS):
        if offers[point] > 0:
            steps += steps == 0 or 1 - refused[point] != state.curve[steps - 1, 1]
            state.curve[steps - 1, 0] = point * _spacing(state) - state.noise_bound
            state.curve[steps - 1, 1] = 1 - refused[point]
    state.head[0].steps = steps
    zero(offers)
    zero(refusals)


@inline
def _learn(state: AntitonicState, x: Array, price: float, sold: bool) -> None:
    head = state.head[0]
    if head.heard < head.stage:
        if head.steps and price == _greedy(state, x):
            return  # a late answer to a greedy price of the last episode
        observe(state.regression, x, state.high if sold else state.low)
    elif head.heard < 2 * head.stage:
        residual = price - index_of(state.regression.weights, x)
        point = nearest(residual, -state.noise_bound, _spacing(state), POINTS)
        if 0 <= point < POINTS:
            state.tally[0, point] += 1
            state.tally[1, point] += not sold
    head.heard += 1
    if head.heard == head.stage:
        fit_index(state.regression)
    if head.heard == 2 * head.stage:
        _fit_curve(state)
    if head.heard >= head.length:
        head.heard = 0
        head.length = 2 * head.length
        head.stage = _stage_length(state.scale, state.power, head.length)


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
            *(low, high, given or _NOISE_SHARE * (high - low), scale, power),
            record(length=first, heard=0, stage=_stage_length(scale, power, first), steps=0),
            new_regression(dim),
            np.zeros((2, POINTS)),
            np.zeros((POINTS, 2)),
            np.zeros((4, POINTS)),
        )
        super().__init__(state, (_post, _learn), settings)

    @classmethod
    def _search(cls, problem: Any) -> dict[str, Any]:
        return {
            "price_bounds": price_ranges(problem),
            "noise_bound": Span(0.05 * problem.price_scale, 1.5 * problem.price_scale),
            "first_episode": Span(64, 2 * problem.horizon),
            "exploration": Span(0.05, 2.0),
        }

    def _greedy(self, x: Array) -> float:
        return _greedy(self._state, x)
