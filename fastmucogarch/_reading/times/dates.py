"""Columns of text to time stamps."""

import re
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..tables.cells import MONTHS, STAMP, date_tokens, is_missing
from .stamps import (
    SHORT_YEARS,
    Describe,
    Stamps,
    Times,
    calendar_days,
    clock_from_digits,
    from_datetimes,
    full_years,
    microseconds,
    refuse,
)

_SET_ORDER = "dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst)"
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?Z?")
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}


def from_text(
    texts: NDArray[np.object_], dayfirst: bool | None, describe: Describe, notes: list[str]
) -> Stamps:
    """Read dates, each with or without a time of day and a zone."""
    # pandas is far faster with ISO stamps, but it reads two words as the present moment.
    if _ISO.fullmatch(texts[0]) and not ((texts == "now") | (texts == "today")).any():
        with suppress(ValueError):
            parsed = pd.to_datetime(pd.Series(texts, dtype=object), format="ISO8601")
            if parsed.dtype.kind == "M" and 1700 <= parsed.min().year <= parsed.max().year <= 2250:
                return from_datetimes(parsed)
    (codes, dates), clocks, zones = _split(texts)
    days = _days(dates, dayfirst, lambda k: describe(int((codes == k).argmax())), notes)
    return _add_clock(days[codes], clocks, zones, describe, notes)


def with_clock(
    days: Times, texts: NDArray[np.object_], describe: Describe, notes: list[str]
) -> Stamps:
    """Add a column of times of day to a column of dates."""
    (codes, dates), clocks, zones = _split(texts)
    stray = np.array([bool(date) for date in dates])[codes]
    absent = np.array([not clock for clock in clocks[1]])[clocks[0]] & ~np.isnat(days)
    refuse(stray | absent, describe, "a time of day such as 09:30:00")
    return _add_clock(days, clocks, zones, describe, notes)


def _split(texts: NDArray[np.object_]) -> list[tuple[NDArray[np.int32], list[str]]]:
    """Factorise the dates, clocks and zones apart, since each has few distinct values."""
    dates: dict[str, int] = {}
    clocks: dict[str, int] = {}
    zones: dict[str, int] = {}
    codes = np.empty((3, len(texts)), np.int32)
    for row, text in enumerate(texts):
        text = text.strip()
        if len(text) <= 60 and (match := STAMP.fullmatch(text)):
            date, clock, zone = match.groups()
        else:
            date, clock, zone = "" if is_missing(text) else text, "", ""
        codes[0, row] = dates.setdefault(date, len(dates))
        codes[1, row] = clocks.setdefault(clock, len(clocks))
        codes[2, row] = zones.setdefault(zone, len(zones))
    return [(codes[k], list(part)) for k, part in enumerate((dates, clocks, zones))]


def _fields(date: str) -> tuple[float, float, float, bool, bool]:
    """Return year, month and day, whether the last two may be swapped, and if the year is short."""
    tokens = date_tokens(date)
    numbers = [token for token in tokens if token.isdigit()]
    words = [token for token in tokens if not token.isdigit()]
    year, month, day, open_order = "", 0, "1", False
    if len(words) == 1 and words[0] in MONTHS and len(numbers) in (1, 2):
        numbers.sort(key=lambda number: len(number) == 4)
        year, month, day = numbers[-1], MONTHS[words[0]], numbers[0] if numbers[1:] else "1"
    elif words == ["q"] and len(numbers) == 2:
        year, month = numbers[0], 3 * int(numbers[1]) - 2
    elif words in ([], ["m"]) and len(numbers) == 2 and max(map(len, numbers)) == 4:
        year, month = max(numbers, key=len), int(min(numbers, key=len))
    elif not words and len(numbers) == 1 and len(numbers[0]) == 8:
        year, month, day = numbers[0][:4], int(numbers[0][4:6]), numbers[0][6:]
    elif not words and len(numbers) == 3:
        open_order = len(numbers[0]) != 4
        year, day = (numbers[2], numbers[0]) if open_order else (numbers[0], numbers[2])
        month = int(numbers[1])
    if len(year) not in (2, 4) or len(day) > 2 or month > 99:
        return np.nan, np.nan, np.nan, False, False
    return int(year), month, int(day), open_order, len(year) == 2


