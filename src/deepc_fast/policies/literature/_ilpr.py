"""Iterative local polynomial regression."""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ... import _checks
from ..._arrays import Array, record
from ..._compiler import helper, inline
from ...kernels import new_stream
from ...kernels.numerics._algebra import clip, zero
from .._tuning import Span, price_ranges
from ._base import LaterPolicy, common_settings, constant, room_for, uniform_price
from ._curves import isotonic, nearest
from ._logistic import logistic_work, refit_index
from ._regression import Regression, fit_index, index_of, new_regression, observe

POINTS = 301
_EDGE = 0.1  # the noise's spread runs from where demand has lost this share to where it has it left
_MIN_DENSITY = 1e-3  # over the spread
_MIN_POINTS = 3.0  # in a bandwidth, since a quadratic needs three
_RIDGE = 1e-3  # on the local slope and curvature, in answers, for a window with too few
_OFFERS, _REFUSALS, _VALUES, _DENSITY, _SUMS, _MASSES = range(3, 9)  # rows of `work`, after three


class IlprState(NamedTuple):
    """The state of `ILPR`."""

    dim: int
    stream: Array
    low: float
    high: float
    bandwidth: float
    smoothing: float  # the width with which phi is smoothed, over the bandwidth
    exploring: int  # the answers behind the first fit of m
    pilot: int  # T0
    refit: int  # 1 or 0
    head: Array  # answers heard; their number at the next fit; the first point and step of `phi`
    regression: Regression  # on the features and the price; m leaves out the price's part
    contexts: Array  # each with its price: as many as `rows`, or without `refit` the exploration's
    rows: Array  # the first answers: the residual (while exploring, the price), and sold
    phi: Array  # by point
    work: Array
    work_logistic: Array


@inline
def _greedy(state: IlprState, x: Array) -> float:
    head = state.head[0]
    phi = state.phi
    if not head.step:
        return (state.low + state.high) / 2
    index = index_of(state.regression.weights, x)
    below = 0
    above = POINTS - 1
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if phi[middle] <= -index else (below, middle)
    rise = phi[above] - phi[below]
    share = clip((-index - phi[below]) / rise, 0.0, 1.0) if rise > 0 else 1.0 * (below > 0)
    return clip(index + head.first + (below + share) * head.step, state.low, state.high)


@inline
def _post(state: IlprState, x: Array) -> float:
    if state.head[0].heard < state.exploring + state.pilot:
        return uniform_price(state.stream, state.low, state.high)
    return _greedy(state, x)


@helper
def _bin_answers(rows: Array, first: float, step: float, work: Array) -> None:
    zero(work[_OFFERS])
    zero(work[_REFUSALS])
    for row in rows:
        point = nearest(row[0], first, step, POINTS)
        if 0 <= point < POINTS:
            work[_OFFERS, point] += 1
            work[_REFUSALS, point] += 1 - row[1]


@helper
def _window(state: IlprState, rows: Array) -> tuple[float, float, float]:
    """Return the first and last residual at which to fit, and the spread of the noise."""
    first = math.inf
    last = -math.inf
    sales = 0.0
    work = state.work
    for row in rows:
        first, last = min(first, row[0]), max(last, row[0])
        sales += row[1]
    step = max(last - first, (state.high - state.low) / POINTS) / (POINTS - 1)
    _bin_answers(rows, first, step, work)
    refused = work[_VALUES]
    point = 0
    passed = 0.0
    isotonic(work[_REFUSALS], work[_OFFERS], POINTS, refused, work)
    # A monotone fit starts with a spike, so its top is read a little way in.
    while point < POINTS - 1 and passed < _EDGE * sales:
        passed += work[_OFFERS, point] - work[_REFUSALS, point]
        point += 1
    top = 1 - refused[point]
    full = 0
    some = 0
    for point in range(POINTS):
        full += 1 - refused[point] >= (1 - _EDGE) * top
        some += 1 - refused[point] > _EDGE * top
    margin = max(some - full, _MIN_POINTS)
    start, stop = max(full - margin, 0.0), min(max(some, full) + margin, POINTS - 1.0)
    return first + start * step, first + stop * step, margin * step


