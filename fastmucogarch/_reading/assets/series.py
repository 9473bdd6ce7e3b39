"""A table to series of prices or returns, each in time order with one row per stamp."""

import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..options import Options
from ..tables.cells import Cell, fold
from ..tables.formats import read_table
from ..tables.headings import names_symbol, names_time
from ..tables.numerals import Floats, read_numbers
from ..tables.table import Rows, Table, check_shape
from ..times.columns import Timing, find_row_numbers, find_timing, read_stamps, sort_columns
from ..times.dates import Stamps
from ..times.spacing import DAILY, typical_step
from ..wording import CHOOSE_COLUMNS, count, listing, shown
from .kinds import SET_KIND, infer_kind
from .ordering import in_time_order, last_in_intervals, merge_repeats
from .selection import Choice, choose_columns, match_columns


@dataclass(frozen=True)
class Series:
    """Assets that share their times.

    Attributes
    ----------
    times
        (n,) increasing stamps or numbers; None where the file has no times.
    values
        (n, k), with NaN where a value is missing.
    zone
        "UTC" if the file gives intraday stamps in UTC, "offset" if it gives other offsets and
        `times` are converted to UTC, and None if `times` are as the file's clock shows them.
    """

    source: str
    labels: list[str]
    kind: str
    times: NDArray | None
    values: Floats
    zone: str | None
    row_numbers: NDArray | None = None


def read_series(path: Path, options: Options) -> tuple[list[Series], list[str], set[str]]:
    """Read one file; also return its notes, and the names in `columns` that it has."""
    table = read_table(path, options)
    sorts = sort_columns(table)
    skipped = find_row_numbers(table, sorts, options)
    timing = find_timing(table, sorts, skipped, options)
    times, zone = _times(table, timing)
    free = [j for j in range(len(sorts)) if j not in skipped + timing.columns]
    symbol = _symbol_column(table, [j for j in free if sorts[j] is not Cell.MISSING], sorts, times)
    numeric = [
        j
        for j in free
        if sorts[j] is Cell.NUMBER
        and j != symbol
        and (table.name(j) in options.columns or not _is_second_time(table, j, options))
    ]
    if not numeric:
        raise ValueError("it has no column of prices or returns; give one beside the times")
    groups = _groups(table, symbol)
    stem = _stem(path)
    choices, groups, matched = _select(table, numeric, groups, stem, times, options)
    _check_one_calendar(table, sorts, timing, choices, options)
    values = np.column_stack([read_numbers(table, choice.column, options) for choice in choices])

    series = []
    for name, rows in groups.items():
        labels = [_label(table, c, name or stem, bool(name), len(choices)) for c in choices]
        notes: list[str] = []
        if times is not None:
            rows = in_time_order(table, rows, times, values, notes)
        ordered, stamps = values[rows], None if times is None else times[rows]
        kind = _kind(table, choices, rows, ordered, options)
        if options.every is not None:
            if stamps is None or stamps.dtype.kind != "M" or kind != "prices":
                raise ValueError("every (--every) needs prices with dates; leave it out")
            stamps, ordered = last_in_intervals(stamps, ordered, options.every, notes)
        elif stamps is not None:
            stamps, ordered = merge_repeats(table, rows, stamps, ordered, notes)
        table.notes += [f"{name}: {note}" if name else note for note in notes]
        series.append(Series(str(path), labels, kind, stamps, ordered, zone))

    used = {choice.column for choice in choices} | {symbol, *timing.columns}
    unused = [
        table.name(j)
        for j, sort in enumerate(sorts)
        if j not in used and (sort is not Cell.MISSING or table.heading(j))
    ]
    summary = (
        f"took {listing(table.name(choice.column) for choice in choices)} as "
        f"{' and '.join(sorted({part.kind for part in series}))} "
        f"from {count(len(table.cells), 'row')}"
        + (f", for {listing(groups)}" if symbol is not None else "")
        + (f", timed by {listing(map(table.name, timing.columns))}" if timing.columns else "")
        + ("" if timing.columns else " with no times, oldest first")
        + (f"; not used: {listing(unused)}" if unused else "")
    )
    return series, list(dict.fromkeys([summary, *table.notes])), matched


def _stem(path: Path) -> str:
    packed = path.suffix.lower() in (".gz", ".zip", ".bz2", ".xz")
    inner = Path(path.stem)
    has_format = inner.suffix.lower() in (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".npy")
    return inner.stem if packed and has_format else path.stem


def _label(table: Table, choice: Choice, owner: str, is_symbol: bool, chosen: int) -> str:
    if chosen == 1 and (is_symbol or not choice.asset or not table.heading(choice.column)):
        return owner
    name = choice.asset or table.name(choice.column)
    return f"{owner} {name}" if is_symbol else name


def _times(table: Table, timing: Timing) -> tuple[NDArray | None, str | None]:
    stamps = timing.times
    if not isinstance(stamps, Stamps):
        return stamps, None
    if stamps.offset is None:
        return stamps.wall, None
    present = ~np.isnat(stamps.wall)
    # A daily bar belongs to its local date, wherever midnight falls in UTC.
    if typical_step(np.unique(stamps.wall[present])) >= DAILY:
        return stamps.wall, None
    if not stamps.offset[present].astype(np.int64).any():
        return stamps.wall, "UTC"
    table.notes.append("converted the times to UTC")
    return stamps.wall - stamps.offset, "offset"


