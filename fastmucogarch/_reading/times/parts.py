"""Dates and times of day that are spread over several columns."""

import re
from functools import partial

import numpy as np
import pandas as pd

from ..options import Options
from ..tables.cells import MONTHS, Cell, fold
from ..tables.headings import words
from ..tables.numerals import Floats, peek_numbers, read_numbers
from ..tables.table import Table
from ..wording import listing
from . import dates
from .stamps import (
    SHORT_YEARS,
    Stamps,
    Times,
    calendar_days,
    clock_from_digits,
    full_years,
    microseconds,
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


def find_date(table: Table, options: Options) -> tuple[Stamps, list[int]] | None:
    """Read dates from a column of years and those that divide the year."""
    if not any(table.headings) and len(_find(table, ["day", "day", "year"], [], options)) == 3:
        parts = zip(*(_read(table, j, options) for j in range(3)), strict=True)
        texts = np.array(["/".join(f"{part:.0f}" for part in date) for date in parts], object)
        describe = partial(table.describe, 0)
        return dates.from_text(texts, options.dayfirst, describe, table.notes), [0, 1, 2]
    for names in map(str.split, _FORMS if any(table.headings) else _FORMS[:2]):
        columns = _find(table, names, [], options)
        if len(columns) == len(names):
            break
    else:
        return None
    read = {name: _read(table, j, options) for name, j in zip(names, columns, strict=True)}
    if "yearmonth" in read:
        read["year"], read["month"] = np.divmod(read["yearmonth"], 100)
    if "monthday" in read:
        read["month"], read["day"] = np.divmod(read["monthday"], 100)
    if (read["year"] < 100).any():
        table.notes.append(SHORT_YEARS)
    days = _assemble(read)
    _check(table, np.isnat(days) & ~np.isnan(list(read.values())).all(axis=0), columns, "date")
    return Stamps(days), columns


def _assemble(parts: dict[str, Floats]) -> Times:
    """Return the first day of each period. Weeks are those of ISO 8601."""
    year = full_years(parts["year"])
    ones = np.ones(len(year))
    month = parts.get("month", 3 * parts.get("quarter", ones) - 2)
    days = calendar_days(year, month, parts.get("day", ones))
    if "week" in parts:  # The first week holds 4 January.
        days = np.busday_offset(days.astype("M8[D]") + 3, 0, roll="backward", weekmask="Mon")
    later = parts.get("yearday", 7 * parts.get("week", ones) - 6) - 1
    return days + microseconds(later * 86_400e6)


def is_part(table: Table, column: int, options: Options) -> bool:
    """Tell whether a column holds a part of the time, by its heading and its values."""
    heading = table.heading(column)
    return any(
        _names(heading, part) and _fits(table, column, part, options) for part in _SPARE_PARTS
    )


def add_clock(
    table: Table, days: Times, used: list[int], options: Options
) -> tuple[Stamps, list[int]] | None:
    """Add to the dates the columns of hour, minute, second and millisecond that there are."""
    columns = _find(table, ["hour", "minute", "second", "millisecond"], used, options)
    if not columns:
        return None
    digits = sum(
        read_numbers(table, j, options) * weight
        for j, weight in zip(columns, (10_000, 100, 1, 0.001), strict=False)
    )
    clock = clock_from_digits(np.asarray(digits))
    _check(table, np.isnat(clock) & ~np.isnat(days), columns, "time of day")
    return Stamps(days + clock), columns


def _find(table: Table, names: list[str], used: list[int], options: Options) -> list[int]:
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
        fitting = (j for j in candidates if j not in taken and _fits(table, j, name, options))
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


def _fits(table: Table, column: int, part: str, options: Options) -> bool:
    if table.sorts[column] is Cell.TEXT:
        return part == "month" and all(fold(c).strip(".") in MONTHS for c in table.sample(column))
    if table.sorts[column] is not Cell.NUMBER:
        return False
    values = peek_numbers(table, column, options)
    lowest, highest, _ = _PARTS[part]
    fits = (values >= lowest) & (values <= highest)
    if part == "year":
        fits &= (values >= 1700) | ((values < 100) & any(table.headings))
    if part != "second" or len(words(table.heading(column))) < 2:
        fits &= values % 1 == 0
    return bool(fits.mean() > 0.9)


def _read(table: Table, column: int, options: Options) -> Floats:
    if table.sorts[column] is Cell.NUMBER:
        return read_numbers(table, column, options)
    codes, names = pd.factorize(table.cells[column].to_numpy())
    return np.array([MONTHS.get(fold(name).strip(". "), np.nan) for name in names], float)[codes]


def _check(table: Table, faulty: np.ndarray, columns: list[int], wanted: str) -> None:
    if faulty.any():
        raise ValueError(
            f"on {table.unit} {table.cells.index[faulty.argmax()]}, "
            f"{listing(map(table.name, columns))} do not make a {wanted}; correct or remove the row"
        )
