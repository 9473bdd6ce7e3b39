"""The past residuals, from which risk and scenarios take the shape of the returns' law.

A step's innovations g, whose predicted covariance is H, are split into the market's part and a
remainder for each asset. With v the market portfolio, and m = v'g / √(v'H v),

    g_i = q_i m + s_i ε_i,    q = H v / √(v'H v),    s_i² = H_ii − q_i²

so that m and each ε_i have the variance 1. A row of residuals holds them all. That frees it of its
own day's volatilities and of the market's share in them, at a cost of d² where whitening costs d³.
One asset's lone crash counts only in part for m, and so stays in that asset's own remainder.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats, Integers

from ..._core.returns import Returns
from ..._engine.process import Process

#: Risk rests on at most so many of the latest steps: ten years of daily ones. A judgement.
WINDOW_STEPS = 2_500
#: Kept besides, so that a filter can take back as many steps and still have a whole window.
SPARE_STEPS = 256
_FEWEST_STEPS = 20  # The least that a fit takes.
_LEAST_REMAINDER = 1e-12  # A share of the variance. A lone asset is the market, and has none.
_RIDGE = 1e-10  # Lets the rows' covariance be factorised even if a price never moved.
# A judgement: a move is lone beyond this many deviations, times the median asset's if that is more.
_LONE = 5.0
_TINY = 1e-300  # Keeps 0 / 0 out of a portfolio that holds nothing.
_GAP_SEED = 22  # Seeds the draws that fill the gaps. Changing it changes the risk after gaps.


class Residuals(NamedTuple):
    """The latest steps of a filter, at most `capacity` of them, as plain arrays.

    Attributes
    ----------
    rows : ndarray, shape (n, 1 + d)
        The market's m, and each asset's ε. A row is NaN if its step has no return at all.
    log_variances : ndarray, shape (n, 1 + d)
        The logs of v'H v and of each s², without the step's season.
    market : ndarray, shape (d,)
        The market portfolio v.
    steps : int
        The number of steps that the filter has seen, these among them.
    """

    rows: Floats
    log_variances: Floats
    market: Floats
    steps: int

    def until(self, steps: int) -> "Residuals":
        """Return the residuals that were kept when the filter had seen at most so many steps."""
        stop = max(len(self.rows) - max(self.steps - steps, 0), 0)
        kept = slice(max(stop - capacity(), 0), stop)
        return Residuals(
            self.rows[kept], self.log_variances[kept], self.market, min(steps, self.steps)
        )


def capacity() -> int:
    """Return the number of steps whose residuals are kept."""
    return WINDOW_STEPS + SPARE_STEPS


def no_residuals(process: Process) -> Residuals:
    """Return the residuals before the first step.

    The market is the leading eigenvector of the long-run correlations, over the deviations.
    """
    covariance = process.predict(process.first_state(), 1)[0]
    std_devs = np.sqrt(np.diag(covariance))
    leading = np.linalg.eigh(covariance / np.outer(std_devs, std_devs))[1][:, -1]
    market = leading * np.copysign(1, leading.sum()) / std_devs
    no_rows = np.empty((0, 1 + process.dim))
    return Residuals(no_rows, no_rows, market, 0)


class Split(NamedTuple):
    """Covariances, split into the market's part and the remainders."""

    market: Floats  # (..., 1): the market's deviation.
    loadings: Floats  # (..., d): q.
    remainders: Floats  # (..., d): s.

    @property
    def log_variances(self) -> Floats:
        return 2 * np.log(np.concatenate([self.market, self.remainders], axis=-1))


def split(covariances: Floats, market: Floats, scales: Floats | None = None) -> Split:
    """Split (..., d, d) covariances, and take their seasonal scales out of the result."""
    variances = covariances.diagonal(0, -2, -1)
    if scales is None:
        with_market = covariances @ market
    else:
        with_market = (covariances @ (market / scales)[..., None])[..., 0] / scales
        variances = variances / scales**2
    deviations = np.sqrt((with_market * market).sum(axis=-1, keepdims=True))
    loadings = with_market / deviations
    remainders = np.sqrt(np.maximum(variances - loadings**2, _LEAST_REMAINDER * variances))
    return Split(deviations, loadings, remainders)


def extended(past: Residuals, predictions: Iterator[tuple[Returns, Floats]]) -> Residuals:
    """Append the residuals of the next steps, which come in blocks with their covariances."""
    rows, log_variances, market, steps = [past.rows], [past.log_variances], past.market, past.steps
    for returns, covariances in predictions:
        innovations = _filled(returns.innovations, covariances, market, steps)
        if returns.scales is not None:
            innovations = innovations / returns.scales
        parts = split(covariances, market, returns.scales)
        shared = _without_lone_moves(innovations, np.hypot(parts.loadings, parts.remainders))
        m = (shared * market).sum(axis=1, keepdims=True) / parts.market
        rows.append(np.hstack([m, (innovations - parts.loadings * m) / parts.remainders]))
        log_variances.append(parts.log_variances)
        steps += len(innovations)
    return Residuals(np.concatenate(rows), np.concatenate(log_variances), market, steps)


def _without_lone_moves(innovations: Floats, std_devs: Floats) -> Floats:
    """Cap each move that is far larger than its deviation, and than most assets' in its step."""
    middle = (innovations.shape[1] - 1) // 2  # Of two assets, the calmer.
    typical = np.partition(abs(innovations) / std_devs, middle)[:, [middle]]
    limits = _LONE * np.maximum(typical, 1) * std_devs
    return np.clip(innovations, -limits, limits)


