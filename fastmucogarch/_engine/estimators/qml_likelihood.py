"""The quasi-likelihood of the paper's model, with its derivatives and its prior."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod

import numpy as np

from fastmucogarch_kernels.mucogarch import scores as kernels
from fastmucogarch_kernels.mucogarch.filtering import MATRICES, SLOPES, Recursion
from fastmucogarch_kernels.numerics.products import BLOCK_COLUMNS, BLOCK_ROWS
from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import as_size
from fastmucogarch_kernels.statistics.series import moving_sums

from ..filter import FilterMaps
from ..noise import CompoundPoisson, Noise
from ..parameters import Parameters
from ..symmetric import abscissa, mean_drift, pack, positions, triangle, unpack
from .base import NOISE_NAMES, noise_entries, noise_with

_MOST_RECORDED = 4_000_000  # The numbers on the tape of a backward pass: 32 MB.
_UNROLLED = (1, 3)  # The packed sizes with a backward kernel of their own: one asset, and two.
_FLOOR = 1e-9  # C stays above this share of the mean volatility, clear of rounding.

# The prior's spreads were chosen on real prices; halving or doubling one hardly changed the loss.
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

_local = threading.local()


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

    @property
    def _noise_count(self) -> int:
        return len(NOISE_NAMES) if self.free_noise else 0

    def point(self, theta: Floats) -> Floats:
        """Return θ, followed by the noise's entries if those are free."""
        return np.append(theta, noise_entries(self.noise)[: self._noise_count])

    def noise_at(self, point: Floats) -> CompoundPoisson:
        if not self.free_noise:
            return self.noise
        return noise_with(point[-2], point[-1], self.noise.sigma_l + self.noise.sigma_w)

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
            blocks = _score_blocks(maps, returns, self.y0, self._blend)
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
        for _, scores in _score_blocks(self.differentiated(point), returns, self.y0, np.eye(2)):
            firsts = np.arange(0, scores.shape[1], batch)
            lengths.append(np.diff(firsts, append=scores.shape[1]))
            sums.append(np.add.reduceat(scores, firsts, axis=1)[..., : len(point)])
        return np.concatenate(lengths), np.concatenate(sums, axis=1)

    def expansion(self, point: Floats, returns: Floats) -> tuple[float, Floats, Floats]:
        """Return the value, the gradient and a positive guess at minus the Hessian."""
        return self.scores(point, returns, 0)


# The gradient of the total, in reverse mode.


