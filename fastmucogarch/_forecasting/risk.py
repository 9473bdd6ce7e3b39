"""A portfolio's value at risk and expected shortfall."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from math import isnan, sqrt
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.statistics.residuals import Smoother, regress

from .._data.adjustment import Horizon
from .._models.base import Process
from .._models.components import ComponentProcess
from .._models.noise import jump_counts, with_jump_law
from .._runtime.arguments import finite_array, probability, require_memory, whole
from .._runtime.messages import indicator, printable, some, tick
from .._runtime.parallel import child, ordered_map, serial_blas
from .filter import FilterResult, portfolio_std_devs

# A portfolio's weights and the level of its risk, as users give them.


def by_asset(what: str, values: Any, names: tuple[str, ...]) -> Floats:
    """Return a number for each asset, from a sequence, a mapping or a Series."""
    if isinstance(values, Mapping) or hasattr(values, "iloc"):
        named = {str(name): value for name, value in values.items()}
        if unknown := [name for name in named if name not in names]:
            raise ValueError(f"{what} names {some(unknown)}, but the assets are {some(names)}.")
        if absent := [name for name in names if name not in named]:
            raise ValueError(f"{what} names all but {some(absent)}; give those a number too, or 0.")
        values = [named[name] for name in names]
    vector = np.atleast_1d(finite_array(what, values))
    if vector.shape != (len(names),):
        raise ValueError(f"{what} has shape {vector.shape}; pass {len(names)}, one for each asset.")
    return vector


def portfolio_weights(weights: Any, names: tuple[str, ...]) -> Floats:
    """Return a weight for each asset; they are equal for None."""
    if weights is None:
        return np.full(len(names), 1 / len(names))
    return by_asset("weights", weights, names)


def checked_level(level: Any) -> float:
    """Return the probability of a tail."""
    if probability("level", level) > 0.5:
        raise ValueError(f"level is {level}; pass the tail's probability, {1 - level:.3g}.")
    return float(level)


# The clustering that a model leaves in one portfolio's standardised residuals z.
#
# All assets share a model's weights, so a portfolio that is mostly the market has more clustering
# than the model gives it. For risk, its variance is therefore multiplied by 1 + a (e − 1), where e
# is a moving average of z² in which falls count for more. The weight a is estimated by least
# squares, and is near zero if the model leaves nothing.


_MEMORY, _ASYMMETRY = 0.92, 0.7
_LARGEST_SQUARE = 16.0  # So that one crash neither decides a, nor lifts e without bound.
_SMOOTHER = Smoother(_MEMORY, _ASYMMETRY, _LARGEST_SQUARE, largest_weight=0.9)


def _news(residuals: Floats) -> Floats:
    return np.minimum(residuals**2, _LARGEST_SQUARE) * (1 - _ASYMMETRY * np.sign(residuals))


class Correction(NamedTuple):
    """The weight a, and the average e before the next step."""

    weight: float = 0.0
    average: float = 1.0

    @property
    def factor(self) -> float:
        """The multiplier of the next step's variance."""
        return 1 + self.weight * (self.average - 1)

    def factors(self, horizon: int) -> Floats:
        """Return the mean multiplier of the variance in each coming step."""
        persistence = _MEMORY + (1 - _MEMORY) * self.weight
        return 1 + (self.factor - 1) * persistence ** np.arange(horizon)

    def totals(self, returns: Floats, std_devs: Floats) -> Floats:
        """Return the corrected sums of a portfolio's simulated returns, (n_paths, horizon)."""
        if not self.weight:
            return returns.sum(axis=1)
        totals, average = np.zeros(len(returns)), np.full(len(returns), self.average)
        for step, std_dev in zip(returns.T, std_devs, strict=True):
            corrected = step * np.sqrt(1 + self.weight * (average - 1))
            average = _MEMORY * average + (1 - _MEMORY) * _news(corrected / std_dev)
            totals += corrected
        return totals


def fit_correction(residuals: Floats) -> tuple[Correction, Floats]:
    """Return the correction that past residuals call for, and those residuals corrected."""
    corrected = np.empty(len(residuals))
    return Correction(*regress(_SMOOTHER, residuals, corrected)), corrected


