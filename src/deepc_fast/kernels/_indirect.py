"""Calling a large kernel by its address.

Numba copies a callee into every caller, and optimises it again there. For a refit that costs each
caller several seconds of compiling, for a call that is made once in hundreds of steps.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from ._jit import INLINED

_UNCOMPILED: list[Callable[..., None]] = []  # with NUMBA_DISABLE_JIT, an address is a place in this


def address_of(kernel: Any, *examples: Any) -> int:
    """Compile a kernel that returns nothing, and return where it lies in this process."""
    if not hasattr(kernel, "compile"):
        _UNCOMPILED.append(kernel)
        return len(_UNCOMPILED) - 1
    signature = tuple(map(numba.typeof, examples))
    kernel.compile(signature)
    compiled = kernel.overloads[signature]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def call_at(address: int, *arguments: Any) -> None:
    """Call a kernel with arguments of just the types that `address_of` was shown."""
    _UNCOMPILED[address](*arguments)


@intrinsic
def _call(_: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, tuple(arguments)
        pointer = convention.get_function_type(types.none, kinds).as_pointer()
        callee, given = (
            builder.inttoptr(values[0], pointer),
            cgutils.unpack_tuple(builder, values[1]),
        )
        status, _ = convention.call_function(builder, callee, types.none, kinds, given)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(address, arguments), generate


@overload(call_at, jit_options=INLINED, strict=False)
def _compiled_call_at(address: Any, *arguments: Any) -> Any:
    return lambda address, *arguments: _call(address, arguments)
