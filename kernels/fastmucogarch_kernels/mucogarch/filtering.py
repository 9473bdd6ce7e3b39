"""The covariance filter, with the scores of its quasi-likelihood by forward differentiation.

With packed y, the estimate of Y before a return g:

    v = level + carry y        the expected mean of V over the return's step
    z = a gg' + b v            the expected sum of squared jumps; a and b depend on g'v⁻¹g
    y ← decay y + feed z
"""

from typing import NamedTuple

import numpy as np

from ..numerics.elementary import expm1_negative
from ..numerics.exponentials import integrals
from ..numerics.linear_algebra import apply, factor_ldl, position, solve_ldl, unpack
from ..options import Floats, inline, kernel, loop, reduction
from ..sizes import Size, length, matrix, packed, tile, vector

#: The dimensions with a kernel of their own.
UNROLLED = range(1, 6)
#: Rows of the mixture's table, which has a column for each number of jumps k: the log of the
#: weight, 1 / τ_k, and the coefficients of gg' and of v in z.
LOG_WEIGHT, PRECISION, OF_RETURN, OF_VOLATILITY = range(4)
_NEGLIGIBLE = 25.0  # Terms of the mixture this far below the largest, in logs, are left out.
_STRIDE = 16  # The rest are taken this many at a time, to fill vector lanes.


class Recursion(NamedTuple):
    """The maps above. Their derivatives have one more axis, last, for the parameters."""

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


@kernel
def flow_tangents(x: Floats, time: float, directions: Floats, values: Floats, out: Floats) -> None:
    """Write `integrals` of x to `values`, (3, p, p), and their slopes to `out`, (k, 3, p, p)."""
    for k in range(len(directions)):
        tangents = (out[k, 0], out[k, 1], out[k, 2])
        integrals(len(x), x, time, (values[0], values[1], values[2]), directions[k], tangents)


@inline
def _log_term(table: Floats, k: int, distance: float) -> float:
    column = np.uintp(k)
    return table[0, LOG_WEIGHT, column] - 0.5 * distance * table[0, PRECISION, column]


@inline
def _window(table: Floats, likeliest: int, distance: float) -> tuple[int, int, float]:
    """Return the first and the count of the terms that matter, and the log of the largest."""
    end, peak = table.shape[2], likeliest
    top = _log_term(table, peak, distance)
    while peak + 1 < end and _log_term(table, peak + 1, distance) > top:
        peak += 1
        top = _log_term(table, peak, distance)
    first = peak
    while first > 0 and _log_term(table, first - 1, distance) > top - _NEGLIGIBLE:
        first -= 1
        top = max(top, _log_term(table, first, distance))
    stop = first + _STRIDE
    while stop < end and (stop <= peak or _log_term(table, stop, distance) > top - _NEGLIGIBLE):
        stop += _STRIDE
    return first, min(stop, end) - first, top


@reduction
def _sums(table: Floats, first: int, count: int, weights: Floats) -> tuple[float, float, float]:
    """Return the sums over the terms of their weights, and of those times a and times b."""
    total = a = b = 0.0
    for j in range(count):
        k = np.uintp(first + j)
        w = weights[j]
        total, a, b = total + w, a + w * table[0, OF_RETURN, k], b + w * table[0, OF_VOLATILITY, k]
    return total, a, b


@loop
def _weigh(table: Floats, first: int, count: int, distance: float, top: float, out: Floats) -> None:
    for j in range(count):
        out[j] = 1.0 + expm1_negative(_log_term(table, first + j, distance) - top)


@reduction
def _slopes(
    table: Floats, first: int, count: int, distance: float, weights: Floats, out: Floats
) -> None:
    """Write the derivatives of `_sums`: in `distance`, and then in each of the noise's layers."""
    for layer in range(len(table)):
        by_weight, by_precision = (1.0, -0.5 * distance) if layer else (0.0, -0.5)
        total = a = b = 0.0
        for j in range(count):
            k, w = np.uintp(first + j), weights[j]
            slope = (
                by_weight * table[layer, LOG_WEIGHT, k] + by_precision * table[layer, PRECISION, k]
            )
            total += w * slope
            a += w * (slope * table[0, OF_RETURN, k] + by_weight * table[layer, OF_RETURN, k])
            b += w * (
                slope * table[0, OF_VOLATILITY, k] + by_weight * table[layer, OF_VOLATILITY, k]
            )
        out[0, layer], out[1, layer], out[2, layer] = total, a, b


