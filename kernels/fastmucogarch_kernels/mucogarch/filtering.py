"""The covariance filter, which can keep a record of each step for the derivatives in `scores`.

With packed y, the estimate of Y before a return g:

    v = level + carry y        the expected mean of V over the return's step
    z = a gg' + b v            the expected sum of squared jumps; a and b depend on g'v⁻¹g
    y ← decay y + feed z
"""

from typing import NamedTuple

import numpy as np

from ..numerics.elementary import expm1_negative
from ..numerics.lanes import WIDTH, largest, load, store, total
from ..numerics.linear_algebra import apply, factor_ldl, position, solve_ldl, unpack
from ..options import Floats, inline, kernel
from ..sizes import Size, length, matrix, packed, vector

#: The dimensions with a kernel of their own.
UNROLLED = range(1, 6)
#: Rows of the mixture's table, which has a column for each number of jumps k: the log of the
#: weight, 1 / τ_k, and the coefficients of gg' and of v in z.
LOG_WEIGHT, PRECISION, OF_RETURN, OF_VOLATILITY = range(4)
NEGLIGIBLE = 25.0  # Terms of the mixture this far below the largest, in logs, are left out.

#: A step's record begins with six packed matrices, in this order: y, z, v, gg', and the gradients
#: in v of −½ log det v and of the distance g'v⁻¹g.
STATE, JUMPS, VOLATILITY, SQUARE, BY_DET, BY_DISTANCE = range(6)
MATRICES = 6
#: Then come b, and 1 or 0 as the return has a density or is the atom. Last come the derivatives of
#: the log-likelihood, of a and of b: in the distance, and then in each of the noise's layers.
B_VALUE, HAS_DENSITY, SLOPES = range(3)


class Recursion(NamedTuple):
    """The maps above, or their derivatives."""

    level: Floats
    carry: Floats
    decay: Floats
    feed: Floats


class Density(NamedTuple):
    """The law of a return given v."""

    table: Floats  # The mixture over the number of jumps, and a layer for each of its derivatives.
    likeliest: int  # The table's column of the likeliest number.
    atom: float  # The log probability of a return of exactly zero; −inf with a Brownian part.
    variance: float  # The covariance is this times v.


@inline
def _write_terms(table: Floats, k: int, distance: float, out: Floats) -> float:
    """Write the logs of `WIDTH` terms in their places, and return the largest."""
    terms = load(table, (0, LOG_WEIGHT, k)) - 0.5 * distance * load(table, (0, PRECISION, k))
    store(out, k, terms)
    return largest(terms)


@inline
def _weigh(
    table: Floats, likeliest: int, distance: float, weights: Floats
) -> tuple[int, int, float]:
    """Write the terms that matter, over the largest; return where they lie, and its log."""
    first = likeliest & -WIDTH
    stop, top = first + WIDTH, _write_terms(table, first, distance, weights)
    while stop < table.shape[2] and weights[np.uintp(stop - 1)] > top - NEGLIGIBLE:
        top = max(top, _write_terms(table, stop, distance, weights))
        stop += WIDTH
    while first > 0 and weights[np.uintp(first)] > top - NEGLIGIBLE:
        first -= WIDTH
        top = max(top, _write_terms(table, first, distance, weights))
    for k in range(first, stop, WIDTH):
        store(weights, k, 1.0 + expm1_negative(load(weights, k) - top))
    return first, stop, top


@inline
def _sums(table: Floats, first: int, stop: int, weights: Floats) -> tuple[float, float, float]:
    """Return the sums over the terms of their weights, and of those times a and times b."""
    mass = a = b = 0.0
    for k in range(first, stop, WIDTH):
        w = load(weights, k)
        mass += w
        a += w * load(table, (0, OF_RETURN, k))
        b += w * load(table, (0, OF_VOLATILITY, k))
    return total(mass), total(a), total(b)


@inline
def _slopes(
    table: Floats, layer: int, first: int, stop: int, distance: float, weights: Floats
) -> tuple[float, float, float]:
    """Return the derivatives of `_sums`: in `distance` for layer 0, else in that of the noise."""
    by_weight, by_precision = (1.0, -0.5 * distance) if layer else (0.0, -0.5)
    own = np.uintp(layer)
    mass = a = b = 0.0
    for k in range(first, stop, WIDTH):
        w, slope = load(weights, k), by_weight * load(table, (own, LOG_WEIGHT, k))
        slope += by_precision * load(table, (own, PRECISION, k))
        of_a, of_b = load(table, (0, OF_RETURN, k)), load(table, (0, OF_VOLATILITY, k))
        mass += w * slope
        a += w * (slope * of_a + by_weight * load(table, (own, OF_RETURN, k)))
        b += w * (slope * of_b + by_weight * load(table, (own, OF_VOLATILITY, k)))
    return total(mass), total(a), total(b)


