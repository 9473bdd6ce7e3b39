"""The rows of each asset in a long table."""

import unicodedata

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..options import Options
from ..tables.cells import Cell
from ..tables.headings import names_symbol
from ..tables.numerals import peek_numbers
from ..tables.table import Rows, Table
from ..times.spacing import is_dates_only


def find_symbols(
    table: Table, free: list[int], times: NDArray | None, options: Options
) -> int | None:
    """Find the column that tells the assets apart; None unless the table is a long one."""
    named = [j for j in free if names_symbol(table.heading(j))]
    texts = [j for j in free if table.sorts[j] is Cell.TEXT]
    codes = {}
    for j in dict.fromkeys(named + texts):
        numbers, distinct = pd.factorize(table.cells[j].to_numpy(), use_na_sentinel=False)
        asked_for = j in named and _name(distinct[0]) in options.columns
        several = sum(bool(_name(cell)) for cell in distinct[:3]) > 1
        if asked_for or (several and len(distinct) <= len(numbers) / 2):
            codes[j] = numbers
    if not codes:
        return None
    if times is not None and (repeats := int(pd.Index(times).duplicated().sum())):
        left = {j: pd.MultiIndex.from_arrays([times, codes[j]]).duplicated().sum() for j in codes}
        # The venue or the side of trades also tells some rows of one time apart.
        shared_times = 4 * repeats >= len(times) or is_dates_only(times)
        for j in sorted(codes, key=left.__getitem__):
            if left[j] < repeats / 2 if j in named else left[j] <= repeats / 20 and shared_times:
                return j
    for j in codes:
        if (j in named and j in texts) or _separates(table, codes[j], free, times, options):
            return j
    return None


def _separates(
    table: Table, codes: Rows, free: list[int], times: NDArray | None, options: Options
) -> bool:
    """Tell whether prices jump to and fro between the groups, and move little within each."""
    numbers = (peek_numbers(table, j, options) for j in free if table.sorts[j] is Cell.NUMBER)
    prices = next((values for values in numbers if (values % 1 > 0).any()), None)
    if times is None or prices is None:
        return False
    rows = np.flatnonzero(prices > 0)
    rows = rows[np.argsort(times[rows], kind="stable")]
    if np.count_nonzero(np.diff(codes[rows])) <= 3 * (codes.max() + 1):
        return False
    grouped = rows[np.argsort(codes[rows], kind="stable")]
    within = np.abs(np.diff(np.log(prices[grouped])))[np.diff(codes[grouped]) == 0]
    return bool(np.abs(np.diff(np.log(prices[rows]))).mean() > 10 * within.mean())


def rows_by_symbol(table: Table, column: int | None) -> dict[str, Rows]:
    """Group the rows. Those with no symbol, or all if there is no such column, go under ''."""
    if column is None:
        return {"": np.arange(len(table.cells))}
    codes, distinct = pd.factorize(table.cells[column].to_numpy(), use_na_sentinel=False)
    merged, names = pd.factorize(np.array([_name(cell) for cell in distinct], object))
    codes = merged[codes]
    order = np.argsort(codes, kind="stable")
    return dict(zip(names, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True))


def _name(cell: object) -> str:
    name = f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()
    return "" if name == "nan" else unicodedata.normalize("NFC", name)
