"""Seasonal variance: the factor by which each season multiplies each asset's variance.

Regular steps are those with no break in them. Their factors form a profile over the day that the
assets share, and average 1. A break (the night, lunch, the weekend) has a factor of its own.
Squared returns are first divided by their day's level of variance, so that a few wild days do not
decide the profile.

An increment over several steps is shared among them in proportion to their factors, and the
factors are estimated again: an EM iteration, which is exact at once if no price is missing.
"""

from math import ceil
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.clock import DAY, MINUTE, Ints
from ..._core.figures import draw_lines, grid
from .calendars import Calendar, Days, TradingHours

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The constants of this module are judgements.
_FEWEST_DAYS = 3  # For a profile over the day.
# An asset is odd if its returns in a season are so many times the others', or that small, by so
# many standard errors. Judgements: the nights of ordinary shares and funds differ twofold.
_ODD_DAILY, _ODD_INTRADAY, _ODD_ERRORS = 1.5, 3.0, 4.0
_ITERATIONS = 3
_ITERATIONS_WITH_SHUT_ASSETS = 6  # EM is slower where a season hardly has a price.
_BLOCK = 20  # The fewest steps over which a level of variance is measured.
_SHUT = 0.1  # An asset is shut in the seasons in which it has a price this rarely.

# What a break holds before the data are seen. An exchange's night has about a third of the whole
# day's variance, and its weekend little more.
_NIGHT_OVER_DAY = 0.5
_WEEKEND_OVER_NIGHT = 1.2
_WEEKEND_OVER_DAY = 0.2  # With no night.

# The weight of each such guess, in observations.
_GUESS = 2.0
_WEEKEND_LIKE_NIGHT = 30.0
_ASSET_LIKE_OTHERS = 30.0

# Knots lie at least this far apart, in time and in observations. At the session's ends, where the
# variance changes fastest, they come as close as the smaller number allows.
_KNOT_TIME = 20 * MINUTE
_KNOT_WEIGHT = 300
_END_KNOT_WEIGHT = 15
_FLAT_WEIGHT = 1.0  # The weight at each knot of the guess that the profile is flat.
_SWEEPS = 30
_SPIKE = 2.5  # A bar this many standard errors from the curve keeps part of its own level.
_FEWEST_FOR_A_SPIKE = 20


class _Squares(NamedTuple):
    """Each season's sums, (seasons, d): of squares over their level, and of their weights."""

    total: Floats
    weight: Floats


def has_profile(hours: TradingHours, seasons: Ints) -> bool:
    """Whether the steps cover enough days for a profile over the day."""
    return len(seasons) + 1 >= _FEWEST_DAYS * len(hours.bars)


def regular_seasons(calendar: Calendar) -> np.ndarray:
    """Mark the seasons that have no break in them."""
    if isinstance(calendar, TradingHours):
        # With two bars a day, say, every step but the shortest is a break.
        return np.append(calendar.lengths == calendar.lengths.min(), False)
    return np.arange(calendar.n_seasons) == 0


def fit_factors(
    calendar: Calendar, increments: Floats, seasons: Ints, first_rows: Ints
) -> tuple[Floats, int]:
    """Return each season's factor for each asset, (seasons, d), and their degrees of freedom.

    `increments` and `first_rows` are the `values` and `first_rows` of `Returns`.
    """
    regular, seen = regular_seasons(calendar), ~np.isnan(increments)
    shut = _shut(seen, seasons, first_rows, calendar.n_seasons)
    if isinstance(calendar, Days) and not all(calendar.weekdays):
        shut[:] = False  # An asset that is priced on Mondays alone still moves on the other days.
    blocks, breaks = _blocks(calendar, seasons, regular), _breaks(calendar, regular)
    factors = np.tile(_guesses(calendar, regular)[:, None], increments.shape[1])
    profile_degrees = 0.0
    for _ in range(_ITERATIONS_WITH_SHUT_ASSETS if shut.any() else _ITERATIONS):
        of_steps = factors[seasons]
        ratios, weights = _share_out(increments, seen, of_steps, first_rows)
        in_level = (regular[:, None] & ~shut)[seasons]
        ratios = _over_level(ratios, weights, in_level, blocks, isinstance(calendar, Days))
        total = factors * _sums(weights * ratios, seasons, len(regular))
        squares = _Squares(total, _sums(weights, seasons, len(regular)))
        shared = _Squares(*(np.where(shut, 0, sums) for sums in squares))
        common = _common_factors(calendar, regular, shared)
        if isinstance(calendar, TradingHours) and has_profile(calendar, seasons):
            variances = ratios * of_steps
            common[regular], profile_degrees = _profile(
                calendar, regular, variances, weights * in_level, seasons
            )
        factors = np.tile(common[:, None], increments.shape[1])
        factors[breaks] *= _own_ratio(shared, common, breaks[:, None], _ASSET_LIKE_OTHERS)
        factors = np.where(shut, factors * _own_ratio(squares, common, shut, _GUESS), factors)

    # A break that was seen has a common factor. The assets' own ratios to it are free but for one.
    common_degrees = np.count_nonzero(shared.weight[~regular].any(axis=1))
    own_in_breaks = _own_degrees(shared, breaks[:, None], _ASSET_LIKE_OTHERS)
    own_degrees = (
        own_in_breaks.sum() - own_in_breaks.mean() + _own_degrees(squares, shut, _GUESS).sum()
    )
    return factors, round(profile_degrees + common_degrees + own_degrees)


