"""The time of day, where it has other columns than the date."""

import re
from functools import partial

import numpy as np
import pandas as pd

from ..options import Options
from ..tables.cells import Cell
from ..tables.headings import words
from ..tables.numerals import read_numbers
from ..tables.table import Table
from . import dates, parts
from .spacing import find_gaps, is_dates_only, typical_step
from .stamps import Stamps, Times, clock_from_digits, from_datetimes, from_numbers, refuse

_NAME = re.compile(r"\b(?:time|zeit|uhrzeit|hora|heure|hhmm|hhmmss|时间)\b")
_LOOSE_NAME = re.compile(rf"{_NAME.pattern}|\b(?:t|ti?me?|hms|timestamp|hour|minute|clock)\b")


def add_time_of_day(
    table: Table, stamps: Stamps, used: list[int], options: Options
) -> tuple[Stamps, list[int]]:
    """Complete stamps that are only dates; also return all the columns that they came from."""
    days = stamps.wall
    if not is_dates_only(days[~np.isnat(days)]):
        return stamps, used
    if Cell.CLOCK in table.sorts:
        timed, columns = from_clock_cells(table, days)
        return timed, used + columns
    # Where no date repeats, the rows need no time of day, and only a plain heading is trusted.
    repeats = pd.Index(days).has_duplicates
    if repeats and (found := parts.add_clock(table, days, used, options)):
        return found[0], used + found[1]
    for j in table.cells.columns.difference(used):
        name = words(table.heading(j))
        plainly_named = bool(_NAME.fullmatch(name))
        follows_unnamed = not name and j == used[-1] + 1
        if plainly_named or (repeats and (follows_unnamed or _LOOSE_NAME.search(name))):
            try:
                other = _from_column(table, days, j, options)
            except ValueError:
                if plainly_named:
                    raise
                continue
            if other and (name or _is_grid(other.wall)):
                return other, [*used, j]
    return stamps, used


def from_clock_cells(table: Table, days: Times) -> tuple[Stamps, list[int]]:
    """Add the first column of cells such as 09:30, with a column of AM and PM that follows it."""
    j = table.sorts.index(Cell.CLOCK)
    texts, columns = table.cells[j].to_numpy(), [j]
    halves = table.sample(j + 1) if table.sorts[j + 1 : j + 2] == [Cell.TEXT] else []
    if halves and {half.lower() for half in halves} <= {"am", "pm"}:
        texts, columns = texts + table.cells[j + 1].to_numpy(), [j, j + 1]
    return dates.with_clock(days, texts, partial(table.describe, j), table.notes), columns


def _from_column(table: Table, days: Times, column: int, options: Options) -> Stamps | None:
    """Read whole stamps, epoch times, or the digits hhmm, hhmmss or hhmmssfff."""
    cells, describe = table.cells[column], partial(table.describe, column)
    if table.sorts[column] is Cell.DATE:
        if cells.dtype.kind == "M":
            other = from_datetimes(cells)
        else:
            other = dates.from_text(cells.to_numpy(), options.dayfirst, describe, table.notes)
        return other if (other.wall.astype("M8[D]") == days).all() else None
    if table.sorts[column] is not Cell.NUMBER:
        return None
    digits = read_numbers(table, column, options)
    largest = np.nanmax(digits)
    if largest > 240_000_000:
        return from_numbers(digits, False, describe)
    clock = clock_from_digits(digits * (100 if largest <= 2400 else 1e-3 if largest > 24e4 else 1))
    faulty = np.isnat(clock) | ((digits % 1 > 0) & (largest <= 2400))
    refuse(faulty & ~np.isnat(days), describe, "a time of day such as 09:30:00")
    return Stamps(days + clock)


def _is_grid(wall: Times) -> bool:
    """Tell times of day with no heading from the codes of assets, which repeat each day too."""
    times = np.unique(wall[~np.isnat(wall)])
    return len(times) > 2 and bool(find_gaps(times, typical_step(times)).mean() < 0.3)
