"""Indirect inference, with scores of the filter's likelihoods as the auxiliary statistic.

At the QML estimate the data's mean score is zero. The first estimate is the θ whose simulated
returns have the same mean score there (Gallant and Tauchen, 1996). That score misses what the
filter leaves out, such as the uncertainty of Y. So the second estimate also matches the scores of
the noise and of the normal likelihood, weighted by the covariance that they have in simulations.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._models.simulation.chain import Overflow
from ..._models.symmetric import abscissa, mean_drift
from ..._noise.base import Noise
from ..._runtime.arguments import whole
from ..._runtime.seeds import Seed, as_sequence
from ..._runtime.threads import ordered_map, serial_blas
from ..estimate import Estimate
from ..inference import sandwich
from ..matrices.method import matrix_method
from ..qml.derivatives import room_released
from ..qml.problem import Problem, prepare
from ..qml.reporting import estimate_at
from ..qml.search import TOLERANCE, first_point, maximise
from ..qml.uncertainty import score_covariance
from ..stopping import Stopping
from .ensemble import gradients_of_each
from .matching import Match, Matching, enough_paths, simulated, solve

_ROUGH_ROWS = 400_000  # Enough simulated returns for the first estimate and for the weights.
_BATCHES_A_SCORE = 20  # The least from which the scores' covariance is estimated.
_REJECTED = 0.001


class _Scores:
    """The scores at the QML estimate: the mixture's in θ and the noise, and the normal's in θ."""

    def __init__(self, problem: Problem, auxiliary: Floats) -> None:
        f = problem.likelihood
        self._mixture = replace(f, free_noise=bool(f.noise.sigma_w))
        self._point = self._mixture.point(auxiliary)
        self._maps = self._mixture.differentiated(self._point)
        self._q = len(auxiliary)
        self._batch = int(problem.nobs ** (1 / 3))

    def batches(self, returns: Floats) -> tuple[Floats, Floats]:
        """Return the lengths of consecutive batches of returns, and their sums of the scores."""
        lengths, (mixture, normal) = self._mixture.score_sums(self._point, returns, self._batch)
        return lengths, np.hstack([mixture, normal[:, : self._q]])

    def means(self, series: Sequence[Floats]) -> Floats:
        """Return the mean scores of each series."""
        sums = gradients_of_each(self._maps, series, self._mixture.y0, np.eye(2))
        return np.hstack([sums[:, 0], sums[:, 1, : self._q]]) / len(series[0])


def _first_guess(problem: Problem, auxiliary: Floats) -> Floats:
    """Return the QML estimate, with A shrunk as far as a finite mean of the volatility needs."""
    A, B, C = problem.params.matrices(auxiliary)
    B = B - max(0.0, 2 * abscissa(B) + 1e-4 / problem.likelihood.delta) * np.eye(len(B))
    while abscissa(mean_drift(A, B, problem.likelihood.noise.sigma_l)) > 0.2 * abscissa(B):
        A = 0.98 * A
    return problem.coordinates.decode(problem.coordinates.encode(problem.params.theta(A, B, C)))


def _second_matching(
    problem: Problem,
    auxiliary: Floats,
    theta: Floats,
    simulations: int,
    root: np.random.SeedSequence,
) -> tuple[Matching, Match] | None:
    """Return the matching of all the scores, begun at θ; None if they cannot be weighted."""
    scores = _Scores(problem, auxiliary)
    try:
        parts = ordered_map(
            lambda path: scores.batches(simulated(problem, theta, root, path)),
            range(enough_paths(problem, simulations, _ROUGH_ROWS)),
            problem.threads,
        )
        lengths, sums = map(np.concatenate, zip(*parts, strict=True))
    except Overflow:
        return None
    if len(sums) < _BATCHES_A_SCORE * sums.shape[1] or not np.isfinite(sums).all():
        return None
    sums -= np.outer(lengths, sums.sum(axis=0) / lengths.sum())
    matching = Matching(problem, scores.means, sums.T @ sums / lengths.sum(), simulations, root)
    first = matching.at(theta)
    if not (np.isfinite(first.gaps).all() and np.isfinite(first.slopes).all()):
        return None
    return matching, first


def _model_pvalue(first: Match, simulations: int) -> float:
    """Test the part of the gap that no θ can close: it is χ² if the model and noise are right."""
    from scipy.special import chdtrc

    beyond = np.linalg.qr(first.slopes, mode="complete")[0][:, len(first.theta) :]
    left = first.gaps.mean(axis=0) @ beyond
    return float(chdtrc(len(left), left @ left / (1 + 1 / simulations)))


@serial_blas
@room_released()
def fit_indirect(
    data: Any,
    *,
    delta: float = 0.1,
    noise: Noise | None = None,
    structure: str = "symmetric",
    simulations: int = 25,
    start: Any = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    seed: Seed = 0,
    n_jobs: int | None = None,
) -> Estimate:
    """Match the data's scores with those of simulated returns."""
    simulations = whole("simulations", simulations)
    stopping = Stopping.checked(max_iterations, tolerance)
    root = as_sequence(seed)
    problem = prepare(
        data,
        delta=delta,
        noise=noise,
        structure=structure,
        free_noise=False,
        start=start,
        n_jobs=n_jobs,
    )
    f = problem.likelihood
    origin = first_point(problem, f)
    auxiliary, _ = maximise(problem, f, origin, 1e2 * TOLERANCE, stopping.max_iterations)
    _, covariance = score_covariance(problem, f, auxiliary)
    maps = f.differentiated(auxiliary)

    def score(series: Sequence[Floats]) -> Floats:
        return gradients_of_each(maps, series, f.y0, np.eye(1, 2))[:, 0] / len(series[0])

    def match_score(theta: Floats, paths: int) -> Match:
        matching = Matching(problem, score, covariance, paths, root)
        return solve(problem, matching, matching.at(theta), stopping)

    few_paths = enough_paths(problem, simulations, _ROUGH_ROWS)
    rough = match_score(_first_guess(problem, auxiliary), few_paths)
    second = _second_matching(problem, auxiliary, rough.theta, simulations, root)
    notes: tuple[str, ...] = ()
    if second is not None and (pvalue := _model_pvalue(second[1], simulations)) < _REJECTED:
        second = None
        notes = (
            f"The returns reject the model or its noise (p = {pvalue:.1g}), so only the QML score "
            "was matched. Check the noise, which method='qml' can estimate.",
        )
    if second is None:
        found = match_score(rough.theta, simulations)
    else:
        found = solve(problem, *second, stopping)
    information = found.slopes.T @ found.slopes
    fitted = estimate_at(
        problem,
        found.theta,
        sandwich(information, information) * (1 + 1 / simulations),
        method="indirect",
        options={"simulations": simulations, **stopping._asdict()},
        converged=found.converged,
        notes=notes,
    )
    return replace(fitted, objective=found.distance / problem.nobs)


INDIRECT_METHOD = matrix_method("indirect inference", fit_indirect, lambda fitted: [])
