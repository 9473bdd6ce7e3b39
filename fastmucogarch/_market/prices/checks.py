"""The checks before a fit: they refuse data that cannot be fitted, and note what looks wrong.

They change no data.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core.clock import HOUR, Ints, microseconds
from ..._core.messages import Note, advice, some
from ..._core.returns import Floats, Returns, asset_names, show_time
from ..._engine.estimators.checks import (
    MOST_VALUES,
    ColumnMoments,
    UnusableReturns,
    autocorrelations,
    check_moments,
    named_columns,
)
from .prices import Prices

# The limits below are judgements, unless a reason is given.
_FEWEST_RETURNS = 20
_FEWEST_SHARED_STEPS = 10

# For the correlations between rows, and between assets.
_FEWEST_PAIRS = 12
_CLIP = 3.0  # Mean absolute deviations. A crash day would otherwise decide a correlation alone.
_FALSE_ALARMS = 1e-3  # The chance of a note on independent normal returns is below this.
_LEAST_LAG = 0.15  # Smaller correlations with the previous row are common and do little harm.
_USUAL_LAG = 0.06  # Liquid shares have that much, so a test asks for clearly more.
_MARGIN = 3.0  # Standard errors by which the previous row must match better than the same row.
_SPELL = 20  # Rows that share a size, and
_USUAL_SHARE = 0.25  # the part of that size which is the whole column's, lest a still spell have 0.
_MOST_FROM_CLOSING_HOURS = 0.7  # A judgement: the Nikkei has 0.5 with the S&P 500's day before.
_TWINS = 0.99
_MOST_NAMED = 5


def check_returns(returns: Returns) -> tuple[Note, ...]:
    """Raise for returns that cannot be fitted, and note doubtful ones. They may have gaps."""
    n, d = returns.values.shape
    if n < _FEWEST_RETURNS:
        raise ValueError(
            f"returns has {n} rows, too few to fit. Pass at least {_FEWEST_RETURNS}; a useful fit "
            "takes a thousand."
        )
    if n <= d:
        raise ValueError(
            f"returns has {n} rows of {d} assets, too few for their long-run covariance. Pass "
            "more rows than assets: a longer history, or fewer assets."
        )
    seen = ~np.isnan(returns.values)
    counts = seen.sum(axis=0)
    if (short := counts < _FEWEST_RETURNS).any():
        raise UnusableReturns(
            f"There are too few prices in {named_columns(returns.names, short)}: they give "
            f"{counts.min()} returns, and a fit takes at least {_FEWEST_RETURNS}. Leave them "
            "out, or pass a longer history."
        )
    values = np.where(seen, returns.values, 0.0)
    complete = seen.all(axis=1)
    # With gaps, an exact relation shows in the moves between the rows that have every price.
    moves = values if complete.all() else np.diff(values.cumsum(axis=0)[complete], axis=0)
    can_tell_rank = complete.all() or complete.sum() >= 2 * d + _FEWEST_RETURNS
    with np.errstate(over="ignore", invalid="ignore"):  # `check_moments` names the overflow.
        squares = values**2
        moments = ColumnMoments(
            returns.names,
            counts,
            mean=values.sum(axis=0) / counts,
            mean_square=squares.sum(axis=0) / counts,
            mean_fourth=(squares**2).sum(axis=0) / counts,
            autocorrelation=autocorrelations(values),
            products=moves.T @ moves if can_tell_rank else np.eye(d),
        )
    return check_moments(moments)


# Whether prices hold enough of each asset, and of each pair.


def require_enough(names: tuple[str, ...], counts: Ints) -> None:
    """Refuse assets with too few prices."""
    short = np.flatnonzero(counts < _FEWEST_RETURNS)
    if not len(short):
        return
    remedy = "Pass a longer sample" if len(short) == len(names) else "Drop those columns"
    raise ValueError(
        f"There are too few prices of {some([names[i] for i in short])}: {counts[short].max()}"
        f"{' at most' if len(short) > 1 else ''}, where a fit needs {_FEWEST_RETURNS} at the very "
        f"least, and hundreds to be of use. {remedy}."
    )


def require_moving(prices: Prices) -> None:
    """Refuse assets whose price never changes."""
    still = np.flatnonzero(np.fmin.reduce(prices.logs) == np.fmax.reduce(prices.logs))
    if len(still):
        raise ValueError(
            f"The price of {some([prices.names[i] for i in still])} never changes, so it has no "
            "variance to fit. Drop it."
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
        how = advice(
            "give each series the index series.index.tz_convert(its exchange's zone)"
            ".tz_localize(None).normalize() before you put them in one frame",
            "write each market's own dates, without a time of day",
        )
        raise ValueError(
            "Each asset has one price a day, but they are stamped at different times of day, so "
            f"they never overlap. Join them on their dates: {how}."
        )


def require_usable(names: tuple[str, ...], returns: Returns) -> None:
    """Refuse steps in which an asset hardly has a price, or a pair never meets."""
    seen = ~np.isnan(returns.values)
    require_enough(names, seen.sum(axis=0) + 1)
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


# Signs that prices were not taken at their stamps. The models take each row's prices as
# simultaneous and free of noise, and the correlations of returns with the row before are then zero.


def stamp_notes(returns: Floats, names: Any, is_modelled: bool = False) -> list[Note]:
    """Note twins, returns that lag another asset's, and a bounce.

    `returns` is (n, d), with NaN where there is none. Where a lead-lag mean `is_modelled`, a lag is
    noted only if closing hours cannot explain it.
    """
    if len(returns) <= _FEWEST_PAIRS:
        return []
    names, scores = asset_names(names, returns.shape[1]), _scores(returns)
    same_row, same_row_pairs = _correlations(scores, scores)
    lagged, pairs = _correlations(scores[1:], scores[:-1])
    falls = (returns < 0).any(axis=0)  # Cash never does: its pattern is the weekend's interest.
    return [
        *_twin_notes(np.where(same_row_pairs >= _FEWEST_PAIRS, same_row, 0.0), names),
        *_lag_notes(same_row, lagged, pairs, names, is_modelled),
        *_bounce_notes(np.where(falls, lagged.diagonal(), 0.0), pairs.diagonal(), names),
    ]


def _lag_notes(
    same_row: Floats, lagged: Floats, pairs: Floats, names: Sequence[str], is_modelled: bool
) -> list[Note]:
    """Note each asset whose returns match another's previous row better than its own row."""
    # Small shares follow the market's last month about as much as its present one. That is no fault
    # of their stamps, and so a narrow lead of the previous row is none either.
    margin = _MARGIN * np.sqrt(2 / np.maximum(pairs, 1))
    lags = _is_clear(lagged, pairs) & (np.abs(lagged) > np.abs(same_row) + margin)
    if is_modelled:
        lags &= np.abs(lagged) > _MOST_FROM_CLOSING_HOURS
    np.fill_diagonal(lags, False)
    strengths = np.where(lags, np.abs(lagged), 0.0)
    followers = [i for i in np.argsort(-strengths.max(axis=1), kind="stable") if lags[i].any()]
    texts = []
    for i in followers[:_MOST_NAMED]:
        j = int(strengths[i].argmax())
        texts.append(
            f"The returns of {names[i]!r} match the previous row of {names[j]!r} (correlation "
            f"{lagged[i, j]:.2f}) better than the same row ({same_row[i, j]:.2f}), so their "
            "covariance is understated; if the stamps are one row apart, correct them, and if the "
            "markets close at different hours, fit their prices with the lead-lag mean."
        )
    if others := [names[i] for i in followers[_MOST_NAMED:]]:
        texts.append(f"The returns of {some(others)} also match another asset's previous row.")
    return [Note("lead_lag", text) for text in texts]


