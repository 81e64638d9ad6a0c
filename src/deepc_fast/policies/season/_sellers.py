"""Any policy as a seller of limited stock, for the simulator: with a plan, or ignoring it."""

from typing import Any

import numpy as np

from ... import _checks
from ..._arrays import Array
from .. import _overrides
from ..thompson._pricer import ThompsonPricer
from ._season import Season


def counts_units(policy: Any) -> bool:
    """Tell whether a policy learns from units sold."""
    return isinstance(policy, ThompsonPricer) and not policy._is_binary


class IgnoringStock:
    """A policy that sells as if there were no end to its stock, with the methods of a `Season`."""

    def __init__(self, policy: Any, stock: int) -> None:
        self._policy, self._full = policy, stock
        self.stock = stock

    def restart(self) -> None:
        """Refill the stock."""
        self.stock = self._full

    def price(self, x: Array, **rules: Any) -> float:
        """Return the policy's price. If it takes no rules, that is moved to the nearest choice."""
        if isinstance(self._policy, ThompsonPricer) and not _overrides.has_own(
            self._policy, "price"
        ):
            return self._policy.price(x, **rules)
        price = _checks.real("the policy's price", self._policy.price(x), 0)
        choices = rules.get("choices")
        return price if choices is None else float(choices[np.argmin(abs(choices - price))])

    def update(self, x: Array, price: float, sold: int) -> None:
        """Tell the policy what sold."""
        self.stock -= sold
        if counts_units(self._policy):
            self._policy.update(x, price, sold, **({} if self.stock else {"sold_out": True}))
        else:
            self._policy.update(x, price, bool(sold))


def planned_and_bare(policy: Any, stock: int, periods: int) -> tuple[Season | None, Any]:
    """Return a `Season` for a policy that can have one, and the policy alone."""
    if isinstance(policy, Season):
        own = int(policy._kernels.state.head[0].full), policy.periods
        if own != (stock, periods):
            raise ValueError(
                f"policy has a stock of {own[0]:,} and {own[1]:,} periods, but market has "
                f"{stock:,} and {periods:,}"
            )
        return policy, policy.pricer
    is_plain = isinstance(policy, ThompsonPricer) and not _overrides.has_own_steps(policy)
    return Season(policy, stock, periods) if is_plain else None, policy


def is_season(policy: Any) -> bool:
    """Tell whether this is a `Season`, which needs a market with limited stock."""
    return isinstance(policy, Season)
