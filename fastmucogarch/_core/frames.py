"""Frames of Polars, Arrow and the like, which the rest of the package sees as pandas'."""

import re
import sys
from datetime import timezone
from typing import Any

import numpy as np

ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_OFFSET = r"(?<=:\d\d)(\.\d+)?\s*(Z|[+-]\d\d:?\d*)$"  # It follows a time, and any decimals of it.
# The zones of the large exchanges that change their clocks.
_ZONES = (
    "America/New_York", "America/Chicago", "Europe/London", "Europe/Berlin", "Europe/Athens",
    "Australia/Sydney", "Pacific/Auckland",
)  # fmt: skip
_SAVED_INDEX = "__index_level_0__"  # The column in which Arrow keeps an unnamed index of pandas.


def as_pandas(data: Any) -> Any:
    """Return another library's frame or series as that of pandas, and anything else as it is.

    Such frames have no index, so the first column of times becomes one.
    """
    pandas = sys.modules.get("pandas")
    if isinstance(data, np.ndarray | list | tuple):
        return data
    if pandas is not None and isinstance(data, pandas.DataFrame | pandas.Series):
        return data
    import narwhals.stable.v2 as nw

    frame = nw.from_native(data, allow_series=True, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame | nw.Series):
        return data
    if frame.implementation.is_pandas_like():  # Modin and cuDF do have an index.
        return frame.to_pandas()
    import pandas as pd

    # Column by column through NumPy, since `to_pandas` of Polars needs pyarrow.
    if isinstance(frame, nw.Series):
        return pd.Series(_column(frame), name=frame.name or None)
    table = pd.DataFrame({name: _column(frame[name]) for name in frame.columns})
    labels = [name for name in table if table[name].dtype.kind == "M" or name == _SAVED_INDEX]
    if not labels:
        return table
    return table.set_index(labels[0]).rename_axis(None if labels[0] == _SAVED_INDEX else labels[0])


def _column(series: Any) -> Any:
    """Return a narwhals series as floats with NaN for null, as times, or else as it is."""
    import narwhals.stable.v2 as nw
    import pandas as pd

    if series.dtype.is_numeric() or series.null_count() == len(series) > 0:
        return series.cast(nw.Float64).to_numpy()
    values = series.to_numpy()
    if series.dtype == nw.Datetime and series.dtype.time_zone:
        utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.DatetimeIndex(utc, tz="UTC").tz_convert(series.dtype.time_zone)
    if series.dtype in (nw.Date, nw.Datetime):
        return pd.DatetimeIndex(series.cast(nw.Datetime("us")).to_numpy())
    # A CSV file's dates stay text in Polars unless it is told to parse them.
    if len(values) and isinstance(values[0], str) and ISO_DATE.match(values[0]):
        return parse_times(pd.Index(values))
    return values


def parse_times(labels: Any, errors: Any = "raise") -> Any:
    """Return an index of ISO texts or of datetimes as times, in a zone that has their offsets.

    In UTC, midnight in Tokyo would fall on the day before.
    """
    import pandas as pd

    times = pd.to_datetime(labels, format="ISO8601", errors=errors, utc=True)
    known = times.dropna()
    if not len(known) or pd.Timestamp(labels[times.notna()][0]).tz is None:
        return times.tz_localize(None)
    texts = labels[times.notna()].astype(str).str.replace(_OFFSET, r"\1", regex=True)
    on_the_clock = pd.to_datetime(texts, format="ISO8601", utc=True)
    offsets = on_the_clock - known
    for zone in _ZONES if offsets.nunique() > 1 else ():
        if (known.tz_convert(zone).tz_localize(None) == on_the_clock.tz_localize(None)).all():
            return times.tz_convert(zone)
    return times.tz_convert(timezone(offsets.max()))  # With the largest, no midnight moves back.
