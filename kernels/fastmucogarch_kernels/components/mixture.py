"""The mixture over the number of jumps k in a step: given k, a return is N(0, τ_k V).

A return enters only through the number of its entries that are seen, and its squared distance from
zero in the metric of V.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.elementary import expm1_negative
from ..options import Floats, inline, loop, reduction

#: Rows of the table, which has a column for each k: its log probability, log 2π τ_k, 1 / τ_k, and
#: the three coefficients in Z = a ĝĝ' + c Σ + b V given k, where g has mean ĝ and covariance τ_k Σ.
LOG_PRIOR, LOG_VARIANCE, PRECISION, OF_MEAN, OF_COVARIANCE, OF_VOLATILITY = range(6)
_NEGLIGIBLE = 25.0  # Terms this far below the largest, in logs, are left out.


class Mixture(NamedTuple):
    """The law of a return given V."""

    table: Floats  # (3, 6, terms): the values, then their derivatives in two numbers of the noise.
    likeliest: int  # The column of the likeliest k.
    atom: float  # The log probability of a return of exactly zero; −inf with a Brownian part.
    variance: float  # The covariance is this times V.


@inline
def _log_term(table: Floats, layer: int, k: int, seen: int, distance: float) -> float:
    column = np.uintp(k)
    spread = seen * table[layer, LOG_VARIANCE, column] + distance * table[layer, PRECISION, column]
    return table[layer, LOG_PRIOR, column] - 0.5 * spread


@loop
def weigh(
    table: Floats, likeliest: int, seen: int, distance: float, weights: Floats
) -> tuple[int, int, float]:
    """Write the terms that matter, over the largest; return the first, their count and its log."""
    end = table.shape[2]
    top = _log_term(table, 0, likeliest, seen, distance)
    stop = likeliest + 1
    while stop < end:
        term = _log_term(table, 0, stop, seen, distance)
        if not term > top - _NEGLIGIBLE:
            break
        top = max(top, term)
        stop += 1
    first = likeliest
    while first > 0:
        term = _log_term(table, 0, first - 1, seen, distance)
        if not term > top - _NEGLIGIBLE:
            break
        top = max(top, term)
        first -= 1
    count = min((stop - first + 7) & -8, end - first)  # Whole vectors leave no scalar remainder.
    for j in range(count):
        weights[j] = 1.0 + expm1_negative(_log_term(table, 0, first + j, seen, distance) - top)
    return first, count, top


@reduction
def sums(
    table: Floats, first: int, count: int, weights: Floats
) -> tuple[float, float, float, float]:
    """Return the sum of the weights, and the weighted means of a, c and b."""
    mass = a = c = b = 0.0
    for j in range(count):
        k, w = np.uintp(first + j), weights[j]
        mass += w
        a += w * table[0, OF_MEAN, k]
        c += w * table[0, OF_COVARIANCE, k]
        b += w * table[0, OF_VOLATILITY, k]
    return mass, a / mass, c / mass, b / mass


@inline
def _coefficients(table: Floats, layer: int, k: int, by: tuple[float, float, float]) -> float:
    column = np.uintp(k)
    total = by[0] * table[layer, OF_MEAN, column] + by[1] * table[layer, OF_COVARIANCE, column]
    return total + by[2] * table[layer, OF_VOLATILITY, column]


@reduction
def slopes(
    table: Floats,
    window: tuple[int, int],
    weights: Floats,
    seen: int,
    distance: float,
    by: tuple[float, float, float],
    offset: float,
) -> tuple[float, float, float]:
    """Return the derivatives of a function in the distance and in the noise's two numbers.

    `by` holds the function's derivatives in the means of a, c and b. `offset` is its derivative in
    the log density, less the product of `by` with those means.
    """
    first, count = window
    mass = by_distance = by_first = by_second = 0.0
    for j in range(count):
        k, w = first + j, weights[j]
        by_term = offset + _coefficients(table, 0, k, by)
        mass += w
        by_distance -= 0.5 * w * by_term * table[0, PRECISION, np.uintp(k)]
        by_first += w * (
            by_term * _log_term(table, 1, k, seen, distance) + _coefficients(table, 1, k, by)
        )
        by_second += w * (
            by_term * _log_term(table, 2, k, seen, distance) + _coefficients(table, 2, k, by)
        )
    return by_distance / mass, by_first / mass, by_second / mass
