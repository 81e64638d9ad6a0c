"""Explore-then-UCB."""

import math
from typing import Any, NamedTuple

import numpy as np

from ... import _checks
from ..._arrays import Array, record
from ..._compiler import helper, inline
from ...kernels.numerics._algebra import clip, zero
from ...kernels.numerics._random import new_stream, uniform
from .._tuning import Span, price_ranges
from ._base import LaterPolicy, common_settings, constant, last_episode, uniform_price
from ._curves import nearest
from ._regression import Regression, fit_index, index_of, new_regression, observe

_RIDGE = 0.1  # the paper's lambda
_WEIGHT, _SALES, _MEAN, _WIDTH = range(4)  # the rows of `arms`
_MAX_ARMS = 100_000


class ExUcbState(NamedTuple):
    """The state of `ExUCB`. Prices in `arms` are in units of the top price."""

    dim: int
    stream: Array
    low: float
    high: float
    exploration: float
    resolution: float
    confidence: float
    #: The episode's length, and its answers heard and to explore for; the arms' count, the first
    #: one's offset and their step; and the square root of b.
    head: Array
    regression: Regression
    reach: Array  # each feature's largest size in this episode's exploration
    arms: Array  # A, B, B / (lambda + A), and 1 / sqrt(lambda + A)


@inline
def _exploration_length(exploration: float, length: int) -> int:
    return int(min(math.ceil(exploration * length ** (2 / 3)), length))


@inline
def _arm_count(resolution: float, length: int) -> int:
    return int(min(math.ceil(resolution * max(length, 1) ** (1 / 6)) + 1, _MAX_ARMS))


@inline
def _feasible_arms(state: ExUcbState, x: Array) -> tuple[float, int, int]:
    """Return the first arm's price, and the range of the arms whose prices are within bounds."""
    head = state.head[0]
    weights = state.regression.weights
    base = index_of(weights, x) - weights[-1] + head.first
    count = float(min(head.count, state.arms.shape[1]))
    start = int(clip((state.low - base) / head.step + 1, 0.0, count))
    return base, start, int(clip((state.high - base) / head.step + 1, 0.0, count))


@inline
def _best_arm_price(state: ExUcbState, x: Array, optimism: float) -> float:
    base, start, stop = _feasible_arms(state, x)
    step = state.head[0].step
    means, widths = state.arms[_MEAN, start:stop], state.arms[_WIDTH, start:stop]
    best = (state.low + state.high) / 2
    most = -1.0
    for arm in range(len(means)):
        price = base + (start + arm) * step
        bound = price * (means[arm] + optimism * widths[arm])
        if bound > most:
            best = price
            most = bound
    return clip(best, state.low, state.high)


@inline
def _post(state: ExUcbState, x: Array) -> float:
    head = state.head[0]
    if head.heard < head.exploring:
        return uniform_price(state.stream, state.low, state.high)
    base, start, stop = _feasible_arms(state, x)
    weights = state.arms[_WEIGHT, start:stop]
    untried = 0
    for arm in range(len(weights)):
        untried += weights[arm] == 0
    if untried:
        left = int(uniform(state.stream) * untried)
        for arm in range(len(weights)):
            left -= weights[arm] == 0
            if left < 0:
                return clip(base + (start + arm) * head.step, state.low, state.high)
    if start >= stop:
        return uniform_price(state.stream, state.low, state.high)
    return _best_arm_price(state, x, head.optimism)


@helper
def _reset_arms(state: ExUcbState) -> None:
    head = state.head[0]
    spread = 0.0
    fit_index(state.regression)
    for axis in range(state.dim):
        spread += abs(state.regression.weights[axis]) * state.reach[axis]
    zero(state.reach)
    wanted = _arm_count(state.resolution, head.length - head.exploring)
    head.count = min(wanted, state.arms.shape[1])
    head.step = (state.high - state.low + 2 * spread) / head.count
    head.first = state.low - spread + head.step / 2
    for row in range(len(state.arms)):
        zero(state.arms[row])


@inline
def _confidence_radius(state: ExUcbState) -> float:
    head = state.head[0]
    arms = 1.0 * head.count
    played = 1.0 * (head.heard - head.exploring)
    length = max(head.length - head.exploring, 1)
    log_term = 2 * math.log(length) + arms * math.log(1 + played / (_RIDGE * arms))
    radius = math.sqrt(_RIDGE * arms) + math.sqrt(log_term)
    return math.sqrt(state.confidence) * max(radius, 1.0)


@inline
def _learn(state: ExUcbState, x: Array, price: float, sold: bool) -> None:
    head = state.head[0]
    arms = state.arms
    base = _feasible_arms(state, x)[0]
    count = min(head.count, arms.shape[1])
    arm = nearest(price, base, head.step, count)
    if head.heard < head.exploring:
        if 0 <= arm < count and price == base + arm * head.step:
            return  # a late answer to an arm of the last episode
        observe(state.regression, x, state.high if sold else state.low)
        for axis in range(state.dim):
            state.reach[axis] = max(state.reach[axis], abs(x[axis]))
    elif 0 <= arm < count:
        square = (min(price, state.high) / state.high) ** 2
        arms[_WEIGHT, arm] += square
        arms[_SALES, arm] += square * sold
        arms[_MEAN, arm] = arms[_SALES, arm] / (_RIDGE + arms[_WEIGHT, arm])
        arms[_WIDTH, arm] = 1 / math.sqrt(_RIDGE + arms[_WEIGHT, arm])
    head.heard += 1
    if head.heard == head.exploring:
        _reset_arms(state)
    if head.heard >= head.length:
        head.heard = 0
        head.length = 2 * head.length
        head.exploring = _exploration_length(state.exploration, head.length)
    elif head.heard >= head.exploring:
        head.optimism = _confidence_radius(state)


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
        exploring = _exploration_length(exploration, first)
        most = _arm_count(resolution, last_episode(settings["horizon"], first))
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
        super().__init__(state, (_post, _learn), settings)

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
        return _best_arm_price(self._state, x, 0.0)

    def _step_cost(self) -> int:
        return super()._step_cost() + 4 * len(self._state.arms[0])
