"""Simulated paths, and what the simulators of both models share.

A path is cut into blocks of steps, and each block draws its noise from a random stream of its own.
So a seed fixes the path, whichever thread computes a block. Time is counted in sampling steps.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from math import ceil, sqrt
from queue import SimpleQueue
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastmucogarch_kernels.noise.streams import Stream, draw_jumps, new_stream, vary_sizes
from fastmucogarch_kernels.options import Floats

from .._data.returns import asset_names
from .._render.figures import plot_path
from .._runtime.arguments import one_of, require_memory, whole
from .._runtime.parallel import child, for_each, ordered_map
from .noise import jumps_per_step

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .base import Process

# Keys of the random streams. Changing one changes seeded results.
_BLOCK_STREAM, _BURN_IN_STREAM, _PATH_STREAM, _GROUP_STREAM, PORTFOLIO_STREAM = range(5)
_BURN_IN_DECAY = 20.0  # A burn-in cuts the start's influence on E Y by exp(20); a judgement.

#: (key, index) ↦ a random stream of its own.
Streams = Callable[[int, int], Stream]


@dataclass(frozen=True, eq=False)
class Path:
    """A path on a grid. Those of `simulate_paths` have one more axis, in front.

    Attributes
    ----------
    returns : ndarray, shape (n, d)
    volatility : ndarray, shape (n + 1, d, d), or None
        V at the grid's points, from time 0, if it was asked for.
    delta : float
        The grid's step.
    """

    returns: Floats
    volatility: Floats | None
    delta: float
    _origin: Floats | float = field(default=0.0, repr=False)

    @cached_property
    def log_prices(self) -> Floats:
        """G at the grid's points, shape (n + 1, d): from 0, or where the last chunk ended."""
        *paths, n, d = self.returns.shape
        levels = np.empty((*paths, n + 1, d))
        levels[..., 0, :], levels[..., 1:, :] = self._origin, self.returns
        return np.cumsum(levels, axis=-2, out=levels)

    def plot(self) -> "Figure":
        """Draw the log prices, the volatilities and the correlations (needs the `plot` extra)."""
        if self.volatility is None or self.returns.ndim != 2:
            raise ValueError(
                "plot needs one path with its volatility: simulate(n, volatility=True)."
            )
        names = asset_names(None, self.returns.shape[1])
        return plot_path(self.log_prices, self.volatility, self.delta, names)


def cut(blocks: Iterable[Path], n: int, chunk_size: int) -> Iterator[Path]:
    """Cut consecutive blocks of n returns in all into chunks of `chunk_size`."""
    origin: Floats | float = 0.0
    filled = 0
    for block in blocks:
        used = 0
        while used < len(block.returns):
            if filled == 0:
                rows, d = min(chunk_size, n), block.returns.shape[1]
                volatility = None if block.volatility is None else np.empty((rows + 1, d, d))
                chunk = Path(np.empty((rows, d)), volatility, block.delta, origin)
            take = min(rows - filled, len(block.returns) - used)
            chunk.returns[filled : filled + take] = block.returns[used : used + take]
            if volatility is not None and block.volatility is not None:
                volatility[filled : filled + take + 1] = block.volatility[used : used + take + 1]
            filled, used = filled + take, used + take
            if filled == rows:
                origin, filled, n = chunk.log_prices[-1].copy(), 0, n - rows
                yield chunk


class Draws(NamedTuple):
    """The noise over (0, `span`]."""

    times: Floats  # (k,), in order
    jumps: Floats  # (k, d), those of L; a model may overwrite them
    span: float
    stream: Stream  # For the Brownian part


class Overflow(ValueError):
    """The simulated volatility left the range of floating-point numbers."""


