"""Covariances of estimates, and tests with their laws."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.arguments import finite_array
from ..._core.messages import printable
from .base import Estimate
from .restrictions import parse_restrictions


@dataclass(frozen=True)
class HypothesisTest:
    """The outcome of a test.

    Attributes
    ----------
    stat : float
    pvalue : float
    df : int
        The number of restrictions.
    law : str
        The statistic's law under the null hypothesis, in words.
    """

    stat: float
    pvalue: float
    df: int
    law: str

    def __str__(self) -> str:
        return printable(f"statistic {self.stat:.4g}, p-value {self.pvalue:.4g} ({self.law})")


def sandwich(bread: Floats, meat: Floats, free: Any = slice(None)) -> Floats:
    """Return bread⁻¹ meat bread⁻ᵀ on the `free` entries, and NaN where bread is singular.

    The other entries of θ were held fixed, and have no variance.
    """
    block = np.ix_(*[np.arange(len(bread))[free]] * 2)
    covariance = np.zeros_like(bread)
    # With a unit diagonal, the condition number does not depend on the parameters' units.
    scales = np.sqrt(np.abs(np.diag(bread[block])))
    units = np.outer(scales, scales)
    with np.errstate(all="ignore"):
        scaled = bread[block] / units
        if not np.isfinite(scaled).all() or (scaled.size and np.linalg.cond(scaled) > 1e15):
            return np.full_like(bread, np.nan)
        half = np.linalg.solve(scaled, meat[block] / units)
        covariance[block] = np.linalg.solve(scaled, half.T) / units
    return (covariance + covariance.T) / 2


def chi2_mixture_tail(x: float, weights: Floats) -> float:
    """Return P(Σ wᵢ χ²₁ > x) for positive weights, by inverting the Laplace transform.

    The contour leaves the real axis at the saddle point and leans to the right, where the
    integrand decays without oscillating much. So the far tail keeps its relative accuracy.
    """
    if x <= 0:
        return 1.0
    x, w = x / weights.max(), weights / weights.max()

    def exponent(s: Any) -> Any:
        return -0.5 * np.log(1 - 2 * np.multiply.outer(s, w)).sum(axis=-1) - s * x - np.log(s)

    low, high = 0.0, 0.5  # The saddle point lies between the two poles. Any point near it serves.
    while high - low > 1e-3 * min(low, 0.5 - high) and high - low > 1e-15:
        middle = (low + high) / 2
        is_beyond = (w / (1 - 2 * w * middle)).sum() - x - 1 / middle > 0
        low, high = (low, middle) if is_beyond else (middle, high)
    width = (2 * ((w / (1 - 2 * w * low)) ** 2).sum() + low**-2) ** -0.5
    direction, peak = width * np.exp(0.4j * np.pi), exponent(low)
    # The trapezoidal rule in t, for the distance exp(t − exp(−t)), converges geometrically.
    step = 0.125
    t = np.arange(-3.25, 7, step)
    distance = np.exp(t - np.exp(-t))
    integrand = (np.exp(exponent(low + distance * direction) - peak) * direction).imag
    area = step * integrand @ (distance * (1 + np.exp(-t)))
    return float(min(1.0, np.exp(peak) * area / np.pi))


def overidentification_test(
    stat: float, jacobian: Floats, deviations: Floats, df: int
) -> HypothesisTest:
    """Return the J test, given the residuals' (q, k) Jacobian and rows U with U'U their covariance.

    Its law is Σ λᵢ χ²₁, with the eigenvalues λ of that covariance off the Jacobian's span. They
    are all 1, and the law is χ², when the weight is the inverse of the covariance.
    """
    # Through the Gram matrices of the rows, so that nothing has k² entries where k is large.
    normed = jacobian / np.maximum(np.linalg.norm(jacobian, axis=1, keepdims=True), 1e-300)
    beyond = (
        deviations
        - deviations @ normed.T @ np.linalg.pinv(normed @ normed.T, hermitian=True) @ normed
    )
    is_wide = len(beyond) < beyond.shape[1]
    weights = np.linalg.eigvalsh(beyond @ beyond.T if is_wide else beyond.T @ beyond)
    weights = weights[weights > 1e-10 * weights[-1]]
    if df < 1 or not len(weights):
        return HypothesisTest(stat, np.nan, df, "none: it needs more moments than parameters")
    plain = np.allclose(weights, 1, rtol=1e-4)
    law = f"χ² with {df} degrees of freedom" if plain else f"weighted sum of {len(weights)} χ²₁"
    return HypothesisTest(stat, chi2_mixture_tail(stat, weights), df, law)


def _linear_system(restriction: Any, names: list[str]) -> tuple[Floats, Floats]:
    """Return R, and the values that equations in text give it; NaN for any other row."""
    if hasattr(restriction, "columns") and set(restriction.columns) == set(names):
        restriction = restriction[names]
    elif hasattr(restriction, "iloc") and set(restriction.index) == set(names):
        numbers = restriction.ndim == 1 and restriction.dtype.kind in "fiu"
        restriction = restriction[names] if numbers else restriction
    listed = np.atleast_1d(restriction).tolist()
    if listed and all(isinstance(entry, str) for entry in listed):
        return parse_restrictions(", ".join(listed), names)
    matrix = np.atleast_2d(finite_array("restriction", restriction))
    return matrix, np.full(len(matrix), np.nan)


def wald_test(fitted: Estimate, restriction: Any, value: Any) -> HypothesisTest:
    """Test `restriction` @ θ = `value`; a restriction may also be text: names, or equations."""
    from scipy.special import chdtrc, fdtrc

    names = list(fitted.params)
    matrix, stated = _linear_system(restriction, names)
    value = finite_array("value", value)
    df = len(matrix)
    if matrix.shape != (df, len(names)) or value.shape not in ((), (df,)):
        raise ValueError(
            f"restriction has shape {matrix.shape} and value {value.shape}; pass (k, {len(names)}) "
            "and (k,)."
        )
    if np.any((value != 0) & ~np.isnan(stated)):
        raise ValueError("restriction holds equations with their own values; leave out value.")
    value = np.where(np.isnan(stated), value, stated)
    if np.linalg.matrix_rank(matrix) < df:
        raise ValueError("restriction has rows that follow from others; leave those out.")
    if fitted.no_inference_reason:
        return HypothesisTest(np.nan, np.nan, df, fitted.no_inference_reason)
    # A parameter with no standard error spoils only the tests that involve it.
    used = matrix.any(axis=0)
    spread = matrix[:, used] @ fitted.covariance[np.ix_(used, used)] @ matrix[:, used].T
    if not (np.diag(spread) > 0).all():
        raise ValueError("restriction involves estimates with no standard error; see summary().")
    gap = matrix @ fitted.values - value
    stat = float(gap @ np.linalg.solve(spread, gap))
    if (batches := fitted.details.get("batches")) is None:
        return HypothesisTest(stat, float(chdtrc(df, stat)), df, f"χ² with {df} degrees of freedom")
    # The covariance is that of so many batches, whose noise counts when the restrictions are many.
    if batches <= df:
        raise ValueError(
            f"restriction has {df} rows, too many for the errors of {batches} batches."
        )
    pvalue = float(fdtrc(df, batches - df, stat * (batches - df) / (df * (batches - 1))))
    return HypothesisTest(stat, pvalue, df, f"Hotelling's T² with {df} restrictions")
