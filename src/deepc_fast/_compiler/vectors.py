"""Explicit vectors: the one place where kernels meet LLVM's vector instructions.

`load` gives `LANES` neighbouring numbers as one value. Arithmetic on such values goes lane by lane,
with any scalar standing in each lane, and a comparison gives a mask. LLVM splits them into whatever
registers the processor has: one of AVX-512, two of AVX2, four of NEON. Sums have a fixed order.

From Python each function runs as it is written here, with NumPy arrays for vectors and masks.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

from .._arrays import Array

LANES = 8
BLOCK = 64  # the length of the arrays that `block_dot` takes
Vector: TypeAlias = Any
Mask: TypeAlias = Any
_Function = TypeVar("_Function", bound=Callable[..., Any])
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


def holds_vectors(kind: Any, elements: Any = (_REAL,)) -> bool:
    """Tell whether a Numba type is a contiguous array of these, whose lanes can be read at once."""
    return (
        isinstance(kind, _ARRAY) and (kind.ndim, kind.layout) == (1, "C") and kind.dtype in elements
    )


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


def _compiles_to(
    emit: Callable[..., Any],
    result: Any,
    *wanted: Any,
    overloaded: bool = False,
    elements: Any = (_REAL,),
) -> Callable[[_Function], _Function]:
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

    def register(function: _Function) -> _Function:
        def generic(_: Any, given: Any, keywords: Any) -> Any:
            fits = partial(_fits, elements=elements)
            if keywords or len(given) != len(wanted) or not all(map(fits, given, wanted)):
                return None
            if overloaded and wanted[0] not in given:
                return None
            return result(*(g if w is _ARRAY else w for g, w in zip(given, wanted, strict=True)))

        template = type("Lanes", (AbstractTemplate,), {"key": function, "generic": generic})
        infer_global(function, types.Function(template))
        lower_builtin(function, *wanted)(lower)
        return function

    return register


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


def _define_operators() -> None:
    define = partial(_compiles_to, overloaded=True)
    arithmetic = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}
    for kind, names in ((_VECTOR, arithmetic), (_MASK, {"and": "and_", "or": "or_"})):
        for name, instruction in names.items():
            for spelling in (f"__{name}__", f"__i{name}__"):
                define(_method(instruction), kind, kind, kind)(getattr(operator, spelling))
    for name, sign in {"lt": "<", "le": "<=", "eq": "==", "ge": ">=", "gt": ">"}.items():
        define(_method("fcmp_ordered", sign), _MASK, _VECTOR, _VECTOR)(getattr(operator, name))
    define(_intrinsic("fabs"), _VECTOR, _VECTOR)(abs)


_define_operators()


def _emit_load(builder: Any, array: _Run, start: Any) -> Any:
    vector = array.load(start)
    if vector.type.element == _DOUBLE:
        return vector
    return builder.sitofp(builder.zext(vector, ir.VectorType(_LANE, LANES)), _VECTOR.machine_type)


_SMALL_UNSIGNED = types.boolean, types.uint8, types.uint16


@_compiles_to(_emit_load, _VECTOR, _ARRAY, _COUNT, elements=(_REAL, *_SMALL_UNSIGNED))
def load(array: Array, start: int) -> Vector:
    """Read `LANES` neighbours from an array of float64, of bools or of small unsigned integers."""
    return array[np.arange(LANES) + int(start)].astype(float)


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


@_compiles_to(_emit_load_last, _VECTOR, _ARRAY, _COUNT)
def load_last(array: Array, start: int) -> Vector:
    """Read what is left of an array of float64, with zeros for the lanes past its end."""
    return np.r_[array[start:], np.zeros(LANES)][:LANES]


@_compiles_to(lambda _, array, *rest: array.store(*rest), types.none, _ARRAY, _COUNT, _VECTOR)
def store(array: Array, start: int, vector: Vector) -> None:
    """Write a vector into an array of float64."""
    array[np.arange(LANES) + int(start)] = vector


@_compiles_to(lambda _, vector: vector, _VECTOR, _VECTOR)
def filled(value: float) -> Vector:
    """Return a vector with one number in every lane."""
    return np.full(LANES, value, float)


@_compiles_to(_method("select"), _VECTOR, _MASK, _VECTOR, _VECTOR)
def where(mask: Mask, chosen: Vector, other: Vector) -> Vector:
    """Take each lane from `chosen` where the mask is set, and from `other` elsewhere."""
    return np.where(mask, chosen, other)


@_compiles_to(_intrinsic("sqrt"), _VECTOR, _VECTOR)
def root(vector: Vector) -> Vector:
    """Return the square roots."""
    return np.sqrt(vector)


@_compiles_to(_intrinsic("fmuladd"), _VECTOR, _VECTOR, _VECTOR, _VECTOR, overloaded=True)
@_compiles_to(_intrinsic("fmuladd"), _REAL, _REAL, _REAL, _REAL)
def fused(one: Any, other: Any, added: Any) -> Any:
    """Return one * other + added, of vectors or scalars: with one rounding, where there is FMA."""
    return one * other + added


def _pick(sign: str) -> Callable[..., Any]:
    return lambda builder, *pair: builder.select(builder.fcmp_ordered(sign, *pair), *pair)


@_compiles_to(_pick(">"), _VECTOR, _VECTOR, _VECTOR)
def larger(one: Vector, other: Vector) -> Vector:
    """Return the larger in each lane; `other` where either is NaN."""
    return np.where(one > other, one, other)


@_compiles_to(_pick("<"), _VECTOR, _VECTOR, _VECTOR)
def smaller(one: Vector, other: Vector) -> Vector:
    """Return the smaller in each lane; `other` where either is NaN."""
    return np.where(one < other, one, other)


def _fold(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Reduce a vector by combining its halves, again and again."""

    def emit(builder: Any, vector: Any) -> Any:
        while half := vector.type.count // 2:
            halves = (_shuffle(builder, vector, range(start, start + half)) for start in (0, half))
            vector = combine(builder, *halves)
        return builder.extract_element(vector, _LANE(0))

    return emit