@kernel
def run(
    size: Size,
    maps: Recursion,
    slopes: Recursion,
    law: Density,
    returns: Floats,
    state: Floats,
    state_slopes: Floats,
    predicted: Floats,
    scores: Floats,
) -> tuple[float, float]:
    """Move the `state` y over the returns, and return two log-likelihoods; NaN on overflow.

    The first is the mixture's. The second, of normal returns with the same covariances, is computed
    if `scores`, (1 or 2, n, q), has room for it. That receives each return's scores, and
    `state_slopes`, (p, q), carries the derivatives of y; the noise's parameters come first among
    the q, which are at most `TILE`. `predicted`, if it has rows, receives each v.
    """
    table, likeliest, atom, variance = law
    half, half_precision = packed(size), 0.5 / variance
    d, p, q = length(size), length(half), scores.shape[2]
    y, v, z, square, moved = vector(half), vector(half), vector(half), vector(half), vector(half)
    by_det, by_distance = vector(half), vector(half)
    factors, h, column = matrix(size), vector(size), vector(size)
    dy, dz, following = tile(half), tile(half), tile(half)
    mixture, direct = matrix((0, 0, 0)), tile((0, 0, 0, 0, 0))
    for i in range(p):
        y[i] = state[i]
        for k in range(q):
            dy[i, k] = state_slopes[i, k]
    for k in range(q):
        direct[0, k] = direct[1, k] = direct[2, k] = 0.0

    total, weights = 0.0, np.empty(table.shape[2])
    normal_total = -0.5 * d * len(returns) * np.log(2 * np.pi * variance)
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
        if len(scores) > 1:
            normal_total += _log_ratio(size, 1.0, factors, det) - half_precision * distance
        if distance == 0.0 and atom > -np.inf:
            total += atom
            a = b = density = 0.0
            for i in range(3):
                mixture[i, 0] = 0.0
        else:
            first, count, top = _window(table, likeliest, distance)
            _weigh(table, first, count, distance, top, weights)
            mass, a, b = _sums(table, first, count, weights)
            density, share = 1.0, 1.0 / mass
            a, b = a * share, b * share
            total += top + _log_ratio(size, mass, factors, det)
            if q:
                _slopes(table, first, count, distance, weights, mixture)
                for layer in range(len(table)):
                    mixture[0, layer] *= share
                    mixture[1, layer] = mixture[1, layer] * share - a * mixture[0, layer]
                    mixture[2, layer] = mixture[2, layer] * share - b * mixture[0, layer]
        for i in range(p):
            z[i] = a * square[i] + b * v[i]

        if q:
            for i in range(d):
                for j in range(d):
                    column[j] = i == j
                solve_ldl(size, factors, column)
                for j in range(i, d):
                    times = 1.0 if i == j else 2.0
                    by_det[position(d, i, j)] = -0.5 * times * column[j]
                    by_distance[position(d, i, j)] = -times * h[i] * h[j]
            for layer in range(1, len(table)):
                for i in range(3):
                    direct[i, layer - 1] = mixture[i, layer]
            # Loops over the directions come last but for those that unroll, to fill vector lanes.
            for i in range(p):
                for k in range(q):
                    value = slopes.level[i, k]
                    for j in range(p):
                        value += slopes.carry[i, j, k] * y[j] + maps.carry[i, j] * dy[j, k]
                    dz[i, k] = value  # So far, the derivative of v.
            for k in range(q):
                d_det = d_distance = 0.0
                for i in range(p):
                    d_det += by_det[i] * dz[i, k]
                    d_distance += by_distance[i] * dz[i, k]
                direct[3, k] = direct[0, k] + density * d_det + mixture[0, 0] * d_distance
                direct[4, k] = d_det - half_precision * d_distance
                da = direct[1, k] + mixture[1, 0] * d_distance
                db = direct[2, k] + mixture[2, 0] * d_distance
                for i in range(p):
                    dz[i, k] = da * square[i] + db * v[i] + b * dz[i, k]
            for i in range(p):
                for k in range(q):
                    value = 0.0
                    for j in range(p):
                        value += slopes.decay[i, j, k] * y[j] + maps.decay[i, j] * dy[j, k]
                        value += slopes.feed[i, j, k] * z[j] + maps.feed[i, j] * dz[j, k]
                    following[i, k] = value
            for k in range(q):
                for i in range(p):
                    dy[i, k] = following[i, k]
            for layer in range(len(scores)):
                for k in range(q):
                    scores[layer, t, k] = direct[3 + layer, k]

        apply(half, maps.decay, y, moved)
        apply(half, maps.feed, z, y)
        for i in range(p):
            y[i] += moved[i]

    for i in range(p):
        state[i] = y[i]
        for k in range(q):
            state_slopes[i, k] = dy[i, k]
    return total, normal_total


@inline
def _log_ratio(size: Size, mass: float, factors: Floats, det: float) -> float:
    """Return log(mass / √det): one logarithm, unless the pivots' product has left the range."""
    if 1e-290 < det < 1e290:
        return 0.5 * np.log(mass * mass / det)
    total = np.log(mass)
    for i in range(length(size)):
        total -= 0.5 * np.log(factors[i, i])
    return total
