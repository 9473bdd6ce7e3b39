"""Sets the level of a QML fit so that its variances are right on average.

A likelihood that is not Gaussian fits the scale of the bulk of the returns. If their tails are
heavier or lighter than the noise allows, the predicted variances are off by a constant factor
(Newey and Steigerwald, 1997). The Gaussian likelihood has no such bias, so it chooses that factor
(Fan, Qi and Xiu, 2014). The model f C, √f A is the fitted one with f times the noise's variance.
"""

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._model.process import MUCOGARCH

_RANGE, _IGNORED = 3.0, 0.05  # The factor's limit, and the change that is too small to make.
_MOST_ROWS = 200_000


def level_factor(model: MUCOGARCH, returns: Floats) -> float:
    """Return the f with the least mean of log det H + g'H⁻¹g, or 1 if that is near it."""
    from scipy.optimize import minimize_scalar

    head = returns[:_MOST_ROWS]

    def loss(log_factor: float) -> float:
        f = np.exp(log_factor)
        scaled = MUCOGARCH(model.A * f**0.5, model.B, model.C * f, noise=model.noise)
        try:
            covariance = scaled.filter(head, delta=model.delta).covariance
            weighted = np.linalg.solve(covariance, head[:, :, None])[:, :, 0]
        except ValueError:  # The filter overflows.
            return 1e10
        return np.linalg.slogdet(covariance)[1].mean() + (head * weighted).sum() / len(head)

    limit = np.log(_RANGE)
    best = minimize_scalar(loss, bounds=(-limit, limit), options={"xatol": 2e-3})
    return float(np.exp(best.x)) if abs(best.x) > _IGNORED and best.fun < loss(0.0) else 1.0
