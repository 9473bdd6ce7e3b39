"""Returns as users pass them: their layout, their order in time, and their columns."""

import re
import sys
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats, Integers

from .._runtime.arguments import real_array
from .._runtime.messages import warn

# The order of labelled rows in time.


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
        warn(["Some rows of returns have no time, so the rows were taken as oldest first."])
        return None
    if not times.is_unique:
        repeated = times[times.duplicated()][0]
        warn([f"returns has several rows at {repeated}; each was taken as a period."])
    if times.is_monotonic_increasing:
        return None
    warn(["The rows of returns were not oldest first, and were sorted by time."])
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


# Returns as users pass them, brought to the one layout that the kernels see.


class Returns(NamedTuple):
    """A read-only (n, d) array in C order, with the labels that it came with, if any."""

    values: Floats
    names: tuple[str, ...] | None
    labels: Any  # The index of a DataFrame or Series.


def as_returns(returns: Any, dim: int | None = None) -> Returns:
    """Convert an array, a list, a Series or a DataFrame. Finiteness is for `require_finite`.

    Dated rows are put oldest first.
    """
    if isinstance(returns, Returns):
        return returns
    names = labels = None
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(returns, pandas.Series | pandas.DataFrame):
        named = isinstance(returns, pandas.DataFrame) or returns.name is not None
        frame = pandas.DataFrame(returns)
        for column, dtype in frame.dtypes.items():
            if dtype.kind not in "fiu":
                raise ValueError(
                    f"returns has the column {column!r} of type {dtype}; keep the numeric "
                    "columns, and move dates to the index."
                )
        if (order := time_order(frame.index)) is not None:
            frame = frame.iloc[order]
        names = tuple(map(str, frame.columns)) if named else None
        labels = frame.index
        returns = frame.to_numpy(dtype=np.float64, na_value=np.nan)
    array = real_array("returns", returns)
    values = array[:, None] if array.ndim == 1 else array.view()
    if values.ndim != 2 or values.shape[1] == 0 or values.shape[1] != (dim or values.shape[1]):
        hint = " It looks transposed: pass returns.T." if array.shape[:1] == (dim,) else ""
        raise ValueError(
            f"returns has shape {array.shape}; pass shape (n, {dim or 'd'}), with a row for each "
            f"period and a column for each asset.{hint}"
        )
    if dim is None and values.shape[1] > len(values) > 0:
        raise ValueError(
            f"returns has shape {array.shape}, with more columns than rows. If it is transposed, "
            "pass returns.T: each row is a period and each column an asset."
        )
    # Numba compiles apart for read-only and writable arrays; this way it sees one kind.
    values.flags.writeable = False
    return Returns(values, names, labels)


def require_finite(values: Floats, first_row: int = 0) -> None:
    """Raise for the first entry that is NaN or infinite; `first_row` is the number of row 0."""
    for start in range(0, len(values), 1 << 18):
        finite = np.isfinite(values[start : start + (1 << 18)])
        if not finite.all():
            row, column = np.argwhere(~finite)[0]
            value = values[start + row, column]
            raise ValueError(
                f"returns has {'NaN' if np.isnan(value) else f'an infinite value ({value})'} in "
                f"row {first_row + start + row}, column {column} (counted from 0). Drop or "
                "correct that row."
            )


def asset_names(names: tuple[str, ...] | None, dim: int) -> tuple[str, ...]:
    """Return the given names, or asset1, asset2, …"""
    return names or tuple(f"asset{i + 1}" for i in range(dim))


# Prices on an even grid, with gaps, in the form that a filter takes.


class Observations(NamedTuple):
    """What is seen of d log prices over n steps."""

    #: (n, d): each log price's change since the asset's last price, less its mean. NaN where the
    #: asset has no price, and at its first one.
    moves: Floats
    #: (n, d): the square root of each step's seasonal factor; None if all are 1.
    scales: Floats | None
    #: (d,): the row of each asset's first price; −1 if that came before row 0.
    first_rows: Integers
    names: tuple[str, ...] | None

    def rows(self, first: int, stop: int) -> "Observations":
        """Return some of the steps."""
        scales = None if self.scales is None else self.scales[first:stop]
        return Observations(self.moves[first:stop], scales, self.first_rows - first, self.names)

    def priced(self) -> np.ndarray:
        """Tell whether each asset has a price at the end of each step, (n, d)."""
        return ~np.isnan(self.moves) | (np.arange(len(self.moves))[:, None] == self.first_rows)

    def log_scales(self) -> float:
        """Return the sum of the logs of the scales of the moves that are seen."""
        if self.scales is None:
            return 0.0
        return float(np.vdot(np.log(self.scales), ~np.isnan(self.moves)))


