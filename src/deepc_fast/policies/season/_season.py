"""`Season`: checking its input, and keeping its state bound to its pricer's."""

import copy
import math
import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks, _files, _labels
from ..._arrays import Array
from ..._compiler import Job, bound, prepare
from ..._compiler.states import with_steps
from ...kernels import _loops
from ...kernels._rules import price_one_with_rules
from ...kernels._selling import sell_rows
from ...kernels.season import _steps, _stock
from ...kernels.season._forecast import use_forecast
from ...kernels.season._steps import MAX_STOCK, STEPS, new_state
from .. import _contexts, _overrides, _rules
from .._base import BOOLS, Policy
from .._compiled import BoundKernels
from .._contexts import quickly
from .._locking import atomic
from .._terms import named_by
from ..persistence._save import write
from ..persistence._saved import Saved
from . import _saved

MAX_PERIODS = 10**12


class Season:
    """Sell a limited stock by a deadline, with a pricer that learns the demand meanwhile.

    A season is so many periods. Each has one context, one price and one answer: a customer's yes or
    no, or the units sold. The season works out what each unit is worth if it is kept, from what the
    pricer believes and the contexts that it expects, and sells none for less. All that has been
    learnt carries over to the next season.

    Args:
        pricer: A `ThompsonPricer` for either kind of answer, or an `RMLP`. It may be new or
            trained, and learns in place. Its `unit_cost` is paid for each sale.
        stock: The units at the start of each season.
        periods: The periods in a season.
        salvage: What a unit that is left at the end is worth. It is negative if it costs to be rid
            of.
        forecast: The contexts to expect: a row for each period, or several such tables if you are
            unsure. By default the season learns which contexts come when.

    Raises:
        ValueError: If an argument is out of its range.
        TypeError: If an argument has the wrong type, or the pricer has its own `price` or `update`.

    Examples:
        >>> from deepc_fast import Season, ThompsonPricer
        >>> pricer = ThompsonPricer(1, price_bounds=(1, 9), answers="units", seed=0)
        >>> season = Season(pricer, stock=50, periods=10)
        >>> price = season.price([1], choices=[3, 5, 7])
        >>> season.update([1], price, 12)
        >>> season.stock, season.period
        (38, 1)
    """

    def __init__(
        self,
        pricer: Policy,
        stock: int,
        periods: int,
        *,
        salvage: float = 0,
        forecast: ArrayLike | None = None,
    ) -> None:
        if not _predicts_sales(pricer):
            raise TypeError(
                "pricer must be a ThompsonPricer or an RMLP, which can tell what a price would "
                f"sell, not {type(pricer).__name__}"
            )
        if _overrides.has_own_steps(pricer):
            raise TypeError("pricer has its own price or update, which a Season would bypass")
        stock = _checks.integer("stock", stock, 0, MAX_STOCK)
        periods = _checks.integer("periods", periods, 1, MAX_PERIODS)
        salvage = _checks.real("salvage", salvage, -1e100)
        if salvage > 1e100:
            raise ValueError(f"salvage must be at most 1e100, not {salvage:g}")
        self._pricer, self._lock = pricer, pricer._lock
        state = new_state(pricer._state, not pricer._is_binary, stock, periods, salvage)
        self._kernels = BoundKernels(with_steps(state, STEPS))
        self.restart(forecast=forecast)

    @property
    def _state(self) -> Any:
        """The pricer's, which holds the features' labels."""
        return self._pricer._state

    def _bound(self) -> BoundKernels:
        """Return the kernels. They follow the pricer's state, which is replaced as it grows."""
        own, theirs = self._kernels.state, self._pricer._kernels.state
        if own.pricer is not theirs:
            self._kernels = BoundKernels(own._replace(pricer=theirs))
        return self._kernels

    def _ready(self, rows: float) -> BoundKernels:
        """Return the kernels, with room for so many more answers."""
        self._pricer._make_room(rows)
        prepare(_steps.replan, (kernels := self._bound()).state)
        return kernels

    @property
    def pricer(self) -> Any:
        """The pricer that it was given."""
        return self._pricer

    @property
    def stock(self) -> int:
        """The units that are left."""
        return int(self._kernels.state.head[0].stock)

    @property
    def period(self) -> int:
        """How many periods of this season have ended."""
        return int(self._kernels.state.head[0].period)

    @property
    def periods(self) -> int:
        """The periods in a season."""
        return int(self._kernels.state.plan.head[0].periods)

    @property
    def salvage(self) -> float:
        """What a unit that is left at the end is worth."""
        return float(self._kernels.state.plan.head[0].salvage)

    @property
    @atomic
    def unit_value(self) -> float:
        """What one more unit of stock would now add to the season's expected profit."""
        state = self._bound().state
        # On a copy, so that looking changes no price.
        trial = state._replace(
            **copy.deepcopy({"head": state.head, "sample": state.sample, "plan": state.plan})
        )
        prepare(_steps.replan, state)
        return float(bound(_steps.next_unit_value, trial)(self._pricer._typical_context()))

    @property
    @atomic
    def state(self) -> Any:
        """The live state, for `kernels.price`, `update`, `restart` and `restock`."""
        return self._ready(math.inf).state

    def price(
        self,
        x: ArrayLike,
        *,
        floor: float | None = None,
        cap: float | None = None,
        unit_cost: float | None = None,
        choices: ArrayLike | None = None,
    ) -> float:
        """Return the price to post in this period.

        The plan takes it that later periods will have this menu, the mean cost of like periods so
        far, and the loosest of their limits.

        Args:
            x: The period's context: one number for each feature.
            floor: The lowest price for this call, as for `ThompsonPricer.price`.
            cap: The highest price for this call.
            unit_cost: What a sale would cost, in place of the pricer's own cost.
            choices: The only prices allowed.

        Returns:
            A price that keeps to the rules. It is infinite if nothing should be sold now: the stock
            is gone, or is worth more than any price allowed.

        Raises:
            ValueError: If the season is over, the context is not valid, or the rules leave no
                price.
            TypeError: If an argument has the wrong type.
        """
        with self._lock:
            kernels, pricer = self._kernels, self._pricer
            if kernels.state.pricer is not pricer._kernels.state or not kernels.price_one:
                kernels = self._ready(0)
                kernels.price_one = kernels[_loops.price_one]
            if floor is None and cap is None and unit_cost is None and choices is None:
                price = kernels.price_one(quickly(pricer, x), pricer._limit)
                return price if price >= 0.0 else self._checked_price(x)
            return _rules.post(pricer, kernels, x, unit_cost, floor, cap, choices)

    @atomic
    def _checked_price(self, x: ArrayLike) -> float:
        return float(self._bound()[_loops.price_one](_contexts.one(self._pricer, x), math.inf))

    def update(self, x: ArrayLike, price: float, sold: float) -> None:
        """End the period, and learn from it. Call it also where the price was infinite.

        Args:
            x: The period's context.
            price: The price that was posted.
            sold: Whether the customer bought or, for a pricer of units, how many units sold. If
                that is all that was left, the pricer learns that at least so many were wanted.

        Raises:
            ValueError: If the season is over, more was sold than was left, or an argument is not
                valid. Nothing then changes.
            TypeError: If an argument has the wrong type.
        """
        with self._lock:
            kernels, pricer = self._kernels, self._pricer
            if (
                isinstance(price, float)
                and (pricer._lowest <= price <= pricer._highest or price == math.inf)
                and (type(sold) in BOOLS or (type(sold) is int and self._may_sell(sold)))
                and pricer._room > 0
                and kernels.count_one
                and kernels.state.pricer is pricer._kernels.state
            ):
                pricer._room -= 1
                if kernels.count_one(quickly(pricer, x), pricer._limit, price, sold, False):
                    return
            self._checked_update(x, price, sold)

    def _may_sell(self, units: int) -> bool:
        return 0 <= units <= (1 if self._pricer._is_binary else MAX_STOCK)

    @atomic
    def _checked_update(self, x: ArrayLike, price: Any, sold: Any) -> None:
        pricer = self._pricer
        offer, units = _checks.price(price, True), pricer._units("sold", sold)
        context = _contexts.one(pricer, x)
        if offer < math.inf:
            pricer._remark("price", offer, depth=5)
        if pricer._room < 1:  # for the whole season at once, so that no large array is copied
            pricer._make_room(max(self.periods - self.period, 1))
            pricer._make_room(1)
        pricer._room -= 1
        kernels = self._bound()
        kernels.count_one = kernels[_loops.count_one]
        kernels.count_one(context, math.inf, offer, units, False)

    @atomic
    def restart(self, stock: int | None = None, *, forecast: ArrayLike | None = None) -> None:
        """Begin a new season with new stock. What was left of the last is gone.

        Args:
            stock: The units for this season and later ones; by default as many as before.
            forecast: The contexts to expect from now on, as in the constructor.

        Raises:
            ValueError: If an argument is out of its range.
            TypeError: If an argument has the wrong type.
        """
        state = self._kernels.state
        full = None if stock is None else _checks.integer("stock", stock, 0, MAX_STOCK)
        if forecast is not None:
            use_forecast(state.sample, self._forecast(forecast))
            state.head[0].seen_due = 0
        if full is not None:
            state.head[0].full = full
        _stock.refill(state)

    def _forecast(self, given: Any) -> Array:
        """Return the contexts by scenario, period and feature."""
        is_several = _labels.depth(given) == 3
        tables = [
            _contexts.rows(self._pricer, "forecast", t) for t in (given if is_several else [given])
        ]
        if wrong := ({*map(len, tables)} or {0}) - {self.periods}:
            found = wrong.pop()
            raise ValueError(
                f"forecast must have a row for each of {self.periods:,} periods, not {found:,}"
            )
        return np.array(tables)

    @atomic
    def restock(self, units: int) -> None:
        """Add to this season's stock. The plan does not foresee a delivery until it is made.

        Args:
            units: How many have arrived.

        Raises:
            ValueError: If that is negative, or too many.
            TypeError: If it is not a whole number.
        """
        _stock.add_stock(self._kernels.state, _checks.integer("units", units, 0, MAX_STOCK))

    @atomic
    def save(self, path: _files.PathLike) -> None:
        """Write the season and its pricer to a file, from which `load` goes on in mid-season.

        Args:
            path: Where to write. An existing file is replaced in one step.

        Raises:
            OSError: If the file cannot be written.
        """
        settings, arrays = _saved.export(self._kernels.state)
        write(self._pricer, path, {"season": settings}, arrays)

    @atomic
    def __getstate__(self) -> dict[str, Any]:
        added = {name: value for name, value in vars(self).items() if name not in _REBUILT}
        parts = _saved.export(self._kernels.state)
        return {"pricer": self._pricer, "season": parts, "added": added}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        rebuild(self, saved["pricer"], *saved["season"])
        vars(self).update(saved["added"])

    def __copy__(self) -> Self:
        return copy.deepcopy(self)

    def __repr__(self) -> str:
        return f"<Season: {self.stock:,} left after {self.period:,} of {self.periods:,} periods>"


