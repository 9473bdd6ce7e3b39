"""The series of all files side by side, and from those a frame of prices or of log returns."""

from collections import Counter
from functools import reduce
from itertools import chain, count
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._core.clock import DAY
from .._core.messages import counted
from . import timestamps as ts
from .options import CHOOSE_COLUMNS, KEEP_GAPS, ONE_DAY, SET_EVERY, Notes, Options, listing, shown
from .series import Series
from .table import MAX_BYTES, Floats, Mask

_UNEVEN = 2 / 3  # If a greater share of the steps are gaps, the times lie on no grid.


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
        if index is not None and self.in_utc:
            index = index.tz_localize("UTC")
        return pd.DataFrame(values, index=index, columns=self.labels, copy=False)

    def holds_ticks(self) -> bool:
        """Tell whether the stamps are those of trades or quotes, and lie on no grid."""
        if self.times.dtype.kind != "M" or len(self.times) < 2:
            return False
        return bool(ts.find_gaps(self.times, ts.typical_step(self.times)).mean() > _UNEVEN)

    def describe_no_overlap(self) -> str:
        """Name two assets that never have a value at one time; empty if there are none."""
        present = ~np.isnan(self.values)
        if present.all(axis=1).any():
            return ""
        counts = present.astype(np.float32)
        for pair in np.argwhere(np.triu(counts.T @ counts == 0, 1)):
            spans = {self.labels[j]: pd.Index(self.times[present[:, j]]) for j in pair}
            if all(map(len, spans.values())):
                both = (f"{shown(label)} ({at[0]} to {at[-1]})" for label, at in spans.items())
                return " and ".join(both).replace(" 00:00:00", "") + " do not overlap"
        return ""


def align(series: list[Series], options: Options, notes: Notes) -> Panel:
    """Put the series side by side, on every time that any of them has."""
    labels = _labels(series)
    timed = any(part.times is not None for part in series)
    clocks = _clocks(series, notes) if timed else _row_numbers(series, notes)
    if len(series) == 1:
        times, values = clocks[0], series[0].values
    else:
        times = reduce(pd.Index.union, map(pd.Index, clocks)).to_numpy()
        if 8 * len(times) * len(labels) > MAX_BYTES:
            raise ValueError(
                f"{len(labels):,} assets at {len(times):,} different times are too many to hold; "
                f"set {SET_EVERY}, or read fewer assets"
            )
        values = np.full((len(times), len(labels)), np.nan)
        blocks = np.split(values, np.cumsum([len(part.labels) for part in series[:-1]]), axis=1)
        for part, clock, block in zip(series, clocks, blocks, strict=True):
            block[np.searchsorted(times, clock)] = part.values
    is_price = np.array([part.kind == "prices" for part in series for _ in part.labels])
    if set(labels) == set(options.columns):
        order = [labels.index(name) for name in options.columns]
        labels, values, is_price = list(options.columns), values[:, order], is_price[order]
    in_utc = any(part.zone for part in series)
    unequal = _unequal_steps(series, clocks, options) if timed else ""
    return Panel(times, values, labels, is_price, timed, in_utc, len(series) > 1, unequal)


def _sources(series: list[Series]) -> str:
    return ", ".join(dict.fromkeys(part.source for part in series))


def _row_numbers(series: list[Series], notes: Notes) -> list[NDArray]:
    """Line up files that have no times, by the numbers of their rows if these differ."""
    numbers = [part.row_numbers for part in series if part.row_numbers is not None]
    same_length = len({len(part.values) for part in series}) == 1
    # Rows that all count up from one number tell only their position. In text, that number is 0
    # from pandas and 1 from R.
    starts = {n[0] for n in numbers}
    alike = len(starts) == 1 or (starts == {0, 1} and not any(part.indexed for part in series))
    positions = alike and all((np.diff(n) == 1).all() for n in numbers)
    differ = not positions and any(not np.array_equal(n, numbers[0]) for n in numbers)
    if len(numbers) == len(series) and differ:
        notes.add("joined", "joined on the numbers of the rows, since there are no times")
        return numbers
    if not same_length:
        raise ValueError(f"no dates to join on in {_sources(series)}; add a column of dates")
    if len(series) > 1:
        notes.add("joined", "joined row by row, since there are no times")
    return [np.arange(len(part.values)) for part in series]


