"""The parametric bootstrap, and the fit of one simulated sample, which studies use too."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._core.arguments import probability
from .._core.messages import Note, indicator, printable, warn
from .._core.parallel import Seed, as_sequence, child, ordered_map, thread_count
from .estimators.base import Estimate, Method
from .estimators.checks import UnusableReturns
from .estimators.fit import estimate
from .noise import JumpLaw
from .process import Process
from .simulation.simulator import Simulator

if TYPE_CHECKING:
    import pandas as pd

# Keys of the random streams for samples and for fits. Changing them changes seeded results.
_SAMPLE_STREAM, _FIT_STREAM = 10, 11


class Outcome(NamedTuple):
    """What is kept of one fit."""

    estimate: list[float]
    std_err: list[float]
    converged: bool
    on_boundary: bool
    objective: float
    error: str  # Why there is no estimate, or "".


def fit_and_record(
    returns: Floats,
    method: Method,
    options: dict[str, Any],
    seed: np.random.SeedSequence,
    reference: Floats,
) -> Outcome:
    """Fit on one thread. Of equivalent parameters, the nearest to `reference` are recorded.

    A sample that cannot be fitted gives an outcome that says why. Faulty options still raise.
    """
    try:
        fitted = estimate(returns, method, {**options, "n_jobs": 1, "seed": seed})
    except UnusableReturns as error:
        missing = [np.nan] * len(reference)
        return Outcome(missing, missing, False, False, np.nan, str(error))
    return outcome_of(fitted, reference)


def outcome_of(fitted: Estimate, reference: Floats) -> Outcome:
    """Return what is kept of an estimate. Errors that support no interval are left out."""
    return Outcome(
        list(fitted.method.parameters(fitted.process, fitted.options, reference).values()),
        (np.nan * fitted.errors if fitted.no_inference_reason else fitted.errors).tolist(),
        fitted.converged,
        bool(fitted.boundary),
        fitted.objective,
        "",
    )


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Estimates from samples that were simulated from a fitted model.

    Attributes
    ----------
    params : DataFrame, shape (replications, q)
        All replications, converged or not. A row is NaN only if its fit raised an error.
    status : DataFrame
        For each replication: `converged`, `on_boundary`, `objective`, and `error`, if any.
    j_pvalue : float
        For GMM, the p-value of the J statistic among the replications' own; otherwise NaN.
    """

    params: "pd.DataFrame"
    status: "pd.DataFrame"
    j_pvalue: float
    _estimate: Estimate

    @property
    def std_err(self) -> "pd.Series":
        """The standard deviation of the replications."""
        return self.params.std().rename("std_err")

    def conf_int(self, alpha: float = 0.05) -> "pd.DataFrame":
        """Return intervals of level 1 − alpha, in the columns `lower` and `upper`.

        A basic interval reflects the replications' quantiles about the estimate, which corrects its
        bias. Near a bound the errors' law depends on the parameter, and the reflection fails. So
        where it would leave the parameter's range, the quantiles themselves are given: the
        percentile interval. The intervals are NaN where the fit gives none: the bootstrap is no
        cure for heavy tails or a boundary.
        """
        tail = probability("alpha", alpha) / 2
        percentile = self.params.quantile([tail, 1 - tail])
        basic = 2 * self._estimate.values - percentile.to_numpy()[::-1]
        lowest, highest = self._estimate.method.ranges(self._estimate)
        limits = percentile.copy()
        inside = (lowest <= basic[0]) & (basic[1] <= highest)
        limits.loc[:, inside] = basic[:, inside]
        if self._estimate.no_inference_reason:
            limits[:] = np.nan
        return limits.set_axis(["lower", "upper"]).T

    def __repr__(self) -> str:
        status = self.status
        return printable(
            f"Parametric bootstrap: {len(status)} replications, {(~status.converged).sum()} not "
            f"converged, {status.on_boundary.sum()} on the boundary, {(status.error != '').sum()} "
            f"with no estimate\n{self.conf_int().assign(std_err=self.std_err)}"
        )


def _simulator(process: Process) -> Simulator:
    if not isinstance(process.noise, JumpLaw):
        raise ValueError(
            f"noise is {process.noise!r}, but the bootstrap needs the law of the jumps. Fit "
            "again with a CompoundPoisson or a VarianceGamma."
        )
    try:
        return process.simulator()
    except ValueError:  # No stationary start is in reach, so begin where the filter does.
        return process.simulator(y0=process.first_state().Y)


def bootstrap(fitted: Estimate, replications: int, seed: Seed, n_jobs: int | None) -> Bootstrap:
    """Refit samples of the fitted model; the numbers do not depend on `n_jobs`."""
    import pandas as pd

    root = as_sequence(seed)
    simulator = _simulator(fitted.process)
    options = fitted.repeat_options()
    if fitted.no_inference_reason:
        warn([Note("no_inference", fitted.no_inference_reason)])

    def replicate(index: int) -> Outcome:
        returns = simulator.path(fitted.nobs, child(root, _SAMPLE_STREAM, index), 1).returns
        fit_seed = child(root, _FIT_STREAM, index)
        return fit_and_record(returns, fitted.method, options, fit_seed, fitted.values)

    with indicator(f"Bootstrap of {replications} fits"):
        outcomes = pd.DataFrame(ordered_map(replicate, range(replications), thread_count(n_jobs)))
    objectives = outcomes.objective.dropna()
    pvalue = (1 + (objectives >= fitted.objective).sum()) / (1 + len(objectives))
    return Bootstrap(
        pd.DataFrame(outcomes.estimate.tolist(), columns=list(fitted.params)),
        outcomes[["converged", "on_boundary", "objective", "error"]],
        float(pvalue) if fitted.method.name == "gmm" else np.nan,
        fitted,
    )
