"""The order of labelled rows in time."""

import re
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Integers

from .._runtime.cautions import announce

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def show_time(time: Any) -> str:
    """Return a Timestamp for a message, without the hours of a date or the seconds of a minute."""
    if time.second or time.microsecond:
        return str(time.tz_localize(None))
    return f"{time:%Y-%m-%d %H:%M}" if time.hour or time.minute else f"{time:%Y-%m-%d}"


def times_of(labels: Any) -> Any:
    """Return the DatetimeIndex that a pandas index stands for, or None if it holds no times."""
    if labels is None or not len(labels):
        return None
    import pandas as pd

    if isinstance(labels, pd.DatetimeIndex):
        return labels
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    kind = labels.inferred_type
    if kind in ("date", "datetime") or (kind == "string" and _ISO_DATE.match(str(labels[0]))):
        # Through UTC, since text may carry several offsets.
        times = pd.to_datetime(labels, format="ISO8601", errors="coerce", utc=True)
        return times if pd.Timestamp(labels.dropna()[0]).tz else times.tz_localize(None)
    return None


def time_order(labels: Any) -> Integers | None:
    """Return the order that puts dated rows oldest first, with a warning; None if they are."""
    times = times_of(labels)
    if times is None:
        return None
    if times.hasnans:
        announce(["Some rows of returns have no time, so the rows were taken as oldest first."])
        return None
    if not times.is_unique:
        repeated = times[times.duplicated()][0]
        announce([f"returns has several rows at {repeated}; each was taken as a period."])
    if times.is_monotonic_increasing:
        return None
    announce(["The rows of returns were not oldest first, and were sorted by time."])
    # Reversing, unlike a sort, also turns round the rows that share a time.
    if times.is_monotonic_decreasing:
        return np.arange(len(times))[::-1]
    return np.argsort(times.asi8, kind="stable")


def last_time_after(labels: Any, seen: Any) -> Any:
    """Return the latest time so far, given that of earlier rows; refuse rows not after it."""
    times = times_of(labels)
    if times is None or times.hasnans:
        return seen
    if seen is not None and (seen.tz is None) != (times.tz is None):
        raise ValueError(
            f"The new rows begin at {times[0]} and the earlier ones ended at {seen}: only one has "
            "a time zone. Give both one, or neither."
        )
    if seen is not None and times[0] <= seen:
        raise ValueError(
            f"The new rows begin at {times[0]}, but rows up to {seen} have already been seen, and "
            "would count twice. Pass only the later rows."
        )
    return times[-1]
