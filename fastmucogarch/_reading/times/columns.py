"""Which columns of a table tell the time or number the rows."""

import re
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..options import Options
from ..tables.cells import Cell, usual_sort
from ..tables.headings import names_row, names_time, words
from ..tables.numerals import Floats, read_numbers
from ..tables.table import Table
from ..wording import listing
from . import dates
from .dates import Stamps

_MAIN_NAMES = ("date", "datetime", "date time", "timestamp", "time", "datum")
_CLOCK_NAMES = ("time", "zeit", "uhrzeit", "hora", "heure", "hhmm", "hhmmss")


@dataclass(frozen=True)
class Timing:
    """The time of each row, as stamps or plain numbers, and the columns that it came from."""

    times: Stamps | Floats | None
    columns: list[int]


def sort_columns(table: Table) -> list[Cell]:
    """Say what each column mostly holds."""
    sorts = []
    for j, column in table.cells.items():
        if column.dtype != object:
            sort = Cell.NUMBER if table.holds_numbers(j) else Cell.DATE
            sorts.append(sort if column.notna().any() else Cell.MISSING)
            continue
        sample = table.sample(j)
        sort = usual_sort(sample)
        # Numbers in a form that is not understood must raise an error, not be passed over.
        numeric = sum(bool(re.match(r"\W{0,2}\d", cell)) for cell in sample)
        if sort is Cell.TEXT and 2 * numeric >= len(sample) and not names_time(table.heading(j)):
            sort = Cell.NUMBER
        sorts.append(sort)
    return sorts


def find_row_numbers(table: Table, sorts: list[Cell], options: Options) -> list[int]:
    """Find the leading columns that only number the rows."""
    found: list[int] = []
    for j in range(len(sorts) - 1):
        if sorts[j] is not Cell.NUMBER or Cell.NUMBER not in sorts[j + 1 :]:
            break
        if names_time(table.heading(j)) or table.name(j) in options.columns:
            break
        values = read_numbers(table, j, options)
        counts = len(values) > 2 and values[0] in (0, 1) and (np.diff(values) == 1).all()
        labelled = bool(table.headings[j]) and names_row(table.heading(j))
        labelled = labelled and bool((values % 1 == 0).all() and values.max() < 1e7)
        if table.heading(j):  # 'Index' and 'X' may be prices, which rise and fall
            labelled = labelled and bool((np.diff(values) > 0).all())
        elif labelled:
            labelled = not dates.from_numbers(values, False, partial(table.describe, j))
        if not (counts or labelled):
            break
        found.append(j)
    return found


def find_timing(table: Table, sorts: list[Cell], skipped: list[int], options: Options) -> Timing:
    """Read the first column of dates, with the time of day from another if it lacks one."""
    free = [j for j, sort in enumerate(sorts) if j not in skipped and sort is not Cell.MISSING]
    by_name = {words(table.heading(j)): j for j in reversed(free)}
    if Cell.DATE not in sorts and {"year", "month"} <= by_name.keys():
        return _from_parts(table, by_name, options)
    named = [j for j in free if any(map(names_time, table.headings[j]))]
    leading = [j for j in free if sorts[j] is Cell.NUMBER][:1]
    # 'Date' goes before 'Expiry Date', and that before a column with no telling name.
    for j in sorted(
        free, key=lambda j: (words(table.heading(j)) not in _MAIN_NAMES, j not in named)
    ):
        if sorts[j] is Cell.DATE or (sorts[j] is Cell.NUMBER and j in named + leading):
            if j not in named and sorts[j] is Cell.NUMBER and Cell.DATE in sorts:
                continue
            if stamps := read_stamps(table, j, sorts[j], options):
                return _with_time_of_day(table, stamps, j, sorts, options)
    if Cell.CLOCK in sorts:
        j = sorts.index(Cell.CLOCK)
        table.notes.append("its times have no date, so they are placed on 1970-01-01")
        days = np.zeros(len(table.cells), "M8[us]")
        texts = table.cells[j].to_numpy()
        return Timing(dates.with_clock(days, texts, partial(table.describe, j), table.notes), [j])
    for j in named:
        if sorts[j] is not Cell.NUMBER:
            raise ValueError(
                f"{table.describe(j, 0)}, which is not a date in a known form; "
                "write dates as 2024-01-31"
            )
        values = read_numbers(table, j, options)
        steps = np.diff(values)
        # A long table's times start again with each asset.
        if not (steps < 0).any() or not (steps > 0).any() or _recurs(values):
            return Timing(values, [j])
        if not (values % 1 > 0).any():
            raise ValueError(
                f"{table.describe(j, int((steps < 0).argmax()) + 1)}, which is neither a date in a "
                "known form nor a count in order; write dates as 2024-01-31"
            )
    if leading and sorts.count(Cell.NUMBER) > len(skipped) + 1:
        values = read_numbers(table, leading[0], options)
        if _is_even_scale(values) and table.name(leading[0]) not in options.columns:
            return Timing(values, leading)
    return Timing(None, [])


