"""Returns: a row for each step, in the one layout that the filter and the fits take."""

import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arguments import real_array
from .frames import ISO_DATE, as_pandas, parse_times
from .messages import Note, some, warn

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.int64]

_MOST_COPIED = 2**25  # 256 MB. A larger array may be mapped from a file, and is only watched.
_NEVER = 2**40  # A row beyond all data, however many are added or dropped.
_CHECKSUM_BLOCK = 2**12  # Short enough that a shuffle of the rows shows.
_FINITE_BLOCK = 2**18  # Rows checked at a time, so that the check needs little memory.
# Limits on the median size of the returns over the model's standard deviation. It is about 0.6
# in the right unit, and 60 or 0.006 if per cent and fractions are mixed up.
_TOO_LARGE, _TOO_SMALL = 12.0, 0.04
_FEWEST_TO_BE_SMALL = 5  # One or two returns can be tiny by chance.
_ROWS_LOOKED_AT = 1000  # Plenty for a median that need only be right to a factor of ten.


class Returns(NamedTuple):
    """What d log prices did over n steps. Plain returns have no gaps and no seasons.

    Attributes
    ----------
    values : ndarray, shape (n, d)
        The increments: each log price's change since the asset's last price. They are NaN where
        it has no price, and at its first one.
    names : tuple of str or None
    labels : pandas Index or None
        The end of each step, or the index that plain returns came with.
    spans : ndarray, shape (n, d), or None
        The number of steps that each increment covers; None for plain returns.
    first_rows : ndarray, shape (d,), or (1,) for all assets
        The step that ends with each asset's first price: negative if that came earlier, and n or
        more if it has none yet.
    seasons : ndarray, shape (n,), or None
        Each step's seasonal index in its calendar.
    scales : ndarray, shape (n, d), or None
        The square roots of the steps' seasonal factors; None if all are 1.
    lead_lag_means : ndarray, shape (n, d), or None
        Each step's lead-lag mean, which has been taken out of the values.
    notes : tuple of Note
        What was done to the data on their way here.
    checksum : bytes or None
        Set by `snapshot` in place of a copy.
    """

    values: Floats
    names: tuple[str, ...] | None = None
    labels: Any = None
    spans: Integers | None = None
    first_rows: Integers = np.array([-1], np.int64)
    seasons: Integers | None = None
    scales: Floats | None = None
    notes: tuple[str, ...] = ()
    checksum: bytes | None = None
    lead_lag_means: Floats | None = None

    @property
    def is_plain(self) -> bool:
        """Whether every price is there, and every step has the same variance."""
        return self.spans is None and self.scales is None

    @property
    def innovations(self) -> Floats:
        """Each step's own return, (n, d); NaN unless both its ends have a price."""
        if self.spans is None:
            return self.values
        return np.where(self.spans == 1, self.values, np.nan)

    def deseasonalised(self) -> Floats:
        """Return the innovations over the roots of their seasonal factors."""
        return self.innovations if self.scales is None else self.innovations / self.scales

    def complete_steps(self) -> "Returns":
        """Return the steps that have every price at both ends, as plain returns."""
        if self.is_plain:
            return self
        values = self.deseasonalised()
        complete = ~np.isnan(values).any(axis=1)
        return Returns(read_only(values[complete]), self.names, self.labels[complete])

    def step_by_step(self, columns: tuple[int, ...]) -> "Returns":
        """Make each increment of some assets cover its own step alone, even after a gap.

        The filter carries an unseen return on to the next only after an asset's first price, and so
        it is told that these assets never have one.
        """
        if not columns or self.spans is None:
            return self
        chosen = np.isin(np.arange(self.values.shape[1]), columns)
        first_rows = np.where(chosen, _NEVER, self.first_rows)
        return self._replace(spans=np.where(chosen, 1, self.spans), first_rows=first_rows)

    def priced(self) -> np.ndarray:
        """Tell whether each asset has a price at the end of each step, (n, d)."""
        is_first_price = np.arange(len(self.values))[:, None] == self.first_rows
        return ~np.isnan(self.values) | is_first_price

    def log_scales(self) -> float:
        """Return the sum of the logs of the scales of the increments that are seen."""
        if self.scales is None:
            return 0.0
        return float(np.vdot(np.log(self.scales), ~np.isnan(self.values)))

    def rows(self, first: int, stop: int) -> "Returns":
        """Return some of the steps, without their labels."""
        return Returns(
            read_only(self.values[first:stop]),
            self.names,
            spans=None if self.spans is None else self.spans[first:stop],
            first_rows=self.first_rows - first,
            scales=None if self.scales is None else self.scales[first:stop],
        )

    def last(self, count: int) -> "Returns":
        """Return the last steps, with all that is known of them."""
        n = len(self.values)
        parts = {name: getattr(self, name) for name in ("labels", "seasons", "lead_lag_means")}
        kept = {name: part[n - count :] for name, part in parts.items() if part is not None}
        return self.rows(n - count, n)._replace(**kept)

    def columns(self, chosen: Integers) -> "Returns":
        """Return some of the assets."""

        def taken(array: Any) -> Any:
            return None if array is None else array.take(chosen, axis=-1)

        return self._replace(
            values=read_only(taken(self.values)),
            names=self.names and tuple(self.names[i] for i in chosen),
            spans=taken(self.spans),
            first_rows=self.first_rows if len(self.first_rows) == 1 else taken(self.first_rows),
            scales=taken(self.scales),
        )

    def snapshot(self, most_copied: int = _MOST_COPIED) -> "Returns":
        """Return a copy that later changes to the caller's array do not reach.

        An array that is too large to copy gets a checksum instead, for `verified` to compare.
        """
        if self.values.size > most_copied:
            return self._replace(checksum=_checksum(self.values))
        return self._replace(values=read_only(self.values.copy()))

    def verified(self) -> "Returns":
        """Return a snapshot, or raise if its array has changed."""
        if self.checksum is not None and _checksum(self.values) != self.checksum:
            raise ValueError(
                "The array of returns was changed in place after it was passed, and was too large "
                "to copy. Restore it, or start again from the new values."
            )
        self.values.flags.writeable = False  # An array comes back from a pickle writable.
        return self


