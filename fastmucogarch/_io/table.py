"""The cells of one file before any column has a meaning, and their reading as numbers."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._core.messages import counted
from .cells import Cell, decimal_shown, is_letter_code, is_missing, to_number, usual_type
from .headings import names_symbol, names_time
from .options import CHOOSE_COLUMNS, Notes, Options, shown

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]
Texts = NDArray[np.object_]

# The limits that the manual states.
MAX_BYTES = 2 * 2**30
MAX_ROWS = 30_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 250_000_000
_SAMPLE_CELLS = 200  # Enough to show a column's type.
_SET_DECIMAL = 'decimal="." or decimal="," (--decimal)'


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table past the documented limits."""
    limits = {
        "rows": (rows, MAX_ROWS),
        "columns": (columns, MAX_COLUMNS),
        "cells": (rows * columns, MAX_CELLS),
    }
    for noun, (count, limit) in limits.items():
        if count > limit:
            remedy = "give one row per time, and only the period and the assets that you need"
            raise ValueError(f"it has {count:,} {noun} and the limit is {limit:,}; {remedy}")


@dataclass
class Table:
    """Cells with their headings, the caller's options, and the notes on reading them."""

    columns: list[Any]  # Each is (n,) floats, (n,) texts or a DatetimeIndex.
    headings: list[tuple[str, ...]]  # For each column, its cell in each header row.
    lines: Rows  # (n,) where each row stands in the file, from 1.
    options: Options
    notes: Notes
    decimal: str | None = None  # The decimal mark that the file as a whole shows.
    point_is_decimal: bool = True  # Whether the format makes 1.234 a fraction, as CSV does.
    unit: str = "line"  # What `lines` counts.
    types: list[Cell] = field(default_factory=list)  # What each column mostly holds.
    # Set by `find_times`:
    times: NDArray | None = None  # (n,) stamps or plain numbers.
    timed_by: list[int] = field(default_factory=list)  # The columns that they came from.
    counters: list[int] = field(default_factory=list)  # The columns that only number the rows.
    zone: str | None = None  # "UTC" or "offset" if intraday stamps came with one, and are in UTC.

    def __post_init__(self) -> None:
        self.types = self.types or [self._type(j) for j in range(len(self.columns))]

    def __len__(self) -> int:
        return len(self.lines)

    def _type(self, column: int) -> Cell:
        cells, heading = self.columns[column], self.heading(column)
        if cells.dtype != object:
            kind = Cell.DATE if cells.dtype.kind == "M" else Cell.NUMBER
            return Cell.MISSING if pd.isna(cells).all() else kind
        sample = self.sample(column)
        kind = usual_type(sample)
        if kind is not Cell.TEXT or names_time(heading) or names_symbol(heading):
            return kind
        # Numbers in a form that is not understood must raise an error, not be passed over. Tickers
        # may open with digits too, but they recur or name their exchange, as 0700.HK does.
        numbers = [cell for cell in sample if re.match(r"\W{0,2}\d(?!\d*\.[A-Za-z])", cell)]
        recur = 4 * len(sample) <= min(len(cells), _SAMPLE_CELLS)
        tickers = recur and all(re.search("[A-Za-z]", cell) for cell in numbers)
        return Cell.NUMBER if 2 * len(numbers) >= len(sample) and not tickers else Cell.TEXT

    def of_type(self, *kinds: Cell) -> list[int]:
        """Return the columns of the given types."""
        return [j for j, kind in enumerate(self.types) if kind in kinds]

    def take(self, rows: Rows) -> "Table":
        """Return the table of some rows, which shares this one's notes."""
        if len(rows) == len(self) and (rows[1:] > rows[:-1]).all():
            return self
        times = None if self.times is None else self.times[rows]
        columns = [cells[rows] for cells in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], times=times)

    def heading(self, column: int) -> str:
        """Return the column's heading in one string, which may be empty."""
        return " ".join(part for part in self.headings[column] if part)

    def name(self, column: int) -> str:
        """Return the heading, or 'column3' for a third column that has none."""
        return self.heading(column) or f"column{column + 1}"

    def note_missing(self, column: int, coded: Mask, noun: str) -> None:
        """Note the cells that were taken as codes for a missing value."""
        fact = f"took {counted(coded.sum(), noun)} as a code for a missing value"
        self.notes.warn("missing_codes", f"{fact}: {self.describe(column, coded)}")

    def describe(self, column: int, row: int | Mask) -> str:
        """Say where a cell is and what it holds. Of a mask, the first marked row is meant."""
        row = row if isinstance(row, int) else int(row.argmax())
        cell, name = shown(self.columns[column][row]), shown(self.name(column))
        return f"{self.unit} {self.lines[row]} has {cell} in column {name}"

    def refuse(self, column: int, faulty: Mask, reason: str) -> None:
        """Raise at the first faulty cell, if there is one. The reason ends with the remedy."""
        if faulty.any():
            raise ValueError(f"{self.describe(column, faulty)}, {reason}")

    def sample(self, column: int) -> list[str]:
        """Return some of a text column's distinct cells, from the whole length of the file."""
        cells = self.columns[column]
        cells = cells[cells != ""]
        rows = np.linspace(0, len(cells) - 1, min(len(cells), _SAMPLE_CELLS)).astype(np.intp)
        return list(dict.fromkeys(cell.strip() for cell in cells[rows]))

    def peek(self, column: int) -> Floats:
        """Return a column as (n,) floats, NaN if faulty. It never raises, and leaves no note."""
        values = self.columns[column]
        if values.dtype == object:
            codes, texts = pd.factorize(values)
            mark = self.options.decimal or decimal_shown(texts[:_SAMPLE_CELLS])
            values = _floats(texts, mark or self.decimal or ".")[codes]
        return np.where(np.isinf(values), np.nan, values)

    def numbers(self, column: int) -> Floats:
        """Return a column as (n,) floats, with NaN for missing cells. A faulty cell is an error."""
        values = self.columns[column]
        if values.dtype == object:
            values = self._from_text(column)
        remedy = "correct the cell or leave it empty"
        self.refuse(column, np.isinf(values), f"which is not finite; {remedy}")
        return values

    def _from_text(self, column: int) -> Floats:
        """Read each distinct cell with both decimal marks, and keep the reading that fits."""
        codes, texts = pd.factorize(self.columns[column])
        present = ~np.fromiter(map(is_missing, texts), bool, len(texts))
        letters = present & np.fromiter(map(is_letter_code, texts), bool, len(texts))
        if letters.any():
            present &= ~letters
            self.note_missing(column, letters[codes], "letter")
        readings = {mark: _floats(texts, mark) for mark in self.options.decimal or ".,"}
        failed = {mark: (np.isnan(values) & present)[codes] for mark, values in readings.items()}
        mark = min(failed, key=lambda mark: failed[mark].sum())
        remedy = f"correct the cell or leave it empty, set {_SET_DECIMAL}, or {CHOOSE_COLUMNS}"
        fault = f"which is not a number with the decimal mark {mark!r}"
        self.refuse(column, failed[mark], f"{fault}; {remedy}")

        both_fit = len(failed) == 2 and not any(rows.any() for rows in failed.values())
        if both_fit and (differ := present & (readings["."] != readings[","])).any():
            # Each ambiguous cell is 1000 times larger in one reading than in the other.
            commas = differ & (np.abs(readings["."]) > np.abs(readings[","]))
            is_plain_csv = self.point_is_decimal and not commas.any()
            # One factor on every price leaves the log returns as they are.
            rescaled = (commas == present).all() or (differ & ~commas == present).all()
            may_be_prices = self.options.kind != "returns" and (readings["."][present] > 0).all()
            if not (self.decimal or is_plain_csv or (rescaled and may_be_prices)):
                doubt = "whether that mark is a decimal mark or separates thousands"
                reason = f"and nothing in the file shows {doubt}; set {_SET_DECIMAL}"
                self.refuse(column, differ[codes], reason)
            mark = self.decimal or mark

        percent = np.fromiter(("%" in text for text in texts), bool, len(texts))
        if percent.any():
            bare = (present & ~percent & (readings[mark] != 0))[codes]
            other = self.describe(column, percent[codes])
            self.refuse(column, bare, f"but {other}; write the whole column in one unit")
            name = shown(self.name(column))
            self.notes.add("percent", f"{name} stays in percent: 1.5% is read as 1.5")
        return readings[mark][codes]


def _floats(texts: Texts, mark: str) -> Floats:
    return np.fromiter((to_number(text, mark) for text in texts), np.float64, len(texts))
