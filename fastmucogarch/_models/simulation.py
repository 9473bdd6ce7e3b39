"""Simulated paths, and the driver that runs a model over blocks of steps."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from math import sqrt
from queue import SimpleQueue
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from fastmucogarch_kernels.noise.streams import Jumps, Stream, draw_jumps, new_stream, vary_sizes
from fastmucogarch_kernels.options import Floats

from .._data.returns import asset_names
from .._render.figures import plot_path
from .._runtime.arguments import one_of, require_memory, whole
from .._runtime.parallel import child, for_each, ordered_map

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# Simulated paths as users receive them, whole or cut into chunks.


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


# What a model contributes to its simulation: the path that given random numbers produce.


class Draws(NamedTuple):
    """The noise over (0, `span`], with time counted in sampling steps."""

    times: Floats  # (k,), in order
    jumps: Floats  # (k, d), those of L; a model may overwrite them
    span: float
    stream: Stream  # For the Brownian part


class Dynamics(Protocol):
    """A model's kernels with their constants. A state is Y, in whatever form they take."""

    dim: int
    #: The steps of a block, or its jumps if they are more: long beside the cost of a call, and
    #: short enough for Ctrl-C.
    block_length: int
    #: What to do about a volatility that overflows.
    remedy: str

    def burn_in(self, state: Floats, draws: Draws) -> None:
        """Move the state over a span of any length."""

    def advance(self, state: Floats, draws: Draws, out: Path) -> Callable[[], bool]:
        """Move the state over the steps of `out`, and return the work that then completes `out`.

        The next block waits for the first part alone. The second returns False on overflow.
        """

    def short_paths(
        self, start: Floats, jumps: Jumps, burn_in: float, stream: Stream, out: Path
    ) -> bool:
        """Fill `out` with paths that each burn in from `start`; return False on overflow."""


# Random streams, and the jumps that are drawn from them.


#: (purpose, index) ↦ a stream of its own.
Streams = Callable[[int, int], Stream]


def streams_of(root: np.random.SeedSequence) -> Streams:
    """Return the streams below a seed."""
    return partial(new_stream, root.generate_state(6).view(np.uint64))


def room(expected: float) -> int:
    """Return a count that a Poisson number passes with probability below 1e-40."""
    return int(expected + 15 * sqrt(expected)) + 70


def draw(law: Jumps, dim: int, span: float, stream: Stream) -> Draws:
    """Draw the jumps of `span` steps."""
    most = room(law.rate * span)
    times, jumps = np.empty(most), np.empty((most, dim))
    count = draw_jumps(stream, law.rate, law.scale, span, times, jumps.reshape(-1))
    if law.depth:
        vary_sizes(stream, law.depth, jumps[:count])
    return Draws(times[:count], jumps[:count], span, stream)


# The blocks of one path. Each waits for the last one's volatility, and does the rest alongside.


#: (index of a block, its steps) ↦ its noise.
Source = Callable[[int, int], Draws]


class Overflow(ValueError):
    """The simulated volatility left the range of floating-point numbers."""


def overflow(dynamics: Dynamics, step: int) -> Overflow:
    """Return the error for an overflow before a step."""
    return Overflow(
        f"The simulation overflowed within its first {step:,} steps: the volatility explodes. "
        f"{dynamics.remedy}."
    )


def block_steps(dynamics: Dynamics, jumps_per_step: float) -> int:
    """Return the number of steps in a block."""
    return max(1, int(dynamics.block_length / max(1.0, jumps_per_step)))


class Chain:
    """A path of n steps from Y = `state`, in blocks that must be started in order.

    They are written to `out`, or to what `out(steps)` allocates.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        source: Source,
        state: Floats,
        n: int,
        steps: int,
        out: Path | Callable[[int], Path],
    ) -> None:
        self._dynamics, self._source, self._out = dynamics, source, out
        self._n, self._steps = n, steps
        self.indices = range(-(-n // steps))
        # A block hands the next its last state, or None if it has failed.
        self._starts: dict[int, SimpleQueue[Floats | None]] = {}
        self._start_of(0).put(state)

    def _start_of(self, index: int) -> SimpleQueue[Floats | None]:
        return self._starts.setdefault(index, SimpleQueue())

    def _target(self, first: int, count: int) -> Path:
        out = self._out
        if callable(out):
            return out(count)
        volatility = None if out.volatility is None else out.volatility[first : first + count + 1]
        return Path(out.returns[first : first + count], volatility, out.delta)

    def run(self, index: int) -> Path:
        """Compute a block."""
        first = index * self._steps
        count = min(self._steps, self._n - first)
        end = None
        try:
            draws, path = self._source(index, count), self._target(first, count)
            state = self._start_of(index).get()
            if state is None:  # Callers raise the earlier block's error in place of this one.
                raise RuntimeError("An earlier block of the path failed.")
            complete = self._dynamics.advance(state, draws, path)
            finite = np.isfinite(state).all()
            end = state
        finally:
            self._start_of(index + 1).put(end)  # After an error too, lest the next one hang.
        del self._starts[index]
        if not (finite and complete()):
            raise overflow(self._dynamics, first + count)
        return path

    def run_all(self, threads: int) -> None:
        """Compute every block."""
        for_each(self.run, self.indices, threads)


# Drives a model's kernels over blocks of steps, each with a random stream of its own.


_BLOCK, _BURN_IN, _PATH, _GROUP = range(4)  # What a stream is for.
_BURN_IN_DECAY = 20.0  # The start's influence on E Y falls by a factor of exp(20).


def euler_substeps(scheme: str, substeps: int) -> int:
    """Check a scheme, and return its substeps; the exact one has none."""
    is_euler = one_of("scheme", scheme, ("exact", "euler")) == "euler"
    count = whole("substeps", substeps)
    return count if is_euler else 0


def burn_in_steps(growth: float) -> float:
    """Return the steps that it takes to forget a start, given E Y's rate of growth per step."""
    return _BURN_IN_DECAY / -growth if growth < 0 else np.inf


