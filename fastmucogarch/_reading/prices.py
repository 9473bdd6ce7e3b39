"""The reader of prices."""

import os
from collections.abc import Iterable, Sequence
from datetime import timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .aligning import Panel
from .files import PathLike, naming, notes_on_returns, read_panel, with_notes
from .options import DAY, Options, column_names, interval
from .returns import returns_frame
from .tables.content import MAX_BYTES
from .times.spacing import is_slow, is_uneven, trading_dates, typical_step
from .wording import CHOOSE_COLUMNS, SET_EVERY, count, listing, shown


def read_prices(
    *paths: str | os.PathLike[str],
    every: str | timedelta | None = None,
    columns: str | Iterable[str] | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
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
    >>> import fastmucogarch as fm
    >>> trades = ["09:30:05,50.1", "09:30:40,50.2", "09:32:10,50.4", "09:32:10,50.3"]
    >>> text = "time,price\n" + "".join(f"2024-01-08 {trade}\n" for trade in trades)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "ACME.csv")
    ...     _ = path.write_text(text)
    ...     prices = fm.read_prices(path, every="1min")
    >>> {f"{time:%H:%M}": price for time, price in prices["ACME"].items()}
    {'09:31': 50.2, '09:32': nan, '09:33': 50.3}
    """
    options = Options(
        columns=column_names(columns),
        every=interval(every),
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        expects_prices=True,
    )
    panel, notes = read_panel(paths, options)
    if every is None and _holds_ticks(panel):
        notes.append(f"the times are not evenly spaced; for trades or quotes set {SET_EVERY}")
    return _prices_frame(paths, panel, options, notes)


def read_prices_or_returns(
    *paths: PathLike,
    every: str | timedelta | None = None,
    columns: str | Iterable[str] | None = None,
    kind: str = "auto",
    gaps: str = "drop",
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[pd.DataFrame, bool]:
    """Read files once, for the commands; also tell whether the frame holds prices.

    Dated prices on a grid come as `read_prices` gives them, and all else as `read_returns` does.
    """
    options = Options(
        column_names(columns), kind, gaps, interval(every), dayfirst, decimal, encoding
    )
    panel, notes = read_panel(paths, options)
    dated_prices = panel.times.dtype.kind == "M" and panel.is_price.all()
    if dated_prices and (every is not None or not _holds_ticks(panel)):
        return _prices_frame(paths, panel, options, notes), True
    return returns_frame(paths, panel, options, notes), False


def _holds_ticks(panel: Panel) -> bool:
    return panel.times.dtype.kind == "M" and is_uneven(panel.times, typical_step(panel.times))


def _prices_frame(
    paths: Sequence[PathLike], panel: Panel, options: Options, notes: list[str]
) -> pd.DataFrame:
    times, values = panel.times, panel.values
    with naming(paths):
        if not panel.is_price.all():
            names = listing(np.array(panel.labels, object)[~panel.is_price])
            raise ValueError(
                f"the values of {names} look like returns, not prices; use read_returns, "
                f"or {CHOOSE_COLUMNS}"
            )
        if options.every is None:
            times = _on_dates(times, notes)
        elif options.every < DAY:
            times = _with_empty_intervals(panel.times, options.every, len(panel.labels))
            values = np.full((len(times), len(panel.labels)), np.nan)
            values[np.searchsorted(times, panel.times)] = panel.values
    notes += filter(None, [panel.unequal_steps, panel.describe_no_overlap()])
    lacking = np.isnan(values).sum(axis=0)
    if lacking.any():
        most = int(lacking.argmax())
        notes.append(
            f"kept all {count(len(times), 'row')}, with {count(int(lacking.sum()), 'price')} "
            f"missing; {shown(panel.labels[most])} lacks the most, {lacking[most]:,}"
        )
    returns = panel.frame(times[1:], np.diff(np.log(values), axis=0))
    notes += notes_on_returns(returns, panel.is_price)
    return with_notes(panel.frame(times, values), notes)


def _on_dates(times: NDArray, notes: list[str]) -> NDArray:
    """Put daily stamps on their dates if their time of day varies, as it does with the clocks."""
    if not is_slow(times, typical_step(times)) or not (np.diff(times) % DAY).any():
        return times
    dates = trading_dates(times)
    if (dates[1:] == dates[:-1]).any():
        return times
    notes.append("stamped each row with its date alone, since the times of day differ")
    return dates


def _with_empty_intervals(ends: NDArray, every: np.timedelta64, assets: int) -> NDArray:
    """Return the ends of all intervals between each day's first and last one with a price."""
    days = np.split(ends, np.flatnonzero(np.diff(ends.astype("M8[D]"))) + 1)
    rows = sum(int((day[-1] - day[0]) // every) + 1 for day in days)
    if 8 * rows * (assets + 1) > MAX_BYTES:
        raise ValueError(f"every (--every) makes {rows:,} intervals, too many; use longer ones")
    return np.concatenate([np.arange(day[0], day[-1] + every, every) for day in days])
