"""The time of day, where it has other columns than the date."""

import re
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..options import Options
from ..tables.cells import Cell
from ..tables.headings import words
from ..tables.numerals import read_numbers
from ..tables.table import Table
from . import dates, parts
from .spacing import find_gaps, is_dates_only, typical_step
from .stamps import (
    Durations,
    Stamps,
    Times,
    clock_from_digits,
    from_datetimes,
    from_numbers,
    microseconds,
    refuse,
)

_NAME = re.compile(r"\b(?:time|zeit|uhrzeit|hora|heure|hhmm|hhmmss|时间)\b")
_LOOSE_NAME = re.compile(
    rf"{_NAME.pattern}|\b(?:t|ti?me?|hms?|timestamp|hour|clock|ms|(?:min(?:ute)?|sec(?:ond)?|milli(?:second)?)s?)\b"
)


def add_time_of_day(
    table: Table, stamps: Stamps, used: list[int], options: Options
) -> tuple[Stamps, list[int]]:
    """Complete stamps that are only dates; also return all the columns that they came from."""
    days = stamps.wall
    if not is_dates_only(days[~np.isnat(days)]):
        return stamps, used
    repeats = pd.Index(days).has_duplicates
    try:
        found = _find_time_of_day(table, days, used, repeats, options)
    except ValueError:
        if repeats or not options.columns:
            raise
        found = None  # The dates tell the rows apart, and the caller did not ask for the column.
    return (found[0], used + found[1]) if found else (stamps, used)


def _find_time_of_day(
    table: Table, days: Times, used: list[int], repeats: bool, options: Options
) -> tuple[Stamps, list[int]] | None:
    if Cell.CLOCK in table.sorts:
        return from_clock_cells(table, days)
    # Where no date repeats, the rows need no time of day, and only a plain heading is trusted.
    if repeats and (found := parts.add_clock(table, days, used, options)):
        return found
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
                return other, [j]
    return None


def from_clock_cells(table: Table, days: Times) -> tuple[Stamps, list[int]]:
    """Add the first column of cells such as 09:30, with a column of AM and PM that follows it."""
    j = table.sorts.index(Cell.CLOCK)
    texts, columns = table.cells[j].to_numpy(), [j]
    halves = table.sample(j + 1) if table.sorts[j + 1 : j + 2] == [Cell.TEXT] else []
    if halves and {half.lower() for half in halves} <= {"am", "pm"}:
        texts, columns = texts + table.cells[j + 1].to_numpy(), [j, j + 1]
    return dates.with_clock(days, texts, partial(table.describe, j), table.notes), columns


def _from_column(table: Table, days: Times, column: int, options: Options) -> Stamps | None:
    """Read whole stamps, epoch times, or numbers that tell the time of day."""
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
    if np.nanmax(digits) > 240_000_000:
        return from_numbers(digits, False, describe)
    clock = _from_digits(digits, words(table.heading(column)))
    refuse(np.isnat(clock) & ~np.isnat(days), describe, "a time of day such as 09:30:00")
    return Stamps(days + clock)


def _from_digits(digits: NDArray[np.float64], name: str) -> Durations:
    """Read hhmm, hhmmss or hhmmssfff, or else minutes, seconds or milliseconds since midnight."""
    largest = np.nanmax(digits)
    if largest <= 2400:
        digits = np.where(digits % 1 == 0, digits, np.nan)
    scale, seconds = (100, 60) if largest <= 2400 else (1, 1) if largest <= 24e4 else (1e-3, 1e-3)
    clock = clock_from_digits(digits * scale)
    # Two in five counts are no valid digits; fewer faults than one in ten are typing errors.
    is_count = np.isnat(clock[~np.isnan(digits)]).sum() > 0.1 * len(digits) or "midnight" in name
    if is_count and name and largest * seconds <= 86_400 and not (digits < 0).any():
        return microseconds(digits * seconds * 1e6)
    return clock


def _is_grid(wall: Times) -> bool:
    """Tell times of day with no heading from the codes of assets, which repeat each day too."""
    times = np.unique(wall[~np.isnat(wall)])
    return len(times) > 2 and bool(find_gaps(times, typical_step(times)).mean() < 0.3)
