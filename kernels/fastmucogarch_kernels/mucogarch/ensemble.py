"""The filter and its backward pass for `WIDTH` series at once, one in each vector lane.

For one series, each step of the filter waits on the last. Here the lanes fill that wait. The
formulas are those of `filtering` and `scores`, for a noise with a Brownian part. The last axis of
each array of states, returns or derivatives runs over the series.

A step's row of the tape holds y, then a and b, and then the derivatives of the log-likelihood, of
a and of b: in the distance, and in each of the noise's layers.
"""

import numpy as np

from ..numerics.elementary import expm1_negative
from ..numerics.lanes import WIDTH, Lanes, as_lanes, larger, largest
from ..numerics.linear_algebra import apply, position
from ..options import Floats, inline, kernel
from ..sizes import Size, length, matrices, packed, vectors
from .filtering import LOG_WEIGHT, NEGLIGIBLE, OF_RETURN, OF_VOLATILITY, PRECISION, Recursion

_TERMS_A_CHECK = 4  # The table's length is a multiple of this.


@inline
def _predict(
    size: Size, maps: Recursion, y: Floats, g: Floats, v: Floats, inverse: Floats, h: Floats
) -> Lanes:
    """Write packed v, its inverse and h = v⁻¹g; return the distance g'h."""
    d = length(size)
    apply(packed(size), maps.carry, y, v)
    for i in range(d):
        for j in range(i, d):
            at = position(d, i, j)
            v[at] += maps.level[at]
            inverse[i, j] = inverse[j, i] = v[at]
    for k in range(d):  # Gauss-Jordan in place, which needs no pivoting on a definite matrix.
        pivot = 1.0 / inverse[k, k]
        inverse[k, k] = 1.0
        for j in range(d):
            inverse[k, j] *= pivot
        for i in range(d):
            if i != k:
                factor = inverse[i, k]
                inverse[i, k] = 0.0
                for j in range(d):
                    inverse[i, j] -= factor * inverse[k, j]
    apply(size, inverse, g, h)
    distance = g[0] * h[0]
    for i in range(1, d):
        distance += g[i] * h[i]
    return distance


@inline
def _weigh(table: Floats, distance: Lanes, weights: Floats) -> int:
    """Write the terms over their largest, as far as they matter in any lane; return how many."""
    count, top = 0, table[0, LOG_WEIGHT, 0] - 0.5 * table[0, PRECISION, 0] * distance
    while count < table.shape[2]:
        for offset in range(_TERMS_A_CHECK):
            k = np.uintp(count + offset)
            term = table[0, LOG_WEIGHT, k] - 0.5 * table[0, PRECISION, k] * distance
            weights[k], top = term, larger(term, top)
        count += _TERMS_A_CHECK
        if not largest(term - top) > -NEGLIGIBLE:
            break
    for j in range(count):
        weights[j] = 1.0 + expm1_negative(weights[j] - top)
    return count


@inline
def _mix(table: Floats, count: int, distance: Lanes, weights: Floats, out: Floats) -> None:
    """Write a, b and the derivatives."""
    mass = a = b = 0.0
    for k in range(count):
        mass += weights[k]
        a += weights[k] * table[0, OF_RETURN, k]
        b += weights[k] * table[0, OF_VOLATILITY, k]
    share = 1.0 / mass
    out[0], out[1] = a * share, b * share
    for layer in range(len(table)):
        of_mass = of_a = of_b = 0.0
        for k in range(count):
            if layer:
                slope = table[layer, LOG_WEIGHT, k] - 0.5 * table[layer, PRECISION, k] * distance
                change = weights[k] * slope
                of_a += weights[k] * table[layer, OF_RETURN, k]
                of_b += weights[k] * table[layer, OF_VOLATILITY, k]
            else:
                change = weights[k] * (-0.5 * table[0, PRECISION, k])
            of_mass += change
            of_a += change * table[0, OF_RETURN, k]
            of_b += change * table[0, OF_VOLATILITY, k]
        out[2 + 3 * layer] = of_mass * share
        out[3 + 3 * layer] = (of_a - out[0] * of_mass) * share
        out[4 + 3 * layer] = (of_b - out[1] * of_mass) * share


