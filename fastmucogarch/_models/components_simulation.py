"""Exact simulation of the component model."""

from collections.abc import Callable
from functools import partial
from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from fastmucogarch_kernels.components import simulation as kernels
from fastmucogarch_kernels.noise.streams import Jumps, Stream, draw_normals
from fastmucogarch_kernels.numerics.cholesky import workspace
from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import as_size

from .._runtime.parallel import serial_blas
from .noise import jumps_per_step
from .simulation import (
    BlockSimulator,
    Draws,
    Path,
    burn_in_steps,
    draw,
    euler_substeps,
    overflow,
    streams_of,
)
from .symmetric import pack, unpack

if TYPE_CHECKING:
    from .components import ComponentProcess

# The component model in the form that the simulation kernels take.


_MOST_STEPS, _MOST_ENTRIES = 2**15, 2**18  # Of a block, and of the areas under its V.


class ComponentDynamics:
    """The `Dynamics` of the component model. A state is packed Y, (K, p), in the kernels' units."""

    remedy = "Start from a smaller y0, or express the returns in larger units"

    def __init__(self, process: "ComponentProcess", substeps: int) -> None:
        self.dim = process.dim
        self._size = as_size(process.dim, kernels.UNROLLED)
        self._substeps = substeps
        self._brownian = float(np.sqrt(process.noise.sigma_w * process.delta))
        # In these units each variance is near 1, so that their products neither overflow nor
        # underflow. They are powers of two, which scale without rounding.
        self._units = np.ldexp(1.0, np.frexp(np.diag(process.mean_volatility))[1] // 2)
        self._square_units = pack(np.outer(self._units, self._units))
        self.block_length = min(_MOST_STEPS, _MOST_ENTRIES // len(self._square_units))

        decay, outer, common, own, leverage = process.table.T.copy()
        gain = decay / process.noise.sigma_l
        self._rates = decay * process.delta
        self._feeds = kernels.Feeds(
            self.scaled(process.C), gain * outer, gain * common / self.dim, gain * own, leverage
        )

    def scaled(self, matrices: Floats) -> Floats:
        """Return symmetric matrices packed, and in the kernels' units."""
        return np.ascontiguousarray(pack(matrices) / self._square_units)

    def _jump_part(
        self, start: Floats, end: Floats, draws: Draws, grid: Floats, out: Path
    ) -> Floats:
        """Write paths' jumps and volatility; return the areas under V − C, if they are needed.

        `grid` holds the n + 1 points of each path, and `end` gets the last path's last state.
        """
        (n_paths, n, _), p = out.returns.shape, start.shape[1]
        shape = len(start), len(draws.times) + grid.size
        events = kernels.Events(np.empty(shape[1], bool), np.empty(shape), np.empty(shape))
        kernels.schedule(draws.times, grid.ravel(), self._rates, self._substeps, events)
        areas = np.empty((n_paths, n if self._brownian else 0, p))
        levels = np.empty((n_paths, 0 if out.volatility is None else n + 1, p))
        kernels.advance(
            self._size, self._feeds, events, draws.jumps, start, end, workspace(self._size),
            out.returns, areas, levels,
        )  # fmt: skip
        if out.volatility is not None:
            out.volatility[:] = unpack(levels * self._square_units)
        return areas

    def _complete(self, areas: Floats, stream: Stream, returns: Floats) -> bool:
        """Add the Brownian part, and go to the assets' units; return False on overflow."""
        moves = returns.reshape(-1)
        if self._brownian:
            normals = np.empty(len(moves))
            draw_normals(stream, self._brownian, normals)
            floor, work = self._feeds.floor, workspace(self._size)
            kernels.add_brownian(self._size, floor, areas.reshape(-1), normals, work, moves)
        return kernels.rescale(self._size, self._units, moves)

    def burn_in(self, state: Floats, draws: Draws) -> None:
        no_steps = Path(np.empty((1, 0, self.dim)), None, 1.0)
        self._jump_part(state, state, draws, np.array([draws.span]), no_steps)

    def advance(self, state: Floats, draws: Draws, out: Path) -> Callable[[], bool]:
        volatility = None if out.volatility is None else out.volatility[None]
        one_path = Path(out.returns[None], volatility, out.delta)
        areas = self._jump_part(state, state, draws, np.arange(draws.span + 1), one_path)
        return partial(self._complete, areas, draws.stream, out.returns)

    def _independent_jumps(
        self, start: Floats, jumps: Jumps, burn_in: float, stream: Stream, out: Path
    ) -> Floats:
        """Run `_jump_part` on consecutive stretches of one noise, a stretch for each path."""
        n_paths, n, _ = out.returns.shape
        lead = ceil(burn_in)  # Whole steps keep Euler's substeps in line with the grid.
        grid = (lead + n) * np.arange(n_paths)[:, None] + lead + np.arange(n + 1.0)
        draws = draw(jumps, self.dim, float(grid[-1, -1]), stream)
        return self._jump_part(start, np.empty_like(start), draws, grid, out)

    def short_paths(
        self, start: Floats, jumps: Jumps, burn_in: float, stream: Stream, out: Path
    ) -> bool:
        areas = self._independent_jumps(start, jumps, burn_in, stream, out)
        finite = out.volatility is None or bool(np.isfinite(out.volatility).all())
        return finite and self._complete(areas, stream, out.returns)

    @np.errstate(all="ignore")  # An overflow shows in the result.
    def portfolio_returns(
        self, start: Floats, jumps: Jumps, stream: Stream, weights: Floats, n_paths: int
    ) -> Floats:
        """Return each weights[t]' returns[t] of paths from `start`, (n_paths, n).

        Given the jumps, the Brownian part of each is one normal number. So no step needs a
        Cholesky factor for it.
        """
        out = Path(np.empty((n_paths, *weights.shape)), None, 1.0)
        areas = self._independent_jumps(start, jumps, 0.0, stream, out)
        weights = weights * self._units
        totals: Floats = np.einsum("pti,ti->pt", out.returns, weights)
        if self._brownian:
            # w'Xw is the product of packed X with packed ww', doubled off the diagonal.
            forms = pack(weights[:, :, None] * weights[:, None, :] * (2 - np.eye(self.dim)))
            variances = np.einsum("pta,ta->pt", areas, forms) + forms @ self._feeds.floor
            normals = np.empty(totals.shape)
            draw_normals(stream, self._brownian, normals.reshape(-1))
            totals += np.sqrt(abs(variances)) * normals
        return totals


# Exact simulation of the component model.


#: The longest burn-in, in jumps times entries of V: about half a minute.
_MOST_BURN_IN_WORK = 3e9
_PORTFOLIOS = 4  # What a stream is for; the driver has the numbers before it.


class ComponentSimulator(BlockSimulator):
    """Simulates the component model with fixed options; `y0` is a checked state, (K, d, d)."""

    _dynamics: ComponentDynamics

    @serial_blas
    def __init__(
        self,
        process: "ComponentProcess",
        scheme: str = "exact",
        substeps: int = 10,
        y0: Floats | None = None,
        volatility: bool = False,
    ) -> None:
        jumps = jumps_per_step(process.noise, process.delta)
        dynamics = ComponentDynamics(process, euler_substeps(scheme, substeps))
        if y0 is None:
            start, burn_in = process.mean_state, _burn_in(process, jumps.rate)
        else:
            start, burn_in = y0, 0.0
        super().__init__(
            dynamics, jumps, process.delta, dynamics.scaled(start), burn_in, volatility
        )

    def portfolio_returns(
        self, weights: Floats, n_paths: int, root: np.random.SeedSequence
    ) -> Floats:
        """Return each weights[t]' returns[t] of independent paths, (n_paths, n)."""
        if self._burn_in:
            return super().portfolio_returns(weights, n_paths, root)
        per_group, streams = max(1, self._paths_per_block(len(weights))), streams_of(root)
        totals = np.empty((n_paths, len(weights)))
        for first in range(0, n_paths, per_group):
            group = totals[first : first + per_group]
            group[:] = self._dynamics.portfolio_returns(
                self._start, self._jumps, streams(_PORTFOLIOS, first), weights, len(group)
            )
        if not np.isfinite(totals).all():
            raise overflow(self._dynamics, len(weights))
        return totals


def _burn_in(process: "ComponentProcess", jumps_a_step: float) -> float:
    """Return the steps in which the variances' mean, which is the slowest, forgets its start."""
    decay, outer, common, own, _ = process.table.T
    drift = (decay * (outer + common + own))[:, None] - np.diag(decay)
    steps = burn_in_steps(np.linalg.eigvals(drift).real.max() * process.delta)
    if steps * jumps_a_step * process.dim * (process.dim + 1) / 2 > _MOST_BURN_IN_WORK:
        raise ValueError(
            f"y0 is None, which asks for a stationary start, but the volatility takes {steps:.3g} "
            "steps to forget where it began. Raise the smallest decay or lower the weights, or "
            "pass y0."
        )
    return steps
