"""The paper's model: its parameters, its filter and its forecasts.

    dG = V₋^½ dL,   V = C + Y,   dY = (B Y₋ + Y₋ B') dt + A V₋^½ d[L, L]ᵈ V₋^½ A'

A *stack* is a matrix or a vector followed, along a first axis, by its derivatives in q directions.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from math import factorial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmucogarch_kernels.mucogarch import filtering as kernels
from fastmucogarch_kernels.options import Floats, Integers
from fastmucogarch_kernels.sizes import WIDTH, as_size

from .._core.arguments import positive, semidefinite, square, symmetric
from .._core.returns import Returns, read_only
from .._core.state import FilterState
from .noise import (
    DEFAULT_NOISE,
    EXTRA_JUMPS,
    CompoundPoisson,
    Noise,
    as_noise,
    jump_counts,
    with_jump_law,
)
from .process import Process
from .simulation.matrices import simulator_for
from .simulation.simulator import Simulator
from .symmetric import (
    abscissa,
    congruence,
    flow_integrals,
    lyapunov,
    mean_drift,
    pack,
    positions,
    two_sided,
    unpack,
)

STRUCTURES = ("symmetric", "full", "diagonal")
_TAYLOR_DEGREE = 14  # Enough for double precision at a norm of 1/2, in the second integral too.
_MOST_DOUBLINGS = 1100  # More than the exponent of any double.


@dataclass(frozen=True, init=False, eq=False)
class MatrixProcess(Process):
    """A, B and C, the noise and the sampling step."""

    A: Floats
    B: Floats
    C: Floats
    noise: Noise
    delta: float

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        *,
        noise: Noise = DEFAULT_NOISE,
        delta: float = 0.1,
    ) -> None:
        A = square("A", A)
        B, C = square("B", B, len(A)), symmetric("C", C, len(A))
        try:
            np.linalg.cholesky(C)
        except np.linalg.LinAlgError:
            raise ValueError(
                f"C is not positive definite: its smallest eigenvalue is "
                f"{np.linalg.eigvalsh(C)[0]:.4g}. Raise its diagonal, or shrink the rest."
            ) from None
        for matrix in (A, B, C):
            matrix.flags.writeable = False
        vars(self).update(A=A, B=B, C=C, noise=as_noise(noise), delta=positive("delta", delta))

    @property
    def dim(self) -> int:
        return len(self.A)

    def _own_document(self) -> dict[str, Any]:
        return {"A": self.A.tolist(), "B": self.B.tolist(), "C": self.C.tolist()}

    def simulator(
        self, scheme: str = "exact", substeps: int = 10, y0: Any = None, volatility: bool = False
    ) -> Simulator:
        return simulator_for(self, scheme, substeps, y0, volatility)

    @cached_property
    def _maps(self) -> "FilterMaps":
        noise = with_jump_law(self.noise, "the filter")
        return FilterMaps(np.array([self.A, self.B, self.C]), noise, self.delta)

    def first_state(self, y0: Any = None) -> FilterState:
        Y = unpack(self._maps.start(None)) if y0 is None else semidefinite("y0", y0, self.dim)
        return FilterState.fully_observed(Y)

    def filter(
        self, returns: Returns, state: FilterState, covariance: Floats | None = None
    ) -> tuple[float, FilterState]:
        """Filter the steps that have every price at both ends; over the others Y stands still."""
        if returns.is_plain:  # They may be very many, so they are not copied.
            total, Y = self._filter_complete(returns.values, state.Y, covariance)
            return total, state._replace(Y=Y)

        values, scales = returns.values, returns.scales
        priced = np.vstack([~np.isnan(state.pending_mean), returns.priced()])
        complete = priced[:-1].all(axis=1) & ~np.isnan(values).any(axis=1)
        adjusted = (values if scales is None else values / scales)[complete]
        predicted = np.empty((len(adjusted) + 1, self.dim, self.dim))
        total, Y = self._filter_complete(adjusted, state.Y, predicted[:-1])
        if covariance is not None:
            # A step that is left out has the prediction for the next one that is not.
            any_return = np.zeros((1, self.dim))
            self._filter_complete(any_return, Y, predicted[-1:])
            covariance[:] = predicted[np.cumsum(complete) - complete]
            if scales is not None:
                covariance *= scales[:, :, None] * scales[:, None, :]
        if scales is not None:
            total -= float(np.log(scales[complete]).sum())
        return total, state._replace(Y=Y, pending_mean=np.where(priced[-1], 0.0, np.nan))

    def _filter_complete(
        self, values: Floats, Y: Floats, covariance: Floats | None
    ) -> tuple[float, Floats]:
        running = self._maps.start(Y)
        predicted = None if covariance is None else np.empty((len(values), len(running)))
        total = self._maps.advance(read_only(values), running, predicted)[0]
        if covariance is not None and predicted is not None:
            predicted *= (self.noise.sigma_l + self.noise.sigma_w) * self.delta
            covariance[:] = unpack(predicted)
        return float(total), unpack(running)

    @cached_property
    def _mean_flow(self) -> tuple[Floats, Floats, Floats]:
        return flow_integrals(mean_drift(self.A, self.B, self.noise.sigma_l), self.delta)

    @np.errstate(all="ignore")
    def forecast(self, state: FilterState, horizon: int) -> Floats:
        """Follow the linear equation of E Y, and integrate E V over each step."""
        floor = pack(self.C)
        source = self.noise.sigma_l * congruence(self.A) @ floor
        step, first, second = self._mean_flow
        inflow = first @ source
        means = np.empty((horizon, len(floor)))
        means[0] = pack(state.Y)
        for i in range(1, horizon):
            means[i] = step @ means[i - 1] + inflow
        integrals = unpack(self.delta * floor + second @ source + means @ first.T)
        return (self.noise.sigma_l + self.noise.sigma_w) * integrals

    def growth(self) -> float:
        return abscissa(mean_drift(self.A, self.B, self.noise.sigma_l))

    def weight_of_start(self, steps: int) -> float:
        # Y decays as exp(Bt) Y exp(B't), so the slowest eigenvalue of B counts twice.
        return float(np.exp(2 * min(abscissa(self.B), 0) * self.delta * steps))


@dataclass(frozen=True, eq=False)
class Parameters:
    """The layout of θ: the free entries of A, then of B, then of C, each row by row."""

    structure: str
    slots: Integers  # (3, d, d): each entry's place in θ, or −1 where it is fixed at zero
    entries: tuple[Integers, ...]  # For each place in θ: the matrix, the row and the column
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.names)

    @property
    def dim(self) -> int:
        return self.slots.shape[1]

    @property
    def matrix_of(self) -> Integers:
        """For each place in θ: 0 in A, 1 in B, 2 in C."""
        return self.entries[0]

    def theta(self, A: Floats, B: Floats, C: Floats) -> Floats:
        """Return the free entries; the others are not looked at."""
        return np.array([A, B, C])[self.entries]

    def matrices(self, theta: Floats) -> Floats:
        """(..., q) ↦ A, B and C along the first axis, (3, ..., d, d)."""
        return np.moveaxis(np.where(self.slots >= 0, theta[..., self.slots], 0.0), -3, 0)

    def holds(self, A: Floats, B: Floats, C: Floats) -> bool:
        """Tell whether the matrices have this structure, to rounding."""
        rebuilt = self.matrices(self.theta(A, B, C))
        pairs = zip(rebuilt, (A, B, C), strict=True)
        return all(np.abs(x - y).max() <= 1e-12 * np.abs(y).max() for x, y in pairs)

    def with_sign_of(self, theta: Floats, reference: Floats | None = None) -> Floats:
        """Choose between A and −A, which are one model.

        The choice is the nearer to `reference`, or else the one whose first non-zero entry is
        positive.
        """
        in_a = self.matrix_of == 0
        A = theta[in_a]
        lead = A[np.argmax(A != 0)] if reference is None else A @ reference[in_a]
        return np.where(in_a & (lead < 0), 0.0 - theta, theta)


@cache
def parameters(dim: int, structure: str) -> Parameters:
    """Return the layout of θ for a structure."""
    full, diagonal = np.arange(dim * dim).reshape(dim, dim), np.diag(np.arange(1, dim + 1)) - 1
    tables = {
        "symmetric": (full, positions(dim)),
        "full": (full, full),
        "diagonal": (diagonal, diagonal),
    }[structure]
    slots, count = [], 0
    for table in (*tables, positions(dim)):
        slots.append(np.where(table >= 0, table + count, -1))
        count += table.max() + 1
    stacked = np.array(slots, dtype=np.int64)
    places, first = np.unique(stacked, return_index=True)
    entries = np.unravel_index(first[places >= 0], stacked.shape)
    names = tuple(f"{'ABC'[m]}[{i + 1},{j + 1}]" for m, i, j in zip(*entries, strict=True))
    return Parameters(structure, stacked, entries, names)


def _mixture(noise: CompoundPoisson, delta: float, dim: int, changes: Floats) -> tuple[Floats, int]:
    """Return the kernel's table and its likeliest column.

    Each row of `changes`, a direction in (rate, jump_var, sigma_w), adds a layer of derivatives.
    """
    mean, s2 = noise.rate * delta, noise.jump_var
    k, log_chances, likeliest = jump_counts(noise, delta, EXTRA_JUMPS, WIDTH)
    tau = noise.sigma_w * delta + k * s2
    u = s2 / tau
    weight = log_chances - 0.5 * dim * np.log(2 * np.pi * tau)
    # Given k jumps, each has mean u g and covariance s² (1 − u) V.
    layers = [[weight, 1 / tau, k * u**2, k * s2 * (1 - u)]]
    for d_rate, d_s2, d_brownian in changes:
        d_tau = d_brownian * delta + k * d_s2
        du = (d_s2 - u * d_tau) / tau
        d_weight = (k / mean - 1) * d_rate * delta - 0.5 * dim * d_tau / tau
        layers.append([d_weight, -d_tau / tau**2, 2 * k * u * du, k * (d_s2 * (1 - u) - s2 * du)])
    return np.array(layers), likeliest


def _times(x: Floats, y: Floats) -> Floats:
    """Return the stack of a matrix product, by the product rule."""
    product = x[0] @ y
    if len(x) > 1:
        product[1:] += x[1:] @ y[0]
    return product


def _flow(drift: Floats, time: float) -> Floats:
    """Return the stacks of exp(X t), ∫₀ᵗ exp(X u) du and ∫₀ᵗ (t − u) exp(X u) du, given that of X.

    They come from a Taylor series for a short time, which is then doubled.
    """
    moving = np.append(True, drift[1:].any(axis=(1, 2)))  # Most directions leave X as it is.
    norm, doublings = np.abs(drift[0]).sum(axis=1).max(), 0
    while norm * time > 0.5 and doublings < _MOST_DOUBLINGS:
        time, doublings = time / 2, doublings + 1
    step = time * drift[moving]
    identity = np.zeros_like(step)
    identity[0] = np.eye(drift.shape[1])

    # Horner's rule for the exponential passes through both integrals on its way.
    second = identity / factorial(_TAYLOR_DEGREE)
    for k in range(_TAYLOR_DEGREE - 1, 1, -1):
        second = _times(step, second)
        second[0] += identity[0] / factorial(k)
    first = _times(step, second) + identity
    exponential = _times(step, first) + identity
    first, second = time * first, time**2 * second
    for _ in range(doublings):
        second = second + time * first + _times(exponential, second)
        first = first + _times(exponential, first)
        exponential = _times(exponential, exponential)
        time *= 2
    stacks = np.zeros((3, *drift.shape))
    stacks[:, moving] = exponential, first, second
    return stacks


class FilterMaps:
    """The filter for given matrices and noise.

    Parameters
    ----------
    matrices : ndarray, shape (3, d, d)
        A, B and C.
    directions : ndarray, shape (3, q, d, d), optional
        The changes of A, B and C in which derivatives are wanted.
    noise_changes : ndarray, shape (k, 3), optional
        The changes of (rate, jump_var, sigma_w) that go with the last k directions.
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
        stacked = matrices[:, None]
        A, B, C = stacked if directions is None else np.concatenate([stacked, directions], axis=1)
        changes = np.zeros((0, 3)) if noise_changes is None else noise_changes
        floor, decay_rate = pack(C)[..., None], lyapunov(B)
        jump = two_sided(A, A[0])
        jump[0] /= 2
        gain = noise.sigma_l * jump
        sigma_changes = changes[:, :2] @ [noise.jump_var, noise.rate]
        gain[len(gain) - len(changes) :] += sigma_changes[:, None, None] * jump[0]
        self._drift, self._source = decay_rate + gain, _times(gain, floor)
        _, first, second = _flow(self._drift, delta)
        # A jump is equally likely at any time in its step, and decays for the rest of it.
        decay, spread, _ = _flow(decay_rate, delta)
        stacks = kernels.Recursion(
            level=(floor + _times(second, self._source) / delta)[..., 0],
            carry=first / delta,
            decay=decay,
            feed=_times(spread, jump) / delta,
        )
        self.maps = kernels.Recursion(*(stack[0] for stack in stacks))
        #: The derivatives of the maps, with the directions along the first axis.
        self.jacobian = kernels.Recursion(*(stack[1:] for stack in stacks))
        self.dim = matrices.shape[1]
        self.law = kernels.Density(
            *_mixture(noise, delta, self.dim, changes),
            atom=-np.inf if noise.sigma_w else -noise.rate * delta,
            variance=(noise.sigma_l + noise.sigma_w) * delta,
        )

    def start_stack(self, y0: Floats | None) -> Floats:
        """Return the stack of the packed first state: y0, E Y, or 0 if that is infinite."""
        drift, source = self._drift, self._source[..., 0]
        stack = np.zeros(source.shape)
        if y0 is not None:
            stack[0] = pack(y0)
        elif np.isfinite(drift[0]).all() and abscissa(drift[0]) < 0:
            stack[0] = np.linalg.solve(drift[0], -source[0])
            stack[1:] = np.linalg.solve(drift[0], -(source[1:] + drift[1:] @ stack[0]).T).T
        return stack

    def start(self, y0: Floats | None) -> Floats:
        """Return the packed first state."""
        return self.start_stack(y0)[0]

    def advance(
        self,
        returns: Floats,
        state: Floats,
        predicted: Floats | None = None,
        records: Floats | None = None,
        normal: bool = False,
    ) -> Floats:
        """Move the state in place, and return two log-likelihoods, which are NaN on overflow.

        The first is the mixture's. The second is that of the normal law with the same covariance,
        or 0 unless `normal` is set. `predicted` receives each step's packed mean of V.
        """
        size, unwanted = as_size(self.dim, kernels.UNROLLED), np.empty((0, 0))
        length = int(np.clip(2e7 / len(state) ** 2, 64, 2**16))  # Short enough for Ctrl-C.
        totals = np.zeros(2)
        for first in range(0, len(returns), length):
            part = slice(first, first + length)
            outputs = (unwanted if out is None else out[part] for out in (predicted, records))
            totals += kernels.run(size, self.maps, self.law, returns[part], state, normal, *outputs)
        return totals