def _filled(innovations: Floats, covariances: Floats, market: Floats, first_step: int) -> Floats:
    """Draw the missing returns of each step that has some, given those that it has.

    A draw from the step's covariance is moved, by regression, until it agrees with the returns that
    are seen. It is multivariate Laplace, whose tails are about those of a share's residuals.
    """
    seen = ~np.isnan(innovations)
    partial = np.flatnonzero(seen.any(axis=1) & ~seen.all(axis=1))
    if not len(partial):
        return innovations
    n, d = seen.shape
    # A step takes a fixed count of numbers, so its draws do not depend on how the data were split
    # into updates. Box and Muller's method turns them into normal ones.
    stream = np.random.PCG64(_GAP_SEED).advance(first_step * (2 * d + 1))
    uniforms = np.random.Generator(stream).random((n, 2 * d + 1))[partial]
    exponentials, turns = -np.log1p(-uniforms[:, : d + 1]), uniforms[:, d + 1 :]
    normals = np.sqrt(2 * exponentials[:, 1:]) * np.cos(2 * np.pi * turns)
    shocks = np.sqrt(exponentials[:, :1]) * normals

    order = np.argsort(market)  # So that the order of the columns does not matter.
    entries = np.ix_(partial, order)
    H, known = covariances[np.ix_(partial, order, order)], seen[entries]
    draws = np.linalg.cholesky(H) @ shocks[:, :, None]
    misses = np.where(known, innovations[entries] - draws[:, :, 0], 0)[:, :, None]
    among_known = np.where(known[:, :, None] & known[:, None, :], H, np.eye(d))
    filled = innovations.copy()
    filled[entries] = (draws + H @ np.linalg.solve(among_known, misses))[:, :, 0]
    return filled


class Window(NamedTuple):
    """The rows that one forecast rests on, with their mean and covariance."""

    rows: Floats
    log_variances: Floats
    market: Floats
    mean: Floats
    covariance: Floats

    def colouring(self, covariance: Floats) -> Floats:
        """Return the (1 + d, d) matrix A for which (rows − mean) A has just the given covariance.

        A joins m and ε with that covariance's q and s. The result is nearly right, and a pair of
        Cholesky factors makes it exact.
        """
        _, q, s = split(covariance, self.market)
        joined = self.covariance[:, :1] * q + self.covariance[:, 1:] * s
        nearly = q[:, None] * joined[0] + s[:, None] * joined[1:] + _RIDGE * np.diag(q * q + s * s)

        # The factors mix each asset with those before it. So those with outliers come last, where
        # they cannot pass them on, and the order of the columns does not matter.
        order = np.argsort(nearly.diagonal() / covariance.diagonal())
        entries = order[:, None], order
        have, want = np.linalg.cholesky(np.array([nearly[entries], covariance[entries]]))
        correction = np.empty_like(covariance)
        correction[entries] = np.linalg.solve(have.T, want.T)
        return np.vstack([q @ correction, s[:, None] * correction])

    def outcomes(self, covariance: Floats, assets: Integers) -> Floats:
        """Return some assets' innovations in each row, if all together have this covariance."""
        matrix = self.colouring(covariance)[:, assets]
        return self.rows @ matrix - self.mean @ matrix

    def bias(self, covariance: Floats, amounts: Floats) -> Floats:
        """Return the factor, at least 1, by which a portfolio's deviation has been underestimated.

        It is the deviation of the market's residuals; or that of the assets' own, averaged by their
        sizes in the portfolio, if that is larger. `amounts` is (d,), or (portfolios, d).
        """
        _, q, s = split(covariance, self.market)
        of_market, with_market = self.covariance[0, 0], self.covariance[0, 1:]
        found = q * q * of_market + 2 * q * s * with_market + s * s * self.covariance.diagonal()[1:]
        of_assets = amounts**2 @ found / (amounts**2 @ covariance.diagonal() + _TINY)
        return np.sqrt(np.maximum(of_assets, max(of_market, 1)))


def windows(residuals: Residuals, first: int) -> Iterator[Window]:
    """Yield the window after the `first` rows, and after each further row."""
    d = len(residuals.market)
    if not residuals.rows.shape == residuals.log_variances.shape == (len(residuals.rows), 1 + d):
        raise ValueError(f"The residuals' arrays do not have the shapes of {d} assets.")
    fewest = max(_FEWEST_STEPS, d + 1)  # With fewer, the rows' covariance would be singular.
    seen = ~np.isnan(residuals.rows[:, 0])
    rows, log_variances = residuals.rows[seen], residuals.log_variances[seen]
    seen_before = np.append(0, np.cumsum(seen)).tolist()

    # The sums over the rows from start to stop, which a backtest moves along.
    start = stop = seen_before[max(first - WINDOW_STEPS, 0)]
    total, products = np.zeros(1 + d), np.zeros((1 + d, 1 + d))
    for end in range(first, len(seen) + 1):
        entering = rows[stop : seen_before[end]]
        leaving = rows[start : seen_before[max(end - WINDOW_STEPS, 0)]]
        start, stop = start + len(leaving), stop + len(entering)
        total += entering.sum(axis=0) - leaving.sum(axis=0)
        products += entering.T @ entering - leaving.T @ leaving
        if (count := stop - start) < fewest:
            raise ValueError(
                f"Risk rests on the past residuals, and needs {fewest} steps that have returns; "
                f"there are {count}. Filter the whole history, with the new rows at its end."
            )
        mean = total / count
        covariance = products / count - mean[:, None] * mean
        kept = slice(start, stop)
        yield Window(rows[kept], log_variances[kept], residuals.market, mean, covariance)


def latest_window(residuals: Residuals) -> Window:
    """Return the window after all the rows."""
    return next(windows(residuals, len(residuals.rows)))
