"""Indirect inference, with scores of the filter's likelihoods as the auxiliary statistic.

At the QML estimate the data's mean score is zero. The first estimate is the θ whose simulated
returns have the same mean score there (Gallant and Tauchen, 1996). That score misses what the
filter leaves out, such as the uncertainty of Y. So the second estimate also matches the scores of
the noise and of the normal likelihood, weighted by the covariance that they have in simulations.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._model.chain import Overflow
from .._model.noise import DEFAULT_NOISE, Noise
from .._model.symmetric import abscissa, mean_drift
from .._runtime.arguments import whole
from .._runtime.threads import ordered_map, serial_blas
from .inference import sandwich
from .likelihood import noise_entries
from .matching import Match, Matching, enough_paths, simulated, solve
from .qml import QML, TOLERANCE
from .result import FitResult

_ROUGH_ROWS = 400_000  # Enough simulated returns for the first estimate and for the weights.
_BATCHES_A_SCORE = 20  # The least from which the scores' covariance is estimated.
_REJECTED = 0.001


class _Scores:
    """The scores at the QML estimate: the mixture's in θ and the noise, and the normal's in θ."""

    def __init__(self, qml: QML, auxiliary: Floats) -> None:
        f = qml.likelihood
        self._mixture = replace(f, free_noise=bool(f.noise.sigma_w))
        self._point = np.append(auxiliary, noise_entries(f.noise)[: 2 * self._mixture.free_noise])
        self._q, self._batch = len(auxiliary), int(qml.nobs ** (1 / 3))

    def batches(self, returns: Floats) -> tuple[Floats, Floats]:
        """Return the lengths of consecutive batches of returns, and their sums of the scores."""
        lengths, (mixture, normal) = self._mixture.score_sums(self._point, returns, self._batch)
        return lengths, np.hstack([mixture, normal[:, : self._q]])

    def mean(self, returns: Floats) -> Floats:
        return self.batches(returns)[1].sum(axis=0) / len(returns)


def _first_guess(qml: QML, auxiliary: Floats) -> Floats:
    """Return the QML estimate, with A shrunk as far as a finite mean of the volatility needs."""
    A, B, C = qml.params.matrices(auxiliary)
    B = B - max(0.0, 2 * abscissa(B) + 1e-4 / qml.likelihood.delta) * np.eye(len(B))
    while abscissa(mean_drift(A, B, qml.likelihood.noise.sigma_l)) > 0.2 * abscissa(B):
        A = 0.98 * A
    return qml.coordinates.decode(qml.coordinates.encode(qml.params.theta(A, B, C)))


def _refine(
    qml: QML, auxiliary: Floats, theta: Floats, simulations: int, root: np.random.SeedSequence
) -> Match | None:
    """Return the second estimate, from the first; None if it is not to be trusted."""
    from scipy.special import chdtrc

    scores = _Scores(qml, auxiliary)
    try:
        parts = ordered_map(
            lambda path: scores.batches(simulated(qml, theta, root, path)),
            range(enough_paths(qml, simulations, _ROUGH_ROWS)),
            qml.threads,
        )
        lengths, sums = map(np.concatenate, zip(*parts, strict=True))
    except Overflow:
        return None
    if len(sums) < _BATCHES_A_SCORE * sums.shape[1] or not np.isfinite(sums).all():
        return None
    sums -= np.outer(lengths, sums.sum(axis=0) / lengths.sum())
    matching = Matching(qml, scores.mean, sums.T @ sums / lengths.sum(), simulations, root)
    first = matching.at(theta)
    if not (np.isfinite(first.gaps).all() and np.isfinite(first.slopes).all()):
        return None

    # The part of the gap that no θ can close is χ² if the model and its noise are right.
    beyond = np.linalg.qr(first.slopes, mode="complete")[0][:, len(theta) :]
    left = first.gaps.mean(axis=0) @ beyond
    pvalue = chdtrc(len(left), left @ left / (1 + 1 / simulations))
    if pvalue < _REJECTED:
        qml.notes += (
            f"The returns reject the model or its noise (p = {pvalue:.1g}), so only the QML score "
            "was matched. Check the noise, which method='qml' can estimate.",
        )
        return None
    return solve(qml, matching, first)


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
    """Match the data's scores with those of simulated returns; see `fit`."""
    simulations = whole("simulations", simulations)
    qml = QML(returns, delta, noise, structure, False, n_jobs)
    auxiliary, _ = qml.maximise(qml.likelihood, qml.start(qml.likelihood, start), 1e2 * TOLERANCE)
    q, covariance = len(qml.params), qml.score_covariance(qml.likelihood, auxiliary)[1]

    def score(returns: Floats) -> Floats:
        value, mean, _ = qml.likelihood.scores(auxiliary, returns)
        return mean if np.isfinite(value) else np.full(q, np.nan)

    def match_score(theta: Floats, paths: int) -> Match:
        matching = Matching(qml, score, covariance, paths, root)
        return solve(qml, matching, matching.at(theta))

    rough = match_score(_first_guess(qml, auxiliary), enough_paths(qml, simulations, _ROUGH_ROWS))
    found = _refine(qml, auxiliary, rough.theta, simulations, root) or match_score(
        rough.theta, simulations
    )
    information = found.slopes.T @ found.slopes
    return qml.result(
        found.theta,
        sandwich(information, information) * (1 + 1 / simulations),
        method="indirect",
        objective=found.distance / qml.nobs,
        converged=found.converged,
        _options={"simulations": simulations},
    )
