"""The blocks of one path. Each waits for the last one's volatility, and does the rest alongside."""

from collections.abc import Callable
from math import isfinite
from queue import SimpleQueue

import numpy as np

from fastmucogarch_kernels.mucogarch import simulation as kernels
from fastmucogarch_kernels.noise.streams import Stream
from fastmucogarch_kernels.options import Floats

from ..._runtime.threads import for_each
from ..paths import Path
from ..symmetric import pack
from .dynamics import Dynamics

#: (index of a block, its steps) ↦ times in the block, jumps of L, and the block's stream.
Source = Callable[[int, int], tuple[Floats, Floats, Stream]]


class Overflow(ValueError):
    """The simulated volatility left the range of floating-point numbers."""


def overflow(step: int) -> Overflow:
    """Return the error for an overflow before a step."""
    return Overflow(
        f"The simulation overflowed within its first {step:,} steps: the volatility explodes. "
        "Make A smaller or B more negative, or simulate fewer steps."
    )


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
        symmetric: bool | None = None,
    ) -> None:
        self._dynamics, self._source, self._out, self._symmetric = dynamics, source, out, symmetric
        self._n, self._steps, self.indices = n, steps, range(-(-n // steps))
        self._starts: dict[int, SimpleQueue[Floats]] = {}
        self._start_of(0).put(state)

    def _start_of(self, index: int) -> SimpleQueue[Floats]:
        return self._starts.setdefault(index, SimpleQueue())

    def _target(self, first: int, count: int) -> Path:
        out = self._out
        if callable(out):
            return out(count)
        volatility = None if out.volatility is None else out.volatility[first : first + count + 1]
        return Path(out.returns[first : first + count], volatility, out.delta)

    def run(self, index: int) -> Path:
        """Compute a block."""
        d, first = self._dynamics, index * self._steps
        model, count, end = (d.size, d.A, d.B, d.C), min(self._steps, self._n - first), d.C
        try:
            times, jumps, stream = self._source(index, count)
            start = self._start_of(index).get()
            end = start.copy()
            kernels.recurse(*model, end, times, jumps, float(count), self._symmetric)
        finally:
            self._start_of(index + 1).put(end)  # After an error too, lest the next one hang.
        del self._starts[index]
        path = self._target(first, count)
        excess = np.empty((1 + count * (path.volatility is not None), len(d.grid.decay)))
        finite = kernels.fill(*model, d.grid, start, times, jumps, stream, path.returns, excess[1:])
        if not (finite and isfinite(sum(end.ravel().tolist()))):
            raise overflow(first + count)
        if path.volatility is not None:
            # Both ends come from the recursion, so that neighbouring blocks agree to the bit.
            excess[0], excess[-1] = pack(start), pack(end)
            path.volatility[:] = d.volatility(excess)
        return path

    def run_all(self, threads: int) -> None:
        """Compute every block."""
        for_each(self.run, self.indices, threads)
