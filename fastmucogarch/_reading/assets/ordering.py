"""The rows of one series in time order, with one row for each stamp or interval."""

import numpy as np
from numpy.typing import NDArray

from ..tables.numerals import Floats
from ..tables.table import Rows, Table
from ..times.spacing import describe_step, interval_ends, is_dates_only
from ..wording import SET_EVERY, count


def in_time_order(
    table: Table, rows: Rows, times: NDArray, values: Floats, notes: list[str]
) -> Rows:
    """Sort those of the rows that have a time. Rows of one time stay in the order of events."""
    rows = _timed_rows(table, rows, times, values, notes)
    stamps = times[rows]
    falls, rises = (stamps[1:] < stamps[:-1]).sum(), (stamps[1:] > stamps[:-1]).sum()
    if not falls:
        return rows
    notes.append("sorted by time" if rises else "reversed the rows, which are newest first")
    if falls > rises:
        rows = rows[::-1]
    return rows[np.argsort(times[rows], kind="stable")]


def _timed_rows(table: Table, rows: Rows, times: NDArray, values: Floats, notes: list[str]) -> Rows:
    untimed = np.isnan(times[rows])
    filled = rows[untimed][~np.isnan(values[rows[untimed]]).all(axis=1)]
    if empty := int(untimed.sum()) - len(filled):
        notes.append(f"dropped {count(empty, 'row')} with no time and no value")
    if len(filled):
        where = f"{table.unit} {table.cells.index[filled[0]]} has values but no time"
        # Below the last time stand totals, averages and the day that has not yet closed.
        if untimed.all() or filled[0] < rows[~untimed][-1]:
            raise ValueError(f"{where}; add it or remove the row")
        notes.append(f"dropped the last {count(len(filled), 'row')}: {where}")
    return rows[~untimed]


def merge_repeats(
    table: Table, rows: Rows, times: NDArray, values: Floats, notes: list[str]
) -> tuple[NDArray, Floats]:
    """Leave one row for each of the sorted times; where its repeats disagree, it has no value."""
    starts = _starts(times)
    if len(starts) == len(times):
        return times, values
    lowest = np.fmin.reduceat(values, starts)
    highest = np.fmax.reduceat(values, starts)
    clash = (highest > lowest).any(axis=1)
    notes.append(f"dropped {count(len(times) - len(starts), 'row')} with a repeated time stamp")
    if clash.any():
        start = starts[clash.argmax()]
        one, other = sorted(table.cells.index[rows[start : start + 2]])
        example = f"such as on {table.unit}s {one} and {other}"
        stamps = count(int(clash.sum()), "time stamp")
        if clash.sum() > max(2, 0.1 * len(starts)) or 2 * len(starts) < len(times):
            raise ValueError(f"{stamps} repeat with different values, {example}; {_remedy(times)}")
        notes.append(
            f"took the values at {stamps} as missing, because the repeats disagree, {example}"
        )
        lowest[clash] = np.nan
    return times[starts], lowest


def _remedy(times: NDArray) -> str:
    symbols = "name each row's asset in a column headed 'symbol'"
    if times.dtype.kind != "M" or is_dates_only(times):
        return f"if the rows are trades, give their dates and times of day, or else {symbols}"
    return f"if the rows are trades or quotes, set {SET_EVERY}, or else {symbols}"


def last_in_intervals(
    times: NDArray, prices: Floats, every: np.timedelta64, notes: list[str]
) -> tuple[NDArray, Floats]:
    """Take each asset's last price in every interval that holds one of the sorted times."""
    ends = interval_ends(times, every)
    starts = _starts(ends)
    priced_rows = np.where(np.isnan(prices), -1, np.arange(len(prices))[:, None])
    last = np.maximum.reduceat(priced_rows, starts)
    sampled = np.where(last >= 0, np.take_along_axis(prices, last, axis=0), np.nan)
    length = describe_step(times, float(every.astype(np.int64)))
    stamp = "date" if every == np.timedelta64(1, "D") else "end"
    notes.append(
        f"took the last price in each of {count(len(starts), 'interval')} of {length}, "
        f"stamped with the interval's {stamp}"
    )
    return ends[starts], sampled


def _starts(times: NDArray) -> Rows:
    """Return the first row of each run of equal times."""
    is_new = np.ones(len(times), bool)
    is_new[1:] = times[1:] != times[:-1]
    return np.flatnonzero(is_new)
