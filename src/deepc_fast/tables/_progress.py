"""Reporting the progress of work that has several stages."""

from collections.abc import Callable
from itertools import accumulate
from typing import Any

from .. import _checks

Progress = Callable[[float], None]


def stages(progress: Any, *lengths: float) -> list[Progress]:
    """Return a function for each stage, which reports its share done as that of the whole."""
    if progress is None:
        return [lambda done: None] * len(lengths)
    _checks.function("progress", progress, "of one number")

    def stage(end: float, length: float) -> Progress:
        return lambda done: progress((end - length * (1 - done)) / sum(lengths))

    return list(map(stage, accumulate(lengths), lengths))
