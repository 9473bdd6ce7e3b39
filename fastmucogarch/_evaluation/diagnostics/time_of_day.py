"""The size of the residuals by time of day."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from fastmucogarch_kernels.options import Floats

from .dependence import Outcome, mean_squares

_AFTER_A_BREAK = "after a break"
_SHORTEST_BREAK = pd.Timedelta(hours=1)
_FEWEST_ROWS = 20
_CAP = 0.99  # The quantile at which the test caps the sizes, against heavy tails.


def sizes_by_time(residuals: Floats, index: Any) -> dict[str, Floats]:
    """Return the rows' mean squares in each half hour and after breaks; none unless intraday."""
    if not isinstance(index, pd.DatetimeIndex):
        return {}
    steps = index.to_series().diff()
    usual = steps.median()
    if not usual < pd.Timedelta(hours=12):
        return {}
    half_hours = 2 * index.hour + index.minute // 30
    names = np.array([f"{slot // 2:02}:{30 * (slot % 2):02}" for slot in range(48)], dtype=object)
    labels = np.where(steps > max(2 * usual, _SHORTEST_BREAK), _AFTER_A_BREAK, names[half_hours])
    groups = pd.Series(mean_squares(residuals)).dropna().groupby(pd.Series(labels))
    return {label: sizes.to_numpy() for label, sizes in groups if len(sizes) >= _FEWEST_ROWS}


def pattern_test(groups: dict[str, Floats]) -> Outcome:
    """The F test that the mean square is the same in every group."""
    cap = np.quantile(np.concatenate(list(groups.values())), _CAP)
    outcome = stats.f_oneway(*(np.minimum(sizes, cap) for sizes in groups.values()))
    return float(outcome.statistic), float(outcome.pvalue)
