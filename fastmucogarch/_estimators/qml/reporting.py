"""From a point of the scaled problem to an estimate in the unit of the input."""

from dataclasses import replace
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..estimate import NOISE_NAMES, Estimate, standard_errors
from ..matrices.method import matrix_parameters
from ..matrices.region import bounds_met
from .problem import Problem


def estimate_at(
    problem: Problem,
    point: Floats,
    covariance: Floats,
    *,
    method: str,
    options: dict[str, Any],
    converged: bool,
    notes: tuple[str, ...],
) -> Estimate:
    """Return the estimate, with minus the filter's mean log-likelihood for its objective."""
    params, q = problem.params, len(problem.params)
    theta, noise = point[:q], point[q:]
    boundary = bounds_met(theta, params, problem.box[:, :q], problem.mean_volatility)
    on_bound = np.isclose(noise, problem.box[:, q:], rtol=1e-6, atol=0).any(axis=0)
    boundary += [f"{NOISE_NAMES[place]} is at its bound" for place in np.flatnonzero(on_bound)]
    units = np.where(params.with_sign_of(theta) == theta, 1.0, -1.0) * problem.units
    reported = np.append(units * theta, noise)
    process = problem.model(reported)
    mean = replace(problem.likelihood, y0=None).value(reported, problem.data.values)
    options = {"structure": params.structure, **options, "start": problem.start}
    return Estimate(
        process=process,
        method=method,
        options=options,
        params=matrix_parameters(process, options),
        covariance=covariance[:q, :q] * np.outer(units, units),
        nobs=problem.nobs,
        objective=float(-mean),
        converged=bool(converged),
        assets=problem.data.names,
        root_mean_squares=problem.root_mean_squares,
        loglikelihood=float(problem.nobs * mean),
        noise_errors=standard_errors(covariance)[q:],
        boundary=tuple(boundary),
        notes=problem.notes + notes,
    )
