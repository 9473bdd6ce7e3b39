"""The step between times, which steps are gaps, and the dates that daily stamps stand for.

Times are stamps, whose steps are in microseconds, or plain numbers.
"""

import numpy as np
from numpy.typing import NDArray

from .._core.clock import DAY, HOUR, duration
from .options import ONE_DAY
from .table import Mask

Times = NDArray[np.datetime64]

FEWEST_TO_DATE = 10  # Two weeks, whose weekends show which date an evening's stamp stands for.
_DAILY = 20 * HOUR  # The shortest daily step, since clock changes and early closes shorten a day.
# Exchanges close for up to four weekdays in a row; a longer pause counts as a gap.
_LONGEST_HOLIDAY = 4


def typical_step(times: NDArray) -> float:
    """Return the commonest step, or the median where none is common; 0 for a single time."""
    steps = np.diff(times).astype(float)
    if not len(steps):
        return 0.0
    lengths, counts = np.unique(steps, return_counts=True)
    is_common = counts.max() > max(1, len(steps) / 3)
    step = float(lengths[counts.argmax()] if is_common else np.quantile(steps, 0.5, method="lower"))
    # A few daily rows may hold more weekends than single days.
    is_daily = is_slow(times, step) and step < (4.5 if len(times) < 14 else 1.5) * DAY
    return float(DAY) if is_daily else step


def describe_step(times: NDArray, step: float) -> str:
    """Write a step as people do: '5 minutes'."""
    return duration(round(step)) if times.dtype.kind == "M" else f"{step:.4g}"


def is_dates_only(times: NDArray) -> bool:
    """Tell whether the times are stamps with no time of day."""
    return times.dtype.kind == "M" and bool((times == dates_of(times)).all())


def is_slow(times: NDArray, step: float | None = None) -> bool:
    """Tell daily and slower stamps from intraday stamps and plain numbers."""
    return times.dtype.kind == "M" and (typical_step(times) if step is None else step) >= _DAILY


def find_gaps(times: NDArray, step: float) -> Mask:
    """Mark the (n-1,) steps whose length differs from the others', weekends and holidays aside."""
    steps = np.diff(times).astype(float)
    if not is_slow(times, step):
        # Plain numbers are often rounded decimal years; stamps may jitter a little.
        return np.abs(steps - step) > (0.05 if times.dtype.kind == "M" else 0.4) * step
    if step != DAY:
        return np.abs(steps - step) > max(0.15 * step, min(0.45 * step, 3.1 * DAY))
    longest = 0 if working_week(times).all() else _LONGEST_HOLIDAY
    return (_days_skipped(times) > longest) | (steps < DAY / 2)


def are_ticks(times: NDArray) -> bool:
    """Tell whether the times lie on no grid, as those of trades or quotes do not."""
    return len(times) > 1 and bool(find_gaps(times, typical_step(times)).mean() > 2 / 3)


def _days_skipped(times: Times) -> NDArray[np.int64]:
    """Count the working days inside each of the (n-1,) steps of daily stamps."""
    # Rounding the steps keeps a clock change from moving a stamp to the day before.
    days = np.round(np.diff(times) / ONE_DAY).astype("m8[D]")
    start = times[:-1].astype("M8[D]")
    return np.busday_count(start + ONE_DAY, start + days, weekmask=working_week(times).tolist())


def working_week(times: Times) -> Mask:
    """Mark the days of the week, from Monday, on which daily stamps are usual."""
    counts = np.bincount(weekdays(times), minlength=7)
    week = counts > counts.max() / 4
    if len(times) < 14:  # Too few rows to show a weekday that is always free.
        week[:5] = True
    return week


def trading_dates(times: Times) -> Times:
    """Return the date that each of (n,) daily or slower stamps stands for.

    A daily bar is often stamped with its local midnight in UTC. East of Greenwich that is the
    evening before, at an hour that moves with the clocks.
    """
    half_day = np.timedelta64(12, "h")
    hours = times - dates_of(times)
    usual = np.sort(hours)[len(hours) // 2]
    about_midnight = (np.abs(hours - usual) > half_day + half_day // 2).any()
    *_, fridays, _, sundays = np.bincount(weekdays(times), minlength=7)
    sunday_to_thursday = usual >= half_day and sundays > 4 * fridays and sundays < len(times) / 2
    near_midnight = (np.abs(hours - half_day) >= half_day // 2).all()
    is_evening_before = (about_midnight and near_midnight) or sunday_to_thursday
    return dates_of(times + half_day if is_evening_before else times)


def dates_of(times: Times) -> Times:
    """Return the midnight before each stamp."""
    return times.astype("M8[D]").astype(times.dtype)


def weekdays(times: Times) -> NDArray[np.int64]:
    """Return 0 for a Monday, up to 6 for a Sunday. 1 January 1970 was a Thursday."""
    return (times.astype("M8[D]").astype(np.int64) + 3) % 7
