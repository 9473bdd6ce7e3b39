"""Simulation of the paper's model, from random jumps or from given ones."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fastmucogarch_kernels.mucogarch import simulation as kernels
from fastmucogarch_kernels.noise.streams import LANES, Jumps, Stream
from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import as_size

from .._runtime.arguments import finite_array, semidefinite
from .._runtime.parallel import serial_blas
from .noise import jumps_per_step
from .simulation import (
    BlockSimulator,
    Chain,
    Draws,
    Path,
    allocate,
    block_steps,
    burn_in_steps,
    euler_substeps,
    room,
)
from .symmetric import abscissa, congruence, flow_integrals, lyapunov, mean_drift, pack, unpack

if TYPE_CHECKING:
    from .mucogarch import MatrixProcess

# The paper's model in the form that the simulation kernels take.


# Rounding errors grow with the square of this, on the way into B's eigenbasis and back.
_WORST_CONDITION = 100.0


def _eigenbasis(B: Floats) -> tuple[Floats, Floats] | None:
    """Return B's eigenvalues and vectors, if they are real, negative and well conditioned."""
    values, vectors = np.linalg.eigh(B) if (B == B.T).all() else np.linalg.eig(B)
    if np.iscomplexobj(values) or values.max() > -1e-100:
        return None
    return (values, vectors) if np.linalg.cond(vectors) <= _WORST_CONDITION else None


def _entrywise_maps(eigenvalues: Floats, substeps: int) -> tuple[Floats, Floats, Floats]:
    """Return the first three fields of a `Grid` in B's eigenbasis."""
    rates = pack(eigenvalues[:, None] + eigenvalues)
    gain = 1 / (substeps * np.expm1(rates / substeps) if substeps else rates)
    return np.exp(rates), np.expm1(rates) * gain, gain


@np.errstate(all="ignore")  # An overflow shows in the path.
def _matrix_maps(drift: Floats, substeps: int) -> tuple[Floats, Floats, Floats]:
    """Return the first three fields of a `Grid` in the assets' basis."""
    from scipy.linalg import expm

    decay, area, _ = flow_integrals(lyapunov(drift), 1.0)
    substep = np.ascontiguousarray(expm(drift / max(substeps, 1)))
    if substeps:
        one_substep = congruence(substep)
        power, area = np.eye(len(area)), np.zeros_like(area)
        for _ in range(substeps):
            area += power / substeps
            power = one_substep @ power
    return decay, area, substep


class MatrixDynamics:
    """The `Dynamics` of the paper's model, with the step as the unit of time. A state is Y, (d, d).

    All is in B's eigenbasis where that is safe, as Y then decays entry by entry. `rotate=False`
    keeps the assets' basis: paths are then smooth in the parameters for fixed random numbers.
    V^½ is Cholesky's factor, unless `symmetric_root` is set.
    """

    remedy = "Make A smaller or B more negative, or simulate fewer steps"

    def __init__(
        self,
        model: "MatrixProcess",
        delta: float,
        substeps: int,
        sigma_w: float,
        rotate: bool,
        symmetric_root: bool = False,
    ) -> None:
        self.dim = model.dim
        self.block_length = 2**16 if model.dim <= 4 else 2**13
        drift = model.B * delta
        eigen = _eigenbasis(drift) if rotate else None
        if eigen is None:
            basis, maps = np.eye(model.dim), _matrix_maps(drift, substeps)
        else:
            drift, basis = eigen[0], np.ascontiguousarray(eigen[1])
            maps = _entrywise_maps(drift, substeps)
        # In this unit C is near 1, so products of volatilities neither overflow nor underflow.
        basis = np.ldexp(basis, np.frexp(model.C.max())[1] // 2)
        self._inverse = np.linalg.inv(basis)
        self._floor = pack(model.C)
        self._grid = kernels.Grid(*maps, basis, substeps, float(np.sqrt(sigma_w * delta)))
        size = as_size(model.dim, kernels.UNROLLED)
        self._model = size, self._inverse @ model.A @ basis, drift, self.rotated(model.C)
        self._root = True if symmetric_root else None  # Given None, Numba leaves that branch out.

    def rotated(self, y: Floats) -> Floats:
        """Return a symmetric matrix in the kernels' basis."""
        return unpack(pack(self._inverse @ y @ self._inverse.T))

    def _volatility(self, excess: Floats) -> Floats:
        """Return V = C + Y, given packed Y in the kernels' basis."""
        # einsum, not BLAS: it stays on this thread.
        turned = np.einsum("...j,ij->...i", excess, congruence(self._grid.basis))
        return unpack(turned + self._floor)

    def burn_in(self, state: Floats, draws: Draws) -> None:
        kernels.recurse(*self._model, state, draws.times, draws.jumps, draws.span, self._root)

    def advance(self, state: Floats, draws: Draws, out: Path) -> Callable[[], bool]:
        start = state.copy()
        self.burn_in(state, draws)
        return partial(self._fill, start, state.copy(), draws, out)

    def _fill(self, start: Floats, end: Floats, draws: Draws, out: Path) -> bool:
        """Write a block, given Y at both its ends and the jumps of G; return False on overflow."""
        points = 1 if out.volatility is None else len(out.volatility)
        excess = np.empty((points, len(self._floor)))
        finite = kernels.fill(
            *self._model, self._grid, start, draws.times, draws.jumps, draws.stream, out.returns,
            excess[1:],
        )  # fmt: skip
        if finite and out.volatility is not None:
            # Both ends come from the recursion, so that neighbouring blocks agree to the bit.
            excess[0], excess[-1] = pack(start), pack(end)
            out.volatility[:] = self._volatility(excess)
        return finite

    def short_paths(
        self, start: Floats, jumps: Jumps, burn_in: float, stream: Stream, out: Path
    ) -> bool:
        n_paths, n, _ = out.returns.shape
        excess = np.empty((n_paths, 0 if out.volatility is None else n + 1, len(self._floor)))
        times = np.empty(room(jumps.rate * max(n, burn_in)))
        finite = kernels.short_paths(
            *self._model, self._grid, start, jumps, burn_in, stream, times, out.returns, excess
        )
        if finite and out.volatility is not None:
            out.volatility[:] = self._volatility(excess)
        return finite


# Simulation of the paper's model, from random jumps or from given ones.


_MOST_BURN_IN_JUMPS = 1e9


class Simulator(BlockSimulator):
    """Simulates the paper's model with fixed options; `rotate` is that of `MatrixDynamics`."""

    @serial_blas
    def __init__(
        self,
        model: "MatrixProcess",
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
    model: "MatrixProcess", delta: float, jumps_a_step: float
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
    model: "MatrixProcess", delta: float, scheme: str, substeps: int, y0: Any, volatility: bool
) -> Simulator:
    """Return a simulator; a recent one is reused, as making it costs as much as 40,000 steps."""
    euler_substeps(scheme, substeps)  # The cache would take True for 1, and fail on a list.
    build = _stationary if y0 is None else Simulator
    return build(model, delta, scheme, substeps, y0, bool(volatility))


@serial_blas
def replay(model: "MatrixProcess", times: Any, jumps: Any, n: int, delta: float, y0: Any) -> Path:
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
