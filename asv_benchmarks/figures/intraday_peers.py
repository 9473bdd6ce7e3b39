"""What practitioners run on intraday prices, written with no help from the package.

The peers see the complete one-bar returns within the day, and are fitted to those before `cut`.
"""

import numpy as np
import pandas as pd
from scipy.optimize import nnls

#: The days that each of HAR's three regressors averages.
HAR_WINDOWS = (1, 5, 22)


def regular_times(panel):
    """Return the times of day at which the panel has a bar on most days."""
    counts = pd.Series(panel.index.time).value_counts()
    return sorted(counts.index[counts > counts.max() / 2])


def returns_within_the_day(prices, times):
    """Return the log returns over one bar of the regular hours for which no price is missing."""
    prices = prices[pd.Index(prices.index.time).isin(times)].dropna()
    gaps = prices.index.to_series().diff()
    return np.log(prices).diff()[gaps == gaps.median()]


def with_profile(rival, returns, cut, shared):
    """Return a rival's covariances of the returns from `cut` on, with the time of day divided out.

    As in Engle and Sokalska (2012), the variance of a time of day is the mean of its squared
    returns over their days' variances. `shared` averages that over the assets.
    """
    past = returns[returns.index < cut]
    squares = past**2 / (past**2).groupby(past.index.date).transform("mean")
    profile = squares.groupby(past.index.time).mean()
    if shared:
        profile[:] = profile.mean(axis=1).to_numpy()[:, None].repeat(returns.shape[1], axis=1)
    scales = np.sqrt(profile.loc[returns.index.time].to_numpy()) * past.std().to_numpy()
    adjusted = returns.to_numpy() / scales
    covariance = np.array(list(rival(adjusted, len(past))))
    later = scales[len(past) :]
    return covariance * later[:, :, None] * later[:, None, :]


def realised_covariances(returns, bars):
    """Return the days that have nearly all their `bars` returns, and each one's Σ g g'."""
    days = {
        day: part.to_numpy().T @ part.to_numpy() * bars / len(part)
        for day, part in returns.groupby(returns.index.normalize())
        if len(part) >= 0.9 * bars
    }
    return pd.DatetimeIndex(days), np.array(list(days.values()))


def har(realised, n_past):
    """Return HAR's forecast of each realised covariance after the first `n_past`.

    This is the scalar HAR of Chiriac and Voev (2011) on the matrices' entries. Its weights are
    fitted by least squares and kept positive, so that each forecast is positive definite.
    """
    mean, longest = realised[:n_past].mean(axis=0), max(HAR_WINDOWS)
    size = np.sqrt(np.outer(np.diag(mean), np.diag(mean)))
    excess = (realised - mean) / size
    days = range(longest, len(realised))
    averages = [[excess[day - k : day].mean(axis=0) for k in HAR_WINDOWS] for day in days]
    regressors, known = np.moveaxis(np.array(averages), 1, -1), n_past - longest
    weights, _ = nnls(regressors[:known].reshape(-1, 3), excess[longest:n_past].ravel())
    weights /= max(1.0, weights.sum())
    return mean + size * (regressors[known:] @ weights)
