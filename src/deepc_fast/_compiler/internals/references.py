"""Passing a state as one pointer.

Numba passes a named tuple by value: seven words or more for each array, in every call. That is slow
to run from Python, and slower still to compile. A reference points to a table of where each array
lies and of its shape. Kernels read its fields by the same names, and cannot tell the difference.
"""

import hashlib
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_cast,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)


class Reference(types.Type):  # type: ignore[misc]
    """Numba's type for a pointer to the table of a named tuple."""

    def __init__(self, whole: Any) -> None:
        self.whole, self.instance_class = whole, whole.instance_class
        digest = hashlib.sha256(whole.name.encode()).hexdigest()[:8]
        super().__init__(f"{whole.instance_class.__name__}_{digest}")

    @property
    def key(self) -> Any:
        """What tells two such types apart."""
        return self.whole


@cache
def referred(kind: Any) -> Any:
    """Return the type as which a value is passed on: a reference, if it is a named tuple."""
    return Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


def _is_plain_array(kind: Any) -> bool:
    return type(kind) is types.Array and kind.layout == "C"


@cache
def words(kind: Any) -> int:
    """Return the length of a value's table, in words of eight bytes."""
    if isinstance(kind, types.BaseNamedTuple):
        return sum(map(words, kind))
    if _is_plain_array(kind):
        return int(1 + kind.ndim)
    if kind not in (types.int64, types.float64):
        raise TypeError(f"a state may hold contiguous arrays, int and float, not {kind}")
    return 1


_WORD = ir.IntType(64)
_TABLE = _WORD.as_pointer()


@register_model(Reference)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, _TABLE)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        fields = kind.whole.fields
        return referred(kind.whole[fields.index(name)]) if name in fields else None


def _slot(builder: Any, table: Any, place: int, holding: Any) -> Any:
    return builder.bitcast(builder.gep(table, [_WORD(place)], True), holding.as_pointer())


@lower_getattr_generic(Reference)
def _read(context: Any, builder: Any, kind: Reference, table: Any, name: str) -> Any:
    place = kind.whole.fields.index(name)
    field, first = kind.whole[place], sum(map(words, kind.whole.types[:place]))

    def word(offset: int, holding: Any) -> Any:
        # Nothing writes to a table while a kernel runs, so a loop may read it once.
        value = builder.load(_slot(builder, table, first + offset, holding))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(field, types.BaseNamedTuple):
        return _slot(builder, table, first, _WORD)
    whole, model = context.get_value_type(field), context.data_model_manager[field]
    if not _is_plain_array(field):
        return word(0, whole)
    shape = [word(1 + axis, _WORD) for axis in range(field.ndim)]
    itemsize = _WORD(context.get_abi_sizeof(context.get_data_type(field.dtype)))
    strides, count = [itemsize], shape[-1]
    for axis in range(field.ndim - 1, 0, -1):
        strides.insert(0, builder.mul(strides[0], shape[axis]))
        count = builder.mul(count, shape[axis - 1])
    data = word(0, whole.elements[model.get_field_position("data")])
    array = whole(None)
    for part, value in {"data": data, "nitems": count, "itemsize": itemsize}.items():
        array = builder.insert_value(array, value, model.get_field_position(part))
    for part, values in {"shape": shape, "strides": strides}.items():
        for axis, value in enumerate(values):
            array = builder.insert_value(array, value, [model.get_field_position(part), axis])
    return array


def _flatten(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    if isinstance(kind, types.BaseNamedTuple):
        parts = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        return [word for part in parts for word in _flatten(context, builder, *part)]
    if not _is_plain_array(kind):
        return [value]
    model = context.data_model_manager[kind]
    shape = cgutils.unpack_tuple(builder, model.get(builder, value, "shape"))
    return [model.get(builder, value, "data"), *shape]


def _write(context: Any, builder: Any, kind: Any, value: Any, table: Any) -> None:
    for place, word in enumerate(_flatten(context, builder, kind, value)):
        builder.store(word, _slot(builder, table, place, word.type))


@lower_cast(types.BaseNamedTuple, Reference)
def _refer(context: Any, builder: Any, kind: Any, _: Reference, value: Any) -> Any:
    """Write a table on the stack. It must go to a call that is not inlined: see `_read`."""
    room = cgutils.alloca_once(builder, ir.ArrayType(_WORD, words(kind)))
    table = builder.bitcast(room, _TABLE)
    _write(context, builder, kind, value, table)
    return table


@intrinsic
def write_table(_: Any, state: Any, table: Any) -> Any:
    """Write a state's table into a vector of `words` integers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.data_model_manager[table].get(builder, values[1], "data")
        _write(context, builder, state, values[0], data)
        return context.get_dummy_value()

    return types.none(state, table), generate


@unbox(Reference)
def _from_bytes(kind: Reference, table: Any, unboxer: Any) -> Any:
    """From Python, a table arrives as bytes."""
    data = unboxer.pyapi.bytes_as_string(table)
    failed = cgutils.is_null(unboxer.builder, data)
    return NativeValue(unboxer.builder.bitcast(data, _TABLE), is_error=failed)
