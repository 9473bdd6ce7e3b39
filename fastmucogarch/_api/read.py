"""The public readers: what `_io` reads, with notes on what a fit would find in it."""

import os
from collections.abc import Iterable
from datetime import timedelta

import numpy as np
import pandas as pd

from .._core.messages import Note, some
from .._core.returns import Returns, show_time
from .._io.options import Doubt, Notes
from .._io.readers import read
from .._market.prices.checks import stamp_notes

_MOST_COMPARED = 500  # Assets. The time of the checks grows with the square of their number.
_LEAST_SPLIT = 0.3  # A smaller log return is near no split's ratio: that of 3:2 is 0.41.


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
        Delimited text, workbooks, Parquet or .npy files, each perhaps in a .gz or .zip. A file
        holds a column per asset, bars, or a long table of time, symbol and price.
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
        time if the files have times. ``attrs["notes"]`` lists what was taken and dropped; the
        logger "fastmucogarch" also warns of what was dropped or is doubtful.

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
    prices, _ = read(paths, "prices", every=every, columns=columns, **form)
    logs = np.log(prices)
    _add_notes(prices, (logs - logs.ffill().shift()).iloc[1:], from_prices=True)
    return prices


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
    _add_notes(returns, returns, from_prices=returns.attrs.pop("kind") == "prices")
    return returns


def _add_notes(frame: pd.DataFrame, returns: pd.DataFrame, from_prices: bool) -> None:
    """Note signs of splits, of assets that are one or are out of step, and of a bid-ask bounce."""
    found = _split_notes(returns) if from_prices else []
    values, names = returns.to_numpy()[:, :_MOST_COMPARED], list(returns.columns[:_MOST_COMPARED])
    found += stamp_notes(values, names)
    notes = Notes(Doubt(note.code, note) for note in found)
    frame.attrs["notes"] += notes
    notes.log()


def _split_notes(returns: pd.DataFrame) -> list[Note]:
    """Note the moves that the screen takes for splits, changes of unit or spikes."""
    if not (np.abs(returns.to_numpy()) > _LEAST_SPLIT).any():
        return []  # Most files need not wait for Numba, which the screen loads.
    from .._market.prices.screen import screen_returns

    held = Returns(returns.to_numpy(), tuple(returns.columns), returns.index)
    dates: dict[str | None, list[str]] = {}
    for asset, start, _, kind, _ in screen_returns(held, "auto")[1]:
        if kind in ("split", "unit", "spike"):
            date = show_time(start) if isinstance(start, pd.Timestamp) else f"row {start}"
            dates.setdefault(asset, []).append(date)
    if not dates:
        return []
    listed = some(dates, show=lambda name: f"{name!r} ({some(dates[name], 3, str)})")
    text = f"kept a sudden fall or rise of the price of {listed}"
    return [Note("split", f"{text}; check for splits and typing errors")]
