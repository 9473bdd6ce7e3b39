"""A backtest's inputs: its history, the rows of each refit, and forecasts to compare."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastmucogarch_kernels.options import Floats, Integers

from .._data.adjustment import Adjustment
from .._data.infer_calendar import find_calendar
from .._data.prices import NotPrices, Prices, as_prices, returns_on
from .._data.returns import (
    Returns,
    as_returns,
    asset_names,
    require_finite,
    show_time,
    times_of,
)
from .._estimators.base import Estimate
from .._estimators.fit import estimate
from .._estimators.fit_prices import estimate_prices
from .._runtime.arguments import one_of, real_array, whole
from .._runtime.messages import some
from .._runtime.parallel import Seed
from .benchmarks import NAMES
from .scores import cholesky_or_nan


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
    #: Whether each row has a value for each asset.
    present: np.ndarray
    seasonal: bool

    @property
    def kind(self) -> str:
        return "prices" if isinstance(self.data, Prices) else "returns"

    @property
    def names(self) -> tuple[str, ...]:
        return asset_names(self.data.names, self.present.shape[1])

    def fit(
        self, first: int, stop: int, method: str, options: Mapping[str, Any], seed: Seed
    ) -> Estimate:
        """Fit some of the rows, without standard errors."""
        rows = self.data.rows(first, stop)
        if isinstance(rows, Prices):
            return estimate_prices(rows, method, options, seed, self.seasonal, inference=False)
        return estimate(rows, method, options, seed, inference=False)

    def split(self, fitted: Estimate, first: int, start: int) -> Split:
        """Return the steps of a fit's window, and of all the rows from `start` on."""
        # The filter checks the unit of the rows that it takes; this need not warn of it again.
        adjustment = fitted.adjustment or Adjustment(np.zeros(len(self.names)))
        past, last = adjustment.returns(self.data.rows(first, start))
        later, _ = adjustment.returns(self.data.rows(start, len(self.index)), last)
        if later.labels is None:
            return Split(past, later, np.arange(start, len(self.index)))
        return Split(past, later, self.index.get_indexer(later.labels))

    def step_ends(self, start: int) -> Integers:
        """Return the row that ends each step from row `start` on, or −1, without any fit.

        The calendar is that of all the prices, so this is for checks only, not for forecasts.
        """
        if not isinstance(self.data, Prices):
            return np.arange(start, len(self.index))
        calendar = find_calendar(self.index, self.present.sum(axis=1))
        _, last = returns_on(calendar, self.data.rows(0, start))
        later, _ = returns_on(calendar, self.data.rows(start, len(self.index)), last)
        return self.index.get_indexer(later.labels)


def as_history(data: Any, kind: str, seasonal: bool | None) -> History:
    """Check what a user passed. The result shares no numbers with it."""
    if not (seasonal is None or isinstance(seasonal, bool | np.bool_)):
        raise ValueError(f"seasonal is {seasonal!r}; pass True or False.")
    if one_of("kind", kind, ("prices", "returns")) == "prices":
        try:
            prices = as_prices(data)
        except NotPrices as error:
            raise ValueError(f"{error} To backtest returns, pass kind='returns'.") from None
        return History(
            prices, prices.index, ~np.isnan(prices.logs), seasonal is None or bool(seasonal)
        )
    if seasonal:
        raise ValueError("seasonal=True needs dated prices; pass those, with kind='prices'.")
    returns = as_returns(data)
    require_finite(returns.values)
    index = pd.RangeIndex(len(returns.values)) if returns.labels is None else returns.labels
    copy = returns._replace(values=returns.values.copy())
    return History(copy, index, np.ones(copy.values.shape, bool), seasonal=False)


# Which rows each fit of a backtest takes, and which it forecasts.


_FEWEST_ROWS = 50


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


def fewest_rows(d: int, method: str, options: Mapping[str, Any]) -> int:
    """Return the length below which a window is refused."""
    if method == "components":
        return max(_FEWEST_ROWS, 2 * d)
    # More rows than lags and parameters: A, B and C have up to 3 d², or d² when two are diagonal.
    matrices = 1 if options.get("structure") == "diagonal" else 3
    return max(_FEWEST_ROWS, matrices * d * d + 3 * d + whole("lags", options.get("lags", 0), 0))


def schedule(
    history: History, start: Any, window: int | None, every: int, horizon: int, fewest: int
) -> tuple[list[Refit], list[str]]:
    """Return the refits, and a note if the first ones must wait for an asset that starts late."""
    n, begin = len(history.index), _row(start, history.index)
    _require_room(start, begin, window, n, horizon, fewest)
    refits = [
        Refit(0 if window is None else row - window, row, min(row + every, n))
        for row in range(begin, n - horizon + 1, every)
    ]
    return _without_empty_windows(history, refits)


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


def _without_empty_windows(history: History, refits: list[Refit]) -> tuple[list[Refit], list[str]]:
    """Leave out the refits before the first window that has enough prices of every asset."""
    totals = np.cumsum(np.insert(history.present, 0, False, axis=0), axis=0)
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
    return refits[ready[0] :], [
        f"The backtest starts at {begin}, since the earlier windows have too few prices of "
        f"{names}. For a longer test, drop the assets that start late."
    ]


# A user's own covariance forecasts, checked and lined up with a backtest's periods.


MODEL = "model"
_FRAME = "indexed by (time, asset) with a column for each asset, as DataFrame.rolling().cov() is"
# An honest forecast's changes are uncorrelated with the coming surprise; one that peeks has 0.5.
_PEEKING = 0.25


