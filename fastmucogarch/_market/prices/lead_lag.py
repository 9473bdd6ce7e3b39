"""The lead-lag mean, for markets that close at different hours.

    g_t = Φ g_(t−1) + ε_t

Here g is a step's return less its drift, and the model is for the innovation ε. Tokyo's close
follows New York's of the day before, so Φ has a term in Tokyo's row and New York's column. In
g_(t−1), a missing price counts as no move, and an increment over k steps as a kth of itself.

An innovation goes on moving the later returns. With A_k = I + Φ + … + Φ^k, and m = Φ g_0 known,

    g_1 + … + g_h = A_(h−1) (m + ε_1) + A_(h−2) ε_2 + … + A_0 ε_h

A function that takes None for Φ gives the result for uncorrelated returns.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..._core.returns import Floats, Returns
from ..._core.state import LastRow

# A term enters if it explains more of what is left than this share, and than this number over the
# steps: a t-statistic of 4. Both are judgements. The second suits up to so many assets, and grows
# with more, so that the chance of a false term among all the pairs does not.
_LEAST_SHARE, _LEAST_SQUARED_T, _USUAL_ASSETS = 0.01, 16.0, 20
_DECAY = 0.94  # Of the running variance: RiskMetrics' for daily returns.
_FLOOR = 0.05  # A judgement: this share of the long-run variance outlasts a run of zero returns.
_COLLINEAR = 1e-6  # A predictor is no use once the chosen ones leave only this share of it.
_LARGEST_ROOT = 0.99  # Beyond 1 the forecasts would explode.


def fit_lead_lag(returns: Returns, riskless: tuple[int, ...]) -> Floats | None:
    """Return Φ for demeaned returns, or None if no term enters.

    Each row is a regression on the previous step's returns, weighted by one over the asset's
    running variance, whose terms are chosen by forward selection. The `riskless` assets neither
    lead nor follow.
    """
    d = returns.values.shape[1]
    previous = _last_moves(returns)[:-1]
    targets = np.nan_to_num(returns.innovations[1:])
    weights = _weights(returns)[1:]
    previous[:, riskless] = weights[:, riskless] = 0
    squared_t = _LEAST_SQUARED_T + 4 * np.log(max(d / _USUAL_ASSETS, 1))
    least_shares = np.maximum(_LEAST_SHARE, squared_t / np.maximum((weights > 0).sum(axis=0), 1))

    # The first round for all the rows at once, since most rows of a wide panel get no term.
    products = (weights * targets).T @ previous
    explained = products**2 / np.maximum(weights.T @ previous**2, 1e-300)
    has_term = explained.max(axis=1) > least_shares * (weights * targets**2).sum(axis=0)
    phi = np.zeros((d, d))
    for i in np.flatnonzero(has_term):
        roots = np.sqrt(weights[:, i])
        phi[i] = _select(roots[:, None] * previous, roots * targets[:, i], least_shares[i])
    if not phi.any():
        return None
    return phi * _LARGEST_ROOT / max(largest_root(phi), _LARGEST_ROOT)


def _weights(returns: Returns) -> Floats:
    """Return one over each return's variance, as the earlier ones predict it; 0 if it is unseen."""
    squares = returns.deseasonalised() ** 2
    seen = ~np.isnan(squares)
    long_run = np.nansum(squares, axis=0) / np.maximum(seen.sum(axis=0), 1)
    earlier = pd.DataFrame(np.vstack([long_run, squares[:-1]]))
    running = earlier.ewm(alpha=1 - _DECAY, adjust=False, ignore_na=True).mean().to_numpy()
    # An outlier counts for no more than a term needs, so that it cannot bring one in alone.
    variances = np.fmax(running + _FLOOR * long_run, squares / _LEAST_SQUARED_T)
    if returns.scales is not None:
        variances *= returns.scales**2
    return np.divide(1, variances, out=np.zeros(seen.shape), where=seen & (variances > 0))


