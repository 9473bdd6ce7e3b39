"""The equation of Γ = var V: 𝓒X = 𝓑X + X𝓑' + ρ 𝓐 𝐒X 𝓐' = −Q, on symmetric p×p matrices.

For a few assets, 𝓒 is written out and factorised, which takes d¹² operations. For more, 𝐒X is the
unknown. Given that, the equation is Lyapunov's, and takes a few products of p×p matrices. And 𝐒X is
a symmetric tensor, with one entry for each quartic monomial: 715 for ten assets, where X has 1,540.
One right side is solved by iteration, and the many of a Jacobian by factorising these equations.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types

from ..numerics.lanes import any_unequal, as_lanes, fused
from ..numerics.linear_algebra import (
    add_symmetric_product,
    position,
    product,
    row_sum_norm,
    set_identity,
    transpose,
    unpack,
)
from ..numerics.lu import factor_lu, solve_lu, solve_lu_transposed
from ..options import Floats, by_types, exact, exact_step, reduction
from ..sizes import WIDTH, Size, length, matrix, matrix_like, packed, vector, vector_like, vectors

#: From so many assets on, a fit is quicker by iteration. At 6, only the criterion is.
FEWEST_ITERATED = 7

#: Above this packed size it pays to test for zeros: a diagonal A makes most entries vanish.
_DENSE = 6
_ROUNDING = 1e-16
_TOLERANCE = 1e-14  # On the iteration's residual, relative to the right side.
#: The iteration takes about 10 steps, and more near the edge of stability. After this many, which
#: is a judgement, the factorisation takes over.
_MOST_STEPS = 160
#: It also takes over if the solution is so much larger than the right side. The iteration's errors
#: are relative to the largest entry, and with a defective 𝓑 they would swamp the small ones.
_MOST_GAIN = 1e3
_MOST_DOUBLINGS = 60  # Enough for any 𝓑 that rounding can tell from an unstable one.


class Volatility(NamedTuple):
    """The stationary moments of V, and what their derivatives reuse."""

    A: Floats
    jump: Floats  # 𝓐
    drift: Floats  # 𝓑
    drift_lu: Floats
    drift_pivots: Floats
    second_lu: Floats  # Of the equation of Γ, with `unknown_count(size)` rows.
    second_pivots: Floats
    excess: Floats  # E Y
    mean: Floats
    variance: Floats


# 𝓒 written out. The entries may be lanes.


@exact
def _add_congruence(half: Size, scale: float, x: Floats, u: int, v: int, out: Floats) -> None:
    """Add the coefficients that scale (x Γ x')[u, v] has in the packed entries of Γ."""
    p = length(half)
    for a in range(p):
        left, right = scale * x[u, a], scale * x[v, a]
        if p <= _DENSE or any_unequal(abs(left) + abs(right), 0.0):
            first = position(p, a, a) - a
            out[first + a] = fused(left, x[v, a], out[first + a])
            for b in range(np.uintp(a + 1), np.uintp(p)):
                at = np.uintp(first) + b
                out[at] = fused(right, x[u, b], fused(left, x[v, b], out[at]))


@exact_step
def _factor_dense(size: Size, rho: float, v: Volatility) -> None:
    half = packed(size)
    d, p, n = length(size), length(half), length(packed(half))
    drift, jump, out = v.drift, v.jump, v.second_lu
    row = vector_like(packed(half), out)
    for i in range(d):
        for j in range(i, d):
            for a in range(i, d):
                for b in range(j if a == i else a, d):
                    u, w = position(d, i, j), position(d, a, b)
                    for c in range(n):
                        row[c] = 0.0
                    for c in range(p):
                        row[position(p, c, w)] += drift[u, c]
                        row[position(p, u, c)] += drift[w, c]
                    _add_congruence(half, rho, jump, u, w, row)
                    _add_congruence(half, rho, jump, position(d, i, a), position(d, j, b), row)
                    _add_congruence(half, rho, jump, position(d, j, a), position(d, i, b), row)
                    for c in range(n):
                        out[position(p, u, w), c] = row[c]
    factor_lu(packed(half), out, v.second_pivots)


@exact_step
def _solve_dense(size: Size, rho: float, v: Volatility, source: Floats, out: Floats) -> None:
    half = packed(size)
    p = length(half)
    entries = vector_like(packed(half), source)
    for a in range(p):
        for b in range(a, p):
            entries[position(p, a, b)] = -0.5 * (source[a, b] + source[b, a])
    solve_lu(packed(half), v.second_lu, v.second_pivots, entries)
    unpack(half, entries, out)


@exact_step
def _solve_dense_transposed(
    size: Size, rho: float, v: Volatility, source: Floats, out: Floats
) -> None:
    half = packed(size)
    p = length(half)
    # An entry off the diagonal stands twice in a symmetric matrix, but once in its packed form.
    entries = vector_like(packed(half), source)
    for a in range(p):
        for b in range(a, p):
            entries[position(p, a, b)] = source[a, b] + source[b, a] if b > a else source[a, a]
    solve_lu_transposed(packed(half), v.second_lu, v.second_pivots, entries)
    for a in range(p):
        for b in range(p):
            out[a, b] = (-1.0 if a == b else -0.5) * entries[position(p, a, b)]


# Lyapunov's equation. With M = (s − 𝓑)⁻¹ and T = M (s + 𝓑), 𝓑X + X𝓑' = −Q is the same as
# X = TXT' + 2s MQM' (Smith, 1968). That needs no eigenvectors, so 𝓑 may be defective.


class _Lyapunov(NamedTuple):
    """What solves Lyapunov's equation, in units in which all the entries of X are alike."""

    units: Floats  # Of each packed entry of V.
    of_source: Floats  # √(2s) M
    of_jumps: Floats  # √(2sρ) M𝓐
    powers: Floats  # T, T², T⁴, …, until rounding hides the rest.
    norms: Floats  # Of the powers.


@exact_step
def _invert(x: Floats, diagonal: float, out: Floats) -> None:
    """out = (diagonal I − x)⁻¹."""
    p = len(x)
    factors, pivots, rows = matrix(p), vector(p), vectors(p)
    for a in range(p):
        for b in range(p):
            factors[a, b] = -x[a, b]
        factors[a, a] += diagonal
    factor_lu(p, factors, pivots)
    for first in range(0, p, WIDTH):  # A row of the inverse in each lane.
        for b in range(p):
            for lane in range(WIDTH):
                rows[b, lane] = b == first + lane
        solve_lu_transposed(p, factors, pivots, as_lanes(rows))
        for a in range(first, min(first + WIDTH, p)):
            for b in range(p):
                out[a, b] = rows[b, a - first]


@exact_step
def _lyapunov(d: int, rho: float, v: Volatility, transposed: np.bool_) -> _Lyapunov:
    """Return the solver for 𝓒, or for 𝓒'. A literal `transposed` would compile it anew."""
    p = len(v.drift)
    units, drift, jump = np.empty(p), matrix(p), matrix(p)
    for i in range(d):
        for j in range(i, d):
            first, second = v.mean[position(d, i, i)], v.mean[position(d, j, j)]
            unit = np.sqrt(first) * np.sqrt(second)
            # An entry off the diagonal of V stands for two. Weighted by these counts, 𝐒 is its own
            # transpose, and it commutes with 𝓐. So 𝓒' is the 𝓒 of 𝓑' and 𝓐', in other units.
            units[position(d, i, j)] = (1 if i == j else 2) / unit if transposed else unit
    for a in range(p):
        for b in range(p):
            place, ratio = (b, a) if transposed else (a, b), units[b] / units[a]
            drift[a, b], jump[a, b] = ratio * v.drift[place], ratio * v.jump[place]

    # T is least when s lies midway between the slowest rate of 𝓑 and the fastest, in logarithms.
    of_source, of_jumps = np.empty((p, p)), np.empty((p, p))
    _invert(drift, 0.0, of_source)
    shift = np.sqrt(row_sum_norm(p, drift) / row_sum_norm(p, of_source))
    _invert(drift, shift, of_source)
    powers = np.empty((_MOST_DOUBLINGS + 1, p, p))
    for a in range(p):
        for b in range(p):
            powers[0, a, b] = 2.0 * shift * of_source[a, b] - (a == b)
            of_source[a, b] *= np.sqrt(2.0 * shift)
            jump[a, b] *= np.sqrt(rho)
    product(p, of_source, jump, of_jumps)
    norms = np.empty(_MOST_DOUBLINGS + 1)
    for count in range(_MOST_DOUBLINGS):
        norms[count] = row_sum_norm(p, powers[count])
        if not norms[count] ** 2 > _ROUNDING:
            break
        product(p, powers[count], powers[count], powers[count + 1])
    return _Lyapunov(units, of_source, of_jumps, powers[:count], norms)


@exact_step
def _sum_series(powers: Floats, factor: Floats, x: Floats, work: Floats, flipped: Floats) -> None:
    """Overwrite symmetric x with the sum over j of Tʲ F x F' Tʲ', where F is `factor`."""
    p = len(x)
    # x is never the left factor of a product, which is the one whose zeros are skipped.
    product(p, factor, x, work)
    transpose(p, work, flipped)
    set_identity(p, 0.0, x)
    add_symmetric_product(factor, flipped, x)
    for k in range(len(powers)):  # Each pass doubles the number of terms.
        product(p, powers[k], x, work)
        transpose(p, work, flipped)
        add_symmetric_product(powers[k], flipped, x)


# The equations in the distinct entries of 𝐒X, which are what the jumps feed back plus a right side.


@exact_step
def _fold(d: int, x: Floats, out: Floats) -> None:
    """Write the distinct entries of 𝐒x."""
    count = 0
    for i in range(d):
        for j in range(i, d):
            for a in range(j, d):
                ij, ia, ja = position(d, i, j), position(d, i, a), position(d, j, a)
                for b in range(a, d):
                    ab, jb, ib = position(d, a, b), ja + b - a, ia + b - a
                    out[count] = x[ij, ab] + x[ia, jb] + x[ja, ib]
                    count += 1


@exact_step
def _spread(d: int, entries: Floats, out: Floats) -> None:
    """Write the matrix 𝐒x, given its distinct entries."""
    count = 0
    for i in range(d):
        for j in range(i, d):
            for a in range(j, d):
                ij, ia, ja = position(d, i, j), position(d, i, a), position(d, j, a)
                for b in range(a, d):
                    ab, jb, ib = position(d, a, b), ja + b - a, ia + b - a
                    out[ij, ab] = out[ia, jb] = out[ja, ib] = entries[count]
                    out[ab, ij] = out[jb, ia] = out[ib, ja] = entries[count]
                    count += 1


@exact_step
def _feed_back(
    d: int,
    solver: _Lyapunov,
    entries: Floats,
    error: float,
    scratch: tuple[Floats, Floats, Floats],
    out: Floats,
) -> None:
    """Write the part of 𝐒X that the jumps cause, given all of it, to a relative `error`."""
    x, work, flipped = scratch
    count = len(solver.powers)
    while count and solver.norms[count - 1] ** 2 < error:
        count -= 1
    _spread(d, entries, x)
    _sum_series(solver.powers[:count], solver.of_jumps, x, work, flipped)
    _fold(d, x, out)


@exact_step
def _factor_quartic(d: int, solver: _Lyapunov, factors: Floats, pivots: Floats) -> None:
    """Write the factors of the equations' transposed matrix."""
    p, n = len(solver.units), len(factors)
    scratch, unit = (matrix(p), matrix(p), matrix(p)), vector(n)
    for row in range(n):
        for c in range(n):
            unit[c] = -1.0 if c == row else 0.0
        _feed_back(d, solver, unit, _ROUNDING, scratch, factors[row])
        factors[row, row] += 1.0
    factor_lu(n, factors, pivots)


@reduction
def _dot(x: Floats, y: Floats) -> float:
    total = 0.0
    for c in range(len(x)):
        total += x[c] * y[c]
    return total


@exact
def _add_multiple(scale: float, x: Floats, out: Floats) -> None:
    for c in range(len(x)):
        out[c] = fused(scale, x[c], out[c])


@exact_step
def _iterate(d: int, solver: _Lyapunov, entries: Floats) -> bool:
    """Overwrite the right side with the solution, by Arnoldi's method; tell if that succeeded."""
    p, n, most = len(solver.units), len(entries), _MOST_STEPS
    scratch = matrix(p), matrix(p), matrix(p)
    # Row k of `images` is what basis vector k is mapped to, in that basis: a Hessenberg matrix.
    basis, images, weights = np.empty((most + 1, n)), np.empty((most, most + 1)), vector(most + 1)
    size = norm = np.sqrt(_dot(entries, entries))
    if not 0.0 < size < np.inf:
        return True  # Zero is solved, and an overflow shows in the result.
    for c in range(n):
        basis[0, c], entries[c] = entries[c], 0.0
    weights[0] = 1.0
    for last in range(most):
        for c in range(n):
            basis[last, c] /= norm
        new, image = basis[last + 1], images[last]
        # This vector will count for no more than the present residual, so it may be less exact.
        _feed_back(d, solver, basis[last], _TOLERANCE * abs(weights[last]), scratch, new)
        for k in range(last + 1):
            image[k] = k == last
        for _ in range(2):  # One pass of Gram-Schmidt loses orthogonality.
            for k in range(last + 1):
                share = _dot(basis[k], new)
                _add_multiple(-share, basis[k], new)
                image[k] -= share
        norm = np.sqrt(_dot(new, new))
        image[last + 1] = -norm
        # Weights that annul every row of `images` grow as the reciprocal of the residual.
        weights[last + 1] = _dot(image[: last + 1], weights) / norm
        if not abs(weights[last + 1]) < 1.0 / _TOLERANCE:
            break
    else:
        return False

    # From the last back (Hyman), find the weights whose image is a multiple of the right side.
    weights[last] = 1.0
    for k in range(last, -1, -1):
        total = 0.0
        for later in range(k, last + 1):
            total += weights[later] * images[later, k]
        if k:
            weights[k - 1] = -total / images[k - 1, k]
    for k in range(last + 1):
        _add_multiple(size * (weights[k] / total), basis[k], entries)
    return np.sqrt(_dot(entries, entries)) < _MOST_GAIN * size


@exact_step
def _without_jumps(d: int, solver: _Lyapunov, source: Floats, entries: Floats, out: Floats) -> None:
    """Write the X of Lyapunov's equation alone, in the solver's units, and the right side."""
    p, units = len(out), solver.units
    for a in range(p):
        for b in range(p):
            out[a, b] = (source[a, b] + source[b, a]) * (0.5 / (units[a] * units[b]))
    _sum_series(solver.powers, solver.of_source, out, matrix_like(p, out), matrix_like(p, out))
    _fold(d, out, entries)


@exact_step
def _add_jumps(d: int, solver: _Lyapunov, entries: Floats, out: Floats) -> None:
    """Complete the X of `_without_jumps`, given the distinct entries of 𝐒X."""
    p, units = len(out), solver.units
    x = matrix_like(p, out)
    _spread(d, entries, x)
    _sum_series(solver.powers, solver.of_jumps, x, matrix_like(p, out), matrix_like(p, out))
    for a in range(p):
        for b in range(p):
            out[a, b] = (out[a, b] + x[a, b]) * (units[a] * units[b])


@exact_step
def _solve_one(d: int, solver: _Lyapunov, source: Floats, out: Floats) -> None:
    n = unknown_count(d)
    entries = vector(n)
    _without_jumps(d, solver, source, entries, out)
    if not _iterate(d, solver, entries):
        factors, pivots = matrix(n), vector(n)
        _factor_quartic(d, solver, factors, pivots)
        _fold(d, out, entries)
        solve_lu_transposed(n, factors, pivots, entries)
    _add_jumps(d, solver, entries, out)


# What other kernels call. They are compiled with the iteration only where it may be needed.


def _or_dense(dense: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Put the step `dense` in a function's place for an unrolled size, and for lanes of models."""

    def decorate(general: Callable[..., Any]) -> Any:
        @by_types(general, like=dense)
        def _choose(size: Any, rho: Any, v: Any, *_: Any) -> Any:
            if isinstance(size, types.Integer) and v[0].dtype == types.float64:
                return general
            return lambda *arguments: dense(*arguments)

        return general

    return decorate


def unknown_count(size: Any) -> Any:
    """Return the number of the equation's unknowns, in Python, or in a kernel as a `Size`."""
    p = size * (size + 1) // 2
    quartics = p * (size + 2) * (size + 3) // 12
    return p * (p + 1) // 2 if size < FEWEST_ITERATED else quartics


@by_types(unknown_count, like=_add_multiple)
def _choose_count(size: Any) -> Any:
    return unknown_count if isinstance(size, types.Integer) else lambda size: packed(packed(size))


@exact_step
def _nothing(size: Size, rho: float, v: Volatility) -> None:
    pass


@_or_dense(_factor_dense)
def prepare(size: Any, rho: float, v: Volatility) -> None:
    """Make the equation ready for `solve` and `solve_transposed`."""
    if size < FEWEST_ITERATED:
        _factor_dense(size, rho, v)


@_or_dense(_solve_dense)
def solve(size: Any, rho: float, v: Volatility, source: Floats, out: Floats) -> None:
    """Solve 𝓒 out = −(source + source') / 2."""
    if size < FEWEST_ITERATED:
        _solve_dense(size, rho, v, source, out)
    else:
        _solve_one(size, _lyapunov(size, rho, v, np.bool_(False)), source, out)


@_or_dense(_solve_dense_transposed)
def solve_transposed(size: Any, rho: float, v: Volatility, source: Floats, out: Floats) -> None:
    """Solve 𝓒' out = −(source + source') / 2."""
    if size < FEWEST_ITERATED:
        _solve_dense_transposed(size, rho, v, source, out)
    else:
        _solve_one(size, _lyapunov(size, rho, v, np.bool_(True)), source, out)


@_or_dense(_nothing)
def prepare_many(size: Any, rho: float, v: Volatility) -> None:
    """After `prepare`, make the equation ready for `solve_one_of_many`."""
    if size >= FEWEST_ITERATED:
        solver = _lyapunov(size, rho, v, np.bool_(False))
        _factor_quartic(size, solver, v.second_lu, v.second_pivots)


@_or_dense(_solve_dense)
def solve_one_of_many(size: Any, rho: float, v: Volatility, source: Floats, out: Floats) -> None:
    """As `solve`. The source may be lanes where the equation is not."""
    if size < FEWEST_ITERATED:
        _solve_dense(size, rho, v, source, out)
        return
    solver, n = _lyapunov(size, rho, v, np.bool_(False)), len(v.second_lu)
    entries = vector_like(n, out)
    _without_jumps(size, solver, source, entries, out)
    solve_lu_transposed(n, v.second_lu, v.second_pivots, entries)
    _add_jumps(size, solver, entries, out)
