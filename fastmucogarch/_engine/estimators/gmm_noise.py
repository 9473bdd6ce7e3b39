"""GMM with the noise estimated, which the paper takes as known.

The noise is taken to be compound Poisson, and has three numbers.

- σ = σ_L + σ_W is a choice of unit: c L, with A / c and C / c², gives the same returns.
- ρ_L is one more entry of θ. The moments identify it well.
- The Brownian share w = σ_W / σ hardly shows in the moments. They see σ_L only within 𝓑 and E V,
  where B and C can make up for it. So w has an equation of its own: the small-returns statistic of
  `statistics/batches.py` must have the value that it has in a simulation of the fitted model.

A simulation is too noisy to differentiate. So the statistic is also approximated in closed form,
and the simulation measures only that approximation's error, which changes slowly. The estimate is
then exact, while its Newton steps and its standard errors come from the closed form.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.parallel import child
from ..._core.returns import read_only
from ..model import MatrixProcess
from ..moment_vector import layout
from ..moments import MomentMap
from ..noise import CompoundPoisson, Noise
from ..simulation.matrices import MatrixSimulator
from ..statistics.batches import SHARPNESS, head_covariance, metric_of, sum_rows
from ..statistics.sample import Statistics
from ..symmetric import lyapunov, pack, unpack
from .base import noise_with

#: The bounds of ρ_L / (σ² Δ), a third of the excess kurtosis of the noise's step: from all but
#: normal to one jump in ten thousand steps.
KURTOSIS_BOUNDS = 1e-3, 1e4
MOST_SHARE = 0.99  # Beyond it there are next to no jumps, and so no volatility to fit.
_SIMULATION_STREAM = 32  # Key of the simulation's random stream. Changing it changes results.
#: A simulation has a quarter of the data's length, within these limits. With its control variate,
#: it then adds less to the variance of w than the data do.
_FEWEST_SIMULATED, _MOST_SIMULATED = 2**15, 2**23
#: With more jumps in a step, w hardly shows, and the simulation is cut short in proportion.
_MOST_JUMPS = 8
_SIMULATED_BATCHES = 64  # From which its own variance is estimated.
_GAMMA_NODES = 12


def noise_at(rho: float, share: float, variance: float) -> CompoundPoisson:
    """Return the compound Poisson noise with this ρ_L, Brownian share and σ."""
    return noise_with((variance * (1 - share)) ** 2 / rho, share, variance)


class Shape(NamedTuple):
    """All that the closed form takes of the returns' law."""

    kurtosis: float  # ρ_L / (σ² Δ)
    share: float  # w
    scale: float  # E g'S⁻¹g / d
    spread: float  # E (g'S⁻¹g)², over its value for normal returns
    excess: float  # The size of E Y over that of C, divided by 1 − w, with which it grows.


def expected_statistic(dim: int, shape: Shape) -> float:
    """Approximate E 1 / (1 + 10 g'S⁻¹g), taking g'S⁻¹g for a product of independent factors.

    They are the scale; χ² with d degrees of freedom; the step's variance given its number of jumps,
    over its mean; and the volatility over its mean, which is a floor plus a gamma variable.
    """
    kurtosis, share, scale, spread, excess = shape
    jumps = (1 - share) ** 2 / kurtosis  # In a step.
    counts = np.arange(int(jumps + 8 * np.sqrt(jumps)) + 8)
    log_factorials = np.cumsum(np.log(np.maximum(counts, 1)))
    chances = np.exp(counts * np.log(jumps) - jumps - log_factorials)
    steps = share + (1 - share) * counts / jumps

    above_floor = excess * (1 - share) / (1 + excess * (1 - share))
    levels: Floats = np.ones(1)
    weights: Floats = np.ones(1)
    if (variance := spread / (1 + kurtosis) - 1) > 1e-9 and above_floor > 1e-9:
        nodes, weights = _gamma_rule(above_floor**2 / variance)
        levels = 1 - above_floor + above_floor * nodes
    factors = np.maximum(SHARPNESS * scale * np.outer(steps, levels), 1e-300)
    return float(chances @ np.interp(np.log(factors), *_normal_statistic(dim)) @ weights)


