"""A backtest's data and settings, and which of its rows each refit takes and forecasts."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from itertools import compress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastmucogarch_kernels.options import Floats, Integers

from ..._core.arguments import one_of, true_or_false, whole
from ..._core.messages import Note, some
from ..._core.returns import Returns, as_returns, asset_names, require_finite, show_time, times_of
from ..._engine.estimators.base import Estimate, Method
from ..._engine.estimators.fit import estimate
from ..fit import estimate_prices, price_options
from ..prices.adjustment import Adjustment, PriceOptions
from ..prices.findings import Finding, describe, screen_notes
from ..prices.holidays import with_closures, with_holidays
from ..prices.infer_calendar import find_calendar
from ..prices.prices import NotPrices, Prices, as_prices, returns_on
from ..prices.screen import (
    checked_mode,
    judge_prices,
    name_in_returns,
    screen_returns,
    screen_table,
)
from ..risk.portfolio import Portfolio

_FEWEST_ROWS = 50  # Of a window: a judgement. A useful fit takes a thousand.
# A split of 2:1 raises the deviation of ten years of a share's returns by more than this factor,
# and a real fall by a third does not.
_MOST_INFLATION = 1.1


class Split(NamedTuple):
    """The steps before and after some row, less a fit's means and with its seasonal scales."""

    past: Returns
    later: Returns
    ends: Integers  # The row that ends each later step; −1 if the data lack it.


@dataclass(frozen=True, eq=False)
class History:
    """The data of a backtest. Each fit learns its adjustment from its own rows, counted from 0."""

    data: Prices | Returns
    index: pd.Index
    #: The log prices after each row, as the screen of all the data leaves them. They give outcomes,
    #: and no forecast knows of them.
    logs: Floats
    of_prices: PriceOptions
    #: What the screen finds in all the data. The forecasts do not know of it.
    findings: list[Finding]

    @property
    def names(self) -> tuple[str, ...]:
        return asset_names(self.data.names, self.logs.shape[1])

    def fit(self, first: int, stop: int, method: Method, options: Mapping[str, Any]) -> Estimate:
        """Fit some of the rows, without standard errors."""
        rows = self.data.rows(first, stop)
        if isinstance(rows, Prices):
            return estimate_prices(rows, method, options, self.of_prices, with_errors=False)
        return estimate(rows, method, options, with_errors=False)

    def as_known(self, start: int, stop: int) -> Prices | Returns:
        """Return some of the rows, each to be screened by the rows up to it alone."""
        rows = self.data.rows(start, stop)
        return rows._replace(may_revise=False) if isinstance(rows, Prices) else rows

    def revising_rows(self, first: int) -> Integers:
        """Return the rows that revise verdicts on earlier ones, in a screen from row `first` on."""
        if not isinstance(self.data, Prices) or self.of_prices.screen == "off":
            return np.empty(0, np.int64)
        rows, options = self.data.rows(first, len(self.index)), self.of_prices
        return first + np.flatnonzero(
            judge_prices(rows, options.screen, options.splits).rows.revises
        )

    def split(self, fitted: Estimate, first: int, start: int) -> Split:
        """Return the steps of a fit's window, and of all the rows from `start` on."""
        # The filter checks the unit of the rows that it takes; this need not warn of it again.
        adjustment = fitted.adjustment or Adjustment(np.zeros(len(self.names)))
        past, last = adjustment.returns(self.data.rows(first, start))
        later, _ = adjustment.returns(self.as_known(start, len(self.index)), last)
        if not isinstance(self.data, Prices):
            return Split(past, later, np.arange(start, len(self.index)))
        return Split(past, later, self.index.get_indexer(later.labels))

    def outcomes(self, split: Split) -> tuple[Floats, np.ndarray]:
        """Return each asset's last log price before the later steps, and after each of them.

        Also tell whether each of those prices is of that very time.
        """
        if isinstance(self.data, Prices):
            past = self.index.get_indexer(split.past.labels)
        else:
            past = split.ends[:1] - 1
        rows = np.append(past, split.ends)
        logs = np.where(rows[:, None] >= 0, self.logs[rows], np.nan)
        own = slice(len(past) - 1, None)
        return pd.DataFrame(logs).ffill().to_numpy()[own], ~np.isnan(logs[own])

    def step_ends(self, start: int) -> Integers:
        """Return the row that ends each step from row `start` on, or −1, without any fit.

        The calendar is that of all the prices, so this is for checks only, not for forecasts.
        """
        if not isinstance(self.data, Prices):
            return np.arange(start, len(self.index))
        prices = screen_table(self.data, self.of_prices.screen, self.of_prices.splits).prices
        calendar = find_calendar(prices.index, ~np.isnan(prices.logs))
        calendar = with_holidays(calendar, self.of_prices.holidays, self.index)
        calendar = with_closures(calendar, self.index)
        start = int(prices.index.searchsorted(self.index[start]))
        _, last = returns_on(calendar, prices.rows(0, start))
        later, _ = returns_on(calendar, prices.rows(start, len(prices.index)), last)
        return self.index.get_indexer(later.labels)


