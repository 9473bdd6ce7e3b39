"""The blocks of one path, run side by side in time, with the bits of the serial recursion.

The volatility of a block depends on the block before it. But a stable recursion forgets: two runs
from different states, on the same noise, become equal to the bit. So a *segment* of consecutive
blocks need not wait. It *warms up* from Y = 0 on the noise of the steps before it, and runs in a
vector lane or on a thread of its own. Afterwards each block's first state is compared with the last
state of the block before it. Where they differ the block is run again, until the two runs meet.

A model that forgets too slowly for that to pay runs as a pipeline: each block waits for the last
one's volatility, and does the rest of its work alongside it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import pairwise, takewhile
from math import ceil
from queue import SimpleQueue
from typing import NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import WIDTH

from ..._core.parallel import for_each, ordered_map
from .paths import Draws, Overflow, Path

#: The most numbers that a group of segments holds (64 MB), and the most blocks in a segment.
_MOST_NUMBERS, _MOST_BLOCKS = 2**23, 256


class Recursion(ABC):
    """A model's recursion over one block of steps, which is all that a `Chain` needs."""

    block_steps: int
    numbers_a_step: int  # In a block's path.
    #: What a chain plans by, both roughly as measured: the recursion's share of a block's time,
    #: and its time in all lanes over that in one, with AVX2. It is less with AVX-512.
    serial_share: float
    lanes_cost: float

    @property
    @abstractmethod
    def forgetting_steps(self) -> float:
        """The steps after which two runs on the same noise are nearly always equal to the bit."""

    @abstractmethod
    def advance(self, state: Floats, draws: Draws, out: Path) -> Callable[[], bool]:
        """Move the state over the steps of `out`, and return the work that then completes `out`.

        The next block waits for the first part alone. The second returns False on overflow.
        """

    @abstractmethod
    def warm_up(self, states: Floats, draws: list[Draws], skipped: int) -> None:
        """Move each state over its block, less the first `skipped` steps, and keep the draws.

        It must round as `advance` does. Several states, along the first axis, run in lanes.
        """

    @abstractmethod
    def advance_together(self, states: Floats, draws: list[Draws], outs: list[Path]) -> list[bool]:
        """Run a block from each state, in lanes if there are several; tell which stay finite."""

    @abstractmethod
    def lanes_pay(self, blocks: int) -> bool:
        """Count blocks that are about to run; tell whether the kernel for lanes is worth having."""

    @abstractmethod
    def empty(self, *shape: int) -> Path:
        """Allocate a path of shape (n,), or paths of shape (n_paths, n), if memory allows."""

    @abstractmethod
    def overflow(self, step: int) -> Overflow:
        """Return the error for an overflow before a step."""


class Block(NamedTuple):
    """A block as it was run, from Y = `start` to Y = `end`."""

    number: int
    start: Floats
    end: Floats
    path: Path
    finite: bool = True


