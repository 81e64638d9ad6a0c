"""One call at a time: the kernels let go of the interpreter's lock, and a state has one writer.

`Policy.price` and `Policy.update` take the lock by hand, since a `with` would cost as much as
their step. Any other method that takes a context is `atomic`.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

_Method = TypeVar("_Method", bound=Callable[..., Any])
#: It is re-entrant, since a subclass's method may call the policy's others.
new_lock = threading.RLock


def atomic(method: _Method) -> _Method:
    """Run a method under its policy's lock. If it refuses its input, it has learnt no labels."""

    @functools.wraps(method)
    def call(self: Any, /, *arguments: Any, **keywords: Any) -> Any:
        with self._lock:
            labels = self._state._labels
            try:
                return method(self, *arguments, **keywords)
            except (ValueError, TypeError):
                self._state._labels = labels
                raise

    return cast(_Method, call)
