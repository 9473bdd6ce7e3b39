"""Simulation of the paper's model, from random jumps or from given ones."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from fastmucogarch_kernels.mucogarch import simulation as kernels
from fastmucogarch_kernels.noise.streams import LANES, Stream, normals_address
from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import WIDTH, as_size

from ..._core.arguments import finite_array, semidefinite
from ..._core.parallel import serial_blas
from ..noise import CompoundPoisson
from ..parameters import Matrices
from ..symmetric import abscissa, congruence, flow_integrals, lyapunov, mean_drift, pack, unpack
from .chain import Chain
from .paths import Draws, Path
from .simulator import Simulator, burn_in_steps, euler_substeps, lanes_of, most_jumps, one_a_lane

# Of B's eigenvectors. Rounding errors grow with its square, on the way into their basis and back.
_WORST_CONDITION = 100.0
_ROUNDING = 1e-15  # What V − C may be off by, as a share of C, when it is passed as y0.
_MOST_BURN_IN_JUMPS = 1e9  # About half a minute for two assets.


class MatrixSimulator(Simulator):
    """The simulator of the paper's model. A state is Y, (d, d), in the kernels' basis.

    That is B's eigenbasis where this is safe, as Y then decays entry by entry. `rotate=False`
    keeps the assets' basis: paths are then smooth in the parameters for fixed random numbers.
    """

    remedy = "Make A smaller or B more negative, or simulate fewer steps"
    is_splittable = True
    serial_share, lanes_cost = 0.4, 3.5
    _process: Matrices
    _symmetric_root: bool | None = None  # Given None, Numba compiles Cholesky's factor alone.

    @serial_blas
    def __init__(
        self,
        model: Matrices,
        scheme: str = "exact",
        substeps: int = 10,
        y0: Any = None,
        volatility: bool = False,
        rotate: bool = True,
    ) -> None:
        # A block takes milliseconds: long beside a call, short for Ctrl-C. Seeded paths rest on it.
        super().__init__(model, scheme, substeps, volatility, 2**16 if model.dim <= 4 else 2**13)
        drift = model.B * model.delta
        eigen = _eigenbasis(drift) if rotate else None
        if eigen is None:
            basis, maps = np.eye(model.dim), _matrix_maps(drift, self._substeps)
        else:
            drift, basis = eigen[0], np.ascontiguousarray(eigen[1])
            maps = _entrywise_maps(drift, self._substeps)
        basis = basis * unit_of(model)
        inverse = np.linalg.inv(basis)

        def rotated(y: Floats) -> Floats:
            return unpack(pack(inverse @ y @ inverse.T))  # Symmetric to the bit.

        self._floor = pack(model.C)
        self._grid = kernels.Grid(*maps, basis, self._substeps, self._brownian)
        size = as_size(model.dim, kernels.UNROLLED)
        self._model = size, inverse @ model.A @ basis, drift, rotated(model.C)
        self._lanes_version = "paper", size, drift.ndim
        if y0 is None:
            start, self._burn_in_steps = _stationary_start(model, self._jumps.rate)
        else:
            start = semidefinite("y0", y0, model.dim, rounding=_ROUNDING * model.C.trace())
        self._start = rotated(start)

    def burn_in(self, state: Floats, draws: Draws) -> None:
        root = self._symmetric_root
        kernels.recurse(*self._model, state, draws.times, draws.jumps, draws.span, root)

    def advance(self, state: Floats, draws: Draws, out: Path) -> Callable[[], bool]:
        start = state.copy()
        self.burn_in(state, draws)
        return partial(self._fill, start, state.copy(), draws, out)

    def price_jumps(self, start: Floats, draws: Draws) -> Floats:
        """Return the jumps of G in the assets' basis, given the first state; `draws` is used up."""
        self.burn_in(start.copy(), draws)
        return draws.jumps @ self._grid.basis.T

    def warm_up(self, states: Floats, draws: list[Draws], skipped: int) -> None:
        tails = []
        for block in draws:
            # The kernels take exponentials `WIDTH` at a time, and their rounding rests on that.
            first = np.searchsorted(block.times, skipped) // WIDTH * WIDTH
            tails.append(
                block._replace(times=block.times[first:], jumps=block.jumps[first:].copy())
            )
        if len(states) == 1:
            self.burn_in(states[0], tails[0])
        else:
            with lanes_of(states) as lanes:
                self._lanes_call(lanes, tails)()

    def _advance_in_lanes(self, states: Floats, draws: list[Draws], outs: list[Path]) -> list[bool]:
        starts = states.copy()
        with lanes_of(states) as lanes:
            self._lanes_call(lanes, draws)()
        return list(map(self._fill, starts, states, draws, outs))

    def _lanes_call(self, lanes: Floats, draws: list[Draws]) -> partial[None]:
        times = one_a_lane(block.times for block in draws)
        jumps = one_a_lane(block.jumps for block in draws)
        return partial(kernels.recurse_in_lanes, *self._model, lanes, times, jumps, draws[0].span)

    def _fill(self, start: Floats, end: Floats, draws: Draws, out: Path) -> bool:
        """Write a block, given Y at both its ends and the jumps of G; return False on overflow."""
        points = 1 if out.volatility is None else len(out.volatility)
        excess = np.empty((points, len(self._floor)))
        finite = kernels.fill(
            *self._model, self._grid, start, draws.times, draws.jumps, draws.stream,
            normals_address(), out.returns, excess[1:],
        )  # fmt: skip
        if finite and out.volatility is not None:
            # Both ends come from the recursion, so that neighbouring blocks agree to the bit.
            excess[0], excess[-1] = pack(start), pack(end)
            out.volatility[:] = self._volatility(excess)
        return finite

    def _short_paths(self, stream: Stream, out: Path) -> bool:
        n_paths, n, _ = out.returns.shape
        excess = np.empty((n_paths, 0 if out.volatility is None else n + 1, len(self._floor)))
        times = np.empty(most_jumps(self._jumps.rate * max(n, self._burn_in_steps)))
        finite = kernels.short_paths(
            *self._model, self._grid, self._start, self._jumps, self._burn_in_steps, stream,
            normals_address(), times, out.returns, excess,
        )  # fmt: skip
        if finite and out.volatility is not None:
            out.volatility[:] = self._volatility(excess)
        return finite

    def _volatility(self, excess: Floats) -> Floats:
        """Return V = C + Y, given packed Y in the kernels' basis."""
        # einsum, not BLAS: it stays on this thread.
        turned = np.einsum("...j,ij->...i", excess, congruence(self._grid.basis))
        return unpack(turned + self._floor)


