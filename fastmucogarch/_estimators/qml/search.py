"""Finds the maximum of a quasi-likelihood."""

from itertools import product

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._runtime.progress import tick
from ..._runtime.threads import ordered_map
from .likelihood import Likelihood
from .problem import Problem
from .shrinkage import ShrunkLikelihood

#: A search ends when a Newton step would raise the total log-likelihood by less than this.
TOLERANCE = 1e-6
_MOST_ROUNDS = 8
_ROWS_FOR_START = 50_000
_OVERFLOW = "The filter overflows at start; pass a start with a smaller A."


def first_point(problem: Problem, f: Likelihood) -> Floats:
    """Return the user's start, or the likeliest of a grid of scalar GARCH-like models.

    With shrinkage the user's start only joins the grid: far from the prior's centre lie poor local
    maxima, and models that it rules out.
    """
    params = problem.params
    identity = np.eye(params.dim)
    candidates: list[Floats] = []
    if problem.start is not None:
        candidates.append(problem.start / problem.units)
        if np.linalg.eigvalsh(params.matrices(candidates[0])[2])[0] <= 0:
            raise ValueError("start has a C that is not positive definite; raise its diagonal.")
    if problem.start is None or isinstance(f, ShrunkLikelihood):
        candidates += [
            params.theta(
                np.sqrt(share * decay / (f.noise.sigma_l * f.delta)) * identity,
                -decay / (2 * f.delta) * identity,
                (1 - share) * problem.mean_volatility,
            )
            for decay, share in product((0.01, 0.04, 0.15, 0.5), (0.2, 0.6, 0.9))
        ]
    points = [f.point(theta) for theta in candidates]
    head = problem.returns[:_ROWS_FOR_START]
    values = list(ordered_map(lambda point: f.value(point, head), points, problem.threads))
    if not np.isfinite(max(values)):
        raise ValueError(_OVERFLOW)
    return points[int(np.argmax(values))]


def maximise(
    problem: Problem, f: Likelihood, start: Floats, tolerance: float, max_iterations: int | None
) -> tuple[Floats, bool]:
    """Climb by SLSQP, in rounds that each begin by whitening with the scores.

    Return the last point, and whether it is a maximum.
    """
    point = problem.coordinates.encode(np.clip(start, *problem.box))
    round_length = 40 + 2 * len(point)
    left = max_iterations or _MOST_ROUNDS * round_length
    for _ in range(max(_MOST_ROUNDS, -(-left // round_length))):
        point, gain, finished, used = _climb(problem, f, point, tolerance, min(left, round_length))
        left -= used
        if left <= 0 or (finished and gain < 1e3 * tolerance):
            break
    converged = finished and gain < max(0.01, 1e3 * tolerance)
    return np.clip(problem.coordinates.decode(point), *problem.box), bool(converged)


def _climb(
    problem: Problem, f: Likelihood, origin: Floats, tolerance: float, iterations: int
) -> tuple[Floats, float, bool, int]:
    """Return the point reached, the gain in log-likelihood, success, and the iterations used."""
    from scipy.optimize import LinearConstraint, minimize

    n, coordinates = problem.nobs, problem.coordinates
    low, high = problem.box
    level, gradient, information = f.expansion(coordinates.decode(origin), problem.returns)
    if not np.isfinite(level):
        raise ValueError(_OVERFLOW)
    jacobian = coordinates.jacobian(origin)
    curvature = n * (jacobian @ information @ jacobian.T + coordinates.bending(gradient))
    size = np.sqrt(np.diag(curvature)) + 1e-3
    values, vectors = np.linalg.eigh(curvature / np.outer(size, size))
    basis = vectors / np.sqrt(np.maximum(values, 1e-9)) / size[:, None]

    def loss(x: Floats) -> tuple[float, Floats]:
        tick()
        point = np.clip(origin + basis @ x, low, high)
        value, score, _ = f.scores(coordinates.decode(point), problem.returns)
        slope = basis.T @ (coordinates.jacobian(point) @ score)
        return min(n * (level - value), 1e10), -n * slope

    bounded = np.isfinite(low)
    limits = LinearConstraint(basis[bounded], (low - origin)[bounded], (high - origin)[bounded])
    options = {"ftol": tolerance, "maxiter": iterations}
    found = minimize(
        loss, np.zeros_like(origin), jac=True, method="SLSQP", constraints=limits, options=options
    )
    if not found.fun <= 0:  # Also if it is NaN.
        return origin, 0.0, bool(found.success), found.nit
    return np.clip(origin + basis @ found.x, low, high), -found.fun, bool(found.success), found.nit
