"""Dates and times of day that are spread over several columns."""

import re

import numpy as np
import pandas as pd

from ..options import Options
from ..tables.cells import MONTHS, Cell, fold
from ..tables.headings import words
from ..tables.numerals import Floats, peek_numbers, read_numbers
from ..tables.table import Table
from ..wording import listing
from .stamps import Stamps, Times, calendar_days, clock_from_digits

# Each part's lowest and highest value, and the names that do not abbreviate its English one.
_PARTS = {
    "year": (0, 2250, "jahr annee ano anno jaar rok aaaa jjjj 年 年份 год"),
    "month": (1, 12, "monat mois mes mese maand 月 月份 месяц"),
    "quarter": (1, 4, "quartal trimestre"),
    "day": (1, 31, "date dom mday tag jour dia giorno dag tt jj 日 день"),
    "hour": (0, 24, "stunde heure hora ora uur 时 時 час"),
    "minute": (0, 59, "minuto minuut 分"),
    "second": (0, 60, "sekunde seconde segundo 秒"),
    "millisecond": (0, 999, ""),
}


def find_date(table: Table, options: Options) -> tuple[Stamps, list[int]] | None:
    """Read dates from columns of year and month, perhaps with the day, or of year and quarter."""
    for names in (("year", "month", "day"), ("year", "month"), ("year", "quarter")):
        columns = _find(table, names, [], options)
        if len(columns) == len(names):
            break
    else:
        return None
    year, month, *day = (_read(table, j, options) for j in columns)
    if "quarter" in names:
        month = 3 * month - 2
    if (short := year < 100).any():
        table.notes.append("took two-digit years as 1950 to 2049")
        year = np.where(short, year + np.where(year < 50, 2000, 1900), year)
    days = calendar_days(year, month, day[0] if day else np.ones(len(year)))
    _check(table, np.isnat(days) & ~(np.isnan(year) & np.isnan(month)), columns, "date")
    return Stamps(days), columns


def add_clock(
    table: Table, days: Times, used: list[int], options: Options
) -> tuple[Stamps, list[int]] | None:
    """Add to the dates the columns of hour, minute, second and millisecond that there are."""
    columns = _find(table, ("hour", "minute", "second", "millisecond"), used, options)
    if not columns:
        return None
    digits = sum(
        read_numbers(table, j, options) * weight
        for j, weight in zip(columns, (10_000, 100, 1, 0.001), strict=False)
    )
    clock = clock_from_digits(np.asarray(digits))
    _check(table, np.isnat(clock) & ~np.isnat(days), columns, "time of day")
    return Stamps(days + clock), columns


def _find(table: Table, names: tuple[str, ...], used: list[int], options: Options) -> list[int]:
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
