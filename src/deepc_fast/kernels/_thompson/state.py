"""What `ThompsonPricer` remembers, has fitted, and uses as scratch."""

import math
from typing import NamedTuple

import numpy as np

from .._jit import Array, record

SEGMENTS = 32  # of the curve
CUTS = 4  # bins in a segment
BINS = SEGMENTS * CUTS
EXTRA = 8  # points of the menu beyond each end of the curve
POINTS = BINS + 1 + 2 * EXTRA
BLURS = 16  # versions of the curve, for ever less certain contexts
DRAWS = 16  # curves drawn from the posterior
SCALES = 6  # of the mixture prior on theta
SAMPLE = 96  # values that a feature's scale is measured on
TILE = 4  # rows added to the curvature at once
#: One over the scale of a feature that has never varied.
CONSTANT = 1e100
#: Before any data, the curve is expected to fall this far across the price bounds.
SPAN_LOGITS = 12.0


class Model(NamedTuple):
    """The last fit."""

    centre: Array  # by feature: the median
    gain: Array  # by feature: one over its scale
    typical: Array  # the z at which the curve is best known
    theta: Array  # for z, not for the raw features
    sway: Array  # theta before the last fit: what a clipped feature puts in doubt
    error: Array  # theta's standard error
    prior: Array  # theta's prior variance
    covariance: Array  # theta's
    knots: Array  # residuals, rising
    logits: Array  # g at the knots
    log_slopes: Array  # by segment: ln(-g')
    offers: Array  # by bin of residuals: the weight of the rows in it
    draws: Array  # by draw: g at the knots
    probes: Array  # by bin: the share of customers to try a price in it or below


class Menu(NamedTuple):
    """Tables that follow from the model."""

    residuals: Array  # by point
    markups: Array  # their exponentials
    chances: Array  # by curve (the blurs, then the draws) and point
    best: Array  # by curve: the best residual with no cost and no bounds


class Work(NamedTuple):
    """Scratch. The parameters are theta, g at one knot, and the log slopes, in that order."""

    z: Array  # the rows of a tile, then the same weighted
    sample: Array
    sales: Array  # by bin
    information: Array  # by segment: what its rows tell about theta
    slopes: Array
    bends: Array  # the log slopes as the prior sees them, and the derivative of that
    old: Array  # the curve before the knots move, or a drawn one
    curve_covariance: Array
    curve_prior: Array  # the precision of the log slopes
    gradient: Array
    curvature: Array  # upper triangle
    inverse: Array
    step: Array
    stream: Array  # for the draws, which depend on the data alone
    shares: Array  # by feature and scale, with three more rows


class ThompsonState(NamedTuple):
    """The state of `ThompsonPricer`."""

    dim: int
    stream: Array
    head: Array  # one record of scalars; see `new_state`
    rows: Array  # a ring of answers: the features, ln price, sold
    model: Model
    menu: Menu
    work: Work


def span_of(low: float, high: float) -> float:
    """Return the log range of the price bounds, within what is believable of valuations."""
    return min(max(math.log(high / low), 2.0), 10.0)


def new_state(
    dim: int, stream: Array, bounds: tuple[float, float], cost: float, half_life: float, memory: int
) -> ThompsonState:
    """Start from the prior: a logistic curve through the middle of the bounds."""
    low, high, span = math.log(bounds[0]), math.log(bounds[1]), span_of(*bounds)
    size, slope = dim + SEGMENTS + 1, SPAN_LOGITS / span
    knots = (low + high) / 2 + np.linspace(-0.5, 0.5, SEGMENTS + 1) * max(high - low, 0.1)
    head = record(
        floor=bounds[0],
        cap=bounds[1],
        low=low,
        high=high,
        span=span,
        cost=cost,
        half_life=half_life,
        count=0,  # answers heard
        fitted=0,  # answers at the last fit
        due=1,  # answers at the next
        weight=0.0,  # of the rows in the last fit
        lowest=knots[0],  # the range of their residuals
        highest=knots[-1],
        steepness=slope,  # the curve's typical slope
        freedom=0.0,  # the effective number of entries of theta
        lean=0.0,  # how far to raise log prices, for the sake of learning
        index_mean=0.0,  # of theta . z over the rows
        index_variance=0.0,
        roughness=1.0,  # multiplies the prior variance of the curve's bends
    )
    model = Model(
        centre=np.zeros(dim),
        gain=np.full(dim, CONSTANT),
        typical=np.zeros(dim),
        theta=np.zeros(dim),
        sway=np.zeros(dim),
        error=np.zeros(dim),
        prior=np.full(dim, (span / 8) ** 2 / max(dim, 4)),
        covariance=np.zeros((dim, dim)),
        knots=knots,
        logits=slope * ((low + high) / 2 - knots),
        log_slopes=np.full(SEGMENTS, math.log(slope)),
        offers=np.zeros(BINS),
        draws=np.zeros((DRAWS, SEGMENTS + 1)),
        probes=np.zeros(BINS),
    )
    curves = BLURS + DRAWS
    menu = Menu(np.zeros(POINTS), np.zeros(POINTS), np.zeros((curves, POINTS)), np.zeros(curves))
    work = Work(
        z=np.zeros((2 * TILE, dim)),
        sample=np.zeros(max(SAMPLE, BINS + 1)),
        sales=np.zeros(BINS),
        information=np.zeros(SEGMENTS),
        slopes=np.zeros(SEGMENTS),
        bends=np.zeros((2, SEGMENTS)),
        old=np.zeros((2, SEGMENTS + 1)),
        curve_covariance=np.zeros((SEGMENTS, SEGMENTS)),
        curve_prior=np.zeros((SEGMENTS, SEGMENTS)),
        gradient=np.zeros(size),
        curvature=np.zeros((size, size)),
        inverse=np.zeros((size, size)),
        step=np.zeros(size),
        stream=np.zeros(4, np.uint64),
        shares=np.zeros((dim + 3, SCALES)),
    )
    return ThompsonState(dim, stream, head, np.zeros((memory, dim + 2)), model, menu, work)