@_compiles_to(_fold(_pick(">")), _REAL, _VECTOR)
def largest(vector: Vector) -> float:
    """Return the largest lane of a vector that has no NaN."""
    return float(vector.max())


@_compiles_to(_fold(_pick("<")), _REAL, _VECTOR)
def smallest(vector: Vector) -> float:
    """Return its smallest lane."""
    return float(vector.min())


@_compiles_to(_fold(_method("fadd")), _REAL, _VECTOR)
def total_of(vector: Vector) -> float:
    """Return the sum of its lanes."""
    return block_dot(vector, np.ones(LANES))


def _emit_bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), _WORD)


@_compiles_to(_emit_bits, _COUNT, _MASK)
def as_bits(mask: Mask) -> int:
    """Return a mask as a whole number, whose lowest bit is the first lane."""
    return int(np.packbits(mask, bitorder="little")[0])


@_compiles_to(
    lambda b, mask: b.icmp_unsigned("!=", _emit_bits(b, mask), _WORD(0)), types.boolean, _MASK
)
def any_of(mask: Mask) -> bool:
    """Tell whether any lane is set."""
    return bool(mask.any())


@_compiles_to(lambda builder, mask: builder.ctpop(_emit_bits(builder, mask)), _COUNT, _MASK)
def count_of(mask: Mask) -> int:
    """Count the lanes that are set."""
    return int(mask.sum())


@_compiles_to(lambda builder, bits: builder.cttz(bits, cgutils.false_bit), _COUNT, _COUNT)
def lowest_bit(bits: int) -> int:
    """Return the place of the lowest bit that is set."""
    return (int(bits) & -int(bits)).bit_length() - 1


def _emit_highest(builder: Any, bits: Any) -> Any:
    return builder.sub(_WORD(63), builder.ctlz(bits, cgutils.false_bit))


@_compiles_to(_emit_highest, _COUNT, _COUNT)
def highest_bit(bits: int) -> int:
    """Return the place of the highest."""
    return int(bits).bit_length() - 1


def _emit_dot(builder: Any, *arrays: _Run) -> Any:
    terms = builder.fmul(*(array.load(_WORD(0), BLOCK) for array in arrays))
    return _fold(_method("fadd"))(builder, terms)


@_compiles_to(_emit_dot, _REAL, _ARRAY, _ARRAY)
def block_dot(one: Array, other: Array) -> float:
    """Return the inner product of two arrays of length `BLOCK`."""
    terms = one * other
    while len(terms) > 1:
        terms = terms[: len(terms) // 2] + terms[len(terms) // 2 :]
    return float(terms[0])


def _emit_add(builder: Any, target: _Run, to: Any, source: _Run, start: Any, factor: Any) -> None:
    target.store(to, builder.fadd(target.load(to), builder.fmul(source.load(start), factor)))


@_compiles_to(_emit_add, types.none, _ARRAY, _COUNT, _ARRAY, _COUNT, _VECTOR)
def add_lanes(target: Array, to: int, source: Array, start: int, factor: float) -> None:
    """Add a multiple of `LANES` neighbours in one array to as many in another."""
    target[to : to + LANES] += factor * source[start : start + LANES]


@_compiles_to(lambda builder, value: builder.bitcast(value, _WORD), _COUNT, _REAL)
def bits_of(value: float) -> int:
    """Return a float's bits. Those of positive floats are in the same order as their values."""
    return int(np.float64(value).view(np.int64))


@_compiles_to(lambda builder, bits: builder.bitcast(bits, _DOUBLE), _REAL, _COUNT)
def from_bits(bits: int) -> float:
    """Return the float with these bits."""
    return float(np.int64(bits).view(np.float64))
