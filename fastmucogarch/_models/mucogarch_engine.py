"""The paper's model as an `Engine`."""

from functools import cached_property
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._data.returns import Observations
from .._runtime.arguments import semidefinite
from .base import PriceState, Simulator
from .moments import mean_growth
from .mucogarch import FilterMaps, MatrixProcess
from .mucogarch_simulation import simulator_for
from .noise import with_jump_law
from .symmetric import congruence, flow_integrals, mean_drift, pack, unpack


class MatrixEngine:
    """Simulates, filters and forecasts with A, B and C."""

    def __init__(self, process: MatrixProcess) -> None:
        self.process = process
        self._sigma = process.noise.sigma_l + process.noise.sigma_w

    def simulator(
        self, scheme: str = "exact", substeps: int = 10, y0: Any = None, volatility: bool = False
    ) -> Simulator:
        return simulator_for(self.process, self.process.delta, scheme, substeps, y0, volatility)

    @cached_property
    def _maps(self) -> FilterMaps:
        model = self.process
        noise = with_jump_law(model.noise, "the filter")
        return FilterMaps(np.array([model.A, model.B, model.C]), noise, model.delta)

    def first_state(self, y0: Any = None) -> Floats:
        if y0 is not None:
            return semidefinite("y0", y0, self.process.dim)
        return unpack(self._maps.start(None))

    def advance(
        self, returns: Floats, state: Floats, covariance: Floats | None = None
    ) -> tuple[float, Floats]:
        running = self._maps.start(state)
        predicted = None if covariance is None else np.empty((len(returns), len(running)))
        total = self._maps.advance(returns, running, predicted)[0]
        if covariance is not None and predicted is not None:
            predicted *= self._sigma * self.process.delta
            covariance[:] = unpack(predicted)
        return float(total), unpack(running)

    def advance_prices(
        self, observations: Observations, state: PriceState, covariance: Floats | None = None
    ) -> tuple[float, PriceState]:
        """Filter the steps that have every price at both ends; over the others Y stands still."""
        moves, scales = observations.moves, observations.scales
        priced = np.vstack([~np.isnan(state.pending_mean), observations.priced()])
        whole = priced[:-1].all(axis=1) & ~np.isnan(moves).any(axis=1)
        returns = (moves if scales is None else moves / scales)[whole]
        returns.flags.writeable = False  # The one kind of array that the kernel is compiled for.
        predicted = np.empty((len(returns) + 1, *state.Y.shape))
        total, Y = self.advance(returns, state.Y, predicted[:-1])
        if covariance is not None:
            # A step that is left out has the prediction for the next one that is not.
            any_return = np.zeros((1, len(Y)))
            any_return.flags.writeable = False
            self.advance(any_return, Y, predicted[-1:])
            covariance[:] = predicted[np.cumsum(whole) - whole]
            if scales is not None:
                covariance *= scales[:, :, None] * scales[:, None, :]
        if scales is not None:
            total -= float(np.log(scales[whole]).sum())
        return total, state._replace(Y=Y, pending_mean=np.where(priced[-1], 0.0, np.nan))

    @cached_property
    def _flow(self) -> tuple[Floats, Floats, Floats]:
        model = self.process
        return flow_integrals(mean_drift(model.A, model.B, model.noise.sigma_l), model.delta)

    @np.errstate(all="ignore")
    def forecast(self, state: Floats, horizon: int) -> Floats:
        """Follow the linear equation of E Y, and integrate E V over each step."""
        model = self.process
        floor = pack(model.C)
        source = model.noise.sigma_l * congruence(model.A) @ floor
        step, first, second = self._flow
        inflow = first @ source
        means = np.empty((horizon, len(floor)))
        means[0] = pack(state)
        for i in range(1, horizon):
            means[i] = step @ means[i - 1] + inflow
        return self._sigma * unpack(model.delta * floor + second @ source + means @ first.T)

    def growth(self) -> float:
        return mean_growth(self.process)
