"""The data of a backtest, prices or returns, behind one interface. Rows count from 0."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastmucogarch_kernels.options import Floats, Integers

from ..._data.calendars.finding import find_calendar
from ..._data.observations import Observations, complete
from ..._data.prices import Prices, as_prices
from ..._data.returns import Returns, as_returns, asset_names, require_finite
from ..._data.steps import take_steps
from ..._estimators.estimate import Estimate
from ..._estimators.prices import estimate_prices
from ..._estimators.table import assets_of, estimate
from ..._forecasting.price_track import filter_prices
from ..._forecasting.return_track import filter_returns
from ..._models.table import engine_of
from ..._runtime.arguments import one_of
from ..._runtime.seeds import Seed


class Split(NamedTuple):
    """The steps before and after some row, with a fit's means and seasonal factors taken out."""

    window: Observations
    past: Floats  # (n, d): the window's returns; NaN where a step's own return was not seen.
    later: Floats  # (m, d): likewise for all the steps that follow.
    scales: Floats  # (m, d): the square roots of those steps' seasonal factors.
    ends: Integers  # (m,): the row that ends each of those steps; −1 if the data lack it.


@dataclass(frozen=True, eq=False)
class ReturnHistory:
    """Returns with mean zero, each row a step."""

    returns: Returns
    kind = "returns"
    notes = ()

    @property
    def names(self) -> tuple[str, ...]:
        return asset_names(self.returns.names, self.returns.values.shape[1])

    @property
    def index(self) -> pd.Index:
        labels = self.returns.labels
        return pd.RangeIndex(len(self.returns.values)) if labels is None else labels

    @property
    def present(self) -> np.ndarray:
        """Whether each row has a value for each asset."""
        return np.ones(self.returns.values.shape, bool)

    def rows(self, first: int, stop: int) -> Returns:
        values = self.returns.values[first:stop]
        values.flags.writeable = False  # A pickle does not keep that.
        return Returns(values, self.returns.names, None)

    def fit(
        self, first: int, stop: int, method: str, options: Mapping[str, Any], seed: Seed
    ) -> Estimate:
        return estimate(self.rows(first, stop), method, options, seed, inference=False)

    def filter(self, fitted: Estimate, first: int, stop: int) -> Any:
        return filter_returns(engine_of(fitted.process), assets_of(fitted), self.rows(first, stop))

    def split(self, fitted: Estimate, first: int, start: int) -> Split:
        past, later = self.returns.values[first:start], self.returns.values[start:]
        ends = np.arange(start, start + len(later))
        return Split(complete(past), past, later, np.ones(later.shape), ends)

    def step_ends(self, start: int) -> Integers:
        """Return the row that ends each step from row `start` on."""
        return np.arange(start, len(self.returns.values))


@dataclass(frozen=True, eq=False)
class PriceHistory:
    """Prices, whose calendar, means and seasonal factors each fit learns from its own window."""

    prices: Prices
    seasonal: bool
    kind = "prices"

    @property
    def names(self) -> tuple[str, ...]:
        return self.prices.names

    @property
    def index(self) -> pd.Index:
        return self.prices.index

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to put the prices in order."""
        return self.prices.notes

    @property
    def present(self) -> np.ndarray:
        """Whether each row has a price of each asset."""
        return ~np.isnan(self.prices.logs)

    def rows(self, first: int, stop: int) -> Prices:
        return self.prices.rows(first, stop)

    def fit(
        self, first: int, stop: int, method: str, options: Mapping[str, Any], seed: Seed
    ) -> Estimate:
        return estimate_prices(
            self.rows(first, stop), method, options, seed, self.seasonal, inference=False
        )

    def filter(self, fitted: Estimate, first: int, stop: int) -> Any:
        return filter_prices(engine_of(fitted.process), fitted.market, self.rows(first, stop))

    def split(self, fitted: Estimate, first: int, start: int) -> Split:
        market = fitted.market
        past = take_steps(market.calendar, self.rows(first, start))
        later = take_steps(market.calendar, self.rows(start, len(self.index)), past.latest)
        scales = market.scales(later.kinds)
        return Split(
            window=market.observe(past),
            past=market.adjusted(past),
            later=market.adjusted(later),
            scales=np.ones(later.changes.shape) if scales is None else scales,
            ends=self.index.get_indexer(later.index),
        )

    def step_ends(self, start: int) -> Integers:
        """Return the row that ends each step from row `start` on, or −1, without any fit.

        The calendar is that of all the prices, so this is for checks only, not for forecasts.
        """
        calendar = find_calendar(self.index, self.present.sum(axis=1))
        past = take_steps(calendar, self.rows(0, start))
        later = take_steps(calendar, self.rows(start, len(self.index)), past.latest)
        return self.index.get_indexer(later.index)


History = ReturnHistory | PriceHistory


def as_history(data: Any, kind: str, seasonal: bool | None) -> History:
    """Check what a user passed. The result shares no numbers with it."""
    if not (seasonal is None or isinstance(seasonal, bool | np.bool_)):
        raise ValueError(f"seasonal is {seasonal!r}; pass True or False.")
    if one_of("kind", kind, ("prices", "returns")) == "prices":
        return PriceHistory(_checked_prices(data), seasonal is None or bool(seasonal))
    if seasonal:
        raise ValueError("seasonal=True needs dated prices; pass those, with kind='prices'.")
    returns = as_returns(data)
    require_finite(returns.values)
    return ReturnHistory(returns._replace(values=returns.values.copy()))


def _checked_prices(data: Any) -> Prices:
    try:
        return as_prices(data)
    except ValueError as error:
        if "returns" not in str(error) and isinstance(data, pd.DataFrame | pd.Series):
            raise
        raise ValueError(f"{error} To backtest returns, pass kind='returns'.") from None
