"""Columns of text to numbers, with the decimal mark settled or the ambiguity reported."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..options import Options
from ..wording import CHOOSE_COLUMNS, shown
from .cells import decimal_shown, is_missing, to_number
from .table import Table

Floats = NDArray[np.float64]

_SET_DECIMAL = 'decimal="." or decimal="," (--decimal)'


def read_numbers(table: Table, column: int, options: Options) -> Floats:
    """Return a column as (n,) floats, with NaN for missing cells."""
    if table.holds_numbers(column):
        values = table.cells[column].to_numpy(np.float64)
    else:
        values = _from_text(table, column, options)
    if (infinite := np.isinf(values)).any():
        where = table.describe(column, int(infinite.argmax()))
        raise ValueError(f"{where}, which is not finite; correct the cell or leave it empty")
    return values


def peek_numbers(table: Table, column: int, options: Options) -> Floats:
    """Return a column as (n,) floats, with NaN for faulty cells too.

    This is for finding out what a column is, so it never raises and it leaves no note.
    """
    if table.holds_numbers(column):
        values = table.cells[column].to_numpy(np.float64)
    else:
        codes, texts = pd.factorize(table.cells[column].to_numpy())
        mark = options.decimal or decimal_shown(list(texts[:200])) or table.decimal or "."
        values = np.fromiter((to_number(text, mark) for text in texts), float, len(texts))[codes]
    return np.where(np.isinf(values), np.nan, values)


def _from_text(table: Table, column: int, options: Options) -> Floats:
    codes, texts = pd.factorize(table.cells[column].to_numpy())
    present = ~np.fromiter(map(is_missing, texts), bool, len(texts))

    def first(faulty: NDArray[np.bool_]) -> str:
        return table.describe(column, int(faulty[codes].argmax()))

    readings = {
        mark: np.fromiter((to_number(text, mark) for text in texts), np.float64, len(texts))
        for mark in options.decimal or ".,"
    }
    failed = {mark: np.isnan(values) & present for mark, values in readings.items()}
    fitting = [mark for mark in readings if not failed[mark].any()]
    if not fitting:
        mark = min(failed, key=lambda mark: int(failed[mark][codes].sum()))
        raise ValueError(
            f"{first(failed[mark])}, which is not a number with the decimal mark {mark!r}; correct "
            f"the cell or leave it empty, set {_SET_DECIMAL}, or {CHOOSE_COLUMNS}"
        )
    mark = fitting[0]
    if len(fitting) == 2 and (differ := present & (readings["."] != readings[","])).any():
        # Each ambiguous cell is 1000 times larger in one reading than in the other.
        commas = differ & (np.abs(readings["."]) > np.abs(readings[","]))
        # One factor on every price leaves the log returns as they are.
        rescaled = (commas == present).all() or (differ & ~commas == present).all()
        harmless = rescaled and options.kind != "returns" and (readings["."][present] > 0).all()
        if table.decimal:
            mark = table.decimal
        elif not harmless and (commas.any() or not table.point_is_decimal):
            raise ValueError(
                f"{first(differ)}, and nothing in the file shows whether that mark is a decimal "
                f"mark or separates thousands; set {_SET_DECIMAL}"
            )

    percent = np.fromiter(("%" in text for text in texts), bool, len(texts))
    if percent.any():
        if (unsigned := present & ~percent & (readings[mark] != 0)).any():
            raise ValueError(
                f"{first(unsigned)}, but {first(percent)}; write the whole column in one unit"
            )
        table.notes.append(f"{shown(table.name(column))} stays in percent: 1.5% is read as 1.5")
    return readings[mark][codes]
