"""`Study`: policies x parameter grids x markets x horizons x replications."""

import itertools
import platform
import threading
import tomllib
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from .. import _checks, _files
from .._version import __version__
from ..policies._named import parameters
from ._design import Setting, as_list, describe, known_keys, settings_of
from ._folder import TOTALS, Chunk, Folder, Outcome
from ._simulate import prepare, worker_count
from ._study_result import StudyResult, best_settings

_IN_FLIGHT = 2048  # tasks handed to an executor at once
_MOST_RUNS = 100_000_000


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numba", "numpy", "scipy")}
    return {"deepc_fast": __version__, "python": platform.python_version()} | libraries


def run_chunk(
    setting: Setting, seed: int, delay: int, chunk: Chunk, halt: threading.Event | None
) -> Outcome:
    """Play some replications. This is a task: it carries a seed, and draws its own customers."""
    experiment = prepare(setting.build(), setting.market, setting.horizon, seed, 1, delay, None)
    books = experiment.new_books(chunk.stop - chunk.start)
    for _ in experiment.run(enumerate(books, chunk.start), halt or threading.Event()):
        pass
    return Outcome(books[:, -1], dict(_versions()))


class Study:
    """Every policy, at every point of its grid, on every market and horizon.

    All settings meet the same customers, so differences between them are paired.

    Args:
        policies: Each is a name such as "deepc", a class, or a dict with that under "name", an
            optional "label", and the constructor's arguments. A list of values makes a grid.
        markets: Each is a name such as "paper", a `Market`, or a dict as in a study file.
        horizons: The numbers of customers.
        replications: Runs of each setting.
        seed: Fixes every customer and price.
        best_by: "mean", or a quantile of regret such as 0.98: what picks a grid's best point.
        fresh_replications: Further runs of each best point, on customers that played no part in
            choosing it. By default as many as `replications` if there is a grid.
        delay: As in `simulate`.
    """

    def __init__(
        self,
        policies: Any,
        markets: Any = "paper",
        *,
        horizons: Any = 10_000,
        replications: int = 100,
        seed: int = 0,
        best_by: str | float = "mean",
        fresh_replications: int | None = None,
        delay: int = 0,
    ) -> None:
        horizons = [_checks.integer("horizons", n, 1) for n in as_list("horizons", horizons)]
        self._seed = _checks.integer("seed", seed, 0, 2**128)
        self._delay = _checks.integer("delay", delay)
        if isinstance(best_by, str):
            _checks.choice("best_by (or give a quantile such as 0.98)", best_by, ["mean"])
        elif not 0 < _checks.real("best_by", best_by) < 1:
            raise ValueError(f"best_by must be 'mean' or between 0 and 1, not {best_by}")
        self._best_by = best_by
        self._settings = settings_of(policies, markets, list(dict.fromkeys(horizons)))
        most = _MOST_RUNS // len(self._settings)
        self._replications = _checks.integer("replications", replications, 1, most)
        self._groups = len({(s.policy, s.market_label, s.horizon) for s in self._settings})
        if fresh_replications is None:
            fresh_replications = self._replications * (self._groups < len(self._settings))
        self._fresh = _checks.integer("fresh_replications", fresh_replications, 0, most)
        self._description: dict[str, Any] = describe(
            {
                "policies": as_list("policies", policies),
                "markets": as_list("markets", markets),
                "horizons": horizons,
                "replications": self._replications,
                "seed": self._seed,
                "best_by": best_by,
                "fresh_replications": self._fresh,
                "delay": self._delay,
            }
        )

    @classmethod
    def from_toml(cls, path: _files.PathLike) -> "Study":
        """Read a study whose keys are this class's arguments. A mistake is named at once."""
        path = _files.as_path("path", path)
        if _files.check_readable(path) > 2**24:
            raise ValueError(f"{path} is too large for a study file (the limit is 16 MiB)")
        try:
            text = _files.decode_marked(path.read_bytes())
            entries = known_keys("a study", tomllib.loads(text), parameters(cls))
            if "policies" not in entries:
                raise ValueError("a study needs at least one [[policies]] table")
            return cls(**entries)
        except UnicodeError:
            raise ValueError(f"{path} is not UTF-8 text, which TOML requires") from None
        except (ValueError, TypeError, RecursionError) as error:
            raise ValueError(f"{path}: {error}") from None

    def run(
        self,
        folder: _files.PathLike | None = None,
        *,
        workers: int | None = None,
        executor: Executor | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> StudyResult:
        """Run the study. The result does not depend on where it runs or how often it is stopped.

        Args:
            folder: Finished chunks are kept here, and a later call goes on from them. A folder
                that holds anything else is refused.
            workers: Threads; by default one for each processor.
            executor: Runs the chunks instead of threads, and is left open.
            progress: Called now and then with the share of the chunks that is done.
        """
        if executor is not None and (workers is not None or not hasattr(executor, "submit")):
            raise TypeError("executor must be a concurrent.futures.Executor, given without workers")
        threads = worker_count(workers)
        sizes = [_chunk_size(setting) for setting in self._settings]
        store = None
        if folder is not None:
            store = Folder(_files.as_path("folder", folder), self._description, sizes)
            sizes = store.sizes
        with ExitStack() as stack:
            halt = None
            if executor is None:
                executor, halt = stack.enter_context(ThreadPoolExecutor(threads)), threading.Event()
                stack.callback(halt.set)
            runner = _Runner(self, executor, halt, store, sizes, progress or (lambda done: None))
            search = runner.stage(range(len(self._settings)), 0, self._replications)
            best = best_settings(self._settings, search, self._best_by)
            stop = self._replications + self._fresh
            fresh = runner.stage(best if self._fresh else [], self._replications, stop)
        return StudyResult(self._description, self._settings, search, best, fresh, runner.versions)


def _chunk_size(setting: Setting) -> int:
    """Return how many replications make about a second's work."""
    return max(min(40_000_000 // (setting.horizon * (20 + setting.market.dim)), 250), 1)


class _Runner:
    """Hands chunks to an executor, and keeps what comes back."""

    def __init__(
        self,
        study: Study,
        executor: Executor,
        halt: threading.Event | None,
        folder: Folder | None,
        sizes: list[int],
        progress: Callable[[float], None],
    ) -> None:
        self._study, self._executor, self._halt = study, executor, halt
        self._folder, self._sizes, self._progress = folder, sizes, progress
        self._done = 0
        self._total = study._replications * len(sizes) + study._fresh * study._groups
        self.versions: list[dict[str, str]] = []

    def stage(self, settings: Any, start: int, stop: int) -> dict[int, Any]:
        """Return the totals of these replications, for each of these settings."""
        chunks = [
            Chunk(setting, first, min(first + self._sizes[setting], stop))
            for setting in settings
            for first in range(start, stop, self._sizes[setting])
        ]
        totals = {setting: np.empty((stop - start, len(TOTALS))) for setting in settings}
        with closing(self._outcomes(chunks)) as outcomes:
            for chunk, outcome in outcomes:
                totals[chunk.setting][chunk.start - start : chunk.stop - start] = outcome.totals
                self.versions += [outcome.versions] * (outcome.versions not in self.versions)
                self._done += chunk.stop - chunk.start
                self._progress(self._done / self._total)
        return totals

    def _outcomes(self, chunks: list[Chunk]) -> Any:
        missing = []
        for chunk in chunks:
            if self._folder and (kept := self._folder.read(chunk)):
                yield chunk, kept
            else:
                missing.append(chunk)
        yield from self._compute(iter(missing))

    def _compute(self, chunks: Iterator[Chunk]) -> Iterator[tuple[Chunk, Outcome]]:
        study, running = self._study, dict[Future[Outcome], Chunk]()
        try:
            while True:
                for chunk in itertools.islice(chunks, _IN_FLIGHT - len(running)):
                    task = study._settings[chunk.setting], study._seed, study._delay, chunk
                    running[self._executor.submit(run_chunk, *task, self._halt)] = chunk
                if not running:
                    return
                for future in wait(running, 0.2, FIRST_COMPLETED).done:
                    chunk, outcome = running.pop(future), future.result()
                    if (theirs := outcome.versions["deepc_fast"]) != __version__:
                        raise ValueError(f"a worker has deepc-fast {theirs}, not {__version__}")
                    if self._folder:
                        self._folder.write(chunk, outcome)
                    yield chunk, outcome
        finally:
            for future in running:
                future.cancel()
