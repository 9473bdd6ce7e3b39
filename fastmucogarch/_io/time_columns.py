"""Which columns of a table tell the time, or only number the rows.

The date is sought first, in one column or in three, and then a time of day to go with it.
Failing dates, a count such as decimal years will do.
"""

import re
from contextlib import nullcontext, suppress
from itertools import takewhile

import numpy as np
import pandas as pd

from . import dates
from . import timestamps as ts
from .cells import Cell, classify, clean_name, fold, months
from .dates import Stamps
from .headings import MAIN_TIME, Field, names_row, names_time, split_heading, words
from .options import ONE_DAY, listing, shown
from .table import Floats, Table
from .timestamps import Times

_FEWEST_ROWS = 10  # Fewer could fall in order by chance.
_CLOCK_NAME = re.compile(r"time|time m|zeit|uhrzeit|hora|heure|hhmm|hhmmss|hms|tm|timestamp|时间")
# The headings of each part of a time, and its highest value. 'M' and 'MO' are also tickers.
_PARTS = {
    "year": ("years?|yr|y+|jahr|annee|ano|anno|jaar|年", 2250),
    "month": ("months?|mon?|mth|mm?|monat|mois|mes|mese|maand|月", 12),
    "day": ("days?|date|dy|dd?|tag|jour|dia|giorno|dag|日", 31),
    "hour": ("hours?|hr|hh?|stunde|heure|hora|时", 24),
    "minute": ("minutes?|mins?|mn|mi|mm?|分", 59),
    "second": ("seconds?|secs?|ss?|sekunde|秒", 60),
    "other": ("quarter|qtr|week|wk|weekday|dow", 53),
}


def find_times(table: Table) -> None:
    """Set `table.times` to the first dates with their times of day, or else to a count of time."""
    table.counters = list(takewhile(lambda j: _numbers_rows(table, j), range(len(table.columns))))
    free = [j for j in table.of_type(Cell.NUMBER, Cell.DATE, Cell.TEXT) if j not in table.counters]
    named = [j for j in free if any(map(names_time, table.headings[j]))]
    numbers = [j for j in free if table.types[j] is Cell.NUMBER]
    if stamps := _find_dates(table, named, numbers[:1]):
        stamps = _add_time_of_day(table, stamps)
    elif clocks := table.of_type(Cell.CLOCK):
        table.notes.warn("no_dates", "its times have no date, so they are placed on 1970-01-01")
        table.timed_by = clocks[:1]
        stamps = _with_column(table, np.zeros(len(table), "M8[us]"), clocks[0])
    else:
        _check_undated(table, numbers)
        table.timed_by = _find_count(table, named)
        table.times = table.numbers(table.timed_by[0]) if table.timed_by else None
        return
    _check_day_and_month(table, stamps.wall)
    table.times, table.zone = _on_one_clock(table, stamps)


def _on_one_clock(table: Table, stamps: Stamps) -> tuple[Times, str | None]:
    """Return the times and the zone of a `Table`."""
    if stamps.offset is None:
        return stamps.wall, None
    present = ~np.isnat(stamps.wall)
    local, utc = stamps.wall[present], (stamps.wall - stamps.offset)[present]
    is_slow = table.options.is_slow or ts.is_slow(np.unique(local))
    # A market that is open from Monday to Friday by the file's clock keeps that clock's dates.
    if is_slow and ts.is_dates_only(utc) and (utc > local).any() and ts.weekdays(local).max() > 4:
        table.notes.add("zone", "took the dates in UTC, since each bar starts at midnight there")
        return stamps.wall - stamps.offset, None
    # Any other daily bar belongs to its local date, wherever midnight falls in UTC.
    if is_slow or table.options.every == ONE_DAY:
        return stamps.wall, None
    if not stamps.offset[present].astype(np.int64).any():
        return stamps.wall, "UTC"
    return stamps.wall - stamps.offset, "offset"


