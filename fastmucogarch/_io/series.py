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
from .cells import Cell, clean_name
from .columns import Choice, Selection, select
from .formats import read_table
from .headings import words
from .options import CHOOSE_COLUMNS, ONE_DAY, SET_EVERY, Notes, Options, listing, shown
from .patterns import IF_PRICES, NO_RETURNS, Sample, infer_kind, is_price_level
from .table import Floats, Rows, Table
from .time_columns import find_times

# The double ending of a compressed file, which is no part of its label.
_PACKED = re.compile(r"(\.(?:csv|tsv|txt|dat|xlsx?|npy))\.(?:gz|zip|bz2|xz)$", re.IGNORECASE)


class Series(NamedTuple):
    """Assets that share their times."""

    source: str
    labels: list[str]
    kind: str  # "prices" or "returns".
    times: NDArray | None  # (n,) increasing stamps or numbers; None where the file has no times.
    values: Floats  # (n, k)
    zone: str | None  # As in `Table`.


def read_series(path: Path, options: Options, notes: Notes) -> tuple[list[Series], set[str]]:
    """Read one file, adding to its notes; also return the names in `columns` that it has."""
    table, stem = read_table(path, options, notes), Path(_PACKED.sub(r"\1", path.name)).stem
    find_times(table)
    selection = select(table, stem)
    choices = selection.choices
    series = []
    for name, rows in selection.groups.items():
        own = replace(table.take(rows), notes=Notes())
        kind, times, values = _clean(own, choices)
        notes += own.notes.about(name) if name else own.notes
        labels = [_label(table, choice, name, stem, len(choices)) for choice in choices]
        series += _on_own_clocks(Series(str(path), labels, kind, times, values, table.zone))
    notes.insert(0, _summary(table, selection, {part.kind for part in series}))
    return series, selection.matched


def _clean(table: Table, choices: list[Choice]) -> tuple[str, Any, Floats]:
    """Return the kind, the times if any, and the values of one symbol's rows, or of all."""
    if table.times is not None:
        table = table.take(_in_time_order(table, table.times, choices))
    kind, values = _read_values(table, choices)
    if kind == "prices":
        table, values = _without_untraded(table, values, choices)
    times, every = table.times, table.options.every
    if every is not None:
        if times is None or times.dtype.kind != "M" or kind != "prices":
            raise ValueError("every (--every) needs prices with dates; leave it out")
        return kind, *_last_in_intervals(table, times, values, every)
    return (kind, None, values) if times is None else (kind, *_merge_repeats(table, times, values))


def _on_own_clocks(whole: Series) -> list[Series]:
    """Part daily assets that are stamped at different hours, to be joined on their dates."""
    times = whole.times
    if len(whole.labels) == 1 or times is None or times.dtype.kind != "M" or ts.is_slow(times):
        return [whole]
    parts = []
    for label, values in zip(whole.labels, whole.values.T, strict=True):
        own = ~np.isnan(values)
        if own.sum() < ts.FEWEST_TO_DATE or not ts.is_slow(times[own]):
            return [whole]
        parts.append(whole._replace(labels=[label], times=times[own], values=values[own, None]))
    return [part._replace(zone=None) for part in parts]


def _label(table: Table, choice: Choice, symbol: str, stem: str, chosen: int) -> str:
    if chosen == 1 and (symbol or not choice.asset or not table.heading(choice.column)):
        return symbol or clean_name(stem)
    return f"{symbol} {choice.asset or table.name(choice.column)}".strip()


def _summary(table: Table, selection: Selection, kinds: set[str]) -> Note:
    choices, symbol = selection.choices, selection.symbol
    used = {symbol, *table.timed_by, *(c.column for c in choices), *(c.ask for c in choices)}
    unused = [j for j in range(len(table.columns)) if j not in used]
    unused = [j for j in unused if table.types[j] is not Cell.MISSING or table.heading(j)]
    taken = listing((choice.describe(table) for choice in choices), show=str)
    text = f"took {taken} as {' and '.join(sorted(kinds))} from {counted(len(table), 'row')}"
    if symbol is not None:
        text += f", for {listing(selection.groups)}"
    timed_by = listing(map(table.name, table.timed_by))
    text += f", timed by {timed_by}" if timed_by else " with no times, oldest first"
    if unused:
        text += f"; not used: {listing(map(table.name, unused))}"
    return Note("taken", text)


# The order of the rows.


def _in_time_order(table: Table, times: NDArray, choices: list[Choice]) -> Rows:
    """Sort the rows that have a time. Rows of one time stay in the order of events."""
    rows, untimed = np.flatnonzero(~np.isnan(times)), np.flatnonzero(np.isnan(times))
    falls, rises = (np.diff(times[rows]) < 0).sum(), (np.diff(times[rows]) > 0).sum()
    if falls:
        table.notes.add("order", "sorted by time" if rises else "reversed the rows to oldest first")
    rest = table.take(untimed)
    if len(filled := untimed[np.any([~np.isnan(rest.peek(c.column)) for c in choices], axis=0)]):
        where = f"{table.unit} {table.lines[filled[0]]} has values but no time"
        # Below the last time stand totals, and beside the newest the day that has not yet closed.
        top = rows[0] if falls > rises else -1
        if not len(rows) or ((filled > top) & (filled < rows[-1])).any():
            raise ValueError(f"{where}; add it or remove the row")
        table.notes.warn("no_time", f"dropped {counted(len(filled), 'row')} at the end: {where}")
    rows = rows[::-1] if falls > rises else rows
    return rows[np.argsort(times[rows], kind="stable")]


