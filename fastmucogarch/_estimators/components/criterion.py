"""What the fit maximises: a blend of two likelihoods, with a weak prior.

The mixture over the number of jumps is the precise likelihood for the model's own returns. For
others it fits the scale of their bulk rather than their covariance (Newey and Steigerwald, 1997).
The normal likelihood aims at the covariance whatever the tails, but says little of the noise.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from .coordinates import Coordinates
from .likelihood import Likelihood

NORMAL_WEIGHT = 0.5
#: Standard deviations about the usual point. A component with no weight has no decay or leverage
#: that the data could tell, and returns with normal tails have no rate of jumps.
_PRIOR_OF_COMPONENT, _PRIOR_OF_NOISE = np.array([2.0, np.inf, np.inf, np.inf, 1.0]), (2.0, np.inf)


class Evaluation(NamedTuple):
    """The criterion at a point."""

    value: float
    gradient: Floats
    terms: Floats  # Each step's part of the value, without the prior.
    by_correlation: Floats  # The derivative in the long-run covariance of the scaled returns.


@dataclass(frozen=True, eq=False)
class Criterion:
    """The criterion for returns scaled to a long-run variance of 1."""

    likelihood: Likelihood
    correlation: Floats
    held_out: Floats  # For each fold, the long-run covariance of the others.
    coordinates: Coordinates

    @cached_property
    def prior_precision(self) -> Floats:
        return self.coordinates.select(_PRIOR_OF_COMPONENT, _PRIOR_OF_NOISE) ** -2.0

    @cached_property
    def _prior_centre(self) -> Floats:
        return self.coordinates.usual()

    def terms(self, point: Floats) -> Floats:
        """Return each step's blended log-likelihood."""
        return _blend(self.likelihood.terms(self.held_out, *self.coordinates.decode(point)))

    @np.errstate(all="ignore")
    def evaluate(self, point: Floats) -> Evaluation:
        """Return the value, which is NaN on overflow, with its derivatives."""
        table, noise = self.coordinates.decode(point)
        both, slopes = self.likelihood.slopes(self.held_out, table, noise, NORMAL_WEIGHT)
        slopes.table[:, 0] *= table[:, 0]
        terms, distance = _blend(both), point - self._prior_centre
        pull = self.prior_precision * distance
        gradient = self.coordinates.select(slopes.table, slopes.noise) - pull
        by_correlation = slopes.mean_volatilities.sum(axis=0)
        return Evaluation(terms.sum() - pull @ distance / 2, gradient, terms, by_correlation)


def _blend(terms: Floats) -> Floats:
    return terms @ np.array([1 - NORMAL_WEIGHT, NORMAL_WEIGHT])
