"""The paper's sufficient conditions for moments: m(p, θ), and the drift conditions with their Ξ."""

from math import ceil, factorial, gamma

import numpy as np

from fastmucogarch_kernels.options import Floats

from ...._noise.base import Noise
from ...._noise.compound_poisson import CompoundPoisson
from ...symmetric import mean_drift, pack, unpack
from .exponents import moments_from_cumulants

_WORST_CONDITION = 1e6  # A defective matrix has eigenvectors of condition 1e8 after rounding.


def power_mean(weights: Floats, p: float) -> float:
    """Return E (1 + Σ wᵢ χ²₁)ᵖ, by quadrature in one dimension whatever the number of weights.

    With x = 1 + Σ wᵢ χ²₁ and a whole k = p + s, xᵖ = ∫ tˢ⁻¹ xᵏ exp(−tx) dt / Γ(s), and the mean of
    the integrand has a closed form. In log t the trapezoid rule converges geometrically.
    """
    k, step = ceil(p) + 1, 0.125
    t = np.exp(np.arange(-45 - np.log1p(2 * k * weights.sum()), 5, step))
    stretch = 1 + 2 * t[:, None] * weights
    with np.errstate(over="ignore"):
        cumulants = [
            (j == 0) + float(2**j * factorial(j)) * ((weights / stretch) ** (j + 1)).sum(axis=1)
            for j in range(k)
        ]
        means = moments_from_cumulants(cumulants)[k] * np.exp(-t) / np.sqrt(stretch).prod(axis=1)
    return float(step * (t ** (k - p) * means).sum() / gamma(k - p))


class EigenNorms:
    """The norms that the paper defines through S, B's eigenvectors, taken of unit length."""

    def __init__(self, A: Floats, B: Floats) -> None:
        values, S = np.linalg.eigh(B) if (B == B.T).all() else np.linalg.eig(B)
        self._singular = np.linalg.svd(S, compute_uv=False)
        self.growth = float(values.real.max())
        self.condition = float(self._singular[0] / max(self._singular[-1], 1e-300))
        self.exist = self.condition < _WORST_CONDITION
        #: ‖A⊗A‖_S
        self.jump = np.linalg.norm(np.linalg.solve(S, A @ S), 2) ** 2 if self.exist else np.nan

    def m(self, noise: CompoundPoisson, p: float) -> float:
        """Return m(p, θ). K₂ is ‖S‖², and ‖vec yy'‖_S is ‖S⁻¹y‖²."""
        alpha = (self.condition * self._singular[0]) ** 2 * self.jump
        mean = power_mean(alpha * noise.jump_var / self._singular**2, p)
        return noise.rate * (mean - 1) + 2 * p * self.growth


def find_xi(A: Floats, B: Floats, sigma_l: float) -> Floats | None:
    """Solve ΞB + B'Ξ + σ_L A'ΞA = −I. If that Ξ is not positive definite, none meets f.7."""
    try:
        xi = unpack(np.linalg.solve(mean_drift(A.T, B.T, sigma_l), -pack(np.eye(len(A)))))
    except np.linalg.LinAlgError:
        return None
    return xi if np.linalg.eigvalsh(xi)[0] > 0 else None


def drift_sides(A: Floats, B: Floats, noise: Noise, xi: Floats, p: int) -> tuple[float, float]:
    """Return the left sides of drift conditions (ii) and (iii); NaN if the jumps' law is needed."""
    from scipy.linalg import eigvalsh

    k_a, k_b = eigvalsh(A.T @ xi @ A, xi)[-1], eigvalsh(xi @ B + B.T @ xi, xi)[-1]
    if p == 1:
        return (k_a * len(A) * noise.sigma_l + k_b,) * 2
    if not isinstance(noise, CompoundPoisson):
        return np.nan, np.nan
    high, low = (power_mean(np.full(len(A), k_a * noise.jump_var), n) for n in (p, p - 1))
    second = noise.rate * (2 ** (p - 1) * high - 1) + p * k_b
    return second, 2 ** (p - 2) * noise.rate * (high - low) + k_b
