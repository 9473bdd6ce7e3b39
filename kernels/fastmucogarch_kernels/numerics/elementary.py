"""Elementary functions with no branch and no call, so that loops over them run in vector lanes."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..options import inline

INVERSE_FACTORIALS = np.array([1.0 / math.factorial(k) for k in range(20)])
_LOG2_E, _LOG_2, _ROOT_HALF = 1.0 / math.log(2.0), math.log(2.0), math.sqrt(0.5)
# log 2 in two parts; the first has so few bits that its multiples are exact.
_LOG_2_HIGH, _LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves a number's nearest integer in the low bits.
_u = np.uint64
_ONE_BITS, _ROOT_HALF_BITS, _ROUNDER_BITS = np.array([1.0, _ROOT_HALF, _ROUNDER]).view(_u)
_ATANH = 2.0 / (2 * np.arange(10) + 1)
_SINE = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(8)])
_COSINE = np.array([(-1) ** k / math.factorial(2 * k) for k in range(9)])


@intrinsic
def _reinterpret(_: Any, value: Any) -> Any:
    """Return the bits of a float, or the float with given bits."""
    other = types.uint64 if isinstance(value, types.Float) else types.float64

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(other))

    return other(value), generate


@intrinsic
def fused(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a b + c as one operation, where the compiler might fuse c's product instead."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        double = args[0].type
        kind = ir.FunctionType(double, [double] * 3)
        return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [double], kind), args)

    return types.float64(*[types.float64] * 3), generate


@inline
def expm1_negative(x: float) -> float:
    """Return eˣ − 1 for x ≤ 0, or a little above."""
    x = x if x > -700.0 else -700.0
    shifted = x * _LOG2_E + (_ROUNDER + 1023.0)
    k = shifted - (_ROUNDER + 1023.0)
    r = (x - k * _LOG_2_HIGH) - k * _LOG_2_LOW
    square = r * r
    even, odd = INVERSE_FACTORIALS[12], INVERSE_FACTORIALS[13]
    for i in range(5):
        even = even * square + INVERSE_FACTORIALS[10 - 2 * i]
        odd = odd * square + INVERSE_FACTORIALS[11 - 2 * i]
    scale = _reinterpret(_reinterpret(shifted) << _u(52))
    return scale * (r + square * (even + r * odd)) + (scale - 1.0)


@inline
def logarithm(x: float) -> float:
    """Return log x, for a positive normal number: x = 2ᵏm, and log m = 2 atanh((m−1) / (m+1))."""
    bits = _reinterpret(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    k = _reinterpret(_ROUNDER_BITS | (bits >> _u(52))) - (_ROUNDER + 1023.0)
    m = _reinterpret((bits & _u(2**52 - 1)) + _ROOT_HALF_BITS)
    s = (m - 1.0) / (m + 1.0)
    square = s * s
    fourth, even, odd = square * square, _ATANH[8], _ATANH[9]
    for i in range(4):
        even, odd = even * fourth + _ATANH[6 - 2 * i], odd * fourth + _ATANH[7 - 2 * i]
    return k * _LOG_2 + s * (even + square * odd)


@inline
def unit_float(bits: np.uint64) -> float:
    """Return the middle of one of 2⁵² equal parts of (0, 1), chosen by the high bits."""
    return _reinterpret(_ONE_BITS | (bits >> _u(12))) - (1.0 - 2.0**-53)


@inline
def circle_point(turn: float) -> tuple[float, float]:
    """Return the cosine and the sine of 2π `turn`, from those of the angle to the nearest axis."""
    shifted = 4.0 * turn + _ROUNDER
    quarters = _reinterpret(shifted)
    angle = (4.0 * turn - (shifted - _ROUNDER)) * (0.5 * np.pi)
    square, cosine, sine = angle * angle, _COSINE[8], _SINE[7]
    for i in range(7):
        cosine, sine = cosine * square + _COSINE[7 - i], sine * square + _SINE[6 - i]
    cosine, sine = cosine * square + 1.0, sine * angle
    odd, flip = (quarters & _u(1)) != 0, (quarters >> _u(1)) << _u(63)
    x, y = -sine if odd else cosine, cosine if odd else sine
    return _reinterpret(_reinterpret(x) ^ flip), _reinterpret(_reinterpret(y) ^ flip)
