"""What columns hold, told from how their values move. Each function takes them in time order."""

import re
from collections.abc import Container

import numpy as np

from ..tables.headings import words
from ..tables.numerals import Floats
from .kinds import infer_kind

# Some rows of each column of numbers, by the column's position.
Sample = dict[int, Floats]

_FEWEST_ROWS = 5
_RATE_NAME = re.compile(
    r"\b(?:r ?f|rfr|risk ?free|riskless|t ?bills?|rate|yield|d?tb|dgs|sofr|\w+[io]bor|[es]onia)"
    r"(?![a-z])"
)


def find_close(sample: Sample, width: int) -> int | None:
    """Find the close of bars in the first `width` columns: four, or three if they lack the open."""
    columns = list(sample)
    if len(columns) < width:
        return None
    bars = np.column_stack([sample[j] for j in columns[:width]])
    rows = np.flatnonzero((bars > 0).all(axis=1))
    if len(rows) < max(3 if width == 4 else 20, len(bars) / 2):
        return None
    bars = np.log(bars[rows])
    low, *inner, high = np.argsort(bars.mean(axis=0), kind="stable")
    bounded = (bars[:, high] == bars.max(axis=1)) & (bars[:, low] == bars.min(axis=1))
    # Four assets may keep their order too, but they lie further apart than one step's move.
    narrow = np.mean(bars[:, high] - bars[:, low]) <= 8 * np.abs(np.diff(bars, axis=0)).mean()
    if bounded.mean() < 0.98 or not narrow:
        return None

    def jump(opening: np.intp, closing: np.intp) -> float:
        return float(np.abs(bars[1:, opening] - bars[:-1, closing]).mean())

    first, second = min(inner), max(inner)
    close = first if jump(second, first) < 0.8 * jump(first, second) else second
    if width == 4 and len(columns) > 5 and _is_adjusted(sample[columns[4]][rows], bars[:, close]):
        return columns[4]
    return columns[close]


def _is_adjusted(values: Floats, log_close: Floats) -> bool:
    """Tell an adjusted close, whose returns are the close's on all but a few days."""
    if not (values > 0).all():
        return False
    moves = np.diff(log_close)
    return bool(np.median(np.abs(np.diff(np.log(values)) - moves)) < 0.05 * np.abs(moves).mean())


def are_quotes(bid: Floats, ask: Floats, widest: float) -> bool:
    """Tell whether one column stays just above another, by a share of at most `widest`."""
    both = (bid > 0) & (ask > 0)
    spreads = ask[both] / bid[both] - 1
    return bool(both.any() and (spreads >= 0).mean() > 0.95 and 0 < np.median(spreads) < widest)


def find_volumes(sample: Sample, named: Container[int]) -> list[int]:
    """Find the columns that leap about beside a calm price or beside returns, as volumes do.

    Those that are `named` may be assets such as electricity, so they need more evidence.
    """
    unsigned = {j: values[values > 0] for j, values in sample.items() if not (values < 0).any()}
    logs = {j: np.log(values) for j, values in unsigned.items() if len(values) >= _FEWEST_ROWS}
    moves = {j: float(np.abs(np.diff(values)).mean()) for j, values in logs.items()}
    calmest = min(moves.values(), default=0.0) if len(unsigned) == len(sample) else 0.0
    volumes = []
    for j in (j for j in moves if moves[j] > max(0.05, 3 * calmest)):
        whole, reverts = not (unsigned[j] % 1).any(), _reverts(logs[j])
        if j in named:
            is_volume = reverts and (np.median(unsigned[j]) >= 100 if whole else moves[j] > 0.8)
        else:
            is_volume = (whole and reverts) or ((whole or reverts) and moves[j] > 0.15)
        if is_volume:
            volumes.append(j)
    return volumes if len(volumes) < len(sample) else []


def _reverts(logs: Floats) -> bool:
    """Tell a series that falls back after a leap, at once or within ten rows, as no price does."""
    steps = np.diff(logs)
    if steps[1:] @ steps[:-1] < -0.2 * (steps @ steps):
        return True
    return len(logs) >= 60 and np.var(logs[10:] - logs[:-10]) < 0.4 * 10 * np.var(steps)


def find_interest_rates(sample: Sample, headings: dict[int, str]) -> list[int]:
    """Find the columns beside returns that are risk-free: two of steady, small and so named."""
    known = {j: values[~np.isnan(values)] for j, values in sample.items()}
    known = {j: values for j, values in known.items() if len(values) >= _FEWEST_ROWS}
    named = {j: bool(_RATE_NAME.search(words(headings[j]))) for j in known}
    # A few returns may all have one sign by chance.
    steady = {
        j: _is_steady(values) and (named[j] or len(values) >= 10) for j, values in known.items()
    }
    if not any(steady.values()) and not any(named.values()):
        return []
    others = [values for j, values in known.items() if not steady[j]]
    scales = [values.std() for values in others if infer_kind(values, "", False) == "returns"]
    if not scales:
        return []
    small = {j: bool(np.abs(values).max() < np.median(scales) / 2) for j, values in known.items()}
    return [j for j in known if named[j] + steady[j] + small[j] >= 2]


def _is_steady(values: Floats) -> bool:
    one_sign = min((values > 0).sum(), (values < 0).sum()) <= 0.05 * np.count_nonzero(values)
    # The changes of returns are larger than the returns themselves.
    return bool(one_sign or np.diff(values).std() < 0.5 * values.std())
