"""Which columns of a table tell the time, or only number the rows.

The date is sought first, in one column or in several, and then a time of day to go with it.
Failing dates, a count such as decimal years will do.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from . import timestamps as ts
from .cells import MONTHS, Cell, fold, names_row, names_time, words
from .options import ONE_DAY, listing, shown
from .table import Floats, Mask, Table
from .timestamps import Stamps, Times

Found = tuple[Stamps, list[int]]  # Stamps, and the columns that they came from.

_FEWEST_DATES = 10  # Fewer could fall in order by chance when day and month are swapped.
_MOST_DATES = 20_000  # Plenty to show such a swap.
_MAIN_NAMES = ("date", "datetime", "date time", "timestamp", "time", "datum")
_CLOCK_NAME = re.compile(r"\b(?:time|zeit|uhrzeit|hora|heure|hhmm|hhmmss|时间)\b")
_LOOSE_CLOCK_NAME = re.compile(
    rf"{_CLOCK_NAME.pattern}|\b(?:t|ti?me?|hms?|timestamp|hour|clock|ms"
    r"|(?:min(?:ute)?|sec(?:ond)?|milli(?:second)?)s?)\b"
)
# Each part's lowest and highest value, and the names that do not abbreviate its English one.
_PARTS = {
    "year": (0, 2250, "jahr annee ano anno jaar rok aaaa jjjj 年 年份 год"),
    "month": (1, 12, "monat mois mes mese maand 月 月份 месяц"),
    "quarter": (1, 4, "quartal trimestre"),
    "day": (1, 31, "date dom mday tag jour dia giorno dag tt jj 日 день"),
    "week": (0, 53, "woche kw semaine semana 周"),
    "yearday": (1, 366, "doy yday jday julian"),
    "yearmonth": (1700_01, 2250_12, "yyyymm"),
    "monthday": (1_01, 12_31, "mmdd"),
    "weekday": (0, 7, "dow"),
    "hour": (0, 24, "stunde std heure hora ora uur 时 時 час"),
    "minute": (0, 59, "minuto minuut 分"),
    "second": (0, 60, "sekunde seconde segundo 秒"),
    "millisecond": (0, 999, ""),
}
# The first two are also tried where there are no headings.
_FORMS = (
    *("year month day", "year month", "year quarter", "year week"),
    *("year monthday", "year yearday", "yearmonth day"),
)
# Some whole prices under a ticker such as MS would pass for the other parts.
_SPARE_PARTS = ("year", "quarter", "month", "week", "day", "weekday", "hour")


class Timing(NamedTuple):
    """Where a table's times came from.

    `zone` is "UTC" if the file gives intraday stamps in UTC, "offset" if it gives other offsets
    and the times were converted to UTC, and None if they are as the file's clock shows them.
    """

    columns: list[int]
    counters: list[int]  # The columns that only number the rows.
    zone: str | None = None


def find_times(table: Table) -> Timing:
    """Set `table.times` to the first dates with their times of day, or else to a count of time."""
    counters = _find_counters(table)
    free = [j for j in table.cells if j not in counters and table.types[j] is not Cell.MISSING]
    named = [j for j in free if any(map(names_time, table.headings[j]))]
    leading = [j for j in free if table.types[j] is Cell.NUMBER][:1]
    if found := _find_dates(table, named, leading):
        stamps, columns = _add_time_of_day(table, *found)
    elif Cell.CLOCK in table.types:
        table.note("no_dates", "its times have no date, so they are placed on 1970-01-01")
        stamps, columns = _from_clock_cells(table, np.zeros(len(table.cells), "M8[us]"))
    else:
        numbers = table.types.count(Cell.NUMBER) - len(counters)
        columns = _find_count(table, named, leading if numbers > 1 else [])
        table.times = table.numbers(columns[0]) if columns else None
        return Timing(columns, counters)
    _check_day_and_month(table, columns[0], stamps.wall)
    table.times, zone = _on_one_clock(table, stamps)
    return Timing(columns, counters, zone)


def row_numbers(table: Table, timing: Timing) -> Floats | None:
    """Return the distinct numbers that can stand in for times; None if there are no such."""
    if not timing.counters:
        return np.arange(float(len(table.cells))) if table.index_columns == 0 else None
    numbers = table.peek(timing.counters[-1])
    return numbers if pd.Index(numbers).is_unique else None


def _on_one_clock(table: Table, stamps: Stamps) -> tuple[Times, str | None]:
    """Return the times and the zone of `Timing`."""
    if stamps.offset is None:
        return stamps.wall, None
    present = ~np.isnat(stamps.wall)
    local, utc = stamps.wall[present], (stamps.wall - stamps.offset)[present]
    is_slow = table.options.is_slow or ts.is_slow(np.unique(local))
    # A market that is open from Monday to Friday by the file's clock keeps that clock's dates.
    if is_slow and ts.is_dates_only(utc) and (utc > local).any() and ts.weekdays(local).max() > 4:
        table.note("zone", "took the dates in UTC, since each daily bar starts at midnight there")
        return stamps.wall - stamps.offset, None
    # Any other daily bar belongs to its local date, wherever midnight falls in UTC.
    if is_slow or table.options.every == ONE_DAY:
        return stamps.wall, None
    if not stamps.offset[present].astype(np.int64).any():
        return stamps.wall, "UTC"
    table.note("zone", "converted the times to UTC")
    return stamps.wall - stamps.offset, "offset"


def _check_day_and_month(table: Table, column: int, times: Times) -> None:
    """Refuse dates that make sense only with day and month swapped where the day is 12 or less.

    A spreadsheet leaves such dates when it opens a file that was written in another country.
    """
    days = ts.dates_of(times[~np.isnat(times)])
    days = days[np.append(True, days[1:] != days[:-1])[: len(days)]][:_MOST_DATES]
    if len(days) < _FEWEST_DATES:
        return
    year, month, day = (getattr(pd.Index(days), part) for part in ("year", "month", "day"))
    swapped = np.where(day <= 12, ts.calendar_days(year, day, month), days)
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
    option = (
        "" if table.options.dayfirst is None else "change dayfirst (--dayfirst, --monthfirst), "
    )
    raise ValueError(
        f"in column {shown(table.name(column))}, {fault} swapped where the day is 12 or less; "
        f"{option}swap them back, or fetch the file again and do not save it from a spreadsheet"
    )


def is_another_time(table: Table, column: int) -> bool:
    """Tell 'close_time' from 'Time Warner', and a column of weekdays from the ticker DAY."""
    heading = table.heading(column)
    if not names_time(heading):
        return any(_names(heading, part) and _fits(table, column, part) for part in _SPARE_PARTS)
    values = table.peek(column)
    return not (values % 1 > 0).any() or _runs_one_way(values)


def check_one_calendar(table: Table, timed_by: list[int], chosen: list[int]) -> None:
    """Refuse tables pasted side by side, whose rows do not share their dates."""
    for j in range(max(chosen) if timed_by else 0):
        same_name = table.heading(j) == table.heading(timed_by[0]) != ""
        between_assets = j > min(chosen) and not table.options.columns
        before_an_asset = j > timed_by[0] and j + 1 in chosen and not table.heading(j)
        dates_an_asset = table.types[j] is Cell.DATE and (between_assets or before_an_asset)
        if j in timed_by or not (same_name or dates_an_asset):
            continue
        own, first = _read_stamps(table, j), _read_stamps(table, timed_by[0])
        if own and first:
            differ = own.wall.view("i8") != first.wall.view("i8")  # So that NaT equals NaT.
            remedy = "save each asset with its dates in a file of its own, and name all the files"
            table.refuse(j, differ, f"which is not the row's first date; {remedy}")


# Numbers that count the rows or the time.


def _find_counters(table: Table) -> list[int]:
    """Find the leading columns that only number the rows."""
    for j, kind in enumerate(table.types):
        before_numbers = kind is Cell.NUMBER and Cell.NUMBER in table.types[j + 1 :]
        is_wanted = names_time(table.heading(j)) or table.name(j) in table.options.columns
        if not before_numbers or is_wanted or not _numbers_rows(table, j):
            break
    return list(range(j))


def _numbers_rows(table: Table, column: int) -> bool:
    values, heading = table.peek(column), table.heading(column)
    if len(values) > 2 and values[0] in (0, 1) and (np.diff(values) == 1).all():
        return True
    if not (values % 1 == 0).all():
        return False
    is_index = table.index_columns == 1 and column == 0 and pd.Index(values).is_unique
    if not is_index:
        if not (table.headings[column] and names_row(heading) and values.max() < 1e7):
            return False
        if heading:  # 'Index' and 'X' may be prices, which rise and fall.
            return bool((np.diff(values) > 0).all())
    return not ts.from_numbers(table, column, values)


def _find_count(table: Table, named: list[int], leading: list[int]) -> list[int]:
    """Find a column of times that are plain numbers, such as decimal years."""
    remedy = "write dates as 2024-01-31"
    for j in named:
        if table.types[j] is not Cell.NUMBER:
            fault = "which is not a date in a known form"
            raise ValueError(f"{table.describe(j, 0)}, {fault}; {remedy}")
        values = table.peek(j)
        falls = np.diff(values) < 0
        # A long table's times start again with each asset.
        recurs = len(np.unique(values)) <= 0.6 * len(values) and falls.mean() < 0.2
        if recurs or _runs_one_way(values):
            return [j]
        if not (values % 1 > 0).any():
            fault = "which is neither a date in a known form nor a count in order"
            table.refuse(j, np.append(False, falls), f"{fault}; {remedy}")
    unwanted = [j for j in leading if table.name(j) not in table.options.columns]
    return [j for j in unwanted if _is_even_scale(table.peek(j))]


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


# The date.


def _find_dates(table: Table, named: list[int], leading: list[int]) -> Found | None:
    """Find a column of dates, or numbers that spell dates under a time's heading or up front."""
    dates = [j for j in table.cells if table.types[j] is Cell.DATE]
    if not dates and (found := _date_from_parts(table)):
        return found
    numbers = [j for j in named if table.types[j] is Cell.NUMBER]

    def rank(column: int) -> tuple[bool, bool, int]:
        # 'Date' goes before 'Expiry Date', and that before a column with no telling name.
        return words(table.heading(column)) not in _MAIN_NAMES, column not in named, column

    for j in sorted({*numbers, *(dates or leading)}, key=rank):
        if stamps := _read_stamps(table, j):
            return stamps, [j]
    return None