@kernel
def run(
    size: Size, maps: Recursion, table: Floats, returns: Floats, state: Floats, tape: Floats
) -> None:
    """Move the `state` y, (p, `WIDTH`), over the returns, (n, d, `WIDTH`), and fill the tape."""
    half = packed(size)
    d, p = length(size), length(half)
    v, z, moved = as_lanes(vectors(half)), as_lanes(vectors(half)), as_lanes(vectors(half))
    inverse, h = as_lanes(matrices(size)), as_lanes(vectors(size))
    y, rows, series = as_lanes(state), as_lanes(tape), as_lanes(returns)
    weights = as_lanes(np.empty((table.shape[2], WIDTH)))
    for t in range(len(returns)):
        row, g = rows[t], series[t]
        distance = _predict(size, maps, y, g, v, inverse, h)
        _mix(table, _weigh(table, distance, weights), distance, weights, row[p:])
        for i in range(d):
            for j in range(i, d):
                at = position(d, i, j)
                row[at] = y[at]
                z[at] = row[p] * (g[i] * g[j]) + row[p + 1] * v[at]
        apply(half, maps.decay, y, moved)
        apply(half, maps.feed, z, y)
        for at in range(p):
            y[at] += moved[at]


@kernel
def pull_back(
    size: Size,
    maps: Recursion,
    transposed: Recursion,
    variance: float,
    returns: Floats,
    tape: Floats,
    blends: Floats,
    by_vectors: Floats,
    by_maps: Floats,
    by_noise: Floats,
) -> None:
    """Add each blend's gradient over the tape to its row of the last three arrays.

    `by_vectors` holds that in the state, as `scores.pull_back` does, and that in `level`. `by_maps`
    holds those in `carry`, `decay` and `feed`.
    """
    half = packed(size)
    d, p = length(size), length(half)
    v, z, square = as_lanes(vectors(half)), as_lanes(vectors(half)), as_lanes(vectors(half))
    by_z, by_v, decayed = as_lanes(vectors(half)), as_lanes(vectors(half)), as_lanes(vectors(half))
    inverse, h = as_lanes(matrices(size)), as_lanes(vectors(size))
    rows, series = as_lanes(tape), as_lanes(returns)
    sums, products, noises = as_lanes(by_vectors), as_lanes(by_maps), as_lanes(by_noise)
    for t in range(len(returns) - 1, -1, -1):
        row, g = rows[t], series[t]  # The row begins with y.
        _predict(size, maps, row, g, v, inverse, h)
        for i in range(d):
            for j in range(i, d):
                at = position(d, i, j)
                square[at] = g[i] * g[j]
                z[at] = row[p] * square[at] + row[p + 1] * v[at]
        for law in range(len(blends)):
            by_y, of_mixture, of_normal = sums[law, 0], blends[law, 0], blends[law, 1]
            apply(half, transposed.feed, by_y, by_z)
            apply(half, transposed.decay, by_y, decayed)
            by_a = by_b = 0.0
            for at in range(p):
                by_a += by_z[at] * square[at]
                by_b += by_z[at] * v[at]
            for layer in range(noises.shape[1]):
                own = np.uintp(p + 5 + 3 * layer)
                slopes = row[own:]
                noises[law, layer] += of_mixture * slopes[0] + by_a * slopes[1] + by_b * slopes[2]
            by_distance = of_mixture * row[p + 2] - of_normal * (0.5 / variance)
            by_distance += by_a * row[p + 3] + by_b * row[p + 4]
            for i in range(d):
                for j in range(i, d):
                    at, times = position(d, i, j), 1.0 if i == j else 2.0
                    direct = 0.5 * (of_mixture + of_normal) * inverse[i, j]
                    by_v[at] = row[p + 1] * by_z[at] - times * (direct + by_distance * h[i] * h[j])
            for i in range(p):
                sums[law, 1, i] += by_v[i]
                for j in range(p):
                    products[law, 0, i, j] += by_v[i] * row[j]
                    products[law, 1, i, j] += by_y[i] * row[j]
                    products[law, 2, i, j] += by_y[i] * z[j]
            apply(half, transposed.carry, by_v, by_y)
            for at in range(p):
                by_y[at] += decayed[at]