# The tail of a portfolio's loss: from the noise's law, from past residuals, or from paths.


_SHORTEST_WINDOW, _WINDOW = 250, 2_500
_ENOUGH_RESIDUALS = 25  # The window grows until the tail holds this many.
_FEWEST_RESIDUALS, _FEWEST_PATHS = 5, 10  # In the tail.


class Tail(NamedTuple):
    """The loss that is exceeded with some probability, and the mean of the losses beyond it."""

    quantile: float
    mean: float


def noise_tail(process: Process, level: float) -> Tail:
    """Return the tail of one step's loss with variance 1, under the law that the filter assumes.

    Given k jumps in the step, the loss is normal, with a variance proportional to σ_W Δ + k s².
    """
    from scipy.optimize import brentq
    from scipy.special import ndtr

    noise, delta = with_jump_law(process.noise, "one-step risk"), process.delta
    k, log_chances, _ = jump_counts(noise, delta, extra=60)  # The rest weigh under 1e-80.
    chances = np.exp(log_chances)
    total = (noise.sigma_l + noise.sigma_w) * delta
    sizes = np.sqrt((noise.sigma_w * delta + k * noise.jump_var) / total)

    def excess(loss: float) -> float:
        return float(chances @ ndtr(-loss / sizes) - level)

    # With no Brownian part, losses may be rarer than the level. Chebyshev bounds the rest.
    quantile = brentq(excess, 0, level**-0.5, xtol=1e-13) if excess(0) > 0 else 0.0
    beyond = chances @ (sizes * np.exp(-0.5 * (quantile / sizes) ** 2)) / np.sqrt(2 * np.pi)
    return Tail(quantile, float(beyond / level))


def _window(residuals: Floats, level: float) -> Floats | None:
    """Return the latest residuals that are not NaN, or None if too few would lie in the tail."""
    length = max(_WINDOW, int(_ENOUGH_RESIDUALS / level))
    seen = residuals[-length:]
    if isnan(seen.sum()):
        seen = residuals[~np.isnan(residuals)][-length:]
    enough = len(seen) >= _SHORTEST_WINDOW and (len(seen) + 1) * level >= _FEWEST_RESIDUALS
    return seen if enough else None


def correction_of(residuals: Floats, level: float) -> Correction:
    """Return the correction that a portfolio's residuals call for; none if they are too few."""
    window = _window(residuals, level)
    return Correction() if window is None else fit_correction(window)[0]


def residual_tail(residuals: Floats, level: float) -> Tail | None:
    """Return the tail of minus the next residual, or None if the past ones are too few.

    The quantile lies at rank (n + 1) × level, which a new residual passes with just that chance.
    """
    if (window := _window(residuals, level)) is None:
        return None
    correction, corrected = fit_correction(window)
    rank = (len(window) + 1) * level
    count = int(rank)
    corrected.partition(count)
    # So few numbers are quicker in a list, and a backtest comes here at every step.
    *beyond, next_worst = sorted(corrected[: count + 1].tolist())
    quantile = beyond[-1] + (rank - count) * (next_worst - beyond[-1])
    size = sqrt(correction.factor)
    return Tail(-size * quantile, -size * sum(beyond) / count)


def checked_paths(n_paths: int, level: float) -> int:
    """Return a number of paths that leaves enough in the tail."""
    n_paths = whole("n_paths", n_paths)
    if (count := round(level * n_paths)) < _FEWEST_PATHS:
        raise ValueError(
            f"n_paths is {n_paths}, which leaves {count} paths in the tail; pass at least "
            f"{int(np.ceil(_FEWEST_PATHS / level))}."
        )
    require_memory(3 * n_paths, f"{n_paths:,} paths", "Use fewer")
    return n_paths


def simulated_tail(losses: Floats, level: float) -> Tail:
    """Return the tail of simulated losses."""
    count = round(level * len(losses))
    worst = np.partition(losses, -count)[-count:]
    return Tail(float(worst[0]), float(worst.mean()))


# A portfolio's value at risk and expected shortfall.


