"""The calendar of intraday prices: the bars of a trading day, and the days of the week."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .base import LONGEST_HOLIDAY, WEEKDAYS, Calendar, name_weekdays, weekday
from .clock import DAY, HOUR, Ints, duration, time_of_day
from .periods import TRADING_SHARE

# A day that lacks more than this share of its bars at the end closed early.
_EARLY_CLOSE = 0.2
_MOST_SESSIONS_NAMED = 4


@dataclass(frozen=True)
class TradingHours(Calendar):
    """Bars at the same times on each trading day. A position is day × bars a day + bar.

    A step's kind is the bar at which it ends, so kind 0 is the night, if there is one. The last
    kind, `weekend`, is for the first step after a weekend or a holiday.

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
        return np.concatenate([first + self.step * np.arange(n) for first, n in self.sessions])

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
        return bool(self.is_break[0] and self.lengths[0] >= 3 * HOUR + self.step)

    @cached_property
    def weekdays(self) -> tuple[bool, ...]:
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
        """The kind of a step over a weekend or a holiday."""
        return len(self.bars)

    @property
    def n_kinds(self) -> int:
        return len(self.bars) + 1

    @property
    def steps_per_cycle(self) -> int:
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

    def kinds(self, starts: Ints, ends: Ints) -> Ints:
        days, kinds = np.divmod(ends, len(self.bars))
        kinds[days - starts // len(self.bars) > 1] = self.weekend
        return kinds

    def kind_names(self) -> list[str]:
        names = [time_of_day(bar) for bar in self.bars.tolist()]
        if self.has_night:
            names[0] = "night"
        return [*names, "" if all(self.weekdays) else "weekend or holiday"]

    def is_open(self, positions: Ints) -> np.ndarray:
        return self._open[positions % len(self._open)]

    def _absent(self, starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
        if all(self.weekdays):
            return super()._absent(starts, ends)
        n = len(self.bars)
        days_apart = ends // n - starts // n
        rest_of_day, start_of_day = n - 1 - starts % n, ends % n
        closed_early = (rest_of_day > _EARLY_CLOSE * n) & (self.has_night | (days_apart > 1))
        rest_of_day[closed_early] = 0
        hole = (days_apart - 1) * sum(self.weekdays) > 7 * LONGEST_HOLIDAY
        all_due = hole | (days_apart == 0)
        return np.where(all_due, ends - starts - 1, rest_of_day), np.where(all_due, 0, start_of_day)

    @property
    def steps_per_year(self) -> float:
        return 365.25 / 7 * self.steps_per_cycle * (1 if all(self.weekdays) else TRADING_SHARE)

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
        days = name_weekdays(self.weekdays)
        return f"steps of {duration(self.step)}, {hours}{self.clock}, {days}{short_days}"


def _span(first: int, last: int) -> str:
    return time_of_day(first) if first == last else f"{time_of_day(first)} to {time_of_day(last)}"
