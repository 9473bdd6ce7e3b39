"""Variance gamma noise: a Brownian motion on the clock of a gamma process."""

from dataclasses import dataclass
from math import log, sqrt

from fastmucogarch_kernels.noise.streams import Jumps

from .base import JumpLaw

#: ε: the share of the jumps' variance that lies in those too small to be simulated.
TRUNCATION = 1e-4


@dataclass(frozen=True)
class VarianceGamma(JumpLaw):
    """L = W(T) for a d-dimensional Brownian motion W and a gamma process T, plus a Brownian part.

    T has jumps u with intensity (σ_L² / ρ_L) u⁻¹ exp(−u σ_L / ρ_L), and each is a N(0, u I) jump
    of L. So L jumps infinitely often, and all assets share the size of each jump.

    A simulation leaves out the smallest jumps, which hold ε = 1e-4 of their variance, and makes up
    for them: `sigma_l` and `rho_l` are exact, and so are the moments of returns up to the fourth.
    L's sixth cumulant is too small by a share ε. There remain 9.2 σ_L² / ρ_L jumps in a unit of
    time.

    Parameters
    ----------
    sigma_l : float
        Variance of the jump part per unit of time, which is T's mean.
    rho_l : float
        Fourth-moment constant of the jump part, which is T's variance per unit of time.
    sigma_w : float
        *Variance* of the Brownian part per unit of time; 0 for pure jumps.

    Examples
    --------
    >>> noise = fm.VarianceGamma(sigma_l=1, rho_l=0.25)
    >>> fm.MUCOGARCH(1, -1, 1, noise=noise).simulate(5, seed=0).returns.shape
    (5, 1)
    """

    sigma_l: float
    rho_l: float
    sigma_w: float = 0.0

    def _jumps(self, delta: float) -> Jumps:
        # The intensity c u⁻¹ (exp(−u / θ) − exp(−u / εθ)) has the mass c log(1 / ε), and the
        # moments c θ (1 − ε) and c θ² (1 − ε²). These c and θ make the moments σ_L and ρ_L.
        theta = self.rho_l / self.sigma_l / (1 + TRUNCATION)
        c = self.sigma_l / theta / (1 - TRUNCATION)
        depth = -log(TRUNCATION)
        return Jumps(c * depth * delta, sqrt(theta), depth)
