"""One policy on one market of the league: tuned on one seed, and measured on another."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._version import __version__
from ..kernels.markets import _metrics
from ..markets._seam import Market, MarketSpec, run_length
from ..policies._seam import FeatureTooLargeError, GridTooLargeError, search_space, spread_over
from ._design import describe, error_context, set_up
from ._experiment import NoUnitsError
from ._replay import replay
from ._results import Row, standard_error
from ._tasks import Task

#: Tuning uses the league's seed plus this, which is above any seed that a league can report on.
TUNING_SEED = 2**64
_TIMED_FOR = 0.05  # seconds, after which no further run is timed


class Budget(NamedTuple):
    """What every policy gets on every market."""

    settings: int
    first_runs: int  # of each setting
    finalists: int
    final_runs: int  # more of each of the best settings
    replications: int  # of the winner, for the table
    max_horizon: int


FULL, QUICK = Budget(96, 2, 8, 14, 30, 10**6), Budget(8, 1, 2, 1, 4, 2_000)


@dataclass
class Evaluation:
    """A policy, with the values that its arguments may take, and a market."""

    label: str
    kind: Any
    grid: dict[str, list[Any]]
    market_label: str
    market: Market
    horizon: int
    budget: Budget
    seed: int

    def __post_init__(self) -> None:
        horizon = run_length(self.market, min(self.horizon, self.budget.max_horizon))
        self._problem = MarketSpec(self.market, horizon)
        self._where = f"{self.label} on {self.market_label}"
        self.key = self.market_label, self.label

    def _candidates(self) -> Iterator[dict[str, Any]]:
        """Yield the defaults, then other settings: all of those that the market can take."""
        space = search_space(self.kind, self._problem) | self.grid
        fixed = {name: v[0] for name, v in space.items() if isinstance(v, list) and len(v) == 1}
        defaults = {name: values[0] for name, values in self.grid.items()} | fixed
        others = (one for one in spread_over(space, self.budget.settings) if one != defaults)
        for chosen in chain([defaults], others):
            try:
                set_up(self.kind, self._problem, chosen)
            except (GridTooLargeError, FeatureTooLargeError):
                continue
            except NoUnitsError:
                return
            yield chosen

    def check(self) -> None:
        """Make the policy at each setting, so that a mistake shows before any work."""
        with error_context(self._where):
            list(islice(self._candidates(), self.budget.settings))

    def _totals(
        self, settings: Sequence[dict[str, Any]], runs: range, seed: int, halt: threading.Event
    ) -> Array:
        policies = [(self.kind, chosen) for chosen in settings]
        cost = self._problem.unit_cost or 0.0
        return Task(policies, self.market, self._problem.horizon, runs, seed, 0, cost, halt)()[0]

    def _tune(self, settings: list[dict[str, Any]], halt: threading.Event) -> dict[str, Any]:
        """Choose by successive halving, in two rounds, on expected regret."""
        budget = self.budget
        regret = np.zeros(len(settings))
        done = 0
        for runs, kept in (budget.first_runs, budget.finalists), (budget.final_runs, 1):
            if len(settings) > 1:
                totals = self._totals(
                    settings, range(done, done + runs), self.seed + TUNING_SEED, halt
                )
                regret = regret + totals[..., _metrics.EXPECTED_REGRET].sum(0)
                done += runs
                best = np.argsort(regret, kind="stable")[:kept]
                settings = [settings[place] for place in best]
                regret = regret[best]
        return settings[0]

    def run(self, halt: threading.Event) -> tuple[Row, dict[str, Any]] | None:
        """Return the row of results and the setting chosen, or None if no setting fits."""
        with error_context(self._where):
            if not (settings := list(islice(self._candidates(), self.budget.settings))):
                return None
            chosen = self._tune(settings, halt)
            totals = self._totals([chosen], range(self.budget.replications), self.seed, halt)[:, 0]
        regret = totals[:, _metrics.EXPECTED_REGRET]
        return {
            "market": self.market_label,
            "policy": self.label,
            "horizon": self._problem.horizon,
            "regret": float(regret.mean()),
            "se": standard_error(regret),
            "oracle_revenue": float(totals[:, _metrics.ORACLE_PROFIT].mean()),
            "nanoseconds": None,
            "setting": describe(chosen),
            "settings_tried": len(settings),
            "runs": regret.tolist(),
            "deepc_fast_version": __version__,
        }, chosen

    def nanoseconds(self, chosen: dict[str, Any]) -> float:
        """Return the time for a period: the least of up to three runs.

        It is that of `replay`, or of a whole simulation where valuations do not give the answers.
        """
        problem, times = self._problem, list[float]()
        rows = None
        if not self.market.season:
            with suppress(ValueError):  # its demand rises with the price
                rows = self.market.customers(problem.horizon, seed=self.seed)
        if rows:  # which may have to load its kernel
            replay(set_up(self.kind, problem, chosen).policy, *(part[:2] for part in rows))
        while len(times) < 3 and sum(times) < _TIMED_FOR:
            policy, start = set_up(self.kind, problem, chosen).policy, time.perf_counter()
            if rows:
                replay(policy, *rows)
            else:
                self._totals([chosen], range(1), self.seed, threading.Event())
            times.append(time.perf_counter() - start)
        return 1e9 * min(times) / problem.horizon
