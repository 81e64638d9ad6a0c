"""What the decorators record, for either backend to compile."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple, TypeVar

import numba

Function = Callable[..., Any]
_Function = TypeVar("_Function", bound=Function)
REAL, FLAG, COUNT = numba.float64, numba.boolean, numba.int64
VECTOR, FLAGS, COUNTS = REAL[::1], FLAG[::1], COUNT[::1]
MATRIX, COUNT_MATRIX = REAL[:, ::1], COUNT[:, ::1]

#: Without fastmath, every caller of a kernel gets the same bits from it. It is spelt out, since a
#: callee would inherit it from its caller.
ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": False}


class Linkage(Enum):
    """How compiled code calls a function, where the backend has the choice."""

    INLINE = auto()
    CALL = auto()  # of a copy, which each entry point links in
    SEPARATE = auto()  # of the one copy that the whole process shares
    INSTRUCTION = auto()  # one of `vectors` or `memory`


class Definition(NamedTuple):
    """A function that kernels may call."""

    function: Function
    body_for: Callable[..., Function]  # from the arguments' types, what to compile for the call
    linkage: Linkage


class Job(NamedTuple):
    """An entry point, for states like this one."""

    function: Function
    state: Any
    keep_gil: bool = False

    @property
    def key(self) -> tuple[Function, type, bool]:
        """What tells one piece of machine code from another."""
        return self.function, type(self.state), self.keep_gil


DEFINITIONS: list[Definition] = []
#: By entry point: the types of the arguments that follow the state.
ENTRY_TYPES: dict[Function, tuple[Any, ...]] = {}


def instruction(function: _Function) -> _Function:
    """Mark a plain version of something for which the quick backend has its own machine code."""
    DEFINITIONS.append(Definition(function, lambda *_: function, Linkage.INSTRUCTION))
    return function
