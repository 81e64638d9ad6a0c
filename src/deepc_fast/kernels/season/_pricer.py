"""All that a season knows of its pricer: what would sell, a quote at a cost, and a change of fit.

A policy can sell a season if its `Steps` have `for_seasons`. Its quote for one customer is their
`price_with_rules`, where the cost includes what the unit is worth.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..._arrays import Array
from ..._compiler import Function, inline_choice
from .._rules import Rules


class Stock(NamedTuple):
    """The stock, as a cost that rises with each unit that a period sells."""

    units: int
    values: Array  # (bundles,): what a unit of each bundle is worth if it is kept, in turn
    salvage: float
    tails: Array  # (bundles or more,): scratch


class PricerSteps(NamedTuple):
    """A pricer's helpers, which the functions of the same names below describe."""

    predict_sales: Callable[..., float]
    quote_units: Callable[..., float]
    hear: Callable[..., None]
    mark_fit: Callable[..., tuple[int, float]]
    fit_has_changed: Callable[..., bool]
    check_context: Callable[..., None]


def _step(name: str) -> Function:
    return lambda pricer, *_: getattr(pricer.instance_class._steps.for_seasons, name)


@inline_choice(_step("predict_sales"))
def predict_sales(
    pricer: Any, x: Array, rules: Rules, prices: Array, sales: Array, choose: bool
) -> float:
    """Write a period's mean sales at some rising prices, and return the sales' dispersion.

    With `choose`, first write the prices: a typical one if there is room for one only, and
    otherwise some that span the period's demand within the rules.
    """
    return float(pricer._steps.for_seasons.predict_sales(pricer, x, rules, prices, sales, choose))


@inline_choice(_step("quote_units"))
def quote_units(pricer: Any, x: Array, rules: Rules, choices: Array, stock: Stock) -> float:
    """Return a price to learn from where a period may sell many units, or infinity for no sale."""
    return float(pricer._steps.for_seasons.quote_units(pricer, x, rules, choices, stock))


@inline_choice(_step("hear"))
def hear(pricer: Any, x: Array, price: float, units: float, sold_out: bool, premium: float) -> None:
    """Learn from a period. A unit that it sold was worth `premium` more than its salvage."""
    pricer._steps.for_seasons.hear(pricer, x, price, units, sold_out, premium)


@inline_choice(_step("mark_fit"))
def mark_fit(pricer: Any) -> tuple[int, float]:
    """Return two numbers, from 0 to 1e120, by which the pricer will know today's fit again."""
    return pricer._steps.for_seasons.mark_fit(pricer)  # type: ignore[no-any-return]


@inline_choice(_step("fit_has_changed"))
def fit_has_changed(pricer: Any, first: int, second: float) -> bool:
    """Tell whether the fit has changed enough for a new plan, since it gave this mark."""
    return bool(pricer._steps.for_seasons.fit_has_changed(pricer, first, second))


@inline_choice(_step("check_context"))
def check_context(pricer: Any, x: Array) -> None:
    """Refuse a context that the pricer's other steps would refuse."""
    pricer._steps.for_seasons.check_context(pricer, x)
