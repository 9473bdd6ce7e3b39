"""The calendar that time stamps keep, among absent rows, stray rows and half days."""

from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.clock import (
    DAY,
    HOUR,
    SECOND,
    Clock,
    Ints,
    commonest,
    market_clock,
    microseconds,
    own_clock,
)
from ..._core.messages import advice
from ..._core.returns import Floats
from .calendars import (
    ALWAYS_A_HOLIDAY,
    LONGEST_HOLIDAY,
    SATURDAY,
    Calendar,
    Days,
    EvenSteps,
    Months,
    TradingHours,
    month_starts,
    months_of,
    weekday,
)

_CALENDARS = {"hours": TradingHours, "days": Days, "months": Months, "even": EvenSteps}  # In JSON.
_MONTH = 365.25 / 12  # In days.
_LONGEST = 36_525 * DAY  # No number in a calendar is beyond a century's microseconds.

# The thresholds of this module are judgements.
_LEAST_DAILY_GAP = 20 * HOUR  # Daily stamps may wander by a few hours.
# A stretch of time is shut if it has under this share of the bars that trading would give it,
_SHUT = 0.25
# and trading would give it at least this many: fewer can be absent by chance.
_EVIDENCE = 20
# A time of day surely trades if it has a bar this often, against the median bar's time.
_BUSY = 0.75
# An asset trades at weekends if it has this share of its prices there: more than the odd special
# session gives, and less than one day a week.
_WEEKEND_SHARE = 0.05
_RECENT_DAYS, _MOST_LACKED = 10, 2  # Hours have changed once so many days show it, but for a few.
_SUNDAY_TO_FRIDAY = (True,) * 5 + (False, True)
_SEASON = 250  # In days. A longer sample has seen both summer time and winter time.


def find_calendar(index: pd.DatetimeIndex, priced: np.ndarray) -> Calendar:
    """Return the calendar of increasing stamps. `priced`, (n, d), marks each asset's prices."""
    rows = priced.any(axis=1)
    index, priced = index[rows], priced[rows]
    calendar = _weekly_pattern(index, priced)
    positions, on_grid = calendar.place(index)
    positions = positions[on_grid]
    gaps = np.flatnonzero(np.diff(positions) > 1)
    closures = calendar.days_skipped(positions[gaps], positions[gaps + 1])
    return replace(calendar, longest_holiday=_longest_holiday(closures))


def _longest_holiday(closures: Ints) -> int:
    """Return the most trading days that a holiday took, from the lengths of the closures.

    Long holidays recur, as in China and Japan, and differ by a day or two from year to year. Any
    other long closure is a hole in the data, or as good as one: New York's in September 2001.
    """
    closures = np.sort(np.append(closures[closures <= LONGEST_HOLIDAY], [0, 0, 0]))
    third_longest = closures[-3]
    if third_longest <= ALWAYS_A_HOLIDAY:
        return ALWAYS_A_HOLIDAY
    return int(closures[closures <= third_longest + 2].max())


