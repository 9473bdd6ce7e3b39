"""Calendars, which number the times at which prices are due.

`Calendar` says what each must supply. `TradingHours` is for intraday bars, `Days` for daily
prices, `Months` for monthly or quarterly ones, and `EvenSteps` for any other even step, such as a
week. Times are readings of the market's `Clock`, in microseconds.
"""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from ..._core.arguments import require_memory
from ..._core.clock import DAY, HOUR, Clock, Ints, duration, time_of_day

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
SATURDAY = 5

_YEAR = 365.25 * DAY
_TRADING_SHARE = 252 / (365.25 * 5 / 7)  # An exchange trades on about 252 of a year's weekdays.
#: Trading days in a row with no price are a holiday if they are no more than in the fit's recurring
#: holidays, or than the first of these, as at Easter. Otherwise their prices are missing. The
#: second is the most that a fit learns: Taipei's lunar new year can take 8.
ALWAYS_A_HOLIDAY, LONGEST_HOLIDAY = 2, 8
#: A market's week is that of so many latest days, if they have so many rows. Judgements.
RECENT_DAYS, _FEWEST_RECENT = 28, 16
# A week's or month's last row is complete if it is early by no more than this share of the step,
# and this time. Judgements that allow for a holiday on a Friday, and for Easter at a month's end.
_EARLY_SHARE, _MOST_EARLY = 0.15, 4 * DAY
# A day that lacks more than this share of its bars at the end closed early. A judgement: a half
# day in New York lacks 46%.
_EARLY_CLOSE = 0.2
_SHORTEST_NIGHT = 3 * HOUR  # A judgement: longer than a lunch, or the daily pause of futures.
_MOST_SESSIONS_NAMED = 4  # As many as a summary has room for.


