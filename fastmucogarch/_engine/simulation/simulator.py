"""What the simulators of all models share.

A path is cut into blocks of steps, and each block draws its noise from a random stream of its own.
So a seed fixes the path, wherever a block is computed; `chain` runs them side by side. Time is
counted in sampling steps.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from math import ceil, prod, sqrt
from typing import Any, Protocol

import numpy as np

from fastmucogarch_kernels.noise.streams import (
    Stream,
    draw_arrivals,
    draw_normals,
    new_stream,
    vary_sizes,
)
from fastmucogarch_kernels.options import Floats, is_compiled
from fastmucogarch_kernels.sizes import WIDTH, aligned_zeros

from ..._core.arguments import one_of, require_memory, whole
from ..._core.parallel import child, for_each
from ..noise import Noise, jumps_per_step
from .chain import Block, Chain, Recursion, warm_up
from .paths import Draws, Overflow, Path

# Keys of the random streams. Changing one changes seeded results.
_BLOCK_STREAM, _BURN_IN_STREAM, _PATH_STREAM, _GROUP_STREAM = range(4)
_BURN_IN_DECAY = 20.0  # A burn-in cuts the start's influence on E Y by exp(20); a judgement.
#: Two runs are equal to the bit once the start's influence on E Y has fallen by exp(55). 36 of that
#: are a float's 52 bits; on the presets and the benchmarks' models the medians were 30 to 46.
_FORGETTING_DECAY = 55.0
#: The steps and jumps, times the entries of V, after which a kernel is compiled for lanes: about
#: half a second of simulation. Compiling takes a second or two, but only once on a machine.
_WORK_FOR_LANES = 2**27
_MOST_SUBSTEPS = 10**6  # For some B the time grows with them, and the exact scheme is their limit.

#: The work asked so far of each kernel in this process; infinite if it is compiled for lanes.
_work: dict[Any, float] = {}

#: (key, index) ↦ a random stream of its own.
Streams = Callable[[int, int], Stream]


class Simulated(Protocol):
    """What every simulator needs of its model."""

    @property
    def noise(self) -> Noise: ...
    @property
    def delta(self) -> float: ...
    @property
    def dim(self) -> int: ...
    def growth(self) -> float: ...


class Simulator(Recursion):
    """Simulates a model with fixed options. A state is Y, in the form that its kernels take.

    `block_length` is the number of steps in a block, or of its jumps if they are more.
    """

    #: What to do about a volatility that overflows.
    remedy: str
    #: Whether `segment` gives the returns of `blocks`, so that a path can be split among workers.
    is_splittable = False
    #: What tells the versions of the model's kernel for lanes apart; None if it has none.
    _lanes_version: Any
    # A path begins `_burn_in_steps` after the state `_start`.
    _start: Floats
    _burn_in_steps = 0.0

    def __init__(
        self, process: Simulated, scheme: str, substeps: int, volatility: bool, block_length: int
    ) -> None:
        self._process, self.dim, self._delta = process, process.dim, process.delta
        self._jumps = jumps_per_step(process.noise, process.delta)
        self._substeps = euler_substeps(scheme, substeps)
        self._brownian = sqrt(process.noise.sigma_w * process.delta)
        self._keeps_volatility = bool(volatility)
        self.numbers_a_step = self.dim + self._keeps_volatility * self.dim**2
        rate = self._jumps.rate
        require_memory(rate * (self.dim + 1), f"{rate:.3g} jumps a step", "Lower delta or the rate")
        self._block_length = block_length
        self.block_steps = max(1, int(block_length / max(1.0, rate)))

    @abstractmethod
    def burn_in(self, state: Floats, draws: Draws) -> None:
        """Move the state over a span of any length."""

    @abstractmethod
    def _advance_in_lanes(self, states: Floats, draws: list[Draws], outs: list[Path]) -> list[bool]:
        """Do for each lane, to the bit, what `advance` and the work that it returns do."""

    @abstractmethod
    def _lanes_call(self, lanes: Floats, draws: list[Draws]) -> partial[Any]:
        """Return the kernel for lanes with its arguments, to move states over whole blocks."""

    @abstractmethod
    def _short_paths(self, stream: Stream, out: Path) -> bool:
        """Fill `out` with independent paths, each with its burn-in; return False on overflow."""

    def path(self, n: int, root: np.random.SeedSequence, threads: int) -> Path:
        """Return one path."""
        path = self.empty(n)
        self._chain(n, root, path).run(threads)
        return path

    def blocks(self, n: int, root: np.random.SeedSequence, threads: int) -> Iterator[Path]:
        """Yield the same path block by block."""
        return (block.path for block in self._chain(n, root, None).blocks(threads))

    def segment(
        self, first: int, n: int, root: np.random.SeedSequence, state: Floats | None = None
    ) -> Iterator[Block]:
        """Yield the blocks of a path of n steps from the one numbered `first`, on one thread.

        Unless it is given its `state`, or is the path's first, that block begins at a guess. A
        block's path is good only until the next block is taken.
        """
        streams = streams_of(root)
        noise = partial(self._block_noise, streams)
        if state is None and first == 0:
            state = self._after_burn_in(streams)
        elif state is None:
            states = np.zeros((1, *self._start.shape))
            # Twice the usual warm-up, since a long segment is costly to run again.
            steps, whole_block = 2 * self.forgetting_steps, partial(noise, steps=self.block_steps)
            warm_up(self, whole_block, range(first, first + 1), steps, states)
            state = states[0]
        chain = Chain(self, noise, state, n, first=first)
        for block in chain.blocks(1):
            yield block
            chain.spare.append(block.path)  # Fresh pages are slow, above all in Dask's workers.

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
                self._chain(n, child(root, _PATH_STREAM, index), select(index)).run(threads)
        return paths

    def empty(self, *shape: int) -> Path:
        *paths, n = shape
        d = self.dim
        require_memory(
            prod(map(float, shape)) * self.numbers_a_step,
            f"{' × '.join(f'{count:,}' for count in shape)} returns of {d} assets",
            "Use simulate_chunks, which holds one chunk at a time",
        )
        volatility = np.empty((*paths, n + 1, d, d)) if self._keeps_volatility else None
        return Path(np.empty((*shape, d)), volatility, self._delta)

    def overflow(self, step: int) -> Overflow:
        return Overflow(
            f"The simulation overflowed within its first {step:,} steps: the volatility explodes. "
            f"{self.remedy}."
        )

    @cached_property
    def forgetting_steps(self) -> float:
        burn_in = self._burn_in_steps or burn_in_steps(self._process.growth() * self._delta)
        return burn_in * _FORGETTING_DECAY / _BURN_IN_DECAY

    def advance_together(self, states: Floats, draws: list[Draws], outs: list[Path]) -> list[bool]:
        if len(states) == 1:
            complete = [self.advance(states[0], draws[0], outs[0])()]
        else:
            complete = self._advance_in_lanes(states, draws, outs)
        return [ok and np.isfinite(end).all() for ok, end in zip(complete, states, strict=True)]

    def lanes_pay(self, blocks: int) -> bool:
        version = self._lanes_version
        if version is None:
            return False
        if version not in _work:
            no_noise = Draws(np.empty(0), np.empty((0, self.dim)), 0.0, np.empty(0, np.uint64))
            call = self._lanes_call(np.empty((*self._start.shape, WIDTH)), [no_noise])
            _work[version] = np.inf if is_compiled(call.func, *call.args) else 0.0
        entries = self.dim * (self.dim + 1) / 2
        _work[version] += blocks * self.block_steps * (1 + self._jumps.rate) * entries
        return _work[version] >= _WORK_FOR_LANES

    def _paths_per_block(self, n: int) -> int:
        return int(self.block_steps // (n + self._burn_in_steps * min(1.0, self._jumps.rate)))

    def _draw(self, span: float, stream: Stream) -> Draws:
        law = self._jumps
        times = np.empty(most_jumps(law.rate * span))
        jumps = np.empty((draw_arrivals(stream, law.rate, span, times), self.dim))
        draw_normals(stream, law.scale, jumps.reshape(-1))
        if law.depth:
            vary_sizes(stream, law.depth, jumps)
        return Draws(times[: len(jumps)], jumps, span, stream)

    def _block_noise(self, streams: Streams, number: int, steps: int) -> Draws:
        return self._draw(float(steps), streams(_BLOCK_STREAM, number))

    def _chain(self, n: int, root: np.random.SeedSequence, out: Path | None) -> Chain:
        streams = streams_of(root)
        return Chain(
            self, partial(self._block_noise, streams), self._after_burn_in(streams), n, out
        )

    def _after_burn_in(self, streams: Streams) -> Floats:
        """Burn in, in pieces of at most a block's jumps."""
        state = self._start.copy()
        pieces = ceil(self._burn_in_steps * self._jumps.rate / self._block_length)
        for piece in range(pieces):
            draws = self._draw(self._burn_in_steps / pieces, streams(_BURN_IN_STREAM, piece))
            self.burn_in(state, draws)
        return state


