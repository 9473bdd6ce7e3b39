"""Holidays, which a calendar's weekly pattern cannot know, and the steps that are to come."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.clock import DAY, Ints, as_time, microseconds
from ..._core.messages import Note, advice, warn
from .calendars import WEEKDAYS, Calendar, TradingHours, as_dates, weekday

_MOST_YEARS = 10  # No exchange announces its holidays so far ahead.
_USUAL_WEEKS = 9  # An exchange's usual hours on a weekday are the median of so many around it.


class Sessions(NamedTuple):
    """An exchange's trading days, counted from 1970, and how much of its usual hours each lacks."""

    days: Ints
    late_by: Ints
    early_by: Ints
    known: tuple[int, int]  # The first and the last day of which the exchange's calendar tells.


def with_holidays(calendar: Calendar, given: Any, index: Any = None) -> Calendar:
    """Return the calendar with the holidays that a user gave, and those of the prices' index.

    It is the same object if there is nothing new.
    """
    business_days = getattr(getattr(index, "freq", None), "calendar", None)
    if given is None and business_days is None:
        return calendar
    if not any(calendar.weekdays) or all(calendar.weekdays):
        if given is None:
            return calendar
        raise ValueError(
            f"{_argument()} is for daily or intraday prices of a market that shuts at weekends, "
            f"and these have {calendar}. Leave it out."
        )
    is_one = isinstance(given, str) or not isinstance(given, Iterable)
    entries = [] if given is None else [given] if is_one else list(given)
    codes = [entry for entry in entries if isinstance(entry, str) and entry[:1].isalpha()]
    if len(codes) == 1:
        entries = [entry for entry in entries if entry is not codes[0]]
        if (exchange := codes[0].upper()) != calendar.exchange:
            calendar = replace(calendar, exchange=exchange, closures=(), known=())
    days = set(map(_day, entries))
    if business_days is not None:
        days.update(business_days.holidays.astype(np.int64).tolist())
    if days.issubset(calendar.holidays):
        return calendar
    return replace(calendar, holidays=tuple(sorted(days.union(calendar.holidays))))


