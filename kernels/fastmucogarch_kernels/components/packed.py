"""Symmetric matrices of any size, held as their lower triangles, row after row.

In this order a matrix's leading block is the start of its array, and more rows can follow it.
"""

import numpy as np

from ..options import Floats, inline, inline_reduction, loop

#: Pivots that `sweep` takes at once, so that it passes over the matrix a quarter as often.
BLOCK = 4


@inline
def at(i: int, j: int) -> np.uintp:
    """Return the place of entry (i, j), for j ≤ i. Unsigned, it needs no test for wrapping."""
    return np.uintp((i * (i + 1) >> 1) + j)


@inline
def at_either(i: int, j: int) -> np.uintp:
    """Return the place of entry (i, j), whichever index is the larger."""
    return at(max(i, j), min(i, j))


@inline
def combine(count: int, a: float, x: Floats, b: float, out: Floats) -> None:
    """out = a x + b out, in the first `count` entries."""
    for e in range(count):
        out[e] = a * x[e] + b * out[e]


@inline
def assign(count: int, a: float, x: Floats, out: Floats) -> None:
    """out = a x, in the first `count` entries."""
    for e in range(count):
        out[e] = a * x[e]


@inline_reduction
def inner(d: int, x: Floats, y: Floats) -> float:
    """Return the trace of x y, for d × d matrices."""
    total = 0.0
    for e in range(d * (d + 1) >> 1):
        total += x[e] * y[e]
    total *= 2.0
    for i in range(d):
        total -= x[at(i, i)] * y[at(i, i)]
    return total


@inline
def add_outer(d: int, a: float, x: Floats, out: Floats) -> None:
    """out += a x x'."""
    for i in range(d):
        factor = a * x[i]
        for j in range(i + 1):
            out[at(i, j)] += factor * x[j]


@inline
def add_symmetric(d: int, a: float, x: Floats, y: Floats, out: Floats) -> None:
    """out += a (x y' + y x')."""
    for i in range(d):
        of_y, of_x = a * x[i], a * y[i]
        for j in range(i + 1):
            out[at(i, j)] += of_y * y[j] + of_x * x[j]


@inline_reduction
def multiply(d: int, matrix: Floats, x: Floats, out: Floats) -> None:
    """out = matrix x."""
    for i in range(d):
        factor, total = x[i], 0.0
        for j in range(i):
            entry = matrix[at(i, j)]
            total += entry * x[j]
            out[j] += entry * factor
        out[i] = total + matrix[at(i, i)] * factor


@loop
def sweep(size: int, pivots: int, matrix: Floats, invert: bool, panel: Floats) -> float:
    """Condition on the first `pivots` variables, one after another; return log det N, or NaN.

        ⎡ N    ⎤   becomes   ⎡ −N⁻¹              ⎤
        ⎣ B  E ⎦             ⎣ B N⁻¹  E − B N⁻¹B' ⎦

    Without `invert` only the last block is right. That is Cholesky's elimination, and a third of
    the work. `panel`, (2 BLOCK, size), is scratch.
    """
    log_det = 0.0
    for first in range(0, pivots, BLOCK):
        stop = min(first + BLOCK, pivots)
        low = 0 if invert else first
        det = 1.0
        for b in range(BLOCK):
            if first + b < stop:
                pivot = _take_column(size, low, first + b, b, matrix, panel)
                det = det * pivot if pivot > 0.0 else np.nan
            else:
                for i in range(size):
                    panel[b, i] = panel[BLOCK + b, i] = 0.0
        log_det += np.log(det)
        low = 0 if invert else stop
        for i in range(low, size):
            row = np.uintp(i)
            f0, f1 = panel[BLOCK, row], panel[BLOCK + 1, row]
            f2, f3 = panel[BLOCK + 2, row], panel[BLOCK + 3, row]
            for offset in range(i + 1 - low):
                j, e = np.uintp(low + offset), at(i, low + offset)
                value = matrix[e] - f0 * panel[0, j] - f1 * panel[1, j]
                matrix[e] = value - f2 * panel[2, j] - f3 * panel[3, j]
    return log_det


@inline
def _take_column(size: int, low: int, k: int, b: int, matrix: Floats, panel: Floats) -> float:
    """Move column k to row b of the panel, swept by the rows before it, and return its pivot.

    The column c leaves zeros behind and gets −1 in place of its pivot. Then subtracting
    c c' / pivot does all of the sweep, that column included. Row BLOCK + b receives c / pivot.
    """
    column = np.uintp(k)
    for i in range(low, size):
        e = at_either(i, k)
        panel[b, np.uintp(i)] = matrix[e]
        matrix[e] = 0.0
    for earlier in range(b):
        factor = panel[BLOCK + earlier, column]
        for i in range(low, size):
            panel[b, np.uintp(i)] -= factor * panel[earlier, np.uintp(i)]
        panel[earlier, column] = panel[BLOCK + earlier, column] = 0.0
    pivot = panel[b, column]
    panel[b, column] = -1.0
    inverse = 1.0 / pivot
    for i in range(low, size):
        panel[BLOCK + b, np.uintp(i)] = inverse * panel[b, np.uintp(i)]
    return pivot


@inline
def sweep_small(size: int, d: int, matrix: Floats) -> float:
    """`sweep` on the first d variables, for sizes that are known and small."""
    det = 1.0
    for k in range(d):
        pivot = matrix[at(k, k)]
        det = det * pivot if pivot > 0.0 else np.nan
        inverse = 1.0 / pivot
        for i in range(size):
            factor = matrix[at_either(i, k)] * inverse
            for j in range(size):  # Loops of one length unroll, and the tests then vanish.
                if j <= i and i != k and j != k:
                    matrix[at(i, j)] -= factor * matrix[at_either(j, k)]
        for i in range(size):
            matrix[at_either(i, k)] = -inverse if i == k else matrix[at_either(i, k)] * inverse
    return np.log(det)


@inline
def sweep_adjoint(size: int, pivots: int, swept: Floats, grad_log_det: float, grad: Floats) -> None:
    """Turn derivatives in the last block of `sweep`'s result into those in its whole argument.

    With G = B N⁻¹ and the derivative X in the last block, the one in B is −X G, and the one in N
    is G'X G + `grad_log_det` N⁻¹.
    """
    assign(pivots * (pivots + 1) >> 1, -grad_log_det, swept, grad)
    for row in range(pivots, size):
        for j in range(pivots):
            grad[at(row, j)] = 0.0
        for other in range(pivots, size):
            factor = grad[at_either(row, other)]
            for j in range(pivots):
                grad[at(row, j)] -= factor * swept[at(other, j)]
        for i in range(pivots):
            factor = swept[at(row, i)]
            for j in range(i + 1):
                grad[at(i, j)] -= factor * grad[at(row, j)]
