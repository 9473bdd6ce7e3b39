"""The series of all files on the union of their times."""

from collections import Counter
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .assets.series import Series
from .options import Options
from .tables.content import MAX_BYTES
from .tables.numerals import Floats
from .times.spacing import describe_step, is_dates_only, is_slow, trading_dates, typical_step
from .wording import SET_EVERY, shown


@dataclass(frozen=True)
class Panel:
    """Every value of every asset.

    Attributes
    ----------
    times
        (n,) increasing stamps or numbers; if not `timed`, they only count the rows.
    values
        (n, d), with NaN where an asset has no value.
    is_price
        (d,), False for an asset whose values are returns.
    joined
        Whether the assets came with more than one column of times.
    unequal_steps
        Says which two series differ in their step; empty if none do.
    """

    times: NDArray
    values: Floats
    labels: list[str]
    is_price: NDArray[np.bool_]
    timed: bool
    in_utc: bool
    joined: bool
    unequal_steps: str

    def frame(self, times: NDArray, values: Floats) -> pd.DataFrame:
        """Label (m, d) values with (m,) times and with the assets."""
        index = pd.Index(times, name="time") if self.timed else None
        if index is not None and self.in_utc:
            index = index.tz_localize("UTC")
        return pd.DataFrame(values, index=index, columns=self.labels, copy=False)

    def describe_no_overlap(self) -> str:
        """Name two assets that never have a value at one time; empty if there are none."""
        present = ~np.isnan(self.values)
        if present.all(axis=1).any():
            return ""
        counts = present.astype(np.float32)
        for pair in np.argwhere(np.triu(counts.T @ counts == 0, 1)):
            spans = [pd.Index(self.times[present[:, j]]) for j in pair]
            if all(map(len, spans)):
                one, other = (
                    f"{shown(self.labels[j])} ({span[0]} to {span[-1]})".replace(" 00:00:00", "")
                    for j, span in zip(pair, spans, strict=True)
                )
                return f"{one} and {other} do not overlap"
        return ""


def align(series: list[Series], options: Options, notes: list[str]) -> Panel:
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


def _row_numbers(series: list[Series], notes: list[str]) -> list[NDArray]:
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
        notes.append("joined on the numbers of the rows, since there are no times")
        return numbers
    if not same_length:
        raise ValueError(f"no dates to join on in {_sources(series)}; add a column of dates")
    if len(series) > 1:
        notes.append("joined row by row, since there are no times")
    return [np.arange(len(part.values)) for part in series]


def _clocks(series: list[Series], notes: list[str]) -> list[NDArray]:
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
            notes.append(f"took the times in {_sources(local)} as UTC, like the others")
    if len(clocks) == 1 or not all(is_slow(clock, typical_step(clock)) for clock in clocks):
        return clocks
    dates = [trading_dates(clock) for clock in clocks]
    stamps_agree = len(np.unique(np.concatenate(clocks))) == len(np.unique(np.concatenate(dates)))
    if stamps_agree or any((days[1:] == days[:-1]).any() for days in dates):
        return clocks
    notes.append("joined on the date alone, since the times of day differ")
    for part, clock, days in zip(series, clocks, dates, strict=True):
        if (days > clock).any():
            notes.append(
                f"{part.source}: took its evening stamps for midnight in a zone further east, "
                "and so for the next date"
            )
    return dates


def _unequal_steps(series: list[Series], clocks: list[NDArray], options: Options) -> str:
    # Intervals have one step, however few of them hold a trade.
    if len(series) == 1 or options.every is not None:
        return ""
    steps = [typical_step(clock) for clock in clocks]
    fast, slow = int(np.argmin(steps)), int(np.argmax(steps))
    if not steps[slow] > 1.4 * steps[fast] > 0:
        return ""
    fact = " but ".join(
        f"{shown(series[k].labels[0])} has a step of {describe_step(clocks[k], steps[k])}"
        for k in (fast, slow)
    )
    # A date says nothing of the hour at which its price held.
    if is_dates_only(clocks[slow]) and not is_slow(clocks[fast], steps[fast]):
        raise ValueError(f'{fact}; set every="1D" (--every 1D) to take the last price of each day')
    return fact


def _labels(series: list[Series]) -> list[str]:
    """Tell equal labels apart by their file, then by their folder, then by a number."""
    counts = Counter(label for part in series for label in part.labels)
    several_files = len({part.source for part in series}) > 1
    labels: dict[str, None] = {}
    for part in series:
        for given in part.labels:
            label = _qualify(given, part.source) if several_files and counts[given] > 1 else given
            unique, number = label, 1
            while unique in labels:
                number += 1
                unique = f"{label} ({number})"
            labels[unique] = None
    return list(labels)


def _qualify(label: str, source: str) -> str:
    path = Path(source)
    return f"{path.parent.name if path.name.startswith(label + '.') else path.stem} {label}".strip()