def allocate(shape: tuple[int, ...], dim: int, delta: float, volatility: bool) -> Path:
    """Return an empty path of shape (n,), or paths of shape (n_paths, n), if memory allows."""
    *paths, n = shape
    require_memory(
        np.prod(shape, dtype=float) * (dim + volatility * dim * dim),
        f"{' × '.join(f'{count:,}' for count in shape)} returns of {dim} assets",
        "Use simulate_chunks, which holds one chunk at a time",
    )
    return Path(
        np.empty((*shape, dim)), np.empty((*paths, n + 1, dim, dim)) if volatility else None, delta
    )


class BlockSimulator:
    """A `Simulator` whose paths begin `burn_in` steps after the state `start`."""

    def __init__(
        self,
        dynamics: Dynamics,
        jumps: Jumps,
        delta: float,
        start: Floats,
        burn_in: float,
        volatility: bool,
    ) -> None:
        require_memory(
            jumps.rate * (dynamics.dim + 1),
            f"{jumps.rate:.3g} jumps a step",
            "Lower delta or the rate",
        )
        self._dynamics, self._jumps, self._delta = dynamics, jumps, delta
        self._start, self._burn_in = start, burn_in
        self._volatility = bool(volatility)
        self._steps = block_steps(dynamics, jumps.rate)

    def _first_state(self, streams: Streams) -> Floats:
        state, dynamics = self._start.copy(), self._dynamics
        pieces = int(np.ceil(self._burn_in * self._jumps.rate / dynamics.block_length))
        for piece in range(pieces):
            span, stream = self._burn_in / pieces, streams(_BURN_IN, piece)
            dynamics.burn_in(state, draw(self._jumps, dynamics.dim, span, stream))
        return state

    def _chain(self, n: int, root: np.random.SeedSequence, out: Path | None) -> Chain:
        streams = streams_of(root)

        def source(index: int, count: int) -> Draws:
            return draw(self._jumps, self._dynamics.dim, float(count), streams(_BLOCK, index))

        state = self._first_state(streams)
        return Chain(self._dynamics, source, state, n, self._steps, out or self.empty)

    def blocks(self, n: int, root: np.random.SeedSequence, threads: int) -> Iterator[Path]:
        """Yield a path block by block."""
        chain = self._chain(n, root, None)
        return ordered_map(chain.run, chain.indices, threads)

    def empty(self, *shape: int) -> Path:
        """Allocate a path of shape (n,), or paths of shape (n_paths, n), if memory allows."""
        return allocate(shape, self._dynamics.dim, self._delta, self._volatility)

    def path(self, n: int, root: np.random.SeedSequence, threads: int) -> Path:
        """Return one path."""
        path = self.empty(n)
        self._chain(n, root, path).run_all(threads)
        return path

    def _paths_per_block(self, n: int) -> int:
        return int(self._steps // (n + self._burn_in * min(1.0, self._jumps.rate)))

    def paths(self, n_paths: int, n: int, root: np.random.SeedSequence, threads: int) -> Path:
        """Return independent paths."""
        paths, streams = self.empty(n_paths, n), streams_of(root)
        per_group = self._paths_per_block(n)

        def select(part: int | slice) -> Path:
            volatility = None if paths.volatility is None else paths.volatility[part]
            return Path(paths.returns[part], volatility, self._delta)

        def short_group(first: int) -> None:
            out, stream = select(slice(first, first + per_group)), streams(_GROUP, first)
            if not self._dynamics.short_paths(self._start, self._jumps, self._burn_in, stream, out):
                raise overflow(self._dynamics, n)

        if per_group:
            for_each(short_group, range(0, n_paths, per_group), threads)
        else:
            for index in range(n_paths):
                self._chain(n, child(root, _PATH, index), select(index)).run_all(threads)
        return paths

    def portfolio_returns(
        self, weights: Floats, n_paths: int, root: np.random.SeedSequence
    ) -> Floats:
        """Return each weights[t]' returns[t] of independent paths, (n_paths, n)."""
        paths = self.paths(n_paths, len(weights), root, 1)
        return np.einsum("pti,ti->pt", paths.returns, weights)
