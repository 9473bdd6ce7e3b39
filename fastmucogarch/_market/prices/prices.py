"""Prices as users pass them, and their returns on a calendar."""

from math import isnan
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._core.clock import Ints
from ..._core.frames import as_pandas, parse_times
from ..._core.messages import Note, advice, counted, some
from ..._core.returns import Floats, Returns, column_order, show_time
from ..._core.state import LastRow
from .calendars import ALWAYS_A_HOLIDAY, RECENT_DAYS, Calendar, Days, TradingHours

# The field that holds the price, best first, where a frame has several for each asset.
_CLOSES = ("adj close", "adj_close", "adjclose", "close")
_BAR_FIELDS = {"open", "high", "low"}
_FEWEST_TO_JUDGE = 20  # In fewer rows, holidays could pass for another step.
_LATEST_ROWS = 250  # Days without a row before these move a forecast little, and draw no note.


class NotPrices(ValueError):
    """The data are no table of prices, and may well be returns."""


class Prices(NamedTuple):
    """Log prices, (n, d) with NaN where there is none, and what was done to put them in order."""

    logs: Floats
    names: tuple[str, ...]
    index: pd.DatetimeIndex
    notes: tuple[str, ...]
    #: Whether the last row is the newest that the user has, and so may be of an unfinished step.
    is_newest: bool = True
    #: Whether the screen may judge a row by later ones. A backtest's forecasts must not.
    may_revise: bool = True

    def rows(self, first: int, stop: int) -> Self:
        """Return some of the rows, without the notes."""
        is_newest = self.is_newest and stop >= len(self.logs)
        logs, index = self.logs[first:stop], self.index[first:stop]
        return self._replace(logs=logs, index=index, notes=(), is_newest=is_newest)

    def last(self, count: int) -> Self:
        """Return the last rows, with the notes."""
        first = len(self.logs) - count
        return self._replace(logs=self.logs[first:], index=self.index[first:])


def as_prices(prices: Any, names: tuple[str, ...] | None = None) -> Prices:
    """Check a frame or series of prices. If `names` is given, match the columns to them."""
    if isinstance(prices, Prices):
        return prices
    notes: list[str] = []
    prices = as_pandas(prices)
    frame = prices if isinstance(prices, pd.DataFrame) else _as_frame(prices, names)
    if names is None or tuple(map(str, frame.columns.tolist())) != names:
        frame = _assets(frame, names, notes)
        names = names or tuple(map(str, frame.columns))
    index, values = _times(frame.index), _numbers(frame)
    if len(values) > 1 and not (np.diff(index.asi8) > 0).all():
        index, values = _in_order(index, values, names, notes)
    _require_positive(values, names, index)
    return Prices(np.log(values), names, index, tuple(notes))


def _as_frame(prices: Any, names: tuple[str, ...] | None) -> pd.DataFrame:
    if not isinstance(prices, pd.Series):
        raise NotPrices(
            f"prices is of type {type(prices).__name__}; pass a DataFrame with a DatetimeIndex "
            "and a column of prices for each asset, such as read_prices gives."
        )
    if isinstance(prices.name, pd.Timestamp):  # One row of a frame.
        return pd.DataFrame([prices.to_numpy()], [prices.name], prices.index)
    unnamed = "asset1" if names is None else names[0]
    return prices.to_frame(unnamed if prices.name is None else prices.name)


def _assets(frame: pd.DataFrame, names: tuple[str, ...] | None, notes: list[str]) -> pd.DataFrame:
    """Return one column for each asset."""
    frame = _closes(frame, notes if names is None else [])
    labels = [" ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in frame.columns]
    if not labels:
        raise ValueError("prices has no columns; pass one for each asset.")
    frame = frame.set_axis(labels, axis=1)
    if names is not None and (order := column_order(tuple(labels), names)) is not None:
        frame = frame.iloc[:, order]
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()].unique().tolist()
        raise ValueError(f"prices has several columns named {some(twice)}; rename or drop them.")
    return frame


