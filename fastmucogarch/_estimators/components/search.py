"""The search for the criterion's maximum, within linear limits."""

from typing import NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._runtime.progress import tick
from ..._runtime.threads import ordered_map
from ..screening import UnusableReturns
from .criterion import Criterion

#: A search ends when a step gains less log-likelihood than this.
TOLERANCE = 1e-4
_MOST_ITERATIONS, _MOST_ROUNDS = 100, 4
_SCORE_STEP = 1e-5  # Of a coordinate's span.
_AT_BOUND = 1e-7  # Likewise.
_PENALTY = 1e10  # The loss where the filter overflows.
_OVERFLOW = (
    "The filter overflows on these returns, or their covariance is singular to rounding. Look for "
    "wrong prices, and for an asset that is a combination of others."
)


class Found(NamedTuple):
    """Where a search ended."""

    point: Floats
    converged: bool
    information: Floats  # A positive definite guess at minus the Hessian.


def maximise(
    criterion: Criterion,
    start: Floats,
    tolerance: float,
    max_iterations: int | None,
    threads: int,
) -> Found:
    """Climb by SLSQP. A round that fails is followed by another, with fresh coordinates."""
    point = start
    for _ in range(1 if max_iterations else _MOST_ROUNDS):
        information = _information(criterion, point, threads)
        point, converged = _climb(
            criterion, point, information, tolerance, max_iterations or _MOST_ITERATIONS
        )
        if converged:
            break
    return Found(point, converged, information)


def _information(criterion: Criterion, point: Floats, threads: int) -> Floats:
    """Return the scores' outer product, with the prior's precision and a small ridge."""
    spans = criterion.coordinates.spans
    points = point + _SCORE_STEP * np.vstack([np.zeros(len(point)), np.diag(spans)])
    terms = np.array(list(ordered_map(criterion.terms, points, threads)))
    if not np.isfinite(terms).all():
        raise UnusableReturns(_OVERFLOW)
    scores = (terms[1:] - terms[0]) / (_SCORE_STEP * spans[:, None])
    scores -= scores.mean(axis=1, keepdims=True)
    return scores @ scores.T + np.diag(criterion.prior_precision + spans**-2)


def _climb(
    criterion: Criterion, origin: Floats, information: Floats, tolerance: float, iterations: int
) -> tuple[Floats, bool]:
    """Search in coordinates in which the information is the identity, as SLSQP first assumes."""
    from scipy.optimize import minimize

    coordinates = criterion.coordinates
    (low, high), (rows, limits) = coordinates.bounds, coordinates.limits
    basis = np.linalg.inv(np.linalg.cholesky(information)).T
    best_value, best_point = -np.inf, origin

    def loss(x: Floats) -> tuple[float, Floats]:
        nonlocal best_value, best_point
        tick()
        point = np.clip(origin + basis @ x, low, high)
        value, gradient, *_ = criterion.evaluate(point)
        if not np.isfinite(value + gradient.sum()):
            return _PENALTY, x
        if value > best_value and coordinates.load @ point < 1:
            best_value, best_point = value, point
        return -value, -basis.T @ gradient

    # Each limit is scaled to measure distance, which is what the tolerance applies to.
    norms = np.linalg.norm(rows @ basis, axis=1)
    slopes, room = rows @ basis / norms[:, None], (limits - rows @ origin) / norms
    within = {"type": "ineq", "fun": lambda x: room - slopes @ x, "jac": lambda _: -slopes}
    options = {"ftol": tolerance, "maxiter": iterations}
    outcome = minimize(
        loss, np.zeros(len(origin)), jac=True, method="SLSQP", constraints=within, options=options
    )
    if best_value == -np.inf:
        raise UnusableReturns(_OVERFLOW)
    near = _AT_BOUND * coordinates.spans
    point = np.where(best_point < low + near, low, best_point)
    return np.where(point > high - near, high, point), bool(outcome.success)
