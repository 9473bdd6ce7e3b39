"""Riskless assets beside the component model's, such as cash that earns interest.

The components are fed by all the assets' standardised returns. Those of cash follow the calendar
and no market, so cash stays out of the fit and of the filter: it has a constant variance, and no
correlation with the others.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats, Integers

from ..._core.returns import Returns
from ..._core.state import FilterState
from .model import ComponentProcess


def widened(process: ComponentProcess, risky: Integers, variances: Floats) -> ComponentProcess:
    """Return the model with more assets. `variances`, of a step of each, counts for those alone."""
    S = np.diag(variances / ((process.noise.sigma_l + process.noise.sigma_w) * process.delta))
    S[np.ix_(risky, risky)] = process.mean_volatility
    multipliers = process.multipliers and process.multipliers.widened(risky, len(S))
    return process.replaced(mean_volatility=S, multipliers=multipliers)


@dataclass(frozen=True, init=False, eq=False)
class WithRiskless(ComponentProcess):
    """A widened model, whose filter is that of the risky assets. The others' state stays put."""

    riskless: tuple[int, ...] = ()

    def __init__(self, *, riskless: tuple[int, ...], **arguments: Any) -> None:
        super().__init__(**arguments)
        if not set(riskless) < set(range(self.dim)):
            raise ValueError(f"riskless is {riskless}, which is not some of {self.dim} columns.")
        vars(self)["riskless"] = riskless

    @cached_property
    def risky(self) -> Integers:
        """The columns of the assets that are not riskless."""
        return np.delete(np.arange(self.dim), self.riskless)

    @cached_property
    def narrow(self) -> ComponentProcess:
        """The model of the risky assets alone."""
        arguments = self.arguments()
        del arguments["riskless"]
        arguments["mean_volatility"] = self.mean_volatility[np.ix_(self.risky, self.risky)]
        arguments["multipliers"] = self.multipliers and self.multipliers.of(self.risky)
        return ComponentProcess(**arguments)

    def filter_steps(
        self, returns: Returns, state: FilterState, covariance: Floats | None = None
    ) -> tuple[float, FilterState]:
        self._require_shapes(state, returns)
        risky, n = self.risky, len(returns.values)
        block = (..., risky[:, None], risky)
        with_market = np.append(risky, -1)
        narrow_state = state._replace(
            Y=state.Y[block],
            pending_mean=state.pending_mean[risky],
            pending_covariance=state.pending_covariance[block],
            averages=None if state.averages is None else state.averages[with_market],
        )
        narrow = None if covariance is None else np.empty((n, len(risky), len(risky)))
        likelihood, after = self.narrow.filter_steps(returns.columns(risky), narrow_state, narrow)
        if covariance is not None:
            covariance[:] = np.diag(np.diag(self.predict(state, 1)[0]))
            covariance[block] = narrow

        Y, mean = state.Y.copy(), state.pending_mean.copy()
        pending = state.pending_covariance.copy()
        Y[block], mean[risky] = after.Y, after.pending_mean
        pending[block] = after.pending_covariance
        if state.averages is not None:
            averages = state.averages.copy()
            averages[with_market] = after.averages
            state = state._replace(averages=averages)
        return likelihood, state._replace(Y=Y, pending_mean=mean, pending_covariance=pending)
