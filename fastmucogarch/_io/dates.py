"""One column of text or numbers to time stamps."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .cells import LONGEST_STAMP, STAMP, is_missing, plain_date
from .table import Floats, Mask, Table, Texts
from .timestamps import Times

Durations = NDArray[np.timedelta64]

# The forms of dates as `plain_date` writes them. Those with %y have a year of two digits.
_CLEAR_FORMS = (
    *("%Y %m %d", "%d m%m %Y", "m%m %d %Y", "%Y m%m %d", "%d m%m %y", "m%m %d %y"),
    *("%Y %m", "%m %Y", "%Y m%m", "m%m %Y", "m%m %y"),
)
_ORDERS = {True: ("%d %m %Y", "%d %m %y"), False: ("%m %d %Y", "%m %d %y")}  # By `dayfirst`.
_CLOCK_FORMS = ("%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M%p", "%I:%M:%S%p", "%I:%M:%S.%f%p")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?Z?")
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_YEAR = 365.25 * 86_400  # Seconds.
_SET_ORDER = "dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst)"


class Stamps(NamedTuple):
    """Times as the file's clock shows them, NaT where missing, and that clock's lead on UTC."""

    wall: Times
    offset: Durations | None = None


def _refuse(table: Table, column: int, faulty: Mask, wanted: str) -> None:
    table.refuse(column, faulty, f"which is not {wanted}; correct it or remove the row")


def parse(texts: Iterable[str], forms: Iterable[str]) -> Times:
    """Read each text in the first of the forms that fits it; NaT if none does."""
    codes, distinct = pd.factorize(np.array(texts, object))
    times = np.full(len(distinct), "NaT", "M8[us]")
    for form in forms:
        if not (left := np.isnat(times)).any():
            break
        found = pd.to_datetime(distinct[left], format=form, errors="coerce")
        if "%y" in form:  # pandas starts such years at 1969, and much data is older.
            found = found.where(found.year < 2050, found - pd.DateOffset(years=100))
        times[left] = found.where((found.year >= 1700) & (found.year <= 2250)).to_numpy("M8[us]")
    return times[codes]


# Stamps written as text.


def from_text(table: Table, column: int, cells: Any = None) -> Stamps:
    """Read dates, each with or without a time of day and a zone. `cells` replace the column's."""
    cells = table.columns[column] if cells is None else cells
    if cells.dtype.kind == "M":
        return _from_datetimes(cells)
    # pandas is far faster with ISO stamps, but it reads two words as the present moment.
    if _ISO.fullmatch(cells[0]) and not ((cells == "now") | (cells == "today")).any():
        with suppress(ValueError):
            parsed = pd.to_datetime(cells, format="ISO8601")
            if parsed.dtype.kind == "M" and 1700 <= parsed.min().year <= parsed.max().year <= 2250:
                return _from_datetimes(parsed)
    dates, clocks, zones = _split(cells)
    return _with_clocks(table, column, _days(table, column, dates), clocks, zones)


def with_clock(table: Table, column: int, days: Times, texts: Texts) -> Stamps:
    """Add times of day such as 09:30 to dates."""
    dates, clocks, zones = _split(texts)
    faulty = (dates != "") | ((clocks == "") & ~np.isnat(days))
    _refuse(table, column, faulty, "a time of day such as 09:30:00")
    return _with_clocks(table, column, days, clocks, zones)


def _from_datetimes(times: pd.DatetimeIndex) -> Stamps:
    wall = times.tz_localize(None).to_numpy("M8[us]")
    if times.tz is None:
        return Stamps(wall)
    return Stamps(wall, wall - times.tz_convert(None).to_numpy("M8[us]"))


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
            date, clock, zone = "" if is_missing(text) else text[:LONGEST_STAMP], "", ""
        codes[0, row] = dates.setdefault(date, len(dates))
        codes[1, row] = clocks.setdefault(clock, len(clocks))
        codes[2, row] = zones.setdefault(zone, len(zones))
    return list(map(pd.Categorical.from_codes, codes, map(list, (dates, clocks, zones))))


