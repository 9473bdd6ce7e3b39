"""What every law of the Lévy process L has."""

from typing import TYPE_CHECKING

from fastmucogarch_kernels.noise.streams import Jumps

from .._runtime.arguments import positive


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


class JumpLaw(Noise):
    """A noise whose jumps have a known law, so that it can be simulated."""

    def _jumps(self, delta: float) -> Jumps:
        """Return the jumps that a simulation with the step `delta` draws."""
        raise NotImplementedError


def jumps_per_step(noise: Noise, delta: float) -> Jumps:
    """Return the jumps that a simulation draws, or raise if the noise has moments alone."""
    if not isinstance(noise, JumpLaw):
        raise ValueError(
            f"noise is {noise!r}, but simulation needs the law of the jumps. Pass a "
            "CompoundPoisson or a VarianceGamma."
        )
    return noise._jumps(delta)


def as_noise(noise: object) -> Noise:
    """Check that an argument is a noise."""
    if not isinstance(noise, Noise):
        raise ValueError(f"noise is {noise!r}; pass a noise, such as CompoundPoisson().")
    return noise
