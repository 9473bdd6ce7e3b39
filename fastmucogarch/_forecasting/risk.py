"""A portfolio's value at risk and expected shortfall."""

import textwrap
from dataclasses import dataclass

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._models.components.process import ComponentProcess
from .._runtime.progress import indicator, tick
from .._runtime.seeds import child
from .._runtime.text import printable
from .._runtime.threads import ordered_map, serial_blas
from .stretch import recent_residuals, std_devs
from .tables import span
from .tails import Tail, correction_of, noise_tail, residual_tail, simulated_tail
from .track import Coming, Track

_RISK = 20  # What a stream is for.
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


def has_one_step_law(track: Track) -> bool:
    """Tell whether one-step risk needs no paths. The paper's model of returns is simulated."""
    return bool(track.recent) or isinstance(track.engine.process, ComponentProcess)


@serial_blas
def one_step_tail(track: Track, weights: Floats, level: float) -> tuple[Tail, str]:
    """Return the tail of the next loss over its standard deviation, and where that came from."""
    tail = residual_tail(recent_residuals(track.engine, track.recent, weights), level)
    return (noise_tail(track.engine.process, level), NOISE) if tail is None else (tail, RESIDUALS)


@serial_blas
def path_tail(
    track: Track,
    coming: Coming,
    covariance: Floats,
    weights: Floats,
    level: float,
    n_paths: int,
    root: np.random.SeedSequence,
    threads: int,
) -> Tail:
    """Return the tail of the loss over the coming steps, less its mean, by simulation."""
    simulator = track.engine.simulator(y0=track.state.Y)
    scales = np.ones((coming.horizon, 1)) if coming.scales is None else coming.scales
    correction = correction_of(recent_residuals(track.engine, track.recent, weights), level)
    sizes = std_devs(covariance, weights)
    batch = max(1, 2**16 // coming.horizon)

    def losses(first: int) -> Floats:
        tick()
        count, stream = min(batch, n_paths - first), child(root, _RISK, first)
        returns = simulator.portfolio_returns(weights * scales, count, stream)
        return -correction.totals(returns, sizes)

    with indicator(f"Simulating {n_paths:,} paths"):
        parts = list(ordered_map(losses, range(0, n_paths, batch), threads))
    return simulated_tail(np.concatenate(parts), level)
