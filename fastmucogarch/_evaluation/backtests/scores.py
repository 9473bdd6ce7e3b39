"""How good covariance forecasts were, and whether one series of them was better than another."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from fastmucogarch_kernels.options import Floats

from .hits import UNTESTED, Outcome

_FEWEST_SEPARATE_PERIODS = 10


class Scores(NamedTuple):
    """Each period's score by two measures; NaN where no return was seen, or none was forecast."""

    #: log det H + g'H⁻¹g, for the return g less its mean. Infinite if H is singular.
    loss: Floats
    #: The return of the portfolio of least variance by H whose weights add up to 1.
    minimum_variance: Floats


def score(covariance: Floats, returns: Floats, means: Floats) -> Scores:
    """Score (n, d, d) forecasts of (n, d) returns, each on the assets whose return was seen."""
    seen = ~np.isnan(returns)
    # An asset that was not seen gets a variance of 1 and a return of 0, which add nothing.
    filled = np.where(seen[:, :, None] & seen[:, None, :], covariance, np.eye(seen.shape[1]))
    roots = cholesky_or_nan(filled)
    usable = ~np.isnan(roots[:, 0, 0])
    roots[~usable] = np.eye(seen.shape[1])
    vectors = np.stack([returns - means, returns, np.ones_like(returns)], axis=2)
    whitened = np.linalg.solve(roots, np.where(seen[:, :, None], vectors, 0.0))
    surprise, gain, ones = whitened.transpose(2, 0, 1)
    loss = (2 * np.log(np.diagonal(roots, axis1=1, axis2=2)) + surprise**2).sum(axis=1)
    loss[~usable] = np.inf
    scored = seen.any(axis=1) & ~np.isnan(filled).any(axis=(1, 2))
    portfolio = np.full(len(loss), np.nan)
    np.divide((ones * gain).sum(axis=1), (ones**2).sum(axis=1), portfolio, where=scored & usable)
    return Scores(np.where(scored, loss, np.nan), portfolio)


def cholesky_or_nan(matrices: Floats) -> Floats:
    """Return the lower factors, all NaN for a matrix that is not finite and positive definite."""
    try:
        roots = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full_like(matrices, np.nan)
        return np.concatenate([cholesky_or_nan(half) for half in np.array_split(matrices, 2)])
    roots[~np.isfinite(roots).all(axis=(1, 2))] = np.nan
    return roots


def diebold_mariano(differences: Floats, horizon: int) -> Outcome:
    """Test that differences in loss have mean zero, against either sign.

    The variance is Newey and West's. Its bandwidth is Andrews's, and at least three times the
    overlap, since Bartlett's weights discount the longer lags. Student's law allows for its error.
    """
    n = len(differences)
    if n < _FEWEST_SEPARATE_PERIODS * horizon or not np.isfinite(differences).all():
        return UNTESTED
    if not differences.any():
        return Outcome(0.0, 1.0)
    centred = differences - differences.mean()
    # Padded to twice the length, the transform gives sums of products that do not wrap round.
    products = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * n)) ** 2)[:n]
    if not products[0] > 0:
        return Outcome(float(np.copysign(np.inf, differences[0])), 0.0)
    rho = products[1] / products[0]
    andrews = 1.1447 * (n * (2 * rho / (1 - rho**2)) ** 2) ** (1 / 3)
    bandwidth = min(max(andrews, 3 * (horizon - 1), 1), n / 2)
    lags = np.arange(1, int(np.ceil(bandwidth)))
    variance = (products[0] + 2 * (1 - lags / bandwidth) @ products[lags]) / (n - bandwidth)
    statistic = float(differences.mean() / np.sqrt(variance / n))
    degrees = min(n - 1, 1.5 * n / bandwidth)
    return Outcome(statistic, float(2 * stdtr(degrees, -abs(statistic))))