class Simulator(ABC):
    """Simulates a model with fixed options. A state is Y, in the form that its kernels take.

    `block_length` is the number of steps in a block, or of its jumps if they are more.
    """

    #: What to do about a volatility that overflows.
    remedy: str
    # A path begins `_burn_in_steps` after the state `_start`.
    _start: Floats
    _burn_in_steps = 0.0

    def __init__(
        self, process: "Process", scheme: str, substeps: int, volatility: bool, block_length: int
    ) -> None:
        self.dim, self._delta = process.dim, process.delta
        self._jumps = jumps_per_step(process.noise, process.delta)
        self._substeps = euler_substeps(scheme, substeps)
        self._brownian = sqrt(process.noise.sigma_w * process.delta)
        self._keeps_volatility = bool(volatility)
        rate = self._jumps.rate
        require_memory(rate * (self.dim + 1), f"{rate:.3g} jumps a step", "Lower delta or the rate")
        self._block_length = block_length
        self.block_steps = max(1, int(block_length / max(1.0, rate)))

    @abstractmethod
    def burn_in(self, state: Floats, draws: Draws) -> None:
        """Move the state over a span of any length."""

    @abstractmethod
    def advance(self, state: Floats, draws: Draws, out: Path) -> Callable[[], bool]:
        """Move the state over the steps of `out`, and return the work that then completes `out`.

        The next block waits for the first part alone. The second returns False on overflow.
        """

    @abstractmethod
    def _short_paths(self, stream: Stream, out: Path) -> bool:
        """Fill `out` with independent paths, each with its burn-in; return False on overflow."""

    def path(self, n: int, root: np.random.SeedSequence, threads: int) -> Path:
        """Return one path."""
        path = self.empty(n)
        self._chain(n, root, path).run_all(threads)
        return path

    def blocks(self, n: int, root: np.random.SeedSequence, threads: int) -> Iterator[Path]:
        """Yield the same path block by block."""
        chain = self._chain(n, root, None)
        return ordered_map(chain.run, chain.indices, threads)

    def paths(self, n_paths: int, n: int, root: np.random.SeedSequence, threads: int) -> Path:
        """Return independent paths. Short ones are simulated in groups, of a block's work each."""
        paths, streams = self.empty(n_paths, n), streams_of(root)
        per_group = self._paths_per_block(n)

        def select(part: int | slice) -> Path:
            volatility = None if paths.volatility is None else paths.volatility[part]
            return Path(paths.returns[part], volatility, self._delta)

        def short_group(first: int) -> None:
            out = select(slice(first, first + per_group))
            if not self._short_paths(streams(_GROUP_STREAM, first), out):
                raise self.overflow(n)

        if per_group:
            for_each(short_group, range(0, n_paths, per_group), threads)
        else:
            for index in range(n_paths):
                self._chain(n, child(root, _PATH_STREAM, index), select(index)).run_all(threads)
        return paths

    def portfolio_returns(
        self, weights: Floats, n_paths: int, root: np.random.SeedSequence
    ) -> Floats:
        """Return each weights[t]' returns[t] of independent paths, (n_paths, n)."""
        paths = self.paths(n_paths, len(weights), root, 1)
        return np.einsum("pti,ti->pt", paths.returns, weights)

    def empty(self, *shape: int) -> Path:
        """Allocate a path of shape (n,), or paths of shape (n_paths, n), if memory allows."""
        *paths, n = shape
        d = self.dim
        require_memory(
            np.prod(shape, dtype=float) * (d + self._keeps_volatility * d * d),
            f"{' × '.join(f'{count:,}' for count in shape)} returns of {d} assets",
            "Use simulate_chunks, which holds one chunk at a time",
        )
        volatility = np.empty((*paths, n + 1, d, d)) if self._keeps_volatility else None
        return Path(np.empty((*shape, d)), volatility, self._delta)

    def overflow(self, step: int) -> Overflow:
        """Return the error for an overflow before a step."""
        return Overflow(
            f"The simulation overflowed within its first {step:,} steps: the volatility explodes. "
            f"{self.remedy}."
        )

    def _paths_per_block(self, n: int) -> int:
        return int(self.block_steps // (n + self._burn_in_steps * min(1.0, self._jumps.rate)))

    def _draw(self, span: float, stream: Stream) -> Draws:
        law = self._jumps
        most = most_jumps(law.rate * span)
        times, jumps = np.empty(most), np.empty((most, self.dim))
        count = draw_jumps(stream, law.rate, law.scale, span, times, jumps.reshape(-1))
        if law.depth:
            vary_sizes(stream, law.depth, jumps[:count])
        return Draws(times[:count], jumps[:count], span, stream)

    def _chain(self, n: int, root: np.random.SeedSequence, out: Path | None) -> "Chain":
        """Burn in, in pieces of at most a block's jumps, and return the blocks that follow."""
        streams, state = streams_of(root), self._start.copy()
        pieces = ceil(self._burn_in_steps * self._jumps.rate / self._block_length)
        for piece in range(pieces):
            draws = self._draw(self._burn_in_steps / pieces, streams(_BURN_IN_STREAM, piece))
            self.burn_in(state, draws)

        def noise(index: int, steps: int) -> Draws:
            return self._draw(float(steps), streams(_BLOCK_STREAM, index))

        return Chain(self, noise, state, n, out)


class Chain:
    """A path of n steps from Y = `state`, in blocks that must be started in order.

    Each block waits for the last one's volatility, and does the rest of its work alongside it.
    `noise(index, steps)` draws a block's noise. Blocks are views of `out`, if that is given.
    """

    def __init__(
        self,
        simulator: Simulator,
        noise: Callable[[int, int], Draws],
        state: Floats,
        n: int,
        out: Path | None,
    ) -> None:
        self._simulator, self._noise, self._n, self._out = simulator, noise, n, out
        self.indices = range(-(-n // simulator.block_steps))
        # A block hands the next its last state, or None if it has failed.
        self._starts: dict[int, SimpleQueue[Floats | None]] = {}
        self._start_of(0).put(state)

    def _start_of(self, index: int) -> SimpleQueue[Floats | None]:
        return self._starts.setdefault(index, SimpleQueue())

    def _target(self, first: int, stop: int) -> Path:
        out = self._out
        if out is None:
            return self._simulator.empty(stop - first)
        volatility = None if out.volatility is None else out.volatility[first : stop + 1]
        return Path(out.returns[first:stop], volatility, out.delta)

    def run(self, index: int) -> Path:
        """Compute a block."""
        first = index * self._simulator.block_steps
        stop = min(first + self._simulator.block_steps, self._n)
        end = None
        try:
            draws, path = self._noise(index, stop - first), self._target(first, stop)
            state = self._start_of(index).get()
            if state is None:  # Callers raise the earlier block's error in place of this one.
                raise RuntimeError("An earlier block of the path failed.")
            complete = self._simulator.advance(state, draws, path)
            finite = np.isfinite(state).all()
            end = state
        finally:
            self._start_of(index + 1).put(end)  # After an error too, lest the next one hang.
        del self._starts[index]
        if not (finite and complete()):
            raise self._simulator.overflow(stop)
        return path

    def run_all(self, threads: int) -> None:
        """Compute every block."""
        for_each(self.run, self.indices, threads)


def streams_of(root: np.random.SeedSequence) -> Streams:
    """Return the streams below a seed."""
    return partial(new_stream, root.generate_state(6).view(np.uint64))


def most_jumps(expected: float) -> int:
    """Return a count that a Poisson number exceeds with probability below 1e-40."""
    return int(expected + 15 * sqrt(expected)) + 70


def euler_substeps(scheme: str, substeps: int) -> int:
    """Check a scheme, and return its substeps; the exact one has none."""
    is_euler = one_of("scheme", scheme, ("exact", "euler")) == "euler"
    count = whole("substeps", substeps)
    return count if is_euler else 0


def burn_in_steps(growth: float) -> float:
    """Return the steps that it takes to forget a start, given E Y's rate of growth per step."""
    return _BURN_IN_DECAY / -growth if growth < 0 else np.inf
