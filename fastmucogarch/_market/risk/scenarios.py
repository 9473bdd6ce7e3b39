"""Simulated futures, for risk and for users who price their own instruments.

A fitted model's come from filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper,
1999): each step draws a whole row of past residuals, scales it by the path's own variances, and
moves those on. They move as the filter's did after that very row, so the model's leverage, cap and
multipliers all act, and a path needs no d × d state. The kernel has the equations.

A model with no fit behind it has no residuals, and its paths come from its own noise.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats, Integers
from fastmucogarch_kernels.risk.scenarios import Pool, Steps, add_paths

from ..._core.arguments import require_memory
from ..._core.messages import counted, indicator, tick
from ..._core.parallel import child, ordered_map, serial_blas
from ..._core.returns import Returns
from ..._engine.process import Process
from ..components.model import ComponentProcess
from ..prices.lead_lag import propagate
from ..prices.screen import quoted_logs
from .filter import Segment, in_blocks
from .origin import Origin
from .residuals import WINDOW_STEPS, Window, extended, latest_window, no_residuals, split

#: The most paths times steps of one forecast, which take a minute or so for a few assets.
MAX_PATH_STEPS = 2 * 10**9
# Keys of the random streams. Changing one changes seeded results.
_NOISE_STREAM, _ROW_STREAM, _HISTORY_STREAM, _PENDING_STREAM = 20, 21, 22, 23
_BATCH = 5_000  # Paths at a time. In each step they draw each row of the usual window twice.
_BATCH_DRAWS = 2**22  # Long paths go in smaller batches, whose draws take 32 MB.
_NOISE_BATCH = 2**16  # Steps at a time, of the model's own paths.
_MOST_EXACT = 32  # The model's own paths cost d³ a step: with more assets, they would take minutes.
_SHOCK = 2.0  # Deviations. Memory is measured on a fall of this size, which is typical of a tail.


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Simulated paths of the coming returns. `Forecast.simulate` makes them.

    Attributes
    ----------
    returns : ndarray, shape (n_paths, h, d)
        Log returns, with their seasonal factors. The first is from each asset's last price.
    index : DatetimeIndex or None
        The end of each period, after a fit to prices.
    names : tuple of str
    """

    returns: Floats = field(repr=False)
    index: Any
    names: tuple[str, ...]
    _last_logs: Floats | float = field(repr=False)

    @cached_property
    def prices(self) -> Floats:
        """The price at the end of each period, (n_paths, h, d).

        Paths start from each asset's last price, or from 1 after a filter of returns.
        """
        return np.exp(self._last_logs + self.returns.cumsum(axis=1))


@serial_blas
def scenarios(
    origin: Origin, names: tuple[str, ...], simulation: "Simulation", with_drift: bool
) -> Scenarios:
    """Return paths of the steps that follow an origin."""
    n_paths, (h, d, _) = simulation.n_paths, origin.covariances.shape
    require_memory(2 * n_paths * h * d, f"{n_paths:,} paths of {h:,} steps", "Use fewer")
    returns = np.concatenate(list(simulation.batches(origin, np.arange(d), each_step=True)))
    returns += origin.means(with_drift)
    last = origin.state.last
    last_logs = 0.0 if last is None or not len(last.logs) else quoted_logs(last)
    return Scenarios(returns, origin.horizon.times, names, last_logs)


def require_few_paths(n_paths: int, steps: int) -> None:
    """Refuse paths that would take too long, or whose losses alone would not fit in memory."""
    if n_paths * steps > MAX_PATH_STEPS:
        raise ValueError(
            f"{n_paths:,} paths of {counted(steps, 'step')} are too many: the limit is "
            f"{MAX_PATH_STEPS:,} paths times steps. Use at most {MAX_PATH_STEPS // steps:,} paths, "
            "or a shorter horizon."
        )
    require_memory(3 * n_paths, f"{n_paths:,} paths", "Use fewer")


