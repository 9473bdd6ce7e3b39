"""How forecasts are judged: tests of a value at risk by its hits, and losses of covariances.

A hit is a period whose loss exceeded the value at risk. Periods of `horizon` steps start one step
apart, so they overlap and one large loss makes several hits. With a horizon of 1, each test is the
textbook one.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtr, chdtrc, ndtri, owens_t, stdtr, xlogy

from fastmucogarch_kernels.options import Floats, Integers

from ..._core.parallel import serial_blas

Hits = NDArray[np.bool_]

# The Basel Committee's window, and the chances of no more hits at which its zones begin.
BASEL_PERIODS, _YELLOW, _RED = 250, 0.95, 0.9999
# The rest are judgements.
FEWEST_EPISODES = 5
_RESAMPLES = 1999
_MOST_RESAMPLED = 2000  # With more episodes than this, Student's law serves as well.
_FEWEST_SEPARATE_PERIODS = 10  # For Diebold and Mariano's test.
_FLOATS_AT_ONCE = 2**21  # Forecasts are scored in pieces of 16 MB.


class Periods(NamedTuple):
    """Forecasts and outcomes, with a row for each period."""

    ends: Integers  # The row of the data that ends the period.
    covariance: Floats
    means: Floats
    returns: Floats  # NaN for an asset that lacks a price at either end.
    portfolio_return: Floats  # The gain, in money for positions. An asset counts at its last price.
    value_at_risk: Floats
    expected_shortfall: Floats
    losses: Floats  # A column for the model, and one for each benchmark.
    minimum_variance: Floats  # Likewise.

    @property
    def hits(self) -> Hits:
        return -self.portfolio_return > self.value_at_risk

    def take(self, which: Any) -> "Periods":
        return Periods(*(column[which] for column in self))

    @serial_blas
    def with_scores(self, forecasts: Floats) -> "Periods":
        """Add the scores of one more forecaster's covariances."""
        size = 1 + _FLOATS_AT_ONCE // forecasts[0].size
        pieces = [slice(first, first + size) for first in range(0, len(forecasts), size)]
        scores = [score(forecasts[i], self.returns[i], self.means[i]) for i in pieces]
        loss, minimum_variance = np.hstack(scores)
        return self._replace(
            losses=np.column_stack([self.losses, loss]),
            minimum_variance=np.column_stack([self.minimum_variance, minimum_variance]),
        )


class Outcome(NamedTuple):
    """A test's result; NaN if there were too few data for it."""

    statistic: float
    pvalue: float


UNTESTED = Outcome(np.nan, np.nan)


def _log_likelihood(hits: float, periods: float, rate: float) -> float:
    return float(xlogy(hits, rate) + xlogy(periods - hits, 1 - rate))


def _best_log_likelihood(hits: Hits) -> float:
    return _log_likelihood(hits.sum(), len(hits), hits.mean()) if len(hits) else 0.0


def _chi_square(statistic: float, degrees: int) -> Outcome:
    statistic = max(statistic, 0.0)  # Rounding can leave it just below.
    return Outcome(statistic, float(chdtrc(degrees, statistic)))


def overlap_correlations(hits: Hits, level: float, horizon: int) -> Floats:
    """Return the correlations of hits 1 to `horizon` − 1 periods apart, which overlap causes.

    They are estimated. A few hits can hide them, so they are at least those of normal returns.
    """
    lags = np.arange(1, min(horizon, len(hits)))
    # Sums k steps apart have the correlation 1 − k / horizon. Owen's T gives their joint tail.
    both = level - 2 * owens_t(ndtri(level), np.sqrt(lags / (2 * horizon - lags)))
    normal = (both - level**2) / (level * (1 - level))
    if hits.all() or not hits.any():
        return normal
    centred = hits - hits.mean()
    seen = np.array([centred[k:] @ centred[:-k] for k in lags]) / (centred @ centred)
    return seen if seen.sum() > normal.sum() else normal


def kupiec(hits: Hits, level: float, horizon: int) -> Outcome:
    """Test that the probability of a hit is `level`, by the likelihood ratio."""
    ratio = 2 * (_best_log_likelihood(hits) - _log_likelihood(hits.sum(), len(hits), level))
    # Overlap multiplies the variance of the number of hits, and so the ratio, by this.
    inflation = 1 + 2 * overlap_correlations(hits, level, horizon).sum()
    return _chi_square(float(ratio / inflation), 1)


