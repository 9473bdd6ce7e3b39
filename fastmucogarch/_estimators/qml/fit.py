"""Quasi-maximum likelihood, on the filter."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ..._noise.base import Noise
from ..._runtime.threads import serial_blas
from ..estimate import Estimate
from ..matrices.method import matrix_method
from ..stopping import Stopping
from .derivatives import room_released
from .problem import Problem, prepare
from .reporting import estimate_at
from .search import TOLERANCE, first_point, maximise
from .shrinkage import NO_INFERENCE, reason_in_fit, reason_in_returns, shrinkage_note, shrunk
from .uncertainty import sandwich_covariance


@serial_blas
@room_released()
def fit_qml(
    data: Any,
    *,
    delta: float = 0.1,
    noise: Noise | None = None,
    structure: str = "symmetric",
    estimate_noise: bool | None = None,
    calibrate: bool | Literal["always"] | None = None,
    start: Any = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    n_jobs: int | None = None,
) -> Estimate:
    """Maximise the filter's quasi-likelihood, with shrinkage if that forecasts better."""
    stopping = Stopping.checked(max_iterations, tolerance)
    if isinstance(calibrate, str) and calibrate != "always":
        raise ValueError(f"calibrate is {calibrate!r}; pass True, False or 'always'.")
    free_noise = noise is None if estimate_noise is None else bool(estimate_noise)
    may_shrink = free_noise if calibrate is None else bool(calibrate)
    problem = prepare(
        data,
        delta=delta,
        noise=noise,
        structure=structure,
        free_noise=free_noise,
        start=start,
        n_jobs=n_jobs,
    )
    if calibrate == "always":
        return _fit_shrunk(problem, stopping, "calibrate is 'always'")
    if may_shrink and (reason := reason_in_returns(problem)):
        return _fit_shrunk(problem, stopping, reason)

    f, fine = problem.likelihood, stopping.tolerance or TOLERANCE
    rough, _ = maximise(problem, f, first_point(problem, f), 1e3 * fine, stopping.max_iterations)
    if may_shrink and (reason := reason_in_fit(problem, rough)):
        return _fit_shrunk(problem, stopping, reason)
    f = replace(f, y0=None)
    point, converged = maximise(problem, f, rough, fine, stopping.max_iterations)
    options = {"estimate_noise": f.free_noise, "calibrate": may_shrink, **stopping._asdict()}
    covariance = sandwich_covariance(problem, f, point)
    return estimate_at(
        problem, point, covariance, method="qml", options=options, converged=converged, notes=()
    )


def _fit_shrunk(problem: Problem, stopping: Stopping, reason: str) -> Estimate:
    f = shrunk(problem)
    tolerance = stopping.tolerance or 10 * TOLERANCE
    start = first_point(problem, f)
    point, converged = maximise(problem, f, start, tolerance, stopping.max_iterations)
    fitted = estimate_at(
        problem,
        point,
        np.full((len(point), len(point)), np.nan),
        method="qml",
        options={"estimate_noise": f.free_noise, "calibrate": "always", **stopping._asdict()},
        converged=converged,
        notes=(shrinkage_note(reason),),
    )
    return replace(fitted, withheld=NO_INFERENCE)


def _inconsistency(fitted: Estimate) -> list[str]:
    if fitted.withheld:
        return []
    return [
        "QML is not consistent: its errors describe the spread around a limit that is not the "
        "true parameter. Use it to forecast, and method='indirect' or bootstrap() for intervals."
    ]


QML_METHOD = matrix_method("quasi-maximum likelihood", fit_qml, _inconsistency)
