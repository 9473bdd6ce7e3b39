"""One fit of a simulated sample, reduced to the numbers that a bootstrap or a study keeps."""

from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._estimators.screening import UnusableReturns
from .._estimators.table import METHODS, estimate


class Outcome(NamedTuple):
    estimate: list[float]
    std_err: list[float]
    converged: bool
    on_boundary: bool
    objective: float
    error: str  # Why there is no estimate, or "".


def fit_and_record(
    returns: Floats,
    method: str,
    options: dict[str, Any],
    seed: np.random.SeedSequence,
    reference: Floats,
) -> Outcome:
    """Fit on one thread. Of equivalent parameters, the nearest to `reference` are recorded.

    A sample that cannot be fitted gives an outcome that says why. Faulty options still raise.
    """
    try:
        fitted = estimate(returns, method, {**options, "n_jobs": 1}, seed)
    except UnusableReturns as error:
        missing = [np.nan] * len(reference)
        return Outcome(missing, missing, False, False, np.nan, str(error))
    return Outcome(
        list(METHODS[method].parameters(fitted.process, fitted.options, reference).values()),
        fitted.errors.tolist(),
        fitted.converged,
        bool(fitted.boundary),
        fitted.objective,
        "",
    )
