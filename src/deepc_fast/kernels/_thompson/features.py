"""Scaling raw features, so that units, skew and outliers do not matter."""

from .._algebra import clip, select
from .._jit import Array, helper, inline
from .state import CONSTANT, SAMPLE, Model

#: A feature further than this many scales from its median counts as this far.
REACH = 6.0


@inline
def standardise(model: Model, x: Array, z: Array) -> tuple[float, float]:
    """Write the scaled features. Return theta . z, and the variance that clipping adds to it."""
    index = doubt = 0.0
    for axis in range(len(z)):
        value = (x[axis] - model.centre[axis]) * model.gain[axis]
        if not abs(value) <= REACH:
            limit = 1.0 if model.gain[axis] == CONSTANT else REACH
            doubt += (model.sway[axis] * clip(abs(value) - REACH, 0.0, REACH)) ** 2
            value = clip(value, -limit, limit)
        z[axis] = value
        index += model.theta[axis] * value
    return index, doubt


@helper
def rescale(model: Model, rows: Array, sample: Array) -> float:
    """Measure each feature afresh, keeping theta's meaning. Return how far residuals move.

    The scale comes from the values that differ from the median, so a rare category or a mostly
    zero column gets the size of its own step, and a few outliers change nothing.
    """
    count, shift = min(len(rows), SAMPLE), 0.0
    for axis in range(len(model.theta)):
        for place in range(count):
            sample[place] = rows[place * len(rows) // count, axis]
        centre, found = select(sample[:count], count // 2), 0
        for place in range(count):
            if sample[place] != centre:
                sample[found], found = abs(sample[place] - centre), found + 1
        row = len(rows) if found < SAMPLE // 8 and count < len(rows) else 0
        while row > 0 and found < SAMPLE // 2:  # too few in the sample: look through all the rows
            row -= 1
            if rows[row, axis] != centre:
                sample[found], found = abs(rows[row, axis] - centre), found + 1
        gain = CONSTANT
        if found:  # three quarters of a normal's values lie within 1.15 standard deviations
            gain = min(1.15 / select(sample[:found], 3 * found // 4), CONSTANT / 2)
        theta, before = model.theta[axis], model.gain[axis]
        shift += theta * clip((centre - model.centre[axis]) * before, -REACH, REACH)
        model.theta[axis] = theta * min(before / gain, 3.0) if found else 0.0
        model.centre[axis], model.gain[axis], model.sway[axis] = centre, gain, model.theta[axis]
    return shift
