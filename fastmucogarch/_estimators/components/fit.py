"""The component model by quasi-likelihood, with the long-run covariance taken from the data."""

from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._models.components.engine import ComponentEngine
from ..._models.components.process import ComponentProcess
from ..._models.engine import settled
from ..._noise.base import Noise
from ..._runtime.threads import serial_blas, thread_count
from ..estimate import NOISE_NAMES, Estimate, Method, standard_errors
from ..stopping import Stopping
from .problem import Problem, prepare
from .reporting import cautions, describe, parameters, true_options
from .search import TOLERANCE, maximise
from .uncertainty import covariance_of, on_limits


@serial_blas
def fit_components(
    data: Any,
    *,
    components: int = 2,
    leverage: bool = True,
    delta: float = 0.1,
    noise: Noise | None = None,
    estimate_noise: bool | None = None,
    start: ComponentProcess | None = None,
    n_jobs: int | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    inference: bool = True,
) -> Estimate:
    """Fit returns or `Observations`. The noise is estimated unless it is given.

    Without `inference` there are no standard errors, which saves a third of the time.
    """
    stopping, threads = Stopping.checked(max_iterations, tolerance), thread_count(n_jobs)
    free_noise = noise is None if estimate_noise is None else bool(estimate_noise)
    problem = prepare(
        data,
        components=components,
        leverage=leverage,
        delta=delta,
        noise=noise,
        free_noise=free_noise,
    )
    criterion, coordinates = problem.criterion, problem.coordinates
    first, fine = problem.first_point(start), stopping.tolerance or TOLERANCE
    found = maximise(criterion, first, fine, stopping.max_iterations, threads)
    point = coordinates.fastest_first(found.point)
    covariance: Floats = np.full((len(point), len(point)), np.nan)
    if inference:
        covariance = covariance_of(criterion, problem.scaled, point, found.information, threads)

    process = problem.process(point)
    options = {
        "components": coordinates.components,
        "leverage": bool(leverage),
        "estimate_noise": coordinates.known_noise is None,
        **stopping._asdict(),
    }
    params = parameters(process, options)
    covariance, count = _reported(problem, point, covariance), len(params)
    engine = ComponentEngine(process)
    loglikelihood, _ = engine.advance_prices(problem.data, settled(engine.first_state()))
    nobs = len(problem.data.moves)
    return Estimate(
        process=process,
        method="components",
        options=options,
        params=params,
        covariance=covariance[:count, :count],
        nobs=nobs,
        objective=-loglikelihood / nobs,
        converged=found.converged,
        assets=problem.data.names,
        root_mean_squares=problem.long_run.sizes,
        loglikelihood=loglikelihood,
        other_parameters=process.dim * (process.dim + 1) // 2,
        noise_errors=standard_errors(covariance)[count:],
        boundary=_boundary(problem, point, [*params, *NOISE_NAMES]),
        notes=problem.notes,
        details={"shrinkage": problem.long_run.shrinkage},
    )


def _reported(problem: Problem, point: Floats, covariance: Floats) -> Floats:
    """Return the covariance of the labelled numbers. One on a bound has a variance of NaN."""
    coordinates = problem.coordinates
    is_log = coordinates.select(np.array([1, 0, 0, 0, 0]), (1, 0)) > 0
    slopes = np.where(is_log, np.exp(point) / problem.delta, 1.0)
    fixed = (point == coordinates.bounds).any(axis=0)
    slopes[fixed] = 0.0
    reported = covariance * np.outer(slopes, slopes)
    reported[fixed, fixed] = np.nan
    return reported


def _boundary(problem: Problem, point: Floats, labels: list[str]) -> tuple[str, ...]:
    """Name the limits that the point lies on, but for weights of zero, which are ordinary."""
    coordinates = problem.coordinates
    found = [
        f"{label} is at its {'lowest' if value == low else 'highest'}"
        for label, value, low, high in zip(labels, point, *coordinates.bounds, strict=False)
        if value in (low, high) and value != 0
    ]
    if on_limits(coordinates, point)[-1]:
        found.append("the weights are as large as a positive definite C allows")
    return tuple(found)


COMPONENTS_METHOD = Method(
    title="Component COGARCH by quasi-maximum likelihood",
    model=ComponentProcess,
    fit=fit_components,
    parameters=parameters,
    true_options=true_options,
    cautions=cautions,
    describe=describe,
    takes_gaps=True,
)
