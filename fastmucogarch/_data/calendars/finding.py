"""The calendar that a series of time stamps keeps, and its stored form."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from .base import SATURDAY, Calendar, weekday
from .clock import DAY, HOUR, SECOND, Clock, Ints, commonest, market_clock, microseconds, own_clock
from .finding_hours import find_hours
from .hours import TradingHours
from .periods import Days, EvenSteps, Months, month_starts, months_of

_CALENDARS = {"hours": TradingHours, "days": Days, "months": Months, "even": EvenSteps}
_MONTH = 365.25 / 12


def find_calendar(index: pd.DatetimeIndex, counts: Ints) -> Calendar:
    """Return the calendar of increasing stamps, given the number of prices at each."""
    index, counts = index[counts > 0], counts[counts > 0]
    gaps = np.diff(microseconds(index))
    if np.quantile(gaps, 0.25) < 20 * HOUR:
        return _intraday(index, counts, gaps)
    clock = own_clock(index)
    readings = clock.read(index)
    time, _ = commonest(readings % DAY)
    # Rounding keeps a date whose stamp a change of the clocks has moved across midnight.
    days = (readings - time + DAY // 2) // DAY
    apart = np.diff(days)
    usual = float(np.quantile(apart, 0.25))
    if usual >= 27 and abs(usual / _MONTH - round(usual / _MONTH)) < 0.15:
        return _months(days, round(usual / _MONTH), time, clock)
    step, count = commonest(apart)
    if step > 1 and count > 0.6 * len(apart) and usual > 1:
        return EvenSteps(clock, step * DAY, commonest(days % step)[0] * DAY + time)
    return Days(clock, DAY, time, _weekdays(days))


def _intraday(index: pd.DatetimeIndex, counts: Ints, gaps: Ints) -> Calendar:
    step, count = commonest(gaps)
    if step >= SECOND and count >= 0.05 * len(gaps):
        clock = market_clock(index, counts, step)
        if hours := find_hours(clock.read(index), step, clock):
            return hours
    if (gaps % step == 0).all() and count >= 0.5 * len(gaps):
        clock = Clock(None if index.tz is None else "UTC")
        return EvenSteps(clock, step, int(clock.read(index)[0] % step))
    raise ValueError(
        f"The times of the prices keep no regular step: the commonest gap, {step / SECOND:g} s, "
        f"is {count:,} of {len(gaps):,}. Put trades on a grid first, with read_prices(..., "
        "every='1min') or prices.resample('1min', closed='right', label='right').last()."
    )


def _weekdays(days: Ints) -> tuple[bool, ...]:
    """Return the weekdays that have at least a third of the busiest one's dates."""
    counts = np.bincount(weekday(days), minlength=7)
    return tuple((3 * counts >= counts.max()).tolist())


def _months(days: Ints, step: int, time: int, clock: Clock) -> Months:
    months = months_of(days)
    at_the_end = np.median(month_starts(months + 1) - days) <= 2
    day = 31 if at_the_end else commonest(days - month_starts(months) + 1)[0]
    weekdays_only = bool((weekday(days) < SATURDAY).all())
    return Months(clock, step, commonest(months % step)[0], day, time, weekdays_only)


def calendar_document(calendar: Calendar) -> dict[str, Any]:
    """Return a calendar as plain values. Times are in microseconds."""
    kind = next(name for name, cls in _CALENDARS.items() if type(calendar) is cls)
    return {"kind": kind, **asdict(calendar)}


def calendar_from(document: dict[str, Any]) -> Calendar:
    """Undo `calendar_document`."""

    def frozen(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return tuple(map(frozen, value))
        if not isinstance(value, int):
            raise TypeError(f"the calendar holds {value!r} in place of a whole number")
        return value

    fields = {name: value for name, value in document.items() if name not in ("kind", "clock")}
    numbers = {name: frozen(value) for name, value in fields.items()}
    return _CALENDARS[document["kind"]](Clock(**document["clock"]), **numbers)