@cache
def _normal_statistic(dim: int) -> tuple[Floats, Floats]:
    """Tabulate E 1 / (1 + t χ²_d) against log t. It is ∫ exp(−u) (1 + 2 t u)^(−d/2) du."""
    log_t, step = np.arange(-16, 16, 0.02), 0.4
    u = np.exp(np.arange(-32, 4, step))  # The trapezoidal rule in log u converges geometrically.
    return log_t, (1 + 2 * np.outer(np.exp(log_t), u)) ** (-dim / 2) @ (step * u * np.exp(-u))


def _gamma_rule(shape: float) -> tuple[Floats, Floats]:
    """Return Gauss's nodes and weights for a gamma law of mean 1 (Golub and Welsch, 1969)."""
    k = np.arange(_GAMMA_NODES)
    beside = np.sqrt(k[1:] * (k[1:] + shape - 1))
    nodes, vectors = np.linalg.eigh(np.diag(2 * k + shape) + np.diag(beside, -1))
    return nodes / shape, vectors[0] ** 2


def _slope(dim: int, shape: Shape, name: str) -> float:
    """Return the closed form's derivative in one of its arguments."""
    value = getattr(shape, name)
    step = 0.004 if name == "share" else 0.004 * value
    low, high = max(value - step, 0.0), value + step
    values = [expected_statistic(dim, shape._replace(**{name: x})) for x in (low, high)]
    return (values[1] - values[0]) / (high - low)


