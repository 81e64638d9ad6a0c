"""`league`: every policy on every named market, each tuned with the same budget."""

import json
import threading
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path
from typing import Any

from .. import _checks, _files
from ..markets._seam import MARKETS
from ..policies._seam import POLICIES, policy_class
from ._design import as_list, named_policies
from ._evaluation import FULL, QUICK, TUNING_SEED, Evaluation
from ._league_result import LeagueResult, is_row
from ._simulate import worker_count
from ._study_result import Row

_FORMAT = "deepc-fast league"
_VERSION = 1
_FILE = "league.json"
_MAX_BYTES = 2**24


class _Store:
    """The finished rows of the package's own policies, in a folder if there is one."""

    def __init__(self, folder: Path | None, quick: bool, seed: int) -> None:
        self._path = folder and folder / _FILE
        self._header = {"format": _FORMAT, "version": _VERSION, "quick": quick, "seed": seed}
        self.rows: dict[tuple[str, str], Row] = {}
        if self._path and self._path.exists():
            self.rows = {(row["market"], row["policy"]): row for row in self._read(self._path)}
        elif folder:
            folder.mkdir(parents=True, exist_ok=True)
            if any(not path.name.startswith(".") for path in folder.iterdir()):
                raise ValueError(f"{folder} holds other files; choose an empty or new folder")
            self.save()

    def _read(self, path: Path) -> list[Row]:
        try:
            found = json.loads(path.read_bytes()) if _files.check_readable(path) < _MAX_BYTES else 0
        except (ValueError, RecursionError):
            found = None
        damaged = ValueError(f"{path} is damaged or not a league's; delete it or use a new folder")
        if not isinstance(found, dict) or found.get("format") != _FORMAT:
            raise damaged
        if found.get("version") != _VERSION:
            raise ValueError(f"{path} is from a newer release; upgrade deepc-fast")
        for key in ("quick", "seed"):
            if found.get(key) != self._header[key]:
                raise ValueError(f"{path} has {key}={found.get(key)!r:.40}; use a new folder")
        runs = (QUICK if found["quick"] else FULL).replications
        rows = found.get("rows")
        if not (isinstance(rows, list) and all(is_row(row, runs) for row in rows)):
            raise damaged
        return rows

    def save(self) -> None:
        if self._path:
            with _files.replacing(self._path) as file:
                file.write(json.dumps(self._header | {"rows": list(self.rows.values())}).encode())


def _run_all(
    evaluations: list[Evaluation], threads: int, on_poll: Callable[[], None]
) -> Generator[Any, None, None]:
    """Yield each evaluation with its outcome, as they finish."""
    halt = threading.Event()
    with ThreadPoolExecutor(threads) as pool:
        running = {pool.submit(evaluation.run, halt): evaluation for evaluation in evaluations}
        try:
            while running:
                for future in wait(running, 0.2, FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
                on_poll()
        finally:
            halt.set()
            pool.shutdown(cancel_futures=True)


def _perhaps_empty(name: str, value: Any) -> list[Any]:
    empty = value is None or (isinstance(value, list | tuple) and not value)
    return [] if empty else as_list(name, value)


def _entries(policies: Any, add: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the package's policies and the user's by label, each as its class and its grid."""
    names = POLICIES if policies is None else _perhaps_empty("policies", policies)
    if not all(isinstance(name, str) for name in names):
        raise TypeError("policies must be names such as 'cox'; pass a policy of your own in add")
    ours: dict[str, Any] = {kind.__name__: (kind, {}) for kind in map(policy_class, names)}
    added = named_policies("add", add) if _perhaps_empty("add", add) else {}
    for label in added.keys() & ours.keys():
        raise ValueError(f"add has a second {label}; give it a label of its own")
    return ours, added


def league(
    add: Any = None,
    *,
    policies: Any = None,
    markets: Any = None,
    quick: bool = False,
    seed: int = 0,
    folder: _files.PathLike | None = None,
    workers: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> LeagueResult:
    """Compare policies on the named markets, after tuning each on each with the same budget.

    On each market a policy tries 96 settings twice, and the best 8 of them 14 more times. The
    winner then has 30 runs on another seed, on the same customers as every other policy.

    Args:
        add: Policies of your own, as `Study` takes them. Each is a class, or a dict with the class
            under "name", an optional "label", and a list of values for each constant to tune. If
            those make more than 96 settings, an even sample of them is tried.
        policies: The names of the package's policies to include; by default all of them.
        markets: The names of the markets; by default all of them.
        quick: Whether to use only 2,000 customers, 8 settings and 4 runs.
        seed: Fixes every customer and price.
        folder: The rows of the package's policies are kept here as they finish, and a later call
            reuses them. Those of `add` are always run afresh, since their code may have changed.
        workers: How many threads to use; by default one for each processor.
        progress: A function that is called now and then with the share of the work that is done.

    Returns:
        A `LeagueResult` with a row for each policy on each market that it can take.

    Raises:
        ValueError: If a name is unknown, a policy cannot be made, or the folder holds something
            else.
        TypeError: If an argument has the wrong type.

    Examples:
        >>> from deepc_fast import league
        >>> result = league(policies=["cox", "thompson"], markets=["hump"], quick=True)
        >>> [row["policy"] for row in result.standings]
        ['ThompsonPricer', 'CoxCP']
    """
    ours, added = _entries(policies, add)
    threads = worker_count(workers)
    names = MARKETS if markets is None else as_list("markets", markets)
    names = list(dict.fromkeys(_checks.choice("markets", name, MARKETS) for name in names))
    quick = _checks.answer("quick", quick)
    seed = _checks.integer("seed", seed, 0, TUNING_SEED - 1)
    report = _checks.function("progress", progress or (lambda done: None), "(share_done)")
    evaluations = [
        Evaluation(label, kind, grid, market, QUICK if quick else FULL, seed)
        for market in names
        for label, (kind, grid) in (ours | added).items()
    ]
    for evaluation in (evaluation for evaluation in evaluations if evaluation.label in added):
        evaluation.check()
    store = _Store(None if folder is None else _files.as_path("folder", folder), quick, seed)
    rows = {key: row for key, row in store.rows.items() if key[1] in ours}
    chosen = {key: row["setting"] for key, row in rows.items()}
    due = [
        evaluation
        for evaluation in evaluations
        if (evaluation.market, evaluation.label) not in rows
    ]
    finished = len(evaluations) - len(due)
    with closing(_run_all(due, threads, lambda: report(finished / len(evaluations)))) as outcomes:
        for evaluation, outcome in outcomes:
            key = evaluation.market, evaluation.label
            finished += 1
            if outcome:
                rows[key], chosen[key] = outcome
                if evaluation.label in ours:
                    store.rows[key] = rows[key]
                    store.save()
    completed = [
        (evaluation, key)
        for evaluation in evaluations
        if (key := (evaluation.market, evaluation.label)) in rows
    ]
    for evaluation, key in completed:  # last and one at a time, so that nothing else is running
        rows[key]["nanoseconds"] = rows[key]["nanoseconds"] or evaluation.nanoseconds(chosen[key])
    if due or completed:
        store.save()
    return LeagueResult([rows[key] for _, key in completed], list(ours | added))
