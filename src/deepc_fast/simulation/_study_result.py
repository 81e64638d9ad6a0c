"""What a study returns: tidy rows, the best point of each grid, and paired differences."""

import itertools
import json
import math
from collections.abc import Collection, Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from .. import _files
from .._arrays import Array
from ..kernels.markets import _metrics
from ..markets._seam import even_checkpoints, in_the_papers_model
from ..policies._seam import has_theorem
from ._design import Setting, describe
from ._results import Row, Tabular, standard_error, summarise


def _regret(totals: Array) -> Array:
    return np.asarray(totals[:, _metrics.ORACLE_PROFIT] - totals[:, _metrics.PROFIT])


def groups_of(settings: list[Setting]) -> list[list[int]]:
    """Return the numbers of the settings of each policy, market, horizon and unit cost."""
    groups: dict[Any, list[int]] = {}
    for number, setting in enumerate(settings):
        groups.setdefault((setting.policy, setting.comparison_key), []).append(number)
    return list(groups.values())


def best_of(numbers: list[int], totals: dict[int, Array], by: str | float) -> int:
    """Return the one of these settings that has the least regret."""

    def score(number: int) -> float:
        regret = _regret(totals[number])
        return float(regret.mean() if isinstance(by, str) else np.quantile(regret, by))

    return min(numbers, key=score)


def best_settings(settings: list[Setting], totals: dict[int, Array], by: str | float) -> list[int]:
    """Return the number of the best setting of each group."""
    return [best_of(numbers, totals, by) for numbers in groups_of(settings)]


def _columns(arguments: set[str], taken: Iterable[str]) -> dict[str, str]:
    """Return each argument's column: its name, with a prefix if the table has that name already."""
    columns = {}
    taken = set(taken)
    for name in sorted(arguments):
        column = name
        while column in taken or (column != name and column in arguments):
            column = f"argument_{column}"
        columns[name] = column
    return columns


def _comparison_key(row: Row) -> tuple[Any, ...]:
    return row["market"], row["horizon"], row["stage"], row.get("scored_unit_cost", 0.0)


