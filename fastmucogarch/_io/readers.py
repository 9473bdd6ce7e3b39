"""The public readers of prices and returns, and the commands' variants of them."""

import logging
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib import format as npy

from .._core.files import PathLike
from .._core.messages import Note
from .._market.prices.checks import bounce_notes, lead_lag_notes, split_notes, twin_notes
from .align import align, to_prices, to_returns
from .formats import check_array
from .options import (
    CHOOSE_COLUMNS,
    IF_PRICES,
    NO_RETURNS,
    SET_EVERY,
    Notes,
    checked_options,
    listing,
)
from .patterns import infer_kind, is_price_level
from .series import Series, read_series
from .table import Floats, Mask
from .timestamps import dates_of, trading_dates

_CHUNK_VALUES = 2**20  # Of a streamed file: 8 MiB at a time.
_FEWEST_TO_DATE = 10  # Two weeks, whose weekends show which date an evening's stamp stands for.


def read_prices(
    *paths: str | os.PathLike[str],
    every: str | timedelta | None = None,
    columns: str | Iterable[str] | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    r"""Read prices from files of closes, bars, trades or quotes.

    Every time that any asset has is kept, and no price is filled in.

    Parameters
    ----------
    *paths
        Delimited text, .xlsx, Parquet or .npy files, each perhaps in a .gz or .zip. A file holds
        a column per asset, bars, or a long table of time, symbol and price.
    every
        A length that divides a day, such as "30s", "5min" or "1h". The row stamped t then holds
        the last trade, or the mid of the last quote, after t - every and up to and including t;
        NaN if there is none. Intervals are counted from midnight. With "1D", a row holds the
        last price of the date that it is stamped with.
    columns
        The headings, assets or symbols to read. By default, each asset's adjusted close, else
        its close, else every column of numbers.
    dayfirst
        Whether 03/04/2024 is 3 April. By default, the other dates in the file decide.
    decimal
        The decimal mark, "." or ",". By default, the numbers in the file decide.
    encoding
        The encoding of text with no byte-order mark. By default, the text decides.
    sheet
        A workbook's sheet, by its name or its position from 0. By default, the first with a table.

    Returns
    -------
    pandas.DataFrame
        (n, d) float64 prices, oldest first, with NaN where an asset has none. They are indexed by
        time if the files have times. ``attrs["notes"]`` lists what was taken and dropped; each
        note is also logged as a warning by the logger "fastmucogarch".

    Raises
    ------
    ValueError
        If a file is missing, damaged, too large or ambiguous, or holds returns. The message names
        the remedy.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> trades = ["09:30:05,50.1", "09:30:40,50.2", "09:32:10,50.4", "09:32:10,50.3"]
    >>> text = "time,price\n" + "".join(f"2024-01-08 {trade}\n" for trade in trades)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "ACME.csv")
    ...     _ = path.write_text(text)
    ...     prices = fm.read_prices(path, every="1min")
    >>> {f"{time:%H:%M}": price for time, price in prices["ACME"].items()}
    {'09:31': 50.2, '09:32': nan, '09:33': 50.3}
    """
    form = {"dayfirst": dayfirst, "decimal": decimal, "encoding": encoding, "sheet": sheet}
    return read(paths, "prices", every=every, columns=columns, **form)[0]


def read_returns(
    *paths: str | os.PathLike[str],
    every: str | timedelta | None = None,
    columns: str | Iterable[str] | None = None,
    kind: str = "auto",
    gaps: str = "drop",
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    r"""Read log returns from files of prices or returns.

    Several files are joined on their time stamps, prices before they are differenced. Returns
    pass through in their own unit.

    Parameters
    ----------
    *paths, every, columns, dayfirst, decimal, encoding, sheet
        As in `read_prices`.
    kind
        "prices", "returns", or "auto" to tell from the values of each file. Price levels are
        refused as "returns".
    gaps
        "drop" leaves out returns that span a night, a missing price or another gap; "keep" keeps
        them. In daily data, weekends and holidays are not gaps.

    Returns
    -------
    pandas.DataFrame
        (n, d) float64 returns, oldest first, indexed by the time at which each ends if the files
        have times. Notes and errors are as in `read_prices`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> text = "Date,Close\n2024-01-05,100\n2024-01-08,102\n2024-01-09,101\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "ACME.csv")
    ...     _ = path.write_text(text)
    ...     returns = fm.read_returns(path)
    >>> returns["ACME"].round(4).tolist()
    [0.0198, -0.0099]
    """
    form = {"dayfirst": dayfirst, "decimal": decimal, "encoding": encoding, "sheet": sheet}
    returns, _ = read(paths, "returns", every=every, columns=columns, kind=kind, gaps=gaps, **form)
    del returns.attrs["kind"]
    return returns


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
    notes, absent = Notes(), tuple(name for name in options.columns if name not in options.assets)
    for path in map(Path, paths):
        with _naming([path], remarks := Notes()):
            parts, matched = read_series(path.expanduser(), options, remarks)
        series += parts
        notes += [Note(remark.code, f"{path}: {remark}") for remark in dict.fromkeys(remarks)]
        absent = tuple(name for name in absent if name not in matched)
    with _naming(paths, notes):
        if absent:
            raise ValueError(f"no column of numbers is named {listing(absent)}; {CHOOSE_COLUMNS}")
        if options.sheet is not None and all(note.code != "sheet" for note in notes):
            raise ValueError("sheet (--sheet) is for .xlsx workbooks; leave it out")
        panel = align(series, options, notes)
        ticks = wanted != "returns" and options.every is None and panel.holds_ticks()
        on_a_grid = panel.times.dtype.kind == "M" and panel.is_price.all() and not ticks
        as_prices = wanted == "prices" or (wanted == "either" and bool(on_a_grid))
        if as_prices and ticks:
            remedy = f"for trades or quotes set {SET_EVERY}"
            notes.add("ticks", f"the times are not evenly spaced; {remedy}")
        frame = (to_prices if as_prices else to_returns)(panel, options, notes)
    if not (as_prices and options.assets):  # Or else these checks came before their fit.
        returns = np.log(frame).diff().iloc[1:] if as_prices else frame
        # A command's prices go on to a fit, which names their splits and models leads and lags.
        to_be_fitted = as_prices and wanted == "either"
        notes += _notes_on_returns(returns, panel.is_price & (not to_be_fitted), to_be_fitted)
    frame.attrs["notes"] = list(notes)
    if not as_prices:  # What the files held, which a few later rows could not show.
        kinds = {part.kind for part in series}
        frame.attrs["kind"] = kinds.pop() if len(kinds) == 1 else "auto"
    for note in frame.attrs["notes"]:
        logging.getLogger("fastmucogarch").warning("%s", note)
    return frame, as_prices


def on_dates(prices: pd.DataFrame) -> pd.DataFrame:
    """Stamp daily prices with their dates, as `read` does unasked if they span a clock change."""
    times = prices.index.tz_localize(None).to_numpy()
    if (times - dates_of(times) >= np.timedelta64(12, "h")).any() and len(times) < _FEWEST_TO_DATE:
        raise ValueError(
            f"The prices are stamped as in {prices.index[-1]}, which may be that day's close or "
            f"the next day's midnight further east. Pass at least {_FEWEST_TO_DATE} rows."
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


@contextmanager
def _naming(paths: Sequence[PathLike], notes: Sequence[Note] = ()) -> Iterator[None]:
    """Start the message of a ValueError with the files that it is about, and end with the sheet."""
    try:
        yield
    except ValueError as error:
        files = ", ".join(str(Path(path)) for path in paths)
        sheet = "".join(f" ({note})" for note in notes if note.code == "sheet")
        raise ValueError(f"{files}: {error}{sheet}") from None


def _notes_on_returns(
    returns: pd.DataFrame, from_prices: Mask, to_be_fitted: bool
) -> Iterator[Note]:
    """Note signs of splits, of assets that are one or are out of step, and of a bid-ask bounce."""
    values, names = returns.to_numpy(), list(returns.columns)
    yield from split_notes(np.where(from_prices, values, np.nan), names, returns.index)
    yield from twin_notes(values, names)
    yield from lead_lag_notes(values, names, is_modelled=to_be_fitted)
    yield from bounce_notes(values, names)


class NpyStream:
    """An (n, d) .npy file, read a chunk at a time so that it may be larger than memory."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()
        try:
            shape = self._read_header()
        except OSError as error:
            raise ValueError(f"{path} cannot be read: {error.strerror}.") from None
        except Exception as error:  # A damaged header fails with errors of any type.
            raise ValueError(
                f"{path} is not a whole .npy file ({error}); write it again."
            ) from None
        with _naming([path]):
            check_array(shape, self._dtype)
        self.rows, self.dim = shape[0], math.prod(shape[1:])
        if self.dim > self.rows:
            raise ValueError(f"{path} has shape {shape}; save its transpose, (n, d).")

    def _read_header(self) -> tuple[int, ...]:
        """Return the shape. `numpy.load` would map the file, which a cap on memory forbids."""
        with self.path.open("rb") as stream:
            is_first_version = npy.read_magic(stream) == (1, 0)
            parse = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
            shape, self._by_column, self._dtype = parse(stream)
            self._offset = stream.tell()
        size = self._offset + math.prod(shape) * self._dtype.itemsize
        if (missing := size - self.path.stat().st_size) > 0:
            raise ValueError(f"it ends {missing:,} bytes early")
        return shape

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
        kinds = (
            {infer_kind(column, "", False) for column in columns} if given == "auto" else {given}
        )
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
