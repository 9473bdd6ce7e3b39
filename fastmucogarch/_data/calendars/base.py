"""What every calendar does: it numbers the times at which prices are due."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..._runtime.memory import require_memory
from .clock import Clock, Ints

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
SATURDAY = 5
#: More trading days than this in a row with no price are a hole in the data, not a holiday.
LONGEST_HOLIDAY = 10


def weekday(days: Ints) -> Ints:
    """Return 0 for Monday to 6 for Sunday, from the days since Thursday, 1 January 1970."""
    return (days + 3) % 7


def name_weekdays(is_open: tuple[bool, ...]) -> str:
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


@dataclass(frozen=True)
class Calendar(ABC):
    """The times at which prices are due, each with a whole number: its position.

    A step leads from one position of the grid to the next, and is known by its end. The grid
    leaps over the positions at which the market is shut. Steps of one *kind*, such as a time of
    day or the weekend, share a seasonal factor.
    """

    clock: Clock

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

    @property
    def n_kinds(self) -> int:
        """The number of kinds of step."""
        return 1

    @property
    def steps_per_cycle(self) -> int:
        """The number of steps after which their kinds repeat, holidays aside."""
        return 1

    def kinds(self, starts: Ints, ends: Ints) -> Ints:
        """Return the kind of each step, from the positions of its two ends."""
        return np.zeros(len(ends), np.int64)

    def kind_names(self) -> list[str]:
        """Return a label for each kind of step; "" for one that never comes."""
        return ["step"]

    def is_open(self, positions: Ints) -> np.ndarray:
        """Return whether the market trades at each position, holidays aside."""
        return np.ones(len(positions), bool)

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
        return np.sort(np.concatenate([positions, absent[self.is_open(absent)]]))

    def following(self, position: int, count: int) -> Ints:
        """Return the next `count` positions at which the market trades, holidays aside."""
        reach = count
        while True:
            ahead = np.arange(position + 1, position + 1 + reach)
            ahead = ahead[self.is_open(ahead)]
            if len(ahead) >= count:
                return ahead[:count]
            reach *= 4

    def count_until(self, position: int, reading: int) -> int:
        """Return the number of steps after a position that end no later than a reading."""
        nearest = int(self.locate(np.array([reading]))[0][0])
        require_memory(4 * (nearest - position), "A forecast so far ahead", "Pass an earlier time")
        ahead = np.arange(position + 1, nearest + 1)
        return int(np.count_nonzero(self.is_open(ahead) & (self.readings(ahead) <= reading)))
