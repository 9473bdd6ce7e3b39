"""The QML criterion for returns that the model only approximates, and when to use it.

The mixture likelihood is the precise one for the model's own returns. For others it fits the scale
of their bulk rather than their covariance (Newey and Steigerwald, 1997), and a full A and B fit
their accidents. The normal likelihood aims at the covariance whatever the tails, so it gets most of
the weight. The mixture keeps enough to set the noise, on which value at risk depends.
"""

from dataclasses import dataclass, field

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._model.exponents import mean_growth
from .._model.process import MUCOGARCH
from .likelihood import Likelihood
from .prior import Prior
from .signs import sign_test

# With fewer, the checks miss real returns, and Examples 1 and 2 forecast no worse for calibration.
_ROWS_A_PARAMETER = 400
_SIGNIFICANT, _LEVEL_ERROR = 0.01, 0.05
_MOST_ROWS = 50_000  # That the checks look at.


@dataclass(frozen=True, eq=False)
class Calibrated(Likelihood):
    """The blended likelihood, with the log of the prior spread over the returns."""

    normal_weight: float = 0.8
    prior: Prior = field(kw_only=True)

    def value(self, point: Floats, returns: Floats) -> float:
        return super().value(point, returns) - self.prior.expansion(point)[0] / len(returns)

    def scores(
        self, point: Floats, returns: Floats, bandwidth: int | None = None
    ) -> tuple[float, Floats, Floats]:
        penalty, slope, curvature = self.prior.expansion(point)
        if penalty == np.inf:
            return -np.inf, slope, curvature
        value, score, second = super().scores(point, returns, bandwidth)
        return value - penalty / len(returns), score - slope / len(returns), second

    def expansion(self, point: Floats, returns: Floats) -> tuple[float, Floats, Floats]:
        value, score, information = super().expansion(point, returns)
        return value, score, information + self.prior.expansion(point)[2] / len(returns)


def doubt_of_returns(returns: Floats, parameters: int) -> str:
    """Say why the likelihood's maximum would forecast these returns badly, or return ""."""
    if len(returns) < _ROWS_A_PARAMETER * parameters:
        return f"There are under {_ROWS_A_PARAMETER} returns for each parameter"
    if sign_test(returns, _MOST_ROWS) < _SIGNIFICANT:
        return "The returns show serial correlation, leverage or skewness, which the model has not"
    return ""


def doubt_of_fit(model: MUCOGARCH, returns: Floats, y0: Floats | None) -> str:
    """Say that the model's variances are wrong, on average or in the long run, or return ""."""
    head = returns[:_MOST_ROWS]
    covariance = model.filter(head, y0=y0).covariance
    level = np.vdot(head, np.linalg.solve(covariance, head[:, :, None])) / head.size
    if abs(level - 1) > _LEVEL_ERROR:
        return (
            f"At the likelihood's maximum the squared returns are {level:.3g} of their prediction"
        )
    if mean_growth(model) >= 0:
        return "At the likelihood's maximum the forecasts grow without bound"
    return ""


def note(doubt: str) -> str:
    """Return the warning of a calibrated fit."""
    return (
        f"{doubt}, so the fit was calibrated for forecasting: its likelihood is mostly normal, "
        "A and B are drawn towards multiples of the identity and the long-run variances towards "
        "the sample's, which also narrows the errors. calibrate=False gives the maximum of the "
        "filter's own likelihood."
    )