class Simulation:
    """Simulates a model from one origin or from many, with the same random numbers for each."""

    def __init__(
        self,
        process: Process,
        n_paths: int,
        root: np.random.SeedSequence,
        threads: int = 1,
        many_origins: bool = False,
    ) -> None:
        self.process, self.n_paths = process, n_paths
        self._root, self._threads = root, threads
        self._persistence = cache(partial(_persistence, process))
        draws = partial(_row_draws, root)
        self._row_draws = cache(draws) if many_origins else draws

    def batches(self, origin: Origin, assets: Integers, each_step: bool) -> Iterator[Floats]:
        """Yield some assets' returns less their means, for a batch of paths at a time.

        The shape is (paths, h, assets) with `each_step`, and else (paths, 1, assets), for the sums.
        The assets must include all that lead another.
        """
        h, window = origin.horizon.steps, origin.window or self._simulated_window
        require_few_paths(self.n_paths, h)
        simulate: Callable[[int, int], Floats]
        if window is None:
            size = max(1, _NOISE_BATCH // h)
            simulate = partial(self._from_noise, origin, assets, each_step)
        else:
            size = max(1, min(_BATCH, _BATCH_DRAWS // h))
            pool, steps = self._pool(origin, window, assets), _steps(origin, window, assets)
            pending = origin.pending_moves(assets)
            simulate = partial(self._from_rows, pool, steps, pending, each_step)

        def batch(first: int) -> Floats:
            tick()
            return simulate(first, min(size, self.n_paths - first))

        with indicator(f"Simulating {self.n_paths:,} paths"):
            yield from ordered_map(batch, range(0, self.n_paths, size), self._threads)

    def _from_noise(
        self, origin: Origin, assets: Integers, each_step: bool, first: int, count: int
    ) -> Floats:
        horizon, stream = origin.horizon, child(self._root, _NOISE_STREAM, first)
        simulator = self.process.simulator_from(origin.state)
        returns = simulator.paths(count, horizon.steps, stream, 1).returns
        if horizon.scales is not None:
            returns *= horizon.scales
        returns = propagate(horizon.lead_lag, returns)[:, :, assets]
        return returns if each_step else returns.sum(axis=1, keepdims=True)

    @cached_property
    def _simulated_window(self) -> Window | None:
        """For many assets, the residuals of one simulated history stand for the model's noise."""
        process = self.process
        if process.dim <= _MOST_EXACT or not isinstance(process, ComponentProcess):
            return None
        state, length = process.first_state(), WINDOW_STEPS
        stream = child(self._root, _HISTORY_STREAM, 0)
        history = Returns(process.simulator_from(state).path(length, stream, 1).returns)
        blocks = in_blocks(process, Segment(state, history))
        return latest_window(extended(no_residuals(process), blocks))

    def _from_rows(
        self,
        pool: Pool,
        steps: Steps,
        pending: Floats | None,
        each_step: bool,
        first: int,
        count: int,
    ) -> Floats:
        h, d = steps.loadings.shape
        returns = np.zeros((count, h if each_step else 1, d))
        add_paths(pool, steps, self._row_draws(_ROW_STREAM, first, count, h), returns)
        if pending is not None:
            draws = self._row_draws(_PENDING_STREAM, first, count, 1)[:, 0]
            returns[:, 0] += pending.take((len(pending) * draws).astype(int), axis=0, mode="clip")
        return returns

    def _pool(self, origin: Origin, window: Window, assets: Integers) -> Pool:
        """Return the rows that the paths of some assets draw."""
        covariances, scales, h = origin.covariances, origin.horizon.scales, origin.horizon.steps
        if scales is None:
            first, average = covariances[0], covariances.mean(axis=0)
        else:
            first = covariances[0] / np.outer(scales[0], scales[0])
            average = np.einsum("tij,ti,tj->ij", covariances, 1 / scales, 1 / scales) / h
        log_variances = [window.log_variances, split(first[None], window.market).log_variances]
        columns = np.append(0, assets + 1)
        arrays = (
            _recoloured(window, average, columns),
            _revisions(np.vstack([part.take(columns, axis=1) for part in log_variances])),
            self._persistence(tuple(window.market.tolist()), h)[columns],
        )
        return Pool(*(array.astype(np.float32) for array in arrays))


def _steps(origin: Origin, window: Window, assets: Integers) -> Steps:
    """Return the forecast of each step for some of the assets."""
    scales, phi = origin.horizon.scales, origin.horizon.lead_lag
    parts = split(origin.covariances, window.market, scales)
    sizes = 1.0 if scales is None else scales
    phi = np.empty((0, 0)) if phi is None else phi[np.ix_(assets, assets)]
    followers, leaders = np.array(np.nonzero(phi), np.int64, order="C")
    return Steps(
        (sizes * parts.loadings).take(assets, axis=1),
        (sizes * parts.remainders).take(assets, axis=1),
        followers,
        leaders,
        phi[followers, leaders],
    )


def _row_draws(root: np.random.SeedSequence, key: int, first: int, count: int, h: int) -> Floats:
    """Return a Latin hypercube, (count, h): in each step, a batch spreads evenly over the rows."""
    generator = np.random.default_rng(child(root, key, first))
    strata = generator.permuted(np.tile(np.arange(count), (h, 1)), axis=1)
    return np.ascontiguousarray((strata.T + generator.random(h)) / count)


def _recoloured(window: Window, covariance: Floats, columns: Integers) -> Floats:
    """Return some columns of the m and ε of rows that have been given a covariance."""
    parts = split(covariance, window.market)
    colouring = window.colouring(covariance)
    to_market = np.zeros((len(colouring), 1))
    to_market[0] = 1 / np.sqrt(window.covariance[0, 0] or 1)
    to_remainders = (colouring - to_market * parts.loadings) / parts.remainders
    matrix = np.hstack([to_market, to_remainders])[:, columns]
    return window.rows @ matrix - window.mean @ matrix


def _revisions(log_variances: Floats) -> Floats:
    """Return the factor, of mean 1, by which each step's news moved the next step's variances.

    The part of a move that the level before it explains is mean reversion, and is taken out.
    """
    moves = np.diff(log_variances, axis=0)
    levels = log_variances[:-1] - log_variances[:-1].mean(axis=0)
    spreads = np.einsum("ti,ti->i", levels, levels) + 1e-12  # A variance may be constant.
    factors = np.exp(moves - levels * (np.einsum("ti,ti->i", levels, moves) / spreads))
    return factors / factors.mean(axis=0)


@np.errstate(all="ignore")  # A model may have no response at all, or one that overflows.
def _persistence(process: Process, weights: tuple[float, ...], h: int) -> Floats:
    """Return the share φ of a revision that outlasts a step: the market's, then each asset's.

    The model forgets at several rates. The one rate that stands for them gives a fall in every
    asset the same effect on the variance of the sum of h returns.
    """
    if h <= 2:  # No revision lives long enough to fade.
        return np.zeros(1 + process.dim)
    start, market = process.first_state(), np.array(weights)
    std_devs = np.sqrt(np.diag(process.predict(start, 1)[0]))

    def variances_after(shock: float) -> Floats:
        _, state = process.filter_steps(
            Returns(-shock * np.copysign(std_devs, market)[None]), start
        )
        ahead = process.predict(state, h - 1)
        return np.column_stack([ahead @ market @ market, np.diagonal(ahead, axis1=1, axis2=2)])

    response = variances_after(_SHOCK) / variances_after(_SHOCK / 2) - 1
    pairs = np.arange(h - 1, 0, -1)  # The number of pairs of steps at each distance.
    rates = 1 - np.geomspace(1, 1e-3, 200)
    effects = np.polynomial.polynomial.polyval(rates, pairs)
    return np.interp(np.nan_to_num(pairs @ response / response[0]), effects, rates)
