"""Exact simulation of the component model."""

from collections.abc import Callable
from functools import partial
from math import ceil
from typing import Protocol

import numpy as np

from fastmucogarch_kernels.components import simulation as kernels
from fastmucogarch_kernels.noise.streams import Stream, draw_normals
from fastmucogarch_kernels.numerics.cholesky import workspace
from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import as_size

from ..._core.parallel import serial_blas
from ..._engine.simulation.paths import Draws, Path
from ..._engine.simulation.simulator import (
    Simulated,
    Simulator,
    burn_in_steps,
    lanes_of,
    one_a_lane,
)
from ..._engine.symmetric import pack, unpack

# The steps of a block, and the entries of the areas under its V (2 MB). Seeded paths rest on them.
_MOST_STEPS, _MOST_ENTRIES = 2**15, 2**18
#: The longest burn-in, in jumps times entries of V: about half a minute.
_MOST_BURN_IN_WORK = 3e9
_NOTHING = one_a_lane([np.empty((0, 0))])
_NO_OUTPUTS = kernels.Outputs(
    _NOTHING, _NOTHING, one_a_lane([np.empty((0, 0), np.uint64)]), 0.0, np.empty(0)
)


class Components(Simulated, Protocol):
    """The component model, as its simulator sees it."""

    @property
    def mean_volatility(self) -> Floats: ...
    @property
    def C(self) -> Floats: ...
    @property
    def table(self) -> Floats: ...
    @property
    def mean_state(self) -> Floats: ...


class ComponentSimulator(Simulator):
    """The simulator of the component model. A state is packed Y, (K, p), in the kernels' units.

    `y0` is checked already, and has the shape (K, d, d).
    """

    remedy = "Start from a smaller y0, or express the returns in larger units"
    is_splittable = True
    serial_share, lanes_cost = 0.8, 5.0

    @serial_blas
    def __init__(
        self,
        process: Components,
        scheme: str = "exact",
        substeps: int = 10,
        y0: Floats | None = None,
        volatility: bool = False,
    ) -> None:
        # In these units each variance is near 1, so that their products neither overflow nor
        # underflow. They are powers of two, which scale without rounding.
        self._units = np.ldexp(1.0, np.frexp(np.diag(process.mean_volatility))[1] // 2)
        self._square_units = pack(np.outer(self._units, self._units))
        block_length = min(_MOST_STEPS, _MOST_ENTRIES // len(self._square_units))
        super().__init__(process, scheme, substeps, volatility, block_length)
        self._size = as_size(self.dim, kernels.UNROLLED)
        self._lanes_version = ("components", self._size) if self.dim in kernels.UNROLLED else None

        decay, outer, common, own, leverage = process.table.T.copy()
        gain = decay / process.noise.sigma_l
        self._rates = decay * process.delta
        floor = pack(process.C) / self._square_units
        self._feeds = kernels.Feeds(
            floor, gain * outer, gain * common / self.dim, gain * own, leverage
        )
        if y0 is None:
            y0, self._burn_in_steps = process.mean_state, _burn_in(process, self._jumps.rate)
        self._start = pack(y0) / self._square_units

    def burn_in(self, state: Floats, draws: Draws) -> None:
        no_steps = Path(np.empty((1, 0, self.dim)), None, 1.0)
        self._jump_part(state, state, draws, np.array([draws.span]), no_steps)

    def advance(self, state: Floats, draws: Draws, out: Path) -> Callable[[], bool]:
        volatility = None if out.volatility is None else out.volatility[None]
        one_path = Path(out.returns[None], volatility, out.delta)
        areas = self._jump_part(state, state, draws, np.arange(draws.span + 1), one_path)
        return partial(self._complete, areas, draws.stream, out.returns)

    def warm_up(self, states: Floats, draws: list[Draws], skipped: int) -> None:
        tails = []
        for block in draws:
            first = np.searchsorted(block.times, skipped, side="right")
            tails.append(block._replace(times=block.times[first:], jumps=block.jumps[first:]))
        if len(states) == 1:
            grid = np.arange(skipped, tails[0].span + 1)
            unused = Path(np.empty((1, len(grid) - 1, self.dim)), None, 1.0)
            self._jump_part(states[0], states[0], tails[0], grid, unused)
        else:
            with lanes_of(states) as lanes:
                self._lanes_call(lanes, tails, skipped)()

    def _advance_in_lanes(self, states: Floats, draws: list[Draws], outs: list[Path]) -> list[bool]:
        points = self.block_steps + 1 if self._keeps_volatility else 0
        levels = np.empty((len(states), points, len(self._square_units)))
        # A spare lane needs a stream of its own, to draw what the last lane draws.
        streams = tuple(stream.copy() for stream in one_a_lane(block.stream for block in draws))
        returns = one_a_lane(out.returns for out in outs)
        outputs = kernels.Outputs(returns, one_a_lane(levels), streams, self._brownian, self._units)
        with lanes_of(states) as lanes:
            faults = self._lanes_call(lanes, draws, 0, outputs)()
        for out, packed in zip(outs, levels, strict=True):
            if out.volatility is not None:
                out.volatility[:] = unpack(packed * self._square_units)
        return list(faults[: len(outs)] == 0)

    def _lanes_call(
        self,
        lanes: Floats,
        draws: list[Draws],
        skipped: int = 0,
        outputs: kernels.Outputs = _NO_OUTPUTS,
    ) -> partial[Floats]:
        times = one_a_lane(block.times for block in draws)
        jumps = one_a_lane(block.jumps for block in draws)
        return partial(
            kernels.advance_in_lanes, self._size, self._feeds, self._rates, self._substeps, times,
            jumps, skipped, int(draws[0].span), lanes, outputs,
        )  # fmt: skip

    def _short_paths(self, stream: Stream, out: Path) -> bool:
        areas = self._independent_jumps(stream, out)
        finite = out.volatility is None or bool(np.isfinite(out.volatility).all())
        return finite and self._complete(areas, stream, out.returns)

    def _independent_jumps(self, stream: Stream, out: Path) -> Floats:
        """Run `_jump_part` on consecutive intervals of one noise, an interval for each path."""
        n_paths, n, _ = out.returns.shape
        lead = ceil(self._burn_in_steps)  # Whole steps keep Euler's substeps in line with the grid.
        grid = (lead + n) * np.arange(n_paths)[:, None] + lead + np.arange(n + 1.0)
        draws = self._draw(float(grid[-1, -1]), stream)
        return self._jump_part(self._start, np.empty_like(self._start), draws, grid, out)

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


def _burn_in(process: Components, jumps_a_step: float) -> float:
    """Return the steps in which the variances' mean, which is the slowest, forgets its start."""
    decay, outer, common, own, _ = process.table.T
    drift = (decay * (outer + common + own))[:, None] - np.diag(decay)
    steps = burn_in_steps(np.linalg.eigvals(drift).real.max() * process.delta)
    if steps * jumps_a_step * process.dim * (process.dim + 1) / 2 > _MOST_BURN_IN_WORK:
        raise ValueError(
            f"y0 is None, which asks for a stationary start, but the volatility takes {steps:.3g} "
            f"steps to forget where it began, at a rate of {jumps_a_step:.3g} jumps a step. Raise "
            "the smallest decay, lower the weights or the jump rate, or pass y0."
        )
    return steps
