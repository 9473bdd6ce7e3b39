"""One column of numbers or text to time stamps, and the spacing of stamps."""

import re
from contextlib import suppress
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._core.clock import DAY, HOUR, duration
from .cells import LONGEST_STAMP, MONTHS, STAMP, date_tokens, is_missing
from .options import ONE_DAY
from .table import Floats, Mask, Table, Texts

Times = NDArray[np.datetime64]
Durations = NDArray[np.timedelta64]

SHORT_YEARS = "took two-digit years as 1950 to 2049"
DAILY = 20 * HOUR  # The shortest daily step, since clock changes and early closes shorten a day.
# Exchanges close for up to four weekdays in a row; a longer pause counts as a gap.
_LONGEST_HOLIDAY = 4
_YEAR = 365.25 * 86_400  # seconds
_SET_ORDER = "dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst)"
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?Z?")
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}


class Stamps(NamedTuple):
    """Times as the file's clock shows them, NaT where missing, and that clock's lead on UTC."""

    wall: Times
    offset: Durations | None = None


def _refuse(table: Table, column: int, faulty: Mask, wanted: str) -> None:
    table.refuse(column, faulty, f"which is not {wanted}; correct it or remove the row")


# Stamps written as text.


def from_dates(table: Table, column: int, cells: pd.Series | None = None) -> Stamps:
    """Read dates, each with or without a time of day and a zone. `cells` replace the column's."""
    cells = table.cells[column] if cells is None else cells
    if cells.dtype.kind == "M":
        return _from_datetimes(cells)
    texts = cells.to_numpy()
    # pandas is far faster with ISO stamps, but it reads two words as the present moment.
    if _ISO.fullmatch(texts[0]) and not ((texts == "now") | (texts == "today")).any():
        with suppress(ValueError):
            parsed = pd.to_datetime(pd.Series(texts, dtype=object), format="ISO8601")
            if parsed.dtype.kind == "M" and 1700 <= parsed.min().year <= parsed.max().year <= 2250:
                return _from_datetimes(parsed)
    dates, clocks, zones = _split(texts)
    return _add_clock(table, column, _days(table, column, dates), clocks, zones)


def with_clock(table: Table, column: int, days: Times, texts: Texts) -> Stamps:
    """Add times of day such as 09:30 to dates."""
    dates, clocks, zones = _split(texts)
    faulty = (dates != "") | ((clocks == "") & ~np.isnat(days))
    _refuse(table, column, faulty, "a time of day such as 09:30:00")
    return _add_clock(table, column, days, clocks, zones)


def _from_datetimes(cells: pd.Series) -> Stamps:
    wall = cells.dt.tz_localize(None).to_numpy("M8[us]")
    if cells.dt.tz is None:
        return Stamps(wall)
    return Stamps(wall, wall - cells.dt.tz_convert(None).to_numpy("M8[us]"))


def _split(texts: Texts) -> list[pd.Categorical]:
    """Return the dates, clocks and zones apart. Each has few distinct values, to be parsed once."""
    dates: dict[str, int] = {}
    clocks: dict[str, int] = {}
    zones: dict[str, int] = {}
    codes = np.empty((3, len(texts)), np.int32)
    for row, text in enumerate(map(str.strip, texts)):
        if len(text) <= LONGEST_STAMP and (match := STAMP.fullmatch(text)):
            date, clock, zone = match.groups()
        else:
            date, clock, zone = "" if is_missing(text) else text, "", ""
        codes[0, row] = dates.setdefault(date, len(dates))
        codes[1, row] = clocks.setdefault(clock, len(clocks))
        codes[2, row] = zones.setdefault(zone, len(zones))
    return list(map(pd.Categorical.from_codes, codes, map(list, (dates, clocks, zones))))


