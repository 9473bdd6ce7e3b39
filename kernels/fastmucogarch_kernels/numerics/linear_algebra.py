"""Linear algebra on small matrices, free of LAPACK calls and of allocation in loops.

The entries may be floats or lanes, unless a function takes `matrix` scratch of its own.
"""

import math
from typing import Any

import numpy as np
from numba import types

from ..options import Floats, by_types, exact, inline, loop, step
from ..sizes import Size, length, matrix
from .lanes import WIDTH, any_less, any_unequal, fused, fused_less, larger, load, store

#: From this size on, products are made in blocks whose sums stay in registers.
_BLOCKED = WIDTH
_Four = tuple[Any, Any, Any, Any]


@inline
def position(n: int, i: int, j: int) -> int:
    """Return where entry (i, j) of a symmetric n×n matrix lies in its packed form."""
    low, high = min(i, j), max(i, j)
    return (low * (2 * n - low - 1) >> 1) + high


@inline
def set_identity(size: Size, scale: float, out: Floats) -> None:
    """out = scale I."""
    for i in range(length(size)):
        for j in range(length(size)):
            out[i, j] = scale if i == j else 0.0


@exact
def combine(size: Size, a: float, x: Floats, b: float, y: Floats, out: Floats) -> None:
    """out = a x + b y, where out may be x or y."""
    for i in range(length(size)):
        for j in range(length(size)):
            out[i, j] = fused(a, x[i, j], b * y[i, j])


@inline
def copy(size: Size, x: Floats, out: Floats) -> None:
    """out = x."""
    for i in range(length(size)):
        for j in range(length(size)):
            out[i, j] = x[i, j]


@inline
def transpose(size: Size, x: Floats, out: Floats) -> None:
    """out = x'."""
    for i in range(length(size)):
        for j in range(length(size)):
            out[i, j] = x[j, i]


@inline
def _four_from(first: int, n: int) -> _Four:
    """Return four indices below n, with the last one repeated if need be."""
    top = np.uintp(n - 1)  # Unsigned, which spares the tests for a negative index.
    second, third = min(np.uintp(first + 1), top), min(np.uintp(first + 2), top)
    return min(np.uintp(first), top), second, third, min(np.uintp(first + 3), top)


@inline
def _get_four(x: Floats, rows: _Four, j: int) -> _Four:
    return x[rows[0], j], x[rows[1], j], x[rows[2], j], x[rows[3], j]


@inline
def _set_four(x: Floats, rows: _Four, j: int, values: _Four) -> None:
    x[rows[0], j], x[rows[1], j], x[rows[2], j], x[rows[3], j] = values


@inline
def _load_rows(x: Floats, rows: _Four, j: int) -> _Four:
    a, b, c, d = rows
    return load(x, (a, j)), load(x, (b, j)), load(x, (c, j)), load(x, (d, j))


@inline
def _store_rows(x: Floats, rows: _Four, j: int, values: _Four) -> None:
    for k in range(4):
        store(x, (rows[k], j), values[k])


@inline
def _add_four(x: _Four, factor: Any, sums: _Four) -> _Four:
    first, second = fused(x[0], factor, sums[0]), fused(x[1], factor, sums[1])
    return first, second, fused(x[2], factor, sums[2]), fused(x[3], factor, sums[3])


@loop
def _band(x: Floats, top: int, count: np.intp) -> tuple[int, int]:
    """Return the range of columns outside which `count` rows of x are zero.

    It is narrow where A and B are diagonal, and for most derivatives of 𝓑.
    """
    n = len(x)
    first, stop = n, 0
    for i in range(top, min(top + int(count), n)):
        for k in range(first):
            if any_unequal(x[i, k], 0.0):
                first = k
                break
        for k in range(n, stop, -1):
            if any_unequal(x[i, k - 1], 0.0):
                stop = k
                break
    return np.uintp(first), np.uintp(stop)  # type: ignore[return-value]


def _add_blocks_of_floats(x: Floats, y: Floats, out: Floats, is_half: np.bool_) -> None:
    """A block is eight rows of `WIDTH` entries. `is_half` skips those below the diagonal."""
    n = len(x)
    last = n - WIDTH
    for top in range(0, n, 8):
        upper, lower = _four_from(top, n), _four_from(top + 4, n)
        first, stop = _band(x, top, np.intp(8))
        start = min(top, last) if is_half else 0
        # The last block overlaps the one before it, so it is read before that is written.
        a, b = _load_rows(out, upper, start), _load_rows(out, lower, start)
        for left in range(start, n, WIDTH):
            j = min(left, last)
            for k in range(first, stop):
                entries = load(y, (k, j))
                a = _add_four(_get_four(x, upper, k), entries, a)
                b = _add_four(_get_four(x, lower, k), entries, b)
            after = min(left + WIDTH, last)
            next_a, next_b = _load_rows(out, upper, after), _load_rows(out, lower, after)
            _store_rows(out, upper, j, a)
            _store_rows(out, lower, j, b)
            a, b = next_a, next_b


