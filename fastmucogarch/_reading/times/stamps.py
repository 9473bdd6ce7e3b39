"""Time stamps, and how they are put together from numbers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Times = NDArray[np.datetime64]
Durations = NDArray[np.timedelta64]
# Says where the cell at a position is and what it holds.
Describe = Callable[[int], str]

SHORT_YEARS = "took two-digit years as 1950 to 2049"
_YEAR = 365.25 * 86_400  # seconds


@dataclass(frozen=True)
class Stamps:
    """Times as the file's clock shows them, NaT where missing, and that clock's lead on UTC."""

    wall: Times
    offset: Durations | None = None


def from_datetimes(cells: pd.Series) -> Stamps:
    """Take the stamps of a column that pandas already holds as times."""
    wall = cells.dt.tz_localize(None).to_numpy("M8[us]")
    if cells.dt.tz is None:
        return Stamps(wall)
    return Stamps(wall, wall - cells.dt.tz_convert(None).to_numpy("M8[us]"))


def from_numbers(values: NDArray[np.float64], named: bool, describe: Describe) -> Stamps | None:
    """Read 20240131, 202401310930, epoch times and, under a date's heading, spreadsheet days."""
    present = ~np.isnan(values)
    if not present.any():
        return None
    median = float(np.median(values[present]))
    whole = bool((values[present] % 1 == 0).all())
    for digits in (8, 12, 14, 6):
        if whole and 1850 <= median / 10 ** (digits - 4) < 2100:
            full = values * 10.0 ** (14 - digits) + (1e6 if digits == 6 else 0)
            day = calendar_days(full // 1e10, full // 1e8 % 100, full // 1e6 % 100)
            wall = day + clock_from_digits(full % 1e6)
            if np.isnat(wall[present]).mean() < 0.1:
                refuse(np.isnat(wall) & present, describe, "a date")
                return Stamps(wall)
    if named and whole and 75_000 < median < 1e6 and (days := _from_yymmdd(values)) is not None:
        return Stamps(days)
    if (ticks := _ticks_per_second(values)) is not None:
        seconds = values / ticks
        refuse(_strays(seconds), describe, "an epoch time near the others")
        since = microseconds(np.where(ticks > 1e6, values / 1e3, values * (1e6 / ticks)))
        return Stamps(np.datetime64(0, "us") + since, np.zeros(len(values), "m8[us]"))
    if named and values[present].min() > 10_000 and values[present].max() < 75_000:
        return Stamps(np.datetime64("1899-12-30") + microseconds(np.round(values * 86_400) * 1e6))
    return None


def _from_yymmdd(values: NDArray[np.float64]) -> Times | None:
    """Read 240131, unless the dates then jump to and fro, as they do if the day comes first."""
    days = calendar_days(full_years(values // 10_000), values // 100 % 100, values % 100)
    known = days[~np.isnan(values)]
    leaps = np.abs(np.diff(known)) > np.timedelta64(100, "D")
    return None if np.isnat(known).any() or leaps.sum() > 0.1 * len(known) else days


def full_years(years: NDArray) -> NDArray:
    """Take two-digit years as 1950 to 2049."""
    return np.where(years < 100, years + np.where(years < 50, 2000, 1900), years)


def _ticks_per_second(values: NDArray[np.float64]) -> NDArray[np.float64] | float | None:
    """Find the unit of epoch times, from seconds to nanoseconds; None if they are no such times."""
    units = (1.0, 1e3, 1e6, 1e9)
    known = values[~np.isnan(values)]
    # From 1985 on each stamp shows its own unit, and some exchanges changed theirs in a series.
    recent = [(values >= 15 * _YEAR * unit) & (values < 130 * _YEAR * unit) for unit in units]
    if sum(map(np.count_nonzero, recent)) == len(known):
        return np.select(recent, units, 1.0)
    steps = np.abs(np.diff(known))
    step = np.quantile(steps[steps > 0], 0.5, method="lower") if steps.any() else 0.0
    low, high = np.quantile(known, [0.05, 0.95], method="nearest")
    for unit in units:
        if low / unit < -170 * _YEAR or high / unit > 130 * _YEAR or step / unit > 1.1 * _YEAR:
            continue
        # Near 1970 the numbers are small, and only their steps tell them from a count.
        in_minutes = step > 0 and step % (60 * unit) == 0
        beyond_a_count = step / unit >= 86_400 or abs(low) / unit > 1e6
        if high / unit > 3 * _YEAR or (in_minutes and beyond_a_count):
            return unit
    return None


def _strays(seconds: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Mark the times that lie decades from nearly all the others, as a 0 for 'unknown' does."""
    low, high = np.nanquantile(seconds, [0.05, 0.95], method="nearest")
    margin = 20 * _YEAR + 2 * (high - low)
    return (seconds < low - margin) | (seconds > high + margin)


def calendar_days(year: NDArray, month: NDArray, day: NDArray) -> Times:
    """Assemble dates from (n,) floats; NaT where there is no such day."""
    valid = (year >= 1700) & (year <= 2250) & (month >= 1) & (month <= 12) & (day >= 1) & (day < 32)
    digits = np.where(valid, year * 10_000 + month * 100 + day, 0).astype(np.int64)
    codes, distinct = pd.factorize(digits)
    days = pd.to_datetime(distinct.astype(str), format="%Y%m%d", errors="coerce")
    return days.to_numpy("M8[us]")[codes]


def clock_from_digits(values: NDArray) -> Durations:
    """Read 93000 as 09:30:00; NaT where there is no such time."""
    hours, minutes, seconds = values // 10_000, values // 100 % 100, values % 100
    valid = (values >= 0) & (values <= 240_000) & (minutes < 60) & (seconds < 60)
    return microseconds(np.where(valid, (hours * 3600 + minutes * 60 + seconds) * 1e6, np.nan))


def microseconds(values: NDArray) -> Durations:
    """Round floats to durations, NaN to NaT."""
    return np.round(values).astype("m8[us]")


def refuse(faulty: NDArray[np.bool_], describe: Describe, wanted: str) -> None:
    """Raise at the first faulty cell, if there is one."""
    if faulty.any():
        where = describe(int(faulty.argmax()))
        raise ValueError(f"{where}, which is not {wanted}; correct it or remove the row")
