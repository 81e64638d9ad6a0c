"""Simulating a market with limited stock, season by season."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Array
from ..markets._seam import MAX_SEASONS, Market, Periods, periods_of
from ..policies._seam import (
    IgnoringStock,
    PolicyRunner,
    counts_units,
    planned_and_bare,
    reseeded_copy,
)
from ._experiment import check_fit
from ._results import SimulationResult

_MAX_TOTALS = 50_000_000  # replications times seasons


@dataclass(frozen=True, repr=False, eq=False)
class SeasonResult(SimulationResult):
    """What `simulate` found on a market with limited stock. Each total has a value for each run.

    Attributes:
        regret: The optimum's expected profit over all the seasons, less the policy's profit.
        expected_regret: The same again, since a sale here changes what can be sold later.
        revenue: What the units were sold for.
        profit: That, less their unit cost, plus the salvage value of what was left.
        oracle_revenue: The optimum's expected revenue; NaN where there is a cost or a salvage.
        oracle_profit: Its expected profit.
        checkpoints: The number of periods at the end of each season.
        regret_curve: The regret so far, with a row for each run and a column for each season.
        expected_regret_curve: The same again.
        prices: The price in each period of the first run's last season. It is infinite where
            nothing was on sale.
        stock: The stock at the start of each of those periods, and at the end.
        ignoring_stock: The result of the same policy without a `Season`. It is None if that is
            what this result is.
    """

    prices: Array
    stock: Array
    ignoring_stock: "SeasonResult | None"

    def summary(self) -> dict[str, float]:
        """Describe the runs in a few figures.

        Returns:
            Those of `SimulationResult.summary`, where `oracle_share` is the share of the optimum;
            and `share_ignoring_stock`, which is that of the policy without a `Season`.
        """
        bare = SimulationResult.summary(self.ignoring_stock or self)
        return super().summary() | {"share_ignoring_stock": bare["oracle_share"]}

    def __repr__(self) -> str:
        words = "<SeasonResult: {oracle_share:.1%} of the optimum in {replications:,} replications"
        beside = ", and {share_ignoring_stock:.1%}" if self.ignoring_stock else ""
        return f"{words}{beside} ignoring the stock>".format(**self.summary())


class _Runs:
    """The seasons that each seller is put through."""

    def __init__(self, market: Market, seed: int, cost: float, salvage: float) -> None:
        assert market.season
        self._rules, self._cost, self._salvage = market.season, cost, salvage
        self._periods: Periods = periods_of(market, seed, self._rules.periods)
        self._optimum = market.optimum(unit_cost=cost, salvage=salvage)

    def _sell(self, seller: Any, place: tuple[int, int], rules: Any, path: Array | None) -> Any:
        """Run one season, and return its revenue and its profit."""
        seller.restart()
        left, revenue = self._rules.stock, 0.0
        for period, (x, wanted) in enumerate(self._periods.season(*place)):
            price = seller.price(x, **rules)
            sold = min(wanted(price), left) if price < math.inf else 0
            seller.update(x, price, sold)
            left -= sold
            revenue += price * sold if sold else 0.0
            if path is not None:
                path[:, period] = price, left
            if not left:
                break
        return revenue, revenue - self._cost * (self._rules.stock - left) + self._salvage * left

    def run(
        self, make: Callable[[Array], Any], own_cost: float, shape: tuple[int, int], tick: Any
    ) -> SeasonResult:
        """Run so many replications and seasons, each replication with a seller from a stream."""
        rules: dict[str, Any] = {} if own_cost == self._cost else {"unit_cost": self._cost}
        if self._rules.choices:
            rules["choices"] = np.array(self._rules.choices)
        totals, path = np.empty((*shape, 2)), np.zeros((2, self._rules.periods))
        path[0] = math.inf
        for replication in range(shape[0]):
            seller = make(self._periods.policy_stream(replication))
            for season in range(shape[1]):
                place = replication, season
                shown = path if place == (0, shape[1] - 1) else None
                totals[place] = self._sell(seller, place, rules, shown)
                tick()
        curves = np.cumsum(self._optimum - totals[..., 1], axis=1)
        best = np.full(shape[0], self._optimum * shape[1])
        return SeasonResult(
            regret=curves[:, -1].copy(),
            expected_regret=curves[:, -1].copy(),
            revenue=totals[..., 0].sum(axis=1),
            profit=totals[..., 1].sum(axis=1),
            oracle_revenue=best * (math.nan if self._cost or self._salvage else 1),
            oracle_profit=best,
            checkpoints=self._rules.periods * np.arange(1, shape[1] + 1, dtype=np.int64),
            regret_curve=curves,
            expected_regret_curve=curves.copy(),
            prices=path[0],
            stock=np.r_[self._rules.stock, path[1]].astype(np.int64),
            ignoring_stock=None,
        )


def simulate_seasons(
    policy: Any,
    market: Market,
    replications: Any,
    horizon: Any,
    seed: int,
    unit_cost: Any,
    progress: Callable[[float], None],
) -> SeasonResult:
    """Run copies of a policy in a `Season`, if it can have one, and ignoring the stock."""
    rules = market.season
    assert rules
    planned, bare = planned_and_bare(policy, rules.stock, rules.periods)
    check_fit(runner := PolicyRunner(bare), market)
    if rules.answers == "units" and not counts_units(bare):
        raise ValueError("this market sells units, so policy must be made with answers='units'")
    seasons = rules.seasons
    if horizon is not None:
        horizon = _checks.integer(
            "horizon", horizon, 1, min(MAX_SEASONS, _MAX_TOTALS) * rules.periods
        )
        seasons = -(-horizon // rules.periods)
    shape = (
        _checks.integer("replications", replications, 1, max(_MAX_TOTALS // seasons, 1)),
        seasons,
    )
    cost = rules.unit_cost or runner.unit_cost
    cost = cost if unit_cost is None else _checks.real("unit_cost", unit_cost, 0)
    runs = _Runs(market, seed, cost, planned.salvage if planned else 0.0)
    count = math.prod(shape) * (2 if planned else 1)
    done = iter(range(1, count + 1))

    def run(make: Callable[[Array], Any]) -> SeasonResult:
        return runs.run(make, runner.unit_cost, shape, lambda: progress(next(done) / count))

    ignoring = run(lambda stream: IgnoringStock(reseeded_copy(bare, stream), rules.stock))
    if not planned:
        return ignoring
    return replace(run(lambda stream: reseeded_copy(planned, stream)), ignoring_stock=ignoring)
