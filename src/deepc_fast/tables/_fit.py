"""`fit`: a model of demand from a log of offers."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from .. import _archive, _checks, _files
from ..policies._seam import DemandModel, ThompsonPricer
from ._backtest import Names
from ._diagnosis import Diagnosis, diagnose
from ._features import Column, apply_features, learn_features
from ._limits import price_limits
from ._read import read
from ._table import Report
from ._targets import read_targets


@dataclass(repr=False, eq=False)
class Model:
    """A `ThompsonPricer`, with the way from a table's columns to its features.

    Attributes:
        policy: The pricer, which remembers the offers.
        columns: How each column was read by the `fit` that returned this model. So with `notes`
            and `warnings`.
    """

    policy: ThompsonPricer
    _encoding: list[Column]
    _targets: tuple[str, str]  # the columns of the price and the answer
    columns: dict[str, str]
    notes: list[str]
    warnings: list[str]

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return diagnose(DemandModel(self.policy))

    @property
    def effects(self) -> Any:
        """A frame of what each feature adds to the log valuation, with its standard error."""
        names = [name for column in self._encoding for name in column.feature_names()]
        return pd.DataFrame(
            {"feature": names, "effect": self.policy.theta, "se": self.policy.theta_se}
        )

    @property
    def sensitivity(self) -> float:
        """The slope of the log odds of a sale in the log price, averaged over the offers."""
        return self._diagnosis.sensitivity

    @property
    def demand(self) -> Any:
        """A frame of the mean chance of a sale, and profit for each offer, at prices seen."""
        return pd.DataFrame(self._diagnosis.demand)

    def save(self, path: _files.PathLike) -> None:
        """Write the model, atomically. `deepc_fast.load` opens the same file as a bare policy."""
        price, sold = self._targets
        columns = [column._asdict() for column in self._encoding]
        DemandModel(self.policy).save(
            path, {"table": {"price": price, "sold": sold, "columns": columns}}
        )

    def __repr__(self) -> str:
        names = ", ".join(column.name for column in self._encoding)
        return f"<Model of {names or 'no columns'}: {self.policy!r}>"


def load_model(path: _files.PathLike) -> Model:
    """Open a file that `Model.save` or `deepc-fast fit` wrote."""
    demand, header = DemandModel.load(path)
    if "table" not in header or demand is None:
        raise ValueError(f"{path} holds a policy without columns; `deepc-fast fit` makes a model")
    try:
        encoding = [Column.from_json(entry) for entry in header["table"]["columns"]]
        targets = str(header["table"]["price"]), str(header["table"]["sold"])
        whole = sum(len(column.fill) for column in encoding) == demand.policy.dim and demand.answers
    except (ValueError, TypeError, KeyError):
        whole = False
    if not whole:
        raise _archive.DamagedFileError(f"cannot read {path}: its columns do not fit its policy")
    return Model(demand.policy, encoding, targets, **vars(Report()))


def as_model(name: str, model: Any) -> Model:
    """Return a model, given one or its path."""
    return model if isinstance(model, Model) else load_model(_files.as_path(name, model))


def fit(
    table: Any,
    price: str | None = None,
    sold: str | None = None,
    *,
    features: Names = None,
    categorical: Names = None,
    log: Names = None,
    cost: float | None = None,
    min_price: float | None = None,
    max_price: float | None = None,
    resume: Model | _files.PathLike | None = None,
    skip_bad_rows: bool = False,
    **file_format: str | None,
) -> Model:
    """Learn demand from a log with a row for each offer.

    Prices that were set on something missing from the table bias the fit.

    Args:
        price: The column of prices offered.
        sold: The column of answers: yes/no, true/false, Y/N or 1/0.
        min_price: The lowest price to quote; by default half the lowest offered.
        max_price: The highest; by default twice the highest offered.
        resume: A model, or its path, to which to add this log. It is left as it was, and the new
            model keeps its columns, cost and bounds.

    The other arguments are those of `backtest`.
    """
    before = None if resume is None else as_model("resume", resume)
    fixed = {"features": features, "categorical": categorical, "log": log, "cost": cost}
    fixed |= {"min-price": min_price, "max-price": max_price}
    if before:
        if given := [name for name, value in fixed.items() if value is not None]:
            raise ValueError(f"--{given[0]} cannot change with --resume: the model keeps its own")
        price, sold = price or before._targets[0], sold or before._targets[1]
    if price is None or sold is None:
        raise ValueError("name the columns of prices and answers, with --price and --sold")
    source = read(table, [price, sold], file_format)
    prices, answers = read_targets(source, [(price, "price"), (sold, "answer")], skip_bad_rows)
    report = source.report
    if before:
        found, policy = apply_features(source, before._encoding), copy.deepcopy(before.policy)
    else:
        found = learn_features(source, [price, sold], features, categorical, log)
        cost = _checks.real("cost", cost or 0, 0)
        bounds = price_limits(prices, "price", min_price, max_price, cost, report)
        policy = DemandModel.new(found.dim, bounds, cost, found.rows).policy
    del source
    batches = ((contexts, prices[rows], answers[rows]) for rows, contexts in found.batches())
    DemandModel(policy).learn(batches)
    model = Model(policy, found.columns, (price, sold), **vars(report))
    report.warnings += model._diagnosis.warnings
    report.warn()
    return model
