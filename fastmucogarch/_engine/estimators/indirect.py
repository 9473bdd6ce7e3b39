"""Indirect inference, with the scores of the filter's likelihoods as the auxiliary statistic.

At the QML estimate the data's mean score is zero. The first estimate is the θ whose simulated
returns have the same mean score there (Gallant and Tauchen, 1996). That score misses what the
filter leaves out, such as the uncertainty of Y. So the second estimate also matches the scores of
the noise and of the normal likelihood, weighted by the covariance that they have in simulations.

The simulations share their random numbers, so their statistic is a smooth function of θ. A point is
θ, followed by the noise's rate and Brownian share if those are estimated.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.mucogarch import ensemble as kernels
from fastmucogarch_kernels.mucogarch.filtering import Recursion
from fastmucogarch_kernels.noise.streams import Stream
from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import WIDTH, as_size

from ..._core.messages import Note, tick
from ..._core.options import Options, estimates_noise, stopping
from ..._core.parallel import as_sequence, child, ordered_map, serial_blas
from ..._core.returns import as_returns
from ..filter import FilterMaps
from ..model import MatrixProcess
from ..simulation.matrices import MatrixSimulator
from ..simulation.paths import Draws, Overflow
from ..symmetric import abscissa, mean_drift
from .base import Estimate
from .inference import sandwich
from .matrices import REJECTED, matrix_method, shared_doubt
from .qml import (
    TOLERANCE,
    Problem,
    estimate_at,
    first_point,
    maximise,
    prepare,
    score_covariance,
    small_steps,
)
from .qml_likelihood import chain_rule, gradients, tape_for, tape_released

_SIMULATION_STREAM = 30  # Key of the paths' random stream. Changing it changes seeded results.

# These are judgements.
_ROUGH_ROWS = 400_000  # Enough simulated returns for the first estimate and for the weights.
_JACOBIAN_ROWS = 100_000  # The least that derivatives are taken on, if the simulations are longer.
_BATCHES_A_SCORE = 20  # The least from which the scores' covariance is estimated.
#: An estimated rate stays under this multiple of QML's. Derivatives in it span this share each way.
_MOST_RATE, _RATE_STEP = 2.0, 0.15
_REDUNDANT = 1e-4  # An eigenvalue of the statistic's correlations that is too small to trust.
_SOLVED, _CLOSE = 0.01, 0.1  # Squared distances, where 1 is about one standard error.
_MOST_STEPS = 100

# When several series are filtered side by side, in vector lanes.
_UNROLLED = (1, 2, 3)  # The dimensions that have such a kernel.
_FEWEST_SERIES = 3  # Fewer do not repay the empty lanes.
_MOST_JUMPS = 8  # In a step. The lanes weigh every smaller number too.
_LONGEST_GROUPED = 2_000_000  # Longer paths are held one at a time, to bound the memory.
_MOST_RECORDED = 12_000_000  # The numbers on the tape: 96 MB. Longer series are filtered twice.


class _Match(NamedTuple):
    """A θ, the gaps of each path there, and the Jacobian of their mean."""

    theta: Floats
    gaps: Floats
    jacobian: Floats
    converged: bool

    @property
    def distance(self) -> float:
        return float((self.gaps.mean(axis=0) ** 2).sum())


class _Matching:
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
        self.jacobian_paths = _enough_paths(problem, paths, _JACOBIAN_ROWS)
        self._target, q = statistic([problem.returns])[0], problem.box.shape[1]
        std_devs = np.sqrt(np.abs(np.diag(covariance))) + 1e-12
        values, vectors = np.linalg.eigh(covariance / np.outer(std_devs, std_devs))
        # With just q entries the solution ignores the weights, and needs every direction.
        floor = 1e-12 if len(std_devs) == q else _REDUNDANT
        self._whiten = (vectors * np.sqrt(problem.nobs / np.maximum(values, floor))).T / std_devs
        self._steps = small_steps(problem, covariance[:q, :q])

    def _gaps(self, tasks: Sequence[tuple[Floats, int]]) -> Floats:
        """Return the gap of each pair of a θ and a path's number."""
        tick()
        gaps, series = np.full((len(tasks), len(self._target)), np.nan), {}
        for row, (theta, path) in enumerate(tasks):
            with suppress(Overflow):
                series[row] = _simulated(self._problem, theta, self._root, path)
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

    def jacobian(self, theta: Floats, gaps: Floats) -> Floats:
        """Return the derivative of gap i in θ_j at [i, j], given the gaps of each path at θ."""
        params, shifted = self._problem.params, theta + np.diag(self._steps)
        # Raising the diagonal of C with any entry of it keeps C positive definite.
        for place, (matrix, row, column) in enumerate(zip(*params.entries, strict=True)):
            if matrix == 2 and row != column:
                shifted[place, params.slots[2, [row, column], [row, column]]] += self._steps[place]
        points = shifted
        if has_rate := self._problem.likelihood.free_noise:
            # The statistic changes with the rate jump by jump, so a short step shows only noise.
            shifted[-2, -2] = (1 + _RATE_STEP) * theta[-2]
            points = np.vstack([shifted, 2 * theta - shifted[-2]])
        paths = self.jacobian_paths
        change = (self.gaps(points, paths) - gaps[:paths]).mean(axis=1)
        if has_rate:
            change, below = change[:-1], change[-1]
            change[-2] = (change[-2] - below) / 2
        return np.linalg.solve(shifted - theta, change).T

    def at(self, theta: Floats) -> _Match:
        """Return the match at θ, from which `solve` can go on."""
        gaps = self.gaps(theta[None], self.paths)[0]
        return _Match(theta, gaps, self.jacobian(theta, gaps), False)


