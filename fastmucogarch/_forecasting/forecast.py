"""Forecasts from a state of the volatility: covariances in closed form, and risk by simulation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._models.engine import Engine
from .._runtime.arguments import finite_array, probability, whole
from .._runtime.memory import require_memory
from .._runtime.seeds import Seed, as_sequence, child
from .._runtime.text import printable
from .._runtime.threads import ordered_map, thread_count

_RISK = 20  # What a stream is for.


def correlations(covariances: Floats) -> Floats:
    """(..., d, d) covariances ↦ correlations."""
    size = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))
    return covariances / (size[..., :, None] * size[..., None, :])


def _span(horizon: int) -> str:
    return "the next period" if horizon == 1 else f"the next {horizon} periods together"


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
    """

    value_at_risk: float
    expected_shortfall: float
    level: float
    horizon: int
    weights: dict[str, float]
    n_paths: int

    def __str__(self) -> str:
        weights = ", ".join(f"{weight:.4g} × {name}" for name, weight in self.weights.items())
        level = f"{100 * self.level:g}%"
        return printable(
            f"Loss of the portfolio {weights} over {_span(self.horizon)},\n"
            f"in the unit of the returns, from {self.n_paths:,} simulated paths\n"
            f"  {level} value at risk       {self.value_at_risk:.4g}\n"
            f"  {level} expected shortfall  {self.expected_shortfall:.4g}"
        )


@dataclass(frozen=True, eq=False)
class Forecast:
    """The covariances of the coming returns, in the square of their unit.

    Attributes
    ----------
    covariance : ndarray, shape (h, d, d)
        Row i is for the single return i + 1 periods ahead.
    names : tuple of str
    """

    covariance: Floats
    names: tuple[str, ...]
    _engine: Engine = field(repr=False)
    _state: Floats = field(repr=False)

    @property
    def horizon(self) -> int:
        """The number of periods, h."""
        return len(self.covariance)

    @property
    def correlation(self) -> Floats:
        """The correlations of `covariance`, shape (h, d, d)."""
        return correlations(self.covariance)

    @property
    def total_covariance(self) -> Floats:
        """The covariance of the sum of the h returns, which are uncorrelated; shape (d, d)."""
        return self.covariance.sum(axis=0)

    def risk(
        self,
        weights: Any = None,
        *,
        level: float = 0.01,
        n_paths: int = 100_000,
        seed: Seed = 0,
        n_jobs: int | None = None,
    ) -> Risk:
        """Simulate a portfolio's value at risk and expected shortfall over the whole horizon.

        Parameters
        ----------
        weights : array_like, mapping or Series, optional
            One for each asset, in order or by name; 1 / d each by default. The portfolio's return
            is the weighted sum of the assets' log returns.
        level : float
            The probability of the tail: 0.01 for the worst 1%.
        n_paths : int
        seed : int, SeedSequence or Generator
        n_jobs : int, optional
        """
        vector, n_paths = self._weights(weights), whole("n_paths", n_paths)
        if probability("level", level) > 0.5:
            raise ValueError(f"level is {level}; pass the tail's probability, {1 - level:.3g}.")
        tail = round(level * n_paths)
        if tail < 10:
            raise ValueError(
                f"n_paths is {n_paths}, which leaves {tail} paths in the tail; pass at least "
                f"{int(np.ceil(10 / level))}."
            )
        require_memory(3 * n_paths, f"{n_paths:,} paths", "Use fewer")
        simulator = self._engine.simulator(y0=self._state)
        root = as_sequence(seed)
        batch = max(1, 2**16 // self.horizon)

        def losses(first: int) -> Floats:
            count = min(batch, n_paths - first)
            paths = simulator.paths(count, self.horizon, child(root, _RISK, first), 1)
            return -np.einsum("pti,i->p", paths.returns, vector)

        parts = ordered_map(losses, range(0, n_paths, batch), thread_count(n_jobs))
        worst = np.partition(np.concatenate(list(parts)), -tail)[-tail:]
        named = dict(zip(self.names, vector.tolist(), strict=True))
        return Risk(float(worst[0]), float(worst.mean()), level, self.horizon, named, n_paths)

    def _weights(self, weights: Any) -> Floats:
        d = len(self.names)
        if isinstance(weights, Mapping) or hasattr(weights, "iloc"):
            named = {str(name): weight for name, weight in weights.items()}
            if set(named) != set(self.names):
                raise ValueError(f"weights names {list(named)}; give one for each of {self.names}.")
            weights = [named[name] for name in self.names]
        vector = np.full(d, 1 / d) if weights is None else finite_array("weights", weights)
        if vector.shape != (d,):
            raise ValueError(f"weights has shape {vector.shape}; pass {d}, one for each asset.")
        return vector

    def __str__(self) -> str:
        width = max(12, *(len(name) + 2 for name in self.names))
        shown = sorted({*range(min(self.horizon, 10)), self.horizon - 1})
        rows = {f"period +{i + 1}": self.covariance[i] for i in shown}
        if self.horizon > 1:
            rows[f"sum of {self.horizon}"] = self.total_covariance

        def line(label: str, cells: Any, form: str) -> str:
            return f"  {label:<{width + 2}}" + "".join(f"{cell:>{width}{form}}" for cell in cells)

        lines = [
            "Standard deviation of the return, in the unit of the returns",
            line("", self.names, ""),
        ]
        lines += [line(label, np.sqrt(np.diag(matrix)), ".4g") for label, matrix in rows.items()]
        lines += ["", f"Covariance over {_span(self.horizon)}, in the square of that unit"]
        lines += [line(*row, ".4g") for row in zip(self.names, self.total_covariance, strict=True)]
        if len(self.names) > 1:
            lines += ["", f"Correlation over {_span(self.horizon)}"]
            matrix = correlations(self.total_covariance)
            lines += [line(*row, ".4f") for row in zip(self.names, matrix, strict=True)]
        return printable("\n".join(lines))


def forecast(engine: Engine, state: Floats, horizon: int, names: tuple[str, ...]) -> Forecast:
    """Return the forecast from Y = `state`."""
    require_memory(2 * horizon * len(names) ** 2, f"A horizon of {horizon:,}", "Use a shorter one")
    covariance = engine.forecast(state, horizon)
    if not np.isfinite(covariance).all():
        raise ValueError(f"horizon is {horizon}, by which the forecast overflows; shorten it.")
    return Forecast(covariance, names, engine, state)
