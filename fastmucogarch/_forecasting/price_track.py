"""The filter over prices: on their calendar, with their means, seasons and gaps."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from .._data.adjustment import Adjustment
from .._data.prices import Steps
from .._data.returns import show_time
from .._models.base import Engine, PriceState, settled
from .filter import Coming, Stretch, Track, extended, require_no_overflow, room_to_keep


@dataclass(frozen=True, eq=False, kw_only=True)
class PriceTrack(Track):
    """A pass over prices."""

    adjustment: Adjustment
    steps: Steps
    own: Stretch

    @property
    def stretch(self) -> Stretch:
        return self.own

    @property
    def labels(self) -> pd.DatetimeIndex:
        return self.steps.index

    @property
    def notes(self) -> tuple[str, ...]:
        return self.steps.notes

    @property
    def priced(self) -> np.ndarray:
        latest = self.steps.latest
        return (latest.ages == 0) & ~np.isnan(latest.logs)

    def update(self, data: Any) -> "PriceTrack":
        return filter_prices(self.engine, self.adjustment, data, self)

    def coming(self, horizon: int) -> Coming:
        calendar, latest = self.adjustment.calendar, self.steps.latest
        ends = calendar.following(latest.position, horizon)
        kinds = calendar.kinds(np.append(latest.position, ends[:-1]), ends)
        times = calendar.clock.stamp(calendar.readings(ends), latest.tz)
        return Coming(horizon, times.rename(self.labels.name), self.adjustment.scales(kinds))

    def steps_until(self, time: Any) -> int:
        calendar, latest = self.adjustment.calendar, self.steps.latest
        end = _as_time(time, latest.tz)
        reading = int(calendar.clock.read(pd.DatetimeIndex([end]))[0])
        count = calendar.count_until(latest.position, reading) if end > latest.time else 0
        if not count:
            raise ValueError(
                f"until is {time}, but the prices already reach {show_time(latest.time)}, and the "
                f"next step ends at {show_time(self.coming(1).times[0])}. Pass that or later."
            )
        return count


def _as_time(given: Any, tz: Any) -> pd.Timestamp:
    """Return a time in the prices' zone. A date with no time stands for all of that day."""
    try:
        time = pd.Timestamp(given) if isinstance(given, str | date | np.datetime64) else pd.NaT
    except ValueError:
        time = pd.NaT
    if time is pd.NaT:
        raise ValueError(f"until is {given!r}, which is not a time; write '2026-03-13 16:00'.")
    no_time_of_day = not isinstance(given, datetime) and ":" not in str(given)
    if no_time_of_day and time == time.normalize():
        time += pd.Timedelta(days=1, microseconds=-1)
    if tz is None and time.tz is not None:
        raise ValueError(f"until is {given}, but the prices have no time zone; leave the zone out.")
    if tz is not None and time.tz is None:
        return time.tz_localize(tz, ambiguous=False, nonexistent="shift_forward")
    return time


def stretch_of(state: PriceState, adjustment: Adjustment, steps: Steps) -> Stretch:
    """Return steps as the filter takes them."""
    observations = adjustment.observe(steps)
    return Stretch(state, observations, np.where(steps.spans == 1, observations.moves, np.nan))


def filter_prices(
    engine: Engine, adjustment: Adjustment, prices: Any, before: PriceTrack | None = None
) -> PriceTrack:
    """Filter prices. With no track `before`, the first row gives the starting prices."""
    latest = None if before is None else before.steps.latest
    steps = adjustment.steps(prices, latest)
    own = stretch_of(
        settled(engine.first_state()) if before is None else before.state, adjustment, steps
    )
    kept = room_to_keep(*own.surprises.shape)
    total, state = engine.advance_prices(own.observations, own.state, kept)
    require_no_overflow(total, state.Y)
    return PriceTrack(
        engine=engine,
        names=adjustment.names,
        means=adjustment.means,
        state=state,
        loglikelihood=total,
        kept=kept,
        recent=extended(() if before is None else before.recent, own),
        adjustment=adjustment,
        steps=steps,
        own=own,
    )
