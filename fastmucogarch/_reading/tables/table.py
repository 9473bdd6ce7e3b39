"""The cells of one file, before any column has a meaning."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..wording import shown

Rows = NDArray[np.intp]

MAX_ROWS = 30_000_000
MAX_COLUMNS = 2_000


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
    """

    cells: pd.DataFrame
    headings: list[tuple[str, ...]]
    decimal: str | None = None
    point_is_decimal: bool = True
    unit: str = "line"
    notes: list[str] = field(default_factory=list)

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
        rows = np.linspace(0, len(cells) - 1, min(len(cells), 200)).astype(np.intp)
        return list(dict.fromkeys(cell.strip() for cell in cells[rows]))
