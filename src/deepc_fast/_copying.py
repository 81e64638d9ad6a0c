"""Copying and pickling users' objects without changing them.

Plain `copy` and `pickle` turn any `scipy.stats.Normal` into N(0, 1), by calling its `__new__` bare.
Plain `pickle` also refuses lambdas and local classes, such as those of `stats.make_distribution`.
"""

import copy
import io
from collections.abc import Callable
from functools import cache
from types import CellType, FunctionType
from typing import Any


def _is_distribution(thing: Any) -> bool:
    return any(kind.__name__ == "_ProbabilityDistribution" for kind in type(thing).__mro__)


@cache
def _pickler() -> Any:
    import cloudpickle

    class Faithful(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, thing: Any) -> Any:
            if _is_distribution(thing):
                return object.__new__, (type(thing),), vars(thing)
            return super().reducer_override(thing)

    return Faithful


def dumps(thing: Any) -> bytes:
    """Return bytes for `pickle.loads`."""
    packed = io.BytesIO()
    _pickler()(packed).dump(thing)
    return packed.getvalue()


def deep_copy(thing: Any, is_stateful: Callable[[Any], bool]) -> tuple[Any, list[Any]]:
    """Return a deep copy, and every object that was made for it, in an order that never varies.

    `copy` shares functions. One among the attributes that closes over a part of `thing`, or over
    something that `is_stateful`, is copied too.
    """
    memo: dict[int, Any] = {}
    twin, made = copy.deepcopy(thing, memo), []

    def detach(function: Any) -> Any:
        cells = list(function.__closure__ or ())
        for place, cell in enumerate(cells):
            held = getattr(cell, "cell_contents", None) if cell != CellType() else None
            if id(held) in memo or is_stateful(held):
                cells[place] = CellType(copy.deepcopy(held, memo))
        parts = function.__name__, function.__defaults__, tuple(cells)
        detached = FunctionType(function.__code__, function.__globals__, *parts)
        detached.__kwdefaults__, detached.__dict__ = function.__kwdefaults__, vars(function)
        return detached

    for original in memo.get(id(memo), ()):  # `deepcopy` keeps the originals here, as it goes
        made.append(part := memo[id(original)])
        if _is_distribution(original):
            part.__class__ = type(original)
        for name, value in list(getattr(part, "__dict__", {}).items()):
            if isinstance(value, FunctionType) and value.__closure__:
                vars(part)[name] = detach(value)
    return twin, made