def as_history(
    data: Any,
    kind: str,
    seasonal: bool | None,
    screen: str,
    lead_lag: bool,
    splits: Any = None,
    holidays: Any = None,
) -> History:
    """Check what a user passed. The result shares no numbers with it."""
    with_seasons = seasonal is None or true_or_false("seasonal", seasonal)
    lead_lag = true_or_false("lead_lag", lead_lag)
    checked_mode(screen)
    if one_of("kind", kind, ("prices", "returns")) == "prices":
        try:
            prices = as_prices(data)
        except NotPrices as error:
            raise ValueError(f"{error} To backtest returns, pass kind='returns'.") from None
        of_prices = price_options(prices, with_seasons, screen, lead_lag, splits, holidays)
        kept, findings, *_ = screen_table(prices, screen, of_prices.splits)
        prices = prices._replace(notes=(*prices.notes, *screen_notes(findings)))
        logs = pd.DataFrame(kept.logs, kept.index).reindex(prices.index).to_numpy()
        return History(prices, prices.index, logs, of_prices, findings)
    if seasonal:
        raise ValueError("seasonal=True needs dated prices; pass those, with kind='prices'.")
    if splits is not None or holidays is not None:
        raise ValueError("Splits and holidays need dated prices; pass those, or leave them out.")
    returns = as_returns(data)
    require_finite(returns.values)
    index = pd.RangeIndex(len(returns.values)) if returns.labels is None else returns.labels
    findings, notes = name_in_returns(returns, screen)
    if findings and times_of(index) is not None:
        _require_no_gross_errors(returns, screen, findings)
    copy = returns._replace(values=returns.values.copy(), notes=(*returns.notes, *notes))
    return History(
        copy, index, copy.values.cumsum(axis=0), PriceOptions(False, screen, False), findings
    )


