"""What a model contributes to its simulation: the path that given random numbers produce."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from fastmucogarch_kernels.noise.streams import Jumps, Stream
from fastmucogarch_kernels.options import Floats

from ..paths import Path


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