def odd_columns(calendar: Calendar, innovations: Floats, seasons: Ints) -> np.ndarray:
    """Mark the assets whose mean absolute return, in some season, is unlike the median asset's."""
    d = innovations.shape[1]
    if d < 2:
        return np.zeros(d, bool)
    counts = _sums(~np.isnan(innovations), seasons, calendar.n_seasons)
    totals = _sums(np.abs(np.nan_to_num(innovations)), seasons, calendar.n_seasons)
    regular = regular_seasons(calendar)
    usual = totals[regular].sum(axis=0) / np.maximum(counts[regular].sum(axis=0), 1)
    # One usual return in each season keeps the logarithm finite.
    levels = np.log((totals / np.maximum(usual, 1e-300) + 1) / (counts + 1))
    # An asset has no vote in a season in which it has no price.
    medians = np.ma.median(np.ma.masked_where(counts == 0, levels), axis=1).filled(0.0)
    distances = np.abs(levels - medians[:, None]) * (2 if d == 2 else 1)  # Two meet half way.
    limit = np.log(_ODD_DAILY if isinstance(calendar, Days) else _ODD_INTRADAY)
    return ((distances - limit) * np.sqrt(counts) > _ODD_ERRORS).any(axis=0)


def _sums(values: np.ndarray, groups: Ints, n_groups: int) -> Floats:
    """Return each column's sum over the rows of each group."""
    return np.stack([np.bincount(groups, column, n_groups) for column in values.T], axis=1)


def _shut(seen: np.ndarray, seasons: Ints, first_rows: Ints, n_seasons: int) -> np.ndarray:
    """Mark where an asset does not trade though others do, as shares on Sundays beside Bitcoin."""
    if seen.all():
        return np.zeros((n_seasons, seen.shape[1]), bool)
    listed = _sums(np.arange(len(seen))[:, None] > first_rows, seasons, n_seasons)
    prices = _sums(seen, seasons, n_seasons)
    rates = prices / np.maximum(listed, 1)
    mean_rates = (rates * prices).sum(axis=0) / prices.sum(axis=0)
    return (rates < _SHUT * mean_rates) & (listed * mean_rates >= 1 / _SHUT)


def _blocks(calendar: Calendar, seasons: Ints, regular: np.ndarray) -> Ints:
    """Number the stretches of steps that share a level: whole days, enough to fill a block."""
    if not isinstance(calendar, TradingHours):
        return np.arange(len(seasons)) // _BLOCK
    days = np.cumsum((seasons == 0) | (seasons == calendar.weekend))
    return (days - days[0]) // ceil(_BLOCK / regular.sum())


def _breaks(calendar: Calendar, regular: np.ndarray) -> np.ndarray:
    """Mark the breaks in which assets differ: one's news comes by night, and another's by day."""
    breaks = np.zeros(len(regular), bool)
    if isinstance(calendar, TradingHours):
        breaks[[0, calendar.weekend]] = calendar.has_night, True
    elif isinstance(calendar, Days):
        breaks[calendar.SATURDAY_OR_SUNDAY] = True
    return breaks


def _guesses(calendar: Calendar, regular: np.ndarray) -> Floats:
    """Return the factors that hold before any data are seen."""
    guesses = np.ones(len(regular))
    if isinstance(calendar, TradingHours):
        shut_for = calendar.lengths - calendar.lengths.min()
        guesses[:-1] += _NIGHT_OVER_DAY * regular.sum() * shut_for / (0.75 * DAY)
        guesses[-1] = _weekend_guess(calendar, guesses[0])
    return guesses


