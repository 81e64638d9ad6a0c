"""Calling a large kernel by its address.

Each kernel that Python calls holds a copy of its helpers, optimised anew. For a refit that would
cost each caller several seconds of compiling, for a call that is made once in hundreds of steps.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from . import entries
from .references import referred

_UNCOMPILED: list[Callable[..., None]] = []  # with NUMBA_DISABLE_JIT, an address counts into this
_ADDRESSES: dict[tuple[Callable[..., None], type], int] = {}


def address_of(function: Callable[..., None], state: Any) -> int:
    """Compile an entry that returns nothing, and return where it lies in this process."""
    key = function, type(state)
    if key not in _ADDRESSES and numba.config.DISABLE_JIT:
        _UNCOMPILED.append(function)
        _ADDRESSES[key] = len(_UNCOMPILED)
    elif key not in _ADDRESSES:
        _ADDRESSES[key] = entries.address_of(function, state)
    return _ADDRESSES[key]


def call_at(address: int, state: Any, argument: Any) -> None:
    """Call an entry, with an argument of just the type that it declares."""
    _UNCOMPILED[address - 1](state, argument)


@infer_global(call_at)
class _Typing(AbstractTemplate):  # type: ignore[misc]
    def generic(self, arguments: Any, _: Any) -> Any:
        return types.none(types.int64, referred(arguments[1]), types.unliteral(arguments[2]))


@lower_builtin(call_at, types.int64, types.Any, types.Any)
def _lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    convention, kinds = context.call_conv, signature.args[1:]
    callee = builder.inttoptr(
        values[0], convention.get_function_type(types.none, kinds).as_pointer()
    )
    status, _ = convention.call_function(builder, callee, types.none, kinds, values[1:])
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return context.get_dummy_value()