def _check_day_and_month(table: Table, times: Times) -> None:
    """Refuse dates that make sense only with day and month swapped where the day is 12 or less.

    A spreadsheet leaves such dates when it opens a file that was written in another country.
    """
    days = ts.dates_of(times[~np.isnat(times)])
    days = days[np.append(True, days[1:] != days[:-1])[: len(days)]][:20_000]  # Plenty.
    if len(days) < _FEWEST_ROWS:
        return
    year, month, day = (getattr(pd.Index(days), part) for part in ("year", "month", "day"))
    other_month = days.astype("M8[Y]").astype("M8[M]") + (day - 1).to_numpy("m8[M]")
    swapped = np.where(day <= 12, other_month + (month - 1).to_numpy("m8[D]"), days)
    # The number of steps against the order of most rows, and of dates at a weekend.
    disorder = [min((d[1:] < d[:-1]).sum(), (d[1:] > d[:-1]).sum()) for d in (days, swapped)]
    weekends = [(ts.weekdays(d) > 4).sum() for d in (days, swapped)]
    in_one_month = month.nunique() == 1 and day.max() <= 12 and weekends[0] > 0
    if in_one_month and 1 < year.nunique() <= len(np.unique(days)) / 3:
        span = f"1 to 12 {pd.Timestamp(days[0]).month_name()}"
        fault = f"every date lies in {span}, so the rows are probably monthly, with day and month"
    elif disorder[0] > 2 * disorder[1] + (weekends[0] <= weekends[1]):  # One step may be chance.
        fault = "the rows are in order only if day and month are"
    elif weekends[0] >= 5 and not weekends[1]:
        fault = "the dates avoid weekends only if day and month are"
    else:
        return
    option = "" if table.options.dayfirst is None else "change dayfirst (--dayfirst), "
    name = shown(table.name(table.timed_by[0]))
    raise ValueError(
        f"in column {name}, {fault} swapped where the day is 12 or less; "
        f"{option}swap them back, or fetch the file again and do not save it from a spreadsheet"
    )


def is_another_time(table: Table, column: int) -> bool:
    """Tell 'close_time' from 'Time Warner', and a column of weekdays from the ticker DAY."""
    if names_time(heading := table.heading(column)):
        values = table.peek(column)
        return not (values % 1 > 0).any() or _runs_one_way(values)
    parts = ("year", "month", "day", "other")
    return bool(heading) and any(_is_part(table, column, part) for part in parts)


def check_one_calendar(table: Table, chosen: set[int]) -> None:
    """Refuse tables pasted side by side, whose rows do not share their dates."""
    first, leftmost = table.timed_by[0], min(chosen)
    for j in (j for j in range(first + 1, max(chosen)) if j not in table.timed_by):
        is_suspect = j > leftmost
        if table.options.columns:  # A column with another heading may then be an expiry.
            is_suspect = j + 1 in chosen and not table.heading(j)
        is_repeat = table.heading(j) == table.heading(first) != ""
        if is_repeat or (is_suspect and table.types[j] is Cell.DATE):
            differ = np.asarray(table.columns[j], str) != np.asarray(table.columns[first], str)
            remedy = "save each asset with its dates in a file of its own, and name all the files"
            table.refuse(j, differ, f"which is not the row's first date; {remedy}")


# Tables with no dates.


def _numbers_rows(table: Table, column: int) -> bool:
    """Tell a column that only numbers the rows, or that advances by one step as no price does."""
    heading = table.heading(column)
    is_wanted = names_time(heading) or table.name(column) in table.options.columns
    kind, *later = table.types[column:]
    if is_wanted or kind is not Cell.NUMBER or Cell.NUMBER not in later:
        return False
    values = table.peek(column)
    steps, is_whole = np.diff(values), (values % 1 == 0).all()
    if is_whole and dates.from_numbers(table, column, values):
        return False
    if is_whole and table.headings[column] and names_row(heading):
        return not heading or bool((steps > 0).all())  # 'Index' may be a price, which also falls.
    is_even = len(steps) >= 2 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.3, atol=0)
    is_scale = len(steps) >= _FEWEST_ROWS and (is_whole or 1800 < values[0] < 2100)
    return bool(is_even and (0 <= values[0] <= steps[0] or is_scale))


