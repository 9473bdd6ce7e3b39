"""The GMM criterion ‖R (k(θ) − k̂)‖² and its gradient, for one θ at a time or `WIDTH` at once."""

import numpy as np

from ..mucogarch.moments import (
    NO_VARIANCE,
    Setting,
    Terms,
    Volatility,
    solve_volatility,
    write_moments,
)
from ..mucogarch.moments_gradient import pull_back
from ..numerics.lanes import any_less, as_lanes, where_less
from ..options import Floats, Integers, kernel, step
from ..sizes import Size, matrix_like, packed, vector_like
from .weight import dot, unweigh, weigh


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
    return _evaluate_all(size, thetas, slots, setting, target, root, out)


@kernel
def criterion_in_lanes(
    size: Size,
    thetas: Floats,
    slots: Integers,
    setting: Setting,
    target: Floats,
    root: Floats,
    out: Floats,
) -> None:
    """As `criterion`, where `thetas` and `out` have a last axis of `WIDTH` different θ."""
    _evaluate_all(size, as_lanes(thetas), slots, setting, target, root, as_lanes(out))


@step
def _evaluate_all(
    size: Size,
    thetas: Floats,
    slots: Integers,
    setting: Setting,
    target: Floats,
    root: Floats,
    out: Floats,
) -> float:
    half, m, q = packed(size), len(target), len(thetas) // len(out)
    v = Volatility(
        matrix_like(size, out), matrix_like(half, out), matrix_like(half, out),
        matrix_like(half, out), vector_like(half, out), matrix_like(packed(half), out),
        vector_like(packed(half), out), vector_like(half, out), vector_like(half, out),
        matrix_like(half, out),
    )  # fmt: skip
    t = Terms(
        matrix_like(half, out), matrix_like(half, out), matrix_like(half, out),
        matrix_like(half, out), matrix_like(half, out), matrix_like(half, out),
        matrix_like(half, out),
    )  # fmt: skip
    work = vector_like(3 * m, out)
    moments, gaps, residuals = work[:m], work[m : 2 * m], work[2 * m :]
    value = np.inf
    for i in range(len(out)):
        value = np.inf
        status = solve_volatility(size, thetas[i * q : (i + 1) * q], slots, setting, v)
        if any_less(status, NO_VARIANCE):
            write_moments(size, setting, v, t, moments)
            for c in range(m):
                gaps[c] = moments[c] - target[c]
            count = weigh(root, gaps, residuals)
            value = where_less(status, NO_VARIANCE, dot(residuals, residuals, count), np.inf)
            if out.shape[1] > 1:
                unweigh(root, residuals, gaps)
                pull_back(size, slots, setting, v, t, moments, gaps, out[i, 1:])
        # Whatever is not admissible, or not finite, becomes inf.
        value = out[i, 0] = where_less(value, np.inf, value, np.inf)
        for k in range(1, out.shape[1]):
            derivative = 2.0 * out[i, k]
            out[i, k] = where_less(value + abs(derivative), np.inf, derivative, np.inf)
    return value
