"""Compiling on several cores. Numba compiles one function at a time, so the others are processes.

A helper process only fills the disk cache. If it fails or hangs, its work is done here instead.
It ends when its standard input closes, which is at the latest when this process ends in any way.
"""

import gc
import os
import pickle
import re
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
import numpy as np

from .definitions import Job
from .entries import PROMISED, bound, is_wanted
from .folders import writable_folder

_PROGRAM = f"import {__name__} as helper; helper.work()"
_PATIENCE = 300  # seconds, after which a helper is taken to hang. Its longest work takes about 60.
_POLL = 0.05  # seconds
_PIPES: set[Any] = set()  # to the helpers that are at work


def _close_pipes() -> None:
    while _PIPES:
        _PIPES.pop().close()


if hasattr(os, "register_at_fork"):  # or a forked child would keep its parent's helpers alive
    os.register_at_fork(after_in_child=_close_pipes)


def _emptied(state: Any) -> Any:
    """Return a state of the same type that is quick to send."""
    if isinstance(state, tuple):
        return tuple.__new__(type(state), map(_emptied, state))
    return np.zeros((2,) * state.ndim, state.dtype) if isinstance(state, np.ndarray) else state


def _exit_with_parent(pipe: int) -> None:
    os.read(pipe, 1)
    os._exit(1)


def work() -> None:
    """Be a helper: compile the jobs on standard input."""
    gc.disable()  # Numba keeps millions of objects, and sifting them is an eighth of its time
    jobs = pickle.load(sys.stdin.buffer)
    # On Windows, loading a library hangs while a thread is blocked on standard input (NumPy's
    # report 24290). So the one that Numba will need comes first, and the pipe moves for the rest.
    import_module("scipy.linalg")
    pipe = os.dup(sys.stdin.fileno())
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    threading.Thread(target=_exit_with_parent, args=[pipe], daemon=True).start()
    for job in jobs:
        bound(*job)
    os._exit(0)


class _Helpers:
    """Some helper processes, which can be stopped together."""

    def __init__(self) -> None:
        self._started: list[subprocess.Popen[bytes]] = []
        self._lock = threading.Lock()
        self._stopped = False

    def compile(self, jobs: Sequence[Job]) -> None:
        """Start a helper, and wait for it."""
        sent = memoryview(pickle.dumps([job._replace(state=_emptied(job.state)) for job in jobs]))
        settings = {
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            "NUMBA_CACHE_DIR": numba.config.CACHE_DIR,
        }
        with suppress(OSError):
            with self._lock:
                if self._stopped:
                    return
                process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _PROGRAM],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | settings,
                )
                self._started.append(process)
            assert process.stdin
            _PIPES.add(process.stdin)
            with process:
                while sent:
                    sent = sent[process.stdin.write(sent) :]
                try:
                    process.wait(_PATIENCE)
                except subprocess.TimeoutExpired:
                    process.kill()
            _PIPES.discard(process.stdin)

    def outwait(self, done: Future[None]) -> None:
        """Wait for a helper that others started, or until these are stopped."""
        while not (self._stopped or wait([done], _POLL).done):
            pass

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            for process in self._started:
                process.kill()


def _can_start_python() -> bool:
    """In a frozen app or a host program, `sys.executable` would start that program again."""
    frozen = getattr(sys, "frozen", False) or "__compiled__" in globals()
    name = Path(sys.executable or "").name.lower()
    return not frozen and bool(re.fullmatch(r"python[\d.]*[tdw]?(\.exe)?", name))


def _wanted(jobs: Sequence[Job]) -> list[Job]:
    """Return those of some jobs that a helper could do, and that nobody has done or begun."""
    if not _can_start_python() or numba.config.NUMBA_NUM_THREADS < 2:
        return []
    missing = list(filter(is_wanted, jobs))
    return missing if missing and writable_folder() else []


def _promise(jobs: Iterable[Job], done: Future[None]) -> None:
    PROMISED.update({job.key: done for job in jobs})


@contextmanager
def compiling_ahead(groups: Sequence[Sequence[Job]], helpers: int) -> Iterator[None]:
    """Have helpers compile what the cache lacks, a group each, from the last group backwards.

    Meanwhile this process compiles what it needs as ever, but waits for a group that has begun.
    """
    at_work = {done for done in list(PROMISED.values()) if not done.done()}
    processes = _Helpers()
    with ThreadPoolExecutor(max(helpers, 1)) as pool:
        try:
            for done in at_work if helpers else ():  # each keeps a core for as long as it runs
                pool.submit(processes.outwait, done)
            for jobs in filter(None, map(_wanted, reversed(groups) if helpers else ())):
                _promise(jobs, pool.submit(processes.compile, jobs))
            yield
        finally:
            processes.stop()


def compile_aside(job: Job) -> None:
    """Have a helper begin one long job now."""
    if not _wanted([job]):
        return
    done = Future[None]()

    def run() -> None:
        try:
            _Helpers().compile([job])
        finally:
            done.set_result(None)

    done.set_running_or_notify_cancel()
    _promise([job], done)
    threading.Thread(target=run, daemon=True).start()