def _days(table: Table, column: int, dates: pd.Categorical) -> Times:
    """Read the dates with the day first and with the month first, and keep the order that fits."""
    plain = [plain_date(date) for date in dates.categories]
    plain = [re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", date) for date in plain]
    present, rows, dayfirst = dates.categories != "", dates.codes, table.options.dayfirst
    # Trying a form takes long, so those with other parts than any date has are passed over.
    shapes = {re.sub(r"\d+", "0", date) for date in plain}
    clear = [form for form in _CLEAR_FORMS if re.sub("%.", "0", form) in shapes]
    readings = {order: parse(plain, [*clear, *forms]) for order, forms in _ORDERS.items()}
    failed = {order: np.isnat(days) & present for order, days in readings.items()}
    order = min(failed, key=lambda order: failed[order].sum()) if dayfirst is None else dayfirst
    days, said = readings[order], f"the {'day' if order else 'month'} first"
    has_order = (np.isnat(parse(plain, clear)) & ~np.isnat(days)).any()
    if other_fits := not failed[not order].any():
        reason = f"which cannot have {said}; leave out {_SET_ORDER}"
        table.refuse(column, failed[order][rows], reason)
    _refuse(table, column, failed[order][rows], f"a date with {said}" if has_order else "a date")
    if dayfirst is None and other_fits:
        doubt = "and no date in the file shows whether the day or the month comes first"
        differ = present & (readings[True] != readings[False])
        table.refuse(column, differ[rows], f"{doubt}; set {_SET_ORDER}")
    if dayfirst is None and has_order:
        # 24/01/02, 24/01/03, ... are valid with the day first too, but then lie years apart.
        other = parse(plain, ["%y %m %d"])[present]
        if not np.isnat(other).any() and np.ptp(other) < np.ptp(days[present]):
            remedy = f"write years in full, or if the year is last set {_SET_ORDER}"
            table.refuse(column, present[rows], f"which may start with the year; {remedy}")
    return days[rows]


def _with_clocks(
    table: Table, column: int, days: Times, clocks: pd.Categorical, zones: pd.Categorical
) -> Stamps:
    plain = [_plain_clock(clock) for clock in clocks.categories]
    since = (parse(plain, _CLOCK_FORMS) - np.datetime64("1900-01-01"))[clocks.codes]
    _refuse(table, column, np.isnat(since), "a time of day")
    wall = days + since
    present = ~np.isnat(wall)
    used = zones[present].unique()
    if len(used) == 1 and np.isnan(_zone_minutes(used[0])):
        return _in_named_zone(table, wall, used[0].strip()) if used[0] else Stamps(wall)
    offset = _microseconds(np.array([*map(_zone_minutes, zones.categories)]) * 6e7)[zones.codes]
    lacking = np.isnat(offset) & present
    # The fewer rows are at fault, such as a last one from a session that is still open.
    if 2 * lacking.sum() > present.sum():
        _refuse(table, column, present & ~lacking, "written like most rows, which have no offset")
    _refuse(table, column, lacking, "marked with a known offset, as other rows are")
    return Stamps(wall, offset)


def _plain_clock(clock: str) -> str:
    """Write '093000250' as '09:30:00.250', and '9:30 a.m.' as '9:30am'."""
    if ":" not in clock:
        return f"{clock[:2] or 0}:{clock[2:4] or 0}:{clock[4:6] or 0}.{clock[6:] or 0}"
    return re.sub(r"\s|\.(?!\d)", "", clock.replace(",", "."))


def _zone_minutes(zone: str) -> float:
    match = re.fullmatch(r"(?:UTC|GMT)?\s*([-+])(\d\d?):?(\d\d)?", zone)
    if not match:
        return 60 * _ZONE_HOURS.get(zone.strip().upper(), np.nan)
    return (60 * int(match[2]) + int(match[3] or 0)) * (1 if match[1] == "+" else -1)


def _in_named_zone(table: Table, wall: Times, zone: str) -> Stamps:
    try:
        local = pd.Index(wall).tz_localize(ZoneInfo(zone), ambiguous="NaT", nonexistent="NaT")
    except (KeyError, ValueError, OSError):
        table.notes.warn("zone", f"took the times as written, since the zone {zone!r} is unknown")
        return Stamps(wall)
    if (unclear := local.isna() & ~np.isnat(wall)).any():
        remedy = "write offsets such as -05:00"
        raise ValueError(f"{wall[unclear][0]} falls in a clock change in {zone}; {remedy}")
    return _from_datetimes(local)


# Stamps written as numbers.


def from_numbers(table: Table, column: int, values: Floats, named: bool = False) -> Stamps | None:
    """Read 20240131, 202401310930, 2024.01, epoch times and, if `named`, spreadsheet days."""
    known = values[present := ~np.isnan(values)]
    if not len(known):
        return None
    if 1700 < known.min() < 2250 and (known % 1 > 0).all() and (known.round(2) == known).all():
        values, known = np.round(100 * values), np.round(100 * known)  # The month is the fraction.
    median, whole = np.median(known), (known % 1 == 0).all()
    for length in (8, 12, 14, 6):
        if whole and 1850 <= median / 10 ** (length - 4) < 2100:
            full = values * 10.0 ** (14 - length) + (1e6 if length == 6 else 0)  # yyyymmddhhmmss
            wall = _from_digits(full // 1e6) + _clock_from_digits(full % 1e6)
            if np.isnat(wall[present]).mean() < 0.1:
                _refuse(table, column, np.isnat(wall) & present, "a date")
                return Stamps(wall)
    if named and whole and 75_000 < median < 1e6:
        days = _from_digits(values + np.where(values < 50_00_00, 20e6, 19e6))
        # 240131 is a date, unless the dates then jump to and fro, as they do if the day is first.
        leaps = np.abs(np.diff(days[present])) > np.timedelta64(100, "D")
        if not np.isnat(days[present]).any() and leaps.sum() <= 0.1 * len(known):
            return Stamps(days)
    if named and known.min() > 10_000 and known.max() < 75_000:  # The years 1927 to 2105.
        return Stamps(np.datetime64("1899-12-30") + _microseconds(np.round(values * 86_400) * 1e6))
    if (ticks := _ticks_per_second(values)) is None:
        return None
    seconds = values / ticks
    # A 0 for 'unknown' lies decades from nearly all the others.
    low, high = np.nanquantile(seconds, [0.05, 0.95], method="nearest")
    margin = 20 * _YEAR + 2 * (high - low)
    strays = (seconds < low - margin) | (seconds > high + margin)
    _refuse(table, column, strays, "an epoch time near the others")
    since = _microseconds(np.where(ticks > 1e6, values / 1e3, values * (1e6 / ticks)))
    return Stamps(np.datetime64(0, "us") + since, np.zeros(len(values), "m8[us]"))


def _from_digits(values: Floats) -> Times:
    """Read numbers such as 20240131; NaT where there is no such day."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return parse([f"{value:08.0f}" for value in distinct], ["%Y%m%d"])[codes]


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


def with_digits(table: Table, column: int, days: Times, digits: Floats) -> Stamps:
    """Add times of day such as 93000.25, for 09:30:00.25, to dates."""
    clock = _clock_from_digits(digits)
    _refuse(table, column, np.isnat(clock) & ~np.isnat(days), "a time of day such as 09:30:00")
    return Stamps(days + clock)


def _clock_from_digits(values: Floats) -> Durations:
    """Read 93000 as 09:30:00; NaT where there is no such time."""
    hours, minutes, seconds = values // 10_000, values // 100 % 100, values % 100
    valid = (values >= 0) & (values <= 240_000) & (minutes < 60) & (seconds < 60)
    return _microseconds(np.where(valid, (hours * 3600 + minutes * 60 + seconds) * 1e6, np.nan))


def _microseconds(values: Floats) -> Durations:
    """Round floats to durations, NaN to NaT."""
    return np.round(values).astype("m8[us]")
