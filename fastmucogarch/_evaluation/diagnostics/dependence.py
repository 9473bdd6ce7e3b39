"""Tests that the past predicts nothing of the residuals, their squares or their products.

Residuals are (n, d), with NaN where one is missing.
"""

from collections.abc import Callable

import numpy as np
from scipy import stats

from fastmucogarch_kernels.options import Floats

#: A statistic and its p-value.
Outcome = tuple[float, float]
#: (normal scores, lags) ↦ a row of products for each step, whose means a test compares.
Terms = Callable[[Floats, int], Floats]


def mean_squares(residuals: Floats) -> Floats:
    """Return the mean square of each row's residuals; NaN for a row with none."""
    counts = np.isfinite(residuals).sum(axis=1)
    return np.nansum(residuals**2, axis=1) / np.where(counts > 0, counts, np.nan)


def normal_scores(residuals: Floats) -> Floats:
    """Keep each row's direction, and give it the length of a normal vector of the same rank.

    This keeps a few large returns from deciding a test, however heavy the tails are.
    """
    d = residuals.shape[1]
    sizes = mean_squares(residuals)
    moved = sizes > 0
    shares = stats.rankdata(sizes[moved]) / (moved.sum() + 1)
    factors = np.zeros(len(sizes))
    factors[moved] = np.sqrt(stats.chi2.ppf(shares, d) / (d * sizes[moved]))
    return residuals * factors[:, None]


def _centred(values: Floats) -> Floats:
    """Subtract each column's mean, which then stands in for its missing values."""
    seen = np.isfinite(values)
    means = np.nansum(values, axis=0) / np.maximum(seen.sum(axis=0), 1)
    return np.where(seen, values - means, 0.0)


def autocorrelation_test(scores: Floats, lags: int) -> Outcome:
    """Hosking's portmanteau test, with each correlation's variance robust to clustering."""
    z = _centred(scores)
    squares = z**2
    statistic, df = 0.0, 0
    for lag in range(1, lags + 1):
        sums = z[lag:].T @ z[:-lag]
        variances = squares[lag:].T @ squares[:-lag]
        overlap = variances > 0
        statistic += float(np.sum(sums[overlap] ** 2 / variances[overlap]))
        df += int(overlap.sum())
    return statistic, float(stats.chi2.sf(statistic, df))


def _lagged_products(values: Floats, lags: int) -> Floats:
    """Return Σ_i x[t, i] x[t − k, i] for t from `lags` on, with a column for each lag k."""
    now = values[lags:]
    return np.column_stack(
        [np.einsum("ti,ti->t", now, values[lags - k : -k]) for k in range(1, lags + 1)]
    )


def square_terms(scores: Floats, lags: int) -> Floats:
    """Return the terms of the squares' autocovariances, summed over the assets."""
    return _lagged_products(_centred(scores**2), lags)


def product_terms(scores: Floats, lags: int) -> Floats:
    """Return the terms of the products' autocovariances, summed over the pairs of assets."""
    z = np.nan_to_num(scores)
    # With a = z_t and b = z_(t−k), Σ_(i≠j) a_i a_j b_i b_j = (a'b)² − Σ a_i² b_i²: no d² work.
    return _lagged_products(z, lags) ** 2 - _lagged_products(z**2, lags)


def sign_terms(scores: Floats, lags: int) -> Floats:
    """Return each square times the last sign, the last residual, and the sum of earlier ones.

    The first two follow Engle and Ng. The third finds an asymmetry that is small but lasts.
    """
    squares, z = _centred(scores**2)[lags:], np.nan_to_num(scores)
    last = z[lags - 1 : -1]
    predictors = [np.sign(last), last]
    if lags > 1:
        predictors.append(np.sum([z[lags - k : -k] for k in range(2, lags + 1)], axis=0))
    return np.column_stack([np.einsum("ti,ti->t", squares, x) for x in predictors])


def mean_test(terms: Floats, expected: Floats | None) -> Outcome:
    """Wald's test that the terms have the means of the `expected` ones, or else mean zero."""
    gap = terms.mean(axis=0)
    variance = terms.T @ terms / len(terms) ** 2
    if expected is not None:
        gap -= expected.mean(axis=0)
        variance += expected.T @ expected / len(expected) ** 2
    statistic = float(gap @ np.linalg.lstsq(variance, gap, rcond=None)[0])
    return statistic, float(stats.chi2.sf(statistic, len(gap)))