def _add_blocks_of_lanes(x: Floats, y: Floats, out: Floats, is_half: np.bool_) -> None:
    """A block is four rows of four lanes."""
    n = len(x)
    for top in range(0, n, 4):
        rows = _four_from(top, n)
        first, stop = _band(x, top, np.intp(4))
        for left in range(top if is_half else 0, n, 4):
            s, t, u, v = _four_from(left, n)
            a, b = _get_four(out, rows, s), _get_four(out, rows, t)
            c, d = _get_four(out, rows, u), _get_four(out, rows, v)
            for k in range(first, stop):
                column = _get_four(x, rows, k)
                a, b = _add_four(column, y[k, s], a), _add_four(column, y[k, t], b)
                c, d = _add_four(column, y[k, u], c), _add_four(column, y[k, v], d)
            _set_four(out, rows, s, a)
            _set_four(out, rows, t, b)
            _set_four(out, rows, u, c)
            _set_four(out, rows, v, d)


@exact
def _add_small_product(size: Size, x: Floats, y: Floats, out: Floats) -> None:
    n = length(size)
    for i in range(n):
        # Three sums at a time stay in registers, and do not wait for each other.
        for third in range(n // 3):
            j = 3 * third
            a, b, c = out[i, j], out[i, j + 1], out[i, j + 2]
            for k in range(n):
                factor = x[i, k]
                a = fused(factor, y[k, j], a)
                b = fused(factor, y[k, j + 1], b)
                c = fused(factor, y[k, j + 2], c)
            out[i, j], out[i, j + 1], out[i, j + 2] = a, b, c
        for j in range(n - n % 3, n):
            a = out[i, j]
            for k in range(n):
                a = fused(x[i, k], y[k, j], a)
            out[i, j] = a


def _add_blocks(x: Floats, y: Floats, out: Floats, is_half: np.bool_) -> None:
    raise NotImplementedError("Only kernels can call this.")


@by_types(_add_blocks, like=_band)
def _choose_blocks(x: Any, y: Any, out: Any, is_half: Any) -> Any:
    return _add_blocks_of_floats if out.dtype == types.float64 else _add_blocks_of_lanes


def _add_any_product(size: Size, x: Floats, y: Floats, out: Floats) -> None:
    if length(size) >= _BLOCKED:
        _add_blocks(x, y, out, np.bool_(False))
    else:
        _add_small_product(size, x, y, out)


@by_types(_add_any_product, like=copy)
def _choose_product(size: Any, x: Any, y: Any, out: Any) -> Any:
    is_unrolled = isinstance(size, types.UniTuple)
    return _add_small_product.py_func if is_unrolled else _add_any_product  # type: ignore[attr-defined]


@inline
def add_symmetric_product(x: Floats, y: Floats, out: Floats) -> None:
    """out += x y, where the result is known to be symmetric, and has at least `WIDTH` rows."""
    _add_blocks(x, y, out, np.bool_(True))
    for i in range(len(out)):
        for j in range(i):
            out[i, j] = out[j, i]


@inline
def add_product(size: Size, x: Floats, y: Floats, out: Floats) -> None:
    """out += x y."""
    _add_any_product(size, x, y, out)  # Numba compiles an overload anew for each kind of caller.


@inline
def product(size: Size, x: Floats, y: Floats, out: Floats) -> None:
    """out = x y."""
    set_identity(size, 0.0, out)
    add_product(size, x, y, out)


@inline
def add_tangent(size: Size, x: Floats, dx: Floats, y: Floats, dy: Floats, out: Floats) -> None:
    """out += d(x y), by the product rule."""
    add_product(size, dx, y, out)
    add_product(size, x, dy, out)


@exact
def apply(size: Size, x: Floats, v: Floats, out: Floats) -> None:
    """out = x v, for a vector v."""
    for i in range(length(size)):
        total = x[i, 0] * v[0]
        for j in range(1, length(size)):
            total = fused(x[i, j], v[j], total)
        out[i] = total


@inline
def row_sum_norm(size: Size, x: Floats) -> float:
    """Return the largest sum of the absolute values in a row."""
    norm = 0.0
    for i in range(length(size)):
        total = 0.0
        for j in range(length(size)):
            total += abs(x[i, j])
        norm = larger(total, norm)
    return norm


@inline
def pack(size: Size, x: Floats, out: Floats) -> None:
    """Write the upper triangle of x to the vector out."""
    n = length(size)
    for i in range(n):
        for j in range(i, n):
            out[position(n, i, j)] = x[i, j]


@inline
def unpack(size: Size, v: Floats, out: Floats) -> None:
    """Write the symmetric matrix whose packed form is v."""
    n = length(size)
    for i in range(n):
        for j in range(n):
            out[i, j] = v[position(n, i, j)]


@exact
def two_sided(size: Size, x: Floats, y: Floats, out: Floats) -> None:
    """Write the matrix of the map S ↦ x S y' + y S x' on packed symmetric S."""
    n = length(size)
    row = 0
    for i in range(n):
        for j in range(i, n):
            column = 0
            for a in range(n):
                out[row, column] = fused(x[i, a], y[j, a], x[j, a] * y[i, a])
                for b in range(a + 1, n):
                    one_way = fused(x[i, a], y[j, b], x[j, a] * y[i, b])
                    other_way = fused(x[i, b], y[j, a], x[j, b] * y[i, a])
                    out[row, column + b - a] = one_way + other_way
                column += n - a
            row += 1


@inline
def factor_ldl(size: Size, x: Floats) -> bool:
    """Overwrite symmetric x with L and D of x = L D L'; return whether x is positive definite.

    Only the upper triangle is read. D goes on the diagonal and the unit triangle L below it. With
    no square root in it, this has a shorter chain of dependent operations than Cholesky's form.
    With lanes, it is D that tells which of them are definite.
    """
    n = length(size)
    definite = True
    for k in range(n):
        definite &= any_less(0.0, x[k, k])
        for i in range(k + 1, n):
            x[i, k] = x[k, i] / x[k, k]
            for j in range(i, n):
                x[i, j] -= x[i, k] * x[k, j]
    return definite


@inline
def solve_ldl(size: Size, factors: Floats, v: Floats) -> None:
    """Overwrite v with x⁻¹ v, given the result of `factor_ldl`."""
    n = length(size)
    for i in range(n):
        for j in range(i):
            v[i] -= factors[i, j] * v[j]
    for back in range(n):
        i = n - 1 - back
        v[i] /= factors[i, i]
        for j in range(i + 1, n):
            v[i] -= factors[j, i] * v[j]


@exact
def colour(size: Size, covariance: Floats, v: Floats) -> None:
    """Overwrite v with the Cholesky factor of `covariance` times v; `covariance` is used up.

    Only its upper triangle is read. The entries may be lanes.
    """
    n = length(size)
    if n == 2:
        # A simulation waits on this at every jump, and here no root waits for a division.
        a, b = covariance[0, 0], covariance[0, 1]
        root, inverse, det = math.sqrt(a), 1.0 / a, fused_less(b, b, a * covariance[1, 1])
        shared, own = root * (inverse * (b * v[0])), root * (inverse * v[1])
        v[0], v[1] = root * v[0], fused(math.sqrt(abs(det)), own, shared)
        return
    for k in range(n):  # As in `factor_ldl`.
        inverse = 1.0 / covariance[k, k]
        for i in range(k + 1, n):
            factor = covariance[i, k] = covariance[k, i] * inverse
            for j in range(np.uintp(i), np.uintp(n)):
                covariance[i, j] = fused_less(factor, covariance[k, j], covariance[i, j])
        # The matrices here are definite by construction: a pivot is negative by rounding alone.
        v[k] *= math.sqrt(abs(covariance[k, k]))
    for back in range(n):
        i = n - 1 - back
        for j in range(i):
            v[i] = fused(covariance[i, j], v[j], v[i])


@step
def symmetric_root(size: Size, x: Floats, out: Floats) -> None:
    """Write the symmetric square root of x, by Jacobi rotations; x is used up."""
    n = length(size)
    basis = matrix(size)
    set_identity(size, 1.0, basis)
    for _ in range(60):
        rotated = False
        for a in range(n):
            for b in range(a + 1, n):
                if x[a, b] ** 2 > 1e-34 * abs(x[a, a] * x[b, b]):
                    rotated = True
                    angle = 0.5 * np.arctan(2.0 * x[a, b] / (x[a, a] - x[b, b]))
                    c, s = np.cos(angle), np.sin(angle)
                    for k in range(n):
                        x[k, a], x[k, b] = c * x[k, a] + s * x[k, b], c * x[k, b] - s * x[k, a]
                        u, v = basis[k, a], basis[k, b]
                        basis[k, a], basis[k, b] = c * u + s * v, c * v - s * u
                    for k in range(n):
                        x[a, k], x[b, k] = c * x[a, k] + s * x[b, k], c * x[b, k] - s * x[a, k]
                    x[a, b] = x[b, a] = 0.0
        if not rotated:
            break
    set_identity(size, 0.0, out)
    for k in range(n):
        root = np.sqrt(abs(x[k, k]))
        for i in range(n):
            for j in range(n):
                out[i, j] += root * basis[i, k] * basis[j, k]
