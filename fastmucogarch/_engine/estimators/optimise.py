"""The search that both quasi-likelihoods use: SLSQP, in whitened coordinates.

SLSQP begins by taking the Hessian to be the identity. Given coordinates in which that is nearly
true, it needs few iterations, and its tolerance is in units of log-likelihood.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.messages import tick

_PENALTY = 1e10  # The loss where the filter overflows: far above any other.


class Ascent(NamedTuple):
    """The best point of a search. Its value is −inf if no point had a finite one."""

    point: Floats
    value: float
    success: bool
    iterations: int


def climb(
    evaluate: Callable[[Floats], tuple[float, Floats]],
    origin: Floats,
    basis: Floats,
    *,
    box: Floats,
    limits: tuple[Floats, Floats],
    tolerance: float,
    iterations: int,
    admits: Callable[[Floats], bool] = lambda point: True,
) -> Ascent:
    """Maximise a function over the points origin + basis x.

    Parameters
    ----------
    evaluate : callable
        Returns the value and the gradient at a point.
    basis : ndarray, shape (q, q)
        Whitens the function: basis' H basis is near the identity, where −H is the Hessian.
    box : ndarray, shape (2, q)
        Lower and upper bounds. SLSQP oversteps its limits a little, so points are clipped to these.
    limits : (rows, most)
        The constraints rows @ point ≤ most, which include the box.
    admits : callable
        Tells whether a point may be the result, for limits that clipping does not enforce.
    """
    from scipy.optimize import minimize

    best_value, best_point = -np.inf, origin

    def loss(x: Floats) -> tuple[float, Floats]:
        nonlocal best_value, best_point
        tick()
        point = np.clip(origin + basis @ x, *box)
        value, gradient = evaluate(point)
        if not np.isfinite(value + gradient.sum()):
            return _PENALTY, x  # This gradient leads back to the origin.
        if value > best_value and admits(point):
            best_value, best_point = value, point
        return min(-value, _PENALTY), -basis.T @ gradient

    # Each limit is scaled to measure distance, which is what the tolerance applies to.
    rows, most = limits
    norms = np.linalg.norm(rows @ basis, axis=1)
    normals = rows @ basis / norms[:, None]
    room = (most - rows @ origin) / norms
    within = {"type": "ineq", "fun": lambda x: room - normals @ x, "jac": lambda _: -normals}
    options = {"ftol": tolerance, "maxiter": iterations}
    outcome = minimize(
        loss, np.zeros(len(origin)), jac=True, method="SLSQP", constraints=within, options=options
    )
    return Ascent(best_point, best_value, bool(outcome.success), outcome.nit)


def box_limits(box: Floats) -> tuple[Floats, Floats]:
    """Return the finite bounds of a box as the `limits` of `climb`."""
    identity = np.eye(box.shape[1])
    rows, most = np.vstack([-identity, identity]), np.append(-box[0], box[1])
    return rows[np.isfinite(most)], most[np.isfinite(most)]
