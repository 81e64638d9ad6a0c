"""The upper envelope of lines. Each price earns a line in the cost; the oracle takes the top."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._compiler import kernel
from ..numerics._algebra import clip, upper_envelope

_BUCKETS = 2**14


class Envelope(NamedTuple):
    """The lines that are ever on top, from left to right."""

    lines: Array
    switches: Array  # where each gives way to the next; the last is infinite
    low: float  # the guide cuts the line into equal buckets from here
    inverse_width: float  # buckets in a unit
    guide: Array  # by bucket: the first of `lines` that may be on top in it


def new_envelope(intercepts: Array, slopes: Array) -> Envelope:
    """Find the envelope of the lines `intercept - slope * t`, in order of decreasing slope."""
    lines = np.zeros(len(intercepts), np.int64)
    switches = np.zeros(len(intercepts))
    count = upper_envelope(np.array(intercepts), np.array(slopes), lines, switches)
    inner = switches[: count - 1].clip(-1e300, 1e300)
    low, high = np.quantile(inner, [0.2, 0.8]) if count > 1 else (0.0, 0.0)
    low, high = max(2 * low - high, inner.min(initial=0)), min(2 * high - low, inner.max(initial=0))
    width = max(high - low, 1e-9 * abs(low), 1e-300) / _BUCKETS
    guide = np.r_[0, np.searchsorted(inner, low + width * np.arange(1, _BUCKETS)), count - 1]
    return Envelope(lines[:count].copy(), np.r_[inner, np.inf], float(low), 1 / width, guide)


@kernel
def _look_up(envelope: Envelope, points: Array, out: Array) -> None:
    for row in range(len(points)):
        point = points[row]
        bucket = np.uint64(
            clip((point - envelope.low) * envelope.inverse_width, 0.0, _BUCKETS - 1.0)
        )
        first, last = envelope.guide[bucket], envelope.guide[bucket + np.uint64(1)]
        while last - first > 1:
            middle = (first + last) >> 1
            above = envelope.switches[np.uint64(middle)] < point
            first, last = (middle + 1 if above else first), (last if above else middle)
        first += envelope.switches[np.uint64(first)] < point
        out[row] = envelope.lines[np.uint64(first)]


def top_lines(envelope: Envelope, points: Array) -> Array:
    """Return the number of the highest line at each point."""
    out = np.empty(len(points), np.int64)
    _look_up(envelope, points, out)
    return out


@kernel
def top_among(intercepts: Array, slopes: Array, points: Array, spans: Array, out: Array) -> None:
    """Write the highest line at each point, of those in its own span. An empty span gives 0."""
    for row in range(len(points)):
        out[row] = 0
        highest = -np.inf
        for line in range(spans[0, row], spans[1, row]):
            height = intercepts[line] - slopes[line] * points[row]
            if height > highest:
                out[row] = line
                highest = height