def _bounce_notes(lagged: Floats, pairs: Floats, names: Sequence[str]) -> list[Note]:
    """Note the assets whose returns partly undo the one before, as trades at bid and ask do."""
    bouncing = np.flatnonzero(_is_clear(lagged, pairs) & (lagged < 0)).tolist()
    if not bouncing:
        return []
    text = (
        f"The returns of {some([names[i] for i in bouncing])} partly undo the one before "
        f"(autocorrelation down to {lagged[bouncing].min():.2f}), as a bid-ask bounce makes them "
        "do, so variances are overstated and correlations understated; use longer steps, or the "
        "mids of quotes."
    )
    return [Note("bounce", text)]


def _twin_notes(same_row: Floats, names: Sequence[str]) -> list[Note]:
    """Note the closest two assets if they move as one, as a bid and its ask do."""
    correlations = np.triu(same_row, 1)
    i, j = divmod(int(correlations.argmax()), len(correlations))
    if correlations[i, j] < _TWINS:
        return []
    text = (
        f"The returns of {names[i]!r} and {names[j]!r} are nearly the same (correlation "
        f"{correlations[i, j]:.3f}); if they are two prices of one asset, such as a bid and an "
        "ask, keep one of them."
    )
    return [Note("twins", text)]


def _scores(returns: Floats) -> Floats:
    """Centre, scale and clip the latest rows of each column, keeping NaN.

    Each spell of rows is scaled by its own size. A few wild weeks, in which prices swing back and
    forth, would otherwise pass for a bounce in all the years around them.
    """
    latest = returns[-max(MOST_VALUES // returns.shape[1], 1000) :]
    firsts = np.arange(0, len(latest), _SPELL)
    counts = np.add.reduceat(np.isfinite(latest), firsts, dtype=int)
    all_counts = np.maximum(counts.sum(axis=0), 1)
    centred = latest - np.nansum(latest, axis=0) / all_counts
    sums = np.add.reduceat(np.nan_to_num(np.abs(centred)), firsts)
    usual = sums.sum(axis=0) / all_counts
    sizes = (1 - _USUAL_SHARE) * sums / np.maximum(counts, 1) + _USUAL_SHARE * usual
    sizes = np.repeat(np.where(sizes > 0, sizes, 1.0), _SPELL, axis=0)[: len(latest)]
    return np.clip(centred / sizes, -_CLIP, _CLIP)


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
    z = (np.arctanh(sizes) - _USUAL_LAG) * np.sqrt(np.maximum(pairs - 3, 0))
    # P(|Z| > z) < exp(-z² / 2) for each of the correlations.
    critical = np.sqrt(2 * np.log(correlations.size / _FALSE_ALARMS))
    return (pairs >= _FEWEST_PAIRS) & (sizes >= _LEAST_LAG) & (z > critical)
