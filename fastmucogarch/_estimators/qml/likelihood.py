"""The filter's quasi-likelihood as a function of the parameters, with its scores."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.statistics.series import moving_sums

from ..._models.mucogarch.filter_maps import FilterMaps
from ..._models.mucogarch.parameters import Parameters
from ..._noise.compound_poisson import CompoundPoisson
from ..estimate import NOISE_NAMES, noise_entries
from .derivatives import gradients, score_blocks

_MOST_PARAMETERS = 574  # A search in more would take hours.


def _score_moments(
    blocks: Iterator[tuple[Floats, Floats]], q: int, bandwidth: int
) -> tuple[float, Floats, Floats]:
    """Return the sums of the log-likelihoods, of the scores, and of Bartlett's products of them."""
    width = q + -q % 4
    total, sums, products = 0.0, np.zeros(width), np.zeros((width, width))
    recent = np.zeros((bandwidth, width))
    for (value,), (scores,) in blocks:
        total += value
        sums += np.ones(len(scores)) @ scores
        if not np.isfinite(total):
            break
        series = np.vstack([recent, scores])
        recent = series[len(scores) :].copy()
        moving_sums(series, bandwidth + 1)
        products += series[: len(scores)].T @ series[: len(scores)] / (bandwidth + 1)
    return total, sums[:q], products[:q, :q]


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The mean quasi-log-likelihood of θ, followed by the noise's entries if those are free.

    `y0` is the filter's first state, or None for its own, which depends on θ.
    `normal_weight` is the share of the normal likelihood; the mixture has the rest.
    """

    params: Parameters
    noise: CompoundPoisson
    delta: float
    free_noise: bool
    y0: Floats | None
    normal_weight: float = 0.0

    def __post_init__(self) -> None:
        if len(self.params) > _MOST_PARAMETERS:
            other = "" if self.params.structure == "diagonal" else "structure='diagonal', "
            raise ValueError(
                f"structure={self.params.structure!r} has {len(self.params)} parameters for "
                f"{self.params.dim} assets; this method takes {_MOST_PARAMETERS}. Use "
                f"{other}method='components' or fewer assets."
            )

    @property
    def _noise_count(self) -> int:
        return len(NOISE_NAMES) if self.free_noise else 0

    def point(self, theta: Floats) -> Floats:
        """Return θ, followed by the noise's entries if those are free."""
        return np.append(theta, noise_entries(self.noise)[: self._noise_count])

    def noise_at(self, point: Floats) -> CompoundPoisson:
        if not self.free_noise:
            return self.noise
        (rate, share), total = point[-2:], self.noise.sigma_l + self.noise.sigma_w
        return CompoundPoisson(rate, total * (1 - share) / rate, total * share)

    @property
    def _blend(self) -> Floats:
        return np.array([[1 - self.normal_weight, self.normal_weight]])

    def differentiated(self, point: Floats) -> FilterMaps:
        """Return the filter, with its derivatives in each entry of the point."""
        noise = self.noise_at(point)
        total = noise.sigma_l + noise.sigma_w
        changes = np.array([[1, -noise.jump_var / noise.rate, 0], [0, -total / noise.rate, total]])
        directions = self.params.matrices(np.eye(len(point)))
        matrices = self.params.matrices(point)
        return FilterMaps(matrices, noise, self.delta, directions, changes[: self._noise_count])

    @np.errstate(all="ignore")
    def value(self, point: Floats, returns: Floats) -> float:
        """Return the mean log-likelihood; −inf where the filter overflows."""
        maps = FilterMaps(self.params.matrices(point), self.noise_at(point), self.delta)
        totals = maps.advance(returns, maps.start(self.y0), normal=self.normal_weight > 0)
        total = float(self._blend[0] @ totals)
        return total / len(returns) if np.isfinite(total) else -np.inf

    @np.errstate(all="ignore")
    def scores(
        self, point: Floats, returns: Floats, bandwidth: int | None = None
    ) -> tuple[float, Floats, Floats]:
        """Return the mean log-likelihood, the mean score and the scores' long-run second moment.

        The last is Bartlett's estimate. It needs each return's score, which costs far more than
        their sum, so it is left at zero unless a bandwidth is given.
        """
        maps, n, q = self.differentiated(point), len(returns), len(point)
        if bandwidth is None:
            (total,), (sums,) = gradients(maps, returns, self.y0, self._blend)
            products: Floats = np.zeros((q, q))
        else:
            blocks = score_blocks(maps, returns, self.y0, self._blend)
            total, sums, products = _score_moments(blocks, q, bandwidth)
        if not np.isfinite(total + sums.sum()):
            return -np.inf, np.zeros(q), np.eye(q)
        return total / n, sums / n, products / n

    @np.errstate(all="ignore")
    def score_sums(self, point: Floats, returns: Floats, batch: int) -> tuple[Floats, Floats]:
        """Return the lengths of runs of up to `batch` returns, and the sums of their scores.

        The sums are (2, runs, q), for the mixture and for the normal law; NaN on overflow.
        """
        lengths, sums = [], []
        for _, scores in score_blocks(self.differentiated(point), returns, self.y0, np.eye(2)):
            firsts = np.arange(0, scores.shape[1], batch)
            lengths.append(np.diff(firsts, append=scores.shape[1]))
            sums.append(np.add.reduceat(scores, firsts, axis=1)[..., : len(point)])
        return np.concatenate(lengths), np.concatenate(sums, axis=1)

    def expansion(self, point: Floats, returns: Floats) -> tuple[float, Floats, Floats]:
        """Return the value, the gradient and a positive guess at minus the Hessian."""
        return self.scores(point, returns, 0)
