"""The distance of the moments from their target, weighted by a root R of the criterion's weight.

R is an upper triangular matrix with one row a residual, or a single row that stands for a diagonal
matrix. The vectors that it multiplies may be of floats or of lanes.
"""

import numpy as np

from ..options import Floats, loop, reduction
from ..sizes import WIDTH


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


@reduction
def squared_distance(root: Floats, moments: Floats, target: Floats, work: Floats) -> float:
    """Return ‖R (moments − target)‖². A full R leaves that vector in the second half of `work`."""
    m, total = len(target), 0.0
    if len(root) == 1:
        for c in range(m):
            residual = root[0, c] * (moments[c] - target[c])
            total += residual * residual
        return total
    for c in range(m):
        work[c] = moments[c] - target[c]
    residuals = work[m:]
    _triangle_times(root, work[:m], residuals)
    for c in range(len(root)):
        total += residuals[c] * residuals[c]
    return total


@loop
def distance_gradient(root: Floats, moments: Floats, target: Floats, work: Floats) -> None:
    """After `squared_distance`, write its gradient in the moments to the first half of `work`."""
    m = len(target)
    if len(root) == 1:
        for c in range(m):
            work[c] = 2.0 * root[0, c] * (root[0, c] * (moments[c] - target[c]))
        return
    for c in range(m):
        work[c] = 0.0
    for i in range(len(root)):
        factor = 2.0 * work[m + i]
        for c in range(np.uintp(i), np.uintp(m)):
            work[c] += factor * root[i, c]
