"""What a simulation returns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from .._extras import need
from ..kernels.markets import _metrics

Row = dict[str, Any]


def standard_error(values: Array) -> float:
    """Return the standard error of the mean; NaN for a single value."""
    return float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else math.nan


def summarise(regret: Array, expected_regret: Array, oracle_profit: Array) -> dict[str, float]:
    """Return the figures that describe the replications of one setting."""
    error = standard_error(regret)
    oracle = float(oracle_profit.sum())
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
    """What `simulate` found. Each total is an array with a value for each replication.

    Attributes:
        regret: What the oracle earned on the same customers, less what the policy earned. With a
            unit cost it is lost profit.
        expected_regret: The regret with each sale replaced by its chance. It has the same mean, and
            less noise.
        revenue: The sum of the prices that the policy was paid.
        profit: Its revenue less the unit cost of each sale.
        oracle_revenue: The oracle's revenue from the same customers.
        oracle_profit: The oracle's profit from them.
        checkpoints: The numbers of customers at which the curves are read. The last is the horizon.
        regret_curve: The regret so far, with a row for each replication and a column for each
            checkpoint.
        expected_regret_curve: The expected regret so far, in the same layout.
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
        """Describe the replications in a few figures.

        Returns:
            A dict with the number of `replications`; the regret's `mean`, its standard error `se`,
            its standard deviation `sd` and its percentiles `p95` and `p98`; the expected regret's
            `expected_mean` and `expected_se`; and `oracle_share`, the share of the oracle's profit
            that the policy earned.
        """
        return summarise(self.regret, self.expected_regret, self.oracle_profit)

    def __repr__(self) -> str:
        return (
            "<SimulationResult: regret {mean:,.1f} (s.e. {se:,.1f}) in {replications:,} "
            "replications, {oracle_share:.1%} of the oracle>"
        ).format(**self.summary())


class Tabular:
    """A result with a `table`, each of whose rows is a dict."""

    table: list[Row]

    def rows(self, **values: Any) -> list[Row]:
        """Pick rows of `table` by their values, as in `rows(policy="DeepC")`.

        Args:
            **values: The value that each of some columns must have.

        Returns:
            The matching rows, in their order.

        Raises:
            KeyError: If there is no such column.
        """
        return [row for row in self.table if all(row[key] == values[key] for key in values)]

    def to_frame(self) -> Any:
        """Convert `table` for pandas.

        Returns:
            A data frame with the same rows and columns.

        Raises:
            ImportError: If the `data` extra is not installed.
        """
        return need("pandas", "data").DataFrame(self.table)


def from_totals(totals: Array, checkpoints: Array) -> SimulationResult:
    """Read the totals that `add_to_totals` kept, by replication and checkpoint."""
    regret = totals[:, :, _metrics.ORACLE_PROFIT] - totals[:, :, _metrics.PROFIT]
    expected = totals[:, :, _metrics.EXPECTED_REGRET].copy()
    revenue, profit, oracle_revenue, oracle_profit, _ = totals[:, -1].T.copy()
    finals = regret[:, -1].copy(), expected[:, -1].copy(), revenue, profit
    return SimulationResult(*finals, oracle_revenue, oracle_profit, checkpoints, regret, expected)