def _days(table: Table, column: int, dates: pd.Categorical) -> Times:
    """Read the dates with the day first and with the month first, and keep the order that fits."""
    dayfirst, rows = table.options.dayfirst, dates.codes
    fields = [_fields(date[:LONGEST_STAMP]) for date in dates.categories]
    year, month, day, swappable, short = np.array(fields, float).T
    year = np.where(short == 1, full_years(year), year)
    present, swap = dates.categories != "", swappable == 1
    readings = {
        True: calendar_days(year, month, day),
        False: calendar_days(year, *np.where(swap, [day, month], [month, day])),
    }
    failed = {order: np.isnat(days) & present for order, days in readings.items()}
    order = min(failed, key=lambda order: failed[order].sum()) if dayfirst is None else dayfirst
    days, said = readings[order], f"the {'day' if order else 'month'} first"
    other_fits = not failed[not order].any()
    if other_fits:
        reason = f"which cannot have {said}; leave out {_SET_ORDER}"
        table.refuse(column, failed[order][rows], reason)
    _refuse(table, column, failed[order][rows], f"a date with {said}" if swap.any() else "a date")
    if short.any():
        table.note("short_years", SHORT_YEARS)
    if not swap.any():
        return days[rows]
    if dayfirst is None and other_fits:
        doubt = "and no date in the file shows whether the day or the month comes first"
        table.refuse(column, (swap & (month != day))[rows], f"{doubt}; set {_SET_ORDER}")
    if dayfirst is None and order and short[present].all():
        # 24/01/02, 24/01/03, ... are valid with the day first too, but then lie years apart.
        other = calendar_days(2000 + day, month, year % 100)[present]
        if not np.isnat(other).any() and np.ptp(other) < np.ptp(days[present]):
            remedy = "write years in full, or if the day is first set dayfirst=True (--dayfirst)"
            doubt = "which may start with the year or the day"
            table.refuse(column, present[rows], f"{doubt}; {remedy}")
    table.note("date_order", f"read the dates with {said}")
    return days[rows]


def _fields(date: str) -> tuple[float, float, float, bool, bool]:
    """Return year, month and day, whether the last two may be swapped, and if the year is short."""
    numbers, words = date_tokens(date)
    year, month, day, open_order = "", 0, "1", False
    if len(words) == 1 and words[0] in MONTHS and len(numbers) in (1, 2):  # 31 Jan 2024
        numbers.sort(key=lambda number: len(number) == 4)
        year, month, day = numbers[-1], MONTHS[words[0]], numbers[0] if numbers[1:] else "1"
    elif words == ["q"] and len(numbers) == 2:  # 2024Q1
        year, month = numbers[0], 3 * int(numbers[1]) - 2
    elif words in ([], ["m"]) and len(numbers) == 2 and max(map(len, numbers)) == 4:  # 2024-01
        year, month = max(numbers, key=len), int(min(numbers, key=len))
    elif not words and len(numbers) == 1 and len(numbers[0]) == 8:  # 20240131
        year, month, day = numbers[0][:4], int(numbers[0][4:6]), numbers[0][6:]
    elif not words and len(numbers) == 3:  # 2024/01/31 or 31/01/2024
        open_order = len(numbers[0]) != 4
        year, day = (numbers[2], numbers[0]) if open_order else (numbers[0], numbers[2])
        month = int(numbers[1])
    if len(year) not in (2, 4) or len(day) > 2 or month > 99:
        return np.nan, np.nan, np.nan, False, False
    return int(year), month, int(day), open_order, len(year) == 2


def _add_clock(
    table: Table, column: int, days: Times, clocks: pd.Categorical, zones: pd.Categorical
) -> Stamps:
    since = clock_from_digits(np.array([*map(_clock_digits, clocks.categories)]))[clocks.codes]
    _refuse(table, column, np.isnat(since), "a time of day")
    wall = days + since
    present = ~np.isnat(wall)
    used = zones[present].unique()
    if len(used) == 1 and np.isnan(_zone_minutes(used[0])):
        return _in_named_zone(table, wall, used[0].strip()) if used[0] else Stamps(wall)
    offset = microseconds(np.array([*map(_zone_minutes, zones.categories)]) * 6e7)[zones.codes]
    wanted = "marked with a known offset, as other rows are"
    _refuse(table, column, np.isnat(offset) & present, wanted)
    return Stamps(wall, offset)


def _clock_digits(clock: str) -> float:
    """Write a time of day as the number hhmmss, with its fraction of a second."""
    if ":" not in clock:
        return float(f"{clock[:6] or 0}.{clock[6:]}")
    hour, minute, second, fraction = [*re.findall(r"\d+", clock), "0", "0"][:4]
    hours = int(hour)
    if half := re.search("[ap]", clock.lower()):
        hours = hours % 12 + (12 if half[0] == "p" else 0) if hours <= 12 else hours
    return hours * 10_000 + int(minute) * 100 + float(f"{second}.{fraction}")


