"""The GMM estimate, its covariance and its test of fit."""

from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._models.mucogarch.conditions.exponents import moment_exponent
from ..._models.mucogarch.process import MatrixProcess
from ..._models.symmetric import abscissa, unpack
from ..._noise.base import Noise
from ..._noise.compound_poisson import CompoundPoisson
from ..._runtime.threads import serial_blas
from ..estimate import Estimate
from ..inference import HypothesisTest, overidentification_test, sandwich
from ..matrices.cautions import bootstrap_advice
from ..matrices.method import matrix_method, matrix_parameters
from ..matrices.region import as_box, as_theta, bounds_met
from ..stopping import Stopping
from .problem import DEFAULT_KERNEL, DEFAULT_LAGS, Problem, prepare
from .search import search
from .starts import starts

#: With more assets, the exponent that decides on an eighth moment takes longer than the fit.
_MOST_ASSETS_CHECKED = 3
_SEARCH_OPTIONS = ("start", "bounds", *Stopping._fields)


def fit_gmm(
    data: Any,
    *,
    delta: float = 0.1,
    lags: int = DEFAULT_LAGS,
    noise: Noise | None = None,
    weighting: Any = "diagonal",
    structure: str = "symmetric",
    scale: float | str = "auto",
    kernel: str = DEFAULT_KERNEL,
    bandwidth: int | None = None,
    start: Any = None,
    bounds: Any = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    n_jobs: int | None = None,
) -> Estimate:
    """Match the moments of returns, or of an accumulator's `Totals`."""
    stopping = Stopping.checked(max_iterations, tolerance)
    problem = prepare(
        data,
        delta=delta,
        lags=lags,
        noise=noise,
        weighting=weighting,
        structure=structure,
        scale=scale,
        kernel=kernel,
        bandwidth=bandwidth,
        n_jobs=n_jobs,
    )
    return minimise(problem, start, bounds, stopping)


@serial_blas
def minimise(problem: Problem, start: Any, bounds: Any, stopping: Stopping) -> Estimate:
    """Return the estimate at the lowest minimum of the criterion that is found."""
    moments, params = problem.moments, problem.moments.params
    given = None if start is None else as_theta(start, params)
    box = as_box(bounds, params, moments.delta, problem.sample.nobs, given)
    origins = _starts(problem, given, box)
    best = search(
        moments, problem.target, problem.weight.root, box, origins, problem.threads, stopping
    )
    if not np.isfinite(best.value):
        raise ValueError(
            f"The criterion overflows at scale={problem.options['scale']}; use 'auto'."
        )
    theta = params.with_sign_of(best.theta)
    if not ((box[0] <= theta) & (theta <= box[1])).all():
        theta = best.theta  # The user's bounds have chosen the sign.
    A, B, C = params.matrices(theta)
    boundary = bounds_met(theta, params, box, unpack(moments.evaluate(theta)[2][0]))
    if not moments.admits(params.theta(A, B - 1e-4 * abscissa(B) * np.eye(len(B)), C)):
        boundary.append("the returns' fourth moment is almost infinite")
    notes = [*problem.notes, *problem.weight.notes]
    if moments.layout.lags < 2:
        notes.append("One lag may not identify the parameters; use lags=2 or more.")
    if problem.weight.rank < len(params):
        notes.append(
            f"Only {problem.weight.rank} moments have weight, for {len(params)} parameters."
        )
    process = MatrixProcess(A, B, C, noise=moments.noise, delta=moments.delta)
    searching = {"bounds": None if bounds is None else box, "start": given, **stopping._asdict()}
    return Estimate(
        process=process,
        method="gmm",
        options={**problem.options, **searching},
        params=matrix_parameters(process, problem.options),
        covariance=_covariance(problem, theta, box[0] < box[1]),
        nobs=problem.sample.nobs,
        objective=float(best.value),
        converged=bool(best.converged),
        assets=problem.sample.names,
        root_mean_squares=problem.root_mean_squares,
        boundary=tuple(boundary),
        notes=tuple(notes),
    )


def _starts(problem: Problem, given: Floats | None, box: Floats) -> list[Floats]:
    moments = problem.moments
    if given is not None:
        if not moments.admits(given):
            raise ValueError(f"start is not admissible: {moments.why_not(given)}")
        return [given]
    inside = np.clip(np.reshape(starts(moments, problem.target), (-1, len(moments.params))), *box)
    if admissible := [theta for theta in inside if moments.admits(theta)]:
        return admissible
    raise ValueError("No admissible start was found within bounds; widen them, or pass start.")


def _covariance(problem: Problem, theta: Floats, free: Any) -> Floats:
    """Return the sandwich, from the long-run covariance of the q moments that θ responds to."""
    jacobian = problem.weight.whiten(problem.moments.jacobian(theta))
    meat = problem.sample.long_run(problem.window, problem.weight.back(jacobian))
    return sandwich(jacobian @ jacobian.T, meat, free) / problem.sample.rows


@serial_blas
def j_test(fitted: Estimate, data: Any) -> HypothesisTest:
    """Test the over-identifying restrictions, on the data that were fitted."""
    options = {k: v for k, v in fitted.repeat_options().items() if k not in _SEARCH_OPTIONS}
    problem = prepare(data, **options)
    theta, sample = fitted.values, problem.sample
    same_shape = len(problem.moments.params) == len(theta) and sample.nobs == fitted.nobs
    objective = problem.evaluate(theta[None].copy(), 1).item() if same_shape else np.nan
    if not np.isclose(objective, fitted.objective, rtol=1e-5, atol=0):
        raise ValueError("returns are not the ones that were fitted; pass those.")
    bounds = fitted.options["bounds"]
    free = slice(None) if bounds is None else bounds[0] < bounds[1]
    whiten = problem.weight.whiten
    jacobian = whiten(problem.moments.jacobian(theta))[free]
    covariance = whiten(whiten(sample.long_run(problem.window)).T)
    df = problem.weight.rank - len(jacobian)
    return overidentification_test(sample.rows * objective, jacobian, covariance, df)


def _eighth_moment(fitted: Estimate) -> list[str]:
    model = fitted.process
    assert isinstance(model, MatrixProcess)
    exponent = moment_exponent(model, 4) if model.dim <= _MOST_ASSETS_CHECKED else None
    if exponent is None:
        fact = "It is not known whether the fitted model's returns have"
    elif exponent >= 0:
        fact = f"With a moment exponent of {exponent:.3g} ≥ 0, the fitted returns lack"
    else:
        return []
    other = ", or method='indirect'" if isinstance(model.noise, CompoundPoisson) else ""
    return [
        f"{fact} the finite eighth moment that standard errors and tests need. "
        f"{bootstrap_advice(fitted)}{other}."
    ]


GMM_METHOD = matrix_method("GMM", fit_gmm, _eighth_moment)
