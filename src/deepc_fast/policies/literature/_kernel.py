"""Explore-then-commit with a kernel estimate of the noise."""

import math
from typing import Any, NamedTuple

import numpy as np

from ... import _checks
from ..._arrays import Array, record
from ..._compiler import helper, inline
from ...kernels import new_stream
from ...kernels.numerics._algebra import clip, dot, zero
from .._tuning import Span, price_ranges
from ._base import LaterPolicy, common_settings, constant, last_episode, room_for, uniform_price
from ._curves import best_on_curve, nearest
from ._regression import Regression, fit_index, index_of, new_regression, observe

POINTS = 256  # at which the curve is read: far finer than any useful bandwidth


class KernelState(NamedTuple):
    """The state of `KernelETC`."""

    dim: int
    stream: Array
    low: float
    high: float
    exploration: float
    bandwidth: float
    head: Array  # the episode's length, its answers heard and to explore for; the fits so far
    regression: Regression
    rows: Array  # the answers of the exploration: the features, the price, sold
    curve: Array  # by point: a residual, and the chance of a sale
    work: Array  # by point: the kernel's total weight


@inline
def _exploration_length(exploration: float, length: int, dim: int) -> int:
    return int(clip(exploration * (1.0 * length * max(dim, 1)) ** (5 / 7), 1.0, 1.0 * length))


@inline
def _greedy(state: KernelState, x: Array) -> float:
    if not state.head[0].fits:
        return (state.low + state.high) / 2
    index = index_of(state.regression.weights, x)
    return best_on_curve(state.curve, index, state.low, state.high)


@inline
def _post(state: KernelState, x: Array) -> float:
    if state.head[0].heard < state.head[0].exploring:
        return uniform_price(state.stream, state.low, state.high)
    return _greedy(state, x)


@helper
def _fit(state: KernelState, rows: Array) -> None:
    fit_index(state.regression)
    weights = state.regression.weights
    curve = state.curve
    masses = state.work
    first, last = math.inf, -math.inf
    for row in rows:
        row[-2] -= weights[-1] + dot(row[: state.dim], weights)
        first, last = min(first, row[-2]), max(last, row[-2])
    width = state.bandwidth * (state.high - state.low) * len(rows) ** -0.2
    step = max(last - first, width) / (POINTS - 1)
    zero(masses)
    for point in range(POINTS):
        curve[point, 0] = first + point * step
        curve[point, 1] = 0.0
    for row in rows:
        start = max(nearest(row[-2] - width, first, step, POINTS), 0)
        for point in range(start, min(nearest(row[-2] + width, first, step, POINTS) + 1, POINTS)):
            weight = max(1 - ((curve[point, 0] - row[-2]) / width) ** 2, 0.0) ** 3
            masses[point] += weight
            curve[point, 1] += weight * row[-1]
    for point in range(POINTS):
        curve[point, 1] = curve[point, 1] / masses[point] if masses[point] > 0 else 0.0
    state.head[0].fits += 1


@inline
def _learn(state: KernelState, x: Array, price: float, sold: bool) -> None:
    head = state.head[0]
    rows = state.rows
    if head.heard < head.exploring:
        if head.fits and price == _greedy(state, x):
            return  # a late answer to a greedy price of the last episode
        observe(state.regression, x, state.high if sold else state.low)
        row = rows[head.heard % len(rows)]
        for axis in range(state.dim):
            row[axis] = x[axis]
        row[-2] = clip(price, state.low, state.high)
        row[-1] = sold
    head.heard += 1
    if head.heard == head.exploring:
        _fit(state, rows[: head.heard])
    if head.heard >= head.length:
        head.heard = 0
        head.length = 2 * head.length
        head.exploring = _exploration_length(state.exploration, head.length, state.dim)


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
        most = _exploration_length(exploration, last_episode(settings["horizon"], first), dim)
        low, high = settings["price_bounds"]
        state = KernelState(
            dim,
            new_stream(_checks.seed(seed)),
            *(low, high, exploration, bandwidth),
            record(
                length=first,
                heard=0,
                exploring=_exploration_length(exploration, first, dim),
                fits=0,
            ),
            new_regression(dim),
            room_for(most, dim + 2),
            np.zeros((POINTS, 2)),
            np.zeros(POINTS),
        )
        super().__init__(state, (_post, _learn), settings)

    @classmethod
    def _search(cls, problem: Any) -> dict[str, Any]:
        return {
            "price_bounds": price_ranges(problem),
            "first_episode": Span(64, 2 * problem.horizon),
            "exploration": Span(0.05, 2.0),
            "bandwidth": Span(0.1, 2.0),
        }

    def _greedy(self, x: Array) -> float:
        return _greedy(self._state, x)
