"""Exact simulation of the component model."""

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._noise.base import jumps_per_step
from ..._runtime.threads import serial_blas
from ..simulation.chain import overflow
from ..simulation.draws import streams_of
from ..simulation.driver import BlockSimulator, burn_in_steps, euler_substeps
from .dynamics import ComponentDynamics
from .process import ComponentProcess, as_table, mean_state

#: The longest burn-in, in jumps times entries of V: about half a minute.
_MOST_BURN_IN_WORK = 3e9
_PORTFOLIOS = 4  # What a stream is for; the driver has the numbers before it.


class ComponentSimulator(BlockSimulator):
    """Simulates the component model with fixed options; `y0` is a checked state, (K, d, d)."""

    _dynamics: ComponentDynamics

    @serial_blas
    def __init__(
        self,
        process: ComponentProcess,
        scheme: str = "exact",
        substeps: int = 10,
        y0: Floats | None = None,
        volatility: bool = False,
    ) -> None:
        jumps = jumps_per_step(process.noise, process.delta)
        dynamics = ComponentDynamics(process, euler_substeps(scheme, substeps))
        if y0 is None:
            start, burn_in = mean_state(process), _burn_in(process, jumps.rate)
        else:
            start, burn_in = y0, 0.0
        super().__init__(
            dynamics, jumps, process.delta, dynamics.scaled(start), burn_in, volatility
        )

    def portfolio_returns(
        self, weights: Floats, n_paths: int, root: np.random.SeedSequence
    ) -> Floats:
        """Return each weights[t]' returns[t] of independent paths, (n_paths, n)."""
        if self._burn_in:
            return super().portfolio_returns(weights, n_paths, root)
        per_group, streams = max(1, self._paths_per_block(len(weights))), streams_of(root)
        totals = np.empty((n_paths, len(weights)))
        for first in range(0, n_paths, per_group):
            group = totals[first : first + per_group]
            group[:] = self._dynamics.portfolio_returns(
                self._start, self._jumps, streams(_PORTFOLIOS, first), weights, len(group)
            )
        if not np.isfinite(totals).all():
            raise overflow(self._dynamics, len(weights))
        return totals


def _burn_in(process: ComponentProcess, jumps_a_step: float) -> float:
    """Return the steps in which the variances' mean, which is the slowest, forgets its start."""
    decay, outer, common, own, _ = as_table(process.components).T
    drift = (decay * (outer + common + own))[:, None] - np.diag(decay)
    steps = burn_in_steps(np.linalg.eigvals(drift).real.max() * process.delta)
    if steps * jumps_a_step * process.dim * (process.dim + 1) / 2 > _MOST_BURN_IN_WORK:
        raise ValueError(
            f"y0 is None, which asks for a stationary start, but the volatility takes {steps:.3g} "
            "steps to forget where it began. Raise the smallest decay or lower the weights, or "
            "pass y0."
        )
    return steps