@serial_blas
@tape_released()
def fit_indirect(data: Any, options: Options, with_errors: bool = True) -> Estimate:
    """Match the data's scores with those of simulated returns."""
    simulations, root = options["simulations"], as_sequence(options["seed"])
    problem = prepare(data, options, estimates_noise(options))
    f = problem.likelihood
    origin = first_point(problem, f)
    auxiliary, _ = maximise(problem, f, origin, 1e2 * TOLERANCE, options["max_iterations"])
    _, covariance = score_covariance(problem, f, auxiliary)
    maps = f.differentiated(auxiliary)
    if f.free_noise:
        box = problem.box.copy()
        box[1, -2] = _MOST_RATE * auxiliary[-2]
        problem = replace(problem, box=box)

    def score(series: Sequence[Floats]) -> Floats:
        return gradients_of_each(maps, series, f.y0, np.eye(1, 2))[:, 0] / len(series[0])

    def match_score(theta: Floats, paths: int) -> _Match:
        matching = _Matching(problem, score, covariance, paths, root)
        return _solve(problem, matching, matching.at(theta), options)

    few_paths = _enough_paths(problem, simulations, _ROUGH_ROWS)
    rough = match_score(_first_guess(problem, auxiliary), few_paths)
    second = _second_matching(problem, auxiliary, rough.theta, simulations, root)
    notes: tuple[str, ...] = ()
    if second is not None and (pvalue := _model_pvalue(second[1], simulations)) < REJECTED:
        second = None
        text = (
            f"The returns reject the model or its noise (p = {pvalue:.1g}), so only the QML score "
            "was matched."
        )
        if not estimates_noise(options):
            text += " estimate_noise=True would estimate the noise."
        notes = (Note("model_rejected", text),)
    if second is None:
        found = match_score(rough.theta, simulations)
    else:
        found = _solve(problem, *second, options)
    information = found.jacobian.T @ found.jacobian
    fitted = estimate_at(
        problem,
        found.theta,
        sandwich(information, information) * (1 + 1 / simulations),
        method=METHOD,
        options={
            "simulations": simulations,
            "estimate_noise": estimates_noise(options),
            **stopping(options),
        },
        converged=found.converged,
        notes=notes,
    )
    # Pure jumps take their rate from the rows of zeros, which is no fault. That estimate is nearly
    # efficient, so it lowers the scores' variance, and the errors may take it as known.
    is_pure = estimates_noise(options) and not f.free_noise
    kept = (
        note for note in fitted.notes if not (is_pure and getattr(note, "code", "") == "zero_rows")
    )
    if is_pure:
        chance = np.exp(-f.noise.rate * f.delta)
        error = np.sqrt((1 - chance) / (chance * problem.nobs)) / f.delta
        fitted = replace(fitted, noise_errors=np.array([error, np.nan]))
    return replace(fitted, objective=found.distance / problem.nobs, notes=tuple(kept))


def _first_guess(problem: Problem, auxiliary: Floats) -> Floats:
    """Return the QML estimate, with A shrunk as far as a finite mean of the volatility needs."""
    A, B, C = problem.params.matrices(auxiliary)
    B = B - max(0.0, 2 * abscissa(B) + 1e-4 / problem.likelihood.delta) * np.eye(len(B))
    sigma_l = problem.likelihood.noise_at(auxiliary).sigma_l
    while abscissa(mean_drift(A, B, sigma_l)) > 0.2 * abscissa(B):
        A = 0.98 * A
    point = np.append(problem.params.theta(A, B, C), auxiliary[len(problem.params) :])
    return problem.coordinates.decode(problem.coordinates.encode(point))