def _weekend_guess(hours: TradingHours, night: float) -> float:
    if hours.has_night:
        return _WEEKEND_OVER_NIGHT * night
    return night + _WEEKEND_OVER_DAY * len(hours.bars)


def _share_out(
    increments: Floats, seen: np.ndarray, factors: Floats, first_rows: Ints
) -> tuple[Floats, Floats]:
    """For each step, return r² / F, and the step's share of F (0 if it lies in no increment).

    Here r is the increment between the two prices that enclose the step, and F is the sum of the
    seasonal factors of the steps that r spans.
    """
    if seen.all():
        return increments**2 / factors, np.ones(increments.shape)
    n, d = increments.shape
    row = np.arange(n)[:, None]
    end = np.minimum.accumulate(np.where(seen, row, n)[::-1])[::-1]
    enclosed = (end < n) & (seen | (row > first_rows))
    # Number the increments by the cell in which each ends.
    number = np.minimum(end, n - 1) * d + np.arange(d)
    totals = np.bincount(number[enclosed], factors[enclosed], n * d)
    totals = np.where(enclosed, totals[number], np.inf)
    return np.where(enclosed, increments.ravel()[number], 0) ** 2 / totals, factors / totals


def _over_level(
    ratios: Floats, weights: Floats, in_level: np.ndarray, blocks: Ints, daily: bool
) -> Floats:
    """Divide by each block's level, so that the ratios average 1 where the factors are right."""
    n_blocks, regular_weights = int(blocks[-1]) + 1, weights * in_level
    total = _sums(regular_weights * ratios, blocks, n_blocks)
    weight = _sums(regular_weights, blocks, n_blocks)
    overall = (weights * ratios).sum(axis=0) / weights.sum(axis=0)
    level = (total + _GUESS * overall) / (weight + _GUESS)
    if daily:
        # A block with its weekends, so that one crash on a Monday does not count without bound.
        whole = _sums(weights * ratios, blocks, n_blocks) + _GUESS * overall
        reference = whole / (_sums(weights, blocks, n_blocks) + _GUESS)
    else:
        # Nights have far heavier tails than days, and their rare large returns must count in full.
        reference = np.concatenate([level[:1], level[:-1]]) + overall
    divided = np.empty_like(ratios)
    for divisor, cells in ((level, in_level), (reference, ~in_level)):
        mean = ((total / divisor).sum(axis=0) + _GUESS * (level / divisor).mean(axis=0)) / (
            weight.sum(axis=0) + _GUESS
        )
        np.divide(ratios, (divisor * mean)[blocks], out=divided, where=cells)
    return divided


def _common_factors(calendar: Calendar, regular: np.ndarray, squares: _Squares) -> Floats:
    """Return the factors of the breaks for all assets together, and 1 for the regular steps."""
    # The assets' returns at one time count as one observation.
    heaviest = np.maximum(squares.weight.max(axis=1), 1e-9)
    assets = np.maximum(squares.weight.sum(axis=1) / heaviest, 1)
    total, weight = squares.total.sum(axis=1) / assets, squares.weight.sum(axis=1) / assets
    factors = (total + _GUESS * _guesses(calendar, regular)) / (weight + _GUESS)
    factors[regular] = 1.0
    if isinstance(calendar, TradingHours):
        trust = _WEEKEND_LIKE_NIGHT if calendar.has_night else _GUESS
        guess = _weekend_guess(calendar, factors[0])
        factors[-1] = (total[-1] + trust * guess) / (weight[-1] + trust)
    return factors


def _profile(
    hours: TradingHours, regular: np.ndarray, squares: Floats, weights: Floats, seasons: Ints
) -> tuple[Floats, float]:
    """Return the regular steps' smoothed factors, which average 1, and their degrees of freedom."""
    total = weights.sum(axis=1)
    # One step is one observation, however many assets it has: their squares are correlated.
    mean = (weights * squares).sum(axis=1) / np.maximum(total, 1e-300)
    weight = total / total.max()
    sums = _sums(weight[:, None] * mean[:, None] ** np.arange(3), seasons, len(regular))
    profile = np.ones(len(regular))
    degrees = -1.0  # The factors' mean is not free.
    run_limits = np.flatnonzero(np.diff(regular, prepend=False))
    for first, stop in run_limits.reshape(-1, 2):
        count, total, total_of_squares = sums[first:stop].T
        profile[first:stop], used = _smooth_profile(count, total, total_of_squares, hours.step)
        degrees += used
    return profile[regular] / profile[regular].mean(), degrees


