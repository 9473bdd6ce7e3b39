"""The filter of the paper's model, which estimates Y from the returns, and its derivatives.

A *stack* is a matrix or a vector followed, along a first axis, by its derivatives in q directions.
"""

from math import factorial

import numpy as np

from fastmucogarch_kernels.mucogarch import filtering as kernels
from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import WIDTH, as_size

from .noise import EXTRA_JUMPS, CompoundPoisson, jump_counts
from .symmetric import abscissa, lyapunov, pack, two_sided

_TAYLOR_DEGREE = 14  # Enough for double precision at a norm of 1/2, in the second integral too.
_MOST_DOUBLINGS = 1100  # More than the exponent of any double.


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
