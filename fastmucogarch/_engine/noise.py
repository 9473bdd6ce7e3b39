"""The laws of the Lévy process L, the checks that an argument is one, and their form in JSON."""

from dataclasses import dataclass
from math import inf, log, sqrt
from typing import TYPE_CHECKING, Any

import numpy as np

from fastmucogarch_kernels.noise.streams import Jumps
from fastmucogarch_kernels.options import Floats

from .._core.arguments import positive

#: Room above the likely numbers of jumps, for returns of thousands of standard deviations.
EXTRA_JUMPS = 1024
#: ε: the share of the variance gamma jumps' variance that lies in those too small to be simulated.
#: A judgement: the number of jumps grows with log(1 / ε).
TRUNCATION = 1e-4
#: The most jumps that a step may expect. A simulation draws each, which takes some milliseconds
#: for so many. The filter weighs 24 √mean counts at each return, and estimates at most 20 a step.
_MOST_SIMULATED, _MOST_FILTERED = 10**6, 10**4


class Noise:
    """An isotropic Lévy process with mean zero. Each law is a frozen dataclass of numbers."""

    if TYPE_CHECKING:  # A law has these as fields or as properties.

        @property
        def sigma_l(self) -> float: ...
        @property
        def sigma_w(self) -> float: ...
        @property
        def rho_l(self) -> float: ...

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, positive(name, value, or_zero=name == "sigma_w"))
        if not 0 < self.rho_l < inf:
            raise ValueError(
                f"{self!r} has a fourth moment beyond the range of floating-point numbers. Give "
                "its jumps a variance nearer to 1."
            )


class JumpLaw(Noise):
    """A noise whose jumps have a known law, so that it can be simulated."""

    def _jumps(self, delta: float) -> Jumps:
        """Return the jumps that a simulation with the step `delta` draws."""
        raise NotImplementedError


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
        return self.rate * (self.jump_var * self.jump_var)  # A power would raise on overflow.

    def _jumps(self, delta: float) -> Jumps:
        return Jumps(self.rate * delta, sqrt(self.jump_var))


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


DEFAULT_NOISE = CompoundPoisson()  # That of the paper's Example 1.
#: Laws that a document names in its field "law". The paper's two are told apart by their fields.
_NAMED_LAWS: dict[str, type[Noise]] = {"variance_gamma": VarianceGamma}


def as_noise(noise: object) -> Noise:
    """Check that an argument is a noise."""
    if not isinstance(noise, Noise):
        raise ValueError(f"noise is {noise!r}; pass a noise, such as CompoundPoisson().")
    return noise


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


def jumps_per_step(noise: Noise, delta: float) -> Jumps:
    """Return the jumps that a simulation draws, or raise if the noise has moments alone."""
    if not isinstance(noise, JumpLaw):
        raise ValueError(
            f"noise is {noise!r}, but simulation needs the law of the jumps. Pass a "
            "CompoundPoisson or a VarianceGamma."
        )
    jumps = noise._jumps(delta)
    _require_few_jumps(jumps.rate, _MOST_SIMULATED, "a simulation")
    return jumps


def require_visible_jumps(noise: Noise, delta: float) -> None:
    """Refuse, for GMM, a noise with so many small jumps that its moments are nearly Brownian."""
    rate = noise.sigma_l * noise.sigma_l / noise.rho_l
    _require_few_jumps(rate * delta, _MOST_SIMULATED, "GMM")


def _require_few_jumps(mean: float, most: int, task: str) -> None:
    if mean > most:
        raise ValueError(
            f"The noise's jump rate, times delta, is {mean:.6g} jumps a step, and {task} takes at "
            f"most {most:,}. Lower delta, or take a noise with fewer and larger jumps."
        )


def jump_counts(
    noise: CompoundPoisson, delta: float, extra: int, multiple: int = 1
) -> tuple[Floats, Floats, int]:
    """Return the numbers of jumps that a step may hold, their log chances, and the mode's place.

    They cover 12 standard deviations about the mean, and up to `extra` more above, cut to a whole
    `multiple`. With no Brownian part, no jump means no return, which is left to the caller.
    """
    from scipy.special import gammaln

    mean = noise.rate * delta
    _require_few_jumps(mean, _MOST_FILTERED, "the filter or a quasi-likelihood")
    lowest = max(int(mean - 12 * sqrt(mean)), 0 if noise.sigma_w else 1)
    count = int(mean + 12 * sqrt(mean)) + extra - lowest
    k = lowest + np.arange(count - count % multiple, dtype=float)
    return k, k * np.log(mean) - mean - gammaln(k + 1), max(int(mean) - lowest, 0)


def noise_document(noise: Noise) -> dict[str, Any]:
    """Return a noise's fields, with the name of its law if they do not tell it."""
    for name, law in _NAMED_LAWS.items():
        if isinstance(noise, law):
            return {"law": name, **vars(noise)}
    return dict(vars(noise))


def noise_from(document: dict[str, Any]) -> Noise:
    """Return the noise of a document."""
    fields = dict(document)
    if "law" not in fields:
        return LevyMoments(**fields) if "rho_l" in fields else CompoundPoisson(**fields)
    name = fields.pop("law")
    if name not in _NAMED_LAWS:
        raise ValueError(f"the noise's law is {name!r}; choose from {list(_NAMED_LAWS)}")
    return _NAMED_LAWS[name](**fields)
