"""How a kernel is compiled: with which options, and for which types."""

from types import BuiltinFunctionType
from typing import Any

from ..definitions import ARITHMETIC, ENTRY_TYPES, Function
from .references import referred

# Without Numba's runtime (`_nrt`) a kernel counts no references, and one that tried to allocate
# would not compile. `forceinline` is spelt out, since a callee would inherit it from its caller.
OPTIONS = ARITHMETIC | {"forceinline": False, "no_cfunc_wrapper": True, "_nrt": False}


def signature_of(function: Function, state_type: Any) -> tuple[Any, ...]:
    """Return the types of an entry point that takes its state by reference."""
    return referred(state_type), *ENTRY_TYPES[function]


def bare_entry_point(made: Any, signature: tuple[Any, ...]) -> Function:
    """Compile, and return the function that Numba's dispatch would have picked."""
    point = made.compile(signature)
    if not isinstance(point, BuiltinFunctionType):
        raise TypeError("Dispatcher.compile returns no bare entry point")
    return point
