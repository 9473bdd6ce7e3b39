"""The blocks of one path. Each waits for the last one's volatility, and does the rest alongside."""

from collections.abc import Callable
from queue import SimpleQueue

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._runtime.threads import for_each
from ..paths import Path
from .dynamics import Draws, Dynamics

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
