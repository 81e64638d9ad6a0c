"""Arithmetic that runs on whole vector registers, and gives the same bits on every processor.

LLVM vectorises neither a call of the C library nor a sum, whose order it may not change. So `exp`
and `log` are polynomials here, and a sum's order is spelt out on vector types, which LLVM splits
into whatever registers the processor has.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from ._jit import INLINED, Array, inline

BLOCK = 64  # the length of the vectors that `block_dot` takes
LANES = 8  # and `add_lanes`
_DOUBLE = ir.DoubleType()


def _lowered(result: Any, generate: Callable[..., Any]) -> Callable[[Any], Any]:
    """Compile calls of a function to the code that `generate(builder, *arguments)` emits."""

    @intrinsic
    def emit(_: Any, arguments: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            parts = [builder.extract_value(values[0], place) for place in range(len(arguments))]
            for place, kind in enumerate(arguments):
                if isinstance(kind, types.Array):
                    parts[place] = context.make_array(kind)(context, builder, parts[place]).data
            return generate(builder, *parts) or context.get_dummy_value()

        return result(arguments), lower

    def register(function: Any) -> Any:
        overload(function, jit_options=INLINED, strict=False)(lambda *_: lambda *given: emit(given))
        return function

    return register


def _vector(builder: Any, data: Any, length: int) -> Any:
    return builder.bitcast(data, ir.VectorType(_DOUBLE, length).as_pointer())


def _lanes(builder: Any, vector: Any, places: Any) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(places)), list(places))
    return builder.shuffle_vector(vector, vector, mask)


def _emit_dot(builder: Any, *data: Any) -> Any:
    terms = builder.fmul(*(builder.load(_vector(builder, one, BLOCK), align=8) for one in data))
    while (half := terms.type.count // 2) >= 1:
        halves = (_lanes(builder, terms, range(start, start + half)) for start in (0, half))
        terms = builder.fadd(*halves)
    return builder.extract_element(terms, ir.IntType(32)(0))


def _emit_add(builder: Any, target: Any, to: Any, source: Any, start: Any, factor: Any) -> None:
    target = _vector(builder, builder.gep(target, [to]), LANES)
    added = builder.load(_vector(builder, builder.gep(source, [start]), LANES), align=8)
    one = builder.insert_element(ir.VectorType(_DOUBLE, 1)(None), factor, ir.IntType(32)(0))
    added = builder.fmul(added, _lanes(builder, one, [0] * LANES))
    builder.store(builder.fadd(builder.load(target, align=8), added), target, align=8)


@_lowered(types.float64, _emit_dot)
def block_dot(one: Array, other: Array) -> float:
    """Return the inner product of two contiguous vectors of length `BLOCK`."""
    terms = one * other
    while len(terms) > 1:
        terms = terms[: len(terms) // 2] + terms[len(terms) // 2 :]
    return float(terms[0])


@_lowered(types.void, _emit_add)
def add_lanes(target: Array, to: int, source: Array, start: int, factor: float) -> None:
    """Add a multiple of `LANES` neighbours in one contiguous vector to as many in another."""
    target[to : to + LANES] += factor * source[start : start + LANES]


@_lowered(types.int64, lambda builder, value: builder.bitcast(value, ir.IntType(64)))
def bits_of(value: float) -> int:
    """Return a float's bits. Those of positive floats are in the same order as their values."""
    return int(np.float64(value).view(np.int64))


@_lowered(types.float64, lambda builder, bits: builder.bitcast(bits, _DOUBLE))
def from_bits(bits: int) -> float:
    """Return the float with these bits."""
    return float(np.int64(bits).view(np.float64))


_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in a float's last bits
_LN2, _ROOT_HALF = math.log(2), bits_of(math.sqrt(0.5))


@inline
def exp(value: float) -> float:
    """Return e to a power, which is first clipped to [-700, 700], to about 11 digits."""
    value = (value if value < 700.0 else 700.0) if value > -700.0 else -700.0
    rounded = value * (1 / _LN2) + _ROUNDER
    rest = value - (rounded - _ROUNDER) * _LN2
    square = rest * rest
    low = (1 + rest) + square * (1 / 2 + rest * (1 / 6))
    middle = (1 / 24 + rest * (1 / 120)) + square * (1 / 720 + rest * (1 / 5040))
    high = 1 / 40_320 + rest * (1 / 362_880)
    series = low + square * square * (middle + square * square * high)
    return float(series * from_bits(((bits_of(rounded) + 1023) & 2047) << 52))


@inline
def log(value: float) -> float:
    """Return the logarithm of a number from 1e-300 to 1e300, to about 12 digits."""
    power = (bits_of(value) - _ROOT_HALF) >> 52
    rest = from_bits(bits_of(value) - (power << 52))  # within a factor of root 2 of 1
    ratio = (rest - 1) / (rest + 1)
    square = ratio * ratio
    high = 2 / 7 + square * (2 / 9 + square * (2 / 11 + square * (2 / 13)))
    return float(power * _LN2 + ratio * (2 + square * (2 / 3 + square * (2 / 5 + square * high))))
