"""The GMM criterion ‖R (k(θ) − k̂)‖² and its gradient, for one θ at a time or `WIDTH` at once."""

import numpy as np

from ..mucogarch.moments import (
    NO_VARIANCE,
    Setting,
    Terms,
    solve_volatility,
    write_moments,
)
from ..mucogarch.moments_gradient import pull_back
from ..mucogarch.moments_variance import FEWEST_ITERATED, Volatility, unknown_count
from ..numerics.lanes import any_less, as_lanes, where_less
from ..options import Floats, Integers, kernel, step
from ..sizes import Size, length, matrix_like, packed, vector_like
from .weight import distance_gradient, squared_distance


@kernel
def criterion(
    size: Size,
    slots: Integers,
    setting: Setting,
    target: Floats,
    root: Floats,
    thetas: Floats,
    out: Floats,
) -> float:
    """Write the criterion of each θ to column 0 of `out`, inf where inadmissible; return the last.

    `thetas` holds them end to end. If `out` has more columns, they receive the gradient.
    """
    return _evaluate_all(size, slots, setting, target, root, thetas, out)


@kernel
def criterion_in_lanes(
    size: Size,
    slots: Integers,
    setting: Setting,
    target: Floats,
    root: Floats,
    thetas: Floats,
    out: Floats,
) -> None:
    """As `criterion`, where `thetas` and `out` have a last axis of `WIDTH` different θ."""
    if length(size) >= FEWEST_ITERATED:
        raise ValueError("Lanes of models need 𝓒 in full, which so many assets do not have.")
    _evaluate_all(size, slots, setting, target, root, as_lanes(thetas), as_lanes(out))


@step
def _evaluate_all(
    size: Size,
    slots: Integers,
    setting: Setting,
    target: Floats,
    root: Floats,
    thetas: Floats,
    out: Floats,
) -> float:
    half, m, q = packed(size), len(target), len(thetas) // len(out)
    v = Volatility(
        matrix_like(size, out), matrix_like(half, out), matrix_like(half, out),
        matrix_like(half, out), vector_like(half, out), matrix_like(unknown_count(size), out),
        vector_like(unknown_count(size), out), vector_like(half, out), vector_like(half, out),
        matrix_like(half, out),
    )  # fmt: skip
    t = Terms(
        matrix_like(half, out), matrix_like(half, out), matrix_like(half, out),
        matrix_like(half, out), matrix_like(half, out), matrix_like(half, out),
        matrix_like(half, out),
    )  # fmt: skip
    memory = vector_like(3 * m, out)
    moments, work = memory[:m], memory[m:]
    value = np.inf
    for i in range(len(out)):
        value = np.inf
        status = solve_volatility(size, thetas[i * q : (i + 1) * q], slots, setting, v)
        if any_less(status, NO_VARIANCE):
            write_moments(size, setting, v, t, moments)
            distance = squared_distance(root, moments, target, work)
            value = where_less(status, NO_VARIANCE, distance, np.inf)
            if out.shape[1] > 1:
                distance_gradient(root, moments, target, work)
                pull_back(size, slots, setting, v, t, moments, work, out[i, 1:])
        # Whatever is not admissible, or not finite, becomes inf.
        value = out[i, 0] = where_less(value, np.inf, value, np.inf)
        for k in range(1, out.shape[1]):
            out[i, k] = where_less(value + abs(out[i, k]), np.inf, out[i, k], np.inf)
    return value
