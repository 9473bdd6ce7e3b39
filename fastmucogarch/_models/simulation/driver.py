"""Drives a model's kernels over blocks of steps, each with a random stream of its own."""

from collections.abc import Iterator

import numpy as np

from fastmucogarch_kernels.noise.streams import Jumps
from fastmucogarch_kernels.options import Floats

from ..._runtime.arguments import one_of, whole
from ..._runtime.memory import require_memory
from ..._runtime.seeds import child
from ..._runtime.threads import for_each, ordered_map
from ..paths import Path
from .chain import Chain, block_steps, overflow
from .draws import Streams, draw, streams_of
from .dynamics import Draws, Dynamics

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
