"""Indirect inference, with the score of the quasi-likelihood as the auxiliary statistic.

At the QML estimate the data's mean score is zero. The estimator is the θ whose simulated returns
have the same mean score there (Gallant and Tauchen, 1996). The simulations share their random
numbers, so that mean is a smooth function of θ, and each value of it costs one pass of the filter.
"""

from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._model.chain import Overflow
from .._model.noise import DEFAULT_NOISE, Noise
from .._model.simulation import Simulator
from .._model.symmetric import abscissa, mean_drift
from .._runtime.arguments import whole
from .._runtime.returns import as_returns
from .._runtime.seeds import child
from .._runtime.threads import ordered_map, serial_blas
from .inference import sandwich
from .qml import QML, TOLERANCE
from .result import FitResult

_SIMULATION = 30  # What a stream is for.
_SLOPE_ROWS = 100_000  # The least that derivatives are taken on, if the simulations are longer.
# Distances are n times a squared Mahalanobis distance, so 1 is about one standard error.
_SOLVED, _CLOSE = 0.01, 0.1
_MOST_STEPS = 100


class _Matching:
    """The gap between the scores of simulated returns and of the data, in standard errors."""

    def __init__(
        self, qml: QML, auxiliary: Floats, simulations: int, root: np.random.SeedSequence
    ) -> None:
        self._qml, self._auxiliary, self._root = qml, auxiliary, root
        self.paths = simulations
        self.slope_paths = min(simulations, -(-_SLOPE_ROWS // qml.nobs))
        self._target, meat = qml.score_covariance(qml.likelihood, auxiliary)
        size = np.sqrt(np.abs(np.diag(meat))) + 1e-12
        values, vectors = np.linalg.eigh(meat / np.outer(size, size))
        self._whiten = (vectors * np.sqrt(qml.nobs / np.maximum(values, 1e-12))).T / size
        self._steps = qml.steps(meat)

    def _gap(self, theta: Floats, path: int) -> Floats:
        qml, f = self._qml, self._qml.likelihood
        # Each path is as long as the data, and starts where the filter does.
        simulator = Simulator(qml.model(theta), f.delta, y0=f.y0, rotate=False)
        try:
            returns = simulator.path(qml.nobs, child(self._root, _SIMULATION, path), 1).returns
        except Overflow:
            return np.full(len(theta), np.nan)
        value, score, _ = f.scores(self._auxiliary, as_returns(returns).values)
        return self._whiten @ (score - self._target if np.isfinite(value) else score * np.nan)

    def gaps(self, thetas: Floats, paths: int) -> Floats:
        """Return the (k, paths, q) gaps of the first simulations; NaN where they overflow."""
        tasks = [(theta, path) for theta in thetas for path in range(paths)]
        done = ordered_map(lambda task: self._gap(*task), tasks, self._qml.threads)
        return np.reshape(list(done), (len(thetas), paths, -1))

    def slopes(self, theta: Floats, gaps: Floats) -> Floats:
        """Return the derivative of gap i in θ_j at [i, j], given the gaps of each path at θ."""
        params, shifted = self._qml.params, theta + np.diag(self._steps)
        # Raising the diagonal of C with any entry of it keeps C positive definite.
        for place, (matrix, row, column) in enumerate(zip(*params.entries, strict=True)):
            if matrix == 2 and row != column:
                shifted[place, params.slots[2, [row, column], [row, column]]] += self._steps[place]
        change = (self.gaps(shifted, self.slope_paths) - gaps[: self.slope_paths]).mean(axis=1)
        return np.linalg.solve(shifted - theta, change).T


def _first_guess(qml: QML, auxiliary: Floats) -> Floats:
    """Return the QML estimate, with A shrunk as far as a finite mean of the volatility needs."""
    A, B, C = qml.params.matrices(auxiliary)
    B = B - max(0.0, 2 * abscissa(B) + 1e-4 / qml.likelihood.delta) * np.eye(len(B))
    while abscissa(mean_drift(A, B, qml.likelihood.noise.sigma_l)) > 0.2 * abscissa(B):
        A = 0.98 * A
    return qml.params.theta(A, B, C)


def _solve(qml: QML, matching: _Matching, theta: Floats) -> tuple[Floats, Floats, float, bool]:
    """Close the gap by Levenberg-Marquardt steps; return θ, the slopes, the distance and success.

    Slopes cost q passes, so they are updated by Broyden's rule until a step disappoints.
    """
    coordinates = qml.coordinates
    point = coordinates.encode(theta)
    theta = coordinates.decode(point)
    gaps = matching.gaps(theta[None], matching.paths)[0]
    slopes, age, damping, stationary = matching.slopes(theta, gaps), 0, 1e-6, False
    for _ in range(_MOST_STEPS):
        gap = gaps.mean(axis=0)
        distance = gap @ gap
        if distance < _SOLVED or not np.isfinite(slopes).all():
            break
        jacobian = slopes @ coordinates.jacobian(point).T
        gradient = jacobian.T @ gap
        curvature = jacobian.T @ jacobian + coordinates.bending(slopes.T @ gap)
        free = np.where(gradient > 0, point > qml.box[0], point < qml.box[1])
        block, move = curvature[np.ix_(free, free)], np.zeros(len(point))
        damped = block + np.diag(damping * np.diag(block) + 1e-12)
        move[free] = -np.linalg.solve(damped, gradient[free])
        promised = -(2 * gradient + curvature @ move) @ move
        if promised < 0.1 * _SOLVED * max(1.0, distance):
            if stationary := age == 0:
                break
            slopes, age, damping = matching.slopes(theta, gaps), 0, 1e-6
            continue
        trial = np.clip(point + move, *qml.box)
        moved = coordinates.decode(trial)
        found = matching.gaps(moved[None], matching.paths)[0]
        reached = found.mean(axis=0)
        gain = (distance - reached @ reached) / promised
        if gain > 0:
            # The update is least in the metric of the slopes, so it ignores the units of θ.
            step, expected = moved - theta, slopes @ (moved - theta)
            slopes += np.outer(reached - gap - expected, expected @ slopes) / (expected @ expected)
            point, theta, gaps, age = trial, theta + step, found, age + 1
        damping = damping / 10 if gain > 0.5 else damping if gain > 0.1 else max(1e-4, 10 * damping)
        if not gain > 0.25 and age > 1:
            slopes, age = matching.slopes(theta, gaps), 0
    distance = float((gaps.mean(axis=0) ** 2).sum())
    return (
        theta,
        matching.slopes(theta, gaps) if age else slopes,
        distance,
        stationary or distance < _CLOSE,
    )


@serial_blas
def fit_indirect(
    returns: Any,
    root: np.random.SeedSequence,
    *,
    delta: float = 0.1,
    noise: Noise = DEFAULT_NOISE,
    structure: str = "symmetric",
    simulations: int = 25,
    start: Any = None,
    n_jobs: int | None = None,
) -> FitResult:
    """Match the data's QML score with that of simulated returns; see `fit`."""
    simulations = whole("simulations", simulations)
    qml = QML(returns, delta, noise, structure, False, n_jobs)
    auxiliary, _ = qml.maximise(qml.likelihood, qml.start(qml.likelihood, start), 1e2 * TOLERANCE)
    matching = _Matching(qml, auxiliary, simulations, root)
    theta, slopes, distance, converged = _solve(qml, matching, _first_guess(qml, auxiliary))
    information = slopes.T @ slopes
    covariance = sandwich(information, information) * (1 + 1 / simulations)
    return qml.result(
        theta,
        covariance,
        method="indirect",
        objective=distance / qml.nobs,
        converged=converged,
        _options={"simulations": simulations},
    )
