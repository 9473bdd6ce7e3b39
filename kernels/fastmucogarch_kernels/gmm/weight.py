"""Products with R, the root of the criterion's weight.

R is an upper triangular matrix with one row a residual, or a single row that stands for a diagonal
matrix. The vectors that it multiplies may be of floats or of lanes.
"""

import numpy as np

from ..options import Floats, inline, loop, reduction
from ..sizes import WIDTH


@reduction
def dot(x: Floats, y: Floats, n: int) -> float:
    """Return the product of the first n entries of two vectors."""
    total = 0.0
    for c in range(n):
        total += x[c] * y[c]
    return total


@reduction
def _triangle_times(x: Floats, y: Floats, out: Floats) -> None:
    """out = x y, for an upper triangular x."""
    last = len(x) - 1
    # Four sums at a time share the loads of y, and do not wait for each other. The last row is
    # repeated to fill the last four.
    for first in range(0, len(x), 4):
        i, j = abs(first), abs(min(first + 1, last))  # `abs` spares the tests for negative indices.
        k, m = abs(min(first + 2, last)), abs(min(first + 3, last))
        a = b = c = d = 0.0
        # The zeros before the diagonal are skipped, in whole vectors.
        for column in range(np.uintp(first - first % WIDTH), np.uintp(len(y))):
            a += x[i, column] * y[column]
            b += x[j, column] * y[column]
            c += x[k, column] * y[column]
            d += x[m, column] * y[column]
        out[i], out[j], out[k], out[m] = a, b, c, d


@inline
def weigh(root: Floats, x: Floats, out: Floats) -> int:
    """out = R x; return the number of its entries."""
    if len(root) > 1:
        _triangle_times(root, x, out)
        return len(root)
    for c in range(len(x)):
        out[c] = root[0, c] * x[c]
    return len(x)


@loop
def unweigh(root: Floats, x: Floats, out: Floats) -> None:
    """out = R'x."""
    if len(root) == 1:
        weigh(root, x, out)
        return
    for c in range(len(out)):
        out[c] = 0.0
    for i in range(len(root)):
        factor = x[i]
        for c in range(np.uintp(i), np.uintp(len(out))):
            out[c] += factor * root[i, c]
