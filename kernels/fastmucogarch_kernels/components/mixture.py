"""The mixture over the number of jumps k in a step: given k, a return is N(0, τ_k V).

A return enters only through the number of its entries that are seen, and its squared distance from
zero in the metric of V.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.elementary import exp_negative
from ..numerics.lanes import WIDTH, Lanes, larger, largest, load, store, total
from ..options import Floats, Integers, inline, kernel, loop

#: Rows of the table, which has a column for each k: its log probability, log 2π τ_k, 1 / τ_k, and
#: the three coefficients in Z = a ĝĝ' + c Σ + b V given k, where g has mean ĝ and covariance τ_k Σ.
LOG_PRIOR, LOG_VARIANCE, PRECISION, OF_MEAN, OF_COVARIANCE, OF_VOLATILITY = range(6)
#: Terms this far below the largest, in logs, are left out: each is under 1e-10 of the sum.
_NEGLIGIBLE = 25.0
#: No weight that is kept falls below e to this power. On a quiet day nearly all the weight is on
#: k = 0, for which a is zero, and the gradient divides by the root of a's mean. This keeps that
#: mean and its square within the range of floats.
_LOWEST_LOG_WEIGHT = -200.0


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

    They rise to a peak and then fall, so the search goes both ways until they are negligible. A
    quiet day of many assets may have a second peak at the fewest jumps, beyond a deep valley.
    """
    first = likeliest & -WIDTH
    stop, top = first + WIDTH, _write_terms(table, first, seen, distance, weights)
    while stop < table.shape[2] and weights[np.uintp(stop - 1)] > top - _NEGLIGIBLE:
        top = max(top, _write_terms(table, stop, seen, distance, weights))
        stop += WIDTH
    while first > 0 and weights[np.uintp(first)] > top - _NEGLIGIBLE:
        first -= WIDTH
        top = max(top, _write_terms(table, first, seen, distance, weights))
    if first > 0 and largest(_log_terms(table, 0, 0, seen, distance)) > top - _NEGLIGIBLE:
        while first > 0:
            first -= WIDTH
            top = max(top, _write_terms(table, first, seen, distance, weights))
    for j in range(0, stop - first, WIDTH):
        log_weights = larger(load(weights, first + j) - top, _LOWEST_LOG_WEIGHT)
        store(weights, j, exp_negative(log_weights))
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


@kernel
def total_log_density(law: Mixture, seen: Integers, distances: Floats, weights: Floats) -> float:
    """Return the sum of some steps' log densities, without log det V. `weights` is scratch."""
    result = 0.0
    for t in range(len(seen)):
        first, count, top = weigh(law.table, law.likeliest, seen[t], distances[t], weights)
        result += top + np.log(sums(law.table, first, count, weights)[0])
    return result


@inline
def _coefficients(table: Floats, layer: int, k: int, grad: tuple[float, float, float]) -> Lanes:
    a, c = load(table, (layer, OF_MEAN, k)), load(table, (layer, OF_COVARIANCE, k))
    return grad[0] * a + grad[1] * c + grad[2] * load(table, (layer, OF_VOLATILITY, k))


@loop
def sums_adjoint(
    table: Floats,
    window: tuple[int, int],
    weights: Floats,
    seen: int,
    distance: float,
    grad: tuple[float, float, float],
    offset: float,
) -> tuple[float, float, float]:
    """Return the derivatives of a function in the distance and in the noise's two numbers.

    `grad` holds the function's derivatives in the means of a, c and b. `offset` is its derivative
    in the log density, less the product of `grad` with those means.
    """
    first, count = window
    mass = grad_distance = grad_rate = grad_share = 0.0
    for j in range(0, count, WIDTH):
        k, w = first + j, load(weights, j)
        grad_term = offset + _coefficients(table, 0, k, grad)
        mass += w
        grad_distance -= 0.5 * w * grad_term * load(table, (0, PRECISION, k))
        grad_rate += w * (
            grad_term * _log_terms(table, 1, k, seen, distance) + _coefficients(table, 1, k, grad)
        )
        grad_share += w * (
            grad_term * _log_terms(table, 2, k, seen, distance) + _coefficients(table, 2, k, grad)
        )
    inverse = 1.0 / total(mass)
    return total(grad_distance) * inverse, total(grad_rate) * inverse, total(grad_share) * inverse
