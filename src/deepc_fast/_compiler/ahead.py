"""Compiling on several cores. Numba compiles one function at a time, so the others are processes.

A helper process only fills the disk cache. If it fails, its work is done here when it is needed.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np

from ..kernels import _steps
from . import entries
from .cache import writable_folder
from .entries import Job

_PROGRAM = f"import {__name__} as helper; helper.work()"


def _emptied(state: Any) -> Any:
    """Return a state of the same type that is quick to send."""
    if isinstance(state, tuple):
        return tuple.__new__(type(state), map(_emptied, state))
    return np.zeros((2,) * state.ndim, state.dtype) if isinstance(state, np.ndarray) else state


def work() -> None:
    """Compile the jobs on standard input."""
    for job, steps in pickle.load(sys.stdin.buffer):
        if steps:
            _steps.bind(job.state, steps)
        entries.entry_point(*job)


class _Helpers:
    def __init__(self) -> None:
        self._started: list[subprocess.Popen[bytes]] = []
        self._lock, self._stopped = threading.Lock(), False

    def compile(self, jobs: Sequence[Job]) -> None:
        sent = [
            (job._replace(state=_emptied(job.state)), _steps.steps_of(job.state)) for job in jobs
        ]
        found = os.pathsep.join(map(os.path.abspath, sys.path))
        with suppress(OSError):
            with self._lock:
                if self._stopped:
                    return
                process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _PROGRAM],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=os.environ
                    | {"PYTHONPATH": found, "NUMBA_CACHE_DIR": numba.config.CACHE_DIR},
                )
                self._started.append(process)
            process.communicate(pickle.dumps(sent))

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            for process in self._started:
                process.kill()


def _wanted(jobs: Sequence[Job]) -> list[Job]:
    """Return those of some jobs that a helper could do, and that nobody has done or begun."""
    python = Path(sys.executable or "").name.lower().startswith("python")  # not a host program
    if not python or numba.config.NUMBA_NUM_THREADS < 2:
        return []
    missing = [job for job in jobs if not entries.is_in_hand(*job)]
    return missing if missing and writable_folder() else []


@contextmanager
def compiling_ahead(groups: Sequence[Sequence[Job]], helpers: int) -> Iterator[None]:
    """Have helpers compile what the cache lacks, a group each, from the last group backwards.

    Meanwhile this process compiles what it needs as ever, but waits for a group that has begun.
    """
    processes, helpers = _Helpers(), max(helpers - entries.promises_open(), 0)
    with ThreadPoolExecutor(max(helpers, 1)) as pool:
        try:
            for jobs in filter(None, map(_wanted, reversed(groups) if helpers else ())):
                entries.promise(jobs, pool.submit(processes.compile, jobs))
            yield
        finally:
            processes.stop()


def compile_aside(job: Job) -> None:
    """Have a helper begin one long job now. It is stopped if this process ends first."""
    if not _wanted([job]):
        return
    processes, done = _Helpers(), Future[None]()

    def run() -> None:
        try:
            processes.compile([job])
        finally:
            done.set_result(None)

    done.set_running_or_notify_cancel()
    entries.promise([job], done)
    atexit.register(processes.stop)
    threading.Thread(target=run, daemon=True).start()
