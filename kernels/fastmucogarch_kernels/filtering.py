"""The covariance filter, with the scores of its quasi-likelihood by forward differentiation.

With packed y, the estimate of Y before a return g:

    v = level + carry y        the expected mean of V over the return's step
    z = a gg' + b v            the expected sum of squared jumps; a and b depend on g'v⁻¹g
    y ← decay y + feed z
"""

from typing import NamedTuple

import numpy as np

from .exponentials import integrals
from .linear_algebra import apply, factor_ldl, position, solve_ldl, unpack
from .options import Floats, inline, kernel
from .sizes import Size, length, matrix, packed, tile, vector

#: The dimensions with a kernel of their own.
UNROLLED = range(1, 5)
#: Columns of the mixture's table, which has a row for each number of jumps k: the log of the
#: weight, 1 / τ_k, and the coefficients of gg' and of v in z.
LOG_WEIGHT, PRECISION, OF_RETURN, OF_VOLATILITY = range(4)
_NEGLIGIBLE = 25.0  # Terms of the mixture this far below the largest, in logs, are left out.


class Recursion(NamedTuple):
    """The maps above. Their derivatives have one more axis, last, for the parameters."""

    level: Floats
    carry: Floats
    decay: Floats
    feed: Floats


@kernel
def flow_tangents(x: Floats, time: float, directions: Floats, values: Floats, out: Floats) -> None:
    """Write `integrals` of x to `values`, (3, p, p), and their slopes to `out`, (k, 3, p, p)."""
    for k in range(len(directions)):
        tangents = (out[k, 0], out[k, 1], out[k, 2])
        integrals(len(x), x, time, (values[0], values[1], values[2]), directions[k], tangents)


@inline
def _log_term(table: Floats, k: int, distance: float) -> float:
    row = np.uintp(k)
    return table[0, row, LOG_WEIGHT] - 0.5 * distance * table[0, row, PRECISION]


@inline
def _mix(table: Floats, likeliest: int, distance: float, out: Floats) -> tuple[float, float, float]:
    """Average over the number of jumps, given `distance` = g'v⁻¹g.

    Return the log of the mixture, a and b. Column 0 of `out` receives their
    derivatives in `distance`; further columns those in the noise's parameters,
    for which `table` has further layers.
    """
    last, peak = table.shape[1] - 1, likeliest
    top = _log_term(table, peak, distance)
    while peak < last and _log_term(table, peak + 1, distance) > top:
        peak += 1
        top = _log_term(table, peak, distance)
    first = peak
    while first > 0 and _log_term(table, first - 1, distance) > top - _NEGLIGIBLE:
        first -= 1
        top = max(top, _log_term(table, first, distance))
    for layer in range(1, len(table)):
        out[0, layer] = out[1, layer] = out[2, layer] = 0.0

    total = a = b = precision = a_precision = b_precision = 0.0
    for k in range(np.uintp(first), np.uintp(last + 1)):
        gap = table[0, k, LOG_WEIGHT] - 0.5 * distance * table[0, k, PRECISION] - top
        if gap < -_NEGLIGIBLE and k > peak:
            break
        w = np.exp(gap)
        wa, wb, inverse = (
            w * table[0, k, OF_RETURN],
            w * table[0, k, OF_VOLATILITY],
            table[0, k, PRECISION],
        )
        total, a, b = total + w, a + wa, b + wb
        precision += w * inverse
        a_precision += wa * inverse
        b_precision += wb * inverse
        for layer in range(1, len(table)):
            slope = table[layer, k, LOG_WEIGHT] - 0.5 * distance * table[layer, k, PRECISION]
            out[0, layer] += w * slope
            out[1, layer] += wa * slope + w * table[layer, k, OF_RETURN]
            out[2, layer] += wb * slope + w * table[layer, k, OF_VOLATILITY]
    share = 1.0 / total
    a, b = a * share, b * share
    out[0, 0], out[1, 0], out[2, 0] = -0.5 * precision, -0.5 * a_precision, -0.5 * b_precision
    for layer in range(len(table)):
        out[0, layer] *= share
        out[1, layer] = out[1, layer] * share - a * out[0, layer]
        out[2, layer] = out[2, layer] * share - b * out[0, layer]
    return top + np.log(total), a, b


