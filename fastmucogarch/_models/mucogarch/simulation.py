"""Drives the simulation kernels over blocks of steps, each with a random stream of its own."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from math import sqrt
from typing import Any

import numpy as np

from fastmucogarch_kernels.mucogarch import simulation as kernels
from fastmucogarch_kernels.noise.streams import LANES, Stream, draw_jumps, new_stream
from fastmucogarch_kernels.options import Floats

from ..._noise.compound_poisson import with_jump_law
from ..._runtime.arguments import finite_array, one_of, semidefinite, whole
from ..._runtime.memory import require_memory
from ..._runtime.seeds import child
from ..._runtime.threads import for_each, ordered_map, serial_blas
from ..paths import Path
from ..symmetric import abscissa, congruence, mean_drift, pack, unpack
from .chain import Chain, overflow
from .dynamics import Dynamics
from .process import MatrixProcess

_BLOCK, _BURN_IN, _PATH, _GROUP = range(4)  # What a stream is for.
_BURN_IN_DECAY = 20.0  # The start's influence on E Y falls by a factor of exp(20).
_MOST_BURN_IN_JUMPS = 1e9


def _streams(root: np.random.SeedSequence) -> Callable[[int, int], Stream]:
    """Return (purpose, index) ↦ a stream of its own."""
    return partial(new_stream, root.generate_state(6).view(np.uint64))


def _room(expected: float) -> int:
    """Return a count that a Poisson number passes with probability below 1e-40."""
    return int(expected + 15 * sqrt(expected)) + 70


def _allocate(shape: tuple[int, ...], dim: int, delta: float, volatility: bool) -> Path:
    *paths, n = shape
    require_memory(
        np.prod(shape, dtype=float) * (dim + volatility * dim * dim),
        f"{' × '.join(f'{count:,}' for count in shape)} returns of {dim} assets",
        "Use simulate_chunks, which holds one chunk at a time",
    )
    return Path(
        np.empty((*shape, dim)), np.empty((*paths, n + 1, dim, dim)) if volatility else None, delta
    )


def _block_steps(dim: int, jumps_per_step: float) -> int:
    """Return a length that is long beside the cost of a call, and short enough for Ctrl-C."""
    return max(1, int((2**16 if dim <= 4 else 2**13) / max(1.0, jumps_per_step)))


class Simulator:
    """Simulates a model with fixed options."""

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
        noise = with_jump_law(model.noise, "simulation")
        substeps *= scheme == "euler"
        self._dynamics = Dynamics(model, delta, substeps, noise.sigma_w, rotate)
        self._dim, self._delta, self._volatility = model.dim, delta, bool(volatility)
        self._rate, self._jump_sd = noise.rate * delta, float(np.sqrt(noise.jump_var))
        require_memory(
            self._rate * (model.dim + 1),
            f"{self._rate:.3g} jumps a step",
            "Lower delta or the rate",
        )
        self._steps = _block_steps(model.dim, self._rate)
        if y0 is None:
            y0, self._burn_in = self._stationary_start(model)
        else:
            y0, self._burn_in = semidefinite("y0", y0, model.dim), 0.0
        self._y0 = self._dynamics.rotated(y0)

    def _stationary_start(self, model: MatrixProcess) -> tuple[Floats, float]:
        """Return E Y and the steps that it takes to forget it."""
        drift = mean_drift(model.A, model.B, model.noise.sigma_l)
        growth = abscissa(drift)
        if -growth * self._delta * _MOST_BURN_IN_JUMPS <= _BURN_IN_DECAY * self._rate:
            raise ValueError(
                f"y0 is None, which asks for a stationary start, but 𝓑 is not stable, or too "
                f"nearly unstable (an eigenvalue has real part {growth:.4g}), and the path may "
                "overflow. Make A smaller or B more negative, or pass y0."
            )
        mean = np.linalg.solve(drift, -model.noise.sigma_l * congruence(model.A) @ pack(model.C))
        return unpack(mean), _BURN_IN_DECAY / (-growth * self._delta)

    def _draw(self, stream: Stream, span: float) -> tuple[Floats, Floats, Stream]:
        room = _room(self._rate * span)
        times, jumps = np.empty(room), np.empty((room, self._dim))
        count = draw_jumps(stream, self._rate, self._jump_sd, span, times, jumps.reshape(-1))
        return times[:count], jumps[:count], stream

    def _start(self, streams: Callable[[int, int], Stream]) -> Floats:
        state, d = self._y0.copy(), self._dynamics
        pieces = int(np.ceil(self._burn_in * self._rate / _block_steps(self._dim, 0)))
        for piece in range(pieces):
            span = self._burn_in / pieces
            times, jumps, _ = self._draw(streams(_BURN_IN, piece), span)
            kernels.recurse(d.size, d.A, d.B, d.C, state, times, jumps, span, None)
        return state

    def _chain(self, n: int, root: np.random.SeedSequence, out: Path | None) -> Chain:
        streams = _streams(root)

        def source(index: int, count: int) -> tuple[Floats, Floats, Stream]:
            return self._draw(streams(_BLOCK, index), float(count))

        return Chain(
            self._dynamics, source, self._start(streams), n, self._steps, out or self.empty
        )

    def blocks(self, n: int, root: np.random.SeedSequence, threads: int) -> Iterator[Path]:
        """Yield a path block by block."""
        chain = self._chain(n, root, None)
        return ordered_map(chain.run, chain.indices, threads)

    def empty(self, *shape: int) -> Path:
        """Allocate a path of shape (n,), or paths of shape (n_paths, n), if memory allows."""
        return _allocate(shape, self._dim, self._delta, self._volatility)

    def path(self, n: int, root: np.random.SeedSequence, threads: int) -> Path:
        """Return one path."""
        path = self.empty(n)
        self._chain(n, root, path).run_all(threads)
        return path

    def paths(self, n_paths: int, n: int, root: np.random.SeedSequence, threads: int) -> Path:
        """Return independent paths."""
        paths, d, streams = self.empty(n_paths, n), self._dynamics, _streams(root)
        per_group = int(self._steps // (n + self._burn_in * min(1.0, self._rate)))

        def long_path(index: int) -> None:
            volatility = None if paths.volatility is None else paths.volatility[index]
            out = Path(paths.returns[index], volatility, self._delta)
            self._chain(n, child(root, _PATH, index), out).run_all(threads)

        def short_group(first: int) -> None:
            part = slice(first, first + per_group)
            returns = paths.returns[part]
            excess = np.empty((len(returns), (n + 1) * self._volatility, len(pack(d.C))))
            times = np.empty(_room(self._rate * max(n, self._burn_in)))
            noise, stream = (self._rate, self._jump_sd), streams(_GROUP, first)
            if not kernels.short_paths(
                d.size, d.A, d.B, d.C, d.grid, self._y0, noise, self._burn_in, stream, times,
                returns, excess,
            ):  # fmt: skip
                raise overflow(n)
            if paths.volatility is not None:
                paths.volatility[part] = d.volatility(excess)

        if per_group:
            for_each(short_group, range(0, n_paths, per_group), threads)
        else:
            for index in range(n_paths):
                long_path(index)
        return paths


@lru_cache(maxsize=16)
def _stationary(*arguments: Any) -> Simulator:
    return Simulator(*arguments)


def simulator_for(
    model: MatrixProcess, delta: float, scheme: str, substeps: int, y0: Any, volatility: bool
) -> Simulator:
    """Return a simulator; a recent one is reused, as making it costs as much as 40,000 steps."""
    checked = one_of("scheme", scheme, ("exact", "euler")), whole("substeps", substeps)
    return (_stationary if y0 is None else Simulator)(model, delta, *checked, y0, bool(volatility))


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
    path, steps = _allocate((n,), d, delta, True), _block_steps(d, len(times) / n)

    def source(index: int, count: int) -> tuple[Floats, Floats, Stream]:
        low, high = np.searchsorted(clock, [index * steps, index * steps + count], side="right")
        return clock[low:high] - index * steps, jumps[low:high], np.zeros((4, LANES), np.uint64)

    dynamics = Dynamics(model, delta, 0, 0.0, rotate=False)
    Chain(dynamics, source, dynamics.rotated(state), n, steps, path, symmetric=True).run_all(1)
    return path
