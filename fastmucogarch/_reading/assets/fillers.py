"""Bars that repeat the last price at a time when nothing was traded."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..options import Options
from ..tables.headings import Field, split_headings
from ..tables.numerals import Floats, peek_numbers
from ..tables.table import Table
from ..times.spacing import is_slow, typical_step
from ..wording import count
from .recognition import Sample, find_volumes

Mask = NDArray[np.bool_]

# Fillers lower a variance by their share of the rows. A smaller share than this is only noted.
_FEW = 0.02


class Bar(NamedTuple):
    """The columns beside an asset's price that show whether it was traded."""

    volumes: list[int]
    high_and_low: list[int]


def find_bars(table: Table, sample: Sample, chosen: list[int]) -> list[Bar]:
    """Return the bar of each chosen column."""
    parts = dict(zip(sample, split_headings([table.headings[j] for j in sample]), strict=True))
    priced = {asset for asset, field in parts.values() if field not in (None, Field.VOLUME)}
    others = {j: part for j, part in parts.items() if j not in chosen and part[1] is not None}
    bars = []
    for column in chosen:
        own = {
            j: field
            for j, (asset, field) in others.items()
            # In 'tick volume' the first word names no asset.
            if asset == parts[column][0] or (len(chosen) == 1 and asset not in priced)
        }
        volumes = [j for j, field in own.items() if field is Field.VOLUME]
        if len(chosen) == 1 and not volumes and (len(sample) > 4 or not any(table.headings)):
            volumes = find_volumes(sample, named=())
        bars.append(Bar(volumes, [j for j in own if own[j] in (Field.HIGH, Field.LOW)]))
    return bars


def find_fillers(
    table: Table, prices: Floats, bars: list[Bar], times: NDArray | None, options: Options
) -> Mask:
    """Mark those of the (n, k) prices, in time order, that are to be left out."""
    fillers = np.zeros(prices.shape, bool)
    for k, bar in enumerate(bars):
        fillers[:, k] = _untraded(table, prices[:, k], bar, times, options)
    if not fillers.any():
        return fillers
    where = f"{table.unit} {table.cells.index[fillers.any(axis=1).argmax()]}"
    told = f"{count(int(fillers.sum()), 'flat bar')} with no trading, such as on {where}"
    if fillers.mean(axis=0).max() >= _FEW:
        table.notes.append(f"dropped {told}")
        return fillers
    table.notes.append(
        f"kept {told}; they make returns of zero, but in under {_FEW:.0%} of the rows"
    )
    return np.zeros_like(fillers)


def _untraded(
    table: Table, prices: Floats, bar: Bar, times: NDArray | None, options: Options
) -> Mask:
    """Mark the flat bars that have no volume or, failing volumes, that fill a weekend."""
    rows = np.flatnonzero(~np.isnan(prices))
    moved, repeats, is_repeated = np.zeros((3, len(prices)), bool)
    moved[rows[1:]] = np.diff(prices[rows]) != 0
    repeats[rows[1:]] = is_repeated[rows[:-1]] = ~moved[rows[1:]]
    if not (moved.any() and repeats.any()):
        return np.zeros(len(prices), bool)
    flat = np.ones(len(prices), bool)
    if len(bar.high_and_low) == 2:
        one, other = (peek_numbers(table, j, options) for j in bar.high_and_low)
        flat = ~(np.abs(one - other) > 0)
    idle = _idle_weekends(times, moved, repeats & flat)
    for volume in (peek_numbers(table, j, options) for j in bar.volumes):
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
    if idle.any() and not is_slow(times, typical_step(times)):
        # The pause starts on Friday evening, and lasts until the price next moves.
        runs = np.cumsum(moved)
        idle = flat & np.isin(runs, runs[idle])
    return idle
