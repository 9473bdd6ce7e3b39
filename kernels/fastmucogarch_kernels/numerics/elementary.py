"""Elementary functions with no branch and no call, so that they run in vector lanes."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial.polynomial import polydiv, polyfromroots

from ..options import inline
from .lanes import Lanes, larger, polynomial, reinterpret, where_top_bit


def _economised(
    term: Callable[[int], float], count: int, low: float, high: float
) -> tuple[float, ...]:
    """Return `count` coefficients that stand for the power series Σ term(k) xᵏ on [low, high].

    They interpolate it at Chebyshev's nodes, which saves two or three terms on a truncation.
    """
    nodes = (high + low + (high - low) * np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
    _, remainder = polydiv([term(k) for k in range(count + 8)], polyfromroots(nodes))
    return tuple(np.asarray(remainder).tolist())


INVERSE_FACTORIALS = np.array([1.0 / math.factorial(k) for k in range(20)])
_LOG2_E, _LOG_2, _ROOT_HALF = 1.0 / math.log(2.0), math.log(2.0), math.sqrt(0.5)
# log 2 in two parts; the first has so few bits that its multiples are exact.
_LOG_2_HIGH, _LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves a number's nearest integer in the low bits.
_BIASED_ROUNDER = _ROUNDER + 1023.0  # The same, with the bias of a float's exponent.
_ONE_BITS, _ROOT_HALF_BITS, _ROUNDER_BITS = np.array([1.0, _ROOT_HALF, _ROUNDER]).view(np.uint64)
_FRACTION_WIDTH, _FRACTION_MASK, _SIGN_BIT = np.uint64(52), np.uint64(2**52 - 1), np.uint64(2**63)

#: (eʳ − 1 − r) / r², for |r| ≤ log(2) / 2.
_EXPONENTIAL = _economised(lambda k: 1 / math.factorial(k + 2), 11, -_LOG_2 / 2, _LOG_2 / 2)
_EXPONENTIAL_EVEN, _EXPONENTIAL_ODD = _EXPONENTIAL[::2], _EXPONENTIAL[1::2]
#: 2 atanh(s) / s in s², for |s| ≤ (√2 − 1)².
_ATANH = _economised(lambda k: 2 / (2 * k + 1), 7, 0.0, (math.sqrt(2.0) - 1) ** 4)
#: cos(2π t) and sin(2π t) / t in t², for |t| ≤ 1/8.
_COSINE = _economised(lambda k: (-(math.tau**2)) ** k / math.factorial(2 * k), 7, 0.0, 1 / 64)
_SINE = _economised(
    lambda k: math.tau * (-(math.tau**2)) ** k / math.factorial(2 * k + 1), 7, 0.0, 1 / 64
)


@inline
def _split_exponential(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return 2ᵏ and eʳ − 1, where x = k log 2 + r and r is small. Below −700, x counts as −700."""
    bounded = larger(x, -700.0)
    shifted = bounded * _LOG2_E + _BIASED_ROUNDER
    k = shifted - _BIASED_ROUNDER
    r = (bounded - k * _LOG_2_HIGH) - k * _LOG_2_LOW
    square = r * r
    # Two short chains of dependent operations finish before one long one.
    series = polynomial(_EXPONENTIAL_EVEN, square) + r * polynomial(_EXPONENTIAL_ODD, square)
    scale = reinterpret(reinterpret(shifted) << _FRACTION_WIDTH)
    return scale, r + square * series


@inline
def exp_negative(x: Lanes) -> Lanes:
    """Return eˣ for x ≤ 0, or a little above; x is a float or lanes. It is never zero."""
    scale, rest = _split_exponential(x)
    return scale * rest + scale


@inline
def expm1_negative(x: Lanes) -> Lanes:
    """Return eˣ − 1 for x ≤ 0, or a little above; x is a float or lanes."""
    scale, rest = _split_exponential(x)
    return scale * rest + (scale - 1.0)


@inline
def logarithm(x: Lanes) -> Lanes:
    """Return log x, for a positive normal number: x = 2ᵏm, and log m = 2 atanh((m−1) / (m+1))."""
    bits = reinterpret(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    k = reinterpret(_ROUNDER_BITS | (bits >> _FRACTION_WIDTH)) - _BIASED_ROUNDER
    m = reinterpret((bits & _FRACTION_MASK) + _ROOT_HALF_BITS)
    s = (m - 1.0) / (m + 1.0)
    return k * _LOG_2 + s * polynomial(_ATANH, s * s)


@inline
def unit_float(bits: Lanes) -> Lanes:
    """Return the middle of one of 2⁵² equal parts of (0, 1), chosen by the high bits."""
    return reinterpret(_ONE_BITS | (bits >> 12)) - (1.0 - 2.0**-53)


@inline
def circle_point(turn: Lanes) -> tuple[Lanes, Lanes]:
    """Return the cosine and the sine of 2π `turn`, from those of the angle to the nearest axis."""
    shifted = turn + _ROUNDER / 4  # Its low bits count the quarter turns to that axis.
    rest = turn - (shifted - _ROUNDER / 4)
    square = rest * rest
    cosine, sine = polynomial(_COSINE, square), rest * polynomial(_SINE, square)
    # A quarter turn takes (x, y) to (−y, x), and a half turn to (−x, −y).
    quarter, half = reinterpret(shifted) << 63, (reinterpret(shifted) << 62) & _SIGN_BIT
    x, y = where_top_bit(quarter, sine, cosine), where_top_bit(quarter, cosine, sine)
    return reinterpret(reinterpret(x) ^ half ^ quarter), reinterpret(reinterpret(y) ^ half)
