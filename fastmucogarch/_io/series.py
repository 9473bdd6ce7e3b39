"""A file to clean series: in time order, with one row for each time and NaN for each non-value."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._core.messages import Note, counted
from . import patterns
from . import timestamps as ts
from .cells import Cell, Field, split_headings, words
from .columns import Choice, Selection, select
from .formats import read_table
from .options import (
    CHOOSE_COLUMNS,
    IF_PRICES,
    NO_RETURNS,
    ONE_DAY,
    SET_EVERY,
    Notes,
    Options,
    listing,
    shown,
)
from .patterns import Sample, infer_kind, is_price_level
from .table import Floats, Mask, Rows, Table
from .time_columns import Timing, find_times, row_numbers

# Fillers lower a variance by their share of the rows. A smaller share than this is only noted.
_FEW = 0.02
# The double ending of a compressed file, which is no part of its label.
_PACKED = re.compile(r"(\.(?:csv|tsv|txt|dat|xlsx|npy))\.(?:gz|zip|bz2|xz)$", re.IGNORECASE)

Bar = dict[int, Field]  # The other columns of an asset's bar, which show whether it was traded.


class Series(NamedTuple):
    """Assets that share their times."""

    source: str
    labels: list[str]
    kind: str  # "prices" or "returns".
    times: NDArray | None  # (n,) increasing stamps or numbers; None where the file has no times.
    values: Floats  # (n, k)
    zone: str | None  # As in `Timing`.
    row_numbers: Floats | None
    indexed: bool  # Whether the file is a saved DataFrame, whose index labels the rows.


def read_series(path: Path, options: Options, notes: Notes) -> tuple[list[Series], set[str]]:
    """Read one file, adding to its notes; also return the names in `columns` that it has."""
    table, stem = read_table(path, options, notes), Path(_PACKED.sub(r"\1", path.name)).stem
    timing = find_times(table)
    selection = select(table, timing, stem)
    choices = selection.choices
    bars = _find_bars(table, selection.sample, [choice.column for choice in choices])
    numbers = row_numbers(table, timing) if selection.symbol is None else None
    indexed = table.index_columns is not None
    series = []
    for name, rows in selection.groups.items():
        own = replace(table.take(rows), notes=Notes())
        kind, times, values = _clean(own, choices, bars)
        notes += [Note(note.code, f"{name}: {note}") if name else note for note in own.notes]
        labels = [_label(table, choice, name, stem, len(choices)) for choice in choices]
        series.append(Series(str(path), labels, kind, times, values, timing.zone, numbers, indexed))
    notes.insert(0, _summary(table, timing, selection, {part.kind for part in series}))
    return series, selection.matched


def _clean(table: Table, choices: list[Choice], bars: list[Bar]) -> tuple[str, Any, Floats]:
    """Return the kind, the times if any, and the values of one symbol's rows, or of all."""
    if table.times is not None:
        table = table.take(_in_time_order(table, table.times, choices))
    kind, values = _read_values(table, choices)
    if kind == "prices" and (fillers := _find_fillers(table, values, bars)).any():
        values[fillers] = np.nan
        if table.times is not None:  # A day with no row is a holiday; an empty row would be a gap.
            rows = np.flatnonzero(~(fillers.any(axis=1) & np.isnan(values).all(axis=1)))
            table, values = table.take(rows), values[rows]
    times, every = table.times, table.options.every
    if every is not None:
        if times is None or times.dtype.kind != "M" or kind != "prices":
            raise ValueError("every (--every) needs prices with dates; leave it out")
        return kind, *_last_in_intervals(table, times, values, every)
    return (kind, None, values) if times is None else (kind, *_merge_repeats(table, times, values))


def _label(table: Table, choice: Choice, symbol: str, stem: str, chosen: int) -> str:
    if chosen == 1 and (symbol or not choice.asset or not table.heading(choice.column)):
        return symbol or stem
    return f"{symbol} {choice.asset or table.name(choice.column)}".strip()


def _summary(table: Table, timing: Timing, selection: Selection, kinds: set[str]) -> Note:
    choices, symbol = selection.choices, selection.symbol
    used = {symbol, *timing.columns, *(c.column for c in choices), *(c.ask for c in choices)}
    unused = [j for j in table.cells if j not in used]
    unused = [j for j in unused if table.types[j] is not Cell.MISSING or table.heading(j)]
    taken = listing((choice.describe(table) for choice in choices), show=str)
    text = f"took {taken} as {' and '.join(sorted(kinds))} from {counted(len(table.cells), 'row')}"
    if symbol is not None:
        text += f", for {listing(selection.groups)}"
    timed_by = listing(map(table.name, timing.columns))
    text += f", timed by {timed_by}" if timed_by else " with no times, oldest first"
    if unused:
        text += f"; not used: {listing(map(table.name, unused))}"
    return Note("taken", text)


