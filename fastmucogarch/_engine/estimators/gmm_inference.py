"""The sandwich and the J test of GMM, and the conditions under which they hold."""

from dataclasses import asdict
from math import ceil, comb, factorial, prod
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.options import Options, checked_options
from ..._core.parallel import serial_blas
from ..model import MatrixProcess
from ..moment_vector import moment_count
from ..moments import MomentMap
from ..noise import CompoundPoisson, LevyMoments
from .base import Estimate, noise_entries, standard_errors
from .gmm_criterion import Problem, is_estimated_in_full, prepare
from .gmm_noise import ShareEquation
from .inference import HypothesisTest, overidentification_test, sandwich
from .matrices import is_rejected, shared_doubt

#: A batch lasts this many times as long as the fitted volatility takes to forget by a factor of e,
#: which leaves the variances some per cent too low. But there remain at least so many batches.
_MEMORIES_A_BATCH, _FEWEST_BATCHES = 20, 50
#: The fitted returns must have a finite moment of twice this order.
_MOMENT_ORDER = 4
#: A weight that inverts an estimated m × m covariance needs this many returns times m.
_ROWS_A_MOMENT = 100_000


class Inference(NamedTuple):
    """The covariance of θ, the errors of an estimated noise, and the test of the model."""

    covariance: Floats
    noise_errors: Floats
    j_test: HypothesisTest
    details: dict[str, Any]


def infer(
    problem: Problem,
    model: MatrixProcess,
    free: np.ndarray,
    free_noise: bool,
    equation: ShareEquation | None,
    options: Options,
) -> Inference:
    """Return the sandwich and the J test at a model, of whose θ the `free` entries were estimated.

    The estimate solves one equation for each unknown: the criterion's gradient in θ and in ρ_L is
    zero, and so is the gap of the share's `equation`.
    """
    sample, weight = problem.sample, problem.weight
    theta = problem.moments.params.theta(model.A, model.B, model.C)
    point = np.append(theta, [model.noise.rho_l] * free_noise)
    free = np.append(free, [True] * free_noise).astype(bool)
    evaluated = problem.moments.evaluate(point, len(point))[1]
    moments, jacobian = evaluated[0], evaluated[1:]
    whitened = weight.whiten(jacobian)
    forms = weight.back(whitened)

    joined = _batches_joined(problem, model)
    deviations = sample.batches.deviations(joined)
    scores = deviations[:, :-1] @ forms.T
    meat: Floats
    if problem.window is None:
        meat = scores.T @ scores
    else:
        meat = sample.long_run(problem.window, forms) / sample.rows
    bread: Floats = whitened @ whitened.T
    estimated = free
    if equation is not None:
        by_share = _share_derivative(problem.moments, theta, moments)
        shape, stacked = equation.shape_of(model, moments), np.vstack([jacobian, by_share])
        gradient, own = equation.linearised(shape, moments, stacked, deviations)
        bread = np.vstack([np.column_stack([bread, forms @ by_share]), gradient])
        meat = _bordered(meat, scores, own, equation.error_variance)
        estimated = np.append(free, True)
    covariance = sandwich(bread, meat, estimated)

    # The share moves the moments all but within the span of θ, so it leaves the J test alone.
    stat = sample.rows * float(np.sum(weight.whiten(moments - problem.target) ** 2))
    if isinstance(options["weighting"], str) and options["weighting"] == "hac":
        spread = np.eye(weight.count)
    else:
        spread = np.sqrt(sample.rows) * weight.whiten(deviations[:, :-1])
    test = overidentification_test(stat, whitened[free], spread, weight.rank - int(free.sum()))
    is_noisy = _is_weight_too_noisy(options["weighting"], sample.nobs, sample.layout.size)
    if is_noisy and options["inference"] == "auto":
        test = HypothesisTest(stat, np.nan, test.df, "none: the weight is too noisy")
    details: dict[str, Any] = {"j_test": asdict(test)}
    if problem.window is None:
        details |= {"bandwidth": joined * sample.batches.length, "batches": len(deviations)}
    q = len(theta)
    noise_errors = _noise_errors(model, covariance[q:, q:]) if free_noise else np.empty(0)
    return Inference(covariance[:q, :q], noise_errors, test, details)


