"""A test of the model that needs no fit: under it, the returns' signs are fair coins.

Turning any return g into −g leaves the volatility as it was. So given the returns up to their
signs, sums that are odd in some return have mean zero and a known variance, whatever the tails.
"""

import numpy as np

from fastmucogarch_kernels.options import Floats

_WINDOW = 10  # The periods before and after a return whose sizes are compared.


def sign_test(returns: Floats, last: int = 0) -> float:
    """Return the p-value against serial correlation, a leverage effect and skewness.

    It looks at the `last` returns, or at all. Only all of them need have full rank.
    """
    from scipy.special import chdtrc

    white = np.linalg.solve(np.linalg.cholesky(returns.T @ returns), returns.T).T
    length = np.linalg.norm(white, axis=1, keepdims=True)
    length += length.mean()
    bounded, size = white[-last:] / length[-last:], np.log(length[-last:])
    means = np.convolve(size[:, 0], np.full(_WINDOW, 1 / _WINDOW), "valid")[:, None]
    before, after = means[: -_WINDOW - 1], means[_WINDOW + 1 :]
    now, previous = bounded[_WINDOW:-_WINDOW], bounded[_WINDOW - 1 : -_WINDOW - 1]
    partners = np.hstack([previous, after - before, size[_WINDOW:-_WINDOW] - before])
    terms = (now[:, :, None] * partners[:, None, :]).reshape(len(now), -1)
    total = terms.sum(axis=0)
    weighted, _, rank, _ = np.linalg.lstsq(terms.T @ terms, total, rcond=1e-12)
    return float(chdtrc(rank, total @ weighted))
