"""The rows of one series in time order, with one row for each stamp or interval."""

import numpy as np
from numpy.typing import NDArray

from ..options import DAY, Options
from ..tables.numerals import Floats, peek_numbers
from ..tables.table import Rows, Table
from ..times.spacing import describe_step, interval_ends, is_dates_only
from ..wording import SET_EVERY, count


def in_time_order(table: Table, times: NDArray, chosen: list[int], options: Options) -> Rows:
    """Sort the rows that have a time. Rows of one time stay in the order of events."""
    rows = _timed_rows(table, times, chosen, options)
    stamps = times[rows]
    falls, rises = (stamps[1:] < stamps[:-1]).sum(), (stamps[1:] > stamps[:-1]).sum()
    if not falls:
        return rows
    table.notes.append("sorted by time" if rises else "reversed the rows, which are newest first")
    if falls > rises:
        rows = rows[::-1]
    return rows[np.argsort(times[rows], kind="stable")]


def _timed_rows(table: Table, times: NDArray, chosen: list[int], options: Options) -> Rows:
    timed, untimed = np.flatnonzero(~np.isnan(times)), np.flatnonzero(np.isnan(times))
    if not len(untimed):
        return timed
    values = np.column_stack([peek_numbers(table.take(untimed), j, options) for j in chosen])
    filled = untimed[~np.isnan(values).all(axis=1)]
    if empty := len(untimed) - len(filled):
        table.notes.append(f"dropped {count(empty, 'row')} with no time and no value")
    if len(filled):
        where = f"{table.unit} {table.cells.index[filled[0]]} has values but no time"
        # Below the last time stand totals, and beside the newest the day that has not yet closed.
        newest_first = len(timed) and times[timed[0]] > times[timed[-1]]
        top = timed[0] if newest_first else -1
        if not len(timed) or ((filled > top) & (filled < timed[-1])).any():
            raise ValueError(f"{where}; add it or remove the row")
        table.notes.append(f"dropped {count(len(filled), 'row')} at the end: {where}")
    return timed


def merge_repeats(table: Table, times: NDArray, values: Floats) -> tuple[NDArray, Floats]:
    """Leave one row for each of the sorted times; where its repeats disagree, it has no value."""
    starts = _starts(times)
    if len(starts) == len(times):
        return times, values
    lowest = np.fmin.reduceat(values, starts)
    highest = np.fmax.reduceat(values, starts)
    clash = (highest > lowest).any(axis=1)
    repeats = len(times) - len(starts)
    table.notes.append(f"dropped {count(repeats, 'row')} with a repeated time stamp")
    if clash.any():
        start = starts[clash.argmax()]
        one, other = sorted(table.cells.index[start : start + 2])
        example = f"such as on {table.unit}s {one} and {other}"
        stamps = count(int(clash.sum()), "time stamp")
        if clash.sum() > max(2, 0.1 * len(starts)) or repeats > len(starts):
            raise ValueError(
                f"the times repeat with different values, at {stamps}, {example}; {_remedy(times)}"
            )
        table.notes.append(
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
    table: Table, times: NDArray, prices: Floats, every: np.timedelta64
) -> tuple[NDArray, Floats]:
    """Take each asset's last price in every interval that holds one of the sorted times."""
    if is_dates_only(times):
        if every < DAY:
            raise ValueError("its dates have no time of day; leave out every (--every), or use 1D")
        return merge_repeats(table, times, prices)
    ends = interval_ends(times, every)
    starts = _starts(ends)
    priced_rows = np.where(np.isnan(prices), -1, np.arange(len(prices))[:, None])
    last = np.maximum.reduceat(priced_rows, starts)
    sampled = np.where(last >= 0, np.take_along_axis(prices, last, axis=0), np.nan)
    length = describe_step(times, float(every.astype(np.int64)))
    table.notes.append(
        f"took the last price in each of {count(len(starts), 'interval')} of {length}, "
        f"stamped with the interval's {'date' if every == DAY else 'end'}"
    )
    return ends[starts], sampled


def _starts(times: NDArray) -> Rows:
    """Return the first row of each run of equal times."""
    is_new = np.ones(len(times), bool)
    is_new[1:] = times[1:] != times[:-1]
    return np.flatnonzero(is_new)
