"""The exponentially weighted moving average."""

from ..options import Floats, kernel


@kernel
def moving_average(values: Floats, memory: float, start: float, out: Floats) -> None:
    """Write the average before each value, and last the one after them all."""
    out[0] = start
    for t in range(len(values)):
        out[t + 1] = memory * out[t] + (1.0 - memory) * values[t]
