"""The parametric bootstrap."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._model.noise import with_jump_law
from .._model.recursion import Filter
from .._model.simulation import Simulator
from .._model.symmetric import unpack
from .._runtime.arguments import probability
from .._runtime.seeds import Seed, as_sequence, child
from .._runtime.threads import ordered_map, thread_count
from .replication import Outcome, fit_and_record

if TYPE_CHECKING:
    from .result import FitResult

_SAMPLE, _FIT = 10, 11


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

    params: pd.DataFrame
    status: pd.DataFrame
    j_pvalue: float

    @property
    def std_err(self) -> pd.Series:
        """The standard deviation of the replications."""
        return self.params.std().rename("std_err")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return percentile intervals of level 1 − alpha, in the columns `lower` and `upper`."""
        tail = probability("alpha", alpha) / 2
        return self.params.quantile([tail, 1 - tail]).set_axis(["lower", "upper"]).T

    def __repr__(self) -> str:
        status = self.status
        return (
            f"Parametric bootstrap: {len(status)} replications, {(~status.converged).sum()} not "
            f"converged, {status.on_boundary.sum()} on the boundary, {(status.error != '').sum()} "
            f"with no estimate\n{self.conf_int().assign(std_err=self.std_err)}"
        )


def bootstrap(result: "FitResult", replications: int, seed: Seed, n_jobs: int | None) -> Bootstrap:
    """Refit samples of the fitted model; the numbers do not depend on `n_jobs`."""
    model, root = result.model, as_sequence(seed)
    options = {"method": result.method, **result._fit_options()}
    try:
        Simulator(model, model.delta)
        y0 = None
    except ValueError:  # No stationary start is in reach, so begin where the filter does.
        matrices = np.array([model.A, model.B, model.C])
        recursion = Filter(matrices, with_jump_law(model.noise, "simulation"), model.delta)
        y0 = unpack(recursion.start(None)[0])

    def replicate(index: int) -> Outcome:
        path = model.simulate(result.nobs, seed=child(root, _SAMPLE, index), y0=y0, n_jobs=1)
        return fit_and_record(path.returns, options, child(root, _FIT, index), result._theta)

    outcomes = list(ordered_map(replicate, range(replications), thread_count(n_jobs)))
    columns = ["converged", "on_boundary", "objective", "error"]
    status = pd.DataFrame(
        [[getattr(o, name) for name in columns] for o in outcomes], columns=columns
    )
    objectives = status.objective.dropna()
    pvalue = (1 + (objectives >= result.objective).sum()) / (1 + len(objectives))
    return Bootstrap(
        pd.DataFrame([outcome.estimate for outcome in outcomes], columns=result._names),
        status,
        float(pvalue) if result.method == "gmm" else np.nan,
    )
