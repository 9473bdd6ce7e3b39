"""The filter's quasi-likelihood as a function of the parameters, with its scores."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastmucogarch_kernels.options import Floats, Integers
from fastmucogarch_kernels.sizes import TILE
from fastmucogarch_kernels.statistics.products import moving_sums

from ..._models.mucogarch.filter_maps import FilterMaps
from ..._models.mucogarch.parameters import Parameters
from ..._noise.compound_poisson import CompoundPoisson
from ..estimate import NOISE_NAMES, noise_entries


def _padded(directions: int) -> int:
    """Round up to a multiple of four, on which the kernel runs best."""
    return directions + -directions % 4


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
        if len(self.params) + len(NOISE_NAMES) > TILE:
            other = "" if self.params.structure == "diagonal" else "structure='diagonal', "
            raise ValueError(
                f"structure={self.params.structure!r} has {len(self.params)} parameters for "
                f"{self.params.dim} assets; this method takes {TILE - len(NOISE_NAMES)}. Use "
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

    def _filter(self, point: Floats, scores: bool) -> tuple[FilterMaps, Integers]:
        """Return the filter, and where it puts the score of each parameter."""
        noise = self.noise_at(point)
        matrices = self.params.matrices(point)
        q = len(point)
        # The kernel wants the noise first.
        order = np.roll(np.arange(q), -self._noise_count)
        if not scores:
            return FilterMaps(matrices, noise, self.delta), order
        units = np.zeros((_padded(q), q))
        units[order, np.arange(q)] = 1.0
        total = noise.sigma_l + noise.sigma_w
        changes = np.array([[1, -noise.jump_var / noise.rate, 0], [0, -total / noise.rate, total]])
        directions = self.params.matrices(units)
        maps = FilterMaps(matrices, noise, self.delta, directions, changes[: self._noise_count])
        return maps, order

    def _blended(self, maps: FilterMaps, returns: Floats) -> Iterator[tuple[float, Floats]]:
        """Yield each block's log-likelihood and its (n, q) scores."""
        state, w = maps.start(self.y0), self.normal_weight
        for values, scores in maps.blocks(returns, state, laws=2 if w else 1):
            if w:
                yield (1 - w) * values[0] + w * values[1], (1 - w) * scores[0] + w * scores[1]
            else:
                yield values[0], scores[0]

    def value(self, point: Floats, returns: Floats) -> float:
        """Return the mean log-likelihood; −inf where the filter overflows."""
        maps, _ = self._filter(point, scores=False)
        total = sum(value for value, _ in self._blended(maps, returns))
        return total / len(returns) if np.isfinite(total) else -np.inf

    @np.errstate(all="ignore")
    def scores(
        self, point: Floats, returns: Floats, bandwidth: int | None = None
    ) -> tuple[float, Floats, Floats]:
        """Return the mean log-likelihood, the mean score and the scores' long-run second moment.

        The last is Bartlett's estimate, and is left at zero unless a bandwidth is given.
        """
        maps, order = self._filter(point, scores=True)
        width, reach = _padded(len(point)), bandwidth or 0
        total, sums, products = 0.0, np.zeros(width), np.zeros((width, width))
        recent = np.zeros((width, reach))
        for value, scores in self._blended(maps, returns):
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

    @np.errstate(all="ignore")
    def score_sums(self, point: Floats, returns: Floats, batch: int) -> tuple[Floats, Floats]:
        """Return the lengths of runs of up to `batch` returns, and the sums of their scores.

        The sums are (2, runs, q), for the mixture and for the normal law; NaN on overflow.
        """
        maps, order = self._filter(point, scores=True)
        lengths, sums = [], []
        for values, scores in maps.blocks(returns, maps.start(self.y0), laws=2):
            firsts = np.arange(0, scores.shape[1], batch)
            lengths.append(np.diff(firsts, append=scores.shape[1]))
            if not np.isfinite(values).all():  # The kernel stopped, and left scores unwritten.
                scores.fill(np.nan)
            sums.append(np.add.reduceat(scores, firsts, axis=1)[..., order])
        return np.concatenate(lengths), np.concatenate(sums, axis=1)

    def expansion(self, point: Floats, returns: Floats) -> tuple[float, Floats, Floats]:
        """Return the value, the gradient and a positive guess at minus the Hessian."""
        return self.scores(point, returns, 0)
