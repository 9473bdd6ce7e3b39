"""The step between observations, and which steps are gaps."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_HOUR = 3_600_000_000
_DAY = 24 * _HOUR
# Steps are in microseconds. Clock changes and early closes shorten a day.
DAILY = 20 * _HOUR
# Exchanges close for up to four weekdays in a row; a longer pause counts as a gap.
_LONGEST_HOLIDAY = 4


def steps_between(times: NDArray) -> NDArray[np.float64]:
    """Return the (n-1,) steps, in microseconds for stamps."""
    return np.diff(times).astype(np.float64)


def typical_step(times: NDArray) -> float:
    """Return the commonest step, or the median where none is common; 0 for a single time."""
    steps = steps_between(times)
    if not len(steps):
        return 0.0
    counts = pd.Series(steps).value_counts(sort=False)
    step = float(np.quantile(steps, 0.5, method="lower"))
    if counts.max() > max(1, len(steps) / 3):
        step = float(counts.index[counts == counts.max()].min())
    # A few daily rows may hold more weekends than single days.
    is_daily = is_slow(times, step) and step < (4.5 if len(times) < 14 else 1.5) * _DAY
    return float(_DAY) if is_daily else step


def describe_step(times: NDArray, step: float) -> str:
    """Write a step as people do: '5 minutes'."""
    if times.dtype.kind == "M":
        for unit, size in (("day", _DAY), ("hour", _HOUR), ("minute", 6e7), ("second", 1e6)):
            if step >= size or unit == "second":
                return f"{step / size:.4g} {unit}{'' if step == size else 's'}"
    return f"{step:.4g}"


def is_dates_only(times: NDArray) -> bool:
    """Tell whether stamps have no time of day."""
    return times.dtype.kind == "M" and bool((times == _dates(times)).all())


def is_slow(times: NDArray, step: float) -> bool:
    """Tell daily and slower stamps from intraday stamps and plain numbers."""
    return times.dtype.kind == "M" and step >= DAILY


def interval_ends(times: NDArray, every: np.timedelta64) -> NDArray:
    """Stamp each time with the end t of its interval (t - every, t], or a day's with its date."""
    if every == np.timedelta64(1, "D"):
        return trading_dates(times) if is_slow(times, typical_step(times)) else _dates(times)
    return times + (np.datetime64(0, "us") - times) % every


def trading_dates(times: NDArray) -> NDArray:
    """Return the date that each of (n,) daily or slower stamps stands for.

    A daily bar is often stamped with its local midnight in UTC. East of Greenwich that is the
    evening before, at an hour that moves with the clocks.
    """
    half_day = np.timedelta64(12, "h")
    hours = times - _dates(times)
    usual = np.sort(hours)[len(hours) // 2]
    about_midnight = (np.abs(hours - usual) > half_day + half_day // 2).any()
    _, _, _, _, fridays, _, sundays = np.bincount(_weekdays(times), minlength=7)
    sunday_to_thursday = usual >= half_day and sundays > 4 * fridays and sundays < len(times) / 2
    near_midnight = (np.abs(hours - half_day) >= half_day // 2).all()
    if (about_midnight and near_midnight) or sunday_to_thursday:
        return _dates(times + half_day)
    return _dates(times)


def off_days(times: NDArray, step: float, others: NDArray) -> NDArray[np.bool_]:
    """Mark those of `others` that fall on a day of the week when daily `times` rest."""
    if not is_slow(times, step) or step != _DAY:
        return np.zeros(len(others), bool)
    return ~_working_week(times)[_weekdays(others)]


def find_gaps(times: NDArray, step: float) -> NDArray[np.bool_]:
    """Mark the (n-1,) steps whose length differs from the others', weekends and holidays aside."""
    steps = steps_between(times)
    if not is_slow(times, step):
        # Plain numbers are often rounded decimal years; stamps may jitter a little.
        return np.abs(steps - step) > (0.05 if times.dtype.kind == "M" else 0.4) * step
    if step != _DAY:
        return np.abs(steps - step) > max(0.15 * step, min(0.45 * step, 3.1 * _DAY))
    longest = 0 if _working_week(times).all() else _LONGEST_HOLIDAY
    return (days_skipped(times, step) > longest) | (steps < _DAY / 2)


def is_uneven(times: NDArray, step: float) -> bool:
    """Tell the times of trades and quotes from those of a grid with gaps."""
    return len(times) > 1 and bool(find_gaps(times, step).mean() > 2 / 3)


def days_skipped(times: NDArray, step: float) -> NDArray[np.int64]:
    """Count the working days inside each of the (n-1,) steps; zero unless the times are daily."""
    if not is_slow(times, step) or step != _DAY:
        return np.zeros(len(times) - 1, np.int64)
    # Rounding the steps keeps a clock change from moving a stamp to the day before.
    days = np.round(steps_between(times) / _DAY).astype("m8[D]")
    start = times[:-1].astype("M8[D]")
    week = _working_week(times).tolist()
    return np.busday_count(start + np.timedelta64(1, "D"), start + days, weekmask=week)


def _dates(times: NDArray) -> NDArray:
    return times.astype("M8[D]").astype(times.dtype)


def _weekdays(times: NDArray) -> NDArray[np.int64]:
    return (times.astype("M8[D]").astype(np.int64) + 3) % 7


def _working_week(times: NDArray) -> NDArray[np.bool_]:
    counts = np.bincount(_weekdays(times), minlength=7)
    week = counts > counts.max() / 4
    if len(times) < 14:  # too few rows to show a weekday that is always free
        week[:5] = True
    return week
