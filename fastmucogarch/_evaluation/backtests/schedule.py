"""Which rows each fit of a backtest takes, and which it forecasts."""

from collections.abc import Mapping
from datetime import date
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._data.ordering import show_time, times_of
from ..._runtime.arguments import whole
from ..._runtime.text import some
from .history import History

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
