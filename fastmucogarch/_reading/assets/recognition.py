"""What columns hold, told from how their values move. Each function takes them in time order."""

import re

import numpy as np

from ..tables.headings import words
from ..tables.numerals import Floats
from .kinds import infer_kind

# Some rows of each column of numbers, by the column's position.
Sample = dict[int, Floats]

_FEWEST_ROWS = 10
_RATE_NAME = re.compile(r"\b(?:r ?f|rfr|risk ?free|riskless|t ?bills?|rate|yield)(?![a-z])")


def find_close(sample: Sample) -> int | None:
    """Find the close of bars that have no headings, or headings in another language."""
    columns = list(sample)
    if len(columns) < 4:
        return None
    bars = np.column_stack([sample[j] for j in columns[:4]])
    rows = np.flatnonzero((bars > 0).all(axis=1))
    if len(rows) < max(3, len(bars) / 2):
        return None
    bars = np.log(bars[rows])
    low, first, second, high = np.argsort(bars.mean(axis=0), kind="stable")
    bounded = (bars[:, high] == bars.max(axis=1)) & (bars[:, low] == bars.min(axis=1))
    # Four assets may keep their order too, but they lie further apart than one step's move.
    narrow = np.mean(bars[:, high] - bars[:, low]) <= 8 * np.abs(np.diff(bars, axis=0)).mean()
    if bounded.mean() < 0.98 or not narrow:
        return None

    def jump(opening: np.intp, closing: np.intp) -> float:
        return float(np.abs(bars[1:, opening] - bars[:-1, closing]).mean())

    first, second = min(first, second), max(first, second)
    close = first if jump(second, first) < 0.8 * jump(first, second) else second
    if len(columns) > 5 and _is_adjusted(sample[columns[4]][rows], bars[:, close]):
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


def find_volumes(sample: Sample, unnamed: bool) -> list[int]:
    """Find the columns that leap about beside a calm price, as volumes and sizes do."""
    moves = {}
    for j, values in sample.items():
        positive = values[values > 0]
        if len(positive) >= _FEWEST_ROWS and not (values < 0).any():
            moves[j] = np.diff(np.log(positive))
    sizes = {j: float(np.abs(steps).mean()) for j, steps in moves.items()}
    least = max(0.05, 3 * min(sizes.values(), default=0.0))
    volumes = []
    for j in (j for j in sizes if sizes[j] > least):
        whole = not (sample[j] % 1 > 0).any()
        # A volume falls back after a leap, and a volatile price does not.
        reverts = moves[j][1:] @ moves[j][:-1] < -0.2 * (moves[j] @ moves[j])
        if (whole and (unnamed or reverts)) or (reverts and sizes[j] > 0.25):
            volumes.append(j)
    return volumes


def find_interest_rates(sample: Sample, headings: dict[int, str]) -> list[int]:
    """Find the columns beside returns that are risk-free: small, and steady or of one sign."""
    known = {j: values[~np.isnan(values)] for j, values in sample.items()}
    known = {j: values for j, values in known.items() if len(values) >= _FEWEST_ROWS}
    steady = [j for j, values in known.items() if _is_steady(values)]
    if not steady:
        return []
    others = [values for j, values in known.items() if j not in steady]
    scales = [values.std() for values in others if infer_kind(values, "", False) == "returns"]
    return [
        j
        for j in (steady if scales else [])
        if _RATE_NAME.search(words(headings[j])) or np.abs(known[j]).max() < np.median(scales) / 2
    ]


def _is_steady(values: Floats) -> bool:
    one_sign = min((values > 0).sum(), (values < 0).sum()) <= 0.05 * np.count_nonzero(values)
    # The changes of returns are larger than the returns themselves.
    return bool(one_sign or np.diff(values).std() < 0.5 * values.std())
