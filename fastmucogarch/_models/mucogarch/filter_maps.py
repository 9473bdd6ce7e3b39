"""The filter's maps and its mixture over the number of jumps, with their derivatives."""

from collections.abc import Iterator

import numpy as np

from fastmucogarch_kernels.mucogarch import filtering as kernels
from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import as_size

from ..._noise.compound_poisson import CompoundPoisson
from ..symmetric import abscissa, congruence, lyapunov, pack, two_sided

# Room above the likely numbers of jumps, for returns of thousands of standard deviations.
_EXTRA_JUMPS = 1024


def _mixture(noise: CompoundPoisson, delta: float, dim: int, changes: Floats) -> tuple[Floats, int]:
    """Return the kernel's table and its likeliest column.

    Each row of `changes`, a direction in (rate, jump_var, sigma_w), adds a layer of derivatives.
    """
    from scipy.special import gammaln

    mean, s2 = noise.rate * delta, noise.jump_var
    lowest = max(int(mean - 12 * np.sqrt(mean)), 0 if noise.sigma_w else 1)
    k = np.arange(lowest, int(mean + 12 * np.sqrt(mean)) + _EXTRA_JUMPS, dtype=float)
    tau = noise.sigma_w * delta + k * s2
    u = s2 / tau
    weight = k * np.log(mean) - mean - gammaln(k + 1) - 0.5 * dim * np.log(2 * np.pi * tau)
    # Given k jumps, each has mean u g and covariance s² (1 − u) V.
    layers = [[weight, 1 / tau, k * u**2, k * s2 * (1 - u)]]
    for d_rate, d_s2, d_brownian in changes:
        d_tau = d_brownian * delta + k * d_s2
        du = (d_s2 - u * d_tau) / tau
        d_weight = (k / mean - 1) * d_rate * delta - 0.5 * dim * d_tau / tau
        layers.append([d_weight, -d_tau / tau**2, 2 * k * u * du, k * (d_s2 * (1 - u) - s2 * du)])
    return np.array(layers), max(int(mean) - lowest, 0)


def _flow(drift: Floats, delta: float, directions: Floats) -> tuple[Floats, Floats]:
    """Return exp(XΔ) and its two integrals, (3, p, p), and their derivatives, (3, q, p, p)."""
    some = directions if len(directions) else np.zeros((1, *drift.shape))
    values, slopes = np.empty((3, *drift.shape)), np.empty((len(some), 3, *drift.shape))
    kernels.flow_tangents(drift, delta, np.ascontiguousarray(some), values, slopes)
    return values, slopes[: len(directions)].swapaxes(0, 1)


class FilterMaps:
    """The filter for given matrices and noise.

    Parameters
    ----------
    matrices : ndarray, shape (3, d, d)
        A, B and C.
    directions : ndarray, shape (3, q, d, d), optional
        The changes of A, B and C in which scores are wanted.
    noise_changes : ndarray, shape (k, 3), optional
        The changes of (rate, jump_var, sigma_w) that go with the first k directions.
    """

    @np.errstate(all="ignore")  # An overflow shows in the likelihood.
    def __init__(
        self,
        matrices: Floats,
        noise: CompoundPoisson,
        delta: float,
        directions: Floats | None = None,
        noise_changes: Floats | None = None,
    ) -> None:
        A, B, C = matrices
        dA, dB, dC = np.zeros((3, 0, *A.shape)) if directions is None else directions
        changes = np.zeros((0, 3)) if noise_changes is None else noise_changes
        d_sigma = np.zeros((len(dA), 1, 1))
        d_sigma[: len(changes), 0, 0] = changes[:, :2] @ [noise.jump_var, noise.rate]

        c, dc, jump, d_jump = pack(C), pack(dC), congruence(A), two_sided(dA, A)
        gain, d_gain = noise.sigma_l * jump, noise.sigma_l * d_jump + d_sigma * jump
        self._drift, self._d_drift = lyapunov(B) + gain, lyapunov(dB) + d_gain
        self._source, self._d_source = gain @ c, d_gain @ c + dc @ gain.T
        (_, p1, p2), (_, dp1, dp2) = _flow(self._drift, delta, self._d_drift)
        # A jump is equally likely at any time in its step, and decays for the rest of it.
        (decay, spread, _), (d_decay, d_spread, _) = _flow(lyapunov(B), delta, lyapunov(dB))
        self._maps = kernels.Recursion(
            c + p2 @ self._source / delta, p1 / delta, decay, spread @ jump / delta
        )
        slopes = (
            dc + (dp2 @ self._source + self._d_source @ p2.T) / delta,
            dp1 / delta,
            d_decay,
            (d_spread @ jump + spread @ d_jump) / delta,
        )
        self._slopes = kernels.Recursion(*(np.moveaxis(x, 0, -1).copy() for x in slopes))
        self._law = kernels.Density(
            *_mixture(noise, delta, len(A), changes),
            atom=-np.inf if noise.sigma_w else -noise.rate * delta,
            variance=(noise.sigma_l + noise.sigma_w) * delta,
        )
        self._size = as_size(len(A), kernels.UNROLLED)

    def start(self, y0: Floats | None) -> tuple[Floats, Floats]:
        """Return the packed first state and its derivatives: y0, E Y, or 0 if that is infinite."""
        state, slopes = np.zeros(len(self._source)), np.zeros(self._slopes.level.shape)
        if y0 is not None:
            state[:] = pack(y0)
        elif np.isfinite(self._drift).all() and abscissa(self._drift) < 0:
            state[:] = np.linalg.solve(self._drift, -self._source)
            slopes[:] = np.linalg.solve(self._drift, -(self._d_source + self._d_drift @ state).T)
        return state, slopes

    def blocks(
        self,
        returns: Floats,
        state: tuple[Floats, Floats],
        predicted: Floats | None = None,
        laws: int = 1,
    ) -> Iterator[tuple[Floats, Floats]]:
        """Advance the state in place, and yield each block's log-likelihoods and scores.

        They have shapes (laws,) and (laws, n, q). The first law is the mixture. The second is the
        normal one with the same covariance, whose scores take σ_L + σ_W to be fixed.
        """
        p, q = self._slopes.level.shape
        length = int(np.clip(2e7 / ((q + 1) * p * p), 64, 2**14))
        for first in range(0, len(returns), length):
            part = returns[first : first + length]
            out = np.empty((0, p)) if predicted is None else predicted[first : first + length]
            scores = np.empty((laws, len(part), q))
            values = kernels.run(
                self._size, self._maps, self._slopes, self._law, part, *state, out, scores
            )
            yield np.array(values[:laws]), scores
