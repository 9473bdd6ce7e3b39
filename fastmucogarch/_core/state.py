"""The filter's state: all that later data need of the earlier ones."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

from .returns import Floats, Integers, Returns, times_of


class LastRow(NamedTuple):
    """Where the data ended. For dated returns, only the time is kept.

    Attributes
    ----------
    time : Timestamp
        That of the last row, even if it was no step.
    position : int
        The calendar's position of the last step.
    logs : ndarray, shape (d,)
        Each asset's last log price, less the splits that the screen left out; NaN if it has had
        none.
    ages : ndarray, shape (d,)
        The number of steps since that price.
    recent : ndarray
        The positions of the latest rows, which show the market's week.
    memory : Memory or None
        What the screen remembers of the prices.
    next_mean, accrued_mean : ndarray, shape (d,)
        The next step's lead-lag mean, and the sum of those of the steps since each asset's last
        price. They are empty if the fit has no such mean.
    """

    time: "pd.Timestamp"
    position: int = 0
    logs: Floats = np.empty(0)
    ages: Integers = np.empty(0, np.int64)
    recent: Integers = np.empty(0, np.int64)
    memory: Any = None
    next_mean: Floats = np.empty(0)
    accrued_mean: Floats = np.empty(0)


class FilterState(NamedTuple):
    """What the filter knows after a step.

    Attributes
    ----------
    Y : ndarray, shape (d, d), or (K, d, d) with K components
    pending_mean : ndarray, shape (d,)
        The expected increment of each log price since it was last seen. The paper's model does
        not follow it, and marks an asset that has no price by NaN.
    pending_covariance : ndarray, shape (d, d)
        The covariance of those increments, in the unit of V.
    last : LastRow or None
        None before the first row, and for returns with no times.
    averages : ndarray, shape (d + 1, 2), or None
        The multipliers' fast and slow averages e, for each asset and then the market; None for a
        model that has no multipliers.
    """

    Y: Floats
    pending_mean: Floats
    pending_covariance: Floats
    last: LastRow | None = None
    averages: Floats | None = None

    @classmethod
    def fully_observed(cls, Y: Floats) -> "FilterState":
        """Return the state just after a price of every asset."""
        d = Y.shape[-1]
        return cls(Y, np.zeros(d), np.zeros((d, d)))

    def without_pending(self) -> "FilterState":
        """Return this state as if every asset had just had a price."""
        return self.fully_observed(self.Y)._replace(last=self.last, averages=self.averages)


def last_dated_row(returns: Returns, last: LastRow | None) -> LastRow | None:
    """Return the latest row that had a time; refuse rows that do not follow the earlier ones."""
    times = times_of(returns.labels)
    if times is None or times.hasnans:
        return last
    if last is not None and (last.time.tz is None) != (times.tz is None):
        raise ValueError(
            f"The new rows begin at {times[0]} and the earlier ones ended at {last.time}: only one "
            "has a time zone. Give both one, or neither."
        )
    if last is not None and times[0] <= last.time:
        raise ValueError(
            f"The new rows begin at {times[0]}, but rows up to {last.time} have already been seen, "
            "and would count twice. Pass only the later rows."
        )
    return LastRow(times[-1])