# The order of the rows.


def _in_time_order(table: Table, times: NDArray, choices: list[Choice]) -> Rows:
    """Sort the rows that have a time. Rows of one time stay in the order of events."""
    rows = _timed_rows(table, times, choices)
    stamps = times[rows]
    falls, rises = (stamps[1:] < stamps[:-1]).sum(), (stamps[1:] > stamps[:-1]).sum()
    if not falls:
        return rows
    table.note("order", "sorted by time" if rises else "reversed the rows, which are newest first")
    if falls > rises:
        rows = rows[::-1]
    return rows[np.argsort(times[rows], kind="stable")]


def _timed_rows(table: Table, times: NDArray, choices: list[Choice]) -> Rows:
    timed, untimed = np.flatnonzero(~np.isnan(times)), np.flatnonzero(np.isnan(times))
    if not len(untimed):
        return timed
    values = np.column_stack([table.take(untimed).peek(c.column) for c in choices])
    filled = untimed[~np.isnan(values).all(axis=1)]
    if empty := len(untimed) - len(filled):
        table.note("no_time", f"dropped {counted(empty, 'row')} with no time and no value")
    if len(filled):
        where = f"{table.unit} {table.cells.index[filled[0]]} has values but no time"
        # Below the last time stand totals, and beside the newest the day that has not yet closed.
        newest_first = len(timed) and times[timed[0]] > times[timed[-1]]
        top = timed[0] if newest_first else -1
        if not len(timed) or ((filled > top) & (filled < timed[-1])).any():
            raise ValueError(f"{where}; add it or remove the row")
        table.note("no_time", f"dropped {counted(len(filled), 'row')} at the end: {where}")
    return timed


def _merge_repeats(table: Table, times: NDArray, values: Floats) -> tuple[NDArray, Floats]:
    """Leave one row for each of the sorted times; where its repeats disagree, it has no value."""
    starts = _starts(times)
    repeats = len(times) - len(starts)
    if not repeats:
        return times, values
    lowest, highest = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    clash = (highest > lowest).any(axis=1)
    table.note("repeats", f"dropped {counted(repeats, 'row')} with a repeated time stamp")
    if clash.any():
        start = starts[clash.argmax()]
        one, other = sorted(table.cells.index[start : start + 2])
        example = f"such as on {table.unit}s {one} and {other}"
        stamps = counted(clash.sum(), "time stamp")
        if clash.sum() > max(2, 0.1 * len(starts)) or repeats > len(starts):
            remedy = f"trades or quotes, set {SET_EVERY}"
            if times.dtype.kind != "M" or ts.is_dates_only(times):
                remedy = "trades, give their dates and times of day"
            raise ValueError(
                f"the times repeat with different values, at {stamps}, {example}; if the rows are "
                f"{remedy}, or else name each row's asset in a column headed 'symbol'"
            )
        fact = f"took the values at {stamps} as missing, because the repeats disagree"
        table.note("repeats", f"{fact}, {example}")
        lowest[clash] = np.nan
    return times[starts], lowest


def _last_in_intervals(
    table: Table, times: NDArray, prices: Floats, every: np.timedelta64
) -> tuple[NDArray, Floats]:
    """Take each asset's last price in each interval (t - every, t], or on each date."""
    if ts.is_dates_only(times):
        if every < ONE_DAY:
            raise ValueError("its dates have no time of day; leave out every (--every), or use 1D")
        return _merge_repeats(table, times, prices)
    if every == ONE_DAY:
        ends = ts.trading_dates(times) if ts.is_slow(times) else ts.dates_of(times)
    else:
        ends = times + (np.datetime64(0, "us") - times) % every
    starts = _starts(ends)
    priced_rows = np.where(np.isnan(prices), -1, np.arange(len(prices))[:, None])
    last = np.maximum.reduceat(priced_rows, starts)
    sampled = np.where(last >= 0, np.take_along_axis(prices, last, axis=0), np.nan)
    length = ts.describe_step(times, float(every.astype(np.int64)))
    fact = f"took the last price in each of {counted(len(starts), 'interval')} of {length}"
    stamp = "date" if every == ONE_DAY else "end"
    table.note("intervals", f"{fact}, stamped with the interval's {stamp}")
    return ends[starts], sampled


