"""Prices on their calendar's grid: the steps, and what each price did over them."""

from dataclasses import dataclass
from functools import cached_property
from math import isnan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastmucogarch_kernels.options import Floats

from .._runtime.text import counted
from .calendars.base import Calendar
from .calendars.clock import Ints, as_index, microseconds
from .calendars.hours import TradingHours
from .ordering import show_time
from .prices import Prices

# A mismatch of the step shows only in this many rows.
_FEWEST_TO_JUDGE = 20


class Latest(NamedTuple):
    """All that later prices need of the earlier ones.

    Attributes
    ----------
    position : int
        The calendar's position of the last step.
    stamp : int
        The last row's time, in microseconds.
    tz : tzinfo or None
    logs : ndarray, shape (d,)
        Each asset's last log price; NaN if it has had none.
    ages : ndarray, shape (d,)
        The number of steps since that price.
    """

    position: int
    stamp: int
    tz: Any
    logs: Floats
    ages: Ints

    @property
    def time(self) -> pd.Timestamp:
        return as_index(np.array([self.stamp]), self.tz)[0]


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps that some rows of prices add to the grid.

    Attributes
    ----------
    changes : ndarray, shape (n, d)
        Each log price's change since the asset's last price; NaN if either is lacking.
    spans : ndarray, shape (n, d)
        The number of steps over which each change came about.
    first_rows : ndarray, shape (d,)
        The step that ends with each asset's first price: −1 if earlier, and n if it has none yet.
    kinds : ndarray, shape (n,)
    latest : Latest
    notes : tuple of str
    """

    changes: Floats
    spans: Ints
    first_rows: Ints
    kinds: Ints
    latest: Latest
    notes: tuple[str, ...]
    _calendar: Calendar
    _positions: Ints
    _stamps: pd.DatetimeIndex  # Of the rows that end a step,
    _rows: Ints | None  # and their places among the steps, if some steps have no row.

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        """The end of each step: the row's own stamp, or the calendar's time for an absent row."""
        if self._rows is None:
            return self._stamps
        calendar, tz = self._calendar, self._stamps.tz
        times = microseconds(calendar.clock.stamp(calendar.readings(self._positions), tz))
        times[self._rows] = microseconds(self._stamps)
        return as_index(times, tz).as_unit(self._stamps.unit).rename(self._stamps.name)

    @property
    def returns(self) -> Floats:
        """Each step's own log return, (n, d); NaN unless both of its ends have a price."""
        return np.where(self.spans == 1, self.changes, np.nan)

    @property
    def n_absent(self) -> int:
        """The number of steps that have no row of prices."""
        return len(self.kinds) - len(self._stamps)


def take_steps(calendar: Calendar, prices: Prices, latest: Latest | None = None) -> Steps:
    """Put prices on the grid. With no `latest`, the first row starts it and is not a step."""
    times = microseconds(prices.index)
    if len(times):
        _require_fit(calendar, prices.index, int(times[0]), latest)
    positions, logs, stamps, notes = _on_grid(calendar, prices, latest)
    if latest is None:
        if not len(positions):
            raise ValueError(f"prices has no row with a price on the fit's calendar: {calendar}.")
        latest = Latest(int(positions[0]), 0, stamps.tz, logs[0], np.zeros(len(logs[0]), np.int64))
        positions, logs, stamps = positions[1:], logs[1:], stamps[1:]
    grid, rows = calendar.grid(np.concatenate(([latest.position], positions))), None
    if len(grid) > len(positions) + 1:
        rows = grid.searchsorted(positions) - 1
        given, logs = logs, np.full((len(grid) - 1, logs.shape[1]), np.nan)
        logs[rows] = given
    changes, spans, first_rows, last_logs, ages = _changes(logs, latest)
    stamp = int(times[-1]) if len(times) else latest.stamp
    latest = Latest(int(grid[-1]), stamp, latest.tz, last_logs, ages)
    kinds = calendar.kinds(grid[:-1], grid[1:])
    return Steps(changes, spans, first_rows, kinds, latest, notes, calendar, grid[1:], stamps, rows)


