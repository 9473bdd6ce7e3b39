"""The clustering that a model leaves in one portfolio's standardised residuals z.

All assets share a model's weights, so a portfolio that is mostly the market has more clustering
than the model gives it. For risk, its variance is therefore multiplied by 1 + a (e − 1), where e is
a moving average of z² in which falls count for more. The weight a is estimated by least squares,
and is near zero if the model leaves nothing.
"""

from typing import NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.statistics.residuals import Smoother, regress

_MEMORY, _ASYMMETRY = 0.92, 0.7
_LARGEST_SQUARE = 16.0  # So that one crash neither decides a, nor lifts e without bound.
_SMOOTHER = Smoother(_MEMORY, _ASYMMETRY, _LARGEST_SQUARE, largest_weight=0.9)


def _news(residuals: Floats) -> Floats:
    return np.minimum(residuals**2, _LARGEST_SQUARE) * (1 - _ASYMMETRY * np.sign(residuals))


class Correction(NamedTuple):
    """The weight a, and the average e before the next step."""

    weight: float = 0.0
    average: float = 1.0

    @property
    def factor(self) -> float:
        """The multiplier of the next step's variance."""
        return 1 + self.weight * (self.average - 1)

    def factors(self, horizon: int) -> Floats:
        """Return the mean multiplier of the variance in each coming step."""
        persistence = _MEMORY + (1 - _MEMORY) * self.weight
        return 1 + (self.factor - 1) * persistence ** np.arange(horizon)

    def totals(self, returns: Floats, std_devs: Floats) -> Floats:
        """Return the corrected sums of a portfolio's simulated returns, (n_paths, horizon)."""
        if not self.weight:
            return returns.sum(axis=1)
        totals, average = np.zeros(len(returns)), np.full(len(returns), self.average)
        for step, std_dev in zip(returns.T, std_devs, strict=True):
            corrected = step * np.sqrt(1 + self.weight * (average - 1))
            average = _MEMORY * average + (1 - _MEMORY) * _news(corrected / std_dev)
            totals += corrected
        return totals


def fit_correction(residuals: Floats) -> tuple[Correction, Floats]:
    """Return the correction that past residuals call for, and those residuals corrected."""
    corrected = np.empty(len(residuals))
    return Correction(*regress(_SMOOTHER, residuals, corrected)), corrected
