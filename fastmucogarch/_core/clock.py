"""Time stamps as whole microseconds on the market's own wall clock."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timezone
from typing import Any
from zoneinfo import available_timezones

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Ints = NDArray[np.int64]

SECOND = 10**6
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_MICROSECONDS = {"s": SECOND, "ms": 1000, "us": 1}
_UNITS = ((7 * DAY, "week"), (DAY, "day"), (HOUR, "hour"), (MINUTE, "minute"), (SECOND, "second"))

# One zone for each set of dates on which the large exchanges change their clocks.
_EXCHANGE_ZONES = (
    "America/New_York",
    "Europe/London",
    "Australia/Sydney",
    "Pacific/Auckland",
    "UTC",
)
# The zones in which stamps that name none are commonly written.
_STAMP_ZONES = ("UTC", "Europe/Berlin", "America/New_York")
# Likewise, for bars on a grid in UTC. Europe's zones change their clocks at different wall times.
_LOCAL_ZONES = ("Europe/Berlin", "Europe/Athens", *_EXCHANGE_ZONES)
_QUARTER = 15 * MINUTE
_CLEAR_GAIN = 0.02  # A judgement: the gain in concentration that alone decides for another clock.


@dataclass(frozen=True)
class Clock:
    """The wall clock on which a market keeps the same hours all year.

    Attributes
    ----------
    zone : str or None
        The clock's time zone; None if the stamps have none and are used as they are.
    assumed : str or None
        The zone in which stamps that have none are taken to be, if `zone` is another.
    """

    zone: str | None = None
    assumed: str | None = None

    @property
    def needs_zone(self) -> bool:
        """Whether the stamps carry a time zone."""
        return self.zone is not None and self.assumed is None

    def read(self, index: pd.DatetimeIndex, summer: bool = False) -> Ints:
        """Return what this clock shows at each stamp. `summer` is as in `_localize`."""
        if self.assumed is not None:
            index = _localize(index, self.assumed, summer)
        if self.zone in (None, "UTC"):
            return microseconds(index)
        if len(index) == 1:  # Much quicker than converting the index, as an update needs.
            offset = index[0].tz_convert(self.zone).utcoffset()
            return microseconds(index) + SECOND * int(offset.total_seconds())
        return microseconds(index.tz_convert(self.zone).tz_localize(None))

    def stamp(self, readings: Ints, tz: Any) -> pd.DatetimeIndex:
        """Undo `read`, for stamps in the zone `tz`."""
        index = as_index(readings)
        if self.zone is None:
            return index
        index = _localize(index, self.zone)
        if self.assumed is None:
            return index.tz_convert(tz)
        return index.tz_convert(self.assumed).tz_localize(None)

    def __str__(self) -> str:
        if self.assumed is None:
            return "" if self.zone is None else f" ({self.zone})"
        if self.zone == "UTC":
            return f" (UTC; stamps taken as {self.assumed})"
        return f" ({self.zone}, whose clock changes they follow; stamps taken as {self.assumed})"


def own_clock(index: pd.DatetimeIndex) -> Clock:
    """Return the clock of the stamps' own zone, under a name that it can be saved by.

    Zones from dateutil have none, so they get that of a zone with the same offsets; or else UTC.
    """
    if index.tz is None:
        return Clock()
    if _wall_times(index[:1], str(index.tz)) is not None:
        return Clock(str(index.tz))
    first, last = index[[0, -1]].tz_convert("UTC")
    days = pd.date_range(first, last + pd.Timedelta(days=366)).tz_convert(index.tz)
    wall_times = days.tz_localize(None)
    alike = (name for name in _zone_names(index) if wall_times.equals(_wall_times(days, name)))
    return Clock(next(alike, "UTC"))


def _wall_times(index: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex | None:
    try:
        return index.tz_convert(zone).tz_localize(None)
    except (KeyError, ValueError):  # No zone has that name.
        return None


def _zone_names(index: pd.DatetimeIndex) -> Iterator[str]:
    """Yield the names of all zones, those that the index's zone is likely to have first."""
    yield from re.findall(r"(\w+/\w+)'\)$", str(index.tz))  # As in tzfile('.../Asia/Tokyo').
    yield str(timezone(index[0].utcoffset()))
    yield from sorted(available_timezones())