def _clocks(series: list[Series], notes: Notes) -> list[NDArray]:
    """Return each series' times in a form that can be compared with the others'."""
    clocks = [part.times for part in series if part.times is not None]
    if len(clocks) < len(series) or len({clock.dtype.kind for clock in clocks}) > 1:
        undated = [part for part in series if part.times is None or part.times.dtype.kind != "M"]
        raise ValueError(f"no dates to join on in {_sources(undated)}; add a column of dates")
    if local := [part for part in series if not part.zone]:
        if any(part.zone == "offset" for part in series):
            raise ValueError(
                f"the times in {_sources(local)} have no time zone, but the others have one; "
                "write an offset such as -05:00 in all of the files or in none, or for daily "
                'prices set every="1D" (--every 1D)'
            )
        if len(local) < len(series):
            notes.add("zone", f"took the times in {_sources(local)} as UTC, like the others")
    if len(clocks) == 1 or not all(map(ts.is_slow, clocks)):
        return clocks
    dates = [ts.trading_dates(clock) for clock in clocks]
    stamps_agree = len(np.unique(np.concatenate(clocks))) == len(np.unique(np.concatenate(dates)))
    if stamps_agree or any((days[1:] == days[:-1]).any() for days in dates):
        return clocks
    notes.add("joined", "joined on the date alone, since the times of day differ")
    for part, clock, days in zip(series, clocks, dates, strict=True):
        if (days > clock).any():
            fact = "took its evening stamps for midnight in a zone further east"
            notes.add("zone", f"{part.source}: {fact}, and so for the next date")
    return dates


def _unequal_steps(series: list[Series], clocks: list[NDArray], options: Options) -> str:
    # Intervals have one step, however few of them hold a trade.
    if len(series) == 1 or options.every is not None:
        return ""
    steps = [ts.typical_step(clock) for clock in clocks]
    fast, slow = int(np.argmin(steps)), int(np.argmax(steps))
    if not steps[slow] > 1.4 * steps[fast] > 0:
        return ""
    told = [ts.describe_step(clocks[k], steps[k]) for k in (fast, slow)]
    names = [shown(series[k].labels[0]) for k in (fast, slow)]
    fact = f"{names[0]} has a step of {told[0]} but {names[1]} has a step of {told[1]}"
    # A date says nothing of the hour at which its price held.
    if ts.is_dates_only(clocks[slow]) and not ts.is_slow(clocks[fast], steps[fast]):
        raise ValueError(f'{fact}; set every="1D" (--every 1D) to take the last price of each day')
    return fact


def _labels(series: list[Series]) -> list[str]:
    """Tell equal labels apart by their file, then by their folder, then by a number."""
    given = [(label, Path(part.source)) for part in series for label in part.labels]
    counts = Counter(label for label, _ in given)
    several_files = len({part.source for part in series}) > 1
    labels: dict[str, None] = {}
    for label, path in given:
        if several_files and counts[label] > 1:
            place = path.parent.name if path.name.startswith(label + ".") else path.stem
            label = f"{place} {label}".strip()
        numbered = (f"{label} ({number})" for number in count(2))
        labels[next(name for name in chain([label], numbered) if name not in labels)] = None
    return list(labels)


# The frame of prices.


def to_prices(panel: Panel, options: Options, notes: Notes) -> pd.DataFrame:
    """Return the prices at every time that any asset has."""
    if not panel.is_price.all():
        names = listing(np.array(panel.labels, object)[~panel.is_price])
        remedy = f"use read_returns, or {CHOOSE_COLUMNS}"
        raise ValueError(f"the values of {names} look like returns, not prices; {remedy}")
    times, values = panel.times, panel.values
    if options.every is None:
        times = _on_dates(times, notes)
    elif options.every < ONE_DAY:
        times = _with_empty_intervals(panel.times, options.every, len(panel.labels))
        values = np.full((len(times), len(panel.labels)), np.nan)
        values[np.searchsorted(times, panel.times)] = panel.values
    if panel.unequal_steps:
        notes.add("unequal_steps", panel.unequal_steps)
    if apart := panel.describe_no_overlap():
        notes.add("no_overlap", apart)
    if (lacking := np.isnan(values).sum(axis=0)).any():
        fact = f"kept all {counted(len(times), 'row')}, with {counted(lacking.sum(), 'price')}"
        worst = f"{shown(panel.labels[lacking.argmax()])} lacks the most, {lacking.max():,}"
        notes.add("missing", f"{fact} missing; {worst}")
    return panel.frame(times, values)


def _on_dates(times: NDArray, notes: Notes) -> NDArray:
    """Put daily stamps on their dates if their time of day varies, as it does with the clocks."""
    if not ts.is_slow(times) or not (np.diff(times) % ONE_DAY).any():
        return times
    dates = ts.trading_dates(times)
    if (dates[1:] == dates[:-1]).any():
        return times
    notes.add("dates_only", "stamped each row with its date alone, since the times of day differ")
    return dates


