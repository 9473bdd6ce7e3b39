"""The covariance of the scores, and of the estimate that sets their mean to zero."""

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._runtime.threads import ordered_map
from ..inference import sandwich
from .likelihood import Likelihood
from .problem import BROWNIAN_SHARE, Problem


def score_covariance(problem: Problem, f: Likelihood, point: Floats) -> tuple[Floats, Floats]:
    """Return the mean score and its long-run covariance."""
    bandwidth = int(problem.nobs ** (1 / 3))
    _, score, second = f.scores(point, problem.returns, bandwidth)
    full_windows = 1 - 2 * bandwidth / problem.nobs
    return score, second - (bandwidth + 1) * np.outer(score, score) * full_windows


def small_steps(problem: Problem, information: Floats) -> Floats:
    """Return a step for each parameter that is small beside its standard error."""
    steps = 1e-3 / np.sqrt(problem.nobs * np.maximum(np.diag(information), 1e-8))
    if len(steps) > len(problem.params):  # The Brownian share must stay below 1.
        steps[-1] = min(steps[-1], (1 - BROWNIAN_SHARE[1]) / 10)
    return steps


def sandwich_covariance(problem: Problem, f: Likelihood, point: Floats) -> Floats:
    """Return the covariance of a maximum, with the Hessian from differences of the score."""
    score, meat = score_covariance(problem, f, point)
    steps = small_steps(problem, f.expansion(point, problem.returns)[2])
    shifted = ordered_map(
        lambda x: f.scores(x, problem.returns)[1], point + np.diag(steps), problem.threads
    )
    hessian = (np.array(list(shifted)) - score) / steps[:, None]
    return sandwich((hessian + hessian.T) / 2, meat) / problem.nobs
