"""A panel to log returns, at the times when every asset has a value."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .aligning import Panel
from .options import Options
from .times.spacing import (
    days_skipped,
    describe_step,
    find_gaps,
    is_slow,
    is_uneven,
    off_days,
    typical_step,
)
from .wording import CHOOSE_COLUMNS, KEEP_GAPS, SET_EVERY, count, shown

Mask = NDArray[np.bool_]


def to_returns(panel: Panel, options: Options, notes: list[str]) -> pd.DataFrame:
    """Difference the prices, and drop or keep the returns that span a gap."""
    _check_steps(panel, options, notes)
    complete = _complete_rows(panel, notes)
    times, values = panel.times[complete], panel.values[complete]
    lost = panel.times[~complete]
    step = typical_step(times) if panel.timed else 1.0
    if options.every is not None:
        step = float(options.every.astype(np.int64))
    if panel.is_price.any():
        if options.gaps == "drop" and options.every is None and panel.timed:
            _check_even(times, step)
        reasons = _gaps_in_prices(panel, times, lost, step, notes)
        earlier, values, times = values[:-1], values[1:].copy(), times[1:]
        prices = panel.is_price
        values[:, prices] = np.log(values[:, prices]) - np.log(earlier[:, prices])
    else:
        reasons = _gaps_in_returns(panel, times, lost, step, notes)

    keep = np.ones(len(times), bool)
    for reason, spanning in reasons.items():
        if not spanning.any():
            continue
        told = f"{count(int(spanning.sum()), 'return')} spanning {reason}"
        if options.gaps == "drop":
            notes.append(f"dropped {told}; {KEEP_GAPS} keeps them")
            keep &= ~spanning
        else:
            notes.append(f"kept {told}")
    if not keep.any():
        remedy = "give evenly spaced rows" if options.every is None else "use longer intervals"
        raise ValueError(f"every return spans a gap; {remedy}, or set {KEEP_GAPS}")
    return panel.frame(times[keep], values[keep])


def _check_steps(panel: Panel, options: Options, notes: list[str]) -> None:
    if not panel.unequal_steps:
        return
    # A bar's stamp may mark its start, and then bars of two lengths close at different times.
    if options.gaps == "drop" or not panel.is_price.all():
        raise ValueError(
            f"{panel.unequal_steps}; bring them to one step or, for trades and other prices that "
            f"hold at their stamps, set {SET_EVERY}, or {KEEP_GAPS}"
        )
    notes.append(panel.unequal_steps)


def _check_even(times: NDArray, step: float) -> None:
    if is_uneven(times, step):
        raise ValueError(
            f"the times are not evenly spaced: {find_gaps(times, step).mean():.0%} of the steps "
            f"differ from {describe_step(times, step)}; for trades or quotes set {SET_EVERY}, "
            f"or else {KEEP_GAPS}"
        )


def _complete_rows(panel: Panel, notes: list[str]) -> Mask:
    """Mark the rows in which every asset has a value, and say where the others went."""
    absent = np.isnan(panel.values)
    complete = ~np.asarray(absent.any(axis=1))
    kept, lacking = int(complete.sum()), absent.sum(axis=0)
    worst = [j for j in np.argsort(-lacking, kind="stable")[:4] if lacking[j]]
    where = ", ".join(f"{shown(panel.labels[j])} has none in {lacking[j]:,}" for j in worst)
    lost = f"{count(len(complete) - kept, 'row')} with a missing value ({where})"
    if apart := panel.describe_no_overlap():
        raise ValueError(
            f"no time has a value for every asset: {apart}; {CHOOSE_COLUMNS}, or give one period "
            f"on one clock; for trades or quotes set {SET_EVERY}"
        )
    if kept < 1 + panel.is_price.any():
        cause = f", after dropping {lost}; {CHOOSE_COLUMNS}, or" if worst else ";"
        raise ValueError(f"only {count(kept, 'row')} to take returns from{cause} give more rows")
    if worst:
        notes.append(f"dropped {lost}")
    if panel.joined and panel.timed:
        notes.append(f"joined on {count(kept, 'common time stamp')}")
    return complete


def _spanning(times: NDArray, lost: NDArray) -> Mask:
    """Mark the (n-1,) steps inside which a lost time falls."""
    marked = np.zeros(len(times) + 1, bool)
    marked[np.searchsorted(times, lost)] = True
    return marked[1:-1]


def _gaps_in_prices(
    panel: Panel, times: NDArray, lost: NDArray, step: float, notes: list[str]
) -> dict[str, Mask]:
    """Mark the (n-1,) returns that span a gap, under the reason."""
    if panel.is_price.all():
        lost = lost[~off_days(times, step, lost)]
    missed = _spanning(times, lost)
    missing = "a missing price or a time that not every asset has"
    if not panel.timed:
        return {missing: missed}
    apart = find_gaps(times, step)
    if not is_slow(times, step):
        missed &= apart  # A stray row between two stamps of the grid is no gap.
    if holidays := int(((days_skipped(times, step) > 0) & ~apart & ~missed).sum()):
        notes.append(
            f"kept {count(holidays, 'return')} spanning working days with no row, taken as holidays"
        )
    return {
        missing: missed,
        f"a gap in the times (the step is {describe_step(times, step)})": apart & ~missed,
    }


def _gaps_in_returns(
    panel: Panel, times: NDArray, lost: NDArray, step: float, notes: list[str]
) -> dict[str, Mask]:
    """Mark the (n,) given returns that cover different spans for different assets."""
    if panel.timed and (apart := int(find_gaps(times, step).sum())):
        notes.append(
            f"kept as given {count(apart, 'return')} after a gap in the times, "
            "which may cover more than one step"
        )
    if not panel.joined:
        return {}
    # After a day that only some markets had, the others' returns cover two days.
    return {"a time that not every asset has": np.concatenate([[False], _spanning(times, lost)])}