def market_clock(index: pd.DatetimeIndex, counts: Ints, step: int) -> Clock:
    """Return the clock on which intraday prices keep the same times of day all year.

    New York's hours move by an hour twice a year when they are stamped in UTC, and four times
    when they are stamped in Berlin's time. `counts` holds the number of prices at each stamp.
    """
    best = _clock_of_sessions(index, counts, step)
    if HOUR % step == 0 or DAY % step:
        return best

    # A change of the clocks takes bars of four hours, say, off their grid, even with no close.
    def concentration(clock: Clock) -> int:
        """Sum the squared numbers of stamps at each time of day."""
        _, totals = np.unique(clock.read(index) % DAY, return_counts=True)
        return int(totals @ totals)

    if len(np.unique(best.read(index) % step)) == 1:
        return best
    return max([best, own_clock(index), *_other_clocks(index)], key=concentration)


def _other_clocks(index: pd.DatetimeIndex) -> list[Clock]:
    """Return the clocks that stamps may follow, besides their own."""
    if index.tz is not None:
        return [Clock(zone) for zone in _EXCHANGE_ZONES]
    exchanges = [Clock(zone, assumed) for assumed in _STAMP_ZONES for zone in _EXCHANGE_ZONES]
    return [*exchanges, *(Clock("UTC", assumed) for assumed in _LOCAL_ZONES)]


def _clock_of_sessions(index: pd.DatetimeIndex, counts: Ints, step: int) -> Clock:
    """Return the clock on which the prices most often start and stop at the same times."""
    own, times = own_clock(index), microseconds(index)
    closes = np.flatnonzero(np.diff(times) > max(3 * HOUR, 1.5 * step))
    if not len(closes):
        # A market that never closes trades through the hour that a wall clock skips or repeats.
        return own if index.tz is None else Clock("UTC")
    opens_and_closes = index[np.concatenate([closes, closes + 1])]

    def on_time(clock: Clock) -> int:
        """Count the opens and closes that come at the commonest time."""
        closing, opening = np.split(clock.read(opens_and_closes) % DAY, 2)
        return commonest(closing)[1] + commonest(opening)[1]

    to_beat = on_time(own) + 2  # One early close must not pass for a change of the clocks.
    if to_beat >= len(opens_and_closes):
        return own
    # Stray bars blur the opens and closes, so the bulk of the prices counts too.
    firsts = np.flatnonzero(np.diff(times // _QUARTER, prepend=-1))
    quarters, prices = index[firsts], np.add.reduceat(counts, firsts)

    def concentration(clock: Clock) -> float:
        """Sum the squared numbers of prices in each quarter of an hour of the week."""
        totals = np.bincount(clock.read(quarters) % (7 * DAY) // _QUARTER, prices)
        return float(totals @ totals)

    best = max(_other_clocks(index), key=concentration)
    gain = concentration(best) / concentration(own) - 1
    return best if gain > _CLEAR_GAIN or (gain > 0 and on_time(best) > to_beat) else own


def microseconds(index: pd.DatetimeIndex) -> Ints:
    """Return the time since 1970: in UTC if the index has a zone, and otherwise as stamped."""
    unit = index.unit
    return index.asi8 // 1000 if unit == "ns" else index.asi8 * _MICROSECONDS[unit]


def as_index(times: Ints, tz: Any = None) -> pd.DatetimeIndex:
    """Undo `microseconds`."""
    index = pd.DatetimeIndex(times.astype("datetime64[us]"))
    return index if tz is None else index.tz_localize("UTC").tz_convert(tz)


def as_time(given: Any, tz: Any) -> pd.Timestamp | None:
    """Return a user's time, in the zone `tz` unless it names its own; None if it is no time."""
    try:
        time = pd.Timestamp(given) if isinstance(given, str | date | np.datetime64) else pd.NaT
    except ValueError:
        return None
    if time is pd.NaT:
        return None
    if tz is not None and time.tz is None:
        return time.tz_localize(tz, ambiguous=False, nonexistent="shift_forward")
    return time


def commonest(values: Ints) -> tuple[int, int]:
    """Return the most frequent value, the least if several tie, and its count."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()]), int(counts.max())


def duration(length: int) -> str:
    """Return a length of time in words, such as '5 minutes'."""
    size, unit = next((pair for pair in _UNITS if length % pair[0] == 0), _UNITS[-1])
    return f"{length / size:g} {unit}" + ("" if length == size else "s")


def time_of_day(time: int) -> str:
    """Return a time's hours and minutes, and its seconds if it has any."""
    hours, seconds = divmod(time % DAY // SECOND, 3600)
    return f"{hours:02}:{seconds // 60:02}" + (f":{seconds % 60:02}" if seconds % 60 else "")


def _localize(index: pd.DatetimeIndex, zone: str, summer: bool = False) -> pd.DatetimeIndex:
    """Give wall times their zone. The hour that comes twice in autumn is in `summer` or winter."""
    return index.tz_localize(
        zone, ambiguous=np.full(len(index), summer), nonexistent="shift_forward"
    )
