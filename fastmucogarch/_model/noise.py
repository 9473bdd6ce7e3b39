"""The Lévy process L that drives the model."""

from dataclasses import dataclass

from .._runtime.arguments import positive


@dataclass(frozen=True)
class CompoundPoisson:
    """Compound Poisson jumps, each N(0, `jump_var` I), plus a Brownian motion.

    Parameters
    ----------
    rate : float
        Jumps per unit of time, λ.
    jump_var : float
        Variance of each coordinate of a jump, s².
    sigma_w : float
        *Variance* of the Brownian part per unit of time; 0 for pure jumps.
    """

    rate: float = 4.0
    jump_var: float = 0.25
    sigma_w: float = 1.0

    def __post_init__(self) -> None:
        _store_floats(self)

    @property
    def sigma_l(self) -> float:
        """Variance of the jump part per unit of time, λ s²."""
        return self.rate * self.jump_var

    @property
    def rho_l(self) -> float:
        """Fourth-moment constant of the jump part, λ s⁴."""
        return self.rate * self.jump_var**2


@dataclass(frozen=True)
class LevyMoments:
    """Any isotropic Lévy noise, known by its moments alone: enough for moments and GMM.

    Parameters
    ----------
    sigma_l : float
        Variance of the jump part per unit of time.
    sigma_w : float
        Variance of the Brownian part per unit of time.
    rho_l : float
        ∫ x₁² x₂² ν(dx), which is ∫ x₁⁴ ν(dx) / 3, for the Lévy measure ν.
    """

    sigma_l: float
    sigma_w: float
    rho_l: float

    def __post_init__(self) -> None:
        _store_floats(self)


Noise = CompoundPoisson | LevyMoments


def _store_floats(noise: Noise) -> None:
    for name, value in vars(noise).items():
        object.__setattr__(noise, name, positive(name, value, or_zero=name == "sigma_w"))


DEFAULT_NOISE = CompoundPoisson()


def as_noise(noise: object) -> Noise:
    """Check that an argument is a noise."""
    if not isinstance(noise, Noise):
        raise ValueError(f"noise is {noise!r}; pass a CompoundPoisson or a LevyMoments.")
    return noise


def with_jump_law(noise: Noise, task: str) -> CompoundPoisson:
    """Check that a noise has the law that `task` needs, and not just moments."""
    if not isinstance(noise, CompoundPoisson):
        raise ValueError(
            f"noise is {noise!r}, but {task} needs the law of the jumps. Pass a CompoundPoisson."
        )
    return noise
