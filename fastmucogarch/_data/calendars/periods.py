"""Calendars with no trading hours: days, months, and any other even step."""

from dataclasses import dataclass

import numpy as np

from .base import LONGEST_HOLIDAY, SATURDAY, WEEKDAYS, Calendar, name_weekdays, weekday
from .clock import DAY, Ints, duration

YEAR = 365.25 * DAY
#: The share of its weekdays on which an exchange trades: 252 of 261.
TRADING_SHARE = 252 / (365.25 * 5 / 7)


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
        return YEAR / self.step

    def __str__(self) -> str:
        if self.step % (7 * DAY):
            return f"steps of {duration(self.step)}"
        day = WEEKDAYS[weekday(np.array([self.phase // DAY]))[0]]
        return f"steps of {duration(self.step)}, on {day}s"


@dataclass(frozen=True)
class Days(EvenSteps):
    """A price on each trading day. Any date with a price is a step, whatever its weekday.

    Attributes
    ----------
    weekdays : tuple of 7 bools
        The days of the week on which prices are due, Monday first.
    """

    weekdays: tuple[bool, ...]

    # The kinds of step.
    ORDINARY = 0
    OVER_A_BREAK = 1
    SATURDAY_OR_SUNDAY = 2  # Only where the market trades seven days a week.

    @property
    def n_kinds(self) -> int:
        return 3

    @property
    def steps_per_cycle(self) -> int:
        return sum(self.weekdays)

    def kinds(self, starts: Ints, ends: Ints) -> Ints:
        if all(self.weekdays):
            return np.where(weekday(ends) >= SATURDAY, self.SATURDAY_OR_SUNDAY, self.ORDINARY)
        return np.where(ends - starts > 1, self.OVER_A_BREAK, self.ORDINARY)

    def kind_names(self) -> list[str]:
        if all(self.weekdays):
            return ["weekday", "", "Saturday or Sunday"]
        return ["day", "weekend or holiday", ""]

    def is_open(self, positions: Ints) -> np.ndarray:
        return np.array(self.weekdays)[weekday(positions)]

    def _absent(self, starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
        skipped = ends - starts - 1
        if not all(self.weekdays):
            skipped[skipped * sum(self.weekdays) <= 7 * LONGEST_HOLIDAY] = 0
        return skipped, np.zeros_like(ends)

    @property
    def steps_per_year(self) -> float:
        return 365.25 * (1 if all(self.weekdays) else sum(self.weekdays) / 7 * TRADING_SHARE)

    def __str__(self) -> str:
        return f"daily steps, {name_weekdays(self.weekdays)}"


def month_starts(months: Ints) -> Ints:
    """Return the first day of each month, both counted from 1970."""
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def months_of(days: Ints) -> Ints:
    """Return the month of each day, both counted from 1970."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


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
            dates = days.astype("datetime64[D]")
            days = np.busday_offset(dates, 0, roll="modifiedfollowing").astype(np.int64)
        return days * DAY + self.time

    @property
    def steps_per_year(self) -> float:
        return 12 / self.step

    def __str__(self) -> str:
        step = "monthly steps" if self.step == 1 else f"steps of {self.step} months"
        return f"{step}, on {'the last day' if self.day == 31 else f'day {self.day}'} of the month"