@np.errstate(all="ignore")
def gradients(
    maps: FilterMaps, returns: Floats, y0: Floats | None, blends: Floats
) -> tuple[Floats, Floats]:
    """Return each blend's log-likelihood and its gradient, by a backward pass; NaN on overflow.

    A blend is a pair of weights: on the mixture's likelihood, and on the normal likelihood, whose
    derivatives take σ_L + σ_W to be fixed. The blocks of a long series are taken from last to
    first, each filtered again from a state that the forward pass kept.
    """
    q, p = maps.jacobian.level.shape
    laws, layers = len(blends), len(maps.law.table) - 1
    start, width = maps.start_stack(y0), _record_width(maps)
    length = min(max(_MOST_RECORDED // width, 64), len(returns))
    firsts = range(0, len(returns), length)
    states = [start[0].copy()]
    for first in firsts[:-1]:
        states.append(states[-1].copy())
        maps.advance(returns[first : first + length], states[-1])

    half = as_size(p, _UNROLLED)
    transposed = Recursion(*(np.ascontiguousarray(x.T) for x in maps.maps))
    grad_state, grad_level = np.zeros((2, laws, p))
    grad_maps = np.zeros((laws, 2 * p + -2 * p % BLOCK_ROWS, 2 * p + -2 * p % BLOCK_COLUMNS))
    grad_noise = np.zeros((laws, layers))
    values, tape = np.zeros(laws), tape_for(length, width)
    for first in reversed(firsts):
        part = returns[first : first + length]
        records = tape[: len(part)]
        values += blends @ maps.advance(
            part, states.pop(), None, records, blends[:, 1].any().item()
        )
        if not np.isfinite(values).all():
            return np.full(laws, np.nan), np.full((laws, q), np.nan)
        sums = grad_state, grad_level, grad_maps, grad_noise
        kernels.pull_back(half, transposed, maps.law.variance, records, blends, *sums)

    grad_recursion = Recursion(
        level=grad_level,
        carry=grad_maps[:, p : 2 * p, :p],
        decay=grad_maps[:, :p, :p],
        feed=grad_maps[:, :p, p : 2 * p],
    )
    return values, chain_rule(maps, start, grad_state, grad_recursion, grad_noise)


def chain_rule(
    maps: FilterMaps, start: Floats, grad_state: Floats, grad_maps: Recursion, grad_noise: Floats
) -> Floats:
    """Turn rows of gradients in the first state, the maps and the noise into those in the point."""
    total, q = grad_state @ start[1:].T, len(start) - 1
    for grad_map, jacobian in zip(grad_maps, maps.jacobian, strict=True):
        total += grad_map.reshape(len(total), -1) @ jacobian.reshape(q, -1).T
    total[:, q - grad_noise.shape[1] :] += grad_noise
    return total


def _record_width(maps: FilterMaps) -> int:
    width = MATRICES * len(maps.maps.level) + SLOPES + 3 * len(maps.law.table)
    return max(width, BLOCK_COLUMNS)


def tape_for(*shape: int) -> Floats:
    """Return this thread's array for records. Fresh memory would cost a third of a pass."""
    if len(getattr(_local, "tape", ())) < prod(shape):
        _local.tape = np.empty(prod(shape))
    return _local.tape[: prod(shape)].reshape(shape)


@contextmanager
def tape_released() -> Iterator[None]:
    """Free this thread's array at the end."""
    try:
        yield
    finally:
        vars(_local).clear()


# The score of each return, in forward mode.


def _score_blocks(
    maps: FilterMaps, returns: Floats, y0: Floats | None, blends: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Yield each block's log-likelihoods and each return's scores; NaN on overflow.

    The scores are (blends, n, q), with zeros after them up to a multiple of 4.
    """
    q, p = maps.jacobian.level.shape
    layers = len(maps.law.table)
    start = maps.start_stack(y0)
    state, state_tangents = start[0], _in_fours(start[1:])
    jacobian = Recursion(*map(_in_fours, maps.jacobian))
    noise = _in_fours(np.eye(q, layers, layers - q))  # The last direction has the last layer.
    width = 4 * len(state_tangents)
    length = int(np.clip(2e7 / ((width + 1) * p * p), 64, 2**14))
    for first in range(0, len(returns), length):
        part = returns[first : first + length]
        records = np.empty((len(part), _record_width(maps)))
        values = blends @ maps.advance(part, state, None, records, blends[:, 1].any().item())
        scores = np.empty((len(blends), len(part), width))
        if np.isfinite(values).all():
            kernels.push_forward(
                maps.maps,
                jacobian,
                noise,
                maps.law.variance,
                records,
                blends,
                state_tangents,
                scores,
            )
        else:
            scores.fill(np.nan)
        yield values, scores


def _in_fours(jacobian: Floats) -> Floats:
    """(q, ...) ↦ (⌈q / 4⌉, ..., 4), with zeros for the directions that are added."""
    padded = np.zeros((len(jacobian) + -len(jacobian) % 4, *jacobian.shape[1:]))
    padded[: len(jacobian)] = jacobian
    return np.moveaxis(padded.reshape(-1, 4, *jacobian.shape[1:]), 1, -1).copy()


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


# What the search adds.


class CholeskyCoordinates:
    """θ with U in place of C = floor + U'U, so that every point has a positive definite C."""

    def __init__(self, params: Parameters, mean_volatility: Floats) -> None:
        self._dim, self._floor = params.dim, _FLOOR * mean_volatility
        self._of_c = np.flatnonzero(params.matrix_of == 2)

    def encode(self, theta: Floats) -> Floats:
        values, vectors = np.linalg.eigh(unpack(theta[self._of_c]) - self._floor)
        point = theta.copy()
        point[self._of_c] = pack(np.linalg.qr((vectors * np.sqrt(np.abs(values))).T).R)
        return point

    def decode(self, point: Floats) -> Floats:
        theta, root = point.copy(), np.triu(unpack(point[self._of_c]))
        theta[self._of_c] = pack(self._floor + root.T @ root)
        return theta

    def jacobian(self, point: Floats) -> Floats:
        """Return ∂θ_j / ∂point_i at [i, j]."""
        root = np.triu(unpack(point[self._of_c]))
        rows, columns = triangle(self._dim)
        half = np.eye(self._dim)[columns][:, :, None] * root[rows][:, None, :]
        jacobian = np.eye(len(point))
        jacobian[np.ix_(self._of_c, self._of_c)] = pack(half + half.swapaxes(1, 2))
        return jacobian

    def bending(self, gradient: Floats) -> Floats:
        """Return the convex part of the curvature that the coordinates add to a function of θ.

        Where C is singular the Jacobian is too, and this is all the curvature that is left.
        """
        grad_c = unpack(gradient[self._of_c]) * (1 + np.eye(self._dim))
        values, vectors = np.linalg.eigh(grad_c)
        convex = (vectors * np.abs(values)) @ vectors.T
        rows, columns = triangle(self._dim)
        curvature = np.zeros((len(gradient), len(gradient)))
        block = (rows[:, None] == rows) * convex[np.ix_(columns, columns)]
        curvature[np.ix_(self._of_c, self._of_c)] = block
        return curvature


class Prior:
    """Minus the log density of θ and the noise's entries, given the mean of V.

    It keeps a fit with shrinkage from fitting the accidents of one sample. Each term is free of the
    returns' units and of the time step.
    """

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
            rate, unit = point[-2], np.eye(len(point))[:, -2:-1] / _LOG_SPREAD
            terms.append((np.log([rate * self._delta / JUMPS_A_STEP]) / _LOG_SPREAD, unit / rate))
        residuals, jacobian = (np.hstack(part) for part in zip(*terms, strict=True))

        inverse = np.linalg.inv(C)
        distance, changes = _FLOOR_WEIGHT * inverse @ self._mean, inverse @ self._units[2]
        return (
            (residuals @ residuals + np.trace(distance)) / 2,
            jacobian @ residuals - np.einsum("kij,ji->k", changes, distance) / 2,
            jacobian @ jacobian.T + np.einsum("kij,lji->kl", changes, changes @ distance),
        )

    def _levels(
        self, A: Floats, B: Floats, C: Floats, sigma_l: float, drift: Floats
    ) -> tuple[Floats, Floats]:
        """Return the standardised gaps of E V's diagonal from the sample's, and their Jacobian."""
        # E V solves 𝓑 V = B C + C B'.
        inverse, places = np.linalg.inv(drift), positions(len(C))
        V = (inverse @ pack(B @ C + C @ B.T))[places]
        dA, dB, dC = self._units
        half = dB @ (C - V) + B @ dC - sigma_l * dA @ V @ A.T
        if self._free_noise:
            half[-1] += self._sigma / 2 * A @ V @ A.T
        jacobian = pack(half + half.swapaxes(1, 2)) @ inverse[np.diag(places)].T
        scale = np.diag(self._mean)
        return (np.diag(V) / scale - 1) / _LEVEL, jacobian / (scale * _LEVEL)

    def _deviations(self, which: int, matrix: Floats) -> tuple[Floats, Floats]:
        """Return the standardised gaps of A or B from a multiple of I, and their Jacobian."""
        d, scale, units = len(matrix), np.sqrt(np.diag(self._mean)), self._units[which]
        spread = np.where(np.eye(d), _ON_DIAGONAL[which], _OFF_DIAGONAL) * scale[:, None] / scale
        square = np.mean(np.diag(matrix) ** 2) + self._least[which]

        def standardised(x: Floats) -> Floats:
            centred = x - np.einsum("...ii,jk->...jk", x, np.eye(d) / d)
            return (centred / (spread * square**0.5)).reshape(*x.shape[:-2], -1)

        residuals = standardised(matrix)
        growth = np.einsum("kii,i->k", units, np.diag(matrix)) / (d * square)
        return residuals, standardised(units) - np.outer(growth, residuals)