def _closes(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Keep the closes of a frame of bars, such as yfinance gives for one ticker or several."""
    levels = frame.columns.nlevels
    for level in range(levels):
        fields = {str(x).lower(): x for x in frame.columns.get_level_values(level).unique()}
        close = next((fields[name] for name in _CLOSES if name in fields), None)
        if close is None:
            continue
        if levels == 1 and not (set(fields) >= _BAR_FIELDS or "volume" in fields):
            break
        if len(fields) > 1:
            text = f"The prices are those under {close!r}; the other fields are not used."
            notes.append(Note("closes", text))
        return frame[[close]] if levels == 1 else frame.xs(close, axis=1, level=level)
    return frame


def _times(index: pd.Index) -> pd.DatetimeIndex:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif not isinstance(index, pd.DatetimeIndex):
        if index.inferred_type not in ("date", "datetime", "datetime64") and len(index):
            raise NotPrices(
                f"prices has an index of {index.inferred_type} values, not of times. Give it "
                "times: in pandas as a DatetimeIndex (see pd.to_datetime), and in other "
                "frames as a column of dates. Or pass returns to fit()."
            )
        zoned = len(index) > 0 and getattr(index[0], "tzinfo", None) is not None
        index = parse_times(index) if zoned else pd.to_datetime(index)
    if index.hasnans:
        row = int(np.argmax(index.isna()))
        raise ValueError(f"prices has no time in row {row} (counted from 0); drop or correct it.")
    return index


def _numbers(frame: pd.DataFrame) -> Floats:
    values = frame.to_numpy()
    if values.dtype.kind not in "fiu":
        frame = frame.infer_objects()
        for column, dtype in frame.dtypes.items():
            if dtype.kind not in "fiu" and frame[column].notna().any():
                raise ValueError(
                    f"prices has the column {column!r} of type {dtype}; keep the columns of "
                    "prices, and convert text with pd.to_numeric."
                )
        values = frame.astype("Float64").to_numpy(dtype=np.float64, na_value=np.nan)
    return np.ascontiguousarray(values, dtype=np.float64)


def _in_order(
    index: pd.DatetimeIndex, values: Floats, names: tuple[str, ...], notes: list[str]
) -> tuple[pd.DatetimeIndex, Floats]:
    """Sort the rows, and merge those that have the same time and do not disagree."""
    if not index.is_monotonic_increasing:
        order = np.argsort(index.asi8, kind="stable")
        index, values = index[order], values[order]
        notes.append(
            Note("unsorted", "The prices were not in order of time, and have been sorted.")
        )
    firsts = np.flatnonzero(~index.duplicated())
    if len(firsts) == len(index):
        return index, values
    lowest, highest = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
    if (lowest < highest).any():
        row, column = np.argwhere(lowest < highest)[0]
        remedy = advice(
            "Keep one, as with prices.groupby(level=0).last(); put trades on a grid with "
            "read_prices(..., every='1min'); or, if the clocks went back then, give the index its "
            "time zone.",
            "Keep one, or put trades on a grid with --every 1min.",
        )
        raise ValueError(
            f"prices repeats the time {show_time(index[firsts[row]])} with different prices of "
            f"{names[column]!r}: {lowest[row, column]:g} and {highest[row, column]:g}. {remedy}"
        )
    text = (
        f"Merged {counted(len(index) - len(firsts), 'row')} that repeated a time with no other "
        f"price, the first at {show_time(index[index.duplicated()][0])}."
    )
    notes.append(Note("repeated_times", text))
    return index[firsts], lowest


def _require_positive(values: Floats, names: tuple[str, ...], index: pd.DatetimeIndex) -> None:
    bad = (values <= 0) | np.isinf(values)
    if not bad.any():
        return
    row, column = np.argwhere(bad)[0]
    fault = (
        f"prices has {values[row, column]:g} for {names[column]!r} at {show_time(index[row])}; a "
        "log return needs finite prices above zero."
    )
    if (values < 0).sum() > 0.2 * np.isfinite(values).sum() > 1:
        raise NotPrices(
            f"{fault} These look like returns: pass them to fit(), and filter returns with "
            "result.model."
        )
    remedy = advice("make it NaN, as with prices.where(prices > 0)", "leave its cell empty")
    raise ValueError(f"{fault} If it stands for no price, {remedy}.")


def returns_on(
    calendar: Calendar, prices: Prices, last: LastRow | None = None
) -> tuple[Returns, LastRow]:
    """Return the steps that prices add to a calendar, and where they end.

    With no `last` row, the first row gives the starting prices, and is not a step.
    """
    positions, logs, stamps, notes = _on_grid(calendar, prices, last)
    if last is None:
        if not len(positions):
            raise ValueError(f"prices has no row with a price on the fit's calendar: {calendar}.")
        last = LastRow(stamps[0], int(positions[0]), logs[0], np.zeros(len(logs[0]), np.int64))
        positions, logs, stamps = positions[1:], logs[1:], stamps[1:]

    with_rows = np.concatenate(([last.position], positions))
    notes += _skipped_day_notes(calendar, with_rows, stamps)
    grid = calendar.grid(with_rows)
    if len(grid) > len(positions) + 1:
        logs, stamps = _with_absent_rows(calendar, grid[1:], positions, logs, stamps)
    increments, spans, first_rows, last_logs, ages = increments_of(logs, last)
    seasons = calendar.seasons(grid[:-1], grid[1:])
    returns = Returns(increments, prices.names, stamps, spans, first_rows, seasons, notes=notes)

    time = prices.index[-1] if len(prices.logs) else last.time
    if time.tz is not last.time.tz:  # Forecasts are dated in the zone of the first prices.
        time = time.tz_convert(last.time.tz)
    recent = np.concatenate((last.recent, positions))[-RECENT_DAYS - 1 :]
    return returns, LastRow(time, int(grid[-1]), last_logs, ages, recent=recent)


def _with_absent_rows(
    calendar: Calendar, grid: Ints, positions: Ints, logs: Floats, stamps: pd.DatetimeIndex
) -> tuple[Floats, pd.DatetimeIndex]:
    """Return a row for each position of the grid. An absent one is NaN, at the calendar's time."""
    rows = grid.searchsorted(positions)
    all_logs = np.full((len(grid), logs.shape[1]), np.nan)
    all_logs[rows] = logs
    # The rows' own stamps stay as they are, to the nanosecond: a backtest finds its rows by them.
    absent = calendar.clock.stamp(calendar.readings(np.delete(grid, rows)), stamps.tz)
    return all_logs, stamps.append(absent.as_unit(stamps.unit)).sort_values().rename(stamps.name)


def _skipped_day_notes(
    calendar: Calendar, positions: Ints, stamps: pd.DatetimeIndex
) -> tuple[Note, ...]:
    """Name the latest trading days that have no row and are no holiday."""
    fewest = 1 if calendar.known else ALWAYS_A_HOLIDAY + 1
    if positions[-1] - positions[0] - len(stamps) < fewest:  # As in the usual update.
        return ()
    gaps = np.flatnonzero(np.diff(positions) > fewest)
    gaps = gaps[gaps >= len(stamps) - _LATEST_ROWS]
    missed = calendar.days_missed(positions[gaps], positions[gaps + 1])
    if not missed.any():
        return ()
    others = int(np.count_nonzero(missed)) - 1
    text = (
        f"There is no row for the {counted(int(missed.max()), 'trading day')} before "
        f"{show_time(stamps[gaps[missed.argmax()]])}"
        + (f", nor in {counted(others, 'other such gap')}" if others else "")
        + ". They count as missing prices. Pass their prices too; or if the market was shut, give "
        f"the dates in {advice('holidays=', '--holidays')}."
    )
    return (Note("skipped_days", text),)


def require_zone(calendar: Calendar, index: pd.DatetimeIndex) -> None:
    """Refuse times that have a zone where the fit's had none, or the other way round."""
    if index.tz is None and calendar.clock.needs_zone:
        remedy = advice("prices.tz_localize(zone)", "an offset in the files, such as -05:00")
        raise ValueError(
            "The times of the prices have no time zone, but the fit's had one. Give them theirs "
            f"with {remedy}."
        )
    if index.tz is not None and not calendar.clock.needs_zone:
        remedy = advice(", with prices.tz_convert(their zone).tz_localize(None)", "")
        raise ValueError(
            f"The times of the prices are in the zone {index.tz}, but the fit's had none. Stamp "
            f"them as those were{remedy}."
        )


def _on_grid(
    calendar: Calendar, prices: Prices, last: LastRow | None
) -> tuple[Ints, Floats, pd.DatetimeIndex, tuple[str, ...]]:
    """Return the positions, log prices and stamps of the rows that end a step, and the notes."""
    logs, index = prices.logs, prices.index
    if not len(logs):
        return np.empty(0, np.int64), logs, index, prices.notes
    positions, keep = calendar.place(index)
    start = positions[0] - 1 if last is None else last.position
    by_day_or_bar = isinstance(calendar, Days | TradingHours)
    is_one_more = len(logs) == 1 and last is not None and positions[0] > start
    if by_day_or_bar and is_one_more and keep[0] and not isnan(logs[0, 0]):
        return positions, logs, index, prices.notes  # The usual update needs none of the rest.
    priced = ~np.isnan(logs).all(axis=1)
    keep &= _worth_a_step(calendar, positions, priced & keep, first=last is None)
    reached = np.maximum.accumulate(np.concatenate(([start], np.where(keep, positions, start))))
    repeated = keep & (positions <= reached[:-1])
    keep &= ~repeated
    _require_same_step(calendar, positions[keep], int(repeated.sum()))
    notes = list(prices.notes)
    # In daily prices, the rows off the grid are the weekends of assets that trade through them.
    if (stray := priced & ~keep & ~repeated).any() and not isinstance(calendar, Days):
        notes.append(_stray_note(calendar, prices, stray))
    if prices.is_newest and not by_day_or_bar and keep[-1]:
        reading = int(calendar.clock.read(index[-1:])[0])
        if calendar.is_unfinished(positions[-1], reading):
            keep[-1] = False
            text = (
                f"Left out the last row, at {show_time(index[-1])}, whose step is not over: the "
                f"prices have {calendar}. The forecast's first step is that whole step."
            )
            notes.append(Note("unfinished_step", text))
    if keep.all():
        return positions, logs, index, tuple(notes)
    if (repeated := repeated & priced).any():
        text = (
            f"Left out {counted(repeated.sum(), 'row')} whose step already had a row, the first "
            f"at {show_time(index[repeated][0])}: the prices have {calendar}."
        )
        notes.append(Note("repeated_steps", text))
    return positions[keep], logs[keep], index[keep], tuple(notes)


def _worth_a_step(
    calendar: Calendar, positions: Ints, priced: np.ndarray, first: bool
) -> np.ndarray:
    """Mark the rows with a price, and the empty ones at which a price was due.

    Resampling leaves empty rows for weekends and holidays, and those are no steps.
    """
    if priced.all():
        return priced
    due = calendar.is_due(positions)
    if isinstance(calendar, TradingHours) and not all(calendar.weekdays):
        days = positions // len(calendar.bars)
        due &= np.isin(days, days[priced]) | (days == days[-1])
    if first:
        due &= np.maximum.accumulate(priced)
    return priced | due


def _require_same_step(calendar: Calendar, positions: Ints, n_repeated: int) -> None:
    if len(positions) + n_repeated < _FEWEST_TO_JUDGE:
        return
    # Intraday, the bars between are merely absent. Longer steps would all pass for weekends.
    too_long = not isinstance(calendar, TradingHours) and not (np.diff(positions) == 1).any()
    if n_repeated > len(positions) or too_long:
        raise ValueError(
            f"The rows of prices are {'further apart' if too_long else 'closer together'} than "
            f"those that were fitted, which had {calendar}. Pass prices with that step, or fit "
            "these."
        )


def _stray_note(calendar: Calendar, prices: Prices, stray: np.ndarray) -> Note:
    count = int(np.isfinite(prices.logs[stray]).sum())
    note = (
        f"Left out {counted(count, 'price')} outside the trading hours or between "
        f"the bars, the first at {show_time(prices.index[stray][0])}; the next bar's return "
        f"includes the move. The other prices have {calendar}."
    )
    if calendar.clock.zone in (None, "UTC") and count > 0.1 * np.isfinite(prices.logs).sum() > 1:
        note += " If the hours moved with the clocks, fit prices in the exchange's time zone."
    elif stray[-1]:
        note += (
            f" If the market has changed its hours, {advice('fit again', 'refit')} in two weeks."
        )
    return Note("stray_prices", note)


def increments_of(logs: Floats, last: LastRow) -> tuple[Floats, Ints, Ints, Floats, Ints]:
    """Return the values, spans and first rows of `Returns`, and the new last logs and ages."""
    (n, d), stacked = logs.shape, np.concatenate((last.logs[None], logs))
    if n == 1 and not isnan(stacked.sum()):  # The usual update.
        zeros = np.zeros(d, np.int64)
        return logs - last.logs, last.ages[None] + 1, zeros - 1, logs[0], zeros
    # Only the cells with no price take work. They come asset by asset, and so in runs of rows.
    assets, rows = np.nonzero(np.isnan(stacked).T)
    begins_run = (np.diff(rows, prepend=-2) != 1) | (np.diff(assets, prepend=-1) != 0)
    sources = np.maximum(rows[begins_run] - 1, 0)[begins_run.cumsum() - 1]  # Of the last prices.
    stacked[rows, assets] = stacked[sources, assets]
    spans = np.ones(stacked.shape, np.int64)  # Of the increments that start at each row.
    spans[0] += last.ages
    spans[rows, assets] = rows - sources + spans[sources, assets]
    first_rows = np.isnan(stacked).sum(axis=0, dtype=np.int64) - 1
    return logs - stacked[:-1], spans[:-1], first_rows, stacked[-1].copy(), spans[-1] - 1