@kernel
def run(
    size: Size,
    maps: Recursion,
    slopes: Recursion,
    table: Floats,
    likeliest: int,
    atom: float,
    returns: Floats,
    state: Floats,
    state_slopes: Floats,
    predicted: Floats,
    scores: Floats,
) -> float:
    """Move the `state` y over the returns, and return their quasi-log-likelihood; NaN on overflow.

    `predicted`, if it has rows, receives each v. `scores`, (n, q), receives each return's score if
    q > 0, and `state_slopes`, (p, q), carries the derivatives of y; the noise's parameters come
    first among the q, which are at most `TILE`. `atom` is the log probability of a return of
    exactly zero, −inf where there is a Brownian part.
    """
    half = packed(size)
    d, p, q = length(size), length(half), scores.shape[1]
    y, v, z, square, moved = vector(half), vector(half), vector(half), vector(half), vector(half)
    by_det, by_distance, dv, dz = vector(half), vector(half), vector(half), vector(half)
    factors, h, column = matrix(size), vector(size), vector(size)
    dy, following, mixture, direct = tile(half), tile(half), matrix((0, 0, 0)), tile((0, 0, 0, 0))
    for i in range(p):
        y[i] = state[i]
        for k in range(q):
            dy[i, k] = state_slopes[i, k]
    for k in range(q):
        direct[0, k] = direct[1, k] = direct[2, k] = 0.0

    total = 0.0
    for t in range(len(returns)):
        apply(half, maps.carry, y, v)
        for i in range(p):
            v[i] += maps.level[i]
            if len(predicted):
                predicted[t, i] = v[i]
        unpack(size, v, factors)
        if not factor_ldl(size, factors):
            return np.nan
        distance, det = 0.0, 1.0
        for i in range(d):
            h[i] = returns[t, i]
            for j in range(i, d):
                square[position(d, i, j)] = returns[t, i] * returns[t, j]
        solve_ldl(size, factors, h)
        for i in range(d):
            distance += h[i] * returns[t, i]
            det *= factors[i, i]
        if distance == 0.0 and atom > -np.inf:
            total += atom
            a = b = density = 0.0
            for i in range(3):
                mixture[i, 0] = 0.0
        else:
            log_mixture, a, b = _mix(table, likeliest, distance, mixture)
            total += log_mixture - 0.5 * _log_product(size, factors, det)
            density = 1.0
        for i in range(p):
            z[i] = a * square[i] + b * v[i]

        if q:
            for i in range(d):
                for j in range(d):
                    column[j] = i == j
                solve_ldl(size, factors, column)
                for j in range(i, d):
                    count = 1.0 if i == j else 2.0
                    by_det[position(d, i, j)] = -0.5 * density * count * column[j]
                    by_distance[position(d, i, j)] = -count * h[i] * h[j]
            for layer in range(1, len(table)):
                for i in range(3):
                    direct[i, layer - 1] = mixture[i, layer]
            for k in range(q):
                score, d_distance = direct[0, k], 0.0
                for i in range(p):
                    value = slopes.level[i, k]
                    for j in range(p):
                        value += slopes.carry[i, j, k] * y[j] + maps.carry[i, j] * dy[j, k]
                    dv[i] = value
                    score += by_det[i] * value
                    d_distance += by_distance[i] * value
                direct[3, k] = score + mixture[0, 0] * d_distance
                da = direct[1, k] + mixture[1, 0] * d_distance
                db = direct[2, k] + mixture[2, 0] * d_distance
                for i in range(p):
                    dz[i] = da * square[i] + db * v[i] + b * dv[i]
                for i in range(p):
                    value = 0.0
                    for j in range(p):
                        value += slopes.decay[i, j, k] * y[j] + maps.decay[i, j] * dy[j, k]
                        value += slopes.feed[i, j, k] * z[j] + maps.feed[i, j] * dz[j]
                    following[i, k] = value
                for i in range(p):
                    dy[i, k] = following[i, k]
            for k in range(q):
                scores[t, k] = direct[3, k]

        apply(half, maps.decay, y, moved)
        apply(half, maps.feed, z, y)
        for i in range(p):
            y[i] += moved[i]

    for i in range(p):
        state[i] = y[i]
        for k in range(q):
            state_slopes[i, k] = dy[i, k]
    return total


@inline
def _log_product(size: Size, factors: Floats, det: float) -> float:
    """Return log det: one logarithm, unless the product of the pivots has left the range."""
    if 1e-290 < det < 1e290:
        return np.log(det)
    total = 0.0
    for i in range(length(size)):
        total += np.log(factors[i, i])
    return total