def _weekly_pattern(index: pd.DatetimeIndex, priced: np.ndarray) -> Calendar:
    gaps = np.diff(microseconds(index))
    if np.quantile(gaps, 0.25) < _LEAST_DAILY_GAP:
        return _intraday(index, priced.sum(axis=1), gaps)
    clock = own_clock(index)
    readings = clock.read(index)
    time, _ = commonest(readings % DAY)
    # Rounding keeps a date whose stamp a change of the clocks has moved across midnight.
    days = (readings - time + DAY // 2) // DAY
    apart = np.diff(days)
    usual = float(np.quantile(apart, 0.25))  # A low quantile, since absent rows lengthen gaps.
    if usual >= 27 and abs(usual / _MONTH - round(usual / _MONTH)) < 0.15:
        return _months(days, round(usual / _MONTH), time, clock)
    step, count = commonest(apart)
    if step > 1 and count > 0.6 * len(apart) and usual > 1:
        return EvenSteps(clock, step * DAY, commonest(days % step)[0] * DAY + time)
    return _days(readings, time, priced, clock)


def _days(readings: Ints, time: int, priced: np.ndarray, clock: Clock) -> Days:
    calendar = Days(clock, DAY, time, (True,) * 7)
    days, _ = calendar.locate(readings)
    if np.ptp(days) > _SEASON and np.mean(days != readings // DAY) < 0.01:
        # The stamps do not wander across midnight, so a later one at 23:00 is of its own date.
        calendar = replace(calendar, slack=0)
        days = readings // DAY
    counts = np.bincount(weekday(days), minlength=7)
    weekend_assets = []
    for weekend in ([5, 6], [4, 5]):  # Tel Aviv and Riyadh rest on Friday and Saturday.
        at_weekends = priced[np.isin(weekday(days), weekend)].sum(axis=0)
        trades = at_weekends > _WEEKEND_SHARE * priced.sum(axis=0)
        if not trades.any():
            break
        if not trades.all():
            weekend_assets = np.flatnonzero(trades).tolist()
            counts[weekend] = 0
            break
    weekdays = tuple((3 * counts >= counts.max()).tolist())  # A third of the busiest day's dates.
    calendar = replace(calendar, weekdays=weekdays, weekend_assets=tuple(weekend_assets))
    calendar = calendar.with_recent_week(days[calendar.locate(readings)[1]])
    if calendar.weekdays == _SUNDAY_TO_FRIDAY:
        return replace(calendar, weekdays=(True,) * 5 + (False,) * 2, short_sundays=True)
    return calendar


def _months(days: Ints, step: int, time: int, clock: Clock) -> Months:
    months = months_of(days)
    at_the_end = np.median(month_starts(months + 1) - days) <= 2
    day = 31 if at_the_end else commonest(days - month_starts(months) + 1)[0]
    weekdays_only = bool((weekday(days) < SATURDAY).all())
    return Months(clock, step, commonest(months % step)[0], day, time, weekdays_only)


def _intraday(index: pd.DatetimeIndex, counts: Ints, gaps: Ints) -> Calendar:
    """Return trading hours; or even steps, if the times of day do not recur."""
    step, count = commonest(gaps)
    if step >= SECOND and count >= 0.05 * len(gaps):
        clock = market_clock(index, counts, step)
        if hours := _find_hours(clock.read(index), step, clock):
            return hours
    if (gaps % step == 0).all() and count >= 0.5 * len(gaps):
        clock = Clock(None if index.tz is None else "UTC")
        return EvenSteps(clock, step, int(clock.read(index)[0] % step))
    how = advice(
        "read_prices(..., every='1min') or "
        "prices.resample('1min', closed='right', label='right').last()",
        "--every 1min",
    )
    raise ValueError(
        f"The times of the prices keep no regular step: the commonest gap, {step / SECOND:g} s, "
        f"is {count:,} of {len(gaps):,}. Put trades on a grid first, with {how}."
    )


def _find_hours(readings: Ints, step: int, clock: Clock) -> TradingHours | None:
    """Return the hours in which the stamps fall, or None if their times of day do not recur."""
    n_days = len(np.unique(readings // DAY))
    times, counts = _count_times(readings % DAY, step, n_days)
    if counts.sum() < len(readings) / 2:
        return None
    median_count = float(np.median(np.repeat(counts, counts)))
    trading = _trading(counts, median_count, n_days)
    if n_days >= 2 * _RECENT_DAYS:
        recent = readings[readings // DAY >= np.unique(readings // DAY)[-_RECENT_DAYS - 1]]
        if (lately := _trading_lately(times, trading, counts / n_days, recent)) is not None:
            trading, readings = lately, recent
    bars = _trading_day(times[trading], readings, step)
    firsts = np.flatnonzero(np.diff(bars, prepend=bars[0]) != step)
    sizes = np.diff(firsts, append=len(bars))
    sessions = tuple(zip(bars[firsts].tolist(), sizes.tolist(), strict=True))
    every_day = TradingHours(clock, step, sessions, ((0, len(bars)),) * 7)
    return replace(every_day, week=_week(every_day, readings))


def _count_times(times: Ints, step: int, n_days: int) -> tuple[Ints, Ints]:
    """Return the times of day that may have a bar, and how many stamps each has.

    They are those of an even grid, and any others that recur: hourly bars may start again on the
    half hour after lunch.
    """
    seen, counts = np.unique(times, return_counts=True)
    candidates = seen[counts > max(1, n_days / 2)]
    if DAY % step == 0:
        phase, _ = commonest(times % step)
        candidates = np.union1d(candidates, np.arange(phase, DAY, step))
    place = np.minimum(seen.searchsorted(candidates), len(seen) - 1)
    return candidates, np.where(seen[place] == candidates, counts[place], 0)


def _trading(counts: Ints, median_count: float, n_days: int) -> np.ndarray:
    """Return which times of day trade: the busy ones, and the lulls between that are not shut."""
    # Allow for the binomial scatter of thin trading, and for a first or last day that is cut short.
    scatter = 2 * np.sqrt(median_count * max(1 - median_count / n_days, 0))
    busy = np.flatnonzero(counts >= max(_BUSY * median_count - scatter - 1, median_count / 3))
    next_busy = np.append(busy[1:], busy[0] + len(counts))
    totals = np.concatenate([counts, counts]).cumsum()  # Twice, since a lull may pass midnight.
    found, expected = totals[next_busy - 1] - totals[busy], median_count * (next_busy - busy - 1)
    # Where no bar is ever absent, an empty stretch needs no more evidence.
    evidence = (
        _EVIDENCE if median_count < n_days - 1 or n_days > _EVIDENCE else min(median_count + 1, 4)
    )
    shut = (found < _SHUT * expected) & (expected >= evidence)
    trading = np.ones(len(counts), bool)
    for first, stop in zip(busy[shut] + 1, next_busy[shut], strict=True):
        trading[np.arange(first, stop) % len(counts)] = False
    return trading


def _trading_lately(
    times: Ints, trading: np.ndarray, shares: Floats, recent: Ints
) -> np.ndarray | None:
    """Return which times of day trade in the latest days, if the market has changed its hours."""
    seen = np.sort(recent % DAY)
    counts = seen.searchsorted(times, "right") - seen.searchsorted(times)
    is_busy = counts > _RECENT_DAYS - _MOST_LACKED
    if np.mean(is_busy[trading]) < 0.5:  # Thin trading shows nothing in so few days.
        return None
    lately = (trading | is_busy) & ~((counts == 0) & (shares > 0.5))
    return None if (lately == trading).all() else lately


def _trading_day(times: Ints, readings: Ints, step: int) -> Ints:
    """Order the times of day from the open, and count them from the midnight before midday."""
    breaks = np.diff(times, prepend=times[-1] - DAY)
    opening = times[breaks.argmax()]
    after_weekends = readings[1:][np.diff(readings) > _LEAST_DAILY_GAP + step]
    if breaks.max() <= step and len(after_weekends):
        # Round the clock, the day starts when the week does.
        opening = times[times.searchsorted(commonest(after_weekends % DAY)[0]) % len(times)]
    bars = opening + np.sort((times - opening) % DAY)
    return bars - (bars[0] + bars[-1]) // 2 // DAY * DAY


def _week(hours: TradingHours, readings: Ints) -> tuple[tuple[int, int], ...]:
    """Return the range of the bars that each weekday has."""
    n = len(hours.bars)
    positions, on_grid = hours.locate(readings)
    positions = positions[on_grid]

    def by_weekday(some: Ints) -> Ints:
        return np.bincount(weekday(some // n) * n + some % n, minlength=7 * n).reshape(7, n)

    found = by_weekday(positions)
    # How often the sample passes each bar of the week.
    weeks, rest = divmod(positions[-1] - positions[0] + 1, 7 * n)
    passed = weeks + by_weekday(positions[0] + np.arange(rest, dtype=np.int64))
    rates = found.sum(axis=1) / np.maximum(passed.sum(axis=1), 1)
    expected = passed * np.median(rates[rates >= rates.max() / 2])
    week = []
    for day in range(7):
        busy = np.flatnonzero(found[day] > _SHUT * expected[day])
        # A weekday that was empty or short once or twice may have been a holiday or a half day.
        is_sure = day >= SATURDAY or passed[day].max() > 2
        if not passed[day].any():
            week.append((0, 0) if day >= SATURDAY and hours.has_night else (0, n))
        elif len(busy) == 0 or (len(busy) < 3 < n and day >= SATURDAY):
            week.append((0, 0) if is_sure else (0, n))
        else:
            start, stop = int(busy[0]), int(busy[-1]) + 1
            opens_late = is_sure and expected[day, :start].sum() >= _EVIDENCE
            closes_early = is_sure and expected[day, stop:].sum() >= _EVIDENCE
            week.append((start if opens_late else 0, stop if closes_early else n))
    return tuple(week)


def calendar_document(calendar: Calendar) -> dict[str, Any]:
    """Return a calendar as plain values. Times are in microseconds."""
    kind = next(name for name, cls in _CALENDARS.items() if type(calendar) is cls)
    return {"kind": kind, **asdict(calendar)}


def calendar_from(document: dict[str, Any]) -> Calendar:
    """Undo `calendar_document`, and refuse values that no prices would have given."""

    def frozen(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return tuple(map(frozen, value))
        if not isinstance(value, int) or abs(value) > _LONGEST:
            raise TypeError(f"the calendar holds {value!r} in place of a whole number")
        return value

    values = dict(document)
    cls, exchange = _CALENDARS[values.pop("kind")], values.pop("exchange")
    clock = Clock(**values.pop("clock"))
    clock.stamp(np.zeros(1, np.int64), "UTC")  # This fails on an unknown zone.
    calendar = cls(clock, exchange=exchange, **{name: frozen(x) for name, x in values.items()})
    if not _is_sound(calendar):
        raise ValueError("its calendar is not one that prices can have")
    return calendar


def _is_sound(calendar: Any) -> bool:
    shapes = {"known": (len(calendar.known) and 2,), "weekdays": (7,), "week": (7, 2)}
    shapes["sessions"] = (len(getattr(calendar, "sessions", ())), 2)
    for name in ("holidays", "closures", "weekend_assets"):
        shapes[name] = (len(getattr(calendar, name, ())),)
    numbers = [field.name for field in fields(calendar) if field.name not in ("clock", "exchange")]
    if any(np.shape(getattr(calendar, name)) != shapes.get(name, ()) for name in numbers):
        return False
    if calendar.step <= 0 or not isinstance(calendar.exchange, str | None):
        return False
    if isinstance(calendar, TradingHours):
        sizes = [size for _, size in calendar.sessions]
        if min(sizes) < 1 or sum(sizes) > DAY // SECOND or (calendar.lengths <= 0).any():
            return False
        if not all(0 <= start <= stop <= sum(sizes) for start, stop in calendar.week):
            return False
    if isinstance(calendar, Days | TradingHours):
        return any(calendar.weekdays) and (calendar.step == DAY) == isinstance(calendar, Days)
    return calendar.exchange is None and not len(calendar.shut_days)