def read_only(values: Floats) -> Floats:
    """Return a read-only view. Numba would compile a kernel again for a writable array."""
    view = values.view()
    view.flags.writeable = False
    return view


def _checksum(values: Floats) -> bytes:
    """Return the sum of the bits of each block, which any rescaling or shuffle changes."""
    bits = values.reshape(-1).view(np.uint64)
    return np.add.reduceat(bits, np.arange(0, len(bits), _CHECKSUM_BLOCK)).tobytes()


def as_returns(returns: Any, dim: int | None = None) -> Returns:
    """Convert an array, a list, a series or a frame. Finiteness is for `require_finite`.

    Dated rows are put oldest first.
    """
    if isinstance(returns, Returns):
        return returns
    returns = as_pandas(returns)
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
        if (order := _time_order(frame.index)) is not None:
            frame = frame.iloc[order]
        names = tuple(map(str, frame.columns)) if named else None
        labels = frame.index
        returns = frame.to_numpy(dtype=np.float64, na_value=np.nan)
    array = real_array("returns", returns)
    values = array[:, None] if array.ndim == 1 else array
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
    return Returns(read_only(values), names, labels)


def require_finite(values: Floats, first_row: int = 0) -> None:
    """Raise for the first entry that is NaN or infinite; `first_row` is the number of row 0."""
    for start in range(0, len(values), _FINITE_BLOCK):
        finite = np.isfinite(values[start : start + _FINITE_BLOCK])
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


def column_order(found: tuple[str, ...], wanted: tuple[str, ...]) -> list[int] | None:
    """Return the place in `found` of each wanted name; None if that is its own."""
    if found == wanted:
        return None
    places = [_places(name, found) for name in wanted]
    order = [own[0] for own in places if len(own) == 1]
    if len(set(order)) < len(wanted):
        raise ValueError(
            f"The data have the columns {some(found, 10)}, but the model's assets are "
            f"{some(wanted, 10)}. Pass one column for each asset, under its name."
        )
    if others := [name for place, name in enumerate(found) if place not in order]:
        text = f"The model has no asset for the columns {others}; they were left out."
        warn([Note("extra_columns", text)])
    return order


def _places(name: str, found: tuple[str, ...]) -> list[int]:
    """Return where a name is found: as it is written, or else in another case."""
    if name in found:
        return [place for place, other in enumerate(found) if other == name]
    return [place for place, other in enumerate(found) if other.casefold() == name.casefold()]


def matched_returns(returns: Any, dim: int, names: tuple[str, ...] | None) -> Returns:
    """Return the returns in the order of a model's assets, whose names unnamed ones take."""
    if isinstance(returns, Returns):  # Matched already.
        return returns
    returns = as_pandas(returns)
    if names is not None and hasattr(returns, "columns") and hasattr(returns, "iloc"):
        order = column_order(tuple(map(str, returns.columns)), names)
        data = as_returns(returns if order is None else returns.iloc[:, order], dim)
        return data._replace(names=names)
    data = as_returns(returns, dim)
    if data.names is None:
        return data._replace(names=names)
    if names is not None:
        column_order(data.names, names)  # A Series has one name, which must be the asset's.
    return data


def check_units(data: Returns, std_devs: Floats) -> None:
    """Warn of columns that are far larger or smaller than the model expects."""
    ratios = np.abs(data.values[:: 1 + len(data.values) // _ROWS_LOOKED_AT]) / std_devs
    doubtful = {}
    for name, column in zip(asset_names(data.names, ratios.shape[1]), ratios.T, strict=True):
        moved = np.sort(column[column > 0])
        median = moved[len(moved) // 2] if len(moved) else 1.0
        if median > _TOO_LARGE or (median < _TOO_SMALL and len(moved) >= _FEWEST_TO_BE_SMALL):
            doubtful[name] = median
    if doubtful:
        name, median = next(iter(doubtful.items()))
        others = f" (and those of {len(doubtful) - 1} more)" if len(doubtful) > 1 else ""
        text = (
            f"The returns of {name}{others} seem to be in another unit than the model's: their "
            f"median size is {median:.3g} of its standard deviation, where 0.2 to 3 is usual. "
            "If one is in per cent and the other in fractions, rescale the returns."
        )
        warn([Note("other_unit", text)])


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
    if kind in ("date", "datetime") or (kind == "string" and ISO_DATE.match(str(labels[0]))):
        return parse_times(labels, errors="coerce")
    return None


def _time_order(labels: Any) -> Integers | None:
    """Return the order that puts dated rows oldest first, with a warning; None if they are."""
    times = times_of(labels)
    if times is None:
        return None
    if times.hasnans:
        text = "Some rows of returns have no time, so the rows were taken as oldest first."
        warn([Note("missing_times", text)])
        return None
    if not times.is_unique:
        repeated = times[times.duplicated()][0]
        text = f"returns has several rows at {repeated}; each was taken as a period."
        warn([Note("repeated_times", text)])
    if times.is_monotonic_increasing:
        return None
    text = "The rows of returns were not oldest first, and were sorted by time."
    warn([Note("unsorted", text)])
    # Reversing, unlike a sort, also turns round the rows that share a time.
    if times.is_monotonic_decreasing:
        return np.arange(len(times))[::-1]
    return np.argsort(times.asi8, kind="stable")