class Compared(NamedTuple):
    """Forecasts, (n, d, d), of the periods that end in the rows `ends`."""

    ends: Integers
    covariance: Floats

    def at(self, ends: Integers) -> Floats:
        """Return the forecasts of these periods; NaN where there is none."""
        places = np.minimum(self.ends.searchsorted(ends), len(self.ends) - 1)
        found = self.covariance[places]
        found[self.ends[places] != ends] = np.nan
        return found


def checked_forecasts(
    compare: Any, history: History, start: int, horizon: int
) -> dict[str, Compared]:
    """Return the forecasts by name. Each must cover all the periods from row `start` on."""
    if compare is None:
        return {}
    named = compare if isinstance(compare, Mapping) else {"compare": compare}
    ends = history.step_ends(start)[horizon - 1 :]
    ends, checked = ends[ends >= 0], dict[str, Compared]()
    for key, forecasts in named.items():
        if str(key) in (MODEL, *NAMES, *checked):
            raise ValueError(f"compare has the name {key!r}, which is taken; choose another.")
        what = f"compare[{key!r}]" if named is compare else "compare"
        read = _from_frame if isinstance(forecasts, pd.DataFrame) else _from_array
        covariance = read(what, forecasts, history, ends)
        _require_covariances(what, covariance, history.index[ends])
        checked[str(key)] = Compared(ends, covariance)
    return checked


def _from_array(what: str, forecasts: Any, history: History, ends: Integers) -> Floats:
    array, n, d = real_array(what, forecasts), len(history.index), len(history.names)
    if array.shape == (len(ends), d, d):
        return array.copy()
    # Prices have one row more than their returns.
    if array.shape == (n, d, d) or (array.shape == (n - 1, d, d) and history.kind == "prices"):
        return array[ends - n]
    raise ValueError(
        f"{what} has shape {array.shape}; pass shape {(len(ends), d, d)}, with a covariance for "
        f"each period tested, or {(n, d, d)}, with one for each row of data, or a DataFrame "
        f"{_FRAME}."
    )


def _from_frame(what: str, frame: pd.DataFrame, history: History, ends: Integers) -> Floats:
    names, times = list(history.names), history.index[ends]
    if frame.index.nlevels != 2 or frame.index.has_duplicates:
        raise ValueError(f"{what} is not {_FRAME}, each pair once; pass it in that form.")
    if times.has_duplicates:
        raise ValueError(f"The rows of data repeat a label, so pass {what} as an array.")
    frame = frame.rename(columns=str).rename(index=str, level=1)
    for labels in (frame.columns, frame.index.unique(level=1)):
        if wrong := [name for name in names if list(labels).count(name) != 1]:
            raise ValueError(
                f"{what} lacks or repeats the asset {some(wrong)}; it has {some(list(labels))}. "
                f"Pass a DataFrame {_FRAME}."
            )
    given = frame.index.unique(level=0)
    if len(absent := times[given.get_indexer(times) < 0]):
        span = f"{given[0]} to {given[-1]}" if len(given) else "none"
        raise ValueError(
            f"{what} lacks {len(absent):,} of the {len(times):,} dates tested, the first "
            f"{show_label(absent[0])}; its own are {span}. Label each forecast with the time at "
            "which its period ends, in the time zone of data, or pass a later start."
        )
    values = frame.reindex(pd.MultiIndex.from_product([times, names]))[names]
    return real_array(what, values).reshape(len(times), len(names), len(names))


def _require_covariances(what: str, covariance: Floats, times: pd.Index) -> None:
    def require(good: Any, fault: str, remedy: str) -> None:
        if not good.all():
            raise ValueError(
                f"{what} is not {fault} in {(~good).sum():,} of the {len(good):,} periods tested, "
                f"first at {show_label(times[good.argmin()])}. {remedy}"
            )

    finite = np.isfinite(covariance).all(axis=(1, 2))
    require(finite, "finite", "Forecast every period, or pass a later start.")
    asymmetry = np.abs(covariance - covariance.transpose(0, 2, 1)).max(axis=(1, 2))
    symmetric = asymmetry <= 1e-6 * np.abs(covariance).max(axis=(1, 2))
    require(symmetric, "symmetric", "Pass covariance matrices.")
    definite = ~np.isnan(cholesky_or_nan(covariance)[:, 0, 0])
    require(definite, "positive definite", "Estimate it from more rows, or shrink it.")


def doubts(name: str, covariance: Floats, model: Floats, surprises: Floats) -> list[str]:
    """Return warnings for forecasts that seem to be in another unit, or to know their outcome."""
    theirs, ours = (np.diagonal(each, axis1=1, axis2=2) for each in (covariance, model))
    known = np.isfinite(theirs / ours)
    if not known.any():
        return []
    notes, ratio = [], float(np.median((theirs / ours)[known]))
    if not 0.2 < ratio < 5:
        notes.append(
            f"The variances of {name!r} are about {ratio:.3g} times the model's. They must be "
            "those of a whole period's return, in the square of the returns' unit: fractions, if "
            "the data are prices."
        )
    changes, sizes = np.diff(np.log(theirs), axis=0), (surprises**2 / ours)[1:]
    pairs = np.isfinite(changes) & np.isfinite(sizes)
    if pairs.sum() > 200 and np.ptp(changes[pairs]) > 0 and np.ptp(sizes[pairs]) > 0:
        # By ranks, so that one crash cannot raise the alarm.
        ranks = pd.DataFrame({"change": changes[pairs], "size": sizes[pairs]})
        if ranks.corr("spearman").iloc[0, 1] > _PEEKING:
            notes.append(
                f"The forecasts of {name!r} rise with the very return that they forecast, so they "
                "seem to include it. Move them later by the horizon, as with "
                "returns.shift(1).rolling(250).cov()."
            )
    return notes
