"""Returns that come from a market: their times are checked, and their bad prices mended."""

import numpy as np
import pandas as pd

from .._core.messages import Note, advice
from .._core.returns import Floats, Returns, require_finite, times_of
from .prices.checks import stamp_notes
from .prices.screen import mending_notes, name_in_returns, screen_returns

# For a pattern over the day.
_MOST_PATTERN_VALUES = 400_000  # The latest rows that hold this many show any pattern that matters.
_FEWEST_DAYS = 10
_PART_OF_DAY = np.timedelta64(30, "m")
_STRONG = 2.5  # The busiest part of the day has this many times the variance of the calmest.
_ERRORS = 3.5  # Each is first moved this many standard errors towards the other.


#: A step is uneven if it differs from the usual one by over a quarter; months differ by a tenth.
#: Holidays and absent bars make some steps so, and this share is far beyond theirs. Beyond the
#: smaller share, returns must not grow with their step by so much. All are judgements.
_OTHER_LENGTH, _MOST_UNEVEN, _FEW_UNEVEN, _GROWTH = 0.25, 0.2, 0.01, 1.2
_FEWEST_AT_A_TIME = 5  # Rows that share a time of day, for it to have a usual step of its own.


def checked_returns(returns: Returns, screen: str) -> tuple[Returns, tuple[str, ...]]:
    """Return the returns with gaps where the screen finds bad prices, and notes about them.

    Only dated returns are mended: others may be simulated, and so wilder than any market's.
    """
    require_finite(returns.values)
    times = times_of(returns.labels)
    notes: list[str] = []
    if returns.labels is not None:
        notes += stamp_notes(returns.values, returns.names)
    if times is None or not times.is_unique or times.hasnans:
        return returns, (*name_in_returns(returns, screen)[1], *notes)
    _require_even_steps(times, returns.values)
    notes += _daily_pattern_notes(times, returns.values)
    mended, findings = screen_returns(returns, screen)
    return mended, (*mending_notes(findings), *notes)


def _require_even_steps(times: pd.DatetimeIndex, values: Floats) -> None:
    """Refuse returns whose steps differ in length, apart from nights, weekends and daily breaks."""
    if len(times) < 4 * _FEWEST_AT_A_TIME:
        return
    stamps = times.tz_localize(None).to_numpy()
    dates = stamps.astype("datetime64[D]")
    lengths = pd.Series(np.diff(stamps) / np.timedelta64(1, "h"))
    if lengths.median() < 20:
        lengths = lengths[dates[1:] == dates[:-1]]
        by_time = lengths.groupby((stamps - dates)[1:][lengths.index])
        has_own = by_time.transform("size") >= _FEWEST_AT_A_TIME
        usual = by_time.transform("median").where(has_own, lengths.median())
    else:
        counts = np.bincount(times.day_of_week, minlength=7)
        open_days = counts > counts.max() / 4
        if lengths.median() < 5 * 24:  # Longer steps may end on any weekday.
            lengths = pd.Series(np.busday_count(dates[:-1], dates[1:], weekmask=open_days))
        usual = max(lengths.median(), 1)
    ratios = lengths / usual
    uneven = float((abs(ratios - 1) > _OTHER_LENGTH).mean())
    sizes = np.abs(values[1:][ratios.index]) / np.maximum(np.abs(values).mean(axis=0), 1e-300)
    is_long = (ratios > 1 + _OTHER_LENGTH).to_numpy()
    # A holiday's step is longer too, but its return is hardly larger.
    grows = is_long.sum() > 100 and sizes[is_long].mean() > _GROWTH * sizes[~is_long].mean()
    is_intraday = bool((dates[1:] == dates[:-1]).any())
    if uneven > _MOST_UNEVEN or (uneven > _FEW_UNEVEN and grows and is_intraday):
        how = advice(
            ", as returns.resample('1h').sum(min_count=1).dropna() does; or pass the prices to "
            "fit_prices",
            "; or pass the prices, with --every",
        )
        raise ValueError(
            f"returns has uneven times: {uneven:.0%} of its steps are not of the usual length, and "
            "the model takes them all to be. Sum them on an even grid that is far coarser than "
            f"their steps{how}."
        )


def _daily_pattern_notes(times: pd.DatetimeIndex, values: Floats) -> list[Note]:
    """Return a note if the variance depends much on the hour."""
    rows = slice(-max(_MOST_PATTERN_VALUES // values.shape[1], 1), None)
    times, squares = times[rows].tz_localize(None), values[rows] ** 2
    days = times.normalize()
    if len(times) < 3 * days.nunique():
        return []
    sizes = pd.Series((squares / np.maximum(squares.mean(axis=0), 1e-300)).mean(axis=1))
    sizes /= sizes.groupby(days).transform("mean").clip(lower=1e-300)
    # One mean for each day and part of the day, since neighbouring squares are correlated.
    cells = sizes.groupby([days, (times - days) // _PART_OF_DAY]).mean().unstack()
    cells = cells.dropna(axis=1, thresh=_FEWEST_DAYS)
    if cells.shape[1] < 2:
        return []
    means, margins = cells.mean(), _ERRORS * cells.sem(ddof=0)
    high, low = (means - margins).idxmax(), (means + margins).idxmin()
    if means[high] - margins[high] < _STRONG * (means[low] + margins[low]):
        return []
    busy, calm = (f"{part // 2:02}:{part % 2 * 30:02}" for part in (high, low))
    how = advice("pass the prices to fit_prices()", "pass the prices with --seasonal")
    text = (
        f"The returns have a strong daily pattern: their variance in the half hour from {busy} is "
        f"{means[high] / max(means[low], 1e-12):.2g} times that from {calm}, which the model "
        f"takes for clustering. To divide it out, {how}."
    )
    return [Note("daily_pattern", text)]
