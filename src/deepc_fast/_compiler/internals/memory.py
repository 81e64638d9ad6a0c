"""The instructions of `memory`. They use Python's raw allocator, which needs no lock."""

from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .. import memory
from ..definitions import COUNT, VECTOR
from . import templates

_WORD = ir.IntType(64)


def _call(builder: Any, name: str, result: Any, argument: Any) -> Any:
    shape = ir.FunctionType(result, [argument.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), [argument])


def _array_at(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    array = context.make_array(kind)(context, builder)
    strides = [itemsize := _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.bitcast(data, array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None
    )
    return array._getvalue()


def _data_of(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(data, cgutils.voidptr_t)


def _borrow(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = _call(builder, "PyMem_RawMalloc", cgutils.voidptr_t, builder.mul(values[0], _WORD(8)))
    count = builder.select(cgutils.is_null(builder, data), _WORD(0), values[0])
    return _array_at(context, builder, VECTOR, data, [count])


def _give_back(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    _call(builder, "PyMem_RawFree", ir.VoidType(), _data_of(context, builder, signature, values))
    return context.get_dummy_value()


def _view(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data, shape = _data_of(context, builder, signature, values), values[2]
    return _array_at(
        context, builder, signature.return_type, data, cgutils.unpack_tuple(builder, shape)
    )


def _view_signature(array: Any, dtype: Any, shape: Any) -> Any:
    result = types.Array(dtype.dtype, len(shape), "C")
    return result(array, dtype, types.UniTuple(COUNT, len(shape))) if array.layout == "C" else None


@cache
def register_all() -> None:
    """Tell Numba of each."""
    templates.register(memory.borrow, lambda _: VECTOR(COUNT), _borrow, COUNT)
    templates.register(memory.give_back, lambda _: types.none(VECTOR), _give_back, VECTOR)
    templates.register(memory.viewed_as, _view_signature, _view, types.VarArg(types.Any))
