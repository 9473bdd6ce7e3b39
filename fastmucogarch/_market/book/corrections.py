"""What a vendor has changed in rows that were seen before: corrections, and rescaled histories.

A vendor that adjusts for a dividend or a split multiplies all the earlier prices by one factor, and
rounds them again. That changes no return, so it is told apart from corrections, which do.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._core.clock import Ints, as_index
from ..._core.messages import Note, counted, some
from ..._core.returns import Floats, show_time

#: The rows within which a correction is followed: 20 steps with their weekends and holidays.
CORRECTABLE_ROWS = 32
# Two downloads of one adjusted price may differ in the seventh digit, where single precision ends.
_SAME_LOG_PRICE, _SAME_RETURN = 1e-6, 1e-12
_REFERENCE_ROWS = 5  # Their median ratio is the factor, even if two of them were corrected.
_LEAST_SPLIT = np.log(1.2)  # A little under 5 for 4, the least that is usual.
_MOST_DECIMALS = 6


class Ledger(NamedTuple):
    """Rows as they were passed: (n,) times in microseconds, and (n, d) log prices or returns."""

    times: Ints
    values: Floats

    def rows(self, first: int | None, stop: int | None = None) -> "Ledger":
        """Return some of the rows."""
        return Ledger(self.times[first:stop], self.values[first:stop])

    def on(self, times: Ints) -> Floats:
        """Return the values at more times, with NaN at those that have no row."""
        values = np.full((len(times), self.values.shape[1]), np.nan)
        values[times.searchsorted(self.times)] = self.values
        return values


class Rescaling(NamedTuple):
    """One log price of each asset, before and after; 0 and 0 for an asset that is unchanged."""

    old: Floats
    new: Floats

    def apply(self, logs: Floats) -> Floats:
        """Rescale (..., d) log prices. `old` becomes exactly `new`, so that it shows no move."""
        return logs - self.old + self.new


class Comparison(NamedTuple):
    """New files, set against the rows that were seen."""

    ledger: Ledger  # Both together; where they differ, the files' values.
    rescaling: Rescaling | None
    corrected: int | None  # The time of the first correction that can be followed.
    notes: list[Note]


def compare(
    seen: Ledger, files: Ledger, reach: int, names: tuple[str, ...], tz: Any, *, prices: bool
) -> Comparison:
    """Find what the files change. Corrections can be followed from row `reach` of those seen.

    The files speak for an asset from its first value in them: a later one that they lack has been
    withdrawn.
    """
    has_value = ~np.isnan(files.values)
    begins = np.where(has_value.any(axis=0), files.times[has_value.argmax(axis=0)], np.inf)
    files = files.rows(int(files.times.searchsorted(seen.times[0])))
    times = np.union1d(seen.times, files.times)
    old, new, covered = seen.on(times), files.on(times), times[:, None] >= begins
    within = int(times.searchsorted(seen.times[reach - 1], "right"))

    changed = np.abs(new - old) > (_SAME_LOG_PRICE if prices else _SAME_RETURN)
    rescaling = Rescaling(np.zeros(len(names)), np.zeros(len(names)))
    for i in np.flatnonzero(changed.any(axis=0) & prices):
        if (is_rescaled := _rescaled_rows(old[:, i], new[:, i], within)) is not None:
            latest = np.flatnonzero(is_rescaled)[-1]
            rescaling.old[i], rescaling.new[i] = old[latest, i], new[latest, i]
            changed[:, i] = ~is_rescaled & ~np.isnan(new[:, i] - old[:, i])
    changed |= covered & (np.isnan(old) != np.isnan(new))
    changed[times > seen.times[-1]] = False

    merged = np.where(covered, new, rescaling.apply(old))
    stays = np.isin(times, files.times) | (times < files.times[0]) | ~np.isnan(merged).all(axis=1)
    followed = within + np.flatnonzero(changed[within:].any(axis=1))
    notes = _rescaling_notes(rescaling, names)
    notes += _correction_notes(changed, old, new, within, as_index(times, tz), names)
    return Comparison(
        Ledger(times[stays], merged[stays]),
        rescaling if (rescaling.old != rescaling.new).any() else None,
        int(times[followed[0]]) if len(followed) else None,
        notes,
    )


def _rescaled_rows(old: Floats, new: Floats, within: int) -> np.ndarray | None:
    """Mark the log prices of one asset that differ only by a factor; None if there is no factor.

    The factor is that of the last prices before row `within`, which the filter cannot go back to.
    In files that begin later, it is that of their first prices.
    """
    ratios = new - old
    common = np.flatnonzero(~np.isnan(ratios))
    if len(common) == 1:
        return ~np.isnan(ratios) if _is_split(old, new, common[0]) else None
    reference = common[common < within][-_REFERENCE_ROWS:]
    if len(reference) < 2:
        reference = common[:3]
    factor = np.median(ratios[reference])
    if abs(factor) <= _SAME_LOG_PRICE:
        return None
    # The old price was rounded too, and so were the two that gave the factor.
    rounding = _rounding(np.exp(new)) * (1 + np.exp(factor))
    agrees = np.abs(ratios - factor) <= rounding + rounding[reference].max() + _SAME_LOG_PRICE
    return agrees if (agrees & (np.abs(ratios) > _SAME_LOG_PRICE))[reference].sum() > 1 else None


def _is_split(old: Floats, new: Floats, row: int) -> bool:
    """Tell whether one changed price is rescaled: as a correction, it would make a great move."""
    earlier = old[:row][~np.isnan(old[:row])]
    if not len(earlier):
        return True
    return bool(abs(new[row] - earlier[-1]) > max(_LEAST_SPLIT, abs(old[row] - earlier[-1])))


def _rounding(prices: Floats) -> Floats:
    """Return the most that rounding, to decimals or to digits, has moved each price's log."""

    def last_place(numbers: Floats) -> float:
        for decimals in range(_MOST_DECIMALS):
            if not (np.abs(numbers.round(decimals) - numbers) > 1e-12 * numbers).any():
                return 10.0**-decimals
        return 10.0**-_MOST_DECIMALS

    leading = prices / 10 ** np.floor(np.log10(prices))
    return np.maximum(last_place(prices) / prices, last_place(leading) / leading) / 2


