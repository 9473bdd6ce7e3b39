"""Cholesky's factor of a packed matrix of any size, applied to a vector."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from ..options import Floats, inline, loop
from ..sizes import Size, aligned_zeros, length, matrix
from .lanes import WIDTH, load, store
from .linear_algebra import colour, position

_ROWS = 4  # Rows that are eliminated together, so that each earlier row is loaded once for all.


def workspace(size: Size) -> Floats | None:
    """Return the scratch that `colour_packed` needs; an unrolled size needs none."""
    if isinstance(size, tuple):
        return None
    side = size + -size % WIDTH
    return aligned_zeros(side, side)


@loop
def _factor_upper(n: int, u: Floats) -> None:
    """Overwrite the upper triangle of u[:n, :n] with U, where U'U is the matrix that it holds.

    The side of u is a multiple of `WIDTH`. Its other entries are overwritten too, but never
    reach U. LAPACK is slower at these sizes, where its time goes on calls for small blocks.
    """
    side = len(u)
    for top in range(0, n, _ROWS):
        left = top - top % WIDTH
        for j in range(left, side, WIDTH):
            a, b = load(u, (top, j)), load(u, (top + 1, j))
            c, d = load(u, (top + 2, j)), load(u, (top + 3, j))
            for k in range(top):
                above = load(u, (k, j))
                a -= u[k, np.uintp(top)] * above
                b -= u[k, np.uintp(top + 1)] * above
                c -= u[k, np.uintp(top + 2)] * above
                d -= u[k, np.uintp(top + 3)] * above
            store(u, (top, j), a)
            store(u, (top + 1, j), b)
            store(u, (top + 2, j), c)
            store(u, (top + 3, j), d)
        for i in range(top, min(top + _ROWS, n)):
            pivot = u[i, i]
            for k in range(top, i):
                pivot -= u[k, i] * u[k, i]
            # The matrices here are definite by construction: a pivot is negative by rounding alone.
            scale = 1.0 / np.sqrt(abs(pivot))
            for j in range(left, side, WIDTH):
                row = load(u, (i, j))
                for k in range(top, i):
                    row -= u[np.uintp(k), np.uintp(i)] * load(u, (k, j))
                store(u, (i, j), scale * row)


@inline
def _colour_unpacked(size: Size, covariance: Floats, work: Floats, v: Floats) -> None:
    n = length(size)
    for i in range(n):
        for j in range(i, n):
            work[i, j] = covariance[position(n, i, j)]
    colour(size, work, v)


def _colour_unrolled(size: Size, covariance: Floats, work: None, v: Floats) -> None:
    _colour_unpacked(size, covariance, matrix(size), v)


def _colour_blocked(size: int, covariance: Floats, work: Floats, v: Floats) -> None:
    for i in range(size):
        first = position(size, i, i)
        for j in range(size - i):
            work[i, np.uintp(i + j)] = covariance[np.uintp(first + j)]
    _factor_upper(size, work)
    for i in range(size - 1, -1, -1):
        weight, v[i] = v[i], 0.0
        for j in range(np.uintp(i), np.uintp(size)):
            v[j] += weight * work[i, j]


def colour_packed(size: Size, covariance: Floats, work: Floats | None, v: Floats) -> None:
    """In a kernel, overwrite v with the Cholesky factor of a packed matrix times v.

    `work` comes from `workspace`. With an unrolled size, all three may be arrays of lanes instead.
    """
    raise NotImplementedError("Only kernels can call this.")


@overload(colour_packed, jit_options=colour.targetoptions, strict=False)  # type: ignore[attr-defined]
def _choose(size: Any, covariance: Any, work: Any, v: Any) -> Any:
    if not isinstance(size, types.UniTuple):
        return _colour_blocked
    return _colour_unrolled if work == types.none else _colour_unpacked.py_func  # type: ignore[attr-defined]
