"""Exponentials of numbers, in vector lanes, and of small matrices, with their integrals."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .linear_algebra import add_tangent, combine, copy, product, row_sum_norm, set_identity
from .options import Floats, inline, step
from .sizes import Size, length, matrix

INVERSE_FACTORIALS = np.array([1.0 / math.factorial(k) for k in range(20)])
_LOG2_E = 1.0 / math.log(2.0)
# log 2 in two parts; the first has so few bits that its multiples are exact.
_LOG_2_HIGH, _LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52
_TAYLOR_DEGREE = 12  # Enough for double precision at a norm of 1/2, with the offset of two.


@intrinsic
def _power_of_two(_: Any, shifted: Any) -> Any:
    """Return 2**k, given the float k + 1023 + `_ROUNDER`, whose low bits are that exponent."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], context.get_value_type(types.int64))
        return builder.bitcast(builder.shl(bits, bits.type(52)), args[0].type)

    return types.float64(types.float64), generate


@inline
def expm1_negative(x: float) -> float:
    """Return eˣ − 1 for x ≤ 0, with no branch and no call, so that a loop over it vectorises."""
    x = x if x > -700.0 else -700.0
    shifted = x * _LOG2_E + (_ROUNDER + 1023.0)
    k = shifted - (_ROUNDER + 1023.0)
    r = (x - k * _LOG_2_HIGH) - k * _LOG_2_LOW
    square = r * r
    even, odd = INVERSE_FACTORIALS[12], INVERSE_FACTORIALS[13]
    for i in range(5):
        even = even * square + INVERSE_FACTORIALS[10 - 2 * i]
        odd = odd * square + INVERSE_FACTORIALS[11 - 2 * i]
    scale = _power_of_two(shifted)
    return scale * (r + square * (even + r * odd)) + (scale - 1.0)


@inline
def halve(norm: float, time: float, limit: float) -> tuple[int, float]:
    """Halve `time` until norm × time is within `limit`; return the count and what is left."""
    count = 0
    while norm * time > limit and count < 1100:
        time *= 0.5
        count += 1
    return count, time


@step
def integrals(
    size: Size,
    x: Floats,
    time: float,
    values: tuple[Floats, Floats, Floats],
    dx: Floats,
    tangents: tuple[Floats, Floats, Floats] | None,
) -> None:
    """Write exp(x t), ∫₀ᵗ exp(x u) du and ∫₀ᵗ (t − u) exp(x u) du, by scaling and squaring.

    Unless `tangents` is None, it receives their derivatives in the direction dx.
    """
    e, p1, p2, work = matrix(size), matrix(size), matrix(size), matrix(size)
    de, dp1, dp2, a, da = matrix(size), matrix(size), matrix(size), matrix(size), matrix(size)
    doublings, t = halve(row_sum_norm(size, x), time, 0.5)
    combine(size, t, x, 0.0, x, a)
    if tangents is not None:
        combine(size, t, dx, 0.0, dx, da)
        set_identity(size, 0.0, de)

    # Horner's rule for the exponential passes through both integrals on its way.
    set_identity(size, INVERSE_FACTORIALS[_TAYLOR_DEGREE + 2], e)
    for k in range(_TAYLOR_DEGREE + 1, -1, -1):
        if k < 2:
            combine(size, t ** (k + 1), e, 0.0, e, p1)
            if tangents is not None:
                combine(size, t ** (k + 1), de, 0.0, de, dp1)
        if k == 1:
            copy(size, p1, p2)
            if tangents is not None:
                copy(size, dp1, dp2)
        if tangents is not None:
            set_identity(size, 0.0, work)
            add_tangent(size, a, da, e, de, work)
            copy(size, work, de)
        product(size, a, e, work)
        copy(size, work, e)
        for i in range(length(size)):
            e[i, i] += INVERSE_FACTORIALS[k]

    for _ in range(doublings):
        if tangents is not None:
            combine(size, 1.0, dp2, t, dp1, work)
            add_tangent(size, e, de, p2, dp2, work)
            copy(size, work, dp2)
            copy(size, dp1, work)
            add_tangent(size, e, de, p1, dp1, work)
            copy(size, work, dp1)
            set_identity(size, 0.0, work)
            add_tangent(size, e, de, e, de, work)
            copy(size, work, de)
        product(size, e, p2, work)
        combine(size, 1.0, p2, t, p1, p2)
        combine(size, 1.0, p2, 1.0, work, p2)
        product(size, e, p1, work)
        combine(size, 1.0, p1, 1.0, work, p1)
        product(size, e, e, work)
        copy(size, work, e)
        t *= 2.0

    copy(size, e, values[0])
    copy(size, p1, values[1])
    copy(size, p2, values[2])
    if tangents is not None:
        copy(size, de, tangents[0])
        copy(size, dp1, tangents[1])
        copy(size, dp2, tangents[2])