class StudyResult(Tabular):
    """What `Study.run` found. Each row of it is a dict.

    Attributes:
        table: A row for each setting, with the stage "search", and then one for each best setting
            on fresh replications, with the stage "fresh". A row names its `policy`, `market` and
            `horizon`, and has the figures of `SimulationResult.summary`. Each argument of a policy
            has a column of its name. If that name is taken, as `mean` is, the column is
            `argument_mean`.
        best: The row of each policy's best setting on each market and horizon. It is the fresh row
            if there is one.
        study: The study's arguments, as plain JSON.
        versions: The versions of the software that ran it. There are several if the workers
            differed.
    """

    #: By a best row's number: its checkpoints, and the expected regret there in its first runs.
    _curves: Mapping[int, tuple[Array, Array]] = MappingProxyType({})
    _under_theorem: Collection[int] = ()  # the numbers of the rows that the paper's bound is about

    def __init__(
        self,
        study: dict[str, Any],
        settings: list[Setting],
        search: dict[int, Array],
        best: list[int],
        fresh: dict[int, Array],
        versions: list[list[dict[str, str]]],
        curves: dict[int, dict[int, Array]] | None = None,
    ) -> None:
        distinct = {json.dumps(found): found for own in versions for found in own}
        self.study = study
        self.versions = [distinct[key] for key in sorted(distinct)]
        self.table: list[Row] = []
        self._totals = [*search.values(), *fresh.values()]
        chosen = set(best)
        names = {name for setting in settings for name in setting.arguments}
        columns: dict[str, str] = {}
        for stage, first, runs in (("search", 0, search), ("fresh", study["replications"], fresh)):
            for number, totals in runs.items():
                setting = settings[number]
                first_part = {"row": len(self.table), "policy": setting.policy}
                first_part |= {"market": setting.market_label, "horizon": setting.horizon}
                rest: Row = {"stage": stage, "best": number in chosen}
                rest |= summarise(
                    _regret(totals),
                    totals[:, _metrics.EXPECTED_REGRET],
                    totals[:, _metrics.ORACLE_PROFIT],
                )
                rest |= {"first_replication": first, "seed": study["seed"], "delay": study["delay"]}
                for name in self.versions[0]:
                    used = sorted({found[name] for found in versions[number]})
                    rest[f"{name}_version"] = " ".join(used)
                rest |= {"scored_unit_cost": setting.cost}
                columns = columns or _columns(names, [*first_part, *rest])
                given = {columns[name]: describe(setting.arguments.get(name)) for name in columns}
                self.table.append(first_part | given | rest)
        self._arguments = list(columns.values())
        self.best = self.rows(best=True, stage="fresh" if fresh else "search")
        self._curves, self._under_theorem = {}, []
        for row in self.best:
            setting = settings[number := [*search, *fresh][row["row"]]]
            if parts := (curves or {}).get(number):
                lines = np.concatenate([parts[first] for first in sorted(parts)])
                marks = even_checkpoints(setting.market, setting.horizon, lines.shape[1])
                self._curves[row["row"]] = marks, lines
            is_plain = in_the_papers_model(setting.market) and not (setting.cost or study["delay"])
            self._under_theorem += [row["row"]] * (is_plain and has_theorem(setting.kind))

    def regret(self, row: Row) -> Array:
        """Return a setting's regret in each replication.

        Args:
            row: One of this result's rows.

        Returns:
            An array with a value for each replication.

        Raises:
            KeyError: If `row` is a dict of some other kind.
        """
        return _regret(self._totals[row["row"]])

    def expected_regret(self, row: Row) -> Array:
        """Return a setting's expected regret in each replication.

        Args:
            row: One of this result's rows.

        Returns:
            An array with a value for each replication.

        Raises:
            KeyError: If `row` is a dict of some other kind.
        """
        return np.array(self._totals[row["row"]][:, _metrics.EXPECTED_REGRET])

    def difference(self, row: Row, other: Row) -> Row:
        """Compare two settings on the same customers.

        Args:
            row: One of this result's rows.
            other: Another, with the same market, horizon, stage and unit cost.

        Returns:
            A dict with the mean `difference` of the first's regret less the second's, and the `low`
            and `high` ends of its paired 95% t interval.

        Raises:
            ValueError: If the two did not meet the same customers at the same cost.
        """
        from scipy import stats

        if _comparison_key(row) != _comparison_key(other):
            raise ValueError(
                "row and other must share a market, horizon, stage and unit cost to be paired"
            )
        gaps = self.regret(row) - self.regret(other)
        half_width = (
            standard_error(gaps) * stats.t.ppf(0.975, len(gaps) - 1) if len(gaps) > 1 else math.nan
        )
        mean = float(gaps.mean())
        names = {"policy": row["policy"], "other": other["policy"]}
        found = {
            "difference": mean,
            "low": mean - float(half_width),
            "high": mean + float(half_width),
        }
        return {key: row[key] for key in ("market", "horizon")} | names | found

    @property
    def differences(self) -> list[Row]:
        """The `difference` of each pair of `best` rows with the same customers and unit cost."""
        groups: dict[Any, list[Row]] = {}
        for row in self.best:
            groups.setdefault(_comparison_key(row), []).append(row)
        pairs = (pair for rows in groups.values() for pair in itertools.combinations(rows, 2))
        return [self.difference(*pair) for pair in pairs]

    def to_csv(self, path: _files.PathLike) -> None:
        """Write `table` as a CSV file.

        Args:
            path: Where to write. An existing file is replaced in one step.

        Raises:
            OSError: If the file cannot be written.
        """
        _files.write_csv(_files.as_path("path", path), self.table)

    def to_json(self, path: _files.PathLike) -> None:
        """Write `study`, `versions`, `table`, `best` and `differences` as a JSON file.

        Args:
            path: Where to write. An existing file is replaced in one step.

        Raises:
            OSError: If the file cannot be written.
        """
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
