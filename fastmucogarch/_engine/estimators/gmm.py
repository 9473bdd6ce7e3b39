"""The GMM estimate: its starts, its search, its covariance and its test of fit.

The criterion has several local minima. So the search surveys it roughly from many starts, built
from the sample moments, and then polishes the best few.
"""

from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.messages import Note
from ..._core.options import Options, checked_options, stopping
from ..._core.parallel import serial_blas
from ..model import MatrixProcess
from ..moments import moment_exponent
from ..noise import CompoundPoisson
from ..symmetric import abscissa, unpack
from .base import Estimate
from .gmm_criterion import Problem, prepare
from .gmm_search import search
from .gmm_starts import starts_from
from .inference import HypothesisTest, overidentification_test, sandwich
from .matrices import (
    as_box,
    as_theta,
    bootstrap_advice,
    bounds_met,
    matrix_method,
    matrix_parameters,
)

#: With more assets, the exponent that decides on an eighth moment takes longer than the fit.
_MOST_ASSETS_CHECKED = 3


def fit_gmm(data: Any, options: Options, inference: bool = True) -> Estimate:
    """Match the moments of returns, or of an accumulator's `Totals`."""
    return minimise(prepare(data, options), options)


@serial_blas
def minimise(problem: Problem, options: Options) -> Estimate:
    """Return the estimate at the lowest minimum of the criterion that is found."""
    moments, params = problem.moments, problem.moments.params
    given = None if options["start"] is None else as_theta(options["start"], params)
    box = as_box(options["bounds"], params, moments.delta, problem.sample.nobs, given)
    origins = _admissible_starts(problem, given, box)
    best, *_ = search(
        moments, problem.target, problem.weight.root, box, origins, problem.threads, options
    )
    if not np.isfinite(best.value):
        raise ValueError(f"The criterion overflows at scale={options['scale']}; use 'auto'.")
    theta = params.with_sign_of(best.theta)
    if not ((box[0] <= theta) & (theta <= box[1])).all():
        theta = best.theta  # The user's bounds have chosen the sign.
    A, B, C = params.matrices(theta)
    boundary = bounds_met(theta, params, box, unpack(moments.evaluate(theta)[2][0]))
    if not moments.admits(params.theta(A, B - 1e-4 * abscissa(B) * np.eye(len(B)), C)):
        boundary.append("the returns' fourth moment is almost infinite")
    notes = [*problem.notes, *problem.weight.notes]
    if moments.layout.lags < 2:
        text = "One lag may not identify the parameters; use lags=2 or more."
        notes.append(Note("one_lag", text))
    if problem.weight.rank < len(params):
        text = f"Only {problem.weight.rank} moments have weight, for {len(params)} parameters."
        notes.append(Note("few_moments", text))
    process = MatrixProcess(A, B, C, noise=moments.noise, delta=moments.delta)
    recorded = {
        "structure": options["structure"],
        "lags": options["lags"],
        "weighting": options["weighting"],
        "scale": options["scale"],
        "kernel": problem.window.kernel,
        "bandwidth": problem.window.bandwidth,
        "bounds": None if options["bounds"] is None else box,
        "start": given,
        **stopping(options),
    }
    return Estimate(
        process=process,
        method=METHOD,
        options=recorded,
        params=matrix_parameters(process, recorded),
        covariance=_covariance(problem, theta, box[0] < box[1]),
        nobs=problem.sample.nobs,
        objective=float(best.value),
        converged=bool(best.converged),
        assets=problem.sample.names,
        root_mean_squares=problem.root_mean_squares,
        boundary=tuple(boundary),
        notes=tuple(notes),
    )


def _admissible_starts(problem: Problem, given: Floats | None, box: Floats) -> list[Floats]:
    moments = problem.moments
    if given is not None:
        if not moments.admits(given):
            raise ValueError(f"start is not admissible: {moments.why_not(given)}")
        return [given]
    inside = np.clip(
        np.reshape(starts_from(moments, problem.target), (-1, len(moments.params))), *box
    )
    if admissible := [theta for theta in inside if moments.admits(theta)]:
        return admissible
    raise ValueError("No admissible start was found within bounds; widen them, or pass start.")


# Inference.


def _covariance(problem: Problem, theta: Floats, free: Any) -> Floats:
    """Return the sandwich, from the long-run covariance of the q moments that θ responds to."""
    jacobian = problem.weight.whiten(problem.moments.jacobian(theta))
    meat = problem.sample.long_run(problem.window, problem.weight.back(jacobian))
    return sandwich(jacobian @ jacobian.T, meat, free) / problem.sample.rows


@serial_blas
def j_test(fitted: Estimate, data: Any) -> HypothesisTest:
    """Test the over-identifying restrictions, on the data that were fitted."""
    problem = prepare(data, checked_options("gmm", fitted.repeat_options()))
    theta, sample = fitted.values, problem.sample
    same_shape = len(problem.moments.params) == len(theta) and sample.nobs == fitted.nobs
    objective = float(np.sum(problem.residuals(theta.copy()) ** 2)) if same_shape else np.nan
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
    text = (
        f"{fact} the finite eighth moment that standard errors and tests need. "
        f"{bootstrap_advice(fitted)}{other}."
    )
    return [Note("eighth_moment", text)]


METHOD = matrix_method("gmm", "GMM", fit_gmm, _eighth_moment)
