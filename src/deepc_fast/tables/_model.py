"""`Model`: a fitted policy with the way from a table's columns to its features, and its file."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .. import _archive, _files
from .._arrays import Array
from ..kernels import _rules
from ..policies._seam import DemandModel, ThompsonPricer
from ._option_names import option
from ._table import Report
from .diagnostics._diagnosis import Diagnosis, diagnose, narrowed
from .features._customer import CustomerReader
from .features._features import Column, starts_of
from .features._log import Log
from .features._pooling import pooled_places
from .features._targets import Roles
from .parsing._dates import DAY, YEAR


@dataclass(repr=False, eq=False)
class Model:
    """What `fit` learnt: a `ThompsonPricer`, and the way from a table's columns to its features.

    Attributes:
        policy: The pricer, which remembers the offers. If it hears more, the model's figures
            follow.
        columns: How each column was read by the `fit` that returned this model.
        notes: What else that call decided in reading the table.
        warnings: What it found that may make the model less trustworthy.
        checks: How the `model`, a plain `logit` and the `price_alone` did on held-out offers, and
            the `earnings` expected of the quotes. It is None if the log was too small to tell.
    """

    policy: ThompsonPricer
    _encoding: list[Column]
    _targets: tuple[Any, ...]  # `Roles`
    columns: dict[str, str]
    notes: list[str]
    warnings: list[str]
    checks: dict[str, Any] | None = None
    _codes: Array | None = None  # of the log that was fitted: see `Log`
    _known: tuple[tuple[float, ...], Diagnosis] | None = None  # with the policy's fingerprint then

    @property
    def _diagnosis(self) -> Diagnosis:
        demand = DemandModel(self.policy)
        if self._known is None or self._known[0] != demand.fingerprint:
            self._known = demand.fingerprint, diagnose(demand)
        return self._known[1]

    def _log(self) -> Log:
        """Return the offers that the policy remembers. One that it heard directly has no level."""
        demand = DemandModel(self.policy)
        if demand.is_frozen:
            raise ValueError(
                f"{option('resume')} needs a whole model; this one is for quoting alone"
            )
        design, sold, offers = demand.remembered()
        codes = np.full((len(sold), len(pooled_places(self._encoding))), -1)
        kept = codes[:0] if self._codes is None else self._codes[demand.forgotten :]
        codes[: len(kept)] = kept[: len(codes)]
        return Log(design, sold, offers, codes)

    @property
    def effects(self) -> Any:
        """A frame of what each feature adds to the log valuation, with its standard error."""
        theta = self._diagnosis.theta.copy()
        for column, start in zip(self._encoding, starts_of(self._encoding), strict=False):
            if column.is_clock:
                theta[:, start] *= DAY / 24 / YEAR
        return self._effects(*theta)

    def _effects_over_ranges(self) -> Any:
        """The same for a move across each feature's range, so that they can be compared."""
        found = self._diagnosis
        widths = found.evidence.highs - found.evidence.lows
        widths[pooled_places(self._encoding)] = 1
        effects = self._effects(*found.theta * np.maximum(widths, 1e-300))
        names = [re.sub(", (a year|an hour) later$", "", name) for name in effects.feature]
        return effects.assign(feature=names)

    def _effects(self, theta: Array, errors: Array) -> Any:
        rows: list[Any] = []
        for column, start in zip(self._encoding, starts_of(self._encoding), strict=False):
            if column.kind == "pooled":
                names = (f"{column.name}: {level} (against the average)" for level in column.levels)
                effects = np.array(column.effects)
                spread = np.hypot(
                    theta[start] * np.array(column.errors), min(errors[start], 1e100) * effects
                )
                rows += zip(names, theta[start] * effects, spread, strict=True)
            else:
                rows += zip(column.feature_names(), theta[start:], errors[start:], strict=False)
        return pd.DataFrame(rows, columns=["feature", "effect", "se"]).astype(
            {"effect": float, "se": float}
        )

    @property
    def sensitivity(self) -> float:
        """The slope of the log odds of a sale in the log price, over the offers heard."""
        return self._diagnosis.sensitivity

    @property
    def sensitivity_se(self) -> float:
        """Its standard error; infinite if the offers say nothing of it."""
        error = self._diagnosis.sensitivity_se
        return error if error < 1e300 else np.inf

    @property
    def demand(self) -> Any:
        """A frame of the mean chance of a sale, and profit for each offer, at prices seen."""
        return pd.DataFrame(self._diagnosis.demand)

    @cached_property
    def _reader(self) -> CustomerReader:
        return CustomerReader(self._encoding)

    def price(self, customer: Any, **rules: Any) -> float:
        """Return the price to post for one customer, which may explore in order to learn.

        Args:
            customer: A dict or a row of a data frame, with the log's columns. Cells are read as
                `quote` reads them. One that is None, NaN or absent is taken as typical.
            **rules: `floor`, `cap`, `unit_cost` or `choices`, as for `ThompsonPricer.price`.

        Returns:
            A price that keeps to the rules.

        Raises:
            ValueError: If a cell cannot be read, a name may be misspelt, or the rules leave no
                price.
            TypeError: If an argument has the wrong type.
        """
        return self.policy.price(self._reader.read(customer)[0], **rules)

    def best_price(
        self,
        customer: Any,
        *,
        floor: float | None = None,
        cap: float | None = None,
        unit_cost: float | None = None,
    ) -> float:
        """Return the price that `quote` gives one customer: the best that the log supports.

        Args:
            customer: As for `price`.
            floor: The lowest price allowed, within the model's bounds.
            cap: The highest price allowed.
            unit_cost: What this sale would cost, in place of the model's cost.

        Returns:
            The price, not rounded.

        Raises:
            ValueError: As for `price`.
            TypeError: If an argument has the wrong type.
        """
        context, demand = self._reader.read(customer)[0], DemandModel(self.policy)
        own = _rules.Rules(self.policy.unit_cost, *self.policy.price_bounds)
        given = {"floor": floor, "cap": cap, "unit_cost": unit_cost}
        cost, *limits = _rules.checked_table(given, own, 1)[0].tolist()
        with demand.lock:  # the evidence is slow to find, so it is found once for each fit
            is_current = self._known is not None and self._known[0][1] == demand.refits
            diagnosis = self._known[1] if self._known and is_current else self._diagnosis
        low, high = narrowed(diagnosis.evidence.limits(context[None]), cost, *limits)
        return self.policy.best_price(context, floor=low[0], cap=high[0], unit_cost=cost)

    def update(self, customer: Any, price: float, sold: bool) -> None:
        """Learn one answer, in place. `save` and `fit(resume=...)` keep it.

        Args:
            customer: As for `price`.
            price: The price that she was offered.
            sold: Whether she bought.

        Raises:
            ValueError: If an argument is not valid, or the model was saved for quoting alone.
            TypeError: If an argument has the wrong type.
        """
        (context, codes), demand = self._reader.read(customer), DemandModel(self.policy)
        with demand.lock:
            self.policy.update(context, price, sold)
            if codes:
                held = np.empty((0, len(codes)), np.int64) if self._codes is None else self._codes
                if len(held) < demand.rows:
                    spare = np.full((2 * demand.rows - len(held), len(codes)), -1)
                    held = self._codes = np.r_[held, spare]
                held[demand.rows - 1] = codes

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_reader"}

    def save(self, path: _files.PathLike, *, quote_only: bool = False) -> None:
        """Write the model to a file, for `load_model` or `deepc-fast quote`.

        Args:
            path: Where to write. An existing file is replaced in one step. `deepc_fast.load` opens
                a whole model's file as a bare policy.
            quote_only: Whether to leave out the offers. The file is then small, and cannot learn
                more.

        Raises:
            OSError: If the file cannot be written.
        """
        demand = DemandModel(self.policy)
        encoding = self._encoding
        codes = {}
        if quote_only or demand.is_frozen:
            demand = demand.frozen()
            encoding = [column.anonymous() for column in encoding]
        elif self._codes is not None and self._codes.size:
            codes = {"codes": self._codes[: demand.rows]}
        table = Roles(*self._targets).to_json() | {
            "columns": [column.to_json() for column in encoding],
            "diagnosis": self._diagnosis.to_json(),
            "checks": self.checks,
        }
        demand.save(path, table, codes)

    def __repr__(self) -> str:
        names = ", ".join(dict.fromkeys(column.name for column in self._encoding))
        return f"<Model of {names or 'no columns'}: {self.policy!r}>"


