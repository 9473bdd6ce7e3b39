"""Which columns of a table tell the time or number the rows."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..options import DAY, Options
from ..tables.cells import Cell
from ..tables.headings import names_row, names_time, words
from ..tables.numerals import Floats, peek_numbers, read_numbers
from ..tables.table import Table
from . import dates, parts
from .spacing import DAILY, typical_step
from .stamps import Stamps, from_datetimes, from_numbers
from .time_of_day import add_time_of_day, from_clock_cells

_MAIN_NAMES = ("date", "datetime", "date time", "timestamp", "time", "datum")


@dataclass(frozen=True)
class RowTimes:
    """The time of each row.

    Attributes
    ----------
    times
        (n,) stamps or plain numbers; None where the table has no times.
    zone
        "UTC" if the file gives intraday stamps in UTC, "offset" if it gives other offsets and
        `times` are converted to UTC, and None if `times` are as the file's clock shows them.
    columns
        The columns that the times came from.
    counters
        The columns that only number the rows.
    """

    times: NDArray | None
    zone: str | None
    columns: list[int]
    counters: list[int]

    def row_numbers(self, table: Table, options: Options) -> Floats | None:
        """Return the distinct numbers that stand in for times; None if there are no such."""
        if self.times is not None:
            return None
        if not self.counters:
            return np.arange(float(len(table.cells))) if table.index_columns == 0 else None
        numbers = peek_numbers(table, self.counters[-1], options)
        return numbers if pd.Index(numbers).is_unique else None


def find_times(table: Table, options: Options) -> RowTimes:
    """Read the first dates with their times of day, or failing those a count of time."""
    counters = _find_counters(table, options)
    free = [j for j, s in enumerate(table.sorts) if j not in counters and s is not Cell.MISSING]
    named = [j for j in free if any(map(names_time, table.headings[j]))]
    leading = [j for j in free if table.sorts[j] is Cell.NUMBER][:1]
    if found := _find_dates(table, free, named, leading, options):
        stamps, columns = add_time_of_day(table, *found, options)
    elif Cell.CLOCK in table.sorts:
        table.notes.append("its times have no date, so they are placed on 1970-01-01")
        stamps, columns = from_clock_cells(table, np.zeros(len(table.cells), "M8[us]"))
    else:
        numbers = table.sorts.count(Cell.NUMBER) - len(counters)
        counts, columns = _find_count(table, named, leading if numbers > 1 else [], options)
        return RowTimes(counts, None, columns, counters)
    return RowTimes(*_on_one_clock(stamps, options, table.notes), columns, counters)


def is_another_time(table: Table, column: int, options: Options) -> bool:
    """Tell 'close_time' from 'Time Warner', and a column of weekdays from the ticker DAY."""
    if not names_time(table.heading(column)):
        return parts.is_part(table, column, options)
    values = peek_numbers(table, column, options)
    return not (values % 1 > 0).any() or _runs_one_way(values)


def check_one_calendar(
    table: Table, timed_by: list[int], chosen: list[int], options: Options
) -> None:
    """Refuse tables pasted side by side, whose rows do not share their dates."""
    for j in range(max(chosen) if timed_by else 0):
        same_name = table.heading(j) == table.heading(timed_by[0]) != ""
        between_assets = j > min(chosen) and table.sorts[j] is Cell.DATE and not options.columns
        dates_its_neighbour = j > timed_by[0] and j + 1 in chosen and not table.heading(j)
        is_date = (
            same_name or between_assets or (dates_its_neighbour and table.sorts[j] is Cell.DATE)
        )
        if j in timed_by or not is_date:
            continue
        own, first = (_read_stamps(table, k, options) for k in (j, timed_by[0]))
        if own and first and (differ := own.wall.view("i8") != first.wall.view("i8")).any():
            raise ValueError(
                f"{table.describe(j, int(differ.argmax()))}, which is not the row's first date; "
                "save each asset with its dates in a file of its own, and name all the files"
            )


def _find_counters(table: Table, options: Options) -> list[int]:
    """Find the leading columns that only number the rows."""
    found: list[int] = []
    for j, sort in enumerate(table.sorts):
        if sort is not Cell.NUMBER or Cell.NUMBER not in table.sorts[j + 1 :]:
            break
        if names_time(table.heading(j)) or table.name(j) in options.columns:
            break
        if not _numbers_rows(table, j, peek_numbers(table, j, options)):
            break
        found.append(j)
    return found


def _numbers_rows(table: Table, column: int, values: Floats) -> bool:
    if len(values) > 2 and values[0] in (0, 1) and (np.diff(values) == 1).all():
        return True
    if not (values % 1 == 0).all():
        return False
    heading = table.heading(column)
    is_index = table.index_columns == 1 and column == 0 and pd.Index(values).is_unique
    if not is_index:
        if not (table.headings[column] and names_row(heading) and values.max() < 1e7):
            return False
        if heading:  # 'Index' and 'X' may be prices, which rise and fall
            return bool((np.diff(values) > 0).all())
    return not from_numbers(values, False, partial(table.describe, column))


def _find_dates(
    table: Table, free: list[int], named: list[int], leading: list[int], options: Options
) -> tuple[Stamps, list[int]] | None:
    has_dates = Cell.DATE in table.sorts
    if not has_dates and (found := parts.find_date(table, options)):
        return found
    numbers = named if has_dates else named + leading

    def rank(column: int) -> tuple[bool, bool]:
        # 'Date' goes before 'Expiry Date', and that before a column with no telling name.
        return words(table.heading(column)) not in _MAIN_NAMES, column not in named

    for j in sorted(free, key=rank):
        may_be = table.sorts[j] is Cell.DATE or (table.sorts[j] is Cell.NUMBER and j in numbers)
        if may_be and (stamps := _read_stamps(table, j, options)):
            return stamps, [j]
    return None


def _read_stamps(table: Table, column: int, options: Options) -> Stamps | None:
    """Read one column as time stamps; None for numbers that are none."""
    cells, describe = table.cells[column], partial(table.describe, column)
    if cells.dtype.kind == "M":
        return from_datetimes(cells)
    if table.sorts[column] is Cell.DATE:
        return dates.from_text(cells.to_numpy(), options.dayfirst, describe, table.notes)
    heading = table.heading(column)
    values = peek_numbers(table, column, options)
    if not names_time(heading):
        # Large prices and volumes can look like stamps, but they do not run one way.
        steps = np.diff(values)
        if not len(steps) or max((steps >= 0).mean(), (steps <= 0).mean()) < 0.9:
            return None
        if (values % 1 > 0).any() or (len(steps) < 20 and not names_row(heading)):
            return None
    stamps = from_numbers(values, "dat" in words(heading), describe)
    if stamps and np.isnan(values).any():
        read_numbers(table, column, options)  # Reports a cell that is neither a number nor empty.
    return stamps


def _find_count(
    table: Table, named: list[int], leading: list[int], options: Options
) -> tuple[Floats | None, list[int]]:
    """Find times that are plain numbers, such as decimal years."""
    for j in named:
        if table.sorts[j] is not Cell.NUMBER:
            raise ValueError(
                f"{table.describe(j, 0)}, which is not a date in a known form; "
                "write dates as 2024-01-31"
            )
        values = peek_numbers(table, j, options)
        falls = np.diff(values) < 0
        # A long table's times start again with each asset.
        recurs = len(np.unique(values)) <= 0.6 * len(values) and falls.mean() < 0.2
        if recurs or _runs_one_way(values):
            return read_numbers(table, j, options), [j]
        if not (values % 1 > 0).any():
            raise ValueError(
                f"{table.describe(j, int(falls.argmax()) + 1)}, which is neither a date in a "
                "known form nor a count in order; write dates as 2024-01-31"
            )
    for j in leading:
        values = peek_numbers(table, j, options)
        if _is_even_scale(values) and table.name(j) not in options.columns:
            return values, [j]
    return None, []


def _runs_one_way(values: Floats) -> bool:
    steps = np.diff(values)
    return not (steps < 0).any() or not (steps > 0).any()


def _is_even_scale(values: Floats) -> bool:
    """Tell decimal years and elapsed time, which advance by one fixed step, from prices."""
    steps = np.diff(values)
    if len(steps) < 10 or not 0 < steps[0] <= 1:
        return False
    starts_a_scale = 0 <= values[0] <= steps[0] or 1800 < values[0] < 2100
    return bool(starts_a_scale and np.allclose(steps, steps[0], rtol=0.3, atol=0))


def _on_one_clock(stamps: Stamps, options: Options, notes: list[str]) -> tuple[NDArray, str | None]:
    if stamps.offset is None:
        return stamps.wall, None
    present = ~np.isnat(stamps.wall)
    # A daily bar belongs to its local date, wherever midnight falls in UTC.
    if options.every == DAY or typical_step(np.unique(stamps.wall[present])) >= DAILY:
        return stamps.wall, None
    if not stamps.offset[present].astype(np.int64).any():
        return stamps.wall, "UTC"
    notes.append("converted the times to UTC")
    return stamps.wall - stamps.offset, "offset"
