"""The GMM criterion ‖R (k(θ) − k̂)‖² and its gradient.

R, the `root` of the weight, is a matrix with one row a residual, or a single row that stands for a
diagonal matrix.
"""

import numpy as np

from ..mucogarch.moments import ADMISSIBLE, Setting, evaluate
from ..options import Floats, Integers, inline, kernel, reduction
from ..sizes import Size, length, packed


@reduction
def dot(x: Floats, i: int, y: Floats, j: int, n: int) -> float:
    """Return the product of the first n entries of row i of x and of row j of y."""
    total = 0.0
    for c in range(n):
        total += x[i, c] * y[j, c]
    return total


@inline
def weigh(moments: Floats, rows: int, target: Floats, root: Floats, out: Floats) -> int:
    """Write the residuals and `rows` rows of their derivatives; return how many residuals."""
    m = len(target)
    for c in range(m):
        moments[0, c] -= target[c]
    for k in range(rows + 1):
        if len(root) == 1:
            for c in range(m):
                out[k, c] = root[0, c] * moments[k, c]
        else:
            for c in range(len(root)):
                out[k, c] = dot(root, c, moments, k, m)
    return m if len(root) == 1 else len(root)


@kernel
def criterion(
    size: Size,
    thetas: Floats,
    slots: Integers,
    setting: Setting,
    target: Floats,
    root: Floats,
    out: Floats,
) -> float:
    """Write the criterion of each θ to column 0 of `out`, inf where inadmissible; return the last.

    `thetas` holds them end to end. If `out` has more columns, they receive the gradient.
    """
    p, q, rows = length(packed(size)), len(thetas) // len(out), out.shape[1] - 1
    work, volatility = np.empty((2, rows + 1, len(target))), np.empty((p + 1, p))
    moments, residuals, value = work[0], work[1], np.inf
    for i in range(len(out)):
        theta = thetas[i * q : (i + 1) * q]
        admissible = evaluate(size, theta, slots, setting, moments, rows, volatility) == ADMISSIBLE
        m = weigh(moments, rows, target, root, residuals) if admissible else 0
        for k in range(rows, -1, -1):
            value = dot(residuals, 0, residuals, k, m) * (2.0 if k else 1.0)
            out[i, k] = value = value if admissible and np.isfinite(value) else np.inf
    return value
