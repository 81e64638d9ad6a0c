"""The instructions for vectors of `LANES` lanes.

LLVM splits them into whatever registers the processor has: one of AVX-512, two of AVX2, four of
NEON. The module `vectors` above this folder says what each function does.
"""

import operator
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_cast, models, register_model

from .. import vectors as v
from ..definitions import MATRIX, Function
from ..vectors import BLOCK, LANES, holds_vectors
from . import templates

_DOUBLE, _WORD, _LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, element: Any) -> None:
        self.machine_type = ir.VectorType(element, LANES)
        super().__init__(name)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, kind.machine_type)


_VECTOR, _MASK = _Lanes("deepc_vector", _DOUBLE), _Lanes("deepc_mask", ir.IntType(1))
_REAL, _COUNT, _ARRAY = types.float64, types.int64, types.Array


def _shuffle(builder: Any, vector: Any, places: Any) -> Any:
    mask = ir.Constant(ir.VectorType(_LANE, len(places)), list(places))
    return builder.shuffle_vector(vector, vector, mask)


@lower_cast(types.Boolean, _VECTOR)
@lower_cast(types.Number, _VECTOR)
def _broadcast(context: Any, builder: Any, kind: Any, _: Any, value: Any) -> Any:
    value = context.cast(builder, value, kind, _REAL)
    one = builder.insert_element(ir.VectorType(_DOUBLE, 1)(None), value, _LANE(0))
    return _shuffle(builder, one, [0] * LANES)


def _fits(given: Any, wanted: Any, elements: Any) -> bool:
    if wanted is _ARRAY:
        return holds_vectors(given, elements)
    scalar = types.Integer if wanted == _COUNT else (types.Number, types.Boolean)
    return bool(given == wanted or (wanted != _MASK and isinstance(given, scalar)))


class _Run:
    """An array in compiled code, from which vectors are read and to which they are written."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self._context, self._builder = context, builder
        self._array = context.make_array(kind)(context, builder, value)

    def size(self) -> Any:
        return self._builder.extract_value(self._array.shape, 0)

    def pointer(self, start: Any, length: int = LANES, checked: bool = True) -> Any:
        builder, data = self._builder, self._array.data
        if checked and self._context.enable_boundscheck:
            for place in (start, builder.add(start, _WORD(length - 1))):
                cgutils.do_boundscheck(self._context, builder, place, self.size())
        whole = ir.VectorType(data.type.pointee, length).as_pointer()
        return builder.bitcast(builder.gep(data, [start], checked), whole)

    def load(self, start: Any, length: int = LANES) -> Any:
        return self._builder.load(self.pointer(start, length), align=1)

    def store(self, start: Any, vector: Any) -> None:
        self._builder.store(vector, self.pointer(start), align=1)


def _define(
    function: Function,
    emit: Callable[..., Any],
    result: Any,
    *wanted: Any,
    overloaded: bool = False,
    elements: Any = (_REAL,),
) -> None:
    """Compile calls with these types to the instructions of `emit(builder, *arguments)`.

    An `overloaded` function has another meaning where all its arguments are scalars. An array must
    hold one of `elements`, since its bytes are read as they lie.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [
            _Run(context, builder, kind, value) if isinstance(kind, _ARRAY) else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return emit(builder, *arguments) or context.get_dummy_value()

    def signature_for(*given: Any) -> Any:
        if len(given) != len(wanted) or (overloaded and wanted[0] not in given):
            return None
        if not all(map(partial(_fits, elements=elements), given, wanted)):
            return None
        return result(*(g if w is _ARRAY else w for g, w in zip(given, wanted, strict=True)))

    templates.register(function, signature_for, lower, *wanted)


def _method(name: str, *first: Any) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*first, *values)


def _intrinsic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        suffix = f"v{LANES}f64" if isinstance(kind, ir.VectorType) else kind.intrinsic_name
        shape = ir.FunctionType(kind, [value.type for value in values])
        callee = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.{suffix}")
        return builder.call(callee, values)

    return emit


_fused = _intrinsic("fmuladd")


def _pick(sign: str) -> Callable[..., Any]:
    return lambda builder, *pair: builder.select(builder.fcmp_ordered(sign, *pair), *pair)


