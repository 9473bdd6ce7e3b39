"""The mixture over the number of jumps k in a step: given k, a return is N(0, τ_k V).

A return enters only through the number of its entries that are seen, and its squared distance from
zero in the metric of V.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.elementary import expm1_negative
from ..numerics.lanes import WIDTH, Lanes, largest, load, store, total
from ..options import Floats, inline, loop

#: Rows of the table, which has a column for each k: its log probability, log 2π τ_k, 1 / τ_k, and
#: the three coefficients in Z = a ĝĝ' + c Σ + b V given k, where g has mean ĝ and covariance τ_k Σ.
LOG_PRIOR, LOG_VARIANCE, PRECISION, OF_MEAN, OF_COVARIANCE, OF_VOLATILITY = range(6)
_NEGLIGIBLE = 25.0  # Terms this far below the largest, in logs, are left out.


class Mixture(NamedTuple):
    """The law of a return given V."""

    #: (3, 6, terms): the values, then their derivatives in two numbers of the noise. The number of
    #: terms is a multiple of `WIDTH`.
    table: Floats
    likeliest: int  # The column of the likeliest k.
    atom: float  # The log probability of a return of exactly zero; −inf with a Brownian part.
    variance: float  # The covariance is this times V.


@inline
def _log_terms(table: Floats, layer: int, k: int, seen: int, distance: float) -> Lanes:
    """Return the logs of `WIDTH` terms from the kth on, or their derivatives."""
    spread = seen * load(table, (layer, LOG_VARIANCE, k))
    spread += distance * load(table, (layer, PRECISION, k))
    return load(table, (layer, LOG_PRIOR, k)) - 0.5 * spread


@inline
def _write_terms(table: Floats, k: int, seen: int, distance: float, out: Floats) -> float:
    """Write the logs of `WIDTH` terms in their places, and return the largest."""
    terms = _log_terms(table, 0, k, seen, distance)
    store(out, k, terms)
    return largest(terms)


@loop
def weigh(
    table: Floats, likeliest: int, seen: int, distance: float, weights: Floats
) -> tuple[int, int, float]:
    """Write the terms that matter, over the largest; return the first, their count and its log.

    They rise to one peak and then fall, so the search goes both ways until they are negligible.
    """
    first = likeliest & -WIDTH
    stop, top = first + WIDTH, _write_terms(table, first, seen, distance, weights)
    while stop < table.shape[2] and weights[np.uintp(stop - 1)] > top - _NEGLIGIBLE:
        top = max(top, _write_terms(table, stop, seen, distance, weights))
        stop += WIDTH
    while first > 0 and weights[np.uintp(first)] > top - _NEGLIGIBLE:
        first -= WIDTH
        top = max(top, _write_terms(table, first, seen, distance, weights))
    for j in range(0, stop - first, WIDTH):
        store(weights, j, 1.0 + expm1_negative(load(weights, first + j) - top))
    return first, stop - first, top


@inline
def sums(
    table: Floats, first: int, count: int, weights: Floats
) -> tuple[float, float, float, float]:
    """Return the sum of the weights, and the weighted means of a, c and b."""
    mass = a = c = b = 0.0
    for j in range(0, count, WIDTH):
        k, w = first + j, load(weights, j)
        mass += w
        a += w * load(table, (0, OF_MEAN, k))
        c += w * load(table, (0, OF_COVARIANCE, k))
        b += w * load(table, (0, OF_VOLATILITY, k))
    inverse = 1.0 / total(mass)
    return total(mass), total(a) * inverse, total(c) * inverse, total(b) * inverse


@inline
def _coefficients(table: Floats, layer: int, k: int, by: tuple[float, float, float]) -> Lanes:
    a, c = load(table, (layer, OF_MEAN, k)), load(table, (layer, OF_COVARIANCE, k))
    return by[0] * a + by[1] * c + by[2] * load(table, (layer, OF_VOLATILITY, k))


@loop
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
    for j in range(0, count, WIDTH):
        k, w = first + j, load(weights, j)
        by_term = offset + _coefficients(table, 0, k, by)
        mass += w
        by_distance -= 0.5 * w * by_term * load(table, (0, PRECISION, k))
        by_first += w * (
            by_term * _log_terms(table, 1, k, seen, distance) + _coefficients(table, 1, k, by)
        )
        by_second += w * (
            by_term * _log_terms(table, 2, k, seen, distance) + _coefficients(table, 2, k, by)
        )
    inverse = 1.0 / total(mass)
    return total(by_distance) * inverse, total(by_first) * inverse, total(by_second) * inverse