def _check_undated(table: Table, numbers: list[int]) -> None:
    """Refuse a table whose dates stand in its headings, or were turned into other numbers."""
    headings = [table.heading(j) for j in numbers]
    periods = [h for h in headings if fold(h).strip(".") in months() or classify(h) is Cell.DATE]
    if len(periods) >= 3 and 2 * len(periods) > len(headings):
        raise ValueError(
            f"its columns are months or dates ({listing(periods)}), not assets; unstack it, so "
            "that each row has a whole date and each column an asset"
        )
    for j in numbers[:3] if len(table) >= _FEWEST_ROWS else []:
        values = table.peek(j)
        years = np.where(values % 1 > 0, np.round(values * 1e6), values) % 10_000
        ends_in_year = (years >= 1900) & (years < 2100) & (years == np.roll(years, 1))
        counts_days = (values % 1 == 0).all() and _runs_one_way(values) and np.diff(values).all()
        is_known = names_time(table.heading(j)) or table.name(j) in table.options.columns
        if (ends_in_year.mean() > 0.7 or counts_days) and not is_known:
            _refuse_dates(table, j)


def _refuse_dates(table: Table, column: int, row: int = 0) -> None:
    fault = "which is neither a date in a known form nor a count in order"
    raise ValueError(f"{table.describe(column, row)}, {fault}; write whole dates, as 2024-01-31")


def _find_count(table: Table, named: list[int]) -> list[int]:
    """Find a column of times that are plain numbers, such as decimal years."""
    for j in named:
        if table.types[j] is not Cell.NUMBER:
            _refuse_dates(table, j)
        values = table.peek(j)
        falls = np.diff(values) < 0
        # A long table's times start again with each asset.
        if _runs_one_way(values) or (pd.Index(values).duplicated().mean() > 0.4 > 2 * falls.mean()):
            return [j]
        # 'Time Warner' may be a share, but a column headed 'Date' is none.
        if not (values % 1 > 0).any() or MAIN_TIME.fullmatch(words(table.heading(j))):
            _refuse_dates(table, j, int(falls.argmax()) + 1)
    # Numbers that rise from 0 or 1 by one tell only each row's place, but others tell its time.
    for j in table.counters[-1:]:
        values = table.peek(j)
        are_places = values[0] in (0, 1) and (np.diff(values) == 1).all()
        if not are_places and (np.diff(values) > 0).all():
            return [j]
    return []


def _runs_one_way(values: Floats) -> bool:
    steps = np.diff(values)
    return not (steps < 0).any() or not (steps > 0).any()


# The date.


def _find_dates(table: Table, named: list[int], leading: list[int]) -> Stamps | None:
    """Find a column of dates, or numbers that spell dates under a time's heading or up front."""
    written = table.of_type(Cell.DATE)
    if not written and len(parts := _find_parts(table, ["year", "month", "day"])) > 1:
        rows = zip(*(map(clean_name, table.columns[j]) for j in parts), strict=True)
        texts = [" ".join([_full_year(year), *rest]) for year, *rest in rows]
        table.timed_by = parts
        return dates.from_text(table, parts[0], np.array(texts, object))

    def rank(column: int) -> tuple[bool, bool, int]:
        # 'Date' goes before 'Expiry Date', and that before a column with no telling name.
        return not MAIN_TIME.fullmatch(words(table.heading(column))), column not in named, column

    for j in sorted({*named, *(written or leading)} - {*table.of_type(Cell.TEXT)}, key=rank):
        if j in written:
            table.timed_by = [j]
            return dates.from_text(table, j)
        if j in named or _may_be_stamps(table, j):
            is_date = "dat" in words(table.heading(j))
            if stamps := dates.from_numbers(table, j, table.peek(j), is_date):
                table.numbers(j)  # Reports a cell that is neither a number nor empty.
                table.timed_by = [j]
                return stamps
    return None


def _may_be_stamps(table: Table, column: int) -> bool:
    """Tell stamps from large prices and volumes, which do not run one way for long."""
    values = table.peek(column)
    steps = np.diff(values)
    is_ordered = max((steps >= 0).sum(), (steps <= 0).sum()) >= 0.9 * len(steps)
    can_tell = len(steps) >= 2 * _FEWEST_ROWS or names_row(table.heading(column))
    return bool(is_ordered and can_tell and not (values % 1 > 0).any())