def _require_no_gross_errors(returns: Returns, screen: str, findings: list[Finding]) -> None:
    """Refuse returns whose bad prices would sway the verdict.

    Returns are only ever screened as a whole, so mending them would show the forecasts the future.
    """
    mended = np.nanstd(screen_returns(returns, screen)[0].values, axis=0)
    swayed = returns.values.std(axis=0) > _MOST_INFLATION * mended
    if names := list(compress(asset_names(returns.names, len(swayed)), swayed)):
        found = " ".join(describe([x for x in findings if x.asset in names], most_assets=5))
        raise ValueError(
            f"Bad prices raise the standard deviation of {some(names)} by over "
            f"{_MOST_INFLATION - 1:.0%}. {found} Backtest the prices, which are screened as time "
            "passes; or, if the moves were real, pass screen='off'."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class BacktestConfig:
    """What is the same for all the refits."""

    history: History
    method: Method
    options: dict[str, Any]
    window: int | None
    refit_every: int
    horizon: int
    portfolio: Portfolio
    level: float
    with_drift: bool
    n_paths: int
    seed: np.random.SeedSequence


class Refit(NamedTuple):
    """A fit to the rows `first` to `start` − 1. Its periods begin in rows `start` to `stop` − 1."""

    first: int
    start: int
    stop: int


def show_label(label: Any) -> str:
    """Return a row's label for a message."""
    if isinstance(label, pd.Timestamp):
        return show_time(label)
    return f"row {label}" if isinstance(label, Real) else str(label)


def schedule(config: BacktestConfig, start: Any) -> tuple[list[Refit], list[Note]]:
    """Return the refits, and a note if the first ones must wait for an asset that starts late."""
    history, window, horizon = config.history, config.window, config.horizon
    fewest = _fewest_rows(len(history.names), config.method, config.options)
    n, begin = len(history.index), _row(start, history.index)
    _require_room(start, begin, window, n, horizon, fewest)
    refits = [
        Refit(0 if window is None else row - window, row, min(row + config.refit_every, n))
        for row in range(begin, n - horizon + 1, config.refit_every)
    ]
    return _without_empty_windows(history, refits)


def _fewest_rows(d: int, method: Method, options: Mapping[str, Any]) -> int:
    """Return the length below which a window is refused."""
    if method.takes_gaps:
        return max(_FEWEST_ROWS, 2 * d)
    # More rows than lags and parameters: A, B and C have up to 3 d², or d² when two are diagonal.
    matrices = 1 if options.get("structure") in ("diagonal", "scalar") else 3
    return max(_FEWEST_ROWS, matrices * d * d + 3 * d + whole("lags", options.get("lags", 0), 0))


def _row(start: Any, index: pd.Index) -> int:
    """Return the row of a share, a row or a time."""
    if isinstance(start, str | date | np.datetime64 | pd.Period):
        return _row_at(start, index)
    if isinstance(start, Real) and not isinstance(start, bool):
        if 0 < float(start) < 1:
            return int(float(start) * len(index))
        if float(start) >= 0 and float(start).is_integer():
            return int(float(start))
    raise ValueError(
        f"start is {start!r}; pass a share of the rows, such as 0.5, a row's number, or a time."
    )


def _row_at(start: Any, index: pd.Index) -> int:
    times = times_of(index)
    if times is None:
        raise ValueError(
            f"start is {start!r}, but the rows have no times; pass a share of the rows, such as "
            "0.5, or the number of a row."
        )
    try:
        time = start.to_timestamp() if isinstance(start, pd.Period) else pd.Timestamp(start)
    except ValueError:
        time = pd.NaT
    if time is pd.NaT:
        raise ValueError(f"start is {start!r}, which is not a time; write it as '2020-01-31'.")
    if time.tz is not None and times.tz is None:
        raise ValueError(f"start is {time}, but the rows have no time zone; leave the zone out.")
    if time.tz is None and times.tz is not None:
        time = time.tz_localize(times.tz, ambiguous=True, nonexistent="shift_forward")
    return int((times < time).sum())


def _require_room(
    start: Any, begin: int, window: int | None, n: int, horizon: int, fewest: int
) -> None:
    if n < fewest + horizon:
        raise ValueError(
            f"data has {n:,} rows, too few for a backtest: it needs {fewest:,} to fit and "
            f"{horizon:,} to forecast at the very least, and thousands to be of use."
        )
    if window is not None and window < fewest:
        raise ValueError(
            f"window is {window}, too short to fit; pass at least {fewest:,} rows. A useful fit "
            "takes a thousand."
        )
    if window is not None and window > n - horizon:
        raise ValueError(
            f"window is {window:,}, but data has {n:,} rows, which leaves none to forecast; pass "
            "a shorter window."
        )
    if begin > n - horizon:
        raise ValueError(
            f"start is {start!r}, which leaves {max(n - begin, 0):,} of the {n:,} rows, too few "
            f"for a horizon of {horizon:,}; pass an earlier start."
        )
    if window is not None and begin < window:
        raise ValueError(
            f"window is {window:,}, but start is {start!r}, which has only {begin:,} rows before "
            f"it; pass start={window}, or a shorter window."
        )
    if begin < fewest:
        raise ValueError(
            f"start is {start!r}, which leaves a first window of {begin:,} rows, too short to "
            f"fit; pass a start after at least {fewest:,} rows. A useful fit takes a thousand."
        )


def _without_empty_windows(history: History, refits: list[Refit]) -> tuple[list[Refit], list[Note]]:
    """Leave out the refits before the first window that has enough prices of every asset."""
    data = history.data
    present = ~np.isnan(data.logs if isinstance(data, Prices) else data.values)
    totals = np.cumsum(np.insert(present, 0, False, axis=0), axis=0)
    # Half the shortest window, since a window may hold empty rows.
    enough = _FEWEST_ROWS // 2
    short = np.array([totals[refit.start] - totals[refit.first] < enough for refit in refits])
    ready = np.flatnonzero(~short.any(axis=1))
    if len(ready) and ready[0] == 0:
        return refits, []
    last_short = ready[0] - 1 if len(ready) else short.sum(axis=1).argmin()
    names = some([history.names[i] for i in np.flatnonzero(short[last_short])])
    if not len(ready):
        raise ValueError(
            f"No window has {enough} prices of every asset, so none can be fitted: there are too "
            f"few of {names}. Drop those columns, or pass a longer window or a later start."
        )
    begin = show_label(history.index[refits[ready[0]].start])
    text = (
        f"The backtest starts at {begin}, since the earlier windows have too few prices of "
        f"{names}. For a longer test, drop the assets that start late."
    )
    return refits[ready[0] :], [Note("late_start", text)]
