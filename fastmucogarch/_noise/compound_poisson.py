"""Compound Poisson noise, which is the paper's."""

from dataclasses import dataclass
from math import sqrt

from fastmucogarch_kernels.noise.streams import Jumps

from .base import JumpLaw, Noise


@dataclass(frozen=True)
class CompoundPoisson(JumpLaw):
    """Compound Poisson jumps, each N(0, `jump_var` I), plus a Brownian motion.

    Parameters
    ----------
    rate : float
        Jumps per unit of time, λ.
    jump_var : float
        Variance of each coordinate of a jump, s².
    sigma_w : float
        *Variance* of the Brownian part per unit of time; 0 for pure jumps.

    Examples
    --------
    >>> noise = fm.CompoundPoisson(rate=2, jump_var=0.5, sigma_w=0)
    >>> noise.sigma_l, noise.rho_l
    (1.0, 0.5)
    """

    rate: float = 4.0
    jump_var: float = 0.25
    sigma_w: float = 1.0

    @property
    def sigma_l(self) -> float:
        """Variance of the jump part per unit of time, λ s²."""
        return self.rate * self.jump_var

    @property
    def rho_l(self) -> float:
        """Fourth-moment constant of the jump part, λ s⁴."""
        return self.rate * self.jump_var**2

    def _jumps(self, delta: float) -> Jumps:
        return Jumps(self.rate * delta, sqrt(self.jump_var))


DEFAULT_NOISE = CompoundPoisson()


def with_jump_law(noise: Noise, task: str) -> CompoundPoisson:
    """Check that a noise has the law that `task` needs, which is compound Poisson."""
    if not isinstance(noise, CompoundPoisson):
        jump_var = noise.rho_l / noise.sigma_l
        raise ValueError(
            f"noise is {noise!r}, but {task} needs the law of the jumps to be compound Poisson. "
            f"Pass a CompoundPoisson, such as CompoundPoisson(rate={noise.sigma_l / jump_var:.6g}, "
            f"jump_var={jump_var:.6g}, sigma_w={noise.sigma_w:.6g}), which has the same moments "
            "up to the fourth."
        )
    return noise
