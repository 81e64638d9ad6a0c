"""The exponential and the logarithm, as code that LLVM can inline.

A call of the C library spills every vector register, and stops a loop from being vectorised. `exp`
and `log` are for loops: polynomials, with no branch. `fine_exp` and `fine_log` are for one number
at a time, and look a table up to be right to the last digit or two.
"""

import math

import numpy as np

from ..._compiler import inline
from ..._compiler.vectors import bits_of, from_bits, fused
from ._algebra import clip

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in a float's last bits
_LN2 = math.log(2)
_ROOT_HALF = bits_of(math.sqrt(0.5))


@inline
def exp(value: float) -> float:
    """Return e to a power, which is first clipped to [-700, 700], to about 11 digits."""
    value = clip(value, -700.0, 700.0)
    rounded = fused(value, 1 / _LN2, _ROUNDER)
    reduced = fused(rounded - _ROUNDER, -_LN2, value)
    square = reduced * reduced
    low = fused(square, fused(reduced, 1 / 6, 1 / 2), 1 + reduced)
    middle = fused(square, fused(reduced, 1 / 5040, 1 / 720), fused(reduced, 1 / 120, 1 / 24))
    high = fused(reduced, 1 / 362_880, 1 / 40_320)
    series = fused(square * square, fused(square * square, high, middle), low)
    return float(series * from_bits(((bits_of(rounded) + 1023) & 2047) << 52))


@inline
def log(value: float) -> float:
    """Return the logarithm of a number from 1e-300 to 1e300, to about 12 digits."""
    power = (bits_of(value) - _ROOT_HALF) >> 52
    reduced = from_bits(bits_of(value) - (power << 52))  # within a factor of root 2 of 1
    ratio = (reduced - 1) / (reduced + 1)
    square = ratio * ratio
    high = fused(square, fused(square, fused(square, 2 / 13, 2 / 11), 2 / 9), 2 / 7)
    series = fused(square, fused(square, fused(square, high, 2 / 5), 2 / 3), 2.0)
    return float(fused(ratio, series, 1.0 * power * _LN2))


_STEP_BITS = 7
_STEPS = 1 << _STEP_BITS  # in a doubling. The series then need five or six terms.
_POWERS = np.array([2.0 ** (step / _STEPS) for step in range(_STEPS)])
# ln 2 in two parts. The first has 32 bits, so that its multiples are exact.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_INVERSES = np.array([1 / (1 + (step + 0.5) / _STEPS) for step in range(_STEPS)])
_LOGS = np.array([-math.log(inverse) for inverse in _INVERSES])


@inline
def fine_exp(value: float) -> float:
    """Return e to any power, with a relative error below 4e-16."""
    if not abs(value) < 700.0:
        return 0.0 if value == -math.inf else float(np.exp(value))
    rounded = fused(value, _STEPS / _LN2, _ROUNDER)
    steps = rounded - _ROUNDER
    whole = bits_of(rounded) & 0xFFFFFFFF
    reduced = fused(steps, -_LN2_LOW / _STEPS, fused(steps, -_LN2_HIGH / _STEPS, value))
    exponent_bits = (((whole >> _STEP_BITS) + 1023) & 2047) << 52
    scale = _POWERS[whole & (_STEPS - 1)] * from_bits(exponent_bits)
    square = reduced * reduced
    high = fused(square, fused(reduced, 1 / 120, 1 / 24), fused(reduced, 1 / 6, 1 / 2))
    return float(fused(scale, fused(square, high, reduced), scale))


@inline
def fine_log(value: float) -> float:
    """Return any logarithm, -inf from 0 down. The error is below 1e-15 times 1 or its size."""
    if not 1e-300 < value < 1e300:
        return math.log(value) if value > 0 else -math.inf
    bits = bits_of(value)
    power = (bits >> 52) - 1023
    step = (bits >> (52 - _STEP_BITS)) & (_STEPS - 1)
    reduced = fused(from_bits(bits - (power << 52)), _INVERSES[step], -1.0)
    square = reduced * reduced
    start = fused(power, _LN2, _LOGS[step]) + reduced
    high = fused(square, -1 / 6, fused(reduced, 1 / 5, -1 / 4))
    return float(fused(square, fused(square, high, fused(reduced, 1 / 3, -1 / 2)), start))
