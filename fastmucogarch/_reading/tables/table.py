"""The cells of one file, before any column has a meaning."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..wording import shown
from .cells import Cell, usual_sort
from .headings import names_symbol, names_time

Rows = NDArray[np.intp]

MAX_ROWS = 30_000_000
MAX_COLUMNS = 2_000
_SAMPLE_CELLS = 200


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table past the documented limits."""
    if rows > MAX_ROWS:
        raise ValueError(f"it has {rows:,} rows and the limit is {MAX_ROWS:,}; split the file")
    if columns > MAX_COLUMNS:
        raise ValueError(
            f"it has {columns:,} columns and the limit is {MAX_COLUMNS:,}; "
            "keep one row per time and only the assets you need"
        )


@dataclass
class Table:
    """Cells with their headings.

    Attributes
    ----------
    cells
        Columns 0, 1, ... of numbers, time stamps or text, indexed by their line in the file.
    headings
        For each column, its cell in each header row; empty where the file has no header.
    decimal
        The decimal mark that the file as a whole shows, if it shows one.
    point_is_decimal
        Whether the format makes 1.234 a fraction, as comma-separated text does.
    unit
        What the index counts, for messages.
    index_columns
        How many leading columns were the index of a saved DataFrame: 0 if that was 0, 1, ...,
        and None if the format has no index.
    sorts
        What each column mostly holds, once `sort_columns` has said.
    """

    cells: pd.DataFrame
    headings: list[tuple[str, ...]]
    decimal: str | None = None
    point_is_decimal: bool = True
    unit: str = "line"
    notes: list[str] = field(default_factory=list)
    index_columns: int | None = None
    sorts: list[Cell] = field(default_factory=list)

    def take(self, rows: Rows, notes: list[str] | None = None) -> "Table":
        """Return the table of some rows, with notes of its own unless some are given."""
        whole = len(rows) == len(self.cells) and (rows[1:] > rows[:-1]).all()
        cells = self.cells if whole else self.cells.take(rows)
        return replace(self, cells=cells, notes=[] if notes is None else notes)

    def heading(self, column: int) -> str:
        """Return the column's heading in one string, which may be empty."""
        return " ".join(part for part in self.headings[column] if part)

    def name(self, column: int) -> str:
        """Return the heading, or 'column3' for a third column that has none."""
        return self.heading(column) or f"column{column + 1}"

    def describe(self, column: int, row: int) -> str:
        """Say where the cell at a position is and what it holds."""
        return (
            f"{self.unit} {self.cells.index[row]} has {shown(self.cells[column].iloc[row])} "
            f"in column {shown(self.name(column))}"
        )

    def holds_numbers(self, column: int) -> bool:
        """Tell whether the column is stored as numbers rather than as text."""
        return self.cells[column].dtype.kind in "fiu"

    def sample(self, column: int) -> list[str]:
        """Return some of a text column's distinct cells, from the whole length of the file."""
        cells = self.cells[column].to_numpy()
        cells = cells[cells != ""]
        rows = np.linspace(0, len(cells) - 1, min(len(cells), _SAMPLE_CELLS)).astype(np.intp)
        return list(dict.fromkeys(cell.strip() for cell in cells[rows]))


def sort_columns(table: Table) -> Table:
    """Return the table with its `sorts`."""
    return replace(table, sorts=[_sort(table, j) for j in table.cells])


def _sort(table: Table, column: int) -> Cell:
    cells, heading = table.cells[column], table.heading(column)
    if cells.dtype != object:
        sort = Cell.NUMBER if table.holds_numbers(column) else Cell.DATE
        return sort if cells.notna().any() else Cell.MISSING
    sample = table.sample(column)
    sort = usual_sort(sample)
    if sort is not Cell.TEXT or names_time(heading) or names_symbol(heading):
        return sort
    # Numbers in a form that is not understood must raise an error, not be passed over. Tickers
    # may open with digits too, but they recur or name their exchange, as 0700.HK does.
    numbers = [cell for cell in sample if re.match(r"\W{0,2}\d(?!\d*\.[A-Za-z])", cell)]
    recur = 4 * len(sample) <= min(len(cells), _SAMPLE_CELLS)
    tickers = recur and all(re.search("[A-Za-z]", cell) for cell in numbers)
    return Cell.NUMBER if 2 * len(numbers) >= len(sample) and not tickers else Cell.TEXT