class Chain:
    """The blocks of a path of n steps, from the one numbered `first`, which begins at `state`.

    `noise(number, steps)` draws a block's noise. Blocks are views of `out`, if that is given.
    A chain is run once, by `blocks` or by `run`.
    """

    def __init__(
        self,
        simulator: Recursion,
        noise: Callable[[int, int], Draws],
        state: Floats,
        n: int,
        out: Path | None = None,
        first: int = 0,
    ) -> None:
        self._simulator, self._noise, self._n, self._out = simulator, noise, n, out
        self._steps = simulator.block_steps
        self._next, self._state = first, state  # The first block that is not done, and its start.
        # In the pipeline a block hands the next its last state, or None if it has failed.
        self._starts: dict[int, SimpleQueue[Floats | None]] = {}
        #: Blocks' paths that the caller is done with, and that later blocks may overwrite.
        self.spare: list[Path] = []

    def blocks(self, threads: int) -> Iterator[Block]:
        """Yield the blocks in order."""
        yield from self._in_segments(threads)
        yield from ordered_map(self._in_turn, self._open_pipeline(), threads)

    def run(self, threads: int) -> None:
        """Write all blocks to `out`."""
        for _ in self._in_segments(threads):
            pass
        for_each(self._in_turn, self._open_pipeline(), threads)

    def _in_segments(self, threads: int) -> Iterator[Block]:
        """Yield as many blocks as it pays to run side by side, each checked at its border."""
        first, reruns = self._next, 0
        whole = range(first, self._n // self._steps)
        if len(whole) < 2 or (threads == 1 and len(whole) <= self._simulator.lanes_cost):
            return
        groups = _plan(self._simulator, whole, threads)
        # If most guesses prove wrong, the model forgets more slowly than its mean does.
        hopeful = takewhile(lambda _: 2 * reruns <= self._next - first, groups)
        speculate = partial(self._speculate, first, self._state)
        for group in ordered_map(speculate, hopeful, threads, ahead=threads):
            for block in group:
                if not np.array_equal(block.start, self._state):
                    self._start_of(block.number).put(self._state)
                    block = self._in_turn(block.number)
                    del self._starts[block.number + 1]
                    reruns += 1
                elif not block.finite:
                    raise self._simulator.overflow((block.number + 1) * self._steps)
                self._next, self._state = block.number + 1, block.end
                yield block

    def _speculate(self, known: int, state: Floats, segments: range) -> list[Block]:
        """Run a group of segments together, from guesses; block `known` begins at `state`.

        `segments` holds the number of each one's first block, so its step is their length.
        """
        # Segments of one block warm up on each other's noise, which is then drawn only once.
        noise = lru_cache(WIDTH + 1)(lambda number: self._noise(number, self._steps))
        states = np.zeros((len(segments), *state.shape))
        if segments != range(known, known + 1):
            warm_up(self._simulator, noise, segments, self._simulator.forgetting_steps, states)
        if segments[0] == known:
            states[0] = state
        blocks: list[Block] = []
        for offset in range(segments.step):
            numbers = [first + offset for first in segments]
            starts, paths = states.copy(), [self._target(number) for number in numbers]
            finite = self._simulator.advance_together(states, list(map(noise, numbers)), paths)
            blocks += map(Block, numbers, starts, states.copy(), paths, finite)
        return sorted(blocks, key=lambda block: block.number)

    def _open_pipeline(self) -> range:
        """Hand the next block its state, and return the numbers of the blocks that remain."""
        self._start_of(self._next).put(self._state)
        return range(self._next, -(-self._n // self._steps))

    def _in_turn(self, number: int) -> Block:
        """Run a block from the state that it is handed. Blocks must be started in order."""
        end = None
        try:
            path = self._target(number)
            draws = self._noise(number, len(path.returns))
            start = self._start_of(number).get()
            if start is None:  # Callers raise the earlier block's error in place of this one.
                raise RuntimeError("An earlier block of the path failed.")
            state = start.copy()
            complete = self._simulator.advance(state, draws, path)
            end = state
        finally:
            self._start_of(number + 1).put(end)  # After an error too, lest the next one hang.
        del self._starts[number]
        if not (np.isfinite(end).all() and complete()):
            raise self._simulator.overflow(number * self._steps + len(path.returns))
        return Block(number, start, end, path)

    def _start_of(self, number: int) -> SimpleQueue[Floats | None]:
        return self._starts.setdefault(number, SimpleQueue())

    def _target(self, number: int) -> Path:
        first = number * self._steps
        stop = min(first + self._steps, self._n)
        if self._out is not None:
            return self._out._part(first, stop)
        if self.spare:
            return self.spare.pop()._part(0, stop - first)
        return self._simulator.empty(stop - first)


def warm_up(
    simulator: Recursion,
    noise: Callable[[int], Draws],
    numbers: range,
    steps: float,
    states: Floats,
) -> None:
    """Move each of the `states` over so many steps before the block of that number.

    One that would begin before the path is given other noise, and so merely becomes a poor guess.
    """
    blocks = ceil(steps / simulator.block_steps)
    skipped = int(blocks * simulator.block_steps - steps)
    for back in range(blocks, 0, -1):
        simulator.warm_up(states, [noise(max(number - back, 0)) for number in numbers], skipped)
        skipped = 0


def _plan(simulator: Recursion, numbers: range, threads: int) -> Iterator[range]:
    """Yield the groups of segments that get through these blocks soonest; none, if a pipeline does.

    A group is a thread's job. It has a segment for each lane, or just one. Times are estimated in
    units of a block's serial time. Blocks that are left over after the last group are run in turn.
    """
    count, share = len(numbers), simulator.serial_share
    in_turn = max(share, 1 / threads)  # The pipeline's time for a block.
    lead = simulator.forgetting_steps / simulator.block_steps
    if lead > count:
        return
    # A twentieth must be gained, as the times are rough.
    best, best_length, best_groups = 0.95 * count * in_turn, 0, 0
    for width in (1, WIDTH) if simulator.lanes_pay(count) else (1,):
        recursion = share * (simulator.lanes_cost if width > 1 else 1.0)
        fitting = _MOST_NUMBERS // (width * simulator.block_steps * simulator.numbers_a_step)
        # Beyond 16 warm-ups, a longer segment costs memory and gains next to nothing.
        for length in range(1, min(ceil(16 * lead), count, fitting, _MOST_BLOCKS) + 1):
            segments, left_over = divmod(count, length)
            rounds = ceil(segments / (width * threads))
            groups = min(segments, rounds * threads)
            group_time = recursion * (lead + length) + (1 - share) * length * ceil(
                segments / groups
            )
            time = rounds * group_time + left_over * in_turn
            if time < best:
                best, best_length, best_groups = time, length, groups
    if best_groups:
        segments = count // best_length
        borders = (segments * k // best_groups * best_length for k in range(best_groups + 1))
        yield from (numbers[low:high:best_length] for low, high in pairwise(borders))
