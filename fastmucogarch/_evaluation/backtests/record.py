"""A finished backtest, as plain values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fastmucogarch_kernels.options import Floats

from .blocks import Periods, Plan


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """The periods of all the refits together.

    Attributes
    ----------
    plan : Plan
    periods : Periods
    forecasters : tuple of str
        The name of each column of the periods' scores, the model first.
    refits : DataFrame
        A row for each refit, by the time of its first forecast.
    steps_per_year : float or None
        By the last fit's calendar; None for returns.
    warnings : tuple of str
    """

    plan: Plan
    periods: Periods
    forecasters: tuple[str, ...]
    refits: pd.DataFrame
    steps_per_year: float | None
    warnings: tuple[str, ...]

    @cached_property
    def index(self) -> pd.Index:
        """The end of each period."""
        index = self.plan.history.index[self.periods.ends]
        if index.names == [None]:
            return index.rename("row" if index.dtype.kind in "iu" else "time")
        return index

    @cached_property
    def portfolio_return(self) -> Floats:
        """NaN where an asset that is held lacks a price at either end of the period."""
        held = self.plan.weights != 0
        return (self.periods.returns[:, held] * self.plan.weights[held]).sum(axis=1)

    @cached_property
    def judged(self) -> np.ndarray:
        """Whether each period has both a portfolio return and a value at risk."""
        return np.isfinite(self.portfolio_return) & np.isfinite(self.periods.value_at_risk)

    @cached_property
    def hits(self) -> np.ndarray:
        """Whether each period's loss exceeded its value at risk."""
        return -self.portfolio_return > self.periods.value_at_risk

    @property
    def volatility_scale(self) -> tuple[float, str]:
        """What turns a period's standard deviation into a volatility, and that one's unit."""
        if self.steps_per_year is None:
            return 1.0, "per period"
        return 100 * float(np.sqrt(self.steps_per_year / self.plan.horizon)), "% a year"

    def table(self) -> pd.DataFrame:
        """Return the portfolio's return and risk, and the covariance loss."""
        columns = {
            "portfolio_return": self.portfolio_return,
            "value_at_risk": self.periods.value_at_risk,
            "expected_shortfall": self.periods.expected_shortfall,
            "loss": self.periods.losses[:, 0],
        }
        return pd.DataFrame(columns, self.index, copy=True)

    def by_forecaster(self, values: Floats) -> pd.DataFrame:
        """Label one of the periods' scores."""
        return pd.DataFrame(values, self.index, list(self.forecasters), copy=True)