class ShareEquation:
    """The equation for w: the data's statistic, less the closed form, less that one's error."""

    def __init__(self, sample: Statistics, variance: float, delta: float) -> None:
        self._sample, self._dim = sample, sample.layout.dim
        self._step_variance, self._unit = variance * delta, variance**2 * delta
        self._covariance = head_covariance(sample.head)
        self._metric = metric_of(self._covariance)
        # E (g'S⁻¹g)² is linear in the moments; each pair of entries of vech(gg') has its place.
        products = np.outer(self._metric, self._metric).ravel()
        places = sample.layout.products[0].ravel()
        self._square = np.bincount(places, products, sample.layout.head)
        # For normal returns it is tr(Λ)² + 2 tr(Λ²), where Λ is S⁻¹ times their covariance.
        ratio = np.linalg.solve(self._covariance, unpack(sample.mean[: len(self._metric)]))
        self._normal = 1 + 2 * np.trace(ratio @ ratio) / np.trace(ratio) ** 2
        #: The closed form's error as it was last simulated, and the variance of that measurement.
        self.error = self.error_variance = 0.0

    def shape(self, noise: Noise, moments: Floats, above_floor: float) -> Shape:
        """Return the shape of a model, at the data's own scale.

        GMM fits the second moments only to within their errors, which would swamp the statistic.
        """
        share = noise.sigma_w / (noise.sigma_l + noise.sigma_w)
        spread = self._mean_square(moments) / self._mean(moments) ** 2 / self._normal
        excess = above_floor / max(1 - above_floor, 1e-9) / (1 - share)
        scale = self._mean(self._sample.mean) / self._dim
        return Shape(noise.rho_l / self._unit, share, float(scale), float(spread), excess)

    def shape_of(self, model: MatrixProcess, moments: Floats) -> Shape:
        """The same, given a model and its moment vector."""
        mean_volatility = unpack(moments[: len(self._metric)]) / self._step_variance
        floor = np.trace(np.linalg.solve(mean_volatility, model.C)) / self._dim
        return self.shape(model.noise, moments, 1 - floor)

    def _mean(self, moments: Floats) -> Floats:
        return moments[..., : len(self._metric)] @ self._metric

    def _mean_square(self, moments: Floats) -> Floats:
        return moments[..., : len(self._square)] @ self._square

    def root(self, shape: Shape) -> float:
        """Return the w that solves the equation, or the bound that it lies beyond."""
        wanted = self._sample.small_returns - self.error
        return _falling_root(
            lambda share: expected_statistic(self._dim, shape._replace(share=share)) - wanted
        )

    def resolution(self, shape: Shape) -> float:
        """Return the standard deviation that the simulation alone gives w."""
        slope = abs(_slope(self._dim, shape, "share"))
        return float(np.sqrt(self.error_variance) / max(slope, 1e-12))

    def simulate(self, model: MatrixProcess, shape: Shape, root: np.random.SeedSequence) -> None:
        """Measure the closed form's error at a model.

        A second path on the same random numbers has a constant volatility, for which the closed
        form is exact. The two statistics are so alike that their difference has little noise.
        """
        jumps = model.noise.sigma_l**2 / model.noise.rho_l * model.delta
        wanted = min(max(self._sample.rows / 4, _FEWEST_SIMULATED), _MOST_SIMULATED)
        length = int(wanted * min(1, _MOST_JUMPS / jumps)) // _SIMULATED_BATCHES
        floor = shape.scale * self._covariance / self._step_variance
        constant = model.replaced(A=0 * model.A, C=floor)
        (scales, statistics), (control_scales, controls) = (
            self._simulated_batches(each, length, root) for each in (model, constant)
        )
        steady = shape._replace(spread=1.0)
        by_scale = _slope(self._dim, shape, "scale")
        # The model's own scale is that of its path, less the chance that the control's path shows.
        scale = scales.mean() - control_scales.mean() + shape.scale
        gap = expected_statistic(self._dim, shape._replace(scale=scale))
        gap -= expected_statistic(self._dim, steady)
        differences = statistics - controls
        self.error = float(differences.mean() - gap)
        left = differences - by_scale * (scales - control_scales)
        self.error_variance = float(left.var(ddof=1) / len(left))

    def _simulated_batches(
        self, model: MatrixProcess, length: int, root: np.random.SeedSequence
    ) -> tuple[Floats, Floats]:
        """Return the means of g'S⁻¹g / d and of the statistic over the batches of a path."""
        plain = layout(self._dim, 0)
        simulator = MatrixSimulator(model, y0=model.first_state().Y)
        sums = np.zeros((_SIMULATED_BATCHES, plain.size + 1))
        first = 0
        for block in simulator.blocks(
            _SIMULATED_BATCHES * length, child(root, _SIMULATION_STREAM, 0), 1
        ):
            piece = sum_rows(read_only(block.returns), plain, self._metric, first, length).sums
            sums[first // length :][: len(piece)] += piece[:, : plain.size + 1]
            first += len(block.returns)
        return self._mean(sums) / (length * self._dim), sums[:, -1] / length

    def linearised(
        self, shape: Shape, moments: Floats, jacobian: Floats, deviations: Floats
    ) -> tuple[Floats, Floats]:
        """Return the model's side's derivatives in (θ, ρ_L, w), and the data's side's deviations.

        `jacobian` has the derivatives of the `moments`, and `deviations` are those of the batches.
        """
        by = {
            name: _slope(self._dim, shape, name)
            for name in ("kurtosis", "share", "scale", "spread")
        }
        of_square = self._mean_square(jacobian) / self._mean_square(moments)
        of_mean = self._mean(jacobian) / self._mean(moments)
        gradient = by["spread"] * shape.spread * (of_square - 2 * of_mean)
        gradient[-2:] += by["kurtosis"] / self._unit, by["share"]
        return gradient, deviations[:, -1] - by["scale"] * self._mean(deviations) / self._dim


def _falling_root(function: Callable[[float], float]) -> float:
    """Return where a falling function of the share is zero, to 1e-5, or the nearer bound."""
    low, high = 0.0, MOST_SHARE
    above, below = function(low), function(high)
    if above <= 0 or below >= 0:
        return low if above <= 0 else high
    while high - low > 0.002:
        middle = (low + high) / 2
        if (value := function(middle)) > 0:
            low, above = middle, value
        else:
            high, below = middle, value
    return low + (high - low) * above / (above - below)


def with_other_share(model: MatrixProcess, moments: MomentMap, mean_volatility: Floats) -> Floats:
    """Return a θ that has nearly the model's moments under the noise of `moments`.

    B makes up for the change of σ_L in 𝓑, on average over the directions, and C keeps E V.
    """
    sigma_l, fed = moments.noise.sigma_l, model.A @ mean_volatility @ model.A.T
    feedback = np.trace(np.linalg.solve(mean_volatility, fed)) / model.dim
    B = model.B + (model.noise.sigma_l - sigma_l) * feedback / 2 * np.eye(model.dim)
    excess = unpack(np.linalg.solve(lyapunov(B), -sigma_l * pack(fed)))
    return moments.params.theta(model.A, B, mean_volatility - excess)
