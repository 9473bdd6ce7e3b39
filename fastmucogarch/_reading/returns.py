"""The reader of returns."""

import os
from collections.abc import Iterable, Sequence
from datetime import timedelta

import pandas as pd

from .aligning import Panel
from .differencing import to_returns
from .files import PathLike, naming, notes_on_returns, read_panel, with_notes
from .options import Options, column_names, interval


def read_returns(
    *paths: str | os.PathLike[str],
    every: str | timedelta | None = None,
    columns: str | Iterable[str] | None = None,
    kind: str = "auto",
    gaps: str = "drop",
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    r"""Read log returns from files of prices or returns.

    Several files are joined on their time stamps, prices before they are differenced. Returns
    pass through in their own unit.

    Parameters
    ----------
    *paths
        Delimited text, .xlsx, Parquet or .npy files, each perhaps in a .gz or .zip. A file holds
        a column per asset, bars, or a long table of time, symbol and price.
    every
        For trades and quotes, the length of the intervals to sample, as in `read_prices`.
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
        The encoding of text with no byte-order mark. By default, the text decides.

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

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import fastmucogarch as fm
    >>> text = "Date,Close\n2024-01-05,100\n2024-01-08,102\n2024-01-09,101\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "ACME.csv")
    ...     _ = path.write_text(text)
    ...     returns = fm.read_returns(path)
    >>> returns["ACME"].round(4).tolist()
    [0.0198, -0.0099]
    """
    options = Options(
        column_names(columns), kind, gaps, interval(every), dayfirst, decimal, encoding
    )
    panel, notes = read_panel(paths, options)
    return returns_frame(paths, panel, options, notes)


def returns_frame(
    paths: Sequence[PathLike], panel: Panel, options: Options, notes: list[str]
) -> pd.DataFrame:
    """Make the result of `read_returns` from the files' panel."""
    with naming(paths):
        returns = to_returns(panel, options, notes)
    return with_notes(returns, notes + notes_on_returns(returns, panel.is_price))