_REBUILT = {"_pricer", "_lock", "_kernels"}
_overrides.watch(Season, Season)


def _predicts_sales(policy: Any) -> bool:
    return isinstance(policy, Policy) and policy._state._steps.for_seasons is not None


def in_season(policy: Any, stock: int, periods: int) -> Any:
    """Return a policy in a season of this size if it can sell one, and otherwise as it is."""
    if isinstance(policy, Season):
        own = int(policy._kernels.state.head[0].full), policy.periods
        if own != (stock, periods):
            raise ValueError(
                f"policy has a stock of {own[0]:,} and {own[1]:,} periods, but market has "
                f"{stock:,} and {periods:,}"
            )
    if not _predicts_sales(policy):
        return policy
    if not _overrides.has_own_steps(policy):
        return Season(policy, stock, periods)
    if not named_by(policy.price, 1, ["stock"]):
        warnings.warn(
            f"{type(policy).__name__} has its own price or update, which a Season would bypass, so "
            "it ignores the stock. Its price is told the market's menu and cost only if it takes "
            "those keywords. To plan, derive from Season and override there.",
            stacklevel=4,
        )
    return policy


def rebuild(season: Season, pricer: Any, settings: Any, arrays: dict[str, Array]) -> Season:
    """Make a blank object the season that was saved."""
    if not isinstance(settings, dict) or settings.keys() != {"stock", "periods", "salvage"}:
        raise ValueError(f"these are not a Season's settings: {settings!r:.200}")
    Season.__init__(season, pricer, **settings)
    _saved.restore(season._kernels.state, Saved(arrays, 0))
    return season


def jobs(season: Season) -> list[Job]:
    """List the entry points that a season may call."""
    functions: list[Any] = [_steps.replan, _loops.price_one, _loops.count_one]
    functions += [_steps.next_unit_value, price_one_with_rules, sell_rows]
    return [Job(function, season._bound().state) for function in functions]