def _starts(times: NDArray) -> Rows:
    """Return the first row of each run of equal times."""
    is_new = np.ones(len(times), bool)
    is_new[1:] = times[1:] != times[:-1]
    return np.flatnonzero(is_new)


# The values.


def _read_values(table: Table, choices: list[Choice]) -> tuple[str, Floats]:
    """Return "prices" or "returns", and the (n, k) values of a table in time order."""
    columns = [_without_codes(table, choice.column) for choice in choices]
    kind = _kind(table, choices, columns) if table.options.kind == "auto" else table.options.kind
    if table.options.kind == "returns":
        _check_returns(
            table, {c.column: values for c, values in zip(choices, columns, strict=True)}
        )
    for k, choice in enumerate(choices):
        sides = {choice.column: columns[k]}
        if choice.ask is not None:
            sides[choice.ask] = _without_codes(table, choice.ask)
            columns[k] = _mids(table, columns[k], sides[choice.ask])
        if kind == "prices":
            for j, values in sides.items():
                _check_prices(table, j, values)
            columns[k] = np.where(columns[k] == 0, np.nan, columns[k])
    return kind, np.column_stack(columns)


def _without_codes(table: Table, column: int) -> Floats:
    values = table.numbers(column)
    if (coded := patterns.missing_codes(values)).any():
        table.note_missing(column, coded, "value")
        values = np.where(coded, np.nan, values)
    # In CRSP's prices, a minus sign marks the mid of the quotes on a day with no trade.
    is_crsp = words(table.heading(column)) in ("prc", "altprc")
    if is_crsp and (mids := values < 0).any() and is_price_level(np.abs(values), ""):
        fact = f"took {counted(mids.sum(), 'negative price')} as the mid of the quotes, unsigned"
        table.note("quotes", f"{fact}: {table.describe(column, mids)}")
        return np.abs(values)
    return values


def _kind(table: Table, choices: list[Choice], columns: list[Floats]) -> str:
    """Return the one kind that the columns show. A column with no value but zero shows none."""
    names_by_kind: dict[str | None, str] = {}
    if_unclear = "prices" if table.options.expects_prices else None
    for choice, values in zip(choices, columns, strict=True):
        if (np.abs(values) > 0).any():
            name = table.name(choice.column)
            kind = infer_kind(values, name, choice.is_price)
            names_by_kind.setdefault(kind or if_unclear, name)
    if None in names_by_kind:
        raise ValueError(
            f"{shown(names_by_kind[None])} moves neither as prices do (positive and persistent) "
            f"nor as returns do (scattered about zero); {IF_PRICES}; or {CHOOSE_COLUMNS}"
        )
    if len(names_by_kind) > 1:
        raise ValueError(
            f"{shown(names_by_kind['prices'])} looks like prices but "
            f"{shown(names_by_kind['returns'])} like returns; {CHOOSE_COLUMNS}"
        )
    by_heading = "prices" if table.options.expects_prices or choices[0].is_price else "returns"
    return str(next(iter(names_by_kind), by_heading))


def _check_returns(table: Table, columns: Sample) -> None:
    """Refuse prices that the caller takes for returns, and note other doubtful series."""
    rates = patterns.find_interest_rates(columns, {j: table.heading(j) for j in columns})
    for j in (j for j in columns if j not in rates):
        name = shown(table.name(j))
        if is_price_level(columns[j], table.heading(j)):
            raise ValueError(f"{name} {NO_RETURNS}, or {CHOOSE_COLUMNS}")
        if infer_kind(columns[j], table.heading(j), False) != "returns":
            doubt = "check that it holds no prices, and no gross or cumulative returns"
            table.note("kind", f"{name} does not scatter about zero as returns do; {doubt}")


def _check_prices(table: Table, column: int, prices: Floats) -> None:
    if (negative := prices < 0).any():
        remedy = "correct the cell, or leave it empty so that the price counts as missing"
        if infer_kind(prices, "", False) == "returns":
            way = "use read_returns" if table.options.expects_prices else "leave out kind (--kind)"
            remedy = f"the column looks like returns, so {way}"
        when = "" if table.times is None else f"at {pd.Index(table.times)[negative][0]}, "
        reason = f"{when.replace(' 00:00:00', '')}but a price must be positive to have a log return"
        table.refuse(column, negative, f"{reason}; {remedy}")
    if (zero := prices == 0).any():
        fact = f"took {counted(zero.sum(), 'price')} of zero as missing"
        table.note("zero_prices", f"{fact}: {table.describe(column, zero)}")


