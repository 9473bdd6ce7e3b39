"""What is known when a forecast of risk is made.

Risk and scenarios start from each asset's last price. If that is some steps old, the next one
brings the whole move since: the *pending* move, of which the other assets' prices tell a part.
"""

from typing import NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats, Integers

from ..._core.state import FilterState
from ..._engine.process import Process
from ..prices.adjustment import Adjustment, Horizon, PriceAdjustment
from ..prices.lead_lag import propagate
from .residuals import Window

# An asset has ended after so many steps without a price, and after a week at least.
_ENDED_STEPS, _WEEKS_A_YEAR = 10, 365.25 / 7


class Origin(NamedTuple):
    """The start of the paths of h steps.

    Attributes
    ----------
    process, adjustment, state
        The filter's. Only the paths of the model's own noise, and pending moves, read the state.
    horizon : Horizon
    covariances : ndarray, shape (h, d, d)
        Those of the coming innovations.
    window : Window or None
        The past residuals; None for a model with no fit behind it.
    """

    process: Process
    adjustment: Adjustment
    state: FilterState
    horizon: Horizon
    covariances: Floats
    window: Window | None

    @property
    def ages(self) -> Integers:
        """The number of steps since each asset's last price; 0 if it has had none."""
        last = self.state.last
        if last is None or not len(last.logs):
            return np.zeros(self.process.dim, np.int64)
        return np.where(np.isnan(last.logs), 0, last.ages)

    @property
    def ended(self) -> np.ndarray:
        """Mark the assets whose prices have ended, while others' went on."""
        fewest: float = _ENDED_STEPS
        if isinstance(self.adjustment, PriceAdjustment):
            fewest = max(fewest, self.adjustment.calendar.steps_per_year / _WEEKS_A_YEAR)
        ages = self.ages
        return ages - ages.min() >= fewest

    def means(self, with_drift: bool) -> Floats:
        """Return each step's mean, (h, d). The first has that of the pending moves too."""
        horizon, ages = self.horizon, self.ages
        means: Floats = np.zeros((horizon.steps, len(ages)))
        if horizon.next_mean is not None:
            means[0] = horizon.next_mean
        means = propagate(horizon.lead_lag, means)
        if with_drift:
            means += self.adjustment.means
        if ages.any():
            assert self.state.last is not None
            pending = np.nan_to_num(self.state.pending_mean)
            if horizon.lead_lag is not None:
                pending += self.state.last.accrued_mean
            if with_drift:
                pending += ages * self.adjustment.means
            means[0] += np.where(ages > 0, pending, 0)
        return means

    def pending_moves(self, assets: Integers) -> Floats | None:
        """Return an outcome of some assets' pending moves, less their mean, for each past row.

        It is None if they all have a price.
        """
        is_pending = self.ages[assets] > 0
        if not is_pending.any():
            return None
        assert self.window is not None  # Only a fit takes prices.
        pending, first = assets[is_pending], self.covariances[0]
        # In units of a step's deviations, so that the roots do not depend on the assets' own.
        std_devs = np.sqrt(first.diagonal()[pending])
        have, want = (
            covariance[np.ix_(pending, pending)] / np.outer(std_devs, std_devs)
            for covariance in (first, self._pending_covariance())
        )
        standardised = self.window.outcomes(first, pending) / std_devs
        moves = np.zeros((len(standardised), len(assets)))
        moves[:, is_pending] = standardised @ np.linalg.solve(_root(have), _root(want)) * std_devs
        return moves

    def _pending_covariance(self) -> Floats:
        process, state = self.process, self.state
        if np.isnan(state.pending_mean).any():  # The paper's model does not follow these moves.
            return np.minimum.outer(self.ages, self.ages) * process.predict(state, 1)[0]
        noise = process.noise
        return (noise.sigma_l + noise.sigma_w) * process.delta * state.pending_covariance


def _root(covariance: Floats) -> Floats:
    """Return the symmetric root of a positive semidefinite matrix."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
