"""The regression of a portfolio's squared residuals on their own moving average."""

from typing import NamedTuple

import numpy as np

from ..options import Floats, kernel


class Smoother(NamedTuple):
    """The average e moves to memory × e + (1 − memory) min(z², cap) (1 − asymmetry × sign z)."""

    memory: float
    asymmetry: float
    cap: float
    largest_weight: float


@kernel
def regress(smoother: Smoother, residuals: Floats, out: Floats) -> tuple[float, float]:
    """Return the slope a of z² on e, each over its mean, and the last e; a is kept within limits.

    `out` receives each step's 1 + a (e − 1).
    """
    n, squares, news = len(residuals), 0.0, 0.0
    for t in range(n):
        square = min(residuals[t] * residuals[t], smoother.cap)
        out[t] = square * (1.0 - np.copysign(smoother.asymmetry, residuals[t]))
        squares += square
        news += out[t]
    gain = (1.0 - smoother.memory) * n / news if news > 0.0 else 0.0
    average, products, spread, unit = 1.0, 0.0, 0.0, n / squares
    for t in range(n):
        centred = average - 1.0
        average = smoother.memory * average + gain * out[t]
        products += centred * (unit * min(residuals[t] * residuals[t], smoother.cap) - 1.0)
        spread += centred * centred
        out[t] = centred
    slope = min(products / spread, smoother.largest_weight) if products > 0.0 else 0.0
    for t in range(n):
        out[t] = 1.0 + slope * out[t]
    return slope, average
