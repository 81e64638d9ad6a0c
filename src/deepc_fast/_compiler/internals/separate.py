"""Calling the one copy of a large kernel, as a program calls a function of a shared library.

Each entry point holds a copy of its helpers, optimised anew. For a refit that would cost each
caller many seconds of compiling, for a call that is made once in hundreds of steps.

The caller names a slot, which the loader finds in each process. The slot holds the kernel's address
or, until there is one, a way to ask for it. So neither a state nor cached code holds an address.
"""

import ctypes
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from ..definitions import Function
from . import templates
from .signatures import signature_of

_Resolver = ctypes.CFUNCTYPE(ctypes.c_void_p)
_ADDRESS = ir.IntType(8).as_pointer()
_SLOT = ir.LiteralStructType([_ADDRESS, ir.FunctionType(_ADDRESS, []).as_pointer()])
_FAILED = "compiling a kernel failed, or was interrupted"


class Slot(ctypes.Structure):
    """What compiled code sees as `_SLOT`."""

    _fields_ = (("address", ctypes.c_void_p), ("resolve", _Resolver))


#: By function and class of state.
SLOTS: dict[tuple[Function, type], Slot] = {}


def _symbol(function: Function, kind: type) -> str:
    return f"slot.{function.__module__}.{function.__name__}.{kind.__name__}"


def address_of(made: Any, signature: tuple[Any, ...]) -> int:
    """Compile, and return where the machine code lies in this process."""
    made.compile(signature)
    compiled = made.overloads[signature]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def new_slot(function: Function, kind: type, find: Any) -> None:
    """Make the slot for a function and a class of state. `find()` fills it at the first need."""

    def resolve() -> int | None:
        try:
            slot.address = find()
        except BaseException:  # none can pass through machine code, so the caller raises `_FAILED`
            return None
        return int(slot.address)

    slot = SLOTS.setdefault((function, kind), Slot(None, _Resolver(resolve)))
    binding.add_symbol(_symbol(function, kind), ctypes.addressof(slot))


def _load_address(context: Any, builder: Any, symbol: str) -> Any:
    slot = builder.module.globals.get(symbol) or ir.GlobalVariable(builder.module, _SLOT, symbol)
    address, resolve = (cgutils.gep_inbounds(builder, slot, 0, field) for field in range(2))
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(address))):
        found = builder.call(builder.load(resolve), [])
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, found)):
            context.call_conv.return_user_exc(builder, RuntimeError, (_FAILED,))
    return builder.load(address)


def link(function: Function) -> None:
    """Make a compiled call of `function` go through its slot."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, signature.args
        shape = convention.get_function_type(types.none, kinds).as_pointer()
        symbol = _symbol(function, kinds[0].instance_class)
        callee = builder.bitcast(_load_address(context, builder, symbol), shape)
        status, _ = convention.call_function(builder, callee, types.none, kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    def signature_for(state: Any, *_: Any) -> Any:
        return types.none(*signature_of(function, state))

    templates.register(function, signature_for, lower, types.VarArg(types.Any))