def _with_empty_intervals(ends: NDArray, every: np.timedelta64, assets: int) -> NDArray:
    """Return the ends of all intervals between each day's first and last one with a price."""
    days = np.split(ends, np.flatnonzero(np.diff(ends.astype("M8[D]"))) + 1)
    rows = sum(int((day[-1] - day[0]) // every) + 1 for day in days)
    if 8 * rows * (assets + 1) > MAX_BYTES:
        raise ValueError(f"every (--every) makes {rows:,} intervals, too many; use longer ones")
    return np.concatenate([np.arange(day[0], day[-1] + every, every) for day in days])


# The frame of returns.


def to_returns(panel: Panel, options: Options, notes: Notes) -> pd.DataFrame:
    """Difference the prices where every asset has a value, and drop or keep what spans a gap."""
    if panel.unequal_steps:
        # A bar's stamp may mark its start, and then bars of two lengths close at different times.
        if options.gaps == "drop" or not panel.is_price.all():
            raise ValueError(
                f"{panel.unequal_steps}; bring them to one step or, for trades and other prices "
                f"that hold at their stamps, set {SET_EVERY}, or {KEEP_GAPS}"
            )
        notes.add("unequal_steps", panel.unequal_steps)
    complete = _complete_rows(panel, notes)
    times, values, lost = panel.times[complete], panel.values[complete], panel.times[~complete]
    step = ts.typical_step(times) if panel.timed else 1.0
    if options.every is not None:
        step = float(options.every.astype(np.int64))
    apart = ts.find_gaps(times, step) if panel.timed else np.zeros(len(times) - 1, bool)
    if panel.is_price.any():
        if options.gaps == "drop" and options.every is None and apart.mean() > _UNEVEN:
            raise ValueError(
                f"the times are not evenly spaced: {apart.mean():.0%} of the steps differ from "
                f"{ts.describe_step(times, step)}; for trades or quotes set {SET_EVERY}, "
                f"or else {KEEP_GAPS}"
            )
        reasons = _gaps_in_prices(panel, times, lost, step, apart, notes)
        earlier, values, times = values[:-1], values[1:].copy(), times[1:]
        prices = panel.is_price
        values[:, prices] = np.log(values[:, prices]) - np.log(earlier[:, prices])
    else:
        if apart.any():
            fact = f"kept as given {counted(apart.sum(), 'return')} after a gap in the times"
            notes.add("gaps", f"{fact}, which may cover more than one step")
        # After a day that only some markets had, the others' returns cover two days.
        longer = np.append(False, _spanning(times, lost)) & panel.joined
        reasons = {"a time that not every asset has": longer}

    keep = np.ones(len(times), bool)
    for reason, spanning in reasons.items():
        told = f"{counted(spanning.sum(), 'return')} spanning {reason}"
        if spanning.any() and options.gaps == "drop":
            notes.add("gaps", f"dropped {told}; {KEEP_GAPS} keeps them")
            keep &= ~spanning
        elif spanning.any():
            notes.add("gaps", f"kept {told}")
    if not keep.any():
        remedy = "give evenly spaced rows" if options.every is None else "use longer intervals"
        raise ValueError(f"every return spans a gap; {remedy}, or set {KEEP_GAPS}")
    return panel.frame(times[keep], values[keep])


def _complete_rows(panel: Panel, notes: Notes) -> Mask:
    """Mark the rows in which every asset has a value, and say where the others went."""
    absent = np.isnan(panel.values)
    complete = ~np.asarray(absent.any(axis=1))
    kept, lacking = int(complete.sum()), absent.sum(axis=0)
    worst = [j for j in np.argsort(-lacking, kind="stable")[:4] if lacking[j]]
    where = ", ".join(f"{shown(panel.labels[j])} has none in {lacking[j]:,}" for j in worst)
    lost = f"{counted(len(complete) - kept, 'row')} with a missing value ({where})"
    if apart := panel.describe_no_overlap():
        raise ValueError(
            f"no time has a value for every asset: {apart}; {CHOOSE_COLUMNS}, or give one period "
            f"on one clock; for trades or quotes set {SET_EVERY}"
        )
    if kept < 1 + panel.is_price.any():
        cause = f", after dropping {lost}; {CHOOSE_COLUMNS}, or" if worst else ";"
        raise ValueError(f"only {counted(kept, 'row')} to take returns from{cause} give more rows")
    if worst:
        notes.add("missing", f"dropped {lost}")
    if panel.joined and panel.timed:
        notes.add("joined", f"joined on {counted(kept, 'common time stamp')}")
    return complete


def _gaps_in_prices(
    panel: Panel, times: NDArray, lost: NDArray, step: float, apart: Mask, notes: Notes
) -> dict[str, Mask]:
    """Mark the (n-1,) returns that span a `lost` row or whose times lie `apart`, by reason."""
    is_daily = times.dtype.kind == "M" and step == DAY
    if is_daily and panel.is_price.all():  # A weekend that only some assets have is no loss.
        lost = lost[ts.working_week(times)[ts.weekdays(lost)]]
    missed = _spanning(times, lost)
    if panel.timed and not ts.is_slow(times, step):
        missed &= apart  # A stray row between two stamps of the grid is no gap.
    if is_daily and (holidays := ((ts.days_skipped(times) > 0) & ~apart & ~missed).sum()):
        kept = counted(holidays, "return")
        notes.add("holidays", f"kept {kept} spanning working days with no row, taken as holidays")
    return {
        "a missing price or a time that not every asset has": missed,
        f"a gap in the times (the step is {ts.describe_step(times, step)})": apart & ~missed,
    }


def _spanning(times: NDArray, lost: NDArray) -> Mask:
    """Mark the (n-1,) steps inside which a lost time falls."""
    marked = np.zeros(len(times) + 1, bool)
    marked[np.searchsorted(times, lost)] = True
    return marked[1:-1]