class _Scores:
    """The scores at the QML estimate: the mixture's in θ and the noise, and the normal's in θ."""

    def __init__(self, problem: Problem, auxiliary: Floats) -> None:
        f = problem.likelihood
        self._q = len(problem.params)
        self._mixture = replace(f, noise=f.noise_at(auxiliary), free_noise=bool(f.noise.sigma_w))
        self._point = self._mixture.point(auxiliary[: self._q])
        self._maps = self._mixture.differentiated(self._point)
        self._batch = int(problem.nobs ** (1 / 3))

    def batches(self, returns: Floats) -> tuple[Floats, Floats]:
        """Return the lengths of consecutive batches of returns, and their sums of the scores."""
        lengths, (mixture, normal) = self._mixture.score_sums(self._point, returns, self._batch)
        return lengths, np.hstack([mixture, normal[:, : self._q]])

    def means(self, series: Sequence[Floats]) -> Floats:
        """Return the mean scores of each series."""
        sums = gradients_of_each(self._maps, series, self._mixture.y0, np.eye(2))
        return np.hstack([sums[:, 0], sums[:, 1, : self._q]]) / len(series[0])


def _second_matching(
    problem: Problem,
    auxiliary: Floats,
    theta: Floats,
    simulations: int,
    root: np.random.SeedSequence,
) -> tuple[_Matching, _Match] | None:
    """Return the matching of all the scores, begun at θ; None if they cannot be weighted."""
    scores = _Scores(problem, auxiliary)
    try:
        parts = ordered_map(
            lambda path: scores.batches(_simulated(problem, theta, root, path)),
            range(_enough_paths(problem, simulations, _ROUGH_ROWS)),
            problem.threads,
        )
        lengths, sums = map(np.concatenate, zip(*parts, strict=True))
    except Overflow:
        return None
    if len(sums) < _BATCHES_A_SCORE * sums.shape[1] or not np.isfinite(sums).all():
        return None
    sums -= np.outer(lengths, sums.sum(axis=0) / lengths.sum())
    matching = _Matching(problem, scores.means, sums.T @ sums / lengths.sum(), simulations, root)
    first = matching.at(theta)
    if not (np.isfinite(first.gaps).all() and np.isfinite(first.jacobian).all()):
        return None
    return matching, first


def _model_pvalue(first: _Match, simulations: int) -> float:
    """Test the part of the gap that no θ can close: it is χ² if the model and noise are right."""
    from scipy.special import chdtrc

    beyond = np.linalg.qr(first.jacobian, mode="complete")[0][:, len(first.theta) :]
    left = first.gaps.mean(axis=0) @ beyond
    return float(chdtrc(len(left), left @ left / (1 + 1 / simulations)))


def _solve(problem: Problem, matching: _Matching, first: _Match, options: Options) -> _Match:
    """Close the gap as far as it will, by Levenberg-Marquardt steps.

    A Jacobian costs q passes, so it is updated by Broyden's rule until a step disappoints.
    """
    coordinates = problem.coordinates
    theta, gaps, jacobian, _ = first
    point = coordinates.encode(theta)
    age = 0  # The updates since the Jacobian was computed.
    damping, stationary = 1e-6, False
    solved = options["tolerance"] or _SOLVED
    for _ in range(options["max_iterations"] or _MOST_STEPS):
        gap = gaps.mean(axis=0)
        distance = gap @ gap
        if distance < solved or not np.isfinite(jacobian).all():
            break
        in_coordinates = jacobian @ coordinates.jacobian(point).T
        gradient = in_coordinates.T @ gap
        curvature = in_coordinates.T @ in_coordinates + coordinates.bending(jacobian.T @ gap)
        free = np.where(gradient > 0, point > problem.box[0], point < problem.box[1])
        block, move = curvature[np.ix_(free, free)], np.zeros(len(point))
        damped = block + np.diag(damping * np.diag(block) + 1e-12)
        move[free] = -np.linalg.solve(damped, gradient[free])
        promised = -(2 * gradient + curvature @ move) @ move
        if promised < solved * max(0.1, distance / 2):
            if stationary := age == 0:
                break
            jacobian, age, damping = matching.jacobian(theta, gaps), 0, 1e-6
            continue
        trial = np.clip(point + move, *problem.box)
        moved = coordinates.decode(trial)
        found = matching.gaps(moved[None], matching.paths)[0]
        reached = found.mean(axis=0)
        gain = (distance - reached @ reached) / promised
        if gain > 0:
            # The update is least in the metric of the Jacobian, so it ignores the units of θ.
            step, expected = moved - theta, jacobian @ (moved - theta)
            weights = expected @ jacobian / (expected @ expected)
            jacobian = jacobian + np.outer(reached - gap - expected, weights)
            point, theta, gaps, age = trial, theta + step, found, age + 1
        damping = damping / 10 if gain > 0.5 else damping if gain > 0.1 else max(1e-4, 10 * damping)
        if not gain > 0.25 and age > 1:
            jacobian, age = matching.jacobian(theta, gaps), 0
    last = _Match(theta, gaps, matching.jacobian(theta, gaps) if age else jacobian, stationary)
    return last._replace(converged=stationary or bool(last.distance < max(_CLOSE, solved)))


