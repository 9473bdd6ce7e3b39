"""A simulated path, and the noise that drives it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastmucogarch_kernels.noise.streams import Stream
from fastmucogarch_kernels.options import Floats

from ..._core.returns import asset_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Path:
    """A path on a grid. Those of `simulate_paths` have one more axis, in front.

    Attributes
    ----------
    returns : ndarray, shape (n, d)
    volatility : ndarray, shape (n + 1, d, d), or None
        V at the grid's points, from time 0, if it was asked for.
    delta : float
        The grid's step.
    jump_times : ndarray, shape (k,), or None
        When L jumps, in the model's time. This and the next two need `simulate(n, jumps=True)`.
    jumps : ndarray, shape (k, d), or None
        The jumps of L. Those of G are V₋^½ times them, with the symmetric root.
    integrated_volatility : ndarray, shape (n, d, d), or None
        ∫ V dt over each step.
    """

    returns: Floats
    volatility: Floats | None
    delta: float
    _origin: Floats | float = field(default=0.0, repr=False)
    jump_times: Floats | None = None
    jumps: Floats | None = None
    integrated_volatility: Floats | None = None

    @cached_property
    def log_prices(self) -> Floats:
        """G at the grid's points, shape (n + 1, d): from 0, or where the last chunk ended."""
        *paths, n, d = self.returns.shape
        levels = np.empty((*paths, n + 1, d))
        levels[..., 0, :], levels[..., 1:, :] = self._origin, self.returns
        return np.cumsum(levels, axis=-2, out=levels)

    def _part(self, first: int, stop: int) -> "Path":
        """Return a view of some steps of one path."""
        volatility = None if self.volatility is None else self.volatility[first : stop + 1]
        return Path(self.returns[first:stop], volatility, self.delta)

    def plot(self) -> "Figure":
        """Draw the log prices, the volatilities and the correlations (needs the `plot` extra)."""
        if self.volatility is None or self.returns.ndim != 2:
            raise ValueError(
                "plot needs one path with its volatility: simulate(n, volatility=True)."
            )
        names = asset_names(None, self.returns.shape[1])
        return plot_path(self.log_prices, self.volatility, self.delta, names)


def cut(blocks: Iterable[Path], n: int, chunk_size: int) -> Iterator[Path]:
    """Cut consecutive blocks of n returns in all into chunks of `chunk_size`."""
    origin: Floats | float = 0.0
    filled = 0
    for block in blocks:
        used = 0
        while used < len(block.returns):
            if filled == 0:
                rows, d = min(chunk_size, n), block.returns.shape[1]
                volatility = None if block.volatility is None else np.empty((rows + 1, d, d))
                chunk = Path(np.empty((rows, d)), volatility, block.delta, origin)
            take = min(rows - filled, len(block.returns) - used)
            chunk.returns[filled : filled + take] = block.returns[used : used + take]
            if volatility is not None and block.volatility is not None:
                volatility[filled : filled + take + 1] = block.volatility[used : used + take + 1]
            filled, used = filled + take, used + take
            if filled == rows:
                origin, filled, n = chunk.log_prices[-1].copy(), 0, n - rows
                yield chunk


class Draws(NamedTuple):
    """The noise over (0, `span`]."""

    times: Floats  # (k,), in order
    jumps: Floats  # (k, d), those of L; a model may overwrite them
    span: float
    stream: Stream  # For the Brownian part


class Overflow(ValueError):
    """The simulated volatility left the range of floating-point numbers."""


def plot_path(
    log_prices: Floats, volatility: Floats, delta: float, names: tuple[str, ...]
) -> "Figure":
    """Draw log prices over the square roots of V's diagonal and V's correlations."""
    from ..._core.figures import add_legend, draw_covariances, stacked_panels

    figure, panels = stacked_panels(3 if len(names) > 1 else 2, 9, 2.1)
    time = delta * np.arange(len(log_prices))
    add_legend(panels[0], panels[0].plot(time, log_prices, linewidth=0.8), names)
    draw_covariances(panels[1:], time, volatility, names)
    panels[0].set_ylabel("log price G")
    panels[1].set_ylabel("volatility, √V[i,i]")
    panels[-1].set_xlabel("time")
    return figure