def _days(dates: list[str], dayfirst: bool | None, describe: Describe, notes: list[str]) -> Times:
    year, month, day, swappable, short = np.array([_fields(date[:60]) for date in dates], float).T
    year = np.where(short == 1, full_years(year), year)
    present, swap = np.array([bool(date) for date in dates]), swappable == 1
    readings = {
        True: calendar_days(year, month, day),
        False: calendar_days(year, *np.where(swap, [day, month], [month, day])),
    }
    failed = {order: np.isnat(days) & present for order, days in readings.items()}
    order = min(failed, key=lambda order: failed[order].sum()) if dayfirst is None else dayfirst
    days, said = readings[order], f"the {'day' if order else 'month'} first"
    if dayfirst is not None and failed[order].any() and not failed[not order].any():
        where = describe(int(failed[order].argmax()))
        raise ValueError(f"{where}, which cannot have {said}; leave out {_SET_ORDER}")
    refuse(failed[order], describe, f"a date with {said}" if swap.any() else "a date")
    if short.any():
        notes.append(SHORT_YEARS)
    if not swap.any():
        return days
    if dayfirst is None and not failed[not order].any() and (differ := swap & (month != day)).any():
        raise ValueError(
            f"{describe(int(differ.argmax()))}, and no date in the file shows whether the day "
            f"or the month comes first; set {_SET_ORDER}"
        )
    if dayfirst is None and order and short[present].all():
        # 24/01/02, 24/01/03, ... are valid with the day first too, but then lie years apart.
        other = calendar_days(2000 + day, month, year % 100)[present]
        if not np.isnat(other).any() and np.ptp(other) < np.ptp(days[present]):
            raise ValueError(
                f"{describe(int(present.argmax()))}, which may start with the year or the day; "
                "write years with four digits, or set dayfirst=True (--dayfirst)"
            )
    notes.append(f"read the dates with {said}")
    return days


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


def _in_named_zone(wall: Times, zone: str, notes: list[str]) -> Stamps:
    try:
        local = pd.Series(wall).dt.tz_localize(ZoneInfo(zone), ambiguous="NaT", nonexistent="NaT")
    except (KeyError, ValueError, OSError):
        notes.append(f"took the times as written, since the zone name {zone!r} is unknown")
        return Stamps(wall)
    if (unclear := local.isna().to_numpy() & ~np.isnat(wall)).any():
        raise ValueError(
            f"{wall[unclear][0]} falls in a clock change in {zone}; write offsets such as -05:00"
        )
    return from_datetimes(local)


def _add_clock(
    days: Times,
    clocks: tuple[NDArray[np.int32], list[str]],
    zones: tuple[NDArray[np.int32], list[str]],
    describe: Describe,
    notes: list[str],
) -> Stamps:
    since = clock_from_digits(np.array([_clock_digits(clock) for clock in clocks[1]], float))
    refuse(np.isnat(since)[clocks[0]], describe, "a time of day")
    wall = days + since[clocks[0]]
    present = ~np.isnat(wall)
    used = [zones[1][k] for k in np.unique(zones[0][present])]
    if len(used) == 1 and np.isnan(_zone_minutes(used[0])):
        return _in_named_zone(wall, used[0].strip(), notes) if used[0] else Stamps(wall)
    offset = microseconds(np.array([_zone_minutes(zone) * 6e7 for zone in zones[1]]))[zones[0]]
    refuse(np.isnat(offset) & present, describe, "marked with a known offset, as other rows are")
    return Stamps(wall, offset)
