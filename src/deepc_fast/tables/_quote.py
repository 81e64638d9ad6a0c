"""`quote`: a price for each row of a table."""

from typing import Any

import numpy as np

from .. import _checks, _files
from ..policies._seam import DemandModel
from ._features import apply_features
from ._fit import Model, as_model
from ._read import read
from ._table import Table


def quoted(
    model: Any,
    table: Any,
    explore: bool,
    limits: tuple[Any, Any],
    seed: int | None,
    file_format: dict[str, Any],
) -> Table:
    """Return the table with its two new columns, and the report on reading it."""
    model = as_model("model", model)
    demand, (low, high) = DemandModel(model.policy), model.policy.price_bounds
    floor = low if limits[0] is None else max(_checks.positive("--min-price", limits[0]), low)
    cap = high if limits[1] is None else min(_checks.positive("--max-price", limits[1]), high)
    if floor > cap:
        raise ValueError(
            f"--min-price and --max-price leave no price in the model's bounds, {low:g} to {high:g}"
        )
    if explore:
        demand = demand.reseeded(_checks.seed(seed))
    source = read(table, [column.name for column in model._encoding], file_format)
    found = apply_features(source, model._encoding)
    prices, chances = np.empty((2, found.rows))
    for rows, contexts in found.batches():
        exact = demand.quote(contexts, floor, cap, explore)
        prices[rows] = np.clip(_six_digits(exact), floor, cap)
        chances[rows] = _six_digits(demand.chances(contexts, prices[rows]))
    if capped := int((prices >= cap * (1 - 1e-5)).sum()):
        source.report.warnings.append(f"{capped:,} of the prices are at the cap, {cap:,.10g}.")
    source.frame = source.frame.copy(deep=False)
    for name, values in (("price", prices), ("buy_probability", chances)):
        while source.has(name):
            name = f"quoted_{name}"
        source.frame[name] = values
    return source


def _six_digits(values: Any) -> list[float]:
    return [float(f"{value:.6g}") for value in values.tolist()]


def quote(
    model: Model | _files.PathLike,
    table: Any,
    *,
    explore: bool = False,
    min_price: float | None = None,
    max_price: float | None = None,
    seed: int | None = None,
    **file_format: str | None,
) -> Any:
    """Return the table's rows, unchanged and in order, with `price` and `buy_probability`.

    If the table has a column of either name, the new one's name starts with `quoted_`.

    Args:
        model: What `fit` returned, or the path of a saved model. It is left as it was.
        table: A data frame or a path. Its columns are matched by name.
        explore: Whether to give prices to learn from, in place of the best ones.
        min_price: A floor for these prices, within the model's bounds.
        max_price: A cap, likewise.
        seed: Fixes the prices of `explore`.
    """
    result = quoted(model, table, explore, (min_price, max_price), seed, file_format)
    result.report.warn()
    return result.frame
