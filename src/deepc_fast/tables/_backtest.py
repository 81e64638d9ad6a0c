"""`backtest`: a table's rows replayed as customers."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from ..kernels._jit import Array
from ..policies._cells import GridTooLargeError
from ..policies._named import parameters, policy_class
from ..policies._thompson import ThompsonPricer
from ..simulation._replay import replay
from ..simulation._setup import best_fixed_price
from ._features import learn_features
from ._limits import price_limits
from ._read import read
from ._regression import regress
from ._table import Report
from ._targets import read_targets

Names = str | Iterable[str] | None


@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """What a policy earned on a table, beside two yardsticks that have seen every valuation.

    Attributes:
        revenue: The mean of `revenues`, which has a value for each seed. So with `profit`.
        fixed_price: The one price that would have made the most profit.
        hindsight_revenue: That of z exp(least-squares fit of ln valuation), with the best z.
        columns: How each column was read.
    """

    policy: str
    rows: int
    features: int
    revenue: float
    profit: float
    revenues: list[float]
    profits: list[float]
    fixed_price: float
    fixed_price_revenue: float
    fixed_price_profit: float
    hindsight_revenue: float
    hindsight_profit: float
    columns: dict[str, str]
    notes: list[str]
    warnings: list[str]
    _curves: dict[str, Array]  # mean profit so far, at the customers counted under "customers"

    def __repr__(self) -> str:
        return (
            f"<Backtest: {self.policy} earns {self.revenue:,.2f} on {self.rows:,} rows; a fixed "
            f"price {self.fixed_price_revenue:,.2f}, hindsight {self.hindsight_revenue:,.2f}>"
        )


def _hindsight_prices(scales: Array, valuations: Array, cost: float) -> Array:
    ratios = valuations / scales
    order = np.argsort(-ratios)
    profits = ratios[order] * np.cumsum(scales[order]) - cost * np.arange(1, len(order) + 1)
    best = ratios[order[np.argmax(profits)]] if profits.max() > 0 else 2 * ratios.max()
    return np.asarray(best * (1 - 1e-14) * scales)


def _arguments(
    kind: Any, valuations: Array, dim: int, limits: tuple[Any, Any], cost: float, report: Report
) -> dict[str, Any]:
    offered: dict[str, Any] = {"horizon": len(valuations), "dim": dim, "unit_cost": cost}
    if "price" in parameters(kind) or "noise" in parameters(kind):
        raise ValueError(f"--policy {kind.__name__} has to be told what a table does not say")
    if kind is ThompsonPricer:
        offered["price_bounds"] = price_limits(valuations, "valuation", *limits, cost, report)
    elif limits != (None, None):
        raise ValueError(f"--min-price and --max-price do not apply to {kind.__name__}")
    else:
        scale, spread = (
            float(np.median(valuations)) * 1.5,
            max(float(np.log(valuations).std()), 0.01),
        )
        offered |= {
            "price_scale": scale,
            "theta_bounds": (-spread, spread),
            "sparsity": max(dim, 1),
        }
        offered |= {
            "theta_norm": spread / 2,
            "explore_bounds": (0, 1.5),
            "price_bounds": (0, scale),
        }
        offered |= {} if kind.__name__ == "DeepCRounds" else {"gamma": 0.3}
        report.notes.append(
            f"{kind.__name__}'s bounds come from the data: a typical customer's price up to 1.5 "
            "times the median valuation, and any theta, on standardised features, within the "
            "spread of the log valuations."
        )
    return {name: value for name, value in offered.items() if name in parameters(kind)}


def backtest(
    table: Any,
    valuation: str,
    *,
    features: Names = None,
    categorical: Names = None,
    log: Names = None,
    policy: str = "ThompsonPricer",
    shuffle: bool = False,
    cost: float = 0,
    min_price: float | None = None,
    max_price: float | None = None,
    seed: int = 0,
    seeds: int = 5,
    skip_bad_rows: bool = False,
    progress: Callable[[float], None] | None = None,
    **file_format: str | None,
) -> Backtest:
    """Replay the rows as customers, showing the policy only whether each would have bought.

    Args:
        table: A data frame, or the path of a CSV, TSV, xlsx or Parquet file.
        valuation: The column that stands in for the most that each customer would pay.
        features: The columns to use; by default all the others that do not look like an id.
        categorical: Columns to read as categories even if they hold numbers.
        log: Columns to use by their logarithm.
        policy: A policy's name.
        shuffle: Whether each run meets the rows in its own random order.
        cost: What a sale costs.
        min_price: The lowest price to post; by default half the lowest valuation.
        max_price: The highest; by default twice the highest valuation.
        seed: The first run's seed.
        seeds: How many runs, with the seeds that follow.
        skip_bad_rows: Whether to leave out a row without a usable valuation, rather than stop.
        progress: Called now and then with the share of the work that is done.
        **file_format: `encoding`, `delimiter`, `decimal`, `dates` or `sheet`, where in doubt.
    """
    kind: Any = policy_class(policy)
    cost = _checks.real("cost", cost, 0)
    seed, seeds = (
        _checks.integer("seed", seed, 0, 2**127),
        _checks.integer("seeds", seeds, 1, 10_000),
    )
    source = read(table, [valuation], file_format)
    (worth,) = read_targets(source, [(valuation, "valuation")], skip_bad_rows)
    found, report = learn_features(source, [valuation], features, categorical, log), source.report
    del source
    arguments = _arguments(kind, worth, found.dim, (min_price, max_price), cost, report)
    report.notes.append(
        "A recorded price only stands in for a valuation: a buyer might have paid more, and those "
        "who did not buy are not in the table."
    )
    fit = regress(found.batches, np.log(worth))
    fixed, fixed_profit = best_fixed_price(worth, cost)
    fixed = fixed if fixed_profit else max(cost, 2 * float(worth.max()))
    offers = {
        "best fixed price": np.full(len(worth), fixed),
        "hindsight": _hindsight_prices(np.exp(fit.fitted), worth, cost),
        kind.__name__: (prices := np.empty(len(worth))),
    }
    marks = np.unique(np.linspace(1, len(worth), 200).astype(int))
    curves, revenues, profits = {name: np.zeros(len(marks)) for name in offers}, [], []
    for run in range(seeds):
        try:
            seller = kind(**arguments, seed=seed + run)
        except GridTooLargeError:
            raise ValueError(
                f"{found.dim} features make too large a grid for {kind.__name__}; choose two "
                "or three with --features, or another --policy"
            ) from None
        order = np.arange(len(worth))
        if shuffle:
            np.random.default_rng(seed + run).shuffle(order)
        served = 0
        for rows, contexts in found.batches(order):
            if kind is not ThompsonPricer:
                contexts = np.clip((contexts - fit.mean) / fit.spread, -6, 6)
            prices[rows], served = replay(seller, contexts, worth[rows]).prices, served + len(rows)
            if progress:
                progress((run + served / len(worth)) / seeds)
        for name, posted in offers.items():
            curves[name] += (
                np.cumsum(((posted - cost) * (posted <= worth))[order])[marks - 1] / seeds
            )
        revenues.append(_earned(prices, worth, 0))
        profits.append(_earned(prices, worth, cost))
    report.warn()
    return Backtest(
        policy=kind.__name__,
        rows=len(worth),
        features=found.dim,
        revenue=math.fsum(revenues) / seeds,
        profit=math.fsum(profits) / seeds,
        revenues=revenues,
        profits=profits,
        fixed_price=fixed,
        fixed_price_revenue=_earned(offers["best fixed price"], worth, 0),
        fixed_price_profit=fixed_profit,
        hindsight_revenue=_earned(offers["hindsight"], worth, 0),
        hindsight_profit=_earned(offers["hindsight"], worth, cost),
        **vars(report),
        _curves={"customers": marks} | curves,
    )


def _earned(prices: Array, valuations: Array, cost: float) -> float:
    return float((prices - cost)[prices <= valuations].sum())
