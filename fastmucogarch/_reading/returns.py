"""The public reader."""

import logging
import os
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from .joining import join_returns
from .options import Options, column_names
from .series import Series, read_series
from .wording import CHOOSE_COLUMNS, listing


def read_returns(
    *paths: str | os.PathLike[str],
    columns: str | Iterable[str] | None = None,
    kind: str = "auto",
    gaps: str = "drop",
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read log returns from files of prices or returns.

    Several files are joined on their time stamps, prices before they are differenced. Returns
    pass through in their own unit.

    Parameters
    ----------
    *paths
        Delimited text, .xlsx, Parquet or .npy files, each perhaps in a .gz or .zip. A file holds
        a column per asset, bars, or a long table of time, symbol and price.
    columns
        The headings, assets or symbols to read. By default, each asset's adjusted close, else
        its close, else every column of numbers.
    kind
        "prices", "returns", or "auto" to tell from the values of each file.
    gaps
        "drop" leaves out returns that span a night, a missing price or another gap; "keep" keeps
        them. In daily data, weekends and holidays are not gaps.
    dayfirst
        Whether 03/04/2024 is 3 April. By default, the other dates in the file decide.
    decimal
        The decimal mark, "." or ",". By default, the numbers in the file decide.
    encoding
        The encoding of text with no byte-order mark. By default UTF-8, UTF-16 or Windows-1252.

    Returns
    -------
    pandas.DataFrame
        (n, d) float64 returns, oldest first, indexed by the time at which each ends if the files
        have times. ``attrs["notes"]`` lists what was taken and dropped; each note is also logged
        as a warning by the logger "fastmucogarch".

    Raises
    ------
    ValueError
        If a file is missing, damaged, too large or ambiguous. The message names the remedy.
    """
    options = Options(column_names(columns), kind, gaps, dayfirst, decimal, encoding)
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        seen = ", ".join(type(path).__name__ for path in paths) or "nothing"
        raise ValueError(f"paths holds {seen}; give one or more paths, each as its own argument")
    series: list[Series] = []
    notes: list[str] = []
    matched: set[str] = set()
    for path in map(Path, paths):
        try:
            parts, remarks, names = read_series(path.expanduser(), options)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        series += parts
        notes += [f"{path}: {remark}" for remark in remarks]
        matched |= names
    try:
        if absent := [name for name in options.columns if name not in matched]:
            raise ValueError(f"no column of numbers is named {listing(absent)}; {CHOOSE_COLUMNS}")
        frame = join_returns(series, gaps, notes)
    except ValueError as error:
        raise ValueError(f"{', '.join(str(Path(path)) for path in paths)}: {error}") from None
    if set(frame.columns) == set(options.columns):
        frame = frame[list(options.columns)]
    frame.attrs["notes"] = notes
    for note in notes:
        logging.getLogger("fastmucogarch").warning("%s", note)
    return frame
