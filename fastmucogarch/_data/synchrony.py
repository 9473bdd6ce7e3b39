"""Signs that prices were not taken at their stamps: one asset lags another, or prices bounce.

The models take each row's prices as simultaneous and free of noise. The correlations of returns
with those of the row before are then zero. Two columns may also be prices of one asset.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._runtime.text import some

# Not the kernels' own name for it, so that reading files need not start Numba.
Floats = NDArray[np.floating[Any]]

_MOST_VALUES = 2_000_000  # The latest rows that hold this many show any correlation that matters.
_FEWEST_PAIRS = 12
_CLIP = 3.0  # Mean absolute deviations. A crash day would otherwise decide a correlation alone.
_FALSE_ALARMS = 1e-3  # The chance of a note on independent normal returns is below this.
_LEAST_LAG = 0.15  # Smaller correlations with the previous row are common and do little harm.
_TWINS = 0.99
_MOST_NAMED = 5


def lead_lag_notes(returns: Floats, names: Sequence[str]) -> list[str]:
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
    notes = []
    for i in followers[:_MOST_NAMED]:
        j = int(strengths[i].argmax())
        notes.append(
            f"the returns of {names[i]!r} match the previous row of {names[j]!r} (correlation "
            f"{lagged[i, j]:.2f}) better than the same row ({same_row[i, j]:.2f}), so their "
            "covariance is understated: the markets close at different hours, or the stamps are "
            "one row apart; shift one of them by a row, or use longer steps"
        )
    if others := [names[i] for i in followers[_MOST_NAMED:]]:
        notes.append(f"the returns of {some(others)} also match another asset's previous row")
    return notes


def bounce_notes(returns: Floats, names: Sequence[str]) -> list[str]:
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
    return [
        f"the returns of {some([names[i] for i in bouncing])} partly undo the one before "
        f"(autocorrelation down to {lagged[bouncing].min():.2f}), as a bid-ask bounce makes them "
        "do, so variances are overstated and correlations understated; use longer steps, or the "
        "mids of quotes"
    ]


def twin_notes(returns: Floats, names: Sequence[str]) -> list[str]:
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
    return [
        f"the returns of {names[i]!r} and {names[j]!r} are nearly the same (correlation "
        f"{correlations[i, j]:.3f}); if they are two prices of one asset, such as a bid and an "
        "ask, keep one of them"
    ]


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
