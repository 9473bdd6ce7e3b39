"""One fit of a simulated sample, reduced to the numbers that a bootstrap or a study keeps."""

from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._model.parameters import parameters
from .fit import fit_quietly
from .screening import UnusableReturns


class Outcome(NamedTuple):
    estimate: list[float]
    std_err: list[float]
    converged: bool
    on_boundary: bool
    objective: float
    error: str  # Why there is no estimate, or "".


def fit_and_record(
    returns: Floats, options: dict[str, Any], seed: np.random.SeedSequence, reference: Floats
) -> Outcome:
    """Fit on one thread. Of A and −A, the nearer to `reference`, a θ, is recorded.

    A sample that cannot be fitted gives an outcome that says why. Faulty options still raise.
    """
    params = parameters(returns.shape[1], options.get("structure", "symmetric"))
    try:
        result = fit_quietly(returns, **options, seed=seed, n_jobs=1)
    except UnusableReturns as error:
        missing = [np.nan] * len(params)
        return Outcome(missing, missing, False, False, np.nan, str(error))
    return Outcome(
        params.with_sign_of(result._theta, reference).tolist(),
        result._errors.tolist(),
        result.converged,
        result.on_boundary,
        result.objective,
        "",
    )