def _mids(table: Table, bids: Floats, asks: Floats) -> Floats:
    """Return the (n,) midpoints of quotes: NaN where a side is missing, and 0 where one is 0."""
    one_sided = np.isnan(bids) != np.isnan(asks)
    if table.options.every is not None and one_sided.any():
        # A feed of ticks may give only the side that changed.
        bids, asks = (np.where(one_sided, pd.Series(side).ffill(), side) for side in (bids, asks))
        quotes = counted(one_sided.sum(), "quote")
        table.note("quotes", f"took the empty side of {quotes} as unchanged")
    if crossed := ((bids > asks) & (asks > 0)).sum():
        table.note("quotes", f"kept {counted(crossed, 'quote')} with the bid above the ask")
    return np.where((bids == 0) | (asks == 0), 0.0, (bids + asks) / 2)


# Fillers: bars that repeat the last price at a time when nothing was traded.


def _find_bars(table: Table, sample: Sample, chosen: list[int]) -> list[Bar]:
    """Return the bar of each chosen column."""
    parts = dict(zip(sample, split_headings([table.headings[j] for j in sample]), strict=True))
    others = [(j, asset, field) for j, (asset, field) in parts.items() if field is not None]
    bars = [{j: f for j, a, f in others if a == parts[k][0] and j not in chosen} for k in chosen]
    if len(chosen) == 1:  # In 'tick volume' the first word names no asset.
        priced = {asset for _, asset, field in others if field is not Field.VOLUME}
        bars[0] |= {j: f for j, a, f in others if a not in priced and j not in chosen}
        if Field.VOLUME not in bars[0].values() and (len(sample) > 4 or not any(table.headings)):
            bars[0] |= dict.fromkeys(patterns.find_volumes(sample, named=()), Field.VOLUME)
    return bars


def _find_fillers(table: Table, prices: Floats, bars: list[Bar]) -> Mask:
    """Mark those of the (n, k) prices, in time order, that are to be left out."""
    fillers = np.column_stack([_untraded(table, prices[:, k], bar) for k, bar in enumerate(bars)])
    if not fillers.any():
        return fillers
    where = f"{table.unit} {table.cells.index[fillers.any(axis=1).argmax()]}"
    told = f"{counted(fillers.sum(), 'flat bar')} with no trading, such as on {where}"
    if fillers.mean(axis=0).max() >= _FEW:
        table.note("flat_bars", f"dropped {told}")
        return fillers
    harm = f"they make returns of zero, but in under {_FEW:.0%} of the rows"
    table.note("flat_bars", f"kept {told}; {harm}")
    return np.zeros_like(fillers)


def _untraded(table: Table, prices: Floats, bar: Bar) -> Mask:
    """Mark the flat bars that have no volume or, failing volumes, that fill a weekend."""
    rows = np.flatnonzero(~np.isnan(prices))
    moved, repeats, is_repeated = np.zeros((3, len(prices)), bool)
    moved[rows[1:]] = np.diff(prices[rows]) != 0
    repeats[rows[1:]] = is_repeated[rows[:-1]] = ~moved[rows[1:]]
    if not (moved.any() and repeats.any()):
        return np.zeros(len(prices), bool)
    flat = np.ones(len(prices), bool)
    if len(ends := [table.peek(j) for j in bar if bar[j] in (Field.HIGH, Field.LOW)]) == 2:
        flat = ~(np.abs(ends[0] - ends[1]) > 0)
    idle = _idle_weekends(table.times, moved, repeats & flat)
    for volume in (table.peek(j) for j in bar if bar[j] is Field.VOLUME):
        # Currencies and indices often have a column of volumes that is zero throughout.
        if (volume[moved] > 0).mean() > 0.5:
            untraded = flat & ~(volume > 0)
            # The first of several fillers may differ from the last close.
            opens_a_run = is_repeated & np.roll(untraded, -1)
            idle |= untraded & (repeats | opens_a_run)
    return idle


def _idle_weekends(times: NDArray | None, moved: Mask, flat: Mask) -> Mask:
    """Mark the flat bars of Saturdays if the price never moves on one, and likewise Sundays."""
    idle = np.zeros(len(moved), bool)
    if times is None or times.dtype.kind != "M":
        return idle
    for weekday in ("Sat", "Sun"):
        on_it = np.is_busday(times.astype("M8[D]"), weekmask=weekday)
        if (on_it & flat).sum() >= 3 and not moved[on_it].any():
            idle |= on_it & flat
    if idle.any() and not ts.is_slow(times):
        # The pause starts on Friday evening, and lasts until the price next moves.
        runs = np.cumsum(moved)
        idle = flat & np.isin(runs, runs[idle])
    return idle
