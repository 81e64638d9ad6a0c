"""The state and the steps of `AntitonicETC`."""

import math
from typing import NamedTuple

from ..._arrays import Array
from ..._compiler import helper, inline
from ..numerics._algebra import clip, zero
from ..numerics._random import uniform
from ._curves import best_on_curve, isotonic, nearest, uniform_price
from ._regression import Regression, fit_index, index_of, observe

POINTS = 1024  # the residuals that are tried: far more than a monotone fit has steps
NOISE_SHARE = 0.25  # of the range of prices: the default U, with room for the index's own error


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
def stage_length(scale: float, power: float, length: int) -> int:
    return int(min(math.ceil(scale * length**power), length // 2))


@inline
def _spacing(state: AntitonicState) -> float:
    return 2 * state.noise_bound / (POINTS - 1)


@inline
def greedy(state: AntitonicState, x: Array) -> float:
    if not state.head[0].steps:
        return (state.low + state.high) / 2
    index = index_of(state.regression.weights, x)
    return best_on_curve(state.curve[: state.head[0].steps], index, state.low, state.high)


@inline
def post(state: AntitonicState, x: Array) -> float:
    head = state.head[0]
    if head.heard < head.stage:
        return uniform_price(state.stream, state.low, state.high)
    if head.heard < 2 * head.stage:
        residual = int(uniform(state.stream) * POINTS) * _spacing(state) - state.noise_bound
        return clip(index_of(state.regression.weights, x) + residual, state.low, state.high)
    return greedy(state, x)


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
def learn(state: AntitonicState, x: Array, price: float, sold: bool) -> None:
    head = state.head[0]
    if head.heard < head.stage:
        if head.steps and price == greedy(state, x):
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
        head.stage = stage_length(state.scale, state.power, head.length)
