"""What a study returns: tidy rows, the best point of each grid, and paired differences."""

import itertools
import json
import math
from typing import Any

import numpy as np

from .. import _files
from .._extras import need
from ..kernels import _customers
from ..kernels._jit import Array
from ._design import Setting, describe
from ._results import standard_error, summarise

Row = dict[str, Any]


def _regret(totals: Array) -> Array:
    return np.asarray(totals[:, _customers.ORACLE_PROFIT] - totals[:, _customers.PROFIT])


def best_settings(settings: list[Setting], totals: dict[int, Array], by: str | float) -> list[int]:
    """Return the number of the best setting of each policy, market and horizon."""

    def score(number: int) -> float:
        regret = _regret(totals[number])
        return float(regret.mean() if isinstance(by, str) else np.quantile(regret, by))

    groups: dict[Any, list[int]] = {}
    for number, setting in enumerate(settings):
        groups.setdefault((setting.policy, setting.market_label, setting.horizon), []).append(
            number
        )
    return [min(numbers, key=score) for numbers in groups.values()]


class StudyResult:
    """The outcome of `Study.run`. A row is a dict.

    Attributes:
        table: A row for each setting, with the stage "search", then one for each best setting on
            fresh replications, with the stage "fresh".
        best: The row of each policy's best setting by market and horizon; the fresh one if any.
        study: The study's arguments, as plain JSON.
        versions: The versions of the software that ran it; several if the workers differed.
    """

    def __init__(
        self,
        study: dict[str, Any],
        settings: list[Setting],
        search: dict[int, Array],
        best: list[int],
        fresh: dict[int, Array],
        versions: list[dict[str, str]],
    ) -> None:
        self.study, self.versions = study, sorted(versions, key=json.dumps)
        self.table: list[Row] = []
        self._totals = [*search.values(), *fresh.values()]
        self._arguments = sorted({name for setting in settings for name in setting.arguments})
        chosen = set(best)
        software = {
            f"{name}_version": " ".join(sorted({found[name] for found in versions}))
            for name in self.versions[0]
        }
        for stage, first, runs in (("search", 0, search), ("fresh", study["replications"], fresh)):
            for number, totals in runs.items():
                setting = settings[number]
                row = {"row": len(self.table), "policy": setting.policy}
                row |= {"market": setting.market_label, "horizon": setting.horizon}
                row |= {name: describe(setting.arguments.get(name)) for name in self._arguments}
                row |= {"stage": stage, "best": number in chosen}
                row |= summarise(
                    _regret(totals),
                    totals[:, _customers.EXPECTED_REGRET],
                    totals[:, _customers.ORACLE_PROFIT],
                )
                row |= {"first_replication": first, "seed": study["seed"], "delay": study["delay"]}
                self.table.append(row | software)
        self.best = self.rows(best=True, stage="fresh" if fresh else "search")

    def rows(self, **values: Any) -> list[Row]:
        """Return the rows of `table` that have these values, as in `rows(policy="DeepC")`."""
        return [row for row in self.table if all(row[key] == values[key] for key in values)]

    def regret(self, row: Row) -> Array:
        """Return a row's regret in each replication."""
        return _regret(self._totals[row["row"]])

    def expected_regret(self, row: Row) -> Array:
        """Return a row's expected regret in each replication."""
        return np.array(self._totals[row["row"]][:, _customers.EXPECTED_REGRET])

    def difference(self, row: Row, other: Row) -> Row:
        """Return the mean of `row`'s regret less `other`'s, with a paired 95% t interval."""
        from scipy import stats

        if any(row[key] != other[key] for key in ("market", "horizon", "stage")):
            raise ValueError("row and other must share a market, horizon and stage to be paired")
        gaps = self.regret(row) - self.regret(other)
        reach = (
            standard_error(gaps) * stats.t.ppf(0.975, len(gaps) - 1) if len(gaps) > 1 else math.nan
        )
        mean, names = float(gaps.mean()), {"policy": row["policy"], "other": other["policy"]}
        found = {"difference": mean, "low": mean - float(reach), "high": mean + float(reach)}
        return {key: row[key] for key in ("market", "horizon")} | names | found

    @property
    def differences(self) -> list[Row]:
        """The `difference` of each pair of `best` rows that met the same customers."""
        groups = itertools.groupby(self.best, lambda row: (row["market"], row["horizon"]))
        pairs = (pair for _, rows in groups for pair in itertools.combinations(rows, 2))
        return [self.difference(*pair) for pair in pairs]

    def to_frame(self) -> Any:
        """Return `table` as a pandas data frame. It needs the `data` extra."""
        return need("pandas", "data").DataFrame(self.table)

    def to_csv(self, path: _files.PathLike) -> None:
        """Write `table`, atomically."""
        _files.write_csv(_files.as_path("path", path), self.table)

    def to_json(self, path: _files.PathLike) -> None:
        """Write `study`, `versions`, `table`, `best` and `differences`, atomically."""
        with _files.replacing(_files.as_path("path", path)) as file:
            file.write(_files.strict_json(self._as_dict()).encode())

    def _as_dict(self) -> dict[str, Any]:
        names = ("study", "versions", "table", "best", "differences")
        return {name: getattr(self, name) for name in names}

    def _choice(self, row: Row) -> str:
        """Return a row's arguments in a few words."""
        return ", ".join(f"{name}={row[name]}" for name in self._arguments if row[name] is not None)

    def __repr__(self) -> str:
        return f"<StudyResult: {len(self.table):,} rows; see .best, .differences and .table>"
