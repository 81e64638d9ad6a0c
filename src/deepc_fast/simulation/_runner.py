"""Cutting a study into chunks and tasks, handing them to an executor, and keeping the results.

A chunk is what a folder keeps: some replications of one setting. A task runs a part of those
replications for all the settings that meet the same customers.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from ..markets._seam import MarketSpec
from ..policies._seam import facts_used, method_of
from ._design import Setting
from ._folder import TOTALS, Chunk, Folder, Outcome
from ._pool import completed
from ._study_result import best_of, groups_of
from ._tasks import Task, result_of

_MAX_CURVES = 100  # runs of a setting in a stage, whose curves a result keeps
#: Settings in a task. The customers are then a hundredth of its work, and a stop loses little.
_MAX_TOGETHER = 100
_MIN_TASKS = 4  # for each chunk, so that a study of one chunk still uses several processors


def chunk_size(setting: Setting) -> int:
    """Return how many replications make about a second's work."""
    return max(min(40_000_000 // (setting.horizon * (20 + setting.market.dim)), 250), 1)


class Plan(NamedTuple):
    """What a study runs."""

    settings: list[Setting]
    sizes: list[int]  # of each setting's chunks
    replications: int
    fresh_replications: int
    seed: int
    delay: int
    cost: float | None

    @property
    def search(self) -> range:
        """The replications on which the best settings are chosen."""
        return range(self.replications)

    @property
    def fresh(self) -> range:
        """The replications on which they are then measured."""
        return range(self.replications, self.replications + self.fresh_replications)


def _revision(setting: Setting) -> str:
    """Return what sets this release's results for a setting apart from those of format 1."""
    facts = facts_used(setting.kind, setting.arguments).values()
    corrected = MarketSpec(setting.market, setting.horizon).corrected.intersection(facts)
    return "corrected" if corrected else _method_revision(method_of(setting.kind))


def _method_revision(method: int) -> str:
    return f"method{method}" if method > 1 else ""


@dataclass
class _ChunkGroup:
    """Chunks of the same replications on the same customers, while their tasks come back."""

    chunks: list[Chunk]
    parts: dict[int, Array] = field(default_factory=dict)  # by first replication


class StudyRunner:
    """Runs a study's stages."""

    def __init__(
        self,
        plan: Plan,
        executor: Executor,
        halt: threading.Event | None,
        folder: Folder | None,
        progress: Callable[[float], None],
    ) -> None:
        self._plan = plan
        self._executor = executor
        self._halt = halt
        self._folder = folder
        self._progress = progress
        self._done = 0
        self._revisions = [_revision(setting) if folder else "" for setting in plan.settings]
        self._groups = groups_of(plan.settings)
        self._total = len(plan.search) * len(plan.settings) + len(plan.fresh) * len(self._groups)
        #: By setting: the software that found its results.
        self.versions: list[list[dict[str, str]]] = [[] for _ in plan.settings]
        #: By setting, from its last stage: the curves of its first runs, by chunk.
        self.curves: dict[int, dict[int, Array]] = {}

    def keep_finished(self, best_by: str | float) -> None:
        """Keep a policy's results from an earlier method, where the folder has all of them.

        Otherwise its whole grid is run with today's method, so that two never mix.
        """
        for group in self._groups:
            own = self._revisions[group[0]]
            if not own.startswith("method"):
                continue
            for method in range(1, int(own.removeprefix("method"))):
                revision = _method_revision(method)
                if self._is_finished(group, revision, best_by):
                    for number in group:
                        self._revisions[number] = revision
                    break

    def _is_finished(self, group: list[int], revision: str, best_by: str | float) -> bool:
        plan = self._plan
        search = {number: self._kept(number, plan.search, revision) for number in group}
        if any(len(totals) < len(plan.search) for totals in search.values()):
            return False
        return len(self._kept(best_of(group, search, best_by), plan.fresh, revision)) == len(
            plan.fresh
        )

    def _kept(self, setting: int, replications: range, revision: str) -> Array:
        found = [np.empty((0, len(TOTALS)))]
        for chunk in self._chunks(setting, replications):
            if not (
                self._folder and (kept := self._folder.read(chunk._replace(revision=revision)))
            ):
                break
            found.append(kept.totals)
        return np.concatenate(found)

    def _chunks(self, setting: int, replications: range) -> Iterator[Chunk]:
        size = self._plan.sizes[setting]
        revision = self._revisions[setting]
        for first in replications[::size]:
            yield Chunk(setting, first, min(first + size, replications.stop), revision)

    def stage(self, settings: Iterable[int], replications: range) -> dict[int, Array]:
        """Return the totals of these replications, for each of these settings."""
        totals = {setting: np.empty((len(replications), len(TOTALS))) for setting in settings}
        chunks = (chunk for setting in totals for chunk in self._chunks(setting, replications))
        self.curves |= {setting: {} for setting in totals}
        with closing(self._outcomes(chunks)) as outcomes:
            for chunk, outcome in outcomes:
                rows = slice(chunk.start - replications.start, chunk.stop - replications.start)
                totals[chunk.setting][rows] = outcome.totals
                if outcome.curves is not None and rows.start < _MAX_CURVES:
                    self.curves[chunk.setting][rows.start] = outcome.curves[
                        : _MAX_CURVES - rows.start
                    ].copy()
                if outcome.versions not in self.versions[chunk.setting]:
                    self.versions[chunk.setting].append(outcome.versions)
                self._done += chunk.stop - chunk.start
                self._progress(self._done / self._total)
        return totals

    def _outcomes(self, chunks: Iterable[Chunk]) -> Any:
        missing: dict[Any, list[Chunk]] = {}
        for chunk in chunks:
            if self._folder and (kept := self._folder.read(chunk)):
                yield chunk, kept
            else:
                setting = self._plan.settings[chunk.setting]
                customers = setting.market_label, setting.horizon, chunk.start, chunk.stop
                missing.setdefault(customers, []).append(chunk)
        groups = (
            _ChunkGroup(alike[start : start + _MAX_TOGETHER])
            for alike in missing.values()
            for start in range(0, len(alike), _MAX_TOGETHER)
        )
        jobs = (((group, task), task) for group in groups for task in self._tasks(group))
        finished = completed(self._executor, jobs, lambda: self._progress(self._done / self._total))
        with closing(finished):
            for (group, task), future in finished:
                yield from self._receive(future, group, task)

    def _tasks(self, group: _ChunkGroup) -> Iterator[Task]:
        plan = self._plan
        number, start, stop, _ = group.chunks[0]
        settings = [plan.settings[chunk.setting] for chunk in group.chunks]
        policies = [(setting.kind, setting.arguments) for setting in settings]
        size = min(-(-plan.sizes[number] // len(settings)), -(-(stop - start) // _MIN_TASKS))
        for first in range(start, stop, size):
            customers = (
                settings[0].market,
                settings[0].horizon,
                range(first, min(first + size, stop)),
            )
            yield Task(policies, *customers, plan.seed, plan.delay, plan.cost, self._halt)

    def _receive(
        self, future: Future[Any], group: _ChunkGroup, task: Task
    ) -> Iterator[tuple[Chunk, Outcome]]:
        """Take a task's totals, and yield the group's chunks if they are now whole."""
        settings = [self._plan.settings[chunk.setting] for chunk in group.chunks]
        names = ", ".join(dict.fromkeys(setting.policy for setting in settings))
        work = f"{names} on {settings[0].market_label}, n = {task.horizon:,}"
        group.parts[task.replications.start], versions = result_of(future, work)
        if sum(map(len, group.parts.values())) < group.chunks[0].stop - group.chunks[0].start:
            return
        totals = np.concatenate([group.parts[first] for first in sorted(group.parts)])
        outcomes = [
            Outcome(own[:, : len(TOTALS)], own[:, len(TOTALS) :].astype(np.float32), versions)
            for own in totals.swapaxes(0, 1)
        ]
        for chunk, outcome in zip(group.chunks, outcomes, strict=True):
            if self._folder:
                self._folder.write(chunk, outcome)
        yield from zip(group.chunks, outcomes, strict=True)
