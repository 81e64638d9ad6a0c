"""Sharing out work that Arrow or a kernel does without the interpreter's lock."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from ..simulation._pool import worker_count

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MAX_THREADS = 4  # beyond which Python's share of the work is the limit


def thread_count() -> int:
    """Return how many threads to use."""
    return min(worker_count(None), _MAX_THREADS)


def ordered_map(
    work: Callable[[_Item], _Result], items: Iterable[_Item], threads: int
) -> Iterator[_Result]:
    """Yield each item's result. Few are begun ahead, so memory stays small and Ctrl-C prompt."""
    with ThreadPoolExecutor(threads) as pool:
        begun = deque[Future[_Result]]()
        for item in items:
            begun.append(pool.submit(work, item))
            if len(begun) > threads:
                yield begun.popleft().result()
        yield from (future.result() for future in begun)
