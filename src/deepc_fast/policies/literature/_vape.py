"""Valuation approximation and price elimination."""

import math
from typing import Any, NamedTuple

import numpy as np

from ... import _checks
from ..._arrays import Array
from ..._compiler import helper, inline
from ...kernels import new_stream
from ...kernels.numerics._algebra import clip
from .._tuning import Span, price_ranges
from ._base import LaterPolicy, common_settings, constant, uniform_price
from ._curves import nearest
from ._regression import index_of

_PLAYS, _RATE, _RADIUS = range(3)  # the rows of `arms`
_MAX_ARMS = 100_000


class VapeState(NamedTuple):
    """The state of `VAPE`."""

    dim: int
    stream: Array
    low: float
    high: float
    step: float  # epsilon, in money
    threshold: float  # mu^2
    log_term: float  # an arm's radius is sqrt(log_term / plays) + slack
    slack: float
    inverse: Array  # V^-1, over the features and a constant
    weights: Array  # theta, then the intercept
    arms: Array  # by offset, from -K to K steps: plays, the rate of sales, and its radius
    work: Array  # V^-1 z


@inline
def _is_uncertain(state: VapeState, x: Array) -> bool:
    """Tell whether z' V^-1 z is above mu^2, where z is x with a 1."""
    total = index_of(state.inverse[-1], x)
    for axis in range(state.dim):
        total += x[axis] * index_of(state.inverse[axis], x)
    return total > state.threshold


@inline
def _feasible_arms(state: VapeState, x: Array) -> tuple[float, int, int]:
    """Return the first arm's price, and the range of the arms whose prices are within bounds."""
    count = state.arms.shape[1]
    base = index_of(state.weights, x) - count // 2 * state.step
    start = int(clip((state.low - base) / state.step + 1, 0.0, 1.0 * count))
    return base, start, int(clip((state.high - base) / state.step + 1, 0.0, 1.0 * count))


@inline
def _post(state: VapeState, x: Array) -> float:
    if _is_uncertain(state, x):
        return uniform_price(state.stream, state.low, state.high)
    base, start, stop = _feasible_arms(state, x)
    plays, rates = state.arms[_PLAYS, start:stop], state.arms[_RATE, start:stop]
    radii = state.arms[_RADIUS, start:stop]
    floor = -math.inf
    for arm in range(len(plays)):
        lower = (base + (start + arm) * state.step) * (rates[arm] - radii[arm])
        floor = lower if lower > floor else floor
    chosen = index_of(state.weights, x)
    fewest = math.inf
    for arm in range(len(plays)):
        price = base + (start + arm) * state.step
        if price * (rates[arm] + radii[arm]) >= floor and plays[arm] < fewest:
            chosen = price
            fewest = plays[arm]
    return clip(chosen, state.low, state.high)


@helper
def _regress(state: VapeState, x: Array, target: float) -> None:
    """Add z z' to V by the Sherman-Morrison formula, and move the weights to match."""
    direction, inverse = state.work, state.inverse
    for axis in range(len(direction)):
        direction[axis] = index_of(inverse[axis], x)
    share = 1 / (1 + index_of(direction, x))
    residual = target - index_of(state.weights, x)
    for row in range(len(direction)):
        state.weights[row] += share * direction[row] * residual
        for column in range(len(direction)):
            inverse[row, column] -= share * (direction[row] * direction[column])


@inline
def _learn(state: VapeState, x: Array, price: float, sold: bool) -> None:
    if _is_uncertain(state, x):
        _regress(state, x, state.high if sold else state.low)
        return
    arms = state.arms
    arm = nearest(price, _feasible_arms(state, x)[0], state.step, arms.shape[1])
    if 0 <= arm < arms.shape[1]:
        arms[_PLAYS, arm] += 1
        arms[_RATE, arm] += (sold - arms[_RATE, arm]) / arms[_PLAYS, arm]
        arms[_RADIUS, arm] = math.sqrt(state.log_term / arms[_PLAYS, arm]) + state.slack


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
        if 4 / (spacing * rate) > _MAX_ARMS:
            raise ValueError(f"spacing {spacing:g} would make more than {_MAX_ARMS:,} arms")
        arms = np.zeros((3, 2 * math.ceil(2 / (spacing * rate)) + 1))
        arms[_RADIUS] = math.inf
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
        super().__init__(state, (_post, _learn), settings)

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
        base, start, stop = _feasible_arms(state, x)
        prices = base + np.arange(start, stop) * state.step
        revenue = prices * state.arms[_RATE, start:stop]
        best = prices[np.argmax(revenue)] if revenue.any() else index_of(state.weights, x)
        return clip(best, state.low, state.high)

    def _step_cost(self) -> int:
        return super()._step_cost() + 4 * len(self._state.arms[0])
