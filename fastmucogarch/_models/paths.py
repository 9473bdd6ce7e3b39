"""Simulated paths as users receive them, whole or cut into chunks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._data.returns import asset_names
from .._plotting.series import plot_path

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
    """

    returns: Floats
    volatility: Floats | None
    delta: float
    _origin: Floats | float = field(default=0.0, repr=False)

    @cached_property
    def log_prices(self) -> Floats:
        """G at the grid's points, shape (n + 1, d): from 0, or where the last chunk ended."""
        *paths, n, d = self.returns.shape
        levels = np.empty((*paths, n + 1, d))
        levels[..., 0, :], levels[..., 1:, :] = self._origin, self.returns
        return np.cumsum(levels, axis=-2, out=levels)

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