def _select(predictors: Floats, target: Floats, least_share: float) -> Floats:
    """Return least-squares coefficients of the predictors that forward selection takes, or 0."""
    products, sizes = predictors.T @ target, np.einsum("ti,ti->i", predictors, predictors)
    coefficients = np.zeros(len(sizes))
    # Each round takes the chosen predictor out of the target and the others, by Gram-Schmidt.
    left, sizes_left = float(target @ target), sizes.copy()
    loadings = np.empty((0, len(sizes)))
    chosen: list[int] = []
    while True:
        gains = products**2 / np.where(sizes_left > _COLLINEAR * sizes, sizes_left, np.inf)
        best = int(gains.argmax())
        if gains[best] <= least_share * left or left <= _COLLINEAR * (target @ target):
            break
        chosen.append(best)
        length = np.sqrt(sizes_left[best])
        loading = (predictors[:, best] @ predictors - loadings[:, best] @ loadings) / length
        products = products - loading * products[best] / length
        sizes_left -= loading**2
        left -= gains[best]
        loadings = np.vstack([loadings, loading])
    coefficients[chosen] = np.linalg.lstsq(predictors[:, chosen], target, rcond=None)[0]
    return coefficients


def largest_root(phi: Floats) -> float:
    """Return the largest modulus of Φ's eigenvalues, to which its empty rows add only zeros."""
    rows = phi.any(axis=1)
    return float(np.abs(np.linalg.eigvals(phi[np.ix_(rows, rows)])).max(initial=0))


def _last_moves(returns: Returns) -> Floats:
    """Return what stands for each step's g in the next step's mean, (n, d)."""
    assert returns.spans is not None
    return np.where(np.isnan(returns.values), 0, returns.values / returns.spans)


def without_lead_lag(
    phi: Floats, returns: Returns, before: LastRow | None, after: LastRow
) -> tuple[Returns, LastRow]:
    """Take the lead-lag mean out of the demeaned returns that lie between two last rows.

    An increment over several steps loses the means of them all.
    """
    assert returns.spans is not None
    d = len(phi)
    first_mean = np.zeros(d) if before is None else before.next_mean
    accrued = np.zeros(d) if before is None else before.accrued_mean
    means = np.concatenate((first_mean[None], _last_moves(returns) @ phi.T))
    own_means = spanned = means[:-1]
    if after.ages.any() or (returns.spans > 1).any():
        # Row t sums the means before step t, from each asset's last price before all these steps.
        sums = np.vstack([accrued, own_means]).cumsum(axis=0)
        at_last_price = np.vstack([np.zeros(d), sums[1:]])
        n, assets = len(own_means), np.arange(d)
        starts = np.arange(1, n + 1)[:, None] - returns.spans
        spanned = sums[1:] - at_last_price[np.maximum(starts, 0), assets]
        accrued = sums[n] - at_last_price[np.maximum(n - after.ages, 0), assets]
    return (
        returns._replace(values=returns.values - spanned, lead_lag_means=own_means),
        after._replace(next_mean=means[-1], accrued_mean=accrued),
    )


def propagate(phi: Floats | None, innovations: Floats) -> Floats:
    """Return the returns g that consecutive innovations give, (..., steps, d), from g_0 = 0."""
    if phi is None:
        return innovations
    returns = innovations.copy()
    for step in range(1, returns.shape[-2]):
        returns[..., step, :] += returns[..., step - 1, :] @ phi.T
    return returns


def step_covariances(phi: Floats | None, of_innovations: Floats) -> Floats:
    """Return the covariances of the coming returns from those of their innovations, (h, d, d)."""
    if phi is None:
        return of_innovations
    covariances = of_innovations.copy()
    for step in range(1, len(covariances)):
        covariances[step] += _sandwich(phi, covariances[step - 1])
    return covariances


def total_covariance(phi: Floats | None, last_first: Iterable[Floats]) -> Floats:
    """Return the covariance of the sum of the returns, given their innovations' from the last back.

    Each covariance is (d, d), or (..., d, d) for many periods at once.
    """
    steps = iter(last_first)
    total = next(steps).copy()
    identity = response = np.eye(total.shape[-1])
    for covariance in steps:
        if phi is None:
            total += covariance
        else:
            response = identity + phi @ response
            total += _sandwich(response, covariance)
    return total


def _sandwich(matrix: Floats, covariance: Floats) -> Floats:
    """Return matrix × covariance × matrix', exactly symmetric."""
    product = matrix @ covariance @ matrix.T
    return (product + product.swapaxes(-1, -2)) / 2