@kernel
def run(
    size: Size,
    maps: Recursion,
    law: Density,
    returns: Floats,
    state: Floats,
    normal: bool,
    predicted: Floats,
    records: Floats,
) -> tuple[float, float]:
    """Move the `state` y over the returns, and return two log-likelihoods; NaN on overflow.

    The first is the mixture's. The second, of normal returns with the same covariances, is computed
    if `normal` is set. If they have rows, `predicted` receives each v, and `records` each record.
    """
    table, likeliest, atom, variance = law
    half, half_precision = packed(size), 0.5 / variance
    d, p = length(size), length(half)
    y, v, z, square, moved = vector(half), vector(half), vector(half), vector(half), vector(half)
    factors, h, column = matrix(size), vector(size), vector(size)
    weights = np.empty(table.shape[2])
    for i in range(p):
        y[i] = state[i]

    # Logarithms are slow, so factors of 1 / det and mass² / det are gathered in products first.
    likelihood, product, normal_product = 0.0, 1.0, 1.0
    normal_total = -0.5 * d * len(returns) * np.log(2 * np.pi * variance) if normal else 0.0
    for t in range(len(returns)):
        apply(half, maps.carry, y, v)
        for i in range(p):
            v[i] += maps.level[i]
            if len(predicted):
                predicted[t, i] = v[i]
        unpack(size, v, factors)
        if not factor_ldl(size, factors):
            return np.nan, np.nan
        distance, det = 0.0, 1.0
        for i in range(d):
            h[i] = returns[t, i]
            for j in range(i, d):
                square[position(d, i, j)] = returns[t, i] * returns[t, j]
        solve_ldl(size, factors, h)
        for i in range(d):
            distance += h[i] * returns[t, i]
            det *= factors[i, i]
        if normal:
            normal_product, part = _gather(size, normal_product, 1.0, factors, det)
            normal_total += part - half_precision * distance
        has_density = distance != 0.0 or atom == -np.inf
        first = stop = 0
        a = b = share = 0.0
        if has_density:
            first, stop, top = _weigh(table, likeliest, distance, weights)
            mass, a, b = _sums(table, first, stop, weights)
            share = 1.0 / mass
            a, b = a * share, b * share
            product, part = _gather(size, product, mass, factors, det)
            likelihood += top + part
        else:
            likelihood += atom
        for i in range(p):
            z[i] = a * square[i] + b * v[i]

        if len(records):
            for i in range(p):
                records[t, STATE * p + i] = y[i]
                records[t, JUMPS * p + i] = z[i]
                records[t, VOLATILITY * p + i] = v[i]
                records[t, SQUARE * p + i] = square[i]
            for i in range(d):
                for j in range(d):
                    column[j] = i == j
                solve_ldl(size, factors, column)
                for j in range(i, d):
                    times = 1.0 if i == j else 2.0
                    records[t, BY_DET * p + position(d, i, j)] = -0.5 * times * column[j]
                    records[t, BY_DISTANCE * p + position(d, i, j)] = -times * h[i] * h[j]
            records[t, MATRICES * p + B_VALUE] = b
            records[t, MATRICES * p + HAS_DENSITY] = has_density
            at = MATRICES * p + SLOPES
            for layer in range(len(table)):
                of_mass, of_a, of_b = _slopes(table, layer, first, stop, distance, weights)
                records[t, at + 3 * layer] = of_mass * share
                records[t, at + 3 * layer + 1] = (of_a - a * of_mass) * share
                records[t, at + 3 * layer + 2] = (of_b - b * of_mass) * share

        apply(half, maps.decay, y, moved)
        apply(half, maps.feed, z, y)
        for i in range(p):
            y[i] += moved[i]

    for i in range(p):
        state[i] = y[i]
    return likelihood + 0.5 * np.log(product), normal_total + 0.5 * np.log(normal_product)


@inline
def _gather(
    size: Size, product: float, mass: float, factors: Floats, det: float
) -> tuple[float, float]:
    """Multiply a product by mass² / det. Near the end of its range, trade it for half its log."""
    following = product * mass * mass / det
    if 1e-100 < following < 1e100:
        return following, 0.0
    logarithm = 0.5 * np.log(product) + np.log(mass)
    for i in range(length(size)):  # det itself may have left the range.
        logarithm -= 0.5 * np.log(factors[i, i])
    return 1.0, logarithm
