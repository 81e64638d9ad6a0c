"""The price limits that a user gives, or that come from her data."""

from typing import Any

from .. import _checks
from .._arrays import Array
from ._option_names import option
from ._table import Report


def price_limits(
    amounts: Array, what: str, min_price: Any, max_price: Any, cost: float, report: Report
) -> tuple[float, float]:
    """Return the limits: by default half the lowest amount and twice the highest."""
    low = (
        amounts.min() / 2 if min_price is None else _checks.positive(option("min_price"), min_price)
    )
    high = (
        amounts.max() * 2 if max_price is None else _checks.positive(option("max_price"), max_price)
    )
    if not max(low, cost) < high:
        raise ValueError(
            f"{option('max_price')} ({high:g}) must be above {option('min_price')} ({low:g}) and "
            f"{option('cost')} ({cost:g})"
        )
    ends = []
    if min_price is None:
        ends.append(f"half the lowest {what}")
    if max_price is None:
        ends.append(f"twice the highest {what}")
    if ends:
        report.notes.append(
            f"The price bounds, {low:,.10g} to {high:,.10g}, come from the data: "
            f"{' and '.join(ends)}. {option('min_price')} and {option('max_price')} set them."
        )
    return float(low), float(high)
