"""Files as one frame of prices or returns, and a .npy file as a stream."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib import format as npy

from .._core.files import PathLike
from .align import align, to_prices, to_returns
from .formats import array_shape, opened, parsing
from .options import CHOOSE_COLUMNS, Notes, checked_options, listing, naming
from .patterns import IF_PRICES, NO_RETURNS, infer_kind, is_price_level
from .series import Series, read_series
from .table import Floats
from .timestamps import FEWEST_TO_DATE, are_ticks, dates_of, trading_dates

_CHUNK_VALUES = 2**20  # Of a streamed file: 8 MiB at a time.


def read(paths: Sequence[PathLike], wanted: str, **given: Any) -> tuple[pd.DataFrame, bool]:
    """Return the files as one frame, and whether it holds prices.

    `wanted` is "prices", "returns", or "either" for prices if they are dated and on a grid.
    """
    options = checked_options(expects_prices=wanted == "prices", **given)
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        seen = ", ".join(type(path).__name__ for path in paths) or "nothing"
        raise ValueError(f"paths holds {seen}; give one or more paths, each as its own argument")
    series: list[Series] = []
    # An asset of earlier files may merely be late.
    notes, late = Notes(), set(options.assets)
    absent = tuple(name for name in options.columns if name not in late)
    for path in map(Path, paths):
        with naming([path], remarks := Notes()):
            parts, matched = read_series(path.expanduser(), options, remarks)
        series += parts
        notes += remarks.about(path)
        absent = tuple(name for name in absent if name not in matched)
    with naming(paths, [note for note in notes if note.code == "sheet"]):
        if absent:
            raise ValueError(f"no column of numbers is named {listing(absent)}; {CHOOSE_COLUMNS}")
        if options.sheet is not None and all(note.code != "sheet" for note in notes):
            raise ValueError("sheet (--sheet) is for workbooks; leave it out")
        panel = align(series, options, notes)
        as_prices = wanted == "prices"
        if wanted == "either" and panel.times.dtype.kind == "M" and panel.is_price.all():
            as_prices = options.every is not None or not are_ticks(panel.times)
        if panel.unequal_steps:
            notes.warn("unequal_steps", panel.unequal_steps)
        frame = (to_prices if as_prices else to_returns)(panel, options, notes)
    frame.attrs["notes"] = list(notes)
    if not as_prices:  # What the files held, which a few later rows could not show.
        kinds = {part.kind for part in series}
        frame.attrs["kind"] = kinds.pop() if len(kinds) == 1 else "auto"
    notes.log()
    return frame, as_prices


def on_dates(prices: pd.DataFrame) -> pd.DataFrame:
    """Stamp daily prices with their dates, as `read` does unasked if they span a clock change."""
    times = prices.index.tz_localize(None).to_numpy()
    if (times - dates_of(times) >= np.timedelta64(12, "h")).any() and len(times) < FEWEST_TO_DATE:
        raise ValueError(
            f"The prices are stamped as in {prices.index[-1]}, which may be that day's close or "
            f"the next day's midnight further east. Pass at least {FEWEST_TO_DATE} rows."
        )
    dates = pd.DatetimeIndex(trading_dates(times), name=prices.index.name)
    if dates.is_unique:
        return prices.set_axis(dates.tz_localize(prices.index.tz))
    by_date = prices.groupby(dates.tz_localize(prices.index.tz))  # Each market has its hour.
    if by_date.count().to_numpy().max() > 1:
        raise ValueError(
            "The files have several prices a day, and the earlier ones were daily. To take each "
            "day's last, set --every 1D."
        )
    return by_date.last()


class NpyStream:
    """An (n, d) .npy file, read a chunk at a time so that it may be larger than memory."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()
        with naming([path]):
            # `numpy.load` would map the file, which a cap on memory forbids.
            with opened(self.path) as stream, parsing(".npy"):
                is_first = npy.read_magic(stream) == (1, 0)
                parse = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
                shape, self._by_column, self._dtype = parse(stream)
                self._offset = stream.tell()
            self.rows, self.dim = array_shape(shape, self._dtype)
            size = self._offset + self.rows * self.dim * self._dtype.itemsize
            if (missing := size - self.path.stat().st_size) > 0:
                raise ValueError(f"it ends {missing:,} bytes early; write it again")

    def _values(self, first: int, count: int) -> Floats:
        offset = self._offset + first * self._dtype.itemsize
        return np.fromfile(self.path, self._dtype, count, offset=offset).astype(float, copy=False)

    def _chunk(self, first: int, count: int) -> Floats:
        count = min(count, self.rows - first)
        if self._by_column:
            columns = [self._values(j * self.rows + first, count) for j in range(self.dim)]
            return np.column_stack(columns)
        return self._values(first * self.dim, count * self.dim).reshape(count, self.dim)

    def kind(self, given: str) -> str:
        """Return "prices" or "returns". The first rows decide, or check the kind that is given."""
        columns = self._chunk(0, 10**5).T
        if given == "returns" and any(is_price_level(column, "") for column in columns):
            raise ValueError(f"{self.path} {NO_RETURNS}.")
        if given != "auto":
            return given
        kinds = {infer_kind(column, "", False) for column in columns}
        if len(kinds) > 1 or None in kinds:
            raise ValueError(f"{self.path} is neither all prices nor all returns; {IF_PRICES}.")
        return str(kinds.pop())

    def returns(self, kind: str) -> Iterator[Floats]:
        """Yield all the returns, in order."""
        length, overlap = max(1, _CHUNK_VALUES // self.dim), kind == "prices"
        for first in range(0, self.rows - overlap, length):
            chunk = self._chunk(first, length + overlap)
            if overlap and not (chunk > 0).all():
                row, column = np.argwhere(~(chunk > 0))[0]
                raise ValueError(
                    f"{self.path} has the price {chunk[row, column]} in row {first + row}, column "
                    f"{column} (counted from 0); correct it."
                )
            yield np.diff(np.log(chunk), axis=0) if overlap else chunk
