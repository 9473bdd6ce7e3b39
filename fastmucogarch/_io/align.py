"""The series of all files side by side, and from those a frame of prices or of log returns."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._core.clock import DAY
from .._core.messages import counted
from . import timestamps as ts
from .options import CHOOSE_COLUMNS, KEEP_GAPS, ONE_DAY, SET_EVERY, Notes, Options, listing, shown
from .patterns import changes
from .series import Series
from .table import MAX_CELLS, Floats, Mask


class Panel(NamedTuple):
    """Every value of every asset."""

    times: NDArray  # (n,) increasing stamps or numbers. If not `timed`, they only count the rows.
    values: Floats  # (n, d), with NaN where an asset has no value.
    labels: list[str]
    is_price: Mask  # (d,), False for an asset whose values are returns.
    timed: bool
    in_utc: bool
    joined: bool  # Whether the assets came with more than one column of times.
    unequal_steps: str  # Says which two series differ in their step; empty if none do.

    def frame(self, times: NDArray, values: Floats) -> pd.DataFrame:
        """Label (m, d) values with (m,) times and with the assets."""
        index = pd.Index(times, name="time") if self.timed else None
        frame = pd.DataFrame(values, index, self.labels, copy=False)
        return frame.tz_localize("UTC") if self.in_utc else frame


def align(series: list[Series], options: Options, notes: Notes) -> Panel:
    """Put the series side by side, on every time that any of them has."""
    labels, clocks = _labels(series), _clocks(series, notes)
    times, values = clocks[0], series[0].values
    if len(series) > 1:
        times = np.sort(pd.unique(np.concatenate(clocks)))
        values = _empty(len(times), len(labels))
        blocks = np.split(values, np.cumsum([len(part.labels) for part in series[:-1]]), axis=1)
        for part, clock, block in zip(series, clocks, blocks, strict=True):
            block[np.searchsorted(times, clock)] = part.values
    is_price = np.array([part.kind == "prices" for part in series for _ in part.labels])
    if set(labels) == set(options.columns):
        order = pd.Index(labels).get_indexer(options.columns)
        labels, values, is_price = list(options.columns), values[:, order], is_price[order]
    timed, in_utc = series[0].times is not None, any(part.zone for part in series)
    # Intervals have one step, however few of them hold a trade.
    unequal = _unequal_steps(series, clocks) if len(series) > 1 and options.every is None else ""
    return Panel(times, values, labels, is_price, timed, in_utc, len(series) > 1, unequal)


def _empty(rows: int, assets: int) -> Floats:
    if rows * (assets + 1) > MAX_CELLS:
        raise ValueError(
            f"{counted(assets, 'asset')} at {rows:,} times are past the limit of {MAX_CELLS:,} "
            "cells; set longer intervals with every (--every), or read fewer assets"
        )
    return np.full((rows, assets), np.nan)


def _sources(series: list[Series]) -> str:
    return ", ".join(dict.fromkeys(part.source for part in series))


def _clocks(series: list[Series], notes: Notes) -> list[NDArray]:
    """Return each series' times in a form that can be compared with the others'."""
    clocks = [part.times for part in series if part.times is not None]
    if not clocks and len({len(part.values) for part in series}) == 1:
        if len(series) > 1:
            notes.add("joined", "joined row by row, since there are no times")
        return [np.arange(len(part.values)) for part in series]
    if len(clocks) < len(series) or len({clock.dtype.kind for clock in clocks}) > 1:
        undated = [part for part in series if part.times is None or part.times.dtype.kind != "M"]
        raise ValueError(f"no dates to join on in {_sources(undated)}; add a column of dates")
    if 0 < len(local := [part for part in series if not part.zone]) < len(series):
        if any(part.zone == "offset" for part in series):
            raise ValueError(
                f"the times in {_sources(local)} have no time zone, but the others have one; "
                "write an offset such as -05:00 in all of the files or in none, or for daily "
                'prices set every="1D" (--every 1D)'
            )
        notes.warn("zone", f"took the times in {_sources(local)} as UTC, like the others")
    if len(clocks) == 1 or not all(map(ts.is_slow, clocks)):
        return clocks
    dates = [ts.trading_dates(clock) for clock in clocks]
    stamps_agree = len(np.unique(np.concatenate(clocks))) == len(np.unique(np.concatenate(dates)))
    if stamps_agree or any((days[1:] == days[:-1]).any() for days in dates):
        return clocks
    fact = "joined on the date alone, since the times of day differ"
    if any((days > clock).any() for days, clock in zip(dates, clocks, strict=True)):
        fact += ", and took evening stamps for the next midnight, in a zone further east"
    notes.add("joined", fact)
    return dates


def _unequal_steps(series: list[Series], clocks: list[NDArray]) -> str:
    steps = [ts.typical_step(clock) for clock in clocks]
    fast, slow = int(np.argmin(steps)), int(np.argmax(steps))
    if not steps[slow] > 1.4 * steps[fast] > 0:
        return ""
    fact = " but ".join(
        f"{shown(series[k].labels[0])} has a step of {ts.describe_step(clocks[k], steps[k])}"
        for k in (fast, slow)
    )
    # A date says nothing of the hour at which its price held.
    if ts.is_dates_only(clocks[slow]) and not ts.is_slow(clocks[fast], steps[fast]):
        raise ValueError(f'{fact}; set every="1D" (--every 1D) to take the last price of each day')
    return fact


def _labels(series: list[Series]) -> list[str]:
    """Tell equal labels apart by their file, then by their folder, then by a number."""
    given = [(label, Path(part.source)) for part in series for label in part.labels]
    counts, seen = Counter(label for label, _ in given), Counter[str]()
    several_files, labels = len({part.source for part in series}) > 1, []
    for label, path in given:
        if several_files and counts[label] > 1:
            place = path.parent.name if path.name.startswith(label + ".") else path.stem
            label = f"{place} {label}".strip()
        seen[label] += 1
        labels.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return labels


def to_prices(panel: Panel, options: Options, notes: Notes) -> pd.DataFrame:
    """Return the prices at every time that any asset has."""
    if not panel.is_price.all():
        names = listing(np.array(panel.labels, object)[~panel.is_price])
        remedy = f"use read_returns, or {CHOOSE_COLUMNS}"
        raise ValueError(f"the values of {names} look like returns, not prices; {remedy}")
    times, values, every = panel.times, panel.values, options.every
    if every is None and ts.is_slow(times) and (np.diff(times) % ONE_DAY).any():
        if np.diff(dates := ts.trading_dates(times)).all():
            notes.add("dates_only", "stamped each row with its date, since the times of day differ")
            times = dates
    elif every is not None and every < ONE_DAY:
        # Each interval from a day's first price to its last gets a row.
        days = np.split(times, np.flatnonzero(np.diff(ts.dates_of(times))) + 1)
        values = _empty(sum(int(np.ptp(day) // every) + 1 for day in days), len(panel.labels))
        times = np.concatenate([np.arange(day[0], day[-1] + every, every) for day in days])
        values[np.searchsorted(times, panel.times)] = panel.values
    return panel.frame(times, values)


def to_returns(panel: Panel, options: Options, notes: Notes) -> pd.DataFrame:
    """Difference the prices where every asset has a value, and drop or keep what spans a gap."""
    prices, drops = panel.is_price, options.gaps == "drop"
    # A bar's stamp may mark its start, and then bars of two lengths close at different times.
    if panel.unequal_steps and (drops or not prices.all()):
        raise ValueError(
            f"{panel.unequal_steps}; bring them to one step or, for trades and other prices "
            f"that hold at their stamps, set {SET_EVERY}, or {KEEP_GAPS}"
        )
    complete = _complete_rows(panel, notes)
    times, values, lost = panel.times[complete], panel.values[complete], panel.times[~complete]
    step = ts.typical_step(times) if options.every is None else float(options.every.astype(int))
    apart = ts.find_gaps(times, step) & panel.timed
    if times.dtype.kind == "M" and step == DAY and prices.all():
        lost = lost[ts.working_week(times)[ts.weekdays(lost)]]  # A weekend of some is no loss.
    missed = np.diff(np.searchsorted(lost, times)) > 0
    if not prices.any():
        if apart.any():
            fact = f"kept as given {counted(apart.sum(), 'return')} after a gap in the times"
            notes.warn("gaps", f"{fact}, which may cover more than one step")
        # After a day that only some markets had, the others' returns cover two days.
        spanning = np.append(False, missed) & panel.joined
    elif drops and options.every is None and ts.are_ticks(times):
        raise ValueError(
            f"the times are not evenly spaced: {apart.mean():.0%} of the steps differ from "
            f"{ts.describe_step(times, step)}; for trades or quotes set {SET_EVERY}, "
            f"or else {KEEP_GAPS}"
        )
    else:
        # Within a day, a stray row between two stamps of the grid is no gap.
        spanning = apart if panel.timed and not ts.is_slow(times, step) else apart | missed
        moves = np.diff(np.log(values[:, prices]), axis=0)
        times, values = times[1:], values[1:]
        values[:, prices] = moves
    told = f"{counted(spanning.sum(), 'return')} spanning a gap in the times or a missing value"
    if drops and spanning.all():
        remedy = "give evenly spaced rows" if options.every is None else "use longer intervals"
        raise ValueError(f"every return spans a gap; {remedy}, or set {KEEP_GAPS}")
    if drops and spanning.any():
        notes.warn("gaps", f"dropped {told}; {KEEP_GAPS} keeps them")
        times, values = times[~spanning], values[~spanning]
    elif spanning.any():
        notes.add("gaps", f"kept {told}")
    return panel.frame(times, values)


def _check_overlap(panel: Panel) -> None:
    """Refuse an asset that ends before another starts."""
    present = ~np.isnan(panel.values)
    firsts, lasts = present.argmax(axis=0), len(present) - 1 - present[::-1].argmax(axis=0)
    if lasts.min() < firsts.max():
        early, late = shown(panel.labels[lasts.argmin()]), shown(panel.labels[firsts.argmax()])
        raise ValueError(
            f"no time has a value for every asset: {early} and {late} do not overlap, since the "
            f"first ends before the second starts; {CHOOSE_COLUMNS}, or give one period"
        )


def _complete_rows(panel: Panel, notes: Notes) -> Mask:
    """Mark the rows in which every asset has a value, and say where the others went."""
    _check_overlap(panel)
    absent = np.isnan(panel.values) | _idle_weekends(panel, notes)
    complete = ~np.asarray(absent.any(axis=1))
    kept, lacking = int(complete.sum()), absent.sum(axis=0)
    worst = [j for j in np.argsort(-lacking, kind="stable")[:4] if lacking[j]]
    where = ", ".join(f"{shown(panel.labels[j])} has none in {lacking[j]:,}" for j in worst)
    lost = f"{counted(len(complete) - kept, 'row')} with a missing value ({where})"
    if kept < 1 + panel.is_price.any():
        remedy = f"{CHOOSE_COLUMNS}, for trades set {SET_EVERY}, or"
        cause = f", after dropping {lost}; {remedy}" if worst else ";"
        raise ValueError(f"only {counted(kept, 'row')} to take returns from{cause} give more rows")
    if worst:
        notes.warn("missing", f"dropped {lost}")
    return complete


def _idle_weekends(panel: Panel, notes: Notes) -> Mask:
    """Mark the runs of unchanged prices over Saturdays on which an asset never moves.

    A fit to prices finds these with its screen, but one to returns takes its returns as they are.
    """
    idle = np.zeros(panel.values.shape, bool)
    if panel.times.dtype.kind != "M" or not (saturday := ts.weekdays(panel.times) == 5).any():
        return idle
    # Of daily prices, an unchanged Friday or Monday may well be real.
    may_be_closed = (ts.weekdays(panel.times) > 4) | (not ts.is_slow(panel.times))
    for j in np.flatnonzero(panel.is_price):
        moves = np.abs(changes(panel.values[:, j]))
        flat, moved = moves == 0, moves > 0
        if flat[saturday].sum() >= 3 and not moved[saturday].any():
            runs = moved.cumsum()
            idle[:, j] = flat & may_be_closed & np.isin(runs, runs[saturday & flat])
    if idle.any():
        notes.warn("flat_bars", f"dropped {counted(idle.sum(), 'unchanged price')} at weekends")
    return idle
