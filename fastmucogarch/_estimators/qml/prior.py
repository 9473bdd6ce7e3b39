"""The prior of a QML fit with shrinkage, which keeps it from fitting the accidents of one sample.

Each term is free of the returns' units and of the time step. The spreads were chosen on real
prices; halving or doubling one hardly changed the mean loss.
"""

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._models.mucogarch.parameters import Parameters
from ..._models.symmetric import abscissa, mean_drift, pack, positions
from ..._noise.base import Noise
from ..estimate import NOISE_NAMES

# Standard deviations, as shares of the root mean square of a diagonal: of the entries off it, and
# of those on it around their mean, in A and in B.
_OFF_DIAGONAL, _ON_DIAGONAL = 0.01, (0.1, 0.2)
# Of the mean of B's diagonal, times Δ. The filter holds V fixed within a step, and with a fast
# decay it would fit the returns with a model that behaves quite unlike it.
_DECAY = 0.05
#: The median of an estimated noise's jumps in a step, and the standard deviation of their log.
JUMPS_A_STEP, _LOG_SPREAD = 1.5, 0.3
# Of each asset's long-run variance, over that of the sample. Under very heavy tails an explosive
# model predicts the next period best, and its forecasts are soon thousands of times too large.
_LEVEL = 0.25
# C is the floor of V, and must not vanish: the penalty has this times tr(C⁻¹ E V) / 2.
_FLOOR_WEIGHT = 0.2
_LEAST_SQUARE = 1e-9  # Of a diagonal's effect in a step, so that A = 0 has a finite penalty.


class Prior:
    """Minus the log density of θ and the noise's entries, given the mean of V."""

    def __init__(
        self,
        params: Parameters,
        mean_volatility: Floats,
        noise: Noise,
        delta: float,
        free_noise: bool,
    ) -> None:
        self._params, self._mean, self._delta = params, mean_volatility, delta
        self._sigma_l, self._sigma = noise.sigma_l, noise.sigma_l + noise.sigma_w
        self._free_noise = free_noise
        self._least = _LEAST_SQUARE / (self._sigma * delta), _LEAST_SQUARE / delta**2
        #: The change of A, B and C with each parameter, (3, q, d, d).
        count = len(params) + (len(NOISE_NAMES) if free_noise else 0)
        self._units = params.matrices(np.eye(count))

    def expansion(self, point: Floats) -> tuple[float, Floats, Floats]:
        """Return the penalty, its gradient, and the convex part of its Hessian.

        The penalty is infinite where the volatility has no finite mean.
        """
        A, B, C = self._params.matrices(point)
        sigma_l = self._sigma * (1 - point[-1]) if self._free_noise else self._sigma_l
        drift = mean_drift(A, B, sigma_l)
        if not (np.isfinite(drift).all() and abscissa(drift) < 0):
            return np.inf, np.zeros(len(point)), np.eye(len(point))
        terms = [self._deviations(0, A), self._deviations(1, B)]
        terms.append(self._levels(A, B, C, sigma_l, drift))
        decay = np.einsum("kii->k", self._units[1])[:, None] * self._delta / (len(B) * _DECAY)
        terms.append((point @ decay, decay))
        if self._free_noise:
            rate, slope = point[-2], np.eye(len(point))[:, -2:-1] / _LOG_SPREAD
            terms.append((np.log([rate * self._delta / JUMPS_A_STEP]) / _LOG_SPREAD, slope / rate))
        residuals, slopes = (np.hstack(part) for part in zip(*terms, strict=True))

        inverse = np.linalg.inv(C)
        distance, changes = _FLOOR_WEIGHT * inverse @ self._mean, inverse @ self._units[2]
        return (
            (residuals @ residuals + np.trace(distance)) / 2,
            slopes @ residuals - np.einsum("kij,ji->k", changes, distance) / 2,
            slopes @ slopes.T + np.einsum("kij,lji->kl", changes, changes @ distance),
        )

    def _levels(
        self, A: Floats, B: Floats, C: Floats, sigma_l: float, drift: Floats
    ) -> tuple[Floats, Floats]:
        """Return how far the diagonal of E V is from the sample's, likewise, and the slopes."""
        # E V solves 𝓑 V = B C + C B'.
        inverse, places = np.linalg.inv(drift), positions(len(C))
        V = (inverse @ pack(B @ C + C @ B.T))[places]
        dA, dB, dC = self._units
        half = dB @ (C - V) + B @ dC - sigma_l * dA @ V @ A.T
        if self._free_noise:
            half[-1] += self._sigma / 2 * A @ V @ A.T
        slopes = pack(half + half.swapaxes(1, 2)) @ inverse[np.diag(places)].T
        size = np.diag(self._mean)
        return (np.diag(V) / size - 1) / _LEVEL, slopes / (size * _LEVEL)

    def _deviations(self, which: int, matrix: Floats) -> tuple[Floats, Floats]:
        """Return how far A or B is from a multiple of I, in standard deviations, and the slopes."""
        d, size, units = len(matrix), np.sqrt(np.diag(self._mean)), self._units[which]
        spread = np.where(np.eye(d), _ON_DIAGONAL[which], _OFF_DIAGONAL) * size[:, None] / size
        square = np.mean(np.diag(matrix) ** 2) + self._least[which]

        def standardised(x: Floats) -> Floats:
            centred = x - np.einsum("...ii,jk->...jk", x, np.eye(d) / d)
            return (centred / (spread * square**0.5)).reshape(*x.shape[:-2], -1)

        residuals = standardised(matrix)
        growth = np.einsum("kii,i->k", units, np.diag(matrix)) / (d * square)
        return residuals, standardised(units) - np.outer(growth, residuals)