def _require_fit(
    calendar: Calendar, index: pd.DatetimeIndex, first: int, latest: Latest | None
) -> None:
    """Refuse prices whose times cannot follow the earlier ones."""
    if (index.tz is not None) != calendar.clock.needs_zone:
        raise ValueError(
            "The times of prices have no time zone, but the fit's had one. Give them theirs with "
            "prices.tz_localize(zone)."
            if index.tz is None
            else f"The times of prices are in the zone {index.tz}, but the fit's had none. Remove "
            "it with prices.tz_convert(the zone of the fit's prices).tz_localize(None)."
        )
    if latest is not None and first <= latest.stamp:
        raise ValueError(
            f"prices starts at {show_time(index[0])}, but the filter has already reached "
            f"{show_time(latest.time)}. Pass only the later rows."
        )


def _on_grid(
    calendar: Calendar, prices: Prices, latest: Latest | None
) -> tuple[Ints, Floats, pd.DatetimeIndex, tuple[str, ...]]:
    """Return the positions, log prices and stamps of the rows that end a step, and the notes."""
    logs, index = prices.logs, prices.index
    if not len(logs):
        return np.empty(0, np.int64), logs, index, prices.notes
    positions, keep = calendar.locate(calendar.clock.read(index))
    start = positions[0] - 1 if latest is None else latest.position
    if len(logs) == 1 and latest is not None and keep[0] and positions[0] > start:
        return positions, logs, index, prices.notes  # The usual update needs none of the rest.
    priced = ~np.isnan(logs).all(axis=1)
    keep &= _worth_a_step(calendar, positions, priced & keep, first=latest is None)
    reached = np.maximum.accumulate(np.concatenate(([start], np.where(keep, positions, start))))
    repeated = keep & (positions <= reached[:-1])
    keep &= ~repeated
    _require_same_step(calendar, positions[keep], int(repeated.sum()))
    if keep.all():
        return positions, logs, index, prices.notes
    notes = list(prices.notes)
    if (stray := priced & ~keep & ~repeated).any():
        notes.append(_stray_note(calendar, prices, stray))
    if (repeated := repeated & priced).any():
        notes.append(
            f"Left out {counted(repeated.sum(), 'row')} whose step already had a row, the first "
            f"at {show_time(index[repeated][0])}: the prices have {calendar}."
        )
    return positions[keep], logs[keep], index[keep], tuple(notes)


def _worth_a_step(
    calendar: Calendar, positions: Ints, priced: np.ndarray, first: bool
) -> np.ndarray:
    """Mark the rows with a price, and the empty ones at which a price was due.

    Resampling leaves empty rows for weekends and holidays, and those are no steps.
    """
    if priced.all():
        return priced
    due = calendar.is_open(positions)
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


def _stray_note(calendar: Calendar, prices: Prices, stray: np.ndarray) -> str:
    count = int(np.isfinite(prices.logs[stray]).sum())
    note = (
        f"Left out {counted(count, 'price')} outside the trading hours or between "
        f"the bars, the first at {show_time(prices.index[stray][0])}; the next bar's return "
        f"includes the move. The other prices have {calendar}."
    )
    if calendar.clock.zone in (None, "UTC") and count > 0.1 * np.isfinite(prices.logs).sum() > 1:
        note += " If the hours moved with the clocks, fit prices in the exchange's time zone."
    return note


def _changes(logs: Floats, latest: Latest) -> tuple[Floats, Ints, Ints, Floats, Ints]:
    """Return the changes, spans and first rows of `Steps`, and the logs and ages of `Latest`."""
    (n, d), stacked = logs.shape, np.concatenate((latest.logs[None], logs))
    if n == 1 and not isnan(stacked.sum()):  # The usual update.
        zeros = np.zeros(d, np.int64)
        return logs - latest.logs, latest.ages[None] + 1, zeros - 1, logs[0], zeros
    lacking = np.isnan(stacked)
    # For each row of `stacked`, the row of each asset's last price, or 0.
    row = np.arange(n + 1)[:, None]
    source = np.maximum.accumulate(np.where(lacking, 0, row))
    carried = stacked[source, np.arange(d)]
    ages = row - source + np.where(source == 0, latest.ages, 0)
    first_rows = np.isnan(carried).sum(axis=0) - 1
    return logs - carried[:-1], ages[:-1] + 1, first_rows, carried[-1], ages[-1]
