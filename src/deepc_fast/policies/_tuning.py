"""The settings among which a policy's constants are tuned.

A policy with constants has a class method `_search(problem)`. It gives each one's `Span`, or a
list of its values.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ._problem_spec import ProblemSpec

_MAX_TRIES = 50  # for each setting wanted, where a space is small or mostly refused


class Span(NamedTuple):
    """A range to search evenly in its logarithm. Whole ends give whole values."""

    low: float
    high: float

    def at(self, share: float) -> float:
        """Return the value so far along, to two digits."""
        value = float(f"{self.low * (self.high / self.low) ** share:.2g}")
        return round(value) if isinstance(self.low, int) else value


def price_ranges(problem: ProblemSpec) -> list[tuple[float, float]]:
    """List bounds for a policy that explores all of its range, and so gains from a narrow one.

    The tops run from 0.6 to 6 times the price scale, and stop at the market's own.
    """
    low, high = problem.price_bounds
    tops = (Span(0.6, 6.0).at(step / 11) * problem.price_scale for step in range(12))
    return [(low, top) for top in sorted({min(float(f"{top:.2g}"), high) for top in tops})]


def search_space(kind: Any, problem: ProblemSpec) -> dict[str, Any]:
    """Return the constants of a policy, with the values to try. Most classes have none."""
    return dict(kind._search(problem)) if hasattr(kind, "_search") else {}


def spread_over(space: Mapping[str, Any], wanted: int) -> Iterator[dict[str, Any]]:
    """Yield distinct settings in an order that covers the space evenly: Halton's sequence."""
    from scipy.stats import qmc

    seen = set()
    points = qmc.Halton(max(len(space), 1), scramble=False).random(wanted * _MAX_TRIES + 1)
    for point in itertools.islice(points.tolist(), 1, None):
        setting = {
            name: values.at(share) if isinstance(values, Span) else values[int(share * len(values))]
            for (name, values), share in zip(space.items(), point, strict=False)
        }
        if repr(setting) not in seen:
            seen.add(repr(setting))
            yield setting
