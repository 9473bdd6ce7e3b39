"""The clustering that a model without multipliers leaves in one portfolio's residuals z.

All assets share such a model's weights, so a portfolio that is mostly the market has more
clustering than the model gives it. For risk, its variance is therefore multiplied by 1 + a (e − 1),
where e is a moving average of z² in which falls count for more. The weight a is estimated by least
squares, and is near zero if the model leaves nothing. Multipliers do this work within the model.
"""

import numpy as np

from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.statistics.residuals import Smoother, regress

from .residuals import Window, split

# Judgements, tried on daily shares. With the cap, one crash neither decides a nor lifts e for long.
_SMOOTHER = Smoother(memory=0.92, asymmetry=0.7, cap=16.0, largest_weight=0.9)


def corrected(
    window: Window, covariance: Floats, amounts: Floats, horizon: int
) -> tuple[Window, float]:
    """Return the window without a portfolio's clustering, and the factor of its coming deviation.

    `covariance` is that of the next step.
    """
    _, q, s = split(covariance, window.market)
    exposures = np.append(amounts @ q, amounts * s)
    variance = exposures @ window.covariance @ exposures
    if not variance > 0:
        return window, 1.0
    centred = window.rows - window.mean
    factors = np.empty(len(centred))
    weight, average = regress(_SMOOTHER, centred @ (exposures / np.sqrt(variance)), factors)

    excess, persistence = weight * (average - 1), 1 - (1 - _SMOOTHER.memory) * (1 - weight)
    coming = 1 + excess * persistence ** np.arange(horizon)
    window = window._replace(rows=window.mean + centred / np.sqrt(factors)[:, None])
    if horizon > 1:  # So that the factor moves along a path as it did in the past.
        relative = np.log(factors / coming[0])[:, None]
        window = window._replace(log_variances=window.log_variances + relative)
    return window, float(np.sqrt(coming.mean()))
