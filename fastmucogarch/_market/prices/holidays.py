"""Coming holidays, which a calendar's weekly pattern cannot know: dates, or an exchange's own."""

from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from ..._core.clock import DAY, Ints, microseconds
from .calendars import WEEKDAYS, Calendar, Days, TradingHours, as_dates, weekday


class Holidays(NamedTuple):
    """The days, counted from 1970, on which a market is shut, and perhaps its exchange's code."""

    calendar: Days | TradingHours
    days: Ints
    exchange: str | None = None

    def following(self, position: int, count: int) -> Ints:
        """Return the next `count` positions at which the market is open."""
        found = np.empty(0, np.int64)
        # A day at least, but little more than is needed: an exchange's known years come to an end.
        least = 1 + self.calendar.steps_per_cycle // 7
        while len(found) < count:
            ahead = self.calendar.following(position, max(count - len(found), least))
            found = np.append(found, ahead[self.is_open(ahead)])
            position = ahead[-1]
        return found[:count]

    def is_open(self, positions: Ints) -> np.ndarray:
        """Return whether each of the weekly pattern's positions lies outside the holidays."""
        calendar = self.calendar
        days, time_left = positions, np.full(len(positions), DAY)
        if isinstance(calendar, TradingHours):
            days, bars = np.divmod(positions, len(calendar.bars))
            last_bars = np.array(calendar.week)[weekday(days), 1] - 1
            time_left = calendar.bars[last_bars] - calendar.bars[bars]
        is_open = ~np.isin(days, self.days)
        if self.exchange is None:
            return is_open

        years = as_dates(days).astype("datetime64[Y]").astype(np.int64) + 1970
        for year in np.unique(years).tolist():
            sessions, early_by = _sessions(self.exchange, year)
            _require_same_week(self.exchange, sessions, calendar.weekdays)
            here = years == year
            session = np.minimum(sessions.searchsorted(days[here]), len(sessions) - 1)
            # Counted back from the usual close, an early one is right in any zone, and for bars
            # that are stamped with their start or with their end.
            trades = (sessions[session] == days[here]) & (time_left[here] >= early_by[session])
            is_open[here] &= trades
        return is_open


def as_holidays(given: Any, calendar: Calendar, of_index: Ints) -> Holidays | None:
    """Return the holidays that a user gave, with those of the prices' index; None if none."""
    if given is None and not len(of_index):
        return None
    if not isinstance(calendar, Days | TradingHours) or all(calendar.weekdays):
        if given is None:
            return None
        raise ValueError(
            "holidays is for daily or intraday prices of a market that shuts at weekends, and "
            f"these have {calendar}. Leave it out."
        )
    if given is None:
        return Holidays(calendar, of_index)
    is_one = isinstance(given, str) or not isinstance(given, Iterable)
    entries = [given] if is_one else list(given)
    if len(entries) == 1 and isinstance(entries[0], str) and entries[0][:1].isalpha():
        return Holidays(calendar, of_index, entries[0])
    return Holidays(calendar, np.append(of_index, np.fromiter(map(_day, entries), np.int64)))


def holidays_of(index: Any) -> Ints | None:
    """Return the holidays of an index whose frequency has any, as `CustomBusinessDay` does."""
    business_days = getattr(index.freq, "calendar", None)
    return None if business_days is None else business_days.holidays.astype(np.int64)


def _day(entry: Any) -> int:
    """Return a date's number. Text must begin with the year, since 02/01 can be read two ways."""
    import pandas as pd

    is_text = isinstance(entry, str) and entry[:4].isdigit() and len(entry) >= len("20221226")
    try:
        time = pd.Timestamp(entry) if is_text or isinstance(entry, date | np.datetime64) else pd.NaT
    except ValueError:
        time = pd.NaT
    if time is pd.NaT:
        raise ValueError(
            f"holidays holds {entry!r}; pass one exchange's code, such as 'XNYS', or dates, such "
            "as ['2022-12-26']."
        )
    return int(np.datetime64(time.date()).astype(np.int64))


@lru_cache(maxsize=64)
def _sessions(exchange: str, year: int) -> tuple[Ints, Ints]:
    """Return an exchange's trading days in a year, and by how long each closes early."""
    if find_spec("exchange_calendars") is None:
        raise ImportError(
            "An exchange's holidays need exchange_calendars: pip install exchange_calendars, or "
            "the extra 'holidays'. Or pass the dates."
        )
    import exchange_calendars
    import pandas as pd

    names = {name.upper(): name for name in exchange_calendars.get_calendar_names()}
    if exchange.upper() not in names:
        raise ValueError(
            f"holidays is {exchange!r}, which is no exchange's code. New York's is 'XNYS' and "
            "London's 'XLON'; exchange_calendars.get_calendar_names() has them all."
        )
    try:
        known = exchange_calendars.get_calendar(
            names[exchange.upper()], start=f"{year}-01-01", end=f"{year}-12-31"
        )
    except ValueError as error:
        raise ValueError(f"The holidays of {year} are not known; pass dates. {error}") from None
    days = microseconds(known.sessions) // DAY
    wall_times = pd.DatetimeIndex(known.closes).tz_convert(known.tz).tz_localize(None)
    closes = pd.Series(microseconds(wall_times) - days * DAY)
    usual = closes.groupby(weekday(days)).transform("median")  # Some Fridays are always short.
    is_early = known.sessions.isin(known.early_closes)
    return days, np.where(is_early, usual - closes, 0).astype(np.int64)


def _require_same_week(exchange: str, sessions: Ints, weekdays: tuple[bool, ...]) -> None:
    if (never := np.setdiff1d(np.flatnonzero(weekdays), weekday(sessions))).size:
        raise ValueError(
            f"holidays is {exchange!r}, which is shut on {WEEKDAYS[never[0]]}s, but the prices are "
            "due then. Check the code, and that the prices are stamped with the exchange's dates."
        )
