"""The volatility between jumps: Y ↦ exp(Bu) Y exp(B'u), and the area under it.

Time is counted in sampling steps. B is a matrix, or the vector of its eigenvalues where they are
real and negative and all else is in their basis; kernels compile for each form. For a matrix,
`WIDTH` times are taken at once, in arrays whose entries are lanes.
"""

import numpy as np

from ..numerics.elementary import INVERSE_FACTORIALS, expm1_negative
from ..numerics.exponentials import halve
from ..numerics.lanes import WIDTH, Lanes, as_lanes, fused, largest, load, store
from ..numerics.linear_algebra import position, row_sum_norm
from ..options import Floats, exact, inline, step
from ..sizes import Size, length, matrices, vector, vectors

_MOST_TERMS = 14


@inline
def decay_tile(size: Size, B: Floats, times: Floats, count: int, out: Floats) -> None:
    """out[i, j] = exp(B[i] times[j]) − 1, for eigenvalues B."""
    for i in range(length(size)):
        rate = B[i]
        for j in range(count):
            out[i, j] = expm1_negative(rate * times[j])


@inline
def _terms(reach: float) -> int:
    """Return the degree at which the exponential series of a number up to 1/2 is exact."""
    return _MOST_TERMS if reach > 0.1 else 10 if reach > 0.01 else 7


@exact
def multiply(size: Size, x: Floats, y: Floats, out: Floats) -> None:
    """out = x y. Unlike `product`, this takes lanes."""
    d = length(size)
    for i in range(d):
        for j in range(d):
            total = x[i, 0] * y[0, j]
            for k in range(1, d):
                total = fused(x[i, k], y[k, j], total)
            out[i, j] = total


@exact
def add_congruence(size: Size, e: Floats, y: Floats, work: Floats, out: Floats, keep: bool) -> None:
    """out = e y e' for a symmetric y, plus out itself with `keep`; out may be y."""
    d = length(size)
    multiply(size, e, y, work)
    for i in range(d):
        for j in range(i, d):
            total = work[i, 0] * e[j, 0]
            for k in range(1, d):
                total = fused(work[i, k], e[j, k], total)
            out[i, j] = out[j, i] = total + out[i, j] if keep else total


@inline
def _square(size: Size, e: Floats, work: Floats) -> None:
    multiply(size, e, e, work)
    for i in range(length(size)):
        for j in range(length(size)):
            e[i, j] = work[i, j]


@inline
def _shortened(norm: float, times: Lanes) -> tuple[int, int, Lanes]:
    """Halve times until the series converge fast; return the count, their degree and the rest."""
    longest = largest(times)
    halvings, rest = halve(norm, longest, 0.5)
    return halvings, _terms(norm * rest), times * (rest / longest if halvings else 1.0)


@inline
def _series(size: Size, powers: Floats, degree: int, times: Lanes, e: Floats) -> None:
    """e = exp(B times), by Horner's rule on the `powers` of B."""
    d = length(size)
    for i in range(d):
        for j in range(d):
            e[i, j] = powers[degree, i, j]
    for back in range(degree):
        k = np.uintp(degree - 1 - back)
        for i in range(d):
            for j in range(d):
                e[i, j] = e[i, j] * times + powers[k, i, j]


@step
def scaled_powers(size: Size, B: Floats) -> tuple[Floats, float]:
    """Return each (B / ‖B‖)ᵏ / k!, and ‖B‖. In that unit of time no power overflows."""
    d, norm = length(size), max(row_sum_norm(size, B), 1e-300)
    powers = np.zeros((_MOST_TERMS + 1, d, d))
    for i in range(d):
        powers[0, i, i] = 1.0
    for k in range(1, _MOST_TERMS + 1):
        multiply(size, B, powers[k - 1], powers[k])
        for i in range(d):
            for j in range(d):
                powers[k, i, j] /= k * norm
    return powers, norm


@step
def exponentials(size: Size, powers: Floats, times: Lanes, out: Floats) -> None:
    """Write exp(B t) for times t in the unit of `scaled_powers` to out, (d, d, `WIDTH`)."""
    e, work = as_lanes(matrices(size)), as_lanes(matrices(size))
    squarings, degree, rest = _shortened(1.0, times)
    _series(size, powers, degree, rest, e)
    for _ in range(squarings):
        _square(size, e, work)
    for i in range(length(size)):
        for j in range(length(size)):
            store(out, (i, j, 0), e[i, j])


@inline
def _apply(size: Size, x: Floats, v: Floats, out: Floats) -> None:
    for i in range(length(size)):
        total = x[i, 0] * v[0]
        for j in range(1, length(size)):
            total += x[i, j] * v[j]
        out[i] = total


@step
def follow_jumps(
    size: Size,
    powers: Floats,
    norm: float,
    kicks: Floats,
    left: Floats,
    count: int,
    remainder: Floats,
    area: Floats,
) -> None:
    """Follow jumps kick kick' of Y for the times `left`, to the ends of their steps.

    A jump has a column of each tile. What remains of it goes to `remainder`, and the area under it
    to `area`, both packed. Whole lanes are read and written.
    """
    d = length(size)
    e, work, total = as_lanes(matrices(size)), as_lanes(matrices(size)), as_lanes(matrices(size))
    height, kick, v = as_lanes(matrices(size)), as_lanes(vectors(size)), as_lanes(vectors(size))
    B = powers[1]
    for j in range(0, count, WIDTH):
        doublings, degree, t = _shortened(2.0, norm * load(left, j))
        for a in range(d):
            kick[a] = load(kicks, (a, j))
        for a in range(d):
            for b in range(d):
                height[a, b] = kick[a] * kick[b]
                total[a, b] = 0.0
        for k in range(degree, 0, -1):
            multiply(size, B, total, work)
            for a in range(d):
                for b in range(a, d):
                    term = INVERSE_FACTORIALS[k] * height[a, b] + (work[a, b] + work[b, a])
                    total[a, b] = total[b, a] = t * term
        _series(size, powers, degree, t, e)
        for _ in range(doublings):
            add_congruence(size, e, total, work, total, True)
            _square(size, e, work)
        _apply(size, e, kick, v)
        for a in range(d):
            for b in range(a, d):
                store(remainder, (position(d, a, b), j), v[a] * v[b])
                store(area, (position(d, a, b), j), total[a, b] * (1.0 / norm))


@step
def follow_jumps_by_euler(
    size: Size,
    powers: Floats,
    norm: float,
    substeps: int,
    substep: Floats,
    kicks: Floats,
    left: Floats,
    count: int,
    remainder: Floats,
    area: Floats,
) -> None:
    """As `follow_jumps`, with Euler's sum for the area; `substep` is exp(B / substeps)."""
    d = length(size)
    e, times, v, w = matrices(size), vectors((0,))[0], vector(size), vector(size)
    for first in range(0, count, WIDTH):
        for lane in range(WIDTH):
            time = left[first + lane]
            times[lane] = norm * (time - int(time * substeps) / substeps)
        exponentials(size, powers, load(times, 0), e)
        for j in range(first, min(first + WIDTH, count)):
            for a in range(d):
                v[a] = 0.0
                for b in range(d):
                    v[a] += e[a, b, j - first] * kicks[b, j]
                    area[position(d, a, b), j] = 0.0
            for _ in range(int(left[j] * substeps)):
                for a in range(d):
                    for b in range(a, d):
                        area[position(d, a, b), j] += v[a] * v[b] / substeps
                _apply(size, substep, v, w)
                for a in range(d):
                    v[a] = w[a]
            for a in range(d):
                for b in range(a, d):
                    remainder[position(d, a, b), j] = v[a] * v[b]