def _rescaling_notes(rescaling: Rescaling, names: tuple[str, ...]) -> list[Note]:
    factors = np.exp(rescaling.new - rescaling.old)
    found = [f"{names[i]!r} (by {factors[i]:.5g})" for i in np.flatnonzero(factors != 1)]
    text = (
        f"The earlier prices of {some(found, show=str)} have been rescaled, as for a dividend or "
        "a split. That counts as no move."
    )
    return [Note("rescaled", text)] if found else []


def _correction_notes(
    changed: np.ndarray, old: Floats, new: Floats, within: int, index: Any, names: tuple[str, ...]
) -> list[Note]:
    def listed(first: int, stop: int) -> str:
        cells = np.argwhere(changed[first:stop])[::-1] + np.array([first, 0])
        shown = []
        for t, i in cells[:5].tolist():
            how = "added" if np.isnan(old[t, i]) else "changed"
            how = "withdrawn" if np.isnan(new[t, i]) else how
            shown.append(f"{names[i]!r} at {show_time(index[t])} ({how})")
        rest = f" and {len(cells) - len(shown):,} more" if len(cells) > len(shown) else ""
        return f"{counted(len(cells), 'earlier value')}: {', '.join(shown)}{rest}"

    notes = []
    if changed[within:].any():
        first = index[within + changed[within:].any(axis=1).argmax()]
        text = (
            f"The vendor has corrected {listed(within, len(index))}. The filter went back to "
            f"{show_time(first)}, and took the rows again from there."
        )
        notes.append(Note("corrected", text))
    if changed[:within].any():
        text = (
            f"The vendor has corrected {listed(0, within)}. The filter can go back only to "
            f"{show_time(index[min(within, len(index) - 1)])}, so the forecast still rests on the "
            "former values."
        )
        notes.append(Note("old_correction", text))
    return notes