def _is_second_time(table: Table, column: int, options: Options) -> bool:
    """Tell 'close_time' from 'Time Warner', and a column of weekdays from the ticker DAY."""
    if not names_time(table.heading(column)):
        return False
    values = read_numbers(table, column, options)
    steps = np.diff(values)
    return not (values % 1 > 0).any() or not (steps < 0).any() or not (steps > 0).any()


def _symbol_column(
    table: Table, free: list[int], sorts: list[Cell], times: NDArray | None
) -> int | None:
    """Find the column that tells the assets of a long table apart."""
    repeats = 0 if times is None else int(pd.Index(times).duplicated().sum())
    best, fewest = None, repeats / 2
    for j in sorted(free, key=lambda j: not names_symbol(table.heading(j))):
        named = names_symbol(table.heading(j))
        if not (named or (repeats and sorts[j] is Cell.TEXT)):
            continue
        codes, distinct = pd.factorize(table.cells[j].to_numpy())
        if not 1 < len(distinct) <= len(codes) / 2:
            continue
        if named and not repeats and sorts[j] is Cell.TEXT:
            return j
        left = int(pd.DataFrame({"time": times, "code": codes}).duplicated().sum())
        if left < fewest:
            best, fewest = j, left
    return best


def _groups(table: Table, symbol: int | None) -> dict[str, Rows]:
    if symbol is None:
        return {"": np.arange(len(table.cells))}
    codes, distinct = pd.factorize(table.cells[symbol].to_numpy(), use_na_sentinel=False)
    names = [f"{name:.15g}" if isinstance(name, float) else name.strip() for name in distinct]
    names = [unicodedata.normalize("NFC", name) for name in names]
    if (blank := np.array([name in ("", "nan") for name in names])[codes]).any():
        where = table.describe(symbol, int(blank.argmax()))
        raise ValueError(f"{where}; give every row its symbol")
    merged, labels = pd.factorize(np.array(names, object))
    codes = merged[codes]
    order = np.argsort(codes, kind="stable")
    return dict(zip(labels, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True))


def _select(
    table: Table,
    numeric: list[int],
    groups: dict[str, Rows],
    stem: str,
    times: NDArray | None,
    options: Options,
) -> tuple[list[Choice], dict[str, Rows], set[str]]:
    by_column: dict[int, Choice] = {}
    wanted: dict[str, Rows] = {}
    matched = set()
    for name in options.columns:
        symbols = [name] if name in groups else [s for s in groups if fold(s) == fold(name)]
        found = [] if symbols else match_columns(table, numeric, name)
        wanted |= {symbol: groups[symbol] for symbol in symbols}
        by_column |= {choice.column: choice for choice in found}
        if symbols or found or fold(name) == fold(stem):
            matched.add(name)
    if options.columns and not matched:
        offered = [*filter(None, groups), *map(table.name, numeric)]
        raise ValueError(
            f"it has none of {listing(options.columns)}; its columns of numbers are "
            f"{listing(offered)}; {CHOOSE_COLUMNS}"
        )
    choices = list(by_column.values())
    assets = [choice.asset for choice in choices]
    choices = [replace(c, asset="") if assets.count(c.asset) > 1 else c for c in choices]
    if not choices:
        newest_first = times is not None and bool(times[0] > times[-1])
        choices = choose_columns(table, numeric, newest_first, options)
        if not choices or (len(choices) > 1 and "" not in groups):
            names = listing(map(table.name, numeric))
            raise ValueError(f"it is unclear which of {names} is the price; {CHOOSE_COLUMNS}")
    groups = wanted or groups
    check_shape(0, len(groups) * len(choices))
    return choices, groups, matched


def _check_one_calendar(
    table: Table, sorts: list[Cell], timing: Timing, choices: list[Choice], options: Options
) -> None:
    """Refuse tables pasted side by side, whose rows do not share their dates."""
    columns = [choice.column for choice in choices]
    for j in range(min(columns) + 1, max(columns)):
        same_name = timing.columns and table.heading(j) == table.heading(timing.columns[0]) != ""
        if j in timing.columns or not (sorts[j] is Cell.DATE or same_name):
            continue
        own = read_stamps(table, j, sorts[j], options)
        first = read_stamps(table, timing.columns[0], sorts[timing.columns[0]], options)
        if own and first and (differ := own.wall.view("i8") != first.wall.view("i8")).any():
            raise ValueError(
                f"{table.describe(j, int(differ.argmax()))}, which is not the row's first date; "
                "save each asset with its dates in a file of its own, and name all the files"
            )


def _kind(table: Table, choices: list[Choice], rows: Rows, values: Floats, options: Options) -> str:
    names = [table.name(choice.column) for choice in choices]
    kind: str | None = options.kind
    if kind == "auto":
        kinds = [infer_kind(values[:, k], names[k], c.is_price) for k, c in enumerate(choices)]
        if None in kinds:
            raise ValueError(
                f"{shown(names[kinds.index(None)])} moves neither as prices do (positive and "
                f"persistent) nor as returns do (scattered about zero); set {SET_KIND}, "
                f"or {CHOOSE_COLUMNS}"
            )
        if len(set(kinds)) > 1:
            raise ValueError(
                f"{shown(names[kinds.index('prices')])} looks like prices but "
                f"{shown(names[kinds.index('returns')])} like returns; {CHOOSE_COLUMNS}, "
                f"or set {SET_KIND}"
            )
        kind = kinds[0]
    if kind == "prices" and (values <= 0).any():
        row, k = np.argwhere(values <= 0)[0]
        raise ValueError(
            f"{table.describe(choices[k].column, rows[row])}, but a price must be positive; "
            'correct the cell or leave it empty, or set kind="returns" (--kind returns)'
        )
    return str(kind)
