"""What numbers are, told from how they move. Each function takes them in time order."""

import re
from collections.abc import Container
from itertools import permutations

import numpy as np
import pandas as pd

from .headings import names_returns, words
from .table import Floats, Mask

Sample = dict[int, Floats]  # Some rows of each column of numbers, by the column's position.

IF_PRICES = (
    'if they are prices, set kind="prices" (--kind); turn log prices and gross or cumulative '
    "returns into log returns first"
)
NO_RETURNS = 'holds price levels, which kind="returns" would pass on; leave out kind (--kind)'
_FEWEST_ROWS = 5  # Fewer show nothing of how a column moves.
_RATE_NAME = re.compile(
    r"\b(?:r ?f|rfr|risk ?free|riskless|t ?bills?|rate|yield|zins|d?tb|dgs|sofr|\w+[io]bor"
    r"|[es]onia)(?![a-z])"
)
# Vendors' codes for a missing value. The short ones are those of CRSP.
_NINES = [float("9" * n + end) for n in range(3, 10) for end in ("", ".9", ".99", ".999", ".9999")]
_LONG_CODES = [-0.9999, -99.9, -99.99, -99.999, -99.9999, *(-nines for nines in _NINES)]
_SHORT_CODES = [-99.0, -88.0, -77.0, -66.0, -55.0, -44.0]
_FAR = 5  # A code is so many times the size of the values about it.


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


def changes(prices: Floats) -> Floats:
    """Return each of (n,) prices less the last one before it."""
    return prices - pd.Series(prices).ffill().shift().to_numpy()


def codes_in_prices(prices: Floats) -> Mask:
    """Mark codes such as -999 and 99999 among (n,) prices, each by the prices before it alone."""
    nines = np.isin(prices, _NINES)
    if not (nines.any() or (prices < 0).any()):
        return nines
    earlier = pd.Series(np.where(nines | ~(prices > 0), np.nan, prices)).ffill().to_numpy()
    # A first price may well be 999 or 9999.
    is_far = np.where(np.isnan(earlier), prices >= 99_999, prices > _FAR * earlier)
    return (nines & is_far) | np.isin(prices, [-1, -9, -9.9, -9.99, *_SHORT_CODES, *_LONG_CODES])


def codes_in_returns(values: Floats) -> Mask:
    """Mark values such as -99.99, where they lie outside the range of the (n,) column's others."""
    extremes = np.array([np.nanmin(values, initial=0), np.nanmax(values, initial=0)])
    is_listed = np.isin(values, [*_LONG_CODES, *_SHORT_CODES, *_NINES])
    is_round = np.isin(values, extremes[extremes % 1 == 0])
    others = values[~(is_listed | is_round | np.isnan(values))]
    coded = np.isin(values, _LONG_CODES) & (values < others.min(initial=0))
    if len(others) >= 10 and others.any():
        # The less a value looks like a code, the further out it must lie.
        coded |= (is_listed | is_round) & (
            np.abs(values) > np.where(is_listed, _FAR, 100) * np.abs(others).max()
        )
    return coded


def without_codes(values: Floats) -> Floats:
    """Blank the likely codes in an (n,) column that is not yet known to be prices or returns."""
    coded = codes_in_prices(values)
    others = values[~coded & ~np.isnan(values)]
    if len(others) < 10 or others.min() < 0:
        coded = codes_in_returns(values)
    return np.where(coded, np.nan, values)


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


def are_quotes(one: Floats, other: Floats, widest: float) -> bool:
    """Tell whether one column stays just on one side of another, by a share of at most `widest`."""
    both = (one > 0) & (other > 0)
    spreads = np.log(other[both] / one[both])
    keeps_side = both.any() and min((spreads > 0).mean(), (spreads < 0).mean()) < 0.05
    return bool(keeps_side and 0 < abs(np.median(spreads)) < widest)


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
    """Find risk-free rates beside returns: columns that are so named, and are steady."""
    known = {j: values[~np.isnan(values)] for j, values in sample.items()}
    named = [j for j in known if _RATE_NAME.search(words(headings[j]))]
    rates = [j for j in named if len(known[j]) >= _FEWEST_ROWS and _is_steady(known[j])]
    others = (values for j, values in known.items() if j not in rates and values.any())
    return rates if rates and any(infer_kind(v, "", False) == "returns" for v in others) else []


def _is_steady(values: Floats) -> bool:
    one_sign = min((values > 0).sum(), (values < 0).sum()) <= 0.05 * np.count_nonzero(values)
    # The changes of returns are larger than the returns themselves.
    return bool(one_sign or np.diff(values).std() < 0.5 * values.std())