_RISK_STREAM = 20  # Key of the random stream for risk paths. Changing it changes seeded results.
_MOST_WEIGHTS_SHOWN = 8
SIMULATION, RESIDUALS, NOISE = "simulation", "residuals", "noise"


@dataclass(frozen=True)
class Risk:
    """The tail of a portfolio's loss over `horizon` periods, in the unit of the returns.

    Attributes
    ----------
    value_at_risk : float
        The loss that is exceeded with probability `level`. A loss counts as positive.
    expected_shortfall : float
        The mean of the worst `level` of the losses.
    level : float
    horizon : int
    weights : dict
        Each asset's weight.
    n_paths : int
        The number of simulated paths; 0 if none were needed.
    source : {"simulation", "residuals", "noise"}
        Where the shape of the tail came from.
    """

    value_at_risk: float
    expected_shortfall: float
    level: float
    horizon: int
    weights: dict[str, float]
    n_paths: int
    source: str = SIMULATION

    def _portfolio(self) -> str:
        held = {name: weight for name, weight in self.weights.items() if weight}
        if len(held) <= _MOST_WEIGHTS_SHOWN:
            return ", ".join(f"{weight:.4g} × {name}" for name, weight in held.items())
        sizes = set(held.values())
        return f"of {len(held)} assets" + (f", {min(sizes):.4g} each," if len(sizes) == 1 else "")

    def __str__(self) -> str:
        source = {
            SIMULATION: f"from {self.n_paths:,} simulated paths",
            RESIDUALS: "with the tail of its past standardised residuals",
            NOISE: "with the tail of the model's noise",
        }[self.source]
        heading = f"Loss of the portfolio {self._portfolio()} over {span(self.horizon)},"
        level = f"{100 * self.level:g}%"
        return printable(
            f"{textwrap.fill(heading, 100)}\n"
            f"in the unit of the returns, {source}\n"
            f"  {level} value at risk       {self.value_at_risk:.4g}\n"
            f"  {level} expected shortfall  {self.expected_shortfall:.4g}"
        )


def span(horizon: int) -> str:
    """Return a horizon in words."""
    return "the next period" if horizon == 1 else f"the next {horizon} periods together"


@serial_blas
def portfolio_risk(
    run: FilterResult,
    horizon: Horizon,
    covariance: Floats,
    weights: Floats,
    *,
    level: float,
    n_paths: int,
    root: np.random.SeedSequence,
    threads: int,
) -> Risk:
    """Return the risk over the steps that follow a run, given their innovations' covariances."""
    residuals = run.recent_residuals(weights)
    exposures = horizon.exposures(weights)
    std_devs = portfolio_std_devs(covariance, exposures)
    # The paper's model of plain returns is simulated even for one step.
    has_one_step_law = bool(run.recent) or isinstance(run.process, ComponentProcess)
    if horizon.steps == 1 and has_one_step_law:
        shape = residual_tail(residuals, level)
        source = NOISE if shape is None else RESIDUALS
        shape = shape or noise_tail(run.process, level)
        tail = Tail(float(std_devs[0] * shape.quantile), float(std_devs[0] * shape.mean))
        n_paths = 0
    else:
        n_paths = checked_paths(n_paths, level)
        correction = correction_of(residuals, level)
        simulator = run.process.simulator_from(run.state)
        held = exposures if horizon.scales is None else exposures * horizon.scales
        batch = max(1, 2**16 // horizon.steps)

        def losses(first: int) -> Floats:
            tick()
            count = min(batch, n_paths - first)
            stream = child(root, _RISK_STREAM, first)
            returns = simulator.portfolio_returns(held, count, stream)
            return -correction.totals(returns, std_devs)

        with indicator(f"Simulating {n_paths:,} paths"):
            parts = list(ordered_map(losses, range(0, n_paths, batch), threads))
        tail = simulated_tail(np.concatenate(parts), level)
        source = SIMULATION

    gain = horizon.steps * float(weights @ run.adjustment.means) + horizon.known_return(weights)
    named = dict(zip(run.names, weights.tolist(), strict=True))
    return Risk(
        tail.quantile - gain, tail.mean - gain, level, horizon.steps, named, n_paths, source
    )