def with_closures(calendar: Calendar, index: Any) -> Calendar:
    """Return the calendar with its exchange's closures, over all the years of an index.

    They are kept with a fit, so that its past steps do not change with `exchange_calendars`.
    """
    if calendar.exchange is None or not len(index):
        return calendar
    first, last = (microseconds(index)[[0, -1]] // DAY).tolist()
    if calendar.known and calendar.known[0] <= first and last <= calendar.known[1]:
        return calendar
    days = (first, last, *calendar.known)
    sessions = _sessions(calendar.exchange, _year(min(days)), _year(max(days)))
    if not len(sessions.days) or sessions.known == calendar.known:
        return calendar
    _require_same_week(calendar, sessions)
    days_known = np.arange(sessions.known[0], sessions.known[1] + 1)
    due = days_known[np.array(calendar.weekdays)[weekday(days_known)]]
    closures = tuple(np.setdiff1d(due, sessions.days).tolist())
    return replace(calendar, closures=closures, known=sessions.known)


def coming_steps(calendar: Calendar, position: int, count: int) -> Ints:
    """Return the next `count` positions at which the market trades."""
    reach = count
    while True:
        ahead = np.arange(position + 1, position + 1 + reach, dtype=np.int64)
        trades, is_guessed = _trades(calendar, ahead)
        if trades.sum() >= count:
            break
        reach *= 2
    chosen = np.flatnonzero(trades)[:count]
    if len(guessed := ahead[chosen][is_guessed[chosen]]):
        text = (
            f"The holidays of {calendar.exchange} are not known from "
            f"{as_dates(calendar.days(guessed[:1]))[0]} on, so the steps then follow the weekly "
            "pattern. Upgrade exchange_calendars, or pass the holidays' dates."
        )
        warn([Note("calendar_ends", text)])
    return ahead[chosen]


def steps_up_to(calendar: Calendar, position: int, reading: int) -> int:
    """Count the later positions at which the market trades, up to a reading of its clock."""
    nearest = int(calendar.locate(np.array([reading], np.int64))[0][0])
    ahead = np.arange(position + 1, nearest + 1, dtype=np.int64)
    return int((_trades(calendar, ahead)[0] & (calendar.readings(ahead) <= reading)).sum())


def _trades(calendar: Calendar, positions: Ints) -> tuple[np.ndarray, np.ndarray]:
    """Mark the positions at which the market trades, and those of which its exchange is silent."""
    is_due = calendar.is_due(positions)
    if calendar.exchange is None or not len(positions):
        return is_due, np.zeros_like(is_due)
    days = calendar.days(positions)
    year = _year(days[0])
    sessions = _sessions(calendar.exchange, year, min(_year(days[-1]), year + _MOST_YEARS))
    if not len(sessions.days):
        return is_due, np.ones_like(is_due)
    _require_same_week(calendar, sessions)
    session = np.minimum(sessions.days.searchsorted(days), len(sessions.days) - 1)
    trades = (sessions.days[session] == days) & ~np.isin(days, calendar.holidays)
    if isinstance(calendar, TradingHours):
        # Counted from the usual open and close, short hours are right in any zone, and for bars
        # that are stamped with their start or with their end.
        week = [(start, stop or len(calendar.bars)) for start, stop in calendar.week]
        starts, stops = np.array(week)[weekday(days)].T
        times = calendar.bars[positions % len(calendar.bars)]
        trades &= times - calendar.bars[starts] >= sessions.late_by[session]
        trades &= calendar.bars[stops - 1] - times >= sessions.early_by[session]
    is_known = (sessions.known[0] <= days) & (days <= sessions.known[1])
    return np.where(is_known, trades, is_due), ~is_known


def _argument() -> str:
    return advice("holidays", "--holidays")


def _year(day: int) -> int:
    return int(np.datetime64(int(day), "D").astype("datetime64[Y]").astype(np.int64)) + 1970


def _day(entry: Any) -> int:
    """Return a date's number. Text must begin with the year, since 02/01 can be read two ways."""
    begins_with_year = str(entry)[:4].isdigit() and len(str(entry)) >= len("20221226")
    if not begins_with_year or (time := as_time(entry, None)) is None:
        raise ValueError(
            f"{_argument()} holds {entry!r}; pass one exchange's code, such as XNYS, or dates, "
            "such as 2022-12-26."
        )
    return int(np.datetime64(time.date()).astype(np.int64))


@lru_cache(maxsize=16)
def _sessions(exchange: str, first_year: int, last_year: int) -> Sessions:
    """Return an exchange's sessions in those of some years that its calendar knows."""
    if find_spec("exchange_calendars") is None:
        raise ImportError(
            "An exchange's holidays need exchange_calendars: pip install exchange_calendars, or "
            "the extra 'holidays'. Or pass the dates."
        )
    import exchange_calendars

    names = {name.upper(): name for name in exchange_calendars.get_calendar_names()}
    if exchange not in names:
        raise ValueError(
            f"{_argument()} is {exchange!r}, which is no exchange's code. New York's is XNYS and "
            "London's XLON; the package exchange_calendars lists them all."
        )
    start, end = pd.Timestamp(first_year, 1, 1), pd.Timestamp(last_year, 12, 31)
    try:
        found = exchange_calendars.get_calendar(names[exchange], start=start, end=end)
    except ValueError:  # Only a calendar can tell its bounds, and the default years are within.
        usual = exchange_calendars.get_calendar(names[exchange])
        start = max(start, usual.bound_min() or pd.Timestamp("1700"))
        end = min(end, usual.bound_max() or pd.Timestamp("2200"))
        if start >= end:
            none = np.empty(0, np.int64)
            return Sessions(none, none, none, (0, 0))
        found = exchange_calendars.get_calendar(names[exchange], start=start, end=end)
    days = microseconds(found.sessions) // DAY

    def after_usual(times: Any) -> Ints:
        wall_times = pd.DatetimeIndex(times).tz_convert(found.tz).tz_localize(None)
        own = pd.Series(microseconds(wall_times) - days * DAY)
        by_weekday = own.groupby(weekday(days))  # Some Fridays are always short.
        usual = by_weekday.rolling(_USUAL_WEEKS, center=True, min_periods=1).median().droplevel(0)
        return (own - usual).sort_index().to_numpy(np.int64)

    first, last = (microseconds(pd.DatetimeIndex([start, end])) // DAY).tolist()
    late_by, early_by = after_usual(found.opens), -after_usual(found.closes)
    return Sessions(days, np.maximum(late_by, 0), np.maximum(early_by, 0), (first, last))


def _require_same_week(calendar: Calendar, sessions: Sessions) -> None:
    if (never := np.setdiff1d(np.flatnonzero(calendar.weekdays), weekday(sessions.days))).size:
        raise ValueError(
            f"{_argument()} is {calendar.exchange!r}, which is shut on {WEEKDAYS[never[0]]}s, but "
            "the prices are due then. Check the code, and that the prices are stamped with the "
            "exchange's dates."
        )