def _zone_minutes(zone: str) -> float:
    match = re.fullmatch(r"(?:UTC|GMT)?\s*([-+])(\d\d?):?(\d\d)?", zone)
    if not match:
        return 60 * _ZONE_HOURS.get(zone.strip().upper(), np.nan)
    return (60 * int(match[2]) + int(match[3] or 0)) * (1 if match[1] == "+" else -1)


def _in_named_zone(table: Table, wall: Times, zone: str) -> Stamps:
    try:
        local = pd.Series(wall).dt.tz_localize(ZoneInfo(zone), ambiguous="NaT", nonexistent="NaT")
    except (KeyError, ValueError, OSError):
        table.note("zone", f"took the times as written, since the zone name {zone!r} is unknown")
        return Stamps(wall)
    if (unclear := local.isna().to_numpy() & ~np.isnat(wall)).any():
        remedy = "write offsets such as -05:00"
        raise ValueError(f"{wall[unclear][0]} falls in a clock change in {zone}; {remedy}")
    return _from_datetimes(local)


# Stamps written as numbers.


def from_numbers(table: Table, column: int, values: Floats, named: bool = False) -> Stamps | None:
    """Read 20240131, 202401310930, epoch times and, if `named` as dates, spreadsheet days."""
    known = values[present := ~np.isnan(values)]
    if not len(known):
        return None
    median, whole = np.median(known), (known % 1 == 0).all()
    for digits in (8, 12, 14, 6):
        if whole and 1850 <= median / 10 ** (digits - 4) < 2100:
            full = values * 10.0 ** (14 - digits) + (1e6 if digits == 6 else 0)  # yyyymmddhhmmss
            day = calendar_days(full // 1e10, full // 1e8 % 100, full // 1e6 % 100)
            wall = day + clock_from_digits(full % 1e6)
            if np.isnat(wall[present]).mean() < 0.1:
                _refuse(table, column, np.isnat(wall) & present, "a date")
                return Stamps(wall)
    if named and whole and 75_000 < median < 1e6:
        days = calendar_days(full_years(values // 10_000), values // 100 % 100, values % 100)
        # 240131 is a date, unless the dates then jump to and fro, as they do if the day is first.
        leaps = np.abs(np.diff(days[present])) > 100 * ONE_DAY
        if not np.isnat(days[present]).any() and leaps.sum() <= 0.1 * len(known):
            return Stamps(days)
    if (ticks := _ticks_per_second(values)) is not None:
        seconds = values / ticks
        # A 0 for 'unknown' lies decades from nearly all the others.
        low, high = np.nanquantile(seconds, [0.05, 0.95], method="nearest")
        margin = 20 * _YEAR + 2 * (high - low)
        strays = (seconds < low - margin) | (seconds > high + margin)
        _refuse(table, column, strays, "an epoch time near the others")
        since = microseconds(np.where(ticks > 1e6, values / 1e3, values * (1e6 / ticks)))
        return Stamps(np.datetime64(0, "us") + since, np.zeros(len(values), "m8[us]"))
    if named and known.min() > 10_000 and known.max() < 75_000:  # The years 1927 to 2105.
        return Stamps(np.datetime64("1899-12-30") + microseconds(np.round(values * 86_400) * 1e6))
    return None


def _ticks_per_second(values: Floats) -> Floats | float | None:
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


def with_numeric_clock(table: Table, column: int, days: Times, name: str) -> Stamps | None:
    """Add hhmm, hhmmss or hhmmssfff to dates, or a count since midnight under the given heading."""
    digits = table.numbers(column)
    largest = np.nanmax(digits)
    if largest > 240_000_000:
        return from_numbers(table, column, digits)
    if largest <= 2400:
        digits = np.where(digits % 1 == 0, digits, np.nan)
    # By the numbers' size: the factor to hhmmss, and the unit in seconds if they are a count.
    scale, seconds = (100, 60) if largest <= 2400 else (1, 1) if largest <= 24e4 else (1e-3, 1e-3)
    clock = clock_from_digits(digits * scale)
    # Two in five counts are no valid digits; fewer faults than one in ten are typing errors.
    is_count = np.isnat(clock[~np.isnan(digits)]).sum() > 0.1 * len(digits) or "midnight" in name
    if is_count and name and largest * seconds <= 86_400 and not (digits < 0).any():
        clock = microseconds(digits * seconds * 1e6)
    _refuse(table, column, np.isnat(clock) & ~np.isnat(days), "a time of day such as 09:30:00")
    return Stamps(days + clock)


def full_years(years: NDArray) -> NDArray:
    """Take two-digit years as 1950 to 2049."""
    return np.where(years < 100, years + np.where(years < 50, 2000, 1900), years)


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


# The step between times, and which steps are gaps. Times may be stamps, whose steps are in
# microseconds, or plain numbers.


def typical_step(times: NDArray) -> float:
    """Return the commonest step, or the median where none is common; 0 for a single time."""
    steps = np.diff(times).astype(float)
    if not len(steps):
        return 0.0
    counts = pd.Series(steps).value_counts(sort=False)
    step = float(np.quantile(steps, 0.5, method="lower"))
    if counts.max() > max(1, len(steps) / 3):
        step = float(counts.index[counts == counts.max()].min())
    # A few daily rows may hold more weekends than single days.
    is_daily = is_slow(times, step) and step < (4.5 if len(times) < 14 else 1.5) * DAY
    return float(DAY) if is_daily else step


def describe_step(times: NDArray, step: float) -> str:
    """Write a step as people do: '5 minutes'."""
    return duration(round(step)) if times.dtype.kind == "M" else f"{step:.4g}"


def is_dates_only(times: NDArray) -> bool:
    """Tell whether the times are stamps with no time of day."""
    return times.dtype.kind == "M" and bool((times == dates_of(times)).all())


def is_slow(times: NDArray, step: float | None = None) -> bool:
    """Tell daily and slower stamps from intraday stamps and plain numbers."""
    return times.dtype.kind == "M" and (typical_step(times) if step is None else step) >= DAILY


def find_gaps(times: NDArray, step: float) -> Mask:
    """Mark the (n-1,) steps whose length differs from the others', weekends and holidays aside."""
    steps = np.diff(times).astype(float)
    if not is_slow(times, step):
        # Plain numbers are often rounded decimal years; stamps may jitter a little.
        return np.abs(steps - step) > (0.05 if times.dtype.kind == "M" else 0.4) * step
    if step != DAY:
        return np.abs(steps - step) > max(0.15 * step, min(0.45 * step, 3.1 * DAY))
    longest = 0 if working_week(times).all() else _LONGEST_HOLIDAY
    return (days_skipped(times) > longest) | (steps < DAY / 2)


def days_skipped(times: Times) -> NDArray[np.int64]:
    """Count the working days inside each of the (n-1,) steps of daily stamps."""
    # Rounding the steps keeps a clock change from moving a stamp to the day before.
    days = np.round(np.diff(times) / ONE_DAY).astype("m8[D]")
    start = times[:-1].astype("M8[D]")
    return np.busday_count(start + ONE_DAY, start + days, weekmask=working_week(times).tolist())


def working_week(times: Times) -> Mask:
    """Mark the days of the week, from Monday, on which daily stamps are usual."""
    counts = np.bincount(weekdays(times), minlength=7)
    week = counts > counts.max() / 4
    if len(times) < 14:  # Too few rows to show a weekday that is always free.
        week[:5] = True
    return week


def trading_dates(times: Times) -> Times:
    """Return the date that each of (n,) daily or slower stamps stands for.

    A daily bar is often stamped with its local midnight in UTC. East of Greenwich that is the
    evening before, at an hour that moves with the clocks.
    """
    half_day = np.timedelta64(12, "h")
    hours = times - dates_of(times)
    usual = np.sort(hours)[len(hours) // 2]
    about_midnight = (np.abs(hours - usual) > half_day + half_day // 2).any()
    *_, fridays, _, sundays = np.bincount(weekdays(times), minlength=7)
    sunday_to_thursday = usual >= half_day and sundays > 4 * fridays and sundays < len(times) / 2
    near_midnight = (np.abs(hours - half_day) >= half_day // 2).all()
    is_evening_before = (about_midnight and near_midnight) or sunday_to_thursday
    return dates_of(times + half_day if is_evening_before else times)


def dates_of(times: Times) -> Times:
    """Return the midnight before each stamp."""
    return times.astype("M8[D]").astype(times.dtype)


def weekdays(times: Times) -> NDArray[np.int64]:
    """Return 0 for a Monday, up to 6 for a Sunday. 1 January 1970 was a Thursday."""
    return (times.astype("M8[D]").astype(np.int64) + 3) % 7
