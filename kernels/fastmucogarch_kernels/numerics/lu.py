"""The LU factorisation with partial pivoting, of a matrix of floats or of lanes.

Each lane has its own pivots, so they are held as entries like the matrix's, not as integers.
"""

from typing import Any

import numpy as np
from numba import types

from ..options import Floats, by_types, exact
from ..sizes import Size, length
from .lanes import any_less, any_unequal, fused_less, largest, where_less

_PANEL = 4  # Columns that are eliminated together, so that the rest is read once for all of them.
#: Above this size it pays to test for zeros: diagonal A and B make most entries vanish.
_DENSE = 10


@exact
def _swap_rows(size: Size, x: Floats, k: int, pivot: float) -> None:
    """Swap row k with the row `pivot`, which is not above it and may differ by lane."""
    while any_less(k, pivot):
        row = int(largest(pivot))
        for j in range(length(size)):
            upper, lower = x[k, j], x[row, j]
            x[k, j] = where_less(pivot, row, upper, lower)
            x[row, j] = where_less(pivot, row, lower, upper)
        pivot = where_less(pivot, row, pivot, k)


@exact
def _swap_entries(v: Floats, k: int, pivot: float) -> None:
    """As `_swap_rows`, for a vector."""
    while any_less(k, pivot):
        row = int(largest(pivot))
        upper, lower = v[k], v[row]
        v[k] = where_less(pivot, row, upper, lower)
        v[row] = where_less(pivot, row, lower, upper)
        pivot = where_less(pivot, row, pivot, k)


@exact
def _factor_panel(size: Size, x: Floats, first: int, stop: int, pivots: Floats) -> None:
    """Finish the columns from `first` to `stop`. With all the columns, this is a whole LU."""
    n = length(size)
    for k in range(first, stop):
        pivots[k] = k
        pivot, greatest = pivots[k], abs(x[k, k])
        for i in range(k + 1, n):
            pivot = where_less(greatest, abs(x[i, k]), i, pivot)
            greatest = where_less(greatest, abs(x[i, k]), abs(x[i, k]), greatest)
        pivots[k] = pivot
        _swap_rows(size, x, k, pivot)
        x[k, k] = 1.0 / x[k, k]
        for i in range(k + 1, n):
            if n <= _DENSE or any_unequal(x[i, k], 0.0):
                factor = x[i, k] = x[i, k] * x[k, k]
                for j in range(np.uintp(k + 1), np.uintp(stop)):
                    x[i, j] = fused_less(factor, x[k, j], x[i, j])


def _factor_whole(size: Size, x: Floats, pivots: Floats) -> None:
    _factor_panel(size, x, 0, length(size), pivots)


def _factor_in_panels(size: Size, x: Floats, pivots: Floats) -> None:
    n = length(size)
    for panel in range((n + _PANEL - 1) // _PANEL):
        k = _PANEL * panel
        stop = min(k + _PANEL, n)
        _factor_panel(size, x, k, stop, pivots)
        for row in range(k, stop):
            for below in range(row + 1, stop):
                factor = x[below, row]
                for j in range(np.uintp(stop), np.uintp(n)):
                    x[below, j] = fused_less(factor, x[row, j], x[below, j])
        # The rows below exist only if the panel is whole.
        first, second = np.uintp(k), np.uintp(k + 1)
        third, fourth = np.uintp(k + 2), np.uintp(k + 3)
        for i in range(np.uintp(stop), np.uintp(n)):
            a, b, c, d = x[i, first], x[i, second], x[i, third], x[i, fourth]
            if n <= _DENSE or any_unequal(abs(a) + abs(b) + abs(c) + abs(d), 0.0):
                for j in range(np.uintp(stop), np.uintp(n)):
                    rest = fused_less(b, x[second, j], fused_less(a, x[first, j], x[i, j]))
                    x[i, j] = fused_less(d, x[fourth, j], fused_less(c, x[third, j], rest))


def factor_lu(size: Size, x: Floats, pivots: Floats) -> None:
    """In a kernel, overwrite x with its factors L and U; the diagonal holds U's reciprocals."""
    raise NotImplementedError("Only kernels can call this.")


@by_types(factor_lu, like=_factor_panel)
def _choose(size: Any, x: Any, pivots: Any) -> Any:
    # An unrolled size is too small to gain from panels, and compiles sooner without.
    return _factor_whole if isinstance(size, types.UniTuple) else _factor_in_panels


@exact
def solve_lu(size: Size, factors: Floats, pivots: Floats, v: Floats) -> None:
    """Overwrite v with x⁻¹ v, given the result of `factor_lu`. v may be lanes where x is not."""
    n = length(size)
    for k in range(n):
        _swap_entries(v, k, pivots[k])
    # Column by column, so that the zeros of a sparse right-hand side cost nothing.
    for j in range(n):
        known = v[j]
        if n <= _DENSE or any_unequal(known, 0.0):
            for i in range(np.uintp(j + 1), np.uintp(n)):
                v[i] = fused_less(factors[i, j], known, v[i])
    for back in range(n):
        j = abs(n - 1 - back)  # `abs` spares the tests for a negative index.
        known = v[j] = v[j] * factors[j, j]
        if n <= _DENSE or any_unequal(known, 0.0):
            for i in range(j):
                v[i] = fused_less(factors[i, j], known, v[i])


@exact
def solve_lu_transposed(size: Size, factors: Floats, pivots: Floats, v: Floats) -> None:
    """Overwrite v with the solution y of x'y = v."""
    n = length(size)
    for i in range(n):
        known = v[i] = v[i] * factors[i, i]
        for j in range(np.uintp(i + 1), np.uintp(n)):
            v[j] = fused_less(factors[i, j], known, v[j])
    for back in range(n):
        i = abs(n - 1 - back)
        known = v[i]
        for j in range(i):
            v[j] = fused_less(factors[i, j], known, v[j])
    for back in range(n):
        _swap_entries(v, n - 1 - back, pivots[n - 1 - back])