def _read_stamps(table: Table, column: int) -> Stamps | None:
    """Read one column as time stamps; None for numbers that are none."""
    if table.types[column] is Cell.DATE or table.cells[column].dtype.kind == "M":
        return ts.from_dates(table, column)
    values, heading = table.peek(column), table.heading(column)
    if not names_time(heading):
        # Large prices and volumes can look like stamps, but they do not run one way.
        steps = np.diff(values)
        if not len(steps) or max((steps >= 0).mean(), (steps <= 0).mean()) < 0.9:
            return None
        if (values % 1 > 0).any() or (len(steps) < 20 and not names_row(heading)):
            return None
    stamps = ts.from_numbers(table, column, values, named="dat" in words(heading))
    if stamps and np.isnan(values).any():
        table.numbers(column)  # Reports a cell that is neither a number nor empty.
    return stamps


def _date_from_parts(table: Table) -> Found | None:
    """Read a column of years and those that divide the year. A period gets its first day."""
    if not any(table.headings) and len(_find_parts(table, ["day", "day", "year"], [])) == 3:
        rows = zip(*(_read_part(table, j) for j in range(3)), strict=True)
        texts = pd.Series(["/".join(f"{part:.0f}" for part in row) for row in rows], dtype=object)
        return ts.from_dates(table, 0, texts), [0, 1, 2]
    for names in map(str.split, _FORMS if any(table.headings) else _FORMS[:2]):
        columns = _find_parts(table, names, [])
        if len(columns) == len(names):
            break
    else:
        return None
    parts = {name: _read_part(table, j) for name, j in zip(names, columns, strict=True)}
    if "yearmonth" in parts:
        parts["year"], parts["month"] = np.divmod(parts["yearmonth"], 100)
    if "monthday" in parts:
        parts["month"], parts["day"] = np.divmod(parts["monthday"], 100)
    if (parts["year"] < 100).any():
        table.note("short_years", ts.SHORT_YEARS)
    ones = np.ones(len(table.cells))
    month = parts.get("month", 3 * parts.get("quarter", ones) - 2)
    days = ts.calendar_days(ts.full_years(parts["year"]), month, parts.get("day", ones))
    if "week" in parts:  # By ISO 8601, the first week holds 4 January.
        days = np.busday_offset(days.astype("M8[D]") + 3, 0, roll="backward", weekmask="Mon")
    later = parts.get("yearday", 7 * parts.get("week", ones) - 6) - 1
    days = days + ts.microseconds(later * 86_400e6)
    _check_parts(table, np.isnat(days) & ~np.isnan([*parts.values()]).all(axis=0), columns, "date")
    return Stamps(days), columns