def _fold(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Reduce a vector by combining its halves, again and again."""

    def emit(builder: Any, vector: Any) -> Any:
        while half := vector.type.count // 2:
            halves = (_shuffle(builder, vector, range(start, start + half)) for start in (0, half))
            vector = combine(builder, *halves)
        return builder.extract_element(vector, _LANE(0))

    return emit


def _emit_load(builder: Any, array: _Run, start: Any) -> Any:
    vector = array.load(start)
    if vector.type.element == _DOUBLE:
        return vector
    if vector.type.element == ir.FloatType():
        return builder.fpext(vector, _VECTOR.machine_type)
    return builder.sitofp(builder.zext(vector, ir.VectorType(_LANE, LANES)), _VECTOR.machine_type)


def _emit_load_last(builder: Any, array: _Run, start: Any) -> Any:
    lanes = ir.VectorType(_WORD, LANES)
    one = builder.insert_element(lanes(None), builder.sub(array.size(), start), _LANE(0))
    inside = builder.icmp_signed(
        "<", lanes(list(range(LANES))), _shuffle(builder, one, [0] * LANES)
    )
    given = array.pointer(start, checked=False), _LANE(8), inside, _VECTOR.machine_type(None)
    shape = ir.FunctionType(_VECTOR.machine_type, [value.type for value in given])
    name = f"llvm.masked.load.v{LANES}f64.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), given)


def _emit_bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), _WORD)


def _emit_highest(builder: Any, bits: Any) -> Any:
    return builder.sub(_WORD(63), builder.ctlz(bits, cgutils.false_bit))


def _dots(builder: Any, ones: tuple[_Run, ...], others: tuple[_Run, ...]) -> list[Any]:
    sums = [_VECTOR.machine_type(None)] * (len(ones) * len(others))
    for start in map(_WORD, range(0, BLOCK, LANES)):
        pairs = product(*([run.load(start) for run in runs] for runs in (ones, others)))
        sums = [_fused(builder, *pair, total) for pair, total in zip(pairs, sums, strict=True)]
    return sums


def _emit_dot(builder: Any, one: _Run, other: _Run) -> Any:
    return _fold(_method("fadd"))(builder, _dots(builder, (one,), (other,))[0])


def _emit_dots(builder: Any, *arrays: _Run) -> Any:
    """Fold the four sums side by side, each in the order of `_fold`."""

    def add(both: Any, left: list[int], right: list[int]) -> Any:
        masks = (ir.VectorType(_LANE, len(places))(places) for places in (left, right))
        return builder.fadd(*(builder.shuffle_vector(*both, mask) for mask in masks))

    sums = _dots(builder, arrays[:2], arrays[2:])
    a, b, c, d = (add((total, total), [0, 1, 2, 3], [4, 5, 6, 7]) for total in sums)
    pairs = [add(both, [0, 1, 4, 5], [2, 3, 6, 7]) for both in ((a, c), (b, d))]
    totals = add(pairs, [0, 4, 2, 6], [1, 5, 3, 7])
    return cgutils.pack_array(
        builder, [builder.extract_element(totals, _LANE(k)) for k in range(4)]
    )


def _lower_transpose(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    def lanes_at(place: int, row: Any, column: Any) -> Any:
        kind = signature.args[place]
        matrix = context.make_array(kind)(context, builder, values[place])
        checked = {"boundscheck": context.enable_boundscheck}
        last = [row, builder.add(column, _WORD(LANES - 1))]
        end = cgutils.get_item_pointer(context, builder, kind, matrix, last, **checked)
        start = builder.gep(end, [_WORD(1 - LANES)])
        return builder.bitcast(start, _VECTOR.machine_type.as_pointer())

    _, row, column, _ = values
    offsets = [_WORD(lane) for lane in range(LANES)]
    rows = [builder.load(lanes_at(0, builder.add(row, k), column), align=1) for k in offsets]
    for bit in (1, 2, 4):  # exchange the off-diagonal squares of each size in turn
        low = [LANES + k - bit if k & bit else k for k in range(LANES)]
        masks = [ir.VectorType(_LANE, LANES)([k + shift for k in low]) for shift in (0, bit)]
        rows = [
            builder.shuffle_vector(rows[k & ~bit], rows[k | bit], masks[k & bit > 0])
            for k in range(LANES)
        ]
    for offset, vector in zip(offsets, rows, strict=True):
        builder.store(vector, lanes_at(3, builder.add(column, offset), row), align=1)
    return context.get_dummy_value()


def _emit_add(builder: Any, target: _Run, to: Any, source: _Run, start: Any, factor: Any) -> None:
    target.store(to, _fused(builder, factor, source.load(start), target.load(to)))


def _emit_any_positive(builder: Any, vector: Any) -> Any:
    half = LANES // 2
    halves = (_shuffle(builder, vector, range(start, start + half)) for start in (0, half))
    most = _pick(">")(builder, *halves)
    bits = builder.bitcast(builder.fcmp_ordered(">", most, most.type(None)), ir.IntType(half))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _define_operators() -> None:
    define = partial(_define, overloaded=True)
    arithmetic = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}
    for kind, names in ((_VECTOR, arithmetic), (_MASK, {"and": "and_", "or": "or_"})):
        for name, instruction in names.items():
            for spelling in (f"__{name}__", f"__i{name}__"):
                define(getattr(operator, spelling), _method(instruction), kind, kind, kind)
    for name, sign in {"lt": "<", "le": "<=", "eq": "==", "ge": ">=", "gt": ">"}.items():
        define(getattr(operator, name), _method("fcmp_ordered", sign), _MASK, _VECTOR, _VECTOR)
    define(abs, _intrinsic("fabs"), _VECTOR, _VECTOR)


@cache
def register_all() -> None:
    """Tell Numba of every instruction."""
    _define_operators()
    loadable = _REAL, types.float32, types.boolean, types.uint8, types.uint16
    _define(v.vector_width, lambda _: _WORD(LANES), _COUNT)
    _define(v.load, _emit_load, _VECTOR, _ARRAY, _COUNT, elements=loadable)
    _define(v.load_last, _emit_load_last, _VECTOR, _ARRAY, _COUNT)
    _define(v.store, lambda _, run, *rest: run.store(*rest), types.none, _ARRAY, _COUNT, _VECTOR)
    _define(v.filled, lambda _, vector: vector, _VECTOR, _VECTOR)
    _define(v.where, _method("select"), _VECTOR, _MASK, _VECTOR, _VECTOR)
    _define(v.root, _intrinsic("sqrt"), _VECTOR, _VECTOR)
    _define(v.fused, _fused, _REAL, _REAL, _REAL, _REAL)
    _define(v.fused, _fused, _VECTOR, _VECTOR, _VECTOR, _VECTOR, overloaded=True)
    _define(v.larger, _pick(">"), _VECTOR, _VECTOR, _VECTOR)
    _define(v.smaller, _pick("<"), _VECTOR, _VECTOR, _VECTOR)
    _define(v.largest, _fold(_pick(">")), _REAL, _VECTOR)
    _define(v.smallest, _fold(_pick("<")), _REAL, _VECTOR)
    _define(v.total_of, _fold(_method("fadd")), _REAL, _VECTOR)
    _define(v.as_bits, _emit_bits, _COUNT, _MASK)
    _define(v.any_positive, _emit_any_positive, types.boolean, _VECTOR)
    _define(
        v.count_of, lambda builder, mask: builder.ctpop(_emit_bits(builder, mask)), _COUNT, _MASK
    )
    _define(
        v.lowest_bit, lambda builder, bits: builder.cttz(bits, cgutils.false_bit), _COUNT, _COUNT
    )
    _define(v.highest_bit, _emit_highest, _COUNT, _COUNT)
    _define(v.block_dot, _emit_dot, _REAL, _ARRAY, _ARRAY)
    _define(v.block_dots, _emit_dots, types.UniTuple(_REAL, 4), *[_ARRAY] * 4)
    tile = MATRIX, _COUNT, _COUNT, MATRIX
    templates.register(v.transpose_tile, lambda *_: types.none(*tile), _lower_transpose, *tile)
    _define(v.add_lanes, _emit_add, types.none, _ARRAY, _COUNT, _ARRAY, _COUNT, _VECTOR)
    _define(v.bits_of, lambda builder, value: builder.bitcast(value, _WORD), _COUNT, _REAL)
    _define(v.from_bits, lambda builder, bits: builder.bitcast(bits, _DOUBLE), _REAL, _COUNT)