@helper
def _local_quadratic(work: Array, point: int, width: float) -> tuple[float, float]:
    """Return the level and the slope of sales at a point, with `width` in points."""
    m0 = m1 = m2 = m3 = m4 = y0 = y1 = y2 = 0.0
    radius = int(clip(width, 0.0, 1.0 * POINTS))
    for other in range(max(point - radius, 0), min(point + radius + 1, POINTS)):
        z = (other - point) / width
        offers = (1 - z * z) * work[_OFFERS, other]
        sales = offers - (1 - z * z) * work[_REFUSALS, other]
        m0, m1, m2 = m0 + offers, m1 + offers * z, m2 + offers * z * z
        m3, m4 = m3 + offers * z * z * z, m4 + offers * z * z * z * z
        y0, y1, y2 = y0 + sales, y1 + sales * z, y2 + sales * z * z
    if not m0 > 0:
        return 0.0, 0.0
    # The normal equations, with the constant eliminated.
    a, b, c = m2 - m1 * m1 / m0 + _RIDGE, m3 - m1 * m2 / m0, m4 - m2 * m2 / m0 + _RIDGE
    r, s = y1 - m1 * y0 / m0, y2 - m2 * y0 / m0
    slope = (r * c - s * b) / (a * c - b * b)
    curvature = (s * a - r * b) / (a * c - b * b)
    return (y0 - slope * m1 - curvature * m2) / m0, slope / width


@helper
def _fit(state: IlprState, rows: Array) -> None:
    head = state.head[0]
    work = state.work
    head.first, last, spread = _window(state, rows)
    head.step = step = (last - head.first) / (POINTS - 1)
    _bin_answers(rows, head.first, step, work)
    width = max(state.bandwidth * spread * len(rows) ** -0.2 / step, _MIN_POINTS)
    for point in range(POINTS):
        chance, slope = _local_quadratic(work, point, width)
        density = work[_DENSITY, point] = max(-slope / step, _MIN_DENSITY / spread)
        work[_VALUES, point] = (head.first + point * step) * density - clip(chance, 0.0, 1.0)
    width *= state.smoothing
    radius = int(clip(width, 0.0, 1.0 * POINTS))
    for point in range(POINTS):
        total = mass = 0.0
        for other in range(max(point - radius, 0), min(point + radius + 1, POINTS)):
            weight = 1 - ((other - point) / width) ** 2
            total += weight * work[_VALUES, other]
            mass += weight * work[_DENSITY, other]
        work[_SUMS, point] = total
        work[_MASSES, point] = mass
    isotonic(work[_SUMS], work[_MASSES], POINTS, state.phi, work)


@helper
def _update_residuals(state: IlprState, contexts: Array) -> None:
    weights = state.regression.weights
    for row in range(len(contexts)):
        state.rows[row, 0] = contexts[row, -1] - index_of(weights, contexts[row, : state.dim])


@helper
def _end_exploration(state: IlprState) -> None:
    fit_index(state.regression)
    weights = state.regression.weights
    weights[-1] += weights[-2] * (state.low + state.high) / 2
    if not state.refit:
        _update_residuals(state, state.contexts)
        for row in range(len(state.contexts)):
            zero(state.contexts[row])


@helper
def _end_stage(state: IlprState, heard: int) -> None:
    rows = state.rows[:heard]
    if state.refit:
        contexts = state.contexts[:heard]
        refit_index(contexts, rows[:, 1], state.regression.weights, state.work_logistic)
        _update_residuals(state, contexts)
    _fit(state, rows)


@inline
def _remember(state: IlprState, place: int, x: Array, price: float, sold: bool) -> None:
    state.rows[place, 0] = price - index_of(state.regression.weights, x)
    state.rows[place, 1] = sold
    if place < len(state.contexts):
        context = state.contexts[place]
        for axis in range(state.dim):
            context[axis] = x[axis]
        context[-1] = price
        if place < state.exploring:
            observe(state.regression, context, state.high if sold else state.low)


@inline
def _learn(state: IlprState, x: Array, price: float, sold: bool) -> None:
    head = state.head[0]
    # The first answers are never dropped: greedy prices alone cannot show what a price does.
    if head.heard < len(state.rows):
        _remember(state, head.heard, x, clip(price, state.low, state.high), sold)
    head.heard += 1
    if head.heard == state.exploring:
        _end_exploration(state)
    if head.heard >= head.due:
        _end_stage(state, head.heard)
        head.due = 2 * head.heard - state.exploring