def open_model(path: _files.PathLike, to_quote: bool = False) -> Model:
    """Open a model. `to_quote` spares the time and memory of its offers, where the file allows."""
    demand, table, arrays = DemandModel.load(path, to_quote)
    if demand is None:
        raise ValueError(f"{path} holds a policy without columns; `deepc-fast fit` makes a model")
    try:
        encoding = [Column.from_json(entry) for entry in table["columns"]]
        dim = demand.policy.dim
        model = Model(demand.policy, encoding, Roles.from_json(table), **vars(Report()))
        whole = starts_of(encoding)[-1] == dim and demand.answers > 0
        if "diagnosis" in table or demand.is_frozen:
            model._known = demand.fingerprint, Diagnosis.from_json(table["diagnosis"], dim)
            model.checks = dict(table["checks"]) if table["checks"] else None
        if "codes" in arrays:
            model._codes = codes = arrays["codes"]
            sizes = [len(column.levels) for column in encoding if column.kind == "pooled"]
            whole &= codes.dtype.kind == "i" and codes.shape[1:] == (len(sizes),)
            whole &= bool(((codes >= -1) & (codes < sizes)).all())
    except (ValueError, TypeError, KeyError, AttributeError):
        whole = False
    if not whole:
        raise _archive.DamagedFileError(f"cannot read {path}: its columns do not fit its policy")
    return model


def load_model(path: _files.PathLike) -> Model:
    """Open a file that `Model.save` or `deepc-fast fit` wrote.

    Args:
        path: The file. Loading runs no code from it.

    Returns:
        A `Model` that gives the same quotes as the one that was saved.

    Raises:
        ValueError: If the file is damaged, newer than this release, or not a model.
        OSError: If it cannot be read.
    """
    return open_model(path)


def as_model(name: str, model: Any, to_quote: bool = False) -> Model:
    """Return a model, given one or its path."""
    return model if isinstance(model, Model) else open_model(_files.as_path(name, model), to_quote)
