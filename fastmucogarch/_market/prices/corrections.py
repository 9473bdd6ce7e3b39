"""The rows as they were sent, and the merging of new ones into them.

A vendor that adjusts for a dividend or a split multiplies all the earlier prices by one factor, and
rounds them again. That changes no return, so it is told apart from corrections, which do.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core.clock import DAY, Ints, microseconds
from ..._core.messages import Note, counted, some
from ..._core.returns import Floats, show_time

# Two downloads of one adjusted price may differ in the seventh digit, where single precision ends.
_SAME_LOG_PRICE, _SAME_RETURN = 1e-6, 1e-12
_REFERENCE_ROWS = 3  # Their median ratio is the factor, even if one of them was corrected.
_LEAST_SPLIT = np.log(1.2)  # A little under 5 for 4, the least that is usual.
_MOST_DECIMALS = 6
_CONTEXT_ROWS = 64  # Before the new rows: enough for each asset's last price, and the usual gap.
# A year was mistyped if a gap is longer than the usual one by the first, and the rows beyond it
# span less than the second.
LEAP, _FEW_DAYS = 300 * DAY, 30 * DAY


class Table(NamedTuple):
    """Rows as they were sent: (n, d) log prices or returns, and their times if all have one."""

    values: Floats
    index: Any = None

    def since(self, row: int) -> "Table":
        """Return a copy of the rows from one on."""
        return Table(self.values[row:].copy(), None if self.index is None else self.index[row:])

    def begins_with(self, other: "Table") -> bool:
        """Tell whether these dated rows are those of another table, and perhaps later ones."""
        n = len(other.values)
        if not np.array_equal(microseconds(self.index)[:n], microseconds(other.index)):
            return False
        return np.array_equal(self.values[:n], other.values, equal_nan=True)

    def on(self, index: Any) -> Floats:
        """Return the values at more times, with NaN at those that have no row."""
        values = np.full((len(index), self.values.shape[1]), np.nan)
        values[microseconds(index).searchsorted(microseconds(self.index))] = self.values
        return values


def concatenate(tables: Sequence[Table]) -> Table:
    """Join consecutive rows, in the zone of the first."""
    first, *later = [table for table in tables if len(table.values)] or tables[:1]
    if not later:
        return first
    values = np.concatenate([table.values for table in (first, *later)])
    if any(table.index is None for table in (first, *later)):
        return Table(values)
    times = [_in_zone(table.index, first.index.tz) for table in later]
    return Table(values, first.index.append(times).rename(first.index.name))


def _in_zone(index: Any, tz: Any) -> Any:
    return index if tz is None or index.tz is tz else index.tz_convert(tz)


def require_no_leap(index: Any, first_new: int) -> None:
    """Refuse last rows, from `first_new` on, that lie about a year or more after all the others."""
    times = microseconds(index)
    for row in _leaps(times):
        if row >= first_new and times[-1] - times[row] < _FEW_DAYS:
            raise _leap_error(index, row)


def _leaps(times: Ints) -> Ints:
    """Return the rows that follow a gap of about a year more than is usual."""
    gaps = np.diff(times)
    return 1 + np.flatnonzero(gaps > np.median(gaps) + LEAP) if len(gaps) else gaps


def _leap_error(index: Any, row: int) -> ValueError:
    return ValueError(
        f"The rows leap from {show_time(index[row - 1])} to {show_time(index[row])}, so a year "
        "seems to be mistyped. Correct it; or if both are right, add the rows between, which may "
        "be empty."
    )


class Merged(NamedTuple):
    """New rows, merged into those that were seen."""

    table: Table
    has_changed: bool  # Whether it is more than the rows seen, followed by later ones.
    notes: tuple[Note, ...]


def merge(seen: Table, sent: Table, names: tuple[str, ...], *, prices: bool) -> Merged:
    """Merge rows that begin no later than those seen end. Where they differ, the new ones hold.

    These speak for an asset from its first value in them: a later one that they lack has been
    withdrawn. The asset's earlier prices follow any rescaling that they show.
    """
    sent = sent._replace(index=_in_zone(sent.index, seen.index.tz))
    cut = max(int((seen.index < sent.index[0]).sum()) - _CONTEXT_ROWS, 0)
    earlier, seen = Table(seen.values[:cut], seen.index[:cut]), seen.since(cut)
    seen_times, sent_times = microseconds(seen.index), microseconds(sent.index)
    if sent_times[-1] < seen_times[-1]:
        raise ValueError(
            f"The new rows end at {show_time(sent.index[-1])}, but the filter has already reached "
            f"{show_time(seen.index[-1])}. Pass rows up to then at least. If that date is wrong, "
            "start again from the whole history."
        )
    only_seen = ~np.isin(seen_times, sent_times)
    index = seen.index[only_seen].append(sent.index).sort_values().rename(seen.index.name)
    times, old, new = microseconds(index), seen.on(index), sent.on(index)
    has_value = ~np.isnan(new)
    covered = np.logical_or.accumulate(has_value)
    changed = np.abs(new - old) > (_SAME_LOG_PRICE if prices else _SAME_RETURN)
    before, after = np.zeros((2, len(names)))  # One log price of each asset that is rescaled.
    for i in np.flatnonzero((has_value & ~np.isnan(old) & (new != old)).any(axis=0) & prices):
        if (agrees := _rescaled_rows(old[:, i], new[:, i])).any():
            latest = np.flatnonzero(agrees)[-1]
            before[i], after[i] = old[latest, i], new[latest, i]
            changed[agrees, i] = False
    changed |= covered & (np.isnan(old) == has_value)
    changed[(times < seen_times[0]) | (times > seen_times[-1])] = False

    # In this order that price comes out exact, so that an unchanged one stays unchanged.
    rescaled, factors = old - before + after, after - before
    # A difference in the last digits is not worth a new run of the filter.
    is_same = np.abs(new - rescaled) <= (_SAME_LOG_PRICE if prices else _SAME_RETURN)
    values = np.where(covered & ~is_same, new, rescaled)
    stays = np.isin(times, sent_times) | (times < sent_times[0]) | ~np.isnan(values).all(axis=1)
    table = Table(values[stays], index[stays])
    _require_no_stray_start(table.index, sent_times[0], seen_times)

    has_changed = not table.begins_with(seen)
    notes = _rescaling_notes(factors, names) + _correction_notes(changed, old, new, index, names)
    if factors.any():
        earlier = earlier._replace(values=earlier.values - before + after)
    return Merged(concatenate([earlier, table]), has_changed, notes)


def _require_no_stray_start(index: Any, first_sent: int, seen_times: Ints) -> None:
    """Refuse first rows that are dated a year too early, and would withdraw all that follow."""
    times = microseconds(index)
    for row in _leaps(times):
        is_new = times[row] not in seen_times[_leaps(seen_times)]
        if is_new and 0 <= times[row - 1] - first_sent < _FEW_DAYS:
            raise _leap_error(index, row)


def _rescaled_rows(old: Floats, new: Floats) -> np.ndarray:
    """Mark the log prices of one asset that differ only by the factor of the first ones."""
    ratios = new - old
    common = np.flatnonzero(~np.isnan(ratios))
    reference = common[:_REFERENCE_ROWS]
    factor = np.median(ratios[reference])
    if abs(factor) <= _SAME_LOG_PRICE:
        return np.abs(ratios) <= _SAME_LOG_PRICE
    if len(common) == 1:
        return ~np.isnan(ratios) & _is_split(old, new, common[0])
    # The old price was rounded too, and so were the two that gave the factor.
    rounding = _rounding(np.exp(new)) * (1 + np.exp(factor))
    agrees = np.abs(ratios - factor) <= rounding + rounding[reference].max() + _SAME_LOG_PRICE
    return agrees & ((agrees & (np.abs(ratios) > _SAME_LOG_PRICE))[reference].sum() > 1)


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


def _rescaling_notes(factors: Floats, names: tuple[str, ...]) -> tuple[Note, ...]:
    """Name the rescalings for splits. Those for dividends come every night in a large book."""
    large = np.flatnonzero(np.abs(factors) > _LEAST_SPLIT)
    found = [f"{names[i]!r} (by {np.exp(factors[i]):.5g})" for i in large]
    text = (
        f"The earlier prices of {some(found, show=str)} have been rescaled, as for a split. That "
        "counts as no move."
    )
    return (Note("rescaled", text),) if found else ()


def _correction_notes(
    changed: np.ndarray, old: Floats, new: Floats, index: Any, names: tuple[str, ...]
) -> tuple[Note, ...]:
    cells = np.argwhere(changed)[::-1]
    if not len(cells):
        return ()
    shown = []
    for t, i in cells[:5].tolist():
        how = "added" if np.isnan(old[t, i]) else "withdrawn" if np.isnan(new[t, i]) else "changed"
        shown.append(f"{names[i]!r} at {show_time(index[t])} ({how})")
    rest = f" and {len(cells) - len(shown):,} more" if len(cells) > len(shown) else ""
    text = (
        f"The new rows correct {counted(len(cells), 'earlier value')}: {', '.join(shown)}{rest}. "
        f"The filter went back to {show_time(index[cells[-1, 0]])}."
    )
    return (Note("corrected", text),)
