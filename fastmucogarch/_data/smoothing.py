"""The variance of each bar of a trading session, smoothed as far as the sample requires."""

import numpy as np

from fastmucogarch_kernels.options import Floats

from .calendars.clock import MINUTE, Ints

# Knots lie at least this far apart, in time and in observations. At the session's ends, where the
# variance changes fastest, they come as close as the smaller number allows.
_KNOT_TIME = 20 * MINUTE
_KNOT_WEIGHT = 300
_END_KNOT_WEIGHT = 15
_FLAT_WEIGHT = 1.0  # The weight at each knot of the guess that the profile is flat.
_SWEEPS = 30
_SPIKE = 2.5  # A bar this many standard errors from the curve keeps part of its own level.
_FEWEST_FOR_A_SPIKE = 20


def smooth_profile(weight: Floats, total: Floats, total_of_squares: Floats, step: int) -> Floats:
    """Return the mean of each bar's observations, from their sums to the powers 0, 1 and 2.

    The logarithm of the mean is a broken line, fitted by the gamma quasi-likelihood. A bar that
    stands out on many days, as for a scheduled announcement, is not smoothed away.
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
    return np.maximum(curve + kept * gap, 0.01 * curve)


def _knots(n_bars: int, weight_per_bar: float, step: int) -> Ints:
    """Return bars whose distance doubles from each end, up to the spacing of the middle."""
    widest = max(_KNOT_TIME / step, _KNOT_WEIGHT / weight_per_bar, 1)
    spacing, from_the_end = max(_END_KNOT_WEIGHT / weight_per_bar, 1), [0.0]
    while from_the_end[-1] + 1.25 * min(spacing, widest) <= (n_bars - 1) / 2:
        from_the_end.append(from_the_end[-1] + min(spacing, widest))
        spacing = max(spacing, from_the_end[-1])
    half = np.round(from_the_end).astype(np.int64)
    return np.union1d(half, n_bars - 1 - half)