def _batches_joined(problem: Problem, model: MatrixProcess) -> int:
    """Return how many of the sample's batches make one that outlasts the model's memory."""
    batches = problem.sample.batches
    wanted = _MEMORIES_A_BATCH / (-model.growth() * model.delta) / batches.length
    return max(1, ceil(min(wanted, len(batches) // _FEWEST_BATCHES)))


def _share_derivative(moments: MomentMap, theta: Floats, values: Floats) -> Floats:
    """Return the moments' derivative in the Brownian share, at fixed θ, ρ_L and σ."""
    sigma_l, sigma_w, rho, delta = moments.setting
    step = 1e-6 * sigma_l  # Towards fewer jumps, where θ stays admissible.
    noise = LevyMoments(sigma_l - step, sigma_w + step, rho)
    shifted = MomentMap(moments.params, noise, delta, moments.layout.lags).evaluate(theta)[1][0]
    return (shifted - values) * (sigma_l + sigma_w) / step


def _bordered(meat: Floats, scores: Floats, own: Floats, simulated: float) -> Floats:
    """Add a last row and column to the covariance of the scores, for one more equation.

    Its `own` deviations are regressed on the `scores` of the batches. So the whole stays positive
    semidefinite, whichever kernel gave `meat`.
    """
    sizes = np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
    normed = scores / sizes
    slopes = np.linalg.pinv(normed.T @ normed, hermitian=True) @ (own @ normed) / sizes
    rest = own - scores @ slopes
    beside = meat @ slopes
    corner = slopes @ beside + rest @ rest + simulated
    return np.vstack([np.column_stack([meat, beside]), np.append(beside, corner)])


def _noise_errors(model: MatrixProcess, covariance: Floats) -> Floats:
    """Turn the covariance of ρ_L, and of any estimated share, into errors of the rate and share."""
    rate, share = noise_entries(model.noise)
    count = len(covariance)
    # The rate is σ² (1 − share)² / ρ_L.
    change = np.array([[-rate / model.noise.rho_l, -2 * rate / (1 - share)], [0, 1]])
    change = change[:count, :count]
    return np.append(standard_errors(change @ covariance @ change.T), [np.nan] * (2 - count))


def _is_weight_too_noisy(weighting: Any, nobs: int, moments: int) -> bool:
    return is_estimated_in_full(weighting) and nobs < _ROWS_A_MOMENT * moments


def doubt(fitted: Estimate) -> str:
    """Say why the sandwich would not hold, and what would; or return ""."""
    model = fitted.process
    assert isinstance(model, MatrixProcess)
    if not is_rejected(fitted) and moment_load(model, _MOMENT_ORDER) >= 1:
        return (
            "the fitted tails are too heavy for GMM's errors, which need a finite eighth moment. "
            "method='indirect' needs none."
        )
    if shared := shared_doubt(fitted):
        return shared
    moments = moment_count(model.dim, fitted.options["lags"])
    if _is_weight_too_noisy(fitted.options["weighting"], fitted.nobs, moments):
        return (
            f"a full weight from fewer than {_ROWS_A_MOMENT * moments:,} returns makes the errors "
            "too small. weighting='diagonal' does not."
        )
    return ""


@serial_blas
def j_test(fitted: Estimate, data: Any) -> HypothesisTest:
    """Test the over-identifying restrictions afresh, on the data that were fitted."""
    options = checked_options("gmm", fitted.repeat_options())
    problem, model = prepare(data, options), fitted.process
    assert isinstance(model, MatrixProcess)
    if (problem.sample.layout.dim, problem.sample.nobs) == (model.dim, fitted.nobs):
        bounds = options["bounds"]
        free = np.full(len(fitted.params), True) if bounds is None else bounds[0] < bounds[1]
        test = infer(problem, model, free, bool(options["estimate_noise"]), None, options).j_test
        if np.isclose(test.stat / problem.sample.rows, fitted.objective, rtol=1e-5, atol=0):
            return test
    raise ValueError("returns are not the ones that were fitted; pass those.")


def moment_load(model: MatrixProcess, k: int) -> float:
    """Return the growth of E (u'Yu)ᵏ by jumps over its decay, in the worst of some directions u.

    Below 1, the returns have a moment of order 2k. E V must be finite.

    Along a direction u, the variance u'Vu behaves like that of a univariate COGARCH process, and
    just so if u is a left eigenvector of both A and B. That process has a closed condition for each
    moment. `moment_exponent` is exact for any A and B, but takes too long beyond a few assets.
    """
    mean, noise = model.mean_volatility(), model.noise
    excess = mean - model.C
    fed = model.A @ mean @ model.A.T
    # The assets' own axes, and the directions in which Y, or what feeds it, is largest beside V.
    whiten = np.linalg.inv(np.linalg.cholesky(mean))
    principal = [whiten.T @ np.linalg.eigh(whiten @ x @ whiten.T)[1] for x in (excess, fed)]
    directions = np.hstack([np.eye(model.dim), *principal])
    level, above_floor, feedback = (
        np.einsum("ik,ij,jk->k", directions, x, directions) for x in (mean, excess, fed)
    )
    # A jump multiplies u'Vu by 1 + φ z². By the mean's equation, the decay is σ_L φ u'Vu / u'Yu.
    jump = feedback / level * noise.rho_l / noise.sigma_l
    growth = 0.0 * jump
    for j in range(1, k + 1):
        normal_moment = prod(range(1, 2 * j, 2))
        # Any other noise is judged as the variance gamma one, whose jumps vary in size.
        size_moment = 1 if isinstance(noise, CompoundPoisson) else factorial(j - 1)
        growth += comb(k, j) * normal_moment * size_moment * jump ** (j - 1)
    return float((growth * above_floor / level).max() / k)
