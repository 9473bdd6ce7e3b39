"""Prices as users pass them, brought to one layout: log prices at increasing times."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastmucogarch_kernels.options import Floats

from .._runtime.text import counted, some
from .matching import column_order
from .ordering import show_time

# The field that holds the price, best first, where a frame has several for each asset.
_CLOSES = ("adj close", "adj_close", "adjclose", "close")
_BAR_FIELDS = {"open", "high", "low"}


class Prices(NamedTuple):
    """Log prices, (n, d) with NaN where there is none, and what was done to put them in order."""

    logs: Floats
    names: tuple[str, ...]
    index: pd.DatetimeIndex
    notes: tuple[str, ...]

    def rows(self, first: int, stop: int) -> "Prices":
        """Return some of the rows, without the notes."""
        return Prices(self.logs[first:stop], self.names, self.index[first:stop], ())


def as_prices(prices: Any, names: tuple[str, ...] | None = None) -> Prices:
    """Check a DataFrame or Series of prices. If `names` is given, match the columns to them."""
    if isinstance(prices, Prices):
        return prices
    notes: list[str] = []
    frame = prices if isinstance(prices, pd.DataFrame) else _as_frame(prices, names)
    if names is None or tuple(map(str, frame.columns.tolist())) != names:
        frame = _assets(frame, names, notes)
        names = names or tuple(map(str, frame.columns))
    index, values = _times(frame.index), _numbers(frame)
    if len(values) > 1 and not (np.diff(index.asi8) > 0).all():
        index, values = _in_order(index, values, names, notes)
    if values.size and not 0 < values.min() <= values.max() < np.inf:  # Or some are NaN.
        _require_positive(values, names, index)
    return Prices(np.log(values), names, index, tuple(notes))


def _as_frame(prices: Any, names: tuple[str, ...] | None) -> pd.DataFrame:
    if not isinstance(prices, pd.Series):
        raise ValueError(
            f"prices is of type {type(prices).__name__}; pass a DataFrame with a DatetimeIndex "
            "and a column of prices for each asset, such as read_prices gives."
        )
    if isinstance(prices.name, pd.Timestamp):  # One row of a frame.
        return pd.DataFrame([prices.to_numpy()], [prices.name], prices.index)
    unnamed = "asset1" if names is None else names[0]
    return prices.to_frame(unnamed if prices.name is None else prices.name)


def _assets(frame: pd.DataFrame, names: tuple[str, ...] | None, notes: list[str]) -> pd.DataFrame:
    """Return one column for each asset."""
    frame = _closes(frame, notes if names is None else [])
    labels = [" ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in frame.columns]
    if not labels:
        raise ValueError("prices has no columns; pass one for each asset.")
    frame = frame.set_axis(labels, axis=1)
    if names is not None and (order := column_order(tuple(labels), names)) is not None:
        frame = frame.iloc[:, order]
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()].unique().tolist()
        raise ValueError(f"prices has several columns named {some(twice)}; rename or drop them.")
    return frame


def _closes(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Keep the closes of a frame of bars, such as yfinance gives for one ticker or several."""
    levels = frame.columns.nlevels
    for level in range(levels):
        fields = {str(x).lower(): x for x in frame.columns.get_level_values(level).unique()}
        close = next((fields[name] for name in _CLOSES if name in fields), None)
        if close is None:
            continue
        if levels == 1 and not (set(fields) >= _BAR_FIELDS or "volume" in fields):
            break
        if len(fields) > 1:
            notes.append(f"The prices are those under {close!r}; the other fields are not used.")
        return frame[[close]] if levels == 1 else frame.xs(close, axis=1, level=level)
    return frame


def _times(index: pd.Index) -> pd.DatetimeIndex:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif not isinstance(index, pd.DatetimeIndex):
        if index.inferred_type not in ("date", "datetime", "datetime64") and len(index):
            raise ValueError(
                f"prices has an index of {index.inferred_type} values, not of times. Set one, as "
                "with prices.index = pd.to_datetime(prices.index), or pass returns to fit()."
            )
        zoned = len(index) > 0 and getattr(index[0], "tzinfo", None) is not None
        index = pd.to_datetime(index, utc=zoned)
    if index.hasnans:
        row = int(np.argmax(index.isna()))
        raise ValueError(f"prices has no time in row {row} (counted from 0); drop or correct it.")
    return index


def _numbers(frame: pd.DataFrame) -> Floats:
    values = frame.to_numpy()
    if values.dtype.kind not in "fiu":
        frame = frame.infer_objects()
        for column, dtype in frame.dtypes.items():
            if dtype.kind not in "fiu" and frame[column].notna().any():
                raise ValueError(
                    f"prices has the column {column!r} of type {dtype}; keep the columns of "
                    "prices, and convert text with pd.to_numeric."
                )
        values = frame.astype("Float64").to_numpy(dtype=np.float64, na_value=np.nan)
    return np.ascontiguousarray(values, dtype=np.float64)


def _in_order(
    index: pd.DatetimeIndex, values: Floats, names: tuple[str, ...], notes: list[str]
) -> tuple[pd.DatetimeIndex, Floats]:
    """Sort the rows, and merge those that have the same time and do not disagree."""
    if not index.is_monotonic_increasing:
        order = np.argsort(index.asi8, kind="stable")
        index, values = index[order], values[order]
        notes.append("The prices were not in order of time, and have been sorted.")
    firsts = np.flatnonzero(~index.duplicated())
    if len(firsts) == len(index):
        return index, values
    lowest, highest = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
    if (lowest < highest).any():
        row, column = np.argwhere(lowest < highest)[0]
        raise ValueError(
            f"prices repeats the time {show_time(index[firsts[row]])} with different prices of "
            f"{names[column]!r}: {lowest[row, column]:g} and {highest[row, column]:g}. Keep one, "
            "as with prices.groupby(level=0).last(); put trades on a grid with read_prices(..., "
            "every='1min'); or, if the clocks went back then, give the index its time zone."
        )
    notes.append(
        f"Merged {counted(len(index) - len(firsts), 'row')} that repeated a time with no other "
        f"price, the first at {show_time(index[index.duplicated()][0])}."
    )
    return index[firsts], lowest


def _require_positive(values: Floats, names: tuple[str, ...], index: pd.DatetimeIndex) -> None:
    bad = (values <= 0) | np.isinf(values)
    if not bad.any():
        return
    row, column = np.argwhere(bad)[0]
    remedy = (
        "These look like returns: pass them to fit(), and filter returns with result.model."
        if (values < 0).sum() > 0.2 * np.isfinite(values).sum() > 1
        else "If it stands for no price, make it NaN, as with prices.where(prices > 0)."
    )
    raise ValueError(
        f"prices has {values[row, column]:g} for {names[column]!r} at {show_time(index[row])}; a "
        f"log return needs finite prices above zero. {remedy}"
    )
