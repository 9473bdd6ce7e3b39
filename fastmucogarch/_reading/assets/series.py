"""A file to series of prices or returns, each in time order with one row per stamp."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..options import Options
from ..tables.cells import Cell, fold
from ..tables.formats import read_table
from ..tables.numerals import Floats, peek_numbers
from ..tables.table import Rows, Table, check_shape
from ..times.columns import RowTimes, check_one_calendar, find_times, is_another_time
from ..wording import CHOOSE_COLUMNS, count, listing
from .codes import missing_codes
from .fillers import Bar, find_bars, find_fillers
from .ordering import in_time_order, last_in_intervals, merge_repeats
from .recognition import Sample
from .selection import Choice, choose_columns, match_columns
from .symbols import find_symbols, rows_by_symbol
from .values import read_values

_SAMPLE_ROWS = 2000


@dataclass(frozen=True)
class Series:
    """Assets that share their times.

    Attributes
    ----------
    times
        (n,) increasing stamps or numbers; None where the file has no times.
    values
        (n, k), with NaN where a value is missing.
    zone, row_numbers
        As in `RowTimes`.
    indexed
        Whether the file is a saved DataFrame, whose index labels the rows.
    """

    source: str
    labels: list[str]
    kind: str
    times: NDArray | None
    values: Floats
    zone: str | None
    row_numbers: Floats | None
    indexed: bool


def read_series(path: Path, options: Options) -> tuple[list[Series], list[str], set[str]]:
    """Read one file; also return its notes, and the names in `columns` that it has."""
    table, stem = read_table(path, options), _stem(path)
    clock = find_times(table, options)
    free = [j for j, sort in enumerate(table.sorts) if sort is not Cell.MISSING]
    free = [j for j in free if j not in clock.counters + clock.columns]
    symbol = find_symbols(table, free, clock.times, options)
    groups = rows_by_symbol(table, symbol)
    sample = _sample(table, [j for j in free if j != symbol], groups, clock.times, options)
    choices, groups, matched = _select(table, sample, groups, stem, options)
    if symbol is not None and "" in groups:
        groups = _drop_unnamed_rows(table, symbol, groups, clock.times)
    chosen = [choice.column for choice in choices]
    check_one_calendar(table, clock.columns, chosen, options)
    bars = find_bars(table, sample, chosen)
    numbers = clock.row_numbers(table, options) if symbol is None else None
    indexed = table.index_columns is not None

    series = []
    for name, rows in groups.items():
        own = table.take(rows)
        times = None if clock.times is None else clock.times[rows]
        kind, times, values = _read_rows(own, times, choices, bars, options)
        table.notes += [f"{name}: {note}" if name else note for note in own.notes]
        labels = [_label(table, choice, name, stem, len(choices)) for choice in choices]
        series.append(Series(str(path), labels, kind, times, values, clock.zone, numbers, indexed))
    summary = _summary(table, clock, choices, symbol, list(groups), series)
    return series, list(dict.fromkeys([summary, *table.notes])), matched


def _read_rows(
    table: Table,
    times: NDArray | None,
    choices: list[Choice],
    bars: list[Bar],
    options: Options,
) -> tuple[str, NDArray | None, Floats]:
    """Return the kind, the times and the values of one symbol's rows, or of all."""
    if times is not None:
        rows = in_time_order(table, times, [choice.column for choice in choices], options)
        table, times = table.take(rows, table.notes), times[rows]
    kind, values = read_values(table, choices, options)
    if kind == "prices" and (fillers := find_fillers(table, values, bars, times, options)).any():
        values[fillers] = np.nan
        if times is not None:  # With no row, a day is a holiday; with an empty one, it is a gap.
            rows = np.flatnonzero(~(fillers.any(axis=1) & np.isnan(values).all(axis=1)))
            table, times, values = table.take(rows, table.notes), times[rows], values[rows]
    if options.every is not None:
        if times is None or times.dtype.kind != "M" or kind != "prices":
            raise ValueError("every (--every) needs prices with dates; leave it out")
        return kind, *last_in_intervals(table, times, values, options.every)
    return (kind, None, values) if times is None else (kind, *merge_repeats(table, times, values))


def _sample(
    table: Table, free: list[int], groups: dict[str, Rows], times: NDArray | None, options: Options
) -> Sample:
    """Take some rows of one symbol, in time order, of each column that may hold an asset."""
    rows = max(groups.values(), key=len)[:_SAMPLE_ROWS]
    some = table.take(rows if times is None else rows[np.argsort(times[rows], kind="stable")])
    sample = {}
    for j in (j for j in free if table.sorts[j] is Cell.NUMBER):
        if table.name(j) in options.columns or not is_another_time(table, j, options):
            values = peek_numbers(some, j, options)
            sample[j] = np.where(missing_codes(values), np.nan, values)
    if not sample:
        raise ValueError("it has no column of prices or returns; give one beside the times")
    fixed = [] if options.columns else [j for j in sample if _is_fixed(table, j, sample, options)]
    return {j: values for j, values in sample.items() if j not in fixed} or sample