@contextmanager
def lanes_of(states: Floats) -> Iterator[Floats]:
    """Lend states to a kernel, which takes `WIDTH` of them along a last axis."""
    lanes = aligned_zeros(*states.shape[1:], WIDTH)
    np.stack(one_a_lane(states), axis=-1, out=lanes)
    yield lanes
    states[:] = np.moveaxis(lanes, -1, 0)[: len(states)]


def one_a_lane(arrays: Iterable[Any]) -> tuple[Any, ...]:
    """Return `WIDTH` arrays. Spare lanes repeat the last, and so write what it writes."""
    given = tuple(arrays)
    return given + given[-1:] * (WIDTH - len(given))


def streams_of(root: np.random.SeedSequence) -> Streams:
    """Return the streams below a seed."""
    return partial(new_stream, root.generate_state(6).view(np.uint64))


def most_jumps(expected: float) -> int:
    """Return a count that a Poisson number exceeds with probability below 1e-40."""
    return int(expected + 15 * sqrt(expected)) + 70


def euler_substeps(scheme: str, substeps: int) -> int:
    """Check a scheme, and return its substeps; the exact one has none."""
    is_euler = one_of("scheme", scheme, ("exact", "euler")) == "euler"
    count = whole("substeps", substeps, most=_MOST_SUBSTEPS)
    return count if is_euler else 0


def burn_in_steps(growth: float) -> float:
    """Return the steps that it takes to forget a start, given E Y's rate of growth per step."""
    return _BURN_IN_DECAY / -growth if growth < 0 else np.inf