_recent_simulator = lru_cache(maxsize=16)(MatrixSimulator)


def simulator_for(
    model: Matrices, scheme: str, substeps: int, y0: Any, volatility: bool
) -> MatrixSimulator:
    """Return a simulator; a recent one is reused, as making it costs as much as 40,000 steps."""
    euler_substeps(scheme, substeps)  # The cache would take True for 1, and fail on a list.
    build = _recent_simulator if y0 is None else MatrixSimulator
    return build(model, scheme, substeps, y0, bool(volatility))


def unit_of(model: Matrices) -> float:
    """Return a unit of returns in which C is near 1, so that products of V's stay in range."""
    return float(np.ldexp(1.0, np.frexp(model.C.max())[1] // 2))


def _stationary_start(model: Matrices, jumps_a_step: float) -> tuple[Floats, float]:
    """Return E Y and the steps that it takes to forget it."""
    drift = mean_drift(model.A, model.B, model.noise.sigma_l)
    growth = abscissa(drift)
    steps = burn_in_steps(growth * model.delta)
    if steps * min(jumps_a_step, 1.0) >= _MOST_BURN_IN_JUMPS:
        raise ValueError(
            f"y0 is None, which asks for a stationary start, but 𝓑 is not stable, or too "
            f"nearly unstable (an eigenvalue has real part {growth:.4g}), and the path may "
            "overflow. Make A smaller or B more negative, or pass y0."
        )
    if steps * jumps_a_step >= _MOST_BURN_IN_JUMPS:
        raise ValueError(
            f"y0 is None, which asks for a stationary start, but that takes {steps:.3g} steps at "
            f"a rate of {jumps_a_step:.3g} jumps a step, and the limit is "
            f"{_MOST_BURN_IN_JUMPS:.0e} jumps. Lower the jump rate, or pass y0."
        )
    mean = np.linalg.solve(drift, -model.noise.sigma_l * congruence(model.A) @ pack(model.C))
    return unpack(mean), steps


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


@serial_blas
def replay(model: Matrices, times: Any, jumps: Any, n: int, y0: Any) -> Path:
    """Return the path that given jumps of L produce."""
    d, delta = model.dim, model.delta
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
    # The noise sets the length of a block, and has no Brownian part. Nothing is drawn from it.
    noise = CompoundPoisson(rate=max(len(times), 1) / (n * delta), sigma_w=0.0)
    y0 = np.zeros((d, d)) if y0 is None else y0
    process = model.replaced(noise=noise)
    simulator = MatrixSimulator(process, y0=y0, volatility=True, rotate=False)
    simulator._symmetric_root, simulator._lanes_version = True, None
    path, unused = simulator.empty(n), np.zeros((4, LANES), np.uint64)

    def given_noise(number: int, steps: int) -> Draws:
        first = number * simulator.block_steps
        low, high = np.searchsorted(clock, [first, first + steps], side="right")
        return Draws(clock[low:high] - first, jumps[low:high], float(steps), unused)

    Chain(simulator, given_noise, simulator._start, n, path).run(1)
    return path