def _find_parts(table: Table, names: list[str], used: list[int]) -> list[int]:
    """Find a column for each of the parts in turn, as far as there is one.

    Headings such as 'mm', 'M' and 'MO' are ambiguous, or are tickers, so the values must fit too.
    """
    found: list[int] = []
    for name in names:
        taken = used + found
        if any(table.headings):
            candidates = [j for j in table.cells if _names(table.heading(j), name)]
        else:  # With no header the parts stand first, in order, and a price follows.
            candidates = list(table.cells)[max(taken, default=-1) + 1 : -1][:1]
        fitting = (j for j in candidates if j not in taken and _fits(table, j, name))
        if (column := next(fitting, None)) is None:
            break
        found.append(column)
    return found


def _names(heading: str, part: str) -> bool:
    """Tell whether a heading is the part's name, or abbreviates it as 'yr' and 'yyyy' do."""
    some_letters = "".join(f"{letter}?" for letter in part[1:])
    abbreviation = f"{part[0]}+|{part[0]}{some_letters}(?:(?<=..)s)?"
    others = fold(_PARTS[part][2]).split()
    tokens = words(heading).split()
    return len(tokens) <= 2 and any(t in others or re.fullmatch(abbreviation, t) for t in tokens)


def _fits(table: Table, column: int, part: str) -> bool:
    """Tell whether nine in ten of a column's values are possible for the part."""
    if table.types[column] is Cell.TEXT:
        return part == "month" and all(fold(c).strip(".") in MONTHS for c in table.sample(column))
    if table.types[column] is not Cell.NUMBER:
        return False
    values = table.peek(column)
    lowest, highest, _ = _PARTS[part]
    fits = (values >= lowest) & (values <= highest)
    if part == "year":
        fits &= (values >= 1700) | ((values < 100) & any(table.headings))
    if part != "second" or len(words(table.heading(column))) < 2:
        fits &= values % 1 == 0
    return bool(fits.mean() > 0.9)