def complete(returns: Floats, names: tuple[str, ...] | None = None) -> Observations:
    """Return returns as the moves of prices of which none is missing."""
    return Observations(returns, None, np.full(returns.shape[1], -1), names)


# Returns that a result keeps, safe from later changes to the caller's array.


#: Larger arrays, which may be mapped from a file, are watched rather than copied.
_MOST_COPIED = 2**25
_BLOCK = 2**12


def _checksums(returns: Returns) -> bytes:
    """Return the sum of the bits of each block, which any rescaling or shuffle changes."""
    bits = returns.values.reshape(-1).view(np.uint64)
    return np.add.reduceat(bits, np.arange(0, len(bits), _BLOCK)).tobytes()


class Snapshot:
    """The returns as they were when it was made."""

    def __init__(self, returns: Returns) -> None:
        self._checksums = None
        if returns.values.size > _MOST_COPIED:
            self._checksums = _checksums(returns)
        else:
            returns = returns._replace(values=returns.values.copy())
        self._returns = returns

    def returns(self) -> Returns:
        """Return them, or raise if they were too many to copy and have changed."""
        if self._checksums is not None and _checksums(self._returns) != self._checksums:
            raise ValueError(
                "The array of returns was changed in place after it was passed, and was too large "
                "to copy. Restore it, or start again from the new values."
            )
        self._returns.values.flags.writeable = False  # Copies and pickles come back writable.
        return self._returns


# Matches new data to a model: columns by name, and units by size.


# Limits on the median size of the returns over the model's root mean square, which is about 0.6
# in the right unit, and 60 or 0.006 if per cent and fractions are mixed up.
_TOO_LARGE, _TOO_SMALL = 12.0, 0.04
_FEWEST_TO_BE_SMALL = 5  # One or two returns can be tiny by chance.
_ROWS_LOOKED_AT = 1000


class Assets(NamedTuple):
    """What a model knows of the returns that it was fitted to."""

    names: tuple[str, ...] | None = None
    root_mean_squares: Floats | None = None
    #: Whether one-step risk takes its tail from the residuals, rather than from the noise.
    empirical_tails: bool = False


def column_order(found: tuple[str, ...], wanted: tuple[str, ...]) -> list[int] | None:
    """Return the place in `found` of each wanted name; None to take the columns as they come."""
    if found == wanted:
        return None
    if len(set(wanted)) == len(wanted) and all(found.count(name) == 1 for name in wanted):
        if others := [name for name in found if name not in wanted]:
            warn([f"The model has no asset for the columns {others}; they were left out."])
        return [found.index(name) for name in wanted]
    misplaced = any(new != old and new in wanted for new, old in zip(found, wanted, strict=False))
    if misplaced or len(found) != len(wanted):
        raise ValueError(
            f"The data have the columns {list(found)}, but the model's assets are {list(wanted)}. "
            "Pass one column for each asset, under its name."
        )
    warn(
        [
            f"The data have the columns {list(found)}, but the model's assets are {list(wanted)}. "
            "They were taken in that order; rename them to match by name."
        ]
    )
    return None


def matched_returns(returns: Any, dim: int, names: tuple[str, ...] | None) -> Returns:
    """Return the returns in the order of a model's assets, whose names unnamed ones take."""
    if isinstance(returns, Returns):  # Matched already.
        return returns
    if names is not None and hasattr(returns, "columns") and hasattr(returns, "iloc"):
        order = column_order(tuple(map(str, returns.columns)), names)
        return as_returns(returns if order is None else returns.iloc[:, order], dim)
    data = as_returns(returns, dim)
    if data.names is None:
        return data._replace(names=names)
    if names is not None:
        column_order(data.names, names)  # A Series has one name, which may warrant a warning.
    return data


def check_units(data: Returns, root_mean_squares: Floats) -> None:
    """Warn of columns that are far larger or smaller than the model expects."""
    sizes = np.abs(data.values[:: 1 + len(data.values) // _ROWS_LOOKED_AT]) / root_mean_squares
    doubtful = {}
    for name, column in zip(asset_names(data.names, sizes.shape[1]), sizes.T, strict=True):
        moved = np.sort(column[column > 0])
        median = moved[len(moved) // 2] if len(moved) else 1.0
        if median > _TOO_LARGE or (median < _TOO_SMALL and len(moved) >= _FEWEST_TO_BE_SMALL):
            doubtful[name] = median
    if doubtful:
        name, median = next(iter(doubtful.items()))
        others = f" (and those of {len(doubtful) - 1} more)" if len(doubtful) > 1 else ""
        warn(
            [
                f"The returns of {name}{others} seem to be in another unit than the model's: their "
                f"median size is {median:.3g} of its standard deviation, where 0.2 to 3 is usual. "
                "If one is in per cent and the other in fractions, rescale the returns."
            ]
        )