class ILPR(LaterPolicy):
    r"""Iterative local polynomial regression, which explores once and then learns while greedy.

    The model is that the valuation is a linear :math:`m(x)` plus noise. The policy posts
    :math:`\lfloor C \sqrt{T} \rfloor` uniform prices, fits :math:`m` to their answers by least
    squares, and then posts :math:`T_0` more. A stage ends after :math:`T_0, 2 T_0, 4 T_0, \dots`
    answers beyond the first fit. It then refits :math:`m` to all :math:`n` answers by ridge
    logistic regression, and fits a local quadratic to them against their residuals :math:`u = p -
    m(x)`, with the Epanechnikov kernel and the bandwidth :math:`h = c s n^{-1/5}`. The level is the
    chance of a sale :math:`S`, and minus the slope is the density :math:`f`. The price is

    .. math::

        m(x) + \phi^{-1}(-m(x)), \quad \phi(u) = u - S(u) / f(u),

    where :math:`\phi` is first smoothed at the width :math:`h \sqrt{\ln T} / 20`, and made to rise
    by isotonic regression.

    The authors have two programs. That of their simulations has one feature, no intercept and
    windows that suit its true noise, and fits m once, as `refit=False` does. That of their retail
    data has nine features and an intercept, and refits m at each stage, as the default does.

    Where we depart from them:

    - Their logistic regression holds the price's coefficient at -1, which suits only one currency.
      Ours fits it, with a ridge of 1 on standardised columns, and divides by it. If demand does not
      seem to fall with the price, m stays as it was.
    - The first fit has an intercept, which makes its slopes far less sure. To win some of that
      back, it includes the price, which is independent of x and explains much of each answer.
    - One sample serves both fits, and every uniform price counts as regret. Their simulation fits m
      on a second sample, which it does not count.
    - The noise's smoothness is fixed at 2, which sets the degree and the power of n.
    - The width that smooths phi lacks their added term for the error of m.
    - A monotone fit to the answers gives s, the distance over which demand falls from 90% to 10% of
      its top. The window is that stretch and s more on each side. Residuals are rounded to 301
      points on it, and none is posted outside it.
    - Phi is smoothed and made to rise with the weights f. That is Myerson's ironing, and it needs
      no second window to keep out the places where f is near zero.

    Args:
        horizon: The number of customers, T. It learns only from the first T answers, or from as
            many of them as fit in 128 MiB.
        dim: The number of features in a context, d.
        price_bounds: The lowest and highest price. The method takes them to hold the valuations,
            and explores all of the range, so a wide one is costly.
        exploration: C. The authors have 4.
        pilot: T0. The authors have 100.
        bandwidth: c. The authors' comes to about 2.5 on their market.
        refit: Whether to refit m at each stage, which loses less but keeps every context.
        seed: Fixes the random prices. With None they differ in every run.

    Raises:
        ValueError: If an argument is out of its range.
        TypeError: If an argument has the wrong type.

    References:
        Chai, Duan, Fan and Wang, "Optimal Semiparametric Dynamic Pricing with Feature Diversity",
        2026. https://arxiv.org/abs/2605.04207

    Examples:
        >>> from deepc_fast import ILPR, Market, simulate
        >>> policy = ILPR(20_000, 1, price_bounds=(0, 1))
        >>> simulate(policy, Market.named("ilpr"), 10).summary()["oracle_share"] > 0.95
        True
    """

    _method = 5
    _stored_defaults: ClassVar[dict[str, Any]] = {"refit": False}

    def __init__(
        self,
        horizon: int,
        dim: int,
        *,
        price_bounds: tuple[float, float],
        exploration: float = 4.0,
        pilot: int = 25,
        bandwidth: float = 5.0,
        refit: bool = True,
        seed: int | None = None,
    ) -> None:
        settings = common_settings(horizon, dim, price_bounds)
        settings["exploration"] = exploration = constant("exploration", exploration)
        settings["pilot"] = pilot = _checks.integer("pilot", pilot, 1)
        settings["bandwidth"] = bandwidth = constant("bandwidth", bandwidth)
        settings["refit"] = refit = _checks.answer("refit", refit)
        horizon, dim = settings["horizon"], settings["dim"]
        exploring = max(int(exploration * math.sqrt(horizon)), 1)
        rows = room_for(max(horizon, exploring + pilot), 2)
        contexts = room_for(len(rows) if refit else min(exploring, len(rows)), dim + 1)
        exploring = min(exploring, len(contexts))
        low, high = settings["price_bounds"]
        state = IlprState(
            dim=dim,
            stream=new_stream(_checks.seed(seed)),
            low=low,
            high=high,
            bandwidth=bandwidth,
            smoothing=math.sqrt(math.log(horizon + 1)) / 20,
            exploring=exploring,
            pilot=pilot,
            refit=int(refit),
            head=record(heard=0, due=exploring + pilot, first=0.0, step=0.0),
            regression=new_regression(dim + 1),
            contexts=contexts,
            rows=rows[: len(contexts)] if refit else rows,
            phi=np.zeros(POINTS),
            work=np.zeros((_MASSES + 1, POINTS)),
            work_logistic=logistic_work(dim if refit else 0),
        )
        super().__init__(state, (_post, _learn), settings)

    @classmethod
    def _search(cls, problem: Any) -> dict[str, Any]:
        return {
            "price_bounds": price_ranges(problem),
            "exploration": Span(1.0, 30.0),
            "pilot": Span(10, 400),
            "bandwidth": Span(1.0, 12.0),
        }

    def _greedy(self, x: Array) -> float:
        return _greedy(self._state, x)