@dataclass(frozen=True)
class Calendar(ABC):
    """The times at which prices are due, each with a whole number: its position.

    A step leads from one position of the grid to the next, and is known by its end. The grid
    leaps over the positions at which the market is shut. Steps of one season, such as a time of
    day or the weekend, share a seasonal factor.

    Attributes
    ----------
    clock : Clock
    longest_holiday : int
        The most trading days that recurring holidays took in the fitted prices.
    holidays : tuple of int
        The days, counted from 1970, of which the user said that they have no trading.
    exchange : str or None
        The code of an exchange whose calendar is followed.
    closures, known : tuple of int
        The weekdays on which it is shut, and the first and the last day for which they are all.
    """

    clock: Clock
    _: KW_ONLY
    longest_holiday: int = ALWAYS_A_HOLIDAY
    holidays: tuple[int, ...] = ()
    exchange: str | None = None
    closures: tuple[int, ...] = ()
    known: tuple[int, ...] = ()

    # See `Days`. With no annotation they are no fields, and so other calendars do not store them.
    weekdays = cast(tuple[bool, ...], (False,) * 7)
    weekend_assets = cast(tuple[int, ...], ())

    @abstractmethod
    def locate(self, readings: Ints) -> tuple[Ints, np.ndarray]:
        """Return the position of each reading of the clock, and whether it belongs on the grid."""

    @abstractmethod
    def readings(self, positions: Ints) -> Ints:
        """Return what the clock shows at each position."""

    @property
    @abstractmethod
    def steps_per_year(self) -> float:
        """The number of steps in a year, with a usual number of holidays."""

    @abstractmethod
    def __str__(self) -> str:
        """Say what the step is, and when the market trades."""

    @cached_property
    def n_seasons(self) -> int:
        return len(self.season_names())

    @property
    def steps_per_week(self) -> int:
        """For daily or intraday prices, the number of steps in a week with no holiday."""
        return sum(self.weekdays)

    def seasons(self, starts: Ints, ends: Ints) -> Ints:
        """Return the season of each step, from the positions of its two ends."""
        return np.zeros(len(ends), np.int64)

    def season_names(self) -> list[str]:
        """Return a label for each season; "" for one that never comes."""
        return ["step"]

    def is_open(self, positions: Ints) -> np.ndarray:
        """Return whether the market trades at each position, holidays aside."""
        return np.ones(len(positions), bool)

    def days(self, positions: Ints) -> Ints:
        """Return the trading day of each position, counted from 1970."""
        return self.readings(positions) // DAY

    @cached_property
    def shut_days(self) -> Ints:
        """The holidays and closures that fall on the market's days of the week."""
        days = np.array(sorted({*self.holidays, *self.closures}), np.int64)
        return days[np.array(self.weekdays)[weekday(days)]]

    def is_due(self, positions: Ints) -> np.ndarray:
        """Return whether the market trades at each position, as far as its holidays are known."""
        is_open = self.is_open(positions)
        if not len(self.shut_days):
            return is_open
        return is_open & ~np.isin(self.days(positions), self.shut_days)

    def with_recent_week(self, positions: Ints) -> Self:
        """Return the calendar with the week of the latest rows, if the market has changed it."""
        return self

    def place(self, index: Any) -> tuple[Ints, np.ndarray]:
        """Return the position of each time stamp, and whether it belongs on the grid."""
        positions, on_grid = self.locate(self.clock.read(index))
        if self.clock.assumed is None or on_grid.all():
            return positions, on_grid
        # A stamp in the hour that comes twice in autumn may mean the first of the two.
        earlier, fits = self.locate(self.clock.read(index, summer=True))
        return np.where(on_grid, positions, earlier), on_grid | fits

    def is_unfinished(self, position: int, reading: int) -> bool:
        """Whether a row comes well before its step's end, as Wednesday's in weekly prices does."""
        start, end = self.readings(np.array([position - 1, position], np.int64)).tolist()
        if end - start < 7 * DAY or end - reading <= min(_EARLY_SHARE * (end - start), _MOST_EARLY):
            return False
        return bool(np.busday_count(*as_dates(np.array([reading, end]) // DAY + 1)))

    def days_skipped(self, starts: Ints, ends: Ints) -> Ints:
        """Return the whole trading days between positions; 0 if steps are longer than a day."""
        if not any(self.weekdays):
            return np.zeros_like(ends)
        firsts, lasts = as_dates(self.days(starts) + 1), as_dates(self.days(ends))
        return np.maximum(np.busday_count(firsts, lasts, self.weekdays), 0, dtype=np.int64)

    def days_missed(self, starts: Ints, ends: Ints) -> Ints:
        """Return the trading days between positions whose prices are missing; 0 for a holiday."""
        firsts, lasts = self.days(starts), self.days(ends)
        shut = self.shut_days
        skipped = self.days_skipped(starts, ends)
        skipped -= np.maximum(shut.searchsorted(lasts) - shut.searchsorted(firsts, "right"), 0)
        is_missed = skipped > max(self.longest_holiday, ALWAYS_A_HOLIDAY)
        if self.known:
            is_missed |= (self.known[0] <= firsts) & (lasts <= self.known[1])
        return skipped * is_missed

    def _absent(self, starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
        """Return how many positions were due after the start, and before the end, of each gap."""
        return ends - starts - 1, np.zeros_like(ends)

    def grid(self, positions: Ints) -> Ints:
        """Return increasing positions, and with them those between that were due but are absent.

        Each gap is judged by its two ends alone, so later prices never change earlier steps.
        """
        if positions[-1] - positions[0] == len(positions) - 1:
            return positions
        gaps = np.flatnonzero(positions[1:] - positions[:-1] > 1)
        starts, ends = positions[gaps], positions[gaps + 1]
        after, before = self._absent(starts, ends)
        count = int(after.sum() + before.sum())
        if not count:
            return positions
        require_memory(8 * count, f"Filling {count:,} absent steps", "Check the prices' dates")
        absent = np.concatenate([_ranges(starts + 1, after), _ranges(ends - before, before)])
        return np.sort(np.concatenate([positions, absent[self.is_due(absent)]]))


@dataclass(frozen=True)
class EvenSteps(Calendar):
    """A price every `step`, at `phase` past its multiples. A stamp counts for the nearest."""

    step: int
    phase: int

    def locate(self, readings: Ints) -> tuple[Ints, np.ndarray]:
        return (readings + (self.step // 2 - self.phase)) // self.step, np.ones(len(readings), bool)

    def readings(self, positions: Ints) -> Ints:
        return positions * self.step + self.phase

    @property
    def steps_per_year(self) -> float:
        return _YEAR / self.step

    def __str__(self) -> str:
        if self.step % (7 * DAY):
            return f"steps of {duration(self.step)}"
        day = WEEKDAYS[weekday(np.array([self.phase // DAY]))[0]]
        return f"steps of {duration(self.step)}, on {day}s"


@dataclass(frozen=True)
class Days(EvenSteps):
    """A price on each trading day. A stamp counts for its own date, whatever its time.

    Attributes
    ----------
    weekdays : tuple of 7 bools
        The days of the week on which prices are due, Monday first. A price on another day makes a
        step too, unless there are `weekend_assets`.
    weekend_assets : tuple of int
        The columns that trade at weekends, where the others never do. Weekends are then no steps.
    short_sundays : bool
        Whether Sunday's rows are only the first hours of Monday's trading, as a currency's are.
        They are no steps either.
    slack : int
        A stamp this near `phase` counts for the nearest date, even across midnight. London's
        midnight in UTC is 23:00 in summer, and 00:00 in winter.
    """

    weekdays: tuple[bool, ...]
    weekend_assets: tuple[int, ...] = ()
    slack: int = HOUR
    short_sundays: bool = False

    # The seasons.
    ORDINARY = 0
    OVER_A_BREAK = 1
    SATURDAY_OR_SUNDAY = 2  # Only where the market trades seven days a week.

    def locate(self, readings: Ints) -> tuple[Ints, np.ndarray]:
        days = readings // DAY
        if self.slack:
            nearest, _ = super().locate(readings)
            days = np.where(np.abs(readings - self.readings(nearest)) <= self.slack, nearest, days)
        only_weekdays = self.weekend_assets or self.short_sundays
        return days, self.is_open(days) if only_weekdays else np.ones(len(days), bool)

    def with_recent_week(self, positions: Ints) -> Self:
        recent = positions[positions > positions[-1:] - RECENT_DAYS]
        if len(recent) < _FEWEST_RECENT or positions[0] == recent[0]:
            return self
        counts = np.bincount(weekday(recent), minlength=7)
        # A day joins the week with three rows in four weeks, and leaves it with none.
        weekdays = tuple(np.where(self.weekdays, counts > 0, counts > 2).tolist())
        return self if weekdays == self.weekdays else replace(self, weekdays=weekdays)

    def seasons(self, starts: Ints, ends: Ints) -> Ints:
        if all(self.weekdays):
            return np.where(weekday(ends) >= SATURDAY, self.SATURDAY_OR_SUNDAY, self.ORDINARY)
        return np.where(ends - starts > 1, self.OVER_A_BREAK, self.ORDINARY)

    def season_names(self) -> list[str]:
        if all(self.weekdays):
            return ["weekday", "", "Saturday or Sunday"]
        return ["day", "weekend or holiday", ""]

    def is_open(self, positions: Ints) -> np.ndarray:
        return np.array(self.weekdays)[weekday(positions)]

    def _absent(self, starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
        skipped = ends - starts - 1
        if not all(self.weekdays):
            # Counting trading days is slow, and needless if all the days together are few enough.
            is_short = skipped.max() <= ALWAYS_A_HOLIDAY and not self.known
            skipped *= not is_short and self.days_missed(starts, ends) > 0
        return skipped, np.zeros_like(ends)

    @property
    def steps_per_year(self) -> float:
        return 365.25 * (1 if all(self.weekdays) else sum(self.weekdays) / 7 * _TRADING_SHARE)

    def __str__(self) -> str:
        sundays = "; a Sunday's move counts in Monday's" if self.short_sundays else ""
        return f"daily steps, {_name_weekdays(self.weekdays)}{sundays}"


@dataclass(frozen=True)
class Months(Calendar):
    """A price every so many months. A stamp counts for the nearest.

    Attributes
    ----------
    step, phase : int
        The months between prices, and the first month of 1970 that has one, from 0.
    day : int
        The day of the month; 31 is the last.
    time : int
        The time of day.
    weekdays_only : bool
        Whether a date on a weekend moves to a weekday of the same month.
    """

    step: int
    phase: int
    day: int
    time: int
    weekdays_only: bool

    def locate(self, readings: Ints) -> tuple[Ints, np.ndarray]:
        # The shift puts the usual day in the middle of its month.
        months = months_of(readings // DAY - (self.day - 15))
        return (months - self.phase + self.step // 2) // self.step, np.ones(len(readings), bool)

    def readings(self, positions: Ints) -> Ints:
        months = positions * self.step + self.phase
        days = np.minimum(month_starts(months) + self.day, month_starts(months + 1)) - 1
        if self.weekdays_only:
            days = np.busday_offset(as_dates(days), 0, roll="modifiedfollowing").astype(np.int64)
        return days * DAY + self.time

    @property
    def steps_per_year(self) -> float:
        return 12 / self.step

    def __str__(self) -> str:
        step = "monthly steps" if self.step == 1 else f"steps of {self.step} months"
        return f"{step}, on {'the last day' if self.day == 31 else f'day {self.day}'} of the month"


@dataclass(frozen=True)
class TradingHours(Calendar):
    """Bars at the same times on each trading day. A position is day × bars a day + bar.

    A step's season is the bar at which it ends, so season 0 is the night, if there is one. The
    last season, `weekend`, is for the first step after a weekend or a holiday.

    Attributes
    ----------
    step : int
    sessions : tuple of (int, int)
        For each unbroken run of bars, the time of its first and their number. Times count from
        the midnight that starts the trading day's date: an evening's are negative.
    week : tuple of 7 (int, int)
        For each weekday, Monday first, the range of the bars that it has; (0, 0) if none.
    """

    step: int
    sessions: tuple[tuple[int, int], ...]
    week: tuple[tuple[int, int], ...]

    @cached_property
    def bars(self) -> Ints:
        """The time of each bar of a full day."""
        runs = [first + self.step * np.arange(n, dtype=np.int64) for first, n in self.sessions]
        return np.concatenate(runs)

    @cached_property
    def lengths(self) -> Ints:
        """The time since the bar before, for each bar."""
        return np.diff(self.bars, prepend=self.bars[-1] - DAY)

    @cached_property
    def is_break(self) -> np.ndarray:
        """Whether the step to each bar passes over a time without trading."""
        return self.lengths > self.step

    @property
    def has_night(self) -> bool:
        """Whether the market shuts for hours each day, rather than for minutes or not at all."""
        return bool(self.is_break[0] and self.lengths[0] >= _SHORTEST_NIGHT + self.step)

    @cached_property
    def weekdays(self) -> tuple[bool, ...]:  # type: ignore[override]
        """Whether each weekday has any bar."""
        return tuple(stop > start for start, stop in self.week)

    @cached_property
    def _open(self) -> np.ndarray:
        """Whether the market trades at each of the first week's positions."""
        bar = np.arange(len(self.bars))
        ranges = np.array(self.week)[weekday(np.arange(7))]
        return ((ranges[:, :1] <= bar) & (bar < ranges[:, 1:])).ravel()

    @property
    def weekend(self) -> int:
        """The season of a step over a weekend or a holiday."""
        return len(self.bars)

    @property
    def steps_per_week(self) -> int:
        return int(self._open.sum())

    def locate(self, readings: Ints) -> tuple[Ints, np.ndarray]:
        days = (readings - self.bars[0]) // DAY
        times = readings - days * DAY
        bars = self.bars.searchsorted(times, "right") - 1
        positions = days * len(self.bars) + bars
        return positions, (self.bars[bars] == times) & self.is_open(positions)

    def readings(self, positions: Ints) -> Ints:
        days, bars = np.divmod(positions, len(self.bars))
        return days * DAY + self.bars[bars]

    def days(self, positions: Ints) -> Ints:
        return positions // len(self.bars)

    def seasons(self, starts: Ints, ends: Ints) -> Ints:
        days, seasons = np.divmod(ends, len(self.bars))
        seasons[days - starts // len(self.bars) > 1] = self.weekend
        return seasons

    def season_names(self) -> list[str]:
        names = [time_of_day(bar) for bar in self.bars.tolist()]
        if self.has_night:
            names[0] = "night"
        return [*names, "" if all(self.weekdays) else "weekend or holiday"]

    def is_open(self, positions: Ints) -> np.ndarray:
        return self._open[positions % len(self._open)]

    def _absent(self, starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
        if all(self.weekdays):
            return super()._absent(starts, ends)
        # Between two days, the rest of the first and the start of the second were due.
        n = len(self.bars)
        days_apart = ends // n - starts // n
        rest_of_day = n - 1 - starts % n
        start_of_day = ends % n
        closed_early = (rest_of_day > _EARLY_CLOSE * n) & (self.has_night | (days_apart > 1))
        rest_of_day[closed_early] = 0
        all_due = (self.days_missed(starts, ends) > 0) | (days_apart == 0)
        return np.where(all_due, ends - starts - 1, rest_of_day), np.where(all_due, 0, start_of_day)

    @property
    def steps_per_year(self) -> float:
        return 365.25 / 7 * self.steps_per_week * (1 if all(self.weekdays) else _TRADING_SHARE)

    def __str__(self) -> str:
        spans = [(first, first + (n - 1) * self.step) for first, n in self.sessions]
        if not self.is_break.any():
            hours = f"round the clock from {time_of_day(spans[0][0])}"
        elif len(spans) > _MOST_SESSIONS_NAMED:
            hours = f"{_span(spans[0][0], spans[-1][1])} with {len(spans) - 1} breaks"
        else:
            hours = " and ".join(_span(*span) for span in spans)
        short_days = "".join(
            f"; {WEEKDAYS[day]} {_span(self.bars[start], self.bars[stop - 1])}"
            for day, (start, stop) in enumerate(self.week)
            if 0 < stop - start < len(self.bars)
        )
        days = _name_weekdays(self.weekdays)
        return f"steps of {duration(self.step)}, {hours}{self.clock}, {days}{short_days}"


def weekday(days: Ints) -> Ints:
    """Return 0 for Monday to 6 for Sunday, from the days since Thursday, 1 January 1970."""
    return (days + 3) % 7


def as_dates(days: Ints) -> np.ndarray:
    """Return days that are counted from 1970 as NumPy's dates."""
    return days.astype("datetime64[D]")


def month_starts(months: Ints) -> Ints:
    """Return the first day of each month, both counted from 1970."""
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def months_of(days: Ints) -> Ints:
    """Return the month of each day, both counted from 1970."""
    return as_dates(days).astype("datetime64[M]").astype(np.int64)


def _name_weekdays(is_open: tuple[bool, ...]) -> str:
    """Return the days of the week in words, such as 'Monday to Friday'."""
    if all(is_open):
        return "seven days a week"
    firsts = [day for day in range(7) if is_open[day] and not is_open[day - 1]]
    if len(firsts) > 1 or sum(is_open) < 3:
        return ", ".join(name for name, trades in zip(WEEKDAYS, is_open, strict=True) if trades)
    return f"{WEEKDAYS[firsts[0]]} to {WEEKDAYS[(firsts[0] + sum(is_open) - 1) % 7]}"


def _ranges(starts: Ints, lengths: Ints) -> Ints:
    """Return `arange(start, start + length)` for each pair, joined."""
    offsets = np.cumsum(lengths) - lengths
    return np.repeat(starts - offsets, lengths) + np.arange(lengths.sum())


def _span(first: int, last: int) -> str:
    return time_of_day(first) if first == last else f"{time_of_day(first)} to {time_of_day(last)}"
