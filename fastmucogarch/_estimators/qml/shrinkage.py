"""The QML criterion for returns that the model only approximates, and when to use it.

The mixture likelihood is the precise one for the model's own returns. For others it fits the scale
of their bulk rather than their covariance (Newey and Steigerwald, 1997), and a full A and B fit
their accidents. The normal likelihood aims at the covariance whatever the tails, so it gets most of
the weight. The mixture keeps enough to set the noise, on which value at risk depends.
"""

from dataclasses import dataclass, field

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._models.mucogarch.engine import MatrixEngine
from .likelihood import Likelihood
from .prior import JUMPS_A_STEP, Prior
from .problem import Problem
from .signs import sign_test

# With fewer, the checks miss real returns, and Examples 1 and 2 forecast no worse for shrinkage.
_ROWS_A_PARAMETER = 400
_SIGNIFICANT = 0.01
_LEVEL_ERROR = 0.05
_USUAL_BROWNIAN_SHARE = 0.3
_MOST_ROWS = 50_000  # That the checks look at.
NO_INFERENCE = (
    "The prior of a fit with shrinkage decides its estimates, so no interval or test would hold, "
    "and they are NaN. For inference use method='indirect', or calibrate=False."
)


@dataclass(frozen=True, eq=False)
class ShrunkLikelihood(Likelihood):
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


def shrunk(problem: Problem) -> ShrunkLikelihood:
    """Return the criterion for forecasting; a free noise starts at its prior's centre."""
    f = problem.likelihood
    noise = f.noise_at(np.array([JUMPS_A_STEP / f.delta, _USUAL_BROWNIAN_SHARE]))
    prior = Prior(problem.params, problem.mean_volatility, noise, f.delta, f.free_noise)
    return ShrunkLikelihood(problem.params, noise, f.delta, f.free_noise, None, prior=prior)


def reason_in_returns(problem: Problem) -> str:
    """Say why the likelihood's maximum would forecast these returns badly, or return ""."""
    returns, parameters = problem.returns, problem.box.shape[1]
    if len(returns) < _ROWS_A_PARAMETER * parameters:
        return f"There are under {_ROWS_A_PARAMETER} returns for each parameter"
    if sign_test(returns, _MOST_ROWS) < _SIGNIFICANT:
        return "The returns show serial correlation, leverage or skewness, which the model has not"
    return ""


def reason_in_fit(problem: Problem, point: Floats) -> str:
    """Say that the model's variances are wrong, on average or in the long run, or return ""."""
    engine = MatrixEngine(problem.model(point))
    head = problem.returns[:_MOST_ROWS]
    covariance = np.empty((*head.shape, head.shape[1]))
    engine.advance(head, engine.first_state(problem.likelihood.y0), covariance)
    level = np.vdot(head, np.linalg.solve(covariance, head[:, :, None])) / head.size
    if abs(level - 1) > _LEVEL_ERROR:
        return (
            f"At the likelihood's maximum the squared returns are {level:.3g} of their prediction"
        )
    if engine.growth() >= 0:
        return "At the likelihood's maximum the forecasts grow without bound"
    return ""


def shrinkage_note(reason: str) -> str:
    """Return the warning of a fit with shrinkage."""
    return (
        f"{reason}, so the fit was calibrated for forecasting, by shrinkage: its likelihood is "
        "mostly normal, A and B are drawn towards multiples of the identity, and the long-run "
        "variances towards the sample's. calibrate=False gives the maximum of the filter's own "
        "likelihood."
    )
