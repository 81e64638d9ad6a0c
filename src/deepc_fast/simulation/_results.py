"""What a simulation returns."""

import math
from dataclasses import dataclass

import numpy as np

from ..kernels import _accounts
from ..kernels._jit import Array


def standard_error(values: Array) -> float:
    """Return the standard error of the mean; NaN for a single value."""
    return float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else math.nan


def summarise(regret: Array, expected_regret: Array, oracle_profit: Array) -> dict[str, float]:
    """Return the figures that describe the replications of one setting."""
    error, oracle = standard_error(regret), float(oracle_profit.sum())
    return {
        "replications": len(regret),
        "mean": float(regret.mean()),
        "se": error,
        "sd": error * math.sqrt(len(regret)),
        "p95": float(np.quantile(regret, 0.95)),
        "p98": float(np.quantile(regret, 0.98)),
        "expected_mean": float(expected_regret.mean()),
        "expected_se": standard_error(expected_regret),
        "oracle_share": 1 - float(regret.sum()) / oracle if oracle else math.nan,
    }


@dataclass(frozen=True, repr=False, eq=False)
class SimulationResult:
    """A value for each replication. With a unit cost, regret is lost profit.

    Attributes:
        regret: What the oracle earned on the same customers, less what the policy earned.
        expected_regret: The same with each sale replaced by its chance: same mean, less noise.
        checkpoints: The numbers of customers at which the curves are read; the last is the horizon.
        regret_curve: Regret so far, by replication and checkpoint.
        expected_regret_curve: Expected regret so far, likewise.
    """

    regret: Array
    expected_regret: Array
    revenue: Array
    profit: Array
    oracle_revenue: Array
    oracle_profit: Array
    checkpoints: Array
    regret_curve: Array
    expected_regret_curve: Array

    def summary(self) -> dict[str, float]:
        """Return regret's mean, se, sd, p95 and p98, expected regret's, and `oracle_share`."""
        return summarise(self.regret, self.expected_regret, self.oracle_profit)

    def __repr__(self) -> str:
        return (
            "<SimulationResult: regret {mean:,.1f} (s.e. {se:,.1f}) in {replications:,} "
            "replications, {oracle_share:.1%} of the oracle>"
        ).format(**self.summary())


def from_books(books: Array, checkpoints: Array) -> SimulationResult:
    """Read the totals that `settle` kept, by replication and checkpoint."""
    regret = books[:, :, _accounts.ORACLE_PROFIT] - books[:, :, _accounts.PROFIT]
    expected = books[:, :, _accounts.EXPECTED_REGRET].copy()
    revenue, profit, oracle_revenue, oracle_profit, _ = books[:, -1].T.copy()
    totals = regret[:, -1].copy(), expected[:, -1].copy(), revenue, profit
    return SimulationResult(*totals, oracle_revenue, oracle_profit, checkpoints, regret, expected)
