"""What the multipliers add to a forecast by moving together with V, and with each other.

A large return raises V, an asset's multiplier h and the market's f at once. So the mean of their
product exceeds the product of their means, by some 7% over a quarter of daily returns. To first
order, with ρ the asset's correlation with the market and all three relative to their means,

    E h gains Cov(h, V_ii) + ρ² Cov(h, f),    and    E f gains Cov(f, v'V v)

Each covariance is a sum over the earlier steps: the two responses to a step's news, times the
covariance of that news. The news has an even part, the size of a move, and an odd one, its size
times its sign, which acts through leverage. The two parts are uncorrelated.

Much of V's news lies in jumps that cancel within their step. No return shows those, but they make
the later returns larger, and so they reach the multipliers with a delay.
"""

import numpy as np

from fastmucogarch_kernels.components.multipliers import DAMPING
from fastmucogarch_kernels.components.records import (
    COMMON,
    LEVERAGE,
    OUTER,
    OWN,
    RATE,
    TILT,
    Multipliers,
)
from fastmucogarch_kernels.options import Floats

from ..._engine.noise import CompoundPoisson

# The factors stay as they are after so many steps. In a very persistent model they would grow to
# ten and more over the years, through paths so wild that real prices have had none like them.
_GROWING_STEPS = 63


def comovement(
    multipliers: Multipliers,
    multiplier_weights: Floats,
    coefficients: Floats,
    component_weights: Floats,
    S: Floats,
    noise: CompoundPoisson,
    delta: float,
) -> Floats:
    """Return the factor of each multiplier's mean in the coming steps, (h, d + 1).

    Parameters
    ----------
    multipliers : Multipliers
        Per step.
    multiplier_weights : ndarray, shape (h, d + 1, 2)
        The weight of each of today's averages in each coming step's multiplier.
    coefficients : ndarray, shape (K, 7)
        The filter's, of each component.
    component_weights : ndarray, shape (h, K)
        The weight of each of today's components in each coming step's variances.
    S : ndarray, shape (d, d)
        E V.
    """
    table, market = multipliers
    steps = np.minimum(np.arange(len(component_weights)), _GROWING_STEPS - 1)
    multiplier_weights = multiplier_weights[:_GROWING_STEPS]
    component_weights = component_weights[:_GROWING_STEPS]
    d = np.count_nonzero(market)
    rho = np.append(S @ market / np.sqrt(S.diagonal() * (market @ S @ market)), 1.0)
    # One jump's share in a step's variance. ψ damps its square, the more so the larger it is.
    jump = noise.jump_var / ((noise.sigma_l + noise.sigma_w) * delta)
    jump /= 1 + 15 * DAMPING * jump
    kurtosis = 1 + jump * noise.sigma_l / (noise.sigma_l + noise.sigma_w)  # Over a normal law's.

    # The multipliers' responses to u², and to u |u|, for a standardised return u.
    even = (multiplier_weights * table[..., RATE]).sum(axis=2)
    odd = (multiplier_weights * table[..., RATE] * table[..., TILT]).sum(axis=2)

    # The covariances of those two with each component's news, from the moments of normal jumps.
    outer, common, own, leverage = coefficients.T[[OUTER, COMMON, OWN, LEVERAGE], :, None]
    gains = outer + own + (1 + 2 / d) * common / 3
    with_even = 3 * jump * gains
    with_odd = outer * (3 * rho - rho**3) + common * (1 + 1 / d) * rho + 2 * own
    with_odd *= 4 / np.pi * np.sqrt(jump) * leverage
    terms = even * (component_weights @ with_even) + odd * (component_weights @ with_odd)

    hidden_variance = 3 * max(1 - jump, 0) / (noise.rate * delta)  # Of the jumps' squares.
    for response in (component_weights @ gains, component_weights @ (leverage * gains)):
        terms[1:] += hidden_variance * response[1:] * _convolved(even, response)[:-1]

    with_market = even * even[:, -1:] * (kurtosis * (1 + 2 * rho**2) - 1)
    with_market += odd * odd[:, -1:] * 3 * kurtosis * rho
    terms[:, :-1] += (rho**2 * with_market)[:, :-1]

    earlier = terms.cumsum(axis=0) - terms  # The first step has none, and is the filter's own.
    return np.exp(np.arcsinh(earlier))[steps]  # Near 1 + x, but always positive.


def _convolved(first: Floats, second: Floats) -> Floats:
    """Return the first h terms of the convolution of columns of length h."""
    h = len(first)
    spectra = np.fft.rfft(first, 2 * h, axis=0) * np.fft.rfft(second, 2 * h, axis=0)
    return np.fft.irfft(spectra, axis=0)[:h]