def read_stamps(table: Table, column: int, sort: Cell, options: Options) -> Stamps | None:
    """Read one column as time stamps; None for numbers that are none."""
    cells, describe = table.cells[column], partial(table.describe, column)
    if cells.dtype.kind == "M":
        return dates.from_datetimes(cells)
    if sort is Cell.DATE:
        return dates.from_text(cells.to_numpy(), options.dayfirst, describe, table.notes)
    values = read_numbers(table, column, options)
    heading = table.heading(column)
    if not names_time(heading):
        # Large prices and volumes can look like stamps, but they do not run one way.
        steps = np.diff(values)
        if not len(steps) or max((steps >= 0).mean(), (steps <= 0).mean()) < 0.9:
            return None
        if (values % 1 > 0).any() or (len(steps) < 20 and not names_row(heading)):
            return None
    return dates.from_numbers(values, "dat" in words(heading), describe)


def _with_time_of_day(
    table: Table, stamps: Stamps, column: int, sorts: list[Cell], options: Options
) -> Timing:
    present = stamps.wall[~np.isnat(stamps.wall)]
    if (present != present.astype("M8[D]")).any():
        return Timing(stamps, [column])
    for j, sort in enumerate(sorts):
        describe = partial(table.describe, j)
        if sort is Cell.CLOCK:
            texts = table.cells[j].to_numpy()
            return Timing(dates.with_clock(stamps.wall, texts, describe, table.notes), [column, j])
        if j == column or words(table.heading(j)) not in _CLOCK_NAMES:
            continue
        if sort is Cell.DATE:
            other = read_stamps(table, j, sort, options)
            if other and (other.wall.astype("M8[D]") == stamps.wall).all():
                return Timing(other, [column, j])
        elif sort is Cell.NUMBER:
            digits = read_numbers(table, j, options)
            if other := dates.from_numbers(digits, False, describe) if digits[0] > 1e8 else None:
                return Timing(other, [column, j])
            clock = dates.clock_from_digits(digits * (100 if np.nanmax(digits) <= 2400 else 1))
            if (faulty := np.isnat(clock) & ~np.isnat(stamps.wall)).any():
                raise ValueError(
                    f"{describe(int(faulty.argmax()))}, which is not a time of day; "
                    "write times as 09:30:00"
                )
            return Timing(Stamps(stamps.wall + clock), [column, j])
    return Timing(stamps, [column])


def _from_parts(table: Table, by_name: dict[str, int], options: Options) -> Timing:
    names = ("year", "month", "day", "hour", "minute", "second")
    columns = [by_name[name] for name in names if name in by_name]
    year, month, day, hour, minute, second = (
        read_numbers(table, by_name[name], options)
        if name in by_name
        else np.full(len(table.cells), float(name == "day"))
        for name in names
    )
    clock = dates.clock_from_digits(hour * 10_000 + minute * 100 + second)
    wall = dates.calendar_days(year, month, day) + clock
    if (faulty := np.isnat(wall)).any():
        raise ValueError(
            f"on {table.unit} {table.cells.index[faulty.argmax()]}, "
            f"{listing(map(table.name, columns))} do not make a date; correct or remove the row"
        )
    return Timing(Stamps(wall), columns)


def _recurs(values: Floats) -> bool:
    steps = np.diff(values)
    return len(np.unique(values)) <= 0.6 * len(values) and bool((steps < 0).mean() < 0.2)


def _is_even_scale(values: Floats) -> bool:
    """Tell decimal years and elapsed time, which advance by one fixed step, from prices."""
    steps = np.diff(values)
    if len(steps) < 10 or not 0 < steps[0] <= 1:
        return False
    starts_a_scale = 0 <= values[0] <= steps[0] or 1800 < values[0] < 2100
    return bool(starts_a_scale and np.allclose(steps, steps[0], rtol=0.3, atol=0))