def _merge_repeats(table: Table, times: NDArray, values: Floats) -> tuple[NDArray, Floats]:
    """Leave one row for each of the sorted times; where its repeats disagree, it has no value."""
    stamps, starts = np.unique(times, return_index=True)
    if not (repeats := len(times) - len(stamps)):
        return times, values
    lowest, highest = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    table.notes.add("repeats", f"merged {counted(repeats, 'row')} with a repeated time stamp")
    if (clash := (highest > lowest).any(axis=1)).any():
        one, other = sorted(table.lines[starts[clash.argmax()] :][:2])
        where = f"at {counted(clash.sum(), 'time stamp')}"
        example = f"such as on {table.unit}s {one} and {other}"
        if clash.sum() > max(2, 0.1 * len(stamps)) or repeats > len(stamps):
            remedy = f"for trades or quotes set {SET_EVERY}"
            if times.dtype.kind != "M" or ts.is_dates_only(times):
                remedy = "give one table, with whole dates, and times of day such as 09:30:00"
            raise ValueError(
                f"the times repeat with different values, {where}, {example}; {remedy}, or "
                "name each row's asset in a column headed 'symbol'"
            )
        fact = f"took the values {where} as missing, because the repeats disagree"
        table.notes.warn("repeats", f"{fact}, {example}")
        lowest[clash] = np.nan
    return stamps, lowest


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
    last = pd.DataFrame(prices, copy=False).groupby(ends).last()
    return last.index.to_numpy(), last.to_numpy(copy=True)


# The values.


def _read_values(table: Table, choices: list[Choice]) -> tuple[str, Floats]:
    """Return "prices" or "returns", and the (n, k) values of a table in time order."""
    columns = {choice.column: _signed(table, choice.column) for choice in choices}
    known = {j: patterns.without_codes(values) for j, values in columns.items()}
    kind = _kind(table, choices, known) if table.options.kind == "auto" else table.options.kind
    if table.options.kind == "returns":
        _check_returns(table, known)

    def cleaned(column: int, values: Floats) -> Floats:
        find_codes = patterns.codes_in_prices if kind == "prices" else patterns.codes_in_returns
        if (coded := find_codes(values)).any():
            table.note_missing(column, coded, "value")
            values = np.where(coded, np.nan, values)
        if kind == "prices":
            _check_prices(table, column, values)
        return values

    values = np.empty((len(table), len(choices)), order="F")
    for k, choice in enumerate(choices):
        values[:, k] = cleaned(choice.column, columns[choice.column])
        if (ask := choice.ask) is not None:
            values[:, k] = _mids(table, values[:, k], cleaned(ask, table.numbers(ask)))
    if kind == "prices":
        values[values == 0] = np.nan
    return kind, values


def _signed(table: Table, column: int) -> Floats:
    """Read a column. In CRSP's prices, a minus marks the mid of quotes on a day with no trade."""
    values = table.numbers(column)
    is_crsp = words(table.heading(column)) in ("prc", "altprc")
    if not is_crsp or infer_kind(np.abs(values), "", False) != "prices":
        return values
    if (mids := (values < 0) & ~patterns.codes_in_prices(values)).any():
        fact = f"took {counted(mids.sum(), 'negative price')} as the mid of the quotes, unsigned"
        table.notes.add("quotes", f"{fact}: {table.describe(column, mids)}")
    return np.where(mids, -values, values)


def _kind(table: Table, choices: list[Choice], columns: Sample) -> str:
    """Return the one kind that the columns show. A column with no value but zero shows none."""
    names_by_kind: dict[str | None, str] = {}
    if_unclear = "prices" if table.options.expects_prices else None
    for choice in choices:
        if (np.abs(values := columns[choice.column]) > 0).any():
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
            table.notes.warn("kind", f"{name} does not scatter about zero as returns do; {doubt}")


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
        table.notes.warn("zero_prices", f"{fact}: {table.describe(column, zero)}")


def _mids(table: Table, bids: Floats, asks: Floats) -> Floats:
    """Return the (n,) midpoints of quotes: NaN where a side is missing, and 0 where one is 0."""
    one_sided = np.isnan(bids) != np.isnan(asks)
    if table.options.every is not None and one_sided.any():
        # A feed of ticks may give only the side that changed.
        bids, asks = (np.where(one_sided, pd.Series(side).ffill(), side) for side in (bids, asks))
        quotes = counted(one_sided.sum(), "quote")
        table.notes.add("quotes", f"took the empty side of {quotes} as unchanged")
    return np.where((bids == 0) | (asks == 0), 0.0, (bids + asks) / 2)


def _without_untraded(table: Table, prices: Floats, choices: list[Choice]) -> tuple[Table, Floats]:
    """Take those of the (n, k) prices as missing that repeat the last one, with no volume.

    Only the reader sees volumes; all other bad prices are left to the fit's screen.
    """
    untraded = np.zeros(prices.shape, bool)
    for k, choice in enumerate(choices):
        if choice.volumes:
            traded = np.any([table.peek(j) > 0 for j in choice.volumes], axis=0)
            moves = np.abs(patterns.changes(prices[:, k]))
            # Currencies and indices often have no volume, so most moves so far must have had some.
            has_volumes = 2 * np.cumsum((moves > 0) & traded) > np.cumsum(moves > 0)
            untraded[:, k] = (moves == 0) & ~traded & has_volumes
    if not (rows := untraded.any(axis=1)).any():
        return table, prices
    told = f"dropped {counted(untraded.sum(), 'flat bar')} with no trading"
    table.notes.warn("flat_bars", f"{told}, such as on {table.unit} {table.lines[rows.argmax()]}")
    prices = np.where(untraded, np.nan, prices)
    # A day with no row is a holiday, where an empty row would be a gap.
    kept = np.flatnonzero(~(rows & np.isnan(prices).all(axis=1)) | (table.times is None))
    return table.take(kept), prices[kept]