def _own_ratio(squares: _Squares, common: Floats, cells: np.ndarray, trust: float) -> Floats:
    """Return each asset's factors over the common ones in some cells, shrunk towards 1."""
    total = (cells * squares.total / common[:, None]).sum(axis=0)
    return (total + trust) / ((cells * squares.weight).sum(axis=0) + trust)


def _own_degrees(squares: _Squares, cells: np.ndarray, trust: float) -> Floats:
    """Return the degrees of freedom of each `_own_ratio`: the weight that the data have in it."""
    weight = (cells * squares.weight).sum(axis=0)
    return weight / (weight + trust)


def _smooth_profile(
    weight: Floats, total: Floats, total_of_squares: Floats, step: int
) -> tuple[Floats, float]:
    """Return the mean of each bar's observations, from their sums to the powers 0, 1 and 2.

    The logarithm of the mean is a broken line, fitted by the gamma quasi-likelihood. A bar that
    stands out on many days, as for a scheduled announcement, is not smoothed away. The second
    value is the degrees of freedom that the two take.
    """
    bars = np.arange(len(weight))
    knots = _knots(len(bars), max(float(weight.mean()), 1e-3), step)
    place = np.interp(bars, knots, np.arange(len(knots)))
    left, right_share = place.astype(np.int64), place % 1

    def to_knots(values: Floats) -> np.ndarray:
        sums = np.bincount(left, values * (1 - right_share), len(knots) + 1)
        return (sums + np.bincount(left + 1, values * right_share, len(knots) + 1))[:-1]

    # At the fit, observations over the curve average 1 around each knot.
    heights, curve, mass = np.ones(len(knots)), np.ones(len(bars)), to_knots(weight) + _FLAT_WEIGHT
    for _ in range(_SWEEPS):
        heights *= (to_knots(total / curve) + _FLAT_WEIGHT / heights) / mass
        curve = np.exp(np.interp(bars, knots, np.log(heights)))
    count = np.maximum(weight, _FEWEST_FOR_A_SPIKE)
    gap = np.where(weight >= _FEWEST_FOR_A_SPIKE, total / count - curve, 0)
    # A bar's own scatter is large if one day made its mean, and the median one guards the rest.
    scatter = total_of_squares / count - (total / count) ** 2
    median_scatter = np.median(scatter / curve**2) * curve**2
    noise = _SPIKE**2 * np.maximum(scatter, median_scatter) / count
    kept = np.maximum(1 - noise / np.maximum(gap**2, 1e-300), 0)  # Breiman's garrote.
    # By Stein's formula, a bar takes the derivative of kept × gap by its gap, which is 2 − kept.
    degrees = min(len(knots) + (2 - kept[kept > 0]).sum(), len(bars))
    return np.maximum(curve + kept * gap, 0.01 * curve), degrees


def _knots(n_bars: int, weight_per_bar: float, step: int) -> Ints:
    """Return bars whose distance doubles from each end, up to the spacing of the middle."""
    widest = max(_KNOT_TIME / step, _KNOT_WEIGHT / weight_per_bar, 1)
    spacing, from_the_end = max(_END_KNOT_WEIGHT / weight_per_bar, 1), [0.0]
    while from_the_end[-1] + 1.25 * min(spacing, widest) <= (n_bars - 1) / 2:
        from_the_end.append(from_the_end[-1] + min(spacing, widest))
        spacing = max(spacing, from_the_end[-1])
    half = np.round(from_the_end).astype(np.int64)
    return np.union1d(half, n_bars - 1 - half)


def plot_seasons(factors: Any) -> "Figure":
    """Draw a DataFrame of seasonal factors, with a row for each season."""
    figure, axes = grid(1, 1, (9, 3.6))
    panel, labels = axes[0, 0], list(factors.index)
    is_time = np.array([":" in label for label in labels])
    x, values = np.arange(len(labels)), factors.to_numpy()
    draw_lines(panel, x, np.where(is_time[:, None], values, np.nan), list(factors))
    draw_lines(panel, x[~is_time], values[~is_time], list(factors), ls="", marker="o")
    spacing = 1 + len(x) // 14
    inner = (x % spacing == 0) & (x >= spacing) & (x <= x[-1] - spacing)
    ticks = x[inner | ~is_time]
    panel.set_xticks(ticks, [labels[i].replace(" or ", "\nor ") for i in ticks])
    panel.set(yscale="log", ylabel="variance over an average step's", xlabel="end of the step")
    panel.yaxis.set_major_formatter("{x:g}")
    return figure