def _read_part(table: Table, column: int) -> Floats:
    if table.types[column] is Cell.NUMBER:
        return table.numbers(column)
    codes, names = pd.factorize(table.cells[column].to_numpy())
    return np.array([MONTHS.get(fold(name).strip(". "), np.nan) for name in names], float)[codes]


def _check_parts(table: Table, faulty: Mask, columns: list[int], wanted: str) -> None:
    if faulty.any():
        raise ValueError(
            f"on {table.unit} {table.cells.index[faulty.argmax()]}, "
            f"{listing(map(table.name, columns))} do not make a {wanted}; correct or remove the row"
        )


# The time of day, where it has other columns than the date.


def _add_time_of_day(table: Table, stamps: Stamps, used: list[int]) -> Found:
    """Complete stamps that are only dates."""
    days = stamps.wall
    if not ts.is_dates_only(days[~np.isnat(days)]):
        return stamps, used
    # Most dates repeat in intraday rows. A few repeats are the overlap of two downloads.
    repeats = bool(pd.Index(days).duplicated().mean() > 0.25)
    try:
        found = _find_time_of_day(table, days, used, repeats)
    except ValueError:
        if repeats or not table.options.columns:
            raise
        found = None  # The dates tell the rows apart, and the caller did not ask for the column.
    return (found[0], used + found[1]) if found else (stamps, used)


def _find_time_of_day(table: Table, days: Times, used: list[int], repeats: bool) -> Found | None:
    if Cell.CLOCK in table.types:
        return _from_clock_cells(table, days)
    # Where the dates do not repeat, only a plain heading is trusted to give a time of day.
    if repeats and (parts := _find_parts(table, ["hour", "minute", "second", "millisecond"], used)):
        weights = zip(parts, (10_000, 100, 1, 0.001), strict=False)
        clock = ts.clock_from_digits(np.sum([table.numbers(j) * w for j, w in weights], axis=0))
        _check_parts(table, np.isnat(clock) & ~np.isnat(days), parts, "time of day")
        return Stamps(days + clock), parts
    for j in table.cells.columns.difference(used):
        name = words(table.heading(j))
        if re.search(r"\b(?:high|low)", name):  # The time of a bar's high is not the bar's time.
            continue
        plainly_named = bool(_CLOCK_NAME.fullmatch(name))
        follows_unnamed = not name and j == used[-1] + 1
        if plainly_named or (repeats and (follows_unnamed or _LOOSE_CLOCK_NAME.search(name))):
            try:
                other = _with_column(table, days, j)
            except ValueError:
                if plainly_named:
                    raise
                continue
            if other and (name or _is_grid(other.wall)):
                return other, [j]
    return None


def _from_clock_cells(table: Table, days: Times) -> Found:
    """Add the first column of cells such as 09:30, with a column of AM and PM that follows it."""
    j = table.types.index(Cell.CLOCK)
    texts, columns = table.cells[j].to_numpy(), [j]
    halves = table.sample(j + 1) if table.types[j + 1 : j + 2] == [Cell.TEXT] else []
    if halves and {half.lower() for half in halves} <= {"am", "pm"}:
        texts, columns = texts + table.cells[j + 1].to_numpy(), [j, j + 1]
    return ts.with_clock(table, j, days, texts), columns


def _with_column(table: Table, days: Times, column: int) -> Stamps | None:
    """Complete the dates from whole stamps of the same days, or from numbers."""
    if table.types[column] is Cell.DATE:
        other = ts.from_dates(table, column)
        return other if (ts.dates_of(other.wall) == days).all() else None
    if table.types[column] is Cell.NUMBER:
        return ts.with_numeric_clock(table, column, days, words(table.heading(column)))
    return None


def _is_grid(wall: Times) -> bool:
    """Tell times of day with no heading from the codes of assets, which repeat each day too."""
    times = np.unique(wall[~np.isnat(wall)])
    return len(times) > 2 and bool(ts.find_gaps(times, ts.typical_step(times)).mean() < 0.3)
