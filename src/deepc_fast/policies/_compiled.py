"""A policy's kernels, bound to its state: when they compile, and how long they run at a time."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from struct import Struct
from typing import Any

import numpy as np

from .._compiler import Function, Job, bound
from ..kernels import _loops
from ..kernels._selling import sell_rows

_BURST_NANOSECONDS = 50_000_000  # how long a kernel may keep Python from seeing Ctrl-C
#: Letting go of the interpreter's lock and taking it again costs about a fiftieth of this.
_BRIEF_NANOSECONDS = 5_000


class BoundKernels:
    """The entry points of one state, each compiled when it is first called for.

    The caller holds the policy's lock. `step_cost` is a guess at the nanoseconds of a step.
    """

    __slots__ = (
        "_entries",
        "context",
        "count_one",
        "index",
        "labels",
        "pack",
        "price_one",
        "state",
        "step_time",
        "update_one",
    )

    def __init__(self, state: Any) -> None:
        self.state = state
        self.context = np.empty(state.dim)  # where `pack` writes one that is not yet an array
        self.pack = partial(Struct(f"{state.dim}d").pack_into, self.context.data, 0)
        self.price_one: Callable[..., float] | None = None
        self.update_one: Callable[..., bool] | None = None
        self.count_one: Callable[..., bool] | None = None
        self.index: Any = None  # the last of pandas' that was found to hold `labels`, in order
        self.labels: Any = ()
        self.step_time = 1_000_000  # twice the nanoseconds that a step was last seen to take
        self._entries: dict[Function, Function] = {}

    def __getitem__(self, function: Function) -> Function:
        try:
            return self._entries[function]
        except KeyError:
            pass
        return self._entries.setdefault(function, bound(function, self.state))

    def single_step(self, function: Function, step_cost: int) -> Function:
        """Return `price_one` or `update_one`, which keeps the interpreter's lock if it is brief."""
        return bound(function, self.state, step_cost < _BRIEF_NANOSECONDS)

    def bursts(self, rows: range, step_cost: Callable[[], int]) -> Iterator[tuple[int, int]]:
        """Yield runs of rows, each short enough for Python to see Ctrl-C soon."""
        start = rows.start
        while start < rows.stop:
            stop = min(start + 1 + _BURST_NANOSECONDS // step_cost(), rows.stop)
            began = time.perf_counter_ns()
            yield start, stop
            self.step_time = 1 + 2 * (time.perf_counter_ns() - began) // (stop - start)
            start = stop


def common_jobs(state: Any, step_cost: int, everything: bool) -> list[Job]:
    """List the entry points that a simulation of any policy calls, or all that it has."""
    jobs = [Job(_loops.replay_rows, state)]
    if everything:
        singles = _loops.price_one, _loops.update_one
        jobs += [Job(run, state) for run in (_loops.price_rows, _loops.update_rows, *singles)]
        jobs += [Job(_loops.timeout_rows, state), Job(sell_rows, state)]
        jobs += [Job(run, state, True) for run in singles if step_cost < _BRIEF_NANOSECONDS]
    return jobs
