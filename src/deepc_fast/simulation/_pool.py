"""Handing jobs to threads or to a cluster, and waiting for them so that Ctrl-C is seen."""

import itertools
import math
import os
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

from .. import _checks

_IN_FLIGHT = 2048  # jobs handed to an executor at once
_POLL = 0.1  # seconds
_WORKER_TIMEOUT = 30.0  # seconds to wait for a cluster that has lost every worker


class WorkerError(BrokenExecutor):
    """The workers could not run a job."""


def worker_count(workers: Any) -> int:
    """Check `workers`, which by default is the number of processors that we may use."""
    if workers is not None:
        return _checks.integer("workers", workers, 1, 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def threads(count: int) -> Iterator[tuple[ThreadPoolExecutor, threading.Event]]:
    """Yield a pool, and an event that tells its jobs to stop once the context is left."""
    pool, halt = ThreadPoolExecutor(count), threading.Event()
    try:
        yield pool, halt
    finally:
        halt.set()
        pool.shutdown(cancel_futures=True)


def _watch_for(client: Any) -> Callable[[], None]:
    """Return a check that a Dask cluster has workers, or has yet to get its first."""
    has_lost = any(event.get("action") == "remove-worker" for _, event in client.get_events("all"))
    asked, last_seen = 0.0, time.monotonic() if has_lost else math.inf

    def check() -> None:
        nonlocal asked, last_seen
        if (now := time.monotonic()) > asked + 1:
            asked, last_seen = now, now if client.nthreads() else last_seen
            if now > last_seen + _WORKER_TIMEOUT:
                raise WorkerError(
                    "every worker of the cluster has died or left, and none came back"
                )

    return check


def completed(
    executor: Any, jobs: Iterable[tuple[Any, Callable[[], Any]]], on_poll: Callable[[], None]
) -> Generator[tuple[Any, Future[Any]], None, None]:
    """Run jobs that each come after a key, and yield each key with its future as that finishes."""
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        executor = executor.get_executor(pure=False)
    client = getattr(executor, "_client", None)
    check = _watch_for(client) if hasattr(client, "nthreads") else lambda: None
    jobs, running = iter(jobs), dict[Future[Any], Any]()
    try:
        while True:
            for key, job in itertools.islice(jobs, _IN_FLIGHT - len(running)):
                running[executor.submit(job)] = key
            if not running:
                return
            for future in wait(running, _POLL, FIRST_COMPLETED).done:
                yield running.pop(future), future
            on_poll()
            check()
    finally:
        for future in running:
            future.cancel()
