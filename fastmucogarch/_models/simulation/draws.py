"""Random streams, and the jumps that are drawn from them."""

from collections.abc import Callable
from functools import partial
from math import sqrt

import numpy as np

from fastmucogarch_kernels.noise.streams import Jumps, Stream, draw_jumps, new_stream, vary_sizes

from .dynamics import Draws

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