def independence(hits: Hits, level: float, horizon: int) -> Outcome:
    """Christoffersen's test that a hit makes one no likelier in the period that starts after it."""
    if len(hits) <= horizon:
        return UNTESTED
    before, after = hits[:-horizon], hits[horizon:]
    apart = _best_log_likelihood(after[before]) + _best_log_likelihood(after[~before])
    ratio = 2 * (apart - _best_log_likelihood(after))
    # The test rests on products of two hits, whose correlations are the squares of the hits'.
    inflation = 1 + 2 * (overlap_correlations(hits, level, horizon) ** 2).sum()
    return _chi_square(float(ratio / inflation), 1)


def conditional_coverage(hits: Hits, level: float, horizon: int) -> Outcome:
    """Christoffersen's joint test of the hits' probability and their independence."""
    parts = kupiec(hits, level, horizon), independence(hits, level, horizon)
    total = sum(part.statistic for part in parts)
    return UNTESTED if np.isnan(total) else _chi_square(total, 2)


def traffic_light(hits: Hits, level: float, horizon: int) -> pd.DataFrame:
    """Return, after each period, the hits in the last 250 that do not overlap, and their zone.

    The first counts, which cover fewer periods, are judged by the same limits as the last.
    """
    counts = np.empty(len(hits), int)
    for first in range(horizon):
        apart = pd.Series(hits[first::horizon])
        counts[first::horizon] = apart.rolling(BASEL_PERIODS, min_periods=1).sum()
    periods = min(len(hits[::horizon]), BASEL_PERIODS)
    chances = bdtr(counts, periods, level)  # Of no more hits than these.
    is_green = (counts == 0) | (chances < _YELLOW)
    zones = np.select([is_green, chances < _RED], ["green", "yellow"], "red")
    return pd.DataFrame({"hits": counts, "zone": zones})


def episodes(hits: Hits, horizon: int) -> NDArray[np.intp]:
    """Number each hit by its episode: a run of hits whose periods overlap one another."""
    return np.cumsum(np.diff(np.flatnonzero(hits), prepend=-horizon) >= horizon) - 1


def shortfall(hits: Hits, ratios: Floats, horizon: int) -> Outcome:
    """Test that the `ratios` of loss to expected shortfall, one for each hit, average at most 1.

    This is McNeil and Frey's test, studentised. The ratios are few and skewed, so the p-value comes
    from resampling the episodes, with a fixed seed.
    """
    episode = episodes(hits, horizon)
    sums, sizes = np.bincount(episode, ratios - 1), np.bincount(episode)
    count = len(sums)
    if count < FEWEST_EPISODES:
        return UNTESTED
    statistic = float(_t_ratio(sums, sizes))
    if count > _MOST_RESAMPLED:
        return Outcome(statistic, float(stdtr(count - 1, -statistic)))
    centred = sums - sizes * sums.sum() / sizes.sum()
    picks = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
    resampled = _t_ratio(centred[picks], sizes[picks])
    return Outcome(statistic, (int((resampled >= statistic).sum()) + 1) / (_RESAMPLES + 1))


def _t_ratio(sums: np.ndarray, sizes: NDArray[np.intp]) -> Floats:
    """Return a mean over its standard error, from the sums and sizes of independent groups."""
    total = sums.sum(axis=-1, keepdims=True)
    scatter = ((sums - sizes * total / sizes.sum(axis=-1, keepdims=True)) ** 2).sum(axis=-1)
    count = sums.shape[-1]
    with np.errstate(divide="ignore", invalid="ignore"):  # A resample may repeat one group.
        return total[..., 0] / np.sqrt(scatter * count / (count - 1))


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
    # Andrews's (1991) rule for Bartlett's weights, from an AR(1) with this autocorrelation.
    andrews = 1.1447 * (n * (2 * rho / (1 - rho**2)) ** 2) ** (1 / 3)
    bandwidth = min(max(andrews, 3 * (horizon - 1), 1), n / 2)
    lags = np.arange(1, int(np.ceil(bandwidth)))
    variance = (products[0] + 2 * (1 - lags / bandwidth) @ products[lags]) / (n - bandwidth)
    statistic = float(differences.mean() / np.sqrt(variance / n))
    degrees = min(n - 1, 1.5 * n / bandwidth)
    return Outcome(statistic, float(2 * stdtr(degrees, -abs(statistic))))
