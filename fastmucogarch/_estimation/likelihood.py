"""The filter's quasi-likelihood as a function of the parameters, with its scores."""

from dataclasses import dataclass

import numpy as np

from fastmucogarch_kernels.options import Floats, Integers
from fastmucogarch_kernels.products import moving_sums
from fastmucogarch_kernels.sizes import TILE

from .._model.noise import CompoundPoisson, Noise
from .._model.parameters import Parameters
from .._model.recursion import Filter

#: The parameters that follow θ when the noise is estimated, with σ_L + σ_W held fixed.
NOISE_NAMES = ("rate", "brownian_share")


def noise_entries(noise: Noise) -> Floats:
    """Return the values of `NOISE_NAMES`."""
    return np.array(
        [noise.sigma_l**2 / noise.rho_l, noise.sigma_w / (noise.sigma_l + noise.sigma_w)]
    )


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The mean quasi-log-likelihood of θ, followed by the noise's entries if those are free.

    `y0` is the filter's first state, or None for its own, which depends on θ.
    `normal_weight` is that of `Filter`.
    """

    params: Parameters
    noise: CompoundPoisson
    delta: float
    free_noise: bool
    y0: Floats | None
    normal_weight: float = 0.0

    def __post_init__(self) -> None:
        if len(self.params) + len(NOISE_NAMES) > TILE:
            raise ValueError(
                f"structure={self.params.structure!r} has {len(self.params)} parameters for "
                f"{self.params.dim} assets; this method takes {TILE - len(NOISE_NAMES)}. Use "
                "structure='diagonal' or fewer assets."
            )

    def noise_at(self, point: Floats) -> CompoundPoisson:
        if not self.free_noise:
            return self.noise
        (rate, share), total = point[-2:], self.noise.sigma_l + self.noise.sigma_w
        return CompoundPoisson(rate, total * (1 - share) / rate, total * share)

    def _filter(self, point: Floats, scores: bool) -> tuple[Filter, Integers]:
        """Return the filter, and where it puts the score of each parameter."""
        noise, matrices, q = self.noise_at(point), self.params.matrices(point), len(point)
        # The kernel wants the noise first, and runs best on a multiple of four directions.
        order = np.roll(np.arange(q), -2 * self.free_noise)
        if not scores:
            return Filter(matrices, noise, self.delta, normal_weight=self.normal_weight), order
        units = np.zeros((q + -q % 4, q))
        units[order, np.arange(q)] = 1.0
        total = noise.sigma_l + noise.sigma_w
        changes = np.array([[1, -noise.jump_var / noise.rate, 0], [0, -total / noise.rate, total]])
        directions, changes = self.params.matrices(units), changes[: 2 * self.free_noise]
        return Filter(matrices, noise, self.delta, directions, changes, self.normal_weight), order

    def value(self, point: Floats, returns: Floats) -> float:
        """Return the mean log-likelihood; −inf where the filter overflows."""
        recursion, _ = self._filter(point, scores=False)
        total = sum(value for value, _ in recursion.blocks(returns, recursion.start(self.y0)))
        return total / len(returns) if np.isfinite(total) else -np.inf

    @np.errstate(all="ignore")
    def scores(
        self, point: Floats, returns: Floats, bandwidth: int | None = None
    ) -> tuple[float, Floats, Floats]:
        """Return the mean log-likelihood, the mean score and the scores' long-run second moment.

        The last is Bartlett's estimate, and is left at zero unless a bandwidth is given.
        """
        recursion, order = self._filter(point, scores=True)
        state = recursion.start(self.y0)
        width, reach = state[1].shape[1], bandwidth or 0
        total, sums, products = 0.0, np.zeros(width), np.zeros((width, width))
        recent = np.zeros((width, reach))
        for value, scores in recursion.blocks(returns, state):
            total, sums = total + value, sums + np.ones(len(scores)) @ scores
            if not np.isfinite(total + sums.sum()):
                return -np.inf, np.zeros(len(point)), np.eye(len(point))
            if reach:
                padded = np.ascontiguousarray(np.hstack([recent, scores.T]))
                recent = padded[:, -reach:].copy()
                moving_sums(padded, reach + 1)
                scores = padded[:, :-reach].T
            if bandwidth is not None:
                products += scores.T @ scores / (reach + 1)
        n = len(returns)
        return total / n, sums[order] / n, products[np.ix_(order, order)] / n

    def expansion(self, point: Floats, returns: Floats) -> tuple[float, Floats, Floats]:
        """Return the value, the gradient and a positive guess at minus the Hessian."""
        return self.scores(point, returns, 0)
