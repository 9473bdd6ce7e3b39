"""The check that dated returns have no strong pattern over the day, which no model here expects."""

import numpy as np

from .returns import Returns

_MOST_VALUES = 400_000  # The latest rows that hold this many show any pattern that matters.
_FEWEST_DAYS = 10
_PART_OF_DAY = np.timedelta64(30, "m")
_STRONG = 2.5  # The busiest part of the day has this many times the variance of the calmest.
_ERRORS = 3.5  # Each is first moved this many standard errors towards the other.


def daily_pattern_notes(returns: Returns) -> list[str]:
    """Return a note if the returns have times, and their variance depends much on the hour."""
    if not hasattr(returns.labels, "tz_localize") or returns.labels.dtype.kind != "M":
        return []
    rows = slice(-max(_MOST_VALUES // returns.values.shape[1], 1), None)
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
    return [
        f"The returns have a strong daily pattern: their variance in the half hour from {busy} is "
        f"{means[high] / max(means[low], 1e-12):.2g} times that from {calm}, which the model "
        "takes for clustering. To divide it out, pass the prices to fit_prices(), or give the "
        "command --seasonal."
    ]
