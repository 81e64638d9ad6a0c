"""The demand curve: where its knots go, and what is believed of its shape."""

import math

from .._algebra import clip, factor, invert, places
from .._jit import Array, helper, inline
from .state import BINS, CUTS, SEGMENTS, SPAN_LOGITS, ThompsonState

# The prior on the log slopes: the variances of their common level and of smooth and rough bends,
_LEVEL, _SMOOTH, _ROUGH = 1.44, 0.25, 0.135
# how fast smooth bends decorrelate, for each logit along the curve,
_RATE = 2.2
# and how heavy its tails are, towards a flat stretch and towards a cliff.
_FLAT, _STEEP = 3.0, 0.75


@inline
def segment_of(knots: Array, residual: float) -> int:
    """Return the segment that holds a residual; the end segments go on for ever."""
    count = 0
    for knot in range(SEGMENTS):
        count += knots[knot] <= residual
    return max(count - 1, 0)


@inline
def logit_at(knots: Array, logits: Array, segment: int, residual: float) -> float:
    """Return the value of a segment's line."""
    share = (residual - knots[segment]) / (knots[segment + 1] - knots[segment])
    return float(logits[segment] + share * (logits[segment + 1] - logits[segment]))


@helper
def trace(knots: Array, slopes: Array, anchor: int, logits: Array) -> None:
    """Fill in the curve from its value at the anchor and its slopes."""
    for knot in range(anchor, SEGMENTS):
        logits[knot + 1] = logits[knot] - slopes[knot] * (knots[knot + 1] - knots[knot])
    for knot in range(anchor - 1, -1, -1):
        logits[knot] = logits[knot + 1] + slopes[knot] * (knots[knot + 1] - knots[knot])


@inline
def _bin_edge(knots: Array, edge: int) -> float:
    segment = min(edge // CUTS, SEGMENTS - 1)
    return float(knots[segment] + (edge / CUTS - segment) * (knots[segment + 1] - knots[segment]))


@helper
def lay_knots(state: ThompsonState, shift: float) -> int:
    """Move the knots closer together where prices have been tried, keeping the curve.

    Residuals have moved by `shift`. Return the knot in the thick of the data.
    """
    head, model, mass = state.head[0], state.model, state.work.sample
    knots, old_knots, old_logits = model.knots, state.work.old[0], state.work.old[1]
    for knot in range(SEGMENTS + 1):
        old_knots[knot], old_logits[knot] = knots[knot] + shift, model.logits[knot]
    background = (0.002 * head.weight + 1) / (old_knots[-1] - old_knots[0])
    mass[0], below, middle = 0.0, 0.0, old_knots[SEGMENTS // 2]
    for edge in range(BINS):
        width = _bin_edge(old_knots, edge + 1) - _bin_edge(old_knots, edge)
        mass[edge + 1] = mass[edge] + width * (model.offers[edge] / width + background) ** 0.33
        if below < head.weight / 2:
            below, middle = below + model.offers[edge], _bin_edge(old_knots, edge)
    edge = 0
    for knot in range(1, SEGMENTS):
        target = mass[BINS] * knot / SEGMENTS
        while edge < BINS - 1 and mass[edge + 1] < target:
            edge += 1
        share = (target - mass[edge]) / (mass[edge + 1] - mass[edge])
        knots[knot] = (1 - share) * _bin_edge(old_knots, edge) + share * _bin_edge(
            old_knots, edge + 1
        )
    knots[0] = min(head.lowest + shift, knots[1] - 0.01)
    knots[SEGMENTS] = max(head.highest + shift, knots[SEGMENTS - 1] + 0.01)
    for knot in range(SEGMENTS + 1):
        if knot:
            knots[knot] = max(knots[knot], knots[knot - 1] + 1e-4)
        segment = segment_of(old_knots, knots[knot])
        model.logits[knot] = logit_at(old_knots, old_logits, segment, knots[knot])
        if knot:
            fall = (model.logits[knot - 1] - model.logits[knot]) / (knots[knot] - knots[knot - 1])
            model.log_slopes[knot - 1] = math.log(max(fall, 1e-3))
    return segment_of(knots, middle)


@helper
def set_curve_prior(state: ThompsonState) -> None:
    """Write the precision of the log slopes: a common level, plus smooth and rough departures.

    Distance along the curve is in logits, so the prior does not depend on the noise's scale.
    """
    model, position = state.model, state.work.sample
    covariance, along = state.work.curve_covariance, 0.0
    for segment in range(SEGMENTS):
        length = (model.knots[segment + 1] - model.knots[segment]) * state.head[0].steepness
        position[segment], along = along + length / 2, along + length
    roughness = state.head[0].roughness
    rate = _RATE * roughness**0.35
    for row in range(SEGMENTS):
        for column in places(row, SEGMENTS):
            distance = (position[column] - position[row]) * rate
            near = math.exp(-distance)
            covariance[row, column] = _LEVEL + roughness * (
                _SMOOTH * (1 + distance) * near + _ROUGH * near**4
            )
        covariance[row, row] += 1e-4
    factor(covariance)
    invert(covariance, state.work.curve_prior)


@helper
def measure_bends(state: ThompsonState) -> None:
    """Write the log slopes on the scale on which their prior is normal with mean zero.

    The scale is squeezed away from the typical slope, which gives the prior heavy tails: a flat
    stretch between two groups of customers, or a cliff, is unusual but not absurd.
    """
    head, bends = state.head[0], state.work.bends
    typical = math.log(head.steepness)
    expected = math.log(SPAN_LOGITS / head.span)
    for segment in range(SEGMENTS):
        departure = state.model.log_slopes[segment] - typical
        squeeze = _FLAT if departure < 0 else _STEEP
        bends[0, segment] = math.asinh(squeeze * departure) / squeeze + typical - expected
        bends[1, segment] = 1 / math.sqrt(1 + (squeeze * departure) ** 2)


@helper
def adapt_roughness(state: ThompsonState) -> None:
    """Let the prior bend as much as the data shows the curve to (MacKay's evidence update)."""
    head, precision, spread = state.head[0], state.work.curve_prior, state.work.inverse
    sums, first, bends = state.work.sample, state.dim + 1, state.work.bends
    size, known, level, level_known = 0.0, float(SEGMENTS), 0.0, 0.0
    for row in range(SEGMENTS):
        sums[row] = precision[row].sum()
    for row in range(SEGMENTS):
        level, level_known = level + sums[row] * bends[0, row], level_known + sums[row]
        for column in range(SEGMENTS):
            doubt = spread[first + row, first + column] * bends[1, row] * bends[1, column]
            size += bends[0, row] * precision[row, column] * bends[0, column]
            known -= precision[row, column] * doubt
            level_known -= sums[row] * sums[column] * doubt
    # The common level's part of both sums says nothing about bends.
    size, known = size - _LEVEL * level**2, max(known - _LEVEL * level_known, 0.0)
    head.roughness = clip((head.roughness * size + 1) / (known + 1), 0.3, 12.0)
