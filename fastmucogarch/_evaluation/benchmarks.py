"""The simple forecasts that a model should beat: a constant covariance, and moving averages.

They are given the model's means and seasonal factors, so that only the dynamics are compared.
"""

from collections.abc import Iterator

import numpy as np

from fastmucogarch_kernels.options import Floats

#: RiskMetrics' decay for daily returns, and a slow one, which suits many assets better.
DECAYS = (0.94, 0.99)
NAMES = ("constant", *(f"EWMA {decay}" for decay in DECAYS))
_WARM_UP = 1000  # Older returns have a weight of under 0.00005 in all.


def benchmark_forecasts(constant: Floats, past: Floats, later: Floats) -> Iterator[Floats]:
    """Yield the covariances by each of `NAMES` of every later return, from those before it.

    Parameters
    ----------
    constant : ndarray, shape (d, d)
        The covariance of the past returns, at which the averages start.
    past, later : ndarray, shapes (n, d) and (m, d)
        Returns with mean zero and no seasons; NaN where there is none.
    """
    yield np.broadcast_to(constant, (len(later), *constant.shape))
    for decay in DECAYS:
        forecasts = np.empty((len(later), *constant.shape))
        forecasts[0] = _warmed_up(constant, past, decay)
        news = (1 - decay) * later[:, :, None] * later[:, None, :]
        for t, has_gap in enumerate(np.isnan(later[:-1].sum(axis=1))):
            average = forecasts[t]
            if has_gap:
                forecasts[t + 1] = _updated(average, later[t], decay)
            else:
                np.add(decay * average, news[t], out=forecasts[t + 1])
        yield forecasts


def _warmed_up(average: Floats, past: Floats, decay: float) -> Floats:
    past = past[-_WARM_UP:]
    if np.isnan(past).any():
        for row in past:
            average = _updated(average, row, decay)
        return average
    weights = (1 - decay) * decay ** np.arange(len(past))[::-1]
    return decay ** len(past) * average + (past.T * weights) @ past


def _updated(average: Floats, row: Floats, decay: float) -> Floats:
    seen = ~np.isnan(row)
    if seen.all():
        return decay * average + (1 - decay) * np.outer(row, row)
    if not seen.any():
        return average
    # Take the mean of the outer product given the returns that were seen, which keeps the
    # average positive definite and draws no correlation towards zero.
    coefficients = np.linalg.lstsq(average[np.ix_(seen, seen)], average[seen], rcond=None)[0]
    expected = row[seen] @ coefficients
    product = np.outer(expected, expected) + average - average[:, seen] @ coefficients
    return decay * average + (1 - decay) * (product + product.T) / 2


def summed_factors(scales: Floats, count: int, horizon: int) -> Floats:
    """Return what turns a step's covariance into that of each of `count` periods, (count, d, d).

    `scales` holds the square roots of the seasonal factors, from the first period's first step on.
    """
    total = np.zeros((count, scales.shape[1], scales.shape[1]))
    for ahead in range(horizon):
        step = scales[ahead : ahead + count]
        total += step[:, :, None] * step[:, None, :]
    return total
