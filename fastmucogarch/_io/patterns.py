"""What numbers are, told from how they move. Each function takes them in time order."""

import re
from collections.abc import Container
from itertools import permutations

import numpy as np

from .cells import names_returns, words
from .table import Floats, Mask

Sample = dict[int, Floats]  # Some rows of each column of numbers, by the column's position.

_FEWEST_ROWS = 5  # Fewer show nothing of how a column moves.
_RATE_NAME = re.compile(
    r"\b(?:r ?f|rfr|risk ?free|riskless|t ?bills?|rate|yield|d?tb|dgs|sofr|\w+[io]bor|[es]onia)"
    r"(?![a-z])"
)
# Vendors' codes for a missing value. The short ones are those of CRSP.
_NINES = [float("9" * n + end) for n in range(1, 10) for end in ("", ".9", ".99", ".999", ".9999")]
# These are hardly ever real values. The first is -99.99 percent.
_LONG_CODES = [-0.9999, *(-nines for nines in _NINES if nines > 99)]
_SHORT_CODES = [-99.0, -88.0, -77.0, -66.0, -55.0, -44.0]
_CODES = [*_LONG_CODES, *_SHORT_CODES, -9.0, -9.9, -9.99, -9.999, *(n for n in _NINES if n > 99)]


def infer_kind(values: Floats, heading: str, is_price: bool) -> str | None:
    """Return "prices" or "returns" for an (n,) series in time order, or None if it is unclear.

    Returns take both signs and cross their median at about every other step. Prices are
    positive and stay on one side of theirs for long stretches.
    """
    values = values[~np.isnan(values)]
    moving = values[values != 0]
    if not len(moving):
        return "returns"
    median = np.median(moving)
    above = moving[moving != median] > median
    crossings = float((above[1:] != above[:-1]).mean()) if len(above) >= 30 else None
    negative = (moving < 0).mean()
    if negative:
        if negative < 0.05 or (is_price and negative < 0.2):
            return "prices"  # so that the odd value is reported with its line
        is_persistent = crossings is not None and crossings < 0.15
        return None if is_persistent or _is_level(moving) else "returns"
    if is_price or (crossings is not None and crossings < 0.3):
        return "prices"
    erratic = len(moving) > 1 and np.median(np.abs(np.diff(np.log(moving)))) > 0.25
    if names_returns(heading):
        return "returns" if crossings is None and (erratic or median < 0.5) else None
    if crossings is None:
        return None if erratic and median < 1 else "prices"
    # Gross returns, P(t) / P(t-1), scatter about 1; volumes and absolute returns jump about.
    return None if erratic or abs(median - 1) < 0.02 else "prices"


def _is_level(values: Floats) -> bool:
    """Tell values that lie far from zero compared with their steps, as returns do not."""
    return len(values) >= 10 and bool(abs(np.median(values)) > 3 * np.median(abs(np.diff(values))))


def is_price_level(values: Floats, heading: str) -> bool:
    """Tell whether a series is prices beyond doubt, even if the caller says that it is returns."""
    values = values[np.abs(values) > 0]
    if infer_kind(values, "", False) != "prices" or not _is_level(values):
        return False
    # The returns on cash are as steady as a price, but they are small and are named so.
    is_named = names_returns(heading) or _RATE_NAME.search(words(heading))
    return not (is_named and np.median(values) < 1)


def are_copies(one: Floats, other: Floats) -> bool:
    """Tell whether two columns mostly agree, as returns with and without dividends do."""
    moves = (np.abs(np.diff(one)) > 0) & (one[1:] != 0)
    equal = (one == other)[1:][moves]
    # Two classes of a share may have a common past, so each third of the rows must agree.
    return len(equal) >= 15 and all(third.mean() > 0.5 for third in np.array_split(equal, 3))


def missing_codes(values: Floats) -> Mask:
    """Mark values such as -99.99, where they lie outside the range of the (n,) column's others."""
    known = values[~np.isnan(values)]
    if not len(known):
        return np.zeros(len(values), bool)
    extremes = [known.min(), known.max()]
    repeated = [value for value in extremes if np.count_nonzero(known == value) >= 3]
    in_range = [code for code in _CODES if extremes[0] <= code <= extremes[1]]
    likely = in_range + repeated
    suspect = np.isin(known, likely + [value for value in extremes if value % 1 == 0])
    others = known[~suspect]
    codes = [v for v in np.unique(known[suspect]) if _is_code(v, others, 5 if v in likely else 100)]
    return np.isin(values, codes)


def _is_code(value: float, others: Floats, factor: float) -> bool:
    """Tell a code by its distance: the less it looks like one, the further out it must lie."""
    if value in _LONG_CODES:
        return not len(others) or bool(value < np.quantile(others, 0.005, method="lower"))
    if len(others) < 10 or not others.any():
        return False
    if value in (-1, *_SHORT_CODES) and others.min() > 0:
        return len(others) >= 20
    if value in _SHORT_CODES and value < others.min():
        return bool(-value > 8 * np.median(np.abs(others[others != 0])))
    return bool(abs(value) > factor * np.abs(others).max())


def find_close(sample: Sample, lacks_open: bool = False) -> int | None:
    """Find the close if the first columns are a bar: a high, a low, and prices between them."""
    columns = list(sample)
    # A bar may also hold an average price or the last trade.
    for width in (w for w in ([3] if lacks_open else [6, 5, 4]) if w <= len(columns)):
        bars = np.column_stack([sample[j] for j in columns[:width]])
        rows = np.flatnonzero((bars > 0).all(axis=1))
        if len(rows) < max(3 if width == 4 else 20, len(bars) / 2):
            continue
        bars = np.log(bars[rows])
        low, *inner, high = np.argsort(bars.mean(axis=0), kind="stable")
        bounded = (bars[:, high] == bars.max(axis=1)) & (bars[:, low] == bars.min(axis=1))
        move = np.median(np.abs(np.diff(bars, axis=0)).mean(axis=0))
        # Assets may keep their order too, but they lie further apart than a few steps' moves.
        if bounded.mean() < 0.98 or np.mean(bars[:, high] - bars[:, low]) > 8 * move:
            continue
        # The close is the price nearest to the next open. In doubt, the open stands first.
        jumps = {
            (a, b): np.abs(bars[1:, a] - bars[:-1, b]).mean() * (1 if a < b else 1.25)
            for a, b in permutations(sorted(inner), 2)
        }
        opening, close = min(jumps, key=jumps.__getitem__, default=(low, inner[0]))
        # Futures of several maturities keep their order, while some bars rise and some fall.
        keep_order = abs(np.sign(bars[:, close] - bars[:, opening]).mean()) > 0.8
        if width > 3 and len(rows) >= 20 and keep_order:
            continue
        if width > 4 and jumps[opening, close] > 0.8 * move:
            continue
        has_fifth = width > 3 and len(columns) > 5  # The last column is a volume.
        is_adjusted = has_fifth and _is_adjusted(sample[columns[4]][rows], bars[:, close])
        return columns[4] if is_adjusted else columns[close]
    return None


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
    """Find risk-free rates beside returns. A rate is two of these: steady, small, and so named."""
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
