"""The checks of data before a fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._runtime.messages import Note, some
from .clock import HOUR, Ints, microseconds
from .prices import Prices
from .returns import Returns, show_time

# Whether prices hold enough of each asset, and of each pair, to be fitted.


_FEWEST_PRICES = 20
_FEWEST_SHARED_STEPS = 10


def require_enough(names: tuple[str, ...], counts: Ints) -> None:
    """Refuse assets with too few prices."""
    short = np.flatnonzero(counts < _FEWEST_PRICES)
    if not len(short):
        return
    remedy = "Pass a longer sample" if len(short) == len(names) else "Drop those columns"
    raise ValueError(
        f"There are too few prices of {some([names[i] for i in short])}: {counts[short].max()}"
        f"{' at most' if len(short) > 1 else ''}, where a fit needs {_FEWEST_PRICES} at the very "
        f"least, and hundreds to be of use. {remedy}."
    )


def require_one_calendar(prices: Prices) -> None:
    """Refuse daily prices that were joined on their own midnights, and so never share a row."""
    priced = ~np.isnan(prices.logs)
    if priced.all(axis=1).any():
        return
    times = microseconds(prices.index)

    def is_daily(rows: np.ndarray) -> bool:
        return bool(np.quantile(np.diff(times[rows]), 0.25) >= 20 * HOUR)

    if all(map(is_daily, priced.T)) and not is_daily(priced.sum(axis=1) > 0):
        raise ValueError(
            "Each asset has one price a day, but they are stamped at different times of day, so "
            "they never overlap. Join them on their dates: give each series the index "
            "series.index.tz_localize(None).normalize() before you put them in one frame."
        )


def require_usable(names: tuple[str, ...], returns: Returns) -> None:
    """Refuse steps in which an asset hardly has a price or never moves, or a pair never meets."""
    seen = ~np.isnan(returns.values)
    require_enough(names, seen.sum(axis=0) + 1)
    if (still := np.flatnonzero(~(np.abs(returns.values) > 0).any(axis=0))).size:
        raise ValueError(
            f"The price of {some([names[i] for i in still])} never changes, so it has no variance "
            "to fit. Drop it."
        )
    firsts, lasts = returns.first_rows, len(seen) - 1 - seen[::-1].argmax(axis=0)
    early, late = int(lasts.argmin()), int(firsts.argmax())
    shared = lasts[early] - firsts[late]
    if shared < _FEWEST_SHARED_STEPS:
        overlap = "never overlap" if shared <= 0 else f"overlap for {shared} steps only"
        end, start = (show_time(returns.labels[row]) for row in (lasts[early], firsts[late]))
        raise ValueError(
            f"{names[early]!r} and {names[late]!r} {overlap}, so their covariance cannot be "
            f"estimated: the prices of the first end at {end}, and those of the second start at "
            f"{start}. Drop one of them."
        )


# Signs that prices were not taken at their stamps: one asset lags another, or prices bounce.
#
# The models take each row's prices as simultaneous and free of noise. The correlations of returns
# with those of the row before are then zero. Two columns may also be prices of one asset.


# Not the kernels' own name for it, so that reading files need not start Numba.
Floats = NDArray[np.floating[Any]]

_MOST_VALUES = 2_000_000  # The latest rows that hold this many show any correlation that matters.
_FEWEST_PAIRS = 12
_CLIP = 3.0  # Mean absolute deviations. A crash day would otherwise decide a correlation alone.
_FALSE_ALARMS = 1e-3  # The chance of a note on independent normal returns is below this.
_LEAST_LAG = 0.15  # Smaller correlations with the previous row are common and do little harm.
_TWINS = 0.99
_MOST_NAMED = 5


def lead_lag_notes(returns: Floats, names: Sequence[str]) -> list[Note]:
    """Note each asset whose returns match another's previous row better than its own row.

    `returns` is (n, d), with NaN where there is none.
    """
    if returns.shape[1] < 2 or len(returns) <= _FEWEST_PAIRS:
        return []
    scores = _scores(returns)
    same_row, _ = _correlations(scores, scores)
    lagged, pairs = _correlations(scores[1:], scores[:-1])
    lags = _is_clear(lagged, pairs) & (np.abs(lagged) > np.abs(same_row))
    np.fill_diagonal(lags, False)
    strengths = np.where(lags, np.abs(lagged), 0.0)
    followers = [i for i in np.argsort(-strengths.max(axis=1), kind="stable") if lags[i].any()]
    texts = []
    for i in followers[:_MOST_NAMED]:
        j = int(strengths[i].argmax())
        texts.append(
            f"the returns of {names[i]!r} match the previous row of {names[j]!r} (correlation "
            f"{lagged[i, j]:.2f}) better than the same row ({same_row[i, j]:.2f}), so their "
            "covariance is understated: the markets close at different hours, or the stamps are "
            "one row apart; shift one of them by a row, or use longer steps"
        )
    if others := [names[i] for i in followers[_MOST_NAMED:]]:
        texts.append(f"the returns of {some(others)} also match another asset's previous row")
    return [Note("lead_lag", text) for text in texts]


def bounce_notes(returns: Floats, names: Sequence[str]) -> list[Note]:
    """Note the assets whose returns partly undo the one before, as trades at bid and ask do.

    `returns` is (n, d), with NaN where there is none.
    """
    if len(returns) <= _FEWEST_PAIRS:
        return []
    scores = _scores(returns)
    lagged, pairs = map(np.diagonal, _correlations(scores[1:], scores[:-1]))
    bouncing = np.flatnonzero(_is_clear(lagged, pairs) & (lagged < 0)).tolist()
    if not bouncing:
        return []
    text = (
        f"the returns of {some([names[i] for i in bouncing])} partly undo the one before "
        f"(autocorrelation down to {lagged[bouncing].min():.2f}), as a bid-ask bounce makes them "
        "do, so variances are overstated and correlations understated; use longer steps, or the "
        "mids of quotes"
    )
    return [Note("bounce", text)]


def twin_notes(returns: Floats, names: Sequence[str]) -> list[Note]:
    """Note the closest two assets if they move as one, as a bid and its ask do.

    `returns` is (n, d), with NaN where there is none.
    """
    if returns.shape[1] < 2 or len(returns) <= _FEWEST_PAIRS:
        return []
    scores = _scores(returns)
    correlations, pairs = _correlations(scores, scores)
    correlations = np.triu(np.where(pairs >= _FEWEST_PAIRS, correlations, 0.0), 1)
    i, j = divmod(int(correlations.argmax()), len(correlations))
    if correlations[i, j] < _TWINS:
        return []
    text = (
        f"the returns of {names[i]!r} and {names[j]!r} are nearly the same (correlation "
        f"{correlations[i, j]:.3f}); if they are two prices of one asset, such as a bid and an "
        "ask, keep one of them"
    )
    return [Note("twins", text)]


def _scores(returns: Floats) -> Floats:
    """Centre, scale and clip the latest rows of each column, keeping NaN."""
    latest = returns[-max(_MOST_VALUES // returns.shape[1], 1000) :]
    counts = np.maximum(np.isfinite(latest).sum(axis=0), 1)
    centred = latest - np.nansum(latest, axis=0) / counts
    spread = np.nansum(np.abs(centred), axis=0) / counts
    return np.clip(centred / np.where(spread > 0, spread, 1.0), -_CLIP, _CLIP)


def _correlations(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Return the (d, d) correlations over the rows that each pair has, and those rows' number."""
    has_left, has_right = np.isfinite(left).astype(float), np.isfinite(right).astype(float)
    left, right = np.nan_to_num(left), np.nan_to_num(right)
    pairs = has_left.T @ has_right
    sum_left, sum_right = left.T @ has_right, has_left.T @ right
    # Each of these is its moment times the squared number of pairs.
    covariance = pairs * (left.T @ right) - sum_left * sum_right
    variance_left = pairs * ((left**2).T @ has_right) - sum_left**2
    variance_right = pairs * (has_left.T @ right**2) - sum_right**2
    varies = np.minimum(variance_left, variance_right) > 1e-9 * pairs**2
    scale = np.sqrt(np.where(varies, variance_left * variance_right, np.inf))
    return covariance / scale, pairs


