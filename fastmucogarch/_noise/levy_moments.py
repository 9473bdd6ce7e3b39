"""Noise that is known by its moments alone."""

from dataclasses import dataclass

from .base import Noise


@dataclass(frozen=True)
class LevyMoments(Noise):
    """Any isotropic Lévy noise, known by its moments alone: enough for moments and GMM.

    Parameters
    ----------
    sigma_l : float
        Variance of the jump part per unit of time.
    sigma_w : float
        Variance of the Brownian part per unit of time.
    rho_l : float
        ∫ x₁² x₂² ν(dx), which is ∫ x₁⁴ ν(dx) / 3, for the Lévy measure ν.

    Examples
    --------
    >>> noise = fm.LevyMoments(sigma_l=1, sigma_w=0, rho_l=0.25)
    >>> fm.MUCOGARCH(1, -1, 1, noise=noise).moments().mean_volatility
    array([[2.]])
    """

    sigma_l: float
    sigma_w: float
    rho_l: float