def _enough_paths(problem: Problem, paths: int, rows: int) -> int:
    """Return the fewest of the paths that have that many returns together, or all of them."""
    return min(paths, -(-rows // problem.nobs))


class _Thinned(MatrixSimulator):
    """Draws jumps at the `most` rate and keeps some, so that paths of near rates share most."""

    def __init__(self, model: MatrixProcess, y0: Floats | None, most: float) -> None:
        super().__init__(model, y0=y0, rotate=False)
        drawn = most * model.delta
        self._kept, self._jumps = self._jumps.rate / drawn, self._jumps._replace(rate=drawn)
        self.block_steps = max(1, int(self._block_length / max(1.0, drawn)))

    def _draw(self, span: float, stream: Stream) -> Draws:
        draws = super()._draw(span, stream)
        # The later digits of a jump's time serve as a uniform number of its own.
        marks = draws.times * 4096
        kept = np.flatnonzero(marks - np.floor(marks) < self._kept)
        return draws._replace(times=draws.times[kept], jumps=draws.jumps.take(kept, axis=0))


def _simulated(problem: Problem, theta: Floats, root: np.random.SeedSequence, path: int) -> Floats:
    """Return a path as long as the data, from where the filter starts; it may raise `Overflow`."""
    f, model = problem.likelihood, problem.model(theta)
    if f.free_noise:
        simulator: MatrixSimulator = _Thinned(model, f.y0, (1 + _RATE_STEP) * problem.box[1, -2])
    else:
        simulator = MatrixSimulator(model, y0=f.y0, rotate=False)
    return as_returns(
        simulator.path(problem.nobs, child(root, _SIMULATION_STREAM, path), 1).returns
    ).values


# The gradients of several series at once.


@np.errstate(all="ignore")
def gradients_of_each(
    maps: FilterMaps, series: Sequence[Floats], y0: Floats | None, blends: Floats
) -> Floats:
    """Return `gradients` for up to `WIDTH` series, (series, blends, q); NaN on overflow."""
    suits = maps.dim in _UNROLLED and maps.law.atom == -np.inf and maps.law.likeliest <= _MOST_JUMPS
    if suits and len(series) >= _FEWEST_SERIES:
        found = _in_lanes(maps, series, y0, blends)
        if np.isfinite(found).all():  # One lane that overflows can cut the others' mixtures short.
            return found
    return np.array([gradients(maps, returns, y0, blends)[1] for returns in series])


def _in_lanes(
    maps: FilterMaps, series: Sequence[Floats], y0: Floats | None, blends: Floats
) -> Floats:
    """Do what `gradients` does, with a series in each vector lane."""
    size, table, start = as_size(maps.dim, _UNROLLED), maps.law.table, maps.start_stack(y0)
    p, laws, n = start.shape[1], len(blends), len(series[0])
    width = p + 2 + 3 * len(table)
    length = min(_MOST_RECORDED // (width * WIDTH), n)
    tape, firsts = tape_for(length, width, WIDTH), range(0, n, length)

    def advance(first: int, state: Floats) -> Floats:
        """Move the state over a block, and return its returns. Spare lanes repeat the last."""
        lanes = (series[min(lane, len(series) - 1)] for lane in range(WIDTH))
        returns = np.stack([each[first : first + length] for each in lanes], axis=-1)
        kernels.run(size, maps.maps, table, returns, state, tape)
        return returns

    states = [np.repeat(start[0][:, None], WIDTH, axis=1)]
    for first in firsts[:-1]:
        states.append(states[-1].copy())
        advance(first, states[-1])
    transposed = Recursion(*(np.ascontiguousarray(x.T) for x in maps.maps))
    sums = [np.zeros((laws, *shape, WIDTH)) for shape in ((2, p), (3, p, p), (len(table) - 1,))]
    for first in reversed(firsts):
        returns = advance(first, states.pop())
        kernels.pull_back(
            size, maps.maps, transposed, maps.law.variance, returns, tape, blends, *sums
        )

    # From here on, a row is one blend of one series.
    grad_vectors, grad_maps, grad_noise = (np.concatenate(np.moveaxis(x, -1, 0)) for x in sums)
    grad_recursion = Recursion(grad_vectors[:, 1], *grad_maps.swapaxes(0, 1))
    total = chain_rule(maps, start, grad_vectors[:, 0], grad_recursion, grad_noise)
    return total.reshape(WIDTH, laws, -1)[: len(series)]


METHOD = matrix_method("indirect", "indirect inference", fit_indirect, shared_doubt)