def _is_fixed(table: Table, column: int, sample: Sample, options: Options) -> bool:
    """Tell a column with one whole number throughout, such as an asset's code."""
    first = sample[column][0]
    if len(sample[column]) < 10 or first % 1 != 0 or (sample[column] != first).any():
        return False
    return bool((peek_numbers(table, column, options) == first).all())


def _select(
    table: Table, sample: Sample, groups: dict[str, Rows], stem: str, options: Options
) -> tuple[list[Choice], dict[str, Rows], set[str]]:
    """Return the columns and the symbols to read, and the names in `columns` that matched."""
    by_column: dict[int, Choice] = {}
    wanted: dict[str, Rows] = {}
    matched = set()
    for name in options.columns:
        symbols = [name] if name in groups else [s for s in groups if fold(s) == fold(name)]
        found = [] if symbols else match_columns(table, sample, name)
        wanted |= {symbol: groups[symbol] for symbol in symbols}
        by_column |= {choice.column: choice for choice in found}
        if symbols or found or fold(name) == fold(stem):
            matched.add(name)
    if options.columns and not matched:
        offered = [*filter(None, groups), *map(table.name, sample)]
        raise ValueError(
            f"it has none of {listing(options.columns)}; its columns of numbers are "
            f"{listing(offered)}; {CHOOSE_COLUMNS}"
        )
    assets = [choice.asset for choice in by_column.values()]
    choices = [replace(c, asset="") if assets.count(c.asset) > 1 else c for c in by_column.values()]
    if not choices:
        choices = choose_columns(table, sample, options)
        if not choices or (len(choices) > 1 and any(groups)):
            empty = [j for j in table.cells if table.sorts[j] is Cell.MISSING and table.heading(j)]
            if empty and not choices:
                names = listing(map(table.name, empty))
                raise ValueError(f"no row has a value in {names}; give a file with prices")
            names = listing(map(table.name, sample))
            raise ValueError(f"it is unclear which of {names} is the price; {CHOOSE_COLUMNS}")
    groups = wanted or groups
    check_shape(0, len(groups) * len(choices))
    return choices, groups, matched


def _drop_unnamed_rows(
    table: Table, symbol: int, groups: dict[str, Rows], times: NDArray | None
) -> dict[str, Rows]:
    """Allow a row to lack its symbol only if it lacks a time too, as a row of totals does."""
    rows = groups[""]
    if len(timed := rows if times is None else rows[~np.isnan(times[rows])]):
        raise ValueError(f"{table.describe(symbol, int(timed[0]))}; give every row its symbol")
    table.notes.append(f"dropped {count(len(rows), 'row')} with no time and no symbol")
    return {name: rows for name, rows in groups.items() if name}


def _stem(path: Path) -> str:
    packed = path.suffix.lower() in (".gz", ".zip", ".bz2", ".xz")
    inner = Path(path.stem)
    has_format = inner.suffix.lower() in (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".npy")
    return inner.stem if packed and has_format else path.stem


def _label(table: Table, choice: Choice, symbol: str, stem: str, chosen: int) -> str:
    if chosen == 1 and (symbol or not choice.asset or not table.heading(choice.column)):
        return symbol or stem
    return f"{symbol} {choice.asset or table.name(choice.column)}".strip()


def _summary(
    table: Table,
    clock: RowTimes,
    choices: list[Choice],
    symbol: int | None,
    symbols: list[str],
    series: list[Series],
) -> str:
    used = {symbol, *clock.columns, *(c.column for c in choices), *(c.ask for c in choices)}
    unused = [
        table.name(j)
        for j, sort in enumerate(table.sorts)
        if j not in used and (sort is not Cell.MISSING or table.heading(j))
    ]
    taken = listing((choice.describe(table) for choice in choices), quote=str)
    kinds = " and ".join(sorted({part.kind for part in series}))
    return (
        f"took {taken} as {kinds} from {count(len(table.cells), 'row')}"
        + (f", for {listing(symbols)}" if symbol is not None else "")
        + (f", timed by {listing(map(table.name, clock.columns))}" if clock.columns else "")
        + ("" if clock.columns else " with no times, oldest first")
        + (f"; not used: {listing(unused)}" if unused else "")
    )