def _is_clear(correlations: Floats, pairs: Floats) -> NDArray[np.bool_]:
    """Mark the correlations that are both large and significant, by Fisher's z."""
    sizes = np.minimum(np.abs(correlations), 0.999)
    z = np.arctanh(sizes) * np.sqrt(np.maximum(pairs - 3, 0))
    # P(|Z| > z) < exp(-z² / 2) for each of the correlations.
    critical = np.sqrt(2 * np.log(correlations.size / _FALSE_ALARMS))
    return (pairs >= _FEWEST_PAIRS) & (sizes >= _LEAST_LAG) & (z > critical)


# The check that dated returns have no strong pattern over the day, which no model here expects.


_MOST_PATTERN_VALUES = 400_000  # The latest rows that hold this many show any pattern that matters.
_FEWEST_DAYS = 10
_PART_OF_DAY = np.timedelta64(30, "m")
_STRONG = 2.5  # The busiest part of the day has this many times the variance of the calmest.
_ERRORS = 3.5  # Each is first moved this many standard errors towards the other.


def daily_pattern_notes(returns: Returns) -> list[Note]:
    """Return a note if the returns have times, and their variance depends much on the hour."""
    if not hasattr(returns.labels, "tz_localize") or returns.labels.dtype.kind != "M":
        return []
    rows = slice(-max(_MOST_PATTERN_VALUES // returns.values.shape[1], 1), None)
    times, squares = returns.labels[rows].tz_localize(None).to_numpy(), returns.values[rows] ** 2
    if np.isnat(times).any() or not np.isfinite(squares).all():
        return []
    dates = times.astype("datetime64[D]")
    days, day = np.unique(dates, return_inverse=True)
    if len(days) < _FEWEST_DAYS or len(times) < 3 * len(days):
        return []
    sizes = (squares / np.maximum(squares.mean(axis=0), 1e-300)).mean(axis=1)
    levels = np.bincount(day, sizes) / np.bincount(day)
    sizes /= np.maximum(levels, 1e-300)[day]
    parts, part = np.unique((times - dates) // _PART_OF_DAY, return_inverse=True)
    # One mean for each day and part of the day, since neighbouring squares are correlated.
    cell, shape = day * len(parts) + part, (len(days), len(parts))
    counts = np.bincount(cell, minlength=np.prod(shape)).reshape(shape)
    totals = np.bincount(cell, sizes, np.prod(shape)).reshape(shape)
    usual = (counts > 0).sum(axis=0) >= _FEWEST_DAYS
    if usual.sum() < 2:
        return []
    parts, cells = parts[usual], (totals / np.where(counts > 0, counts, np.nan))[:, usual]
    means = np.nanmean(cells, axis=0)
    margins = _ERRORS * np.nanstd(cells, axis=0) / np.sqrt(np.isfinite(cells).sum(axis=0))
    high, low = (means - margins).argmax(), (means + margins).argmin()
    if means[high] - margins[high] < _STRONG * (means[low] + margins[low]):
        return []
    busy, calm = (f"{parts[i] // 2:02}:{parts[i] % 2 * 30:02}" for i in (high, low))
    text = (
        f"The returns have a strong daily pattern: their variance in the half hour from {busy} is "
        f"{means[high] / max(means[low], 1e-12):.2g} times that from {calm}, which the model "
        "takes for clustering. To divide it out, pass the prices to fit_prices(), or give the "
        "command --seasonal."
    )
    return [Note("daily_pattern", text)]
