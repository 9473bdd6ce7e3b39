"""Simulation of the paper's model, from random jumps or from given ones."""

from functools import lru_cache
from typing import Any

import numpy as np

from fastmucogarch_kernels.noise.streams import LANES
from fastmucogarch_kernels.options import Floats

from ..._noise.base import jumps_per_step
from ..._runtime.arguments import finite_array, semidefinite
from ..._runtime.threads import serial_blas
from ..paths import Path
from ..simulation.chain import Chain, block_steps
from ..simulation.driver import BlockSimulator, allocate, burn_in_steps, euler_substeps
from ..simulation.dynamics import Draws
from ..symmetric import abscissa, congruence, mean_drift, pack, unpack
from .dynamics import MatrixDynamics
from .process import MatrixProcess

_MOST_BURN_IN_JUMPS = 1e9


class Simulator(BlockSimulator):
    """Simulates the paper's model with fixed options; `rotate` is that of `MatrixDynamics`."""

    @serial_blas
    def __init__(
        self,
        model: MatrixProcess,
        delta: float,
        scheme: str = "exact",
        substeps: int = 10,
        y0: Any = None,
        volatility: bool = False,
        rotate: bool = True,
    ) -> None:
        jumps, substeps = jumps_per_step(model.noise, delta), euler_substeps(scheme, substeps)
        dynamics = MatrixDynamics(model, delta, substeps, model.noise.sigma_w, rotate)
        if y0 is None:
            start, burn_in = _stationary_start(model, delta, jumps.rate)
        else:
            start, burn_in = semidefinite("y0", y0, model.dim), 0.0
        super().__init__(dynamics, jumps, delta, dynamics.rotated(start), burn_in, volatility)


def _stationary_start(
    model: MatrixProcess, delta: float, jumps_a_step: float
) -> tuple[Floats, float]:
    """Return E Y and the steps that it takes to forget it."""
    drift = mean_drift(model.A, model.B, model.noise.sigma_l)
    growth = abscissa(drift)
    steps = burn_in_steps(growth * delta)
    if steps * jumps_a_step >= _MOST_BURN_IN_JUMPS:
        raise ValueError(
            f"y0 is None, which asks for a stationary start, but 𝓑 is not stable, or too "
            f"nearly unstable (an eigenvalue has real part {growth:.4g}), and the path may "
            "overflow. Make A smaller or B more negative, or pass y0."
        )
    mean = np.linalg.solve(drift, -model.noise.sigma_l * congruence(model.A) @ pack(model.C))
    return unpack(mean), steps


@lru_cache(maxsize=16)
def _stationary(*arguments: Any) -> Simulator:
    return Simulator(*arguments)


def simulator_for(
    model: MatrixProcess, delta: float, scheme: str, substeps: int, y0: Any, volatility: bool
) -> Simulator:
    """Return a simulator; a recent one is reused, as making it costs as much as 40,000 steps."""
    euler_substeps(scheme, substeps)  # The cache would take True for 1, and fail on a list.
    build = _stationary if y0 is None else Simulator
    return build(model, delta, scheme, substeps, y0, bool(volatility))


@serial_blas
def replay(model: MatrixProcess, times: Any, jumps: Any, n: int, delta: float, y0: Any) -> Path:
    """Return the path that given jumps of L produce."""
    d = model.dim
    times, jumps = finite_array("times", times), finite_array("jumps", jumps)
    if jumps.ndim == 1 and (d == 1 or jumps.size == 0):
        jumps = jumps.reshape(-1, d)
    if times.ndim != 1 or jumps.shape != (len(times), d):
        raise ValueError(
            f"times has shape {times.shape} and jumps {jumps.shape}; pass (k,) and (k, {d})."
        )
    if (np.diff(times) < 0).any():
        at = np.argmax(np.diff(times) < 0) + 1
        raise ValueError(f"times falls at position {at}, to {times[at]}; sort the jumps by time.")
    # A time on the grid, such as 0.3 with a step of 0.1, is there only to within rounding.
    clock = times / delta
    on_grid = np.abs(clock - np.rint(clock)) <= 4 * np.finfo(float).eps * clock
    clock = np.where(on_grid, np.rint(clock), clock)
    if len(clock) and not (clock[0] > 0 and clock[-1] <= n):
        raise ValueError(
            f"times runs from {times[0]} to {times[-1]}, but the path covers (0, {n * delta:g}]. "
            "Leave out the jumps outside it, or raise n."
        )
    state = np.zeros((d, d)) if y0 is None else semidefinite("y0", y0, d)
    dynamics = MatrixDynamics(model, delta, 0, 0.0, rotate=False, symmetric_root=True)
    path, steps = allocate((n,), d, delta, True), block_steps(dynamics, len(times) / n)
    unused = np.zeros((4, LANES), np.uint64)  # There is no Brownian part to draw.

    def source(index: int, count: int) -> Draws:
        low, high = np.searchsorted(clock, [index * steps, index * steps + count], side="right")
        return Draws(clock[low:high] - index * steps, jumps[low:high], float(count), unused)

    Chain(dynamics, source, dynamics.rotated(state), n, steps, path).run_all(1)
    return path
