"""Finds the θ whose simulated returns give the same statistic as the data.

The simulations share their random numbers, so their statistic is a smooth function of θ.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import WIDTH

from ..._data.returns import as_returns
from ..._models.mucogarch.simulation import Simulator
from ..._models.simulation.chain import Overflow
from ..._runtime.progress import tick
from ..._runtime.seeds import child
from ..._runtime.threads import ordered_map
from ..qml.problem import Problem
from ..qml.uncertainty import small_steps
from ..stopping import Stopping

_SIMULATION = 30  # What a stream is for.
_SLOPE_ROWS = 100_000  # The least that derivatives are taken on, if the simulations are longer.
# Distances are n times a squared Mahalanobis distance, so 1 is about one standard error.
_SOLVED, _CLOSE = 0.01, 0.1
_LONGEST_GROUPED = 2_000_000  # Longer paths are held one at a time.
_MOST_STEPS = 100
_REDUNDANT = 1e-4  # An eigenvalue of the statistic's correlations that is too small to trust.


class Match(NamedTuple):
    """A θ, the gaps of each path there, and the slopes of their mean."""

    theta: Floats
    gaps: Floats
    slopes: Floats
    converged: bool

    @property
    def distance(self) -> float:
        return float((self.gaps.mean(axis=0) ** 2).sum())


def enough_paths(problem: Problem, paths: int, rows: int) -> int:
    """Return the fewest of the paths that have that many returns together, or all of them."""
    return min(paths, -(-rows // problem.nobs))


def simulated(problem: Problem, theta: Floats, root: np.random.SeedSequence, path: int) -> Floats:
    """Return a path as long as the data, from where the filter starts; it may raise `Overflow`."""
    f = problem.likelihood
    simulator = Simulator(problem.model(theta), f.delta, y0=f.y0, rotate=False)
    return as_returns(
        simulator.path(problem.nobs, child(root, _SIMULATION, path), 1).returns
    ).values


class Matching:
    """The gap between the statistic of simulated returns and of the data, in standard errors.

    `statistic` gives for each of several series a mean that begins with the QML score, and is NaN
    where the filter overflows. `covariance` is its long-run covariance.
    """

    def __init__(
        self,
        problem: Problem,
        statistic: Callable[[Sequence[Floats]], Floats],
        covariance: Floats,
        paths: int,
        root: np.random.SeedSequence,
    ) -> None:
        self._problem, self._statistic, self._root = problem, statistic, root
        self.paths = paths
        self.slope_paths = enough_paths(problem, paths, _SLOPE_ROWS)
        self._target, q = statistic([problem.returns])[0], len(problem.params)
        size = np.sqrt(np.abs(np.diag(covariance))) + 1e-12
        values, vectors = np.linalg.eigh(covariance / np.outer(size, size))
        # With just q entries the solution ignores the weights, and needs every direction.
        floor = 1e-12 if len(size) == q else _REDUNDANT
        self._whiten = (vectors * np.sqrt(problem.nobs / np.maximum(values, floor))).T / size
        self._steps = small_steps(problem, covariance[:q, :q])

    def _gaps(self, tasks: Sequence[tuple[Floats, int]]) -> Floats:
        """Return the gap of each pair of a θ and a path's number."""
        tick()
        gaps, series = np.full((len(tasks), len(self._target)), np.nan), {}
        for row, (theta, path) in enumerate(tasks):
            with suppress(Overflow):
                series[row] = simulated(self._problem, theta, self._root, path)
        if series:
            statistics = self._statistic(list(series.values()))
            gaps[list(series)] = (statistics - self._target) @ self._whiten.T
        return gaps

    def gaps(self, thetas: Floats, paths: int) -> Floats:
        """Return the (k, paths, m) gaps of the first simulations; NaN where they overflow."""
        tasks = [(theta, path) for theta in thetas for path in range(paths)]
        size = WIDTH if self._problem.nobs <= _LONGEST_GROUPED else 1
        groups = [tasks[first : first + size] for first in range(0, len(tasks), size)]
        done = list(ordered_map(self._gaps, groups, self._problem.threads))
        return np.concatenate(done).reshape(len(thetas), paths, -1)

    def slopes(self, theta: Floats, gaps: Floats) -> Floats:
        """Return the derivative of gap i in θ_j at [i, j], given the gaps of each path at θ."""
        params, shifted = self._problem.params, theta + np.diag(self._steps)
        # Raising the diagonal of C with any entry of it keeps C positive definite.
        for place, (matrix, row, column) in enumerate(zip(*params.entries, strict=True)):
            if matrix == 2 and row != column:
                shifted[place, params.slots[2, [row, column], [row, column]]] += self._steps[place]
        change = (self.gaps(shifted, self.slope_paths) - gaps[: self.slope_paths]).mean(axis=1)
        return np.linalg.solve(shifted - theta, change).T

    def at(self, theta: Floats) -> Match:
        """Return the match at θ, from which `solve` can go on."""
        gaps = self.gaps(theta[None], self.paths)[0]
        return Match(theta, gaps, self.slopes(theta, gaps), False)


def solve(problem: Problem, matching: Matching, first: Match, stopping: Stopping) -> Match:
    """Close the gap as far as it will, by Levenberg-Marquardt steps.

    Slopes cost q passes, so they are updated by Broyden's rule until a step disappoints.
    """
    coordinates, (theta, gaps, slopes, _) = problem.coordinates, first
    point, age, damping, stationary = coordinates.encode(theta), 0, 1e-6, False
    solved = stopping.tolerance or _SOLVED
    for _ in range(stopping.max_iterations or _MOST_STEPS):
        gap = gaps.mean(axis=0)
        distance = gap @ gap
        if distance < solved or not np.isfinite(slopes).all():
            break
        jacobian = slopes @ coordinates.jacobian(point).T
        gradient = jacobian.T @ gap
        curvature = jacobian.T @ jacobian + coordinates.bending(slopes.T @ gap)
        free = np.where(gradient > 0, point > problem.box[0], point < problem.box[1])
        block, move = curvature[np.ix_(free, free)], np.zeros(len(point))
        damped = block + np.diag(damping * np.diag(block) + 1e-12)
        move[free] = -np.linalg.solve(damped, gradient[free])
        promised = -(2 * gradient + curvature @ move) @ move
        if promised < solved * max(0.1, distance / 2):
            if stationary := age == 0:
                break
            slopes, age, damping = matching.slopes(theta, gaps), 0, 1e-6
            continue
        trial = np.clip(point + move, *problem.box)
        moved = coordinates.decode(trial)
        found = matching.gaps(moved[None], matching.paths)[0]
        reached = found.mean(axis=0)
        gain = (distance - reached @ reached) / promised
        if gain > 0:
            # The update is least in the metric of the slopes, so it ignores the units of θ.
            step, expected = moved - theta, slopes @ (moved - theta)
            weights = expected @ slopes / (expected @ expected)
            slopes = slopes + np.outer(reached - gap - expected, weights)
            point, theta, gaps, age = trial, theta + step, found, age + 1
        damping = damping / 10 if gain > 0.5 else damping if gain > 0.1 else max(1e-4, 10 * damping)
        if not gain > 0.25 and age > 1:
            slopes, age = matching.slopes(theta, gaps), 0
    last = Match(theta, gaps, matching.slopes(theta, gaps) if age else slopes, stationary)
    return last._replace(converged=stationary or bool(last.distance < max(_CLOSE, solved)))