def _full_year(year: str) -> str:
    return str(1950 + (int(year) + 50) % 100) if year.isdecimal() and len(year) < 3 else year


def _find_parts(table: Table, names: list[str]) -> list[int]:
    """Find a column for each of the parts in turn, as far as there is one."""
    found: list[int] = []
    for name in names:
        free = [j for j in range(len(table.columns)) if j not in table.timed_by + found]
        if not any(table.headings):  # The parts then stand first, in order, and a price follows.
            free = free[:-1][:1]
        if (column := next((j for j in free if _is_part(table, j, name)), None)) is None:
            break
        found.append(column)
    return found


def _is_part(table: Table, column: int, part: str) -> bool:
    """Tell whether a column's heading, and nine in ten of its values, suit a part of a time."""
    names, highest = _PARTS[part]
    if table.headings[column] and not re.fullmatch(names, words(table.heading(column))):
        return False
    if table.types[column] is not Cell.NUMBER:
        return part == "month" and table.types[column] is Cell.TEXT and any(table.headings)
    values = table.peek(column)
    fits = (values >= 0) & (values <= highest) & ((values % 1 == 0) | (part == "second"))
    if part == "year":  # Only a heading shows that two digits are a year.
        fits &= (values >= 1700) | ((values < 100) & bool(table.headings[column]))
    return bool(fits.mean() > 0.9)


# The time of day, where it has other columns than the date.


def _add_time_of_day(table: Table, stamps: Stamps) -> Stamps:
    """Complete stamps that are only dates."""
    days = stamps.wall
    # Most dates repeat in intraday rows. A few repeats are the overlap of two downloads.
    repeats = bool(pd.Index(days).duplicated().mean() > 0.25)
    are_months = (days == days.astype("M8[M]")).all() and (days != days[0]).any()
    if are_months or not ts.is_dates_only(days[~np.isnat(days)]):
        return stamps
    others = sorted({*table.of_type(Cell.CLOCK, Cell.NUMBER, Cell.DATE)} - {*table.timed_by})
    columns = [j for j in others if _CLOCK_NAME.fullmatch(words(table.heading(j)))]
    # Dates that tell the rows apart need no other time, such as that of their last trade.
    for j in table.of_type(Cell.CLOCK):
        is_of_extreme = split_heading(table.heading(j))[1] in (Field.HIGH, Field.LOW)
        if (repeats or len(table) == 1 or not table.heading(j)) and not is_of_extreme:
            columns.append(j)
    is_optional = table.options.columns and not repeats
    for j in columns:
        with suppress(ValueError) if is_optional else nullcontext():
            found = _with_column(table, days, j)
            if not (np.abs(found.wall - days) > ONE_DAY).any():  # Or else it is another event's.
                table.timed_by.append(j)
                return found
    if repeats and (parts := _find_parts(table, ["hour", "minute", "second"])):
        digits = np.sum([table.numbers(j) * 100 ** (2 - k) for k, j in enumerate(parts)], axis=0)
        table.timed_by += parts
        return dates.with_digits(table, parts[0], days, digits)
    return stamps


def _with_column(table: Table, days: Times, column: int) -> Stamps:
    """Complete dates by whole stamps, by digits, or by cells such as 09:30 with their AM and PM."""
    if table.types[column] is Cell.DATE:
        return dates.from_text(table, column)
    if table.types[column] is Cell.NUMBER:
        digits = table.numbers(column)
        largest = np.nanmax(digits)
        epochs = largest > 240_000_000 and dates.from_numbers(table, column, digits)
        scale = 100 if largest <= 2400 else 1 if largest <= 240_000 else 0.001  # To hhmmss.
        digits = np.where((digits % 1 > 0) & (scale == 100), np.nan, scale * digits)
        return epochs or dates.with_digits(table, column, days, digits)
    texts, after = table.columns[column], column + 1
    if after in table.of_type(Cell.TEXT) and {*map(fold, table.sample(after))} <= {"am", "pm"}:
        texts = texts + table.columns[after]
        table.timed_by.append(after)
    return dates.with_clock(table, column, days, texts)
