"""Series on their own times to log returns on common times."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .numerals import Floats
from .series import Series
from .spacing import days_skipped, describe_step, find_gaps, is_slow, off_days, typical_step
from .wording import count, listing, shown

_KEEP = 'gaps="keep" (--gaps keep)'
# A price that changes by this factor in one step is more often a split or a typing error.
_SUSPECT_FACTOR = 1.9


def join_returns(series: list[Series], gaps: str, notes: list[str]) -> pd.DataFrame:
    """Join the series, difference the prices, and deal with the gaps."""
    timed = series[0].times is not None
    clocks = _common_clock(series, gaps, notes)
    times, values, lost = _join(series, clocks, notes)
    labels = _labels(series)
    is_price = np.array([part.kind == "prices" for part in series for _ in part.labels])
    if len(times) < 1 + is_price.any():
        raise ValueError(
            f"only {count(len(times), 'row')} with a value for each of {listing(labels)}; "
            "give more rows, over the same period for every asset"
        )
    step = typical_step(times) if timed else 1.0
    apart = find_gaps(times, step) if timed else np.zeros(len(times) - 1, bool)
    if is_price.all():
        lost = lost[~off_days(times, step, lost)]
    across = np.zeros(len(times) + 1, bool)
    across[np.searchsorted(times, lost)] = True
    missed = across[1:-1]

    if is_price.any():
        if gaps == "drop" and apart.mean() > 2 / 3:
            raise ValueError(
                f"the times are not evenly spaced: {apart.mean():.0%} of the steps differ from "
                f"{describe_step(times, step)}; sample the prices on a regular grid, or set {_KEEP}"
            )
        earlier, values = values[:-1], values[1:].copy()
        values[:, is_price] = np.log(values[:, is_price]) - np.log(earlier[:, is_price])
        if timed and not is_slow(times, step):
            missed = missed & apart  # a stray row between two stamps of the grid is no gap
        reasons = {
            "a missing price or a time that not every asset has": missed,
            f"a gap in the times (the step is {describe_step(times, step)})": apart & ~missed,
        }
        if holidays := int(((days_skipped(times, step) > 0) & ~apart & ~missed).sum()):
            notes.append(
                f"kept {count(holidays, 'return')} spanning working days with no row, "
                "taken as holidays"
            )
        times = times[1:]
    else:
        if apart.any():
            notes.append(
                f"kept as given {count(int(apart.sum()), 'return')} after a gap in the times, "
                "which may cover more than one step"
            )
        # After a day that only some markets had, the others' returns cover two days.
        unequal = np.concatenate([[False], missed & (len(series) > 1)])
        reasons = {"a time that not every asset has": unequal}

    keep = np.ones(len(times), bool)
    for reason, spanning in reasons.items():
        if spanning.any():
            told = f"{count(int(spanning.sum()), 'return')} spanning {reason}"
            notes.append(
                f"dropped {told}; {_KEEP} keeps them" if gaps == "drop" else f"kept {told}"
            )
            keep &= ~spanning | (gaps == "keep")
    if not keep.any():
        raise ValueError(f"every return spans a gap; give evenly spaced rows, or set {_KEEP}")
    index = pd.Index(times[keep], name="time") if timed else None
    if any(part.zone for part in series) and index is not None:
        index = index.tz_localize("UTC")
    frame = pd.DataFrame(values[keep], index=index, columns=labels, copy=False)
    _note_jumps(frame, is_price, notes)
    return frame


def _sources(series: list[Series]) -> str:
    return ", ".join(dict.fromkeys(part.source for part in series))


def _common_clock(series: list[Series], gaps: str, notes: list[str]) -> list[NDArray]:
    """Return each series' times in a form that can be compared with the others'."""
    clocks = [part.times for part in series if part.times is not None]
    if not clocks and len({len(part.values) for part in series}) == 1:
        if len(series) > 1:
            notes.append("joined row by row, since there are no times")
        return [np.arange(len(part.values)) for part in series]
    if len(clocks) < len(series) or len({clock.dtype.kind for clock in clocks}) > 1:
        undated = [part for part in series if part.times is None or part.times.dtype.kind != "M"]
        raise ValueError(f"no dates to join on in {_sources(undated)}; add a column of dates")
    if len(series) == 1:
        return clocks
    steps = [typical_step(clock) for clock in clocks]
    fast, slow = int(np.argmin(steps)), int(np.argmax(steps))
    if steps[slow] > 1.4 * steps[fast] > 0:
        fact = " but ".join(
            f"{shown(series[k].labels[0])} has a step of {describe_step(clocks[k], steps[k])}"
            for k in (fast, slow)
        )
        # A bar's stamp may mark its start, and then bars of two lengths close at different times.
        if gaps == "drop" or any(part.kind == "returns" for part in series):
            raise ValueError(
                f"{fact}; bring them to one step or, for prices that hold at their stamps, "
                f"set {_KEEP}"
            )
        notes.append(fact)
    if local := [part for part in series if not part.zone]:
        if any(part.zone == "offset" for part in series):
            raise ValueError(
                f"the times in {_sources(local)} have no time zone, but the others have one; "
                "write an offset such as -05:00 in all of the files or in none"
            )
        if len(local) < len(series):
            notes.append(f"took the times in {_sources(local)} as UTC, like the others")
    if is_slow(clocks[fast], steps[fast]):
        days = [clock.astype("M8[D]").astype(clock.dtype) for clock in clocks]
        hours = {(clock - day).tobytes()[:8] for clock, day in zip(clocks, days, strict=True)}
        if len(hours) > 1 and all((day[1:] > day[:-1]).all() for day in days):
            notes.append("joined on the date alone, since the times of day differ")
            return days
    return clocks


def _join(
    series: list[Series], clocks: list[NDArray], notes: list[str]
) -> tuple[NDArray, Floats, NDArray]:
    """Return the times at which every asset has a value, those values, and the other times."""
    complete = [~np.isnan(part.values).any(axis=1) for part in series]
    common = pd.Index(clocks[0][complete[0]])
    for clock, whole in zip(clocks[1:], complete[1:], strict=True):
        common = common.intersection(pd.Index(clock[whole]))
    times = np.sort(common.to_numpy(clocks[0].dtype), kind="stable")
    if not len(times) and len(series) > 1:
        spans = "; ".join(
            f"{shown(part.labels[0])} runs from {pd.Index(clock)[0]} to {pd.Index(clock)[-1]}"
            for part, clock in zip(series[:6], clocks, strict=False)
            if len(clock)
        )
        raise ValueError(f"no time has a value for every asset ({spans}); use one period and clock")
    blocks, lost = [], []
    for part, clock, whole in zip(series, clocks, complete, strict=True):
        used = np.zeros(len(clock), bool)
        used[np.searchsorted(clock, times)] = True
        blocks.append(part.values[used])
        lost.append(clock[~used])
        shared = sum(other.source == part.source for other in series) > 1
        owner = f"{part.source}: {part.labels[0]}" if shared else part.source
        for rows, reason in (
            (~whole, "with a missing value"),
            (whole & ~used, "at times for which another asset has no value"),
        ):
            if rows.any():
                notes.append(f"{owner}: dropped {count(int(rows.sum()), 'row')} {reason}")
    if len(series) > 1 and series[0].times is not None:
        notes.append(f"joined on {count(len(times), 'common time stamp')}")
    return times, np.hstack(blocks), np.concatenate(lost)


def _labels(series: list[Series]) -> list[str]:
    """Tell equal labels apart by their file, then by their folder, then by a number."""
    counts = Counter(label for part in series for label in part.labels)
    if len({part.source for part in series}) > 1:
        series = [
            replace(
                part, labels=[_qualify(a, part.source) if counts[a] > 1 else a for a in part.labels]
            )
            for part in series
        ]
    labels: dict[str, None] = {}
    for label in (label for part in series for label in part.labels):
        unique, number = label, 1
        while unique in labels:
            number += 1
            unique = f"{label} ({number})"
        labels[unique] = None
    return list(labels)


def _qualify(label: str, source: str) -> str:
    path = Path(source)
    return f"{path.parent.name if path.name.startswith(label + '.') else path.stem} {label}".strip()


def _note_jumps(frame: pd.DataFrame, is_price: NDArray[np.bool_], notes: list[str]) -> None:
    for label in frame.columns[is_price]:
        sizes = np.abs(frame[label].to_numpy())
        if (suspect := sizes > np.log(_SUSPECT_FACTOR)).any():
            notes.append(
                f"kept {count(int(suspect.sum()), 'return')} of {shown(label)} in which the price "
                f"about halves, doubles or more, the largest at {frame.index[sizes.argmax()]}; "
                "check for splits and typing errors"
            )
