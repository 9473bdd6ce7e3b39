"""Forecasts from each of many consecutive times, as a backtest needs them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fastmucogarch_kernels.options import Floats

from .._runtime.parallel import child
from .filter import RECENT_STEPS, Stretch, Track, portfolio_residuals, recent_residuals, std_devs
from .forecast import covariances
from .risk import Correction, Tail, correction_of, noise_tail, residual_tail, simulated_tail

_PATHS = 21  # What a stream is for.


class Origins(NamedTuple):
    """A row for each period. Period i begins after i of the later steps."""

    covariance: Floats
    mean: Floats
    returns: Floats  # NaN for an asset that lacks a price at either end.
    value_at_risk: Floats
    expected_shortfall: Floats


def from_origins(
    track: Track,
    later: Any,
    *,
    count: int,
    horizon: int,
    weights: Floats,
    level: float,
    n_paths: int,
    seed: np.random.SeedSequence,
) -> Origins:
    """Forecast `count` periods of the data that follow a track, each from the steps before it."""
    following = track.update(later)
    stretch, covariance = following.stretch, following.covariance[:count]
    residuals = portfolio_residuals(stretch.surprises[:count], covariance, weights)
    windows = _windows(track, residuals, weights)
    if horizon == 1:
        surprises, of_noise = stretch.surprises[:count], noise_tail(track.engine.process, level)
        tails = [residual_tail(window, level) or of_noise for window in windows]
        risks = std_devs(covariance, weights)[:, None] * np.array(tails)
    else:
        surprises = _period_surprises(track, stretch, horizon)[:count]
        covariance, variances = _ahead(track, stretch, count, horizon, weights)
        corrections = [correction_of(window, level) for window in windows]
        variances *= [correction.factors(horizon) for correction in corrections]
        shapes = _Shapes(track, horizon, level, corrections[0], n_paths, child(seed, _PATHS, 0))
        periods = (stretch.observations.rows(i, i + horizon) for i in range(count))
        tails = [shapes.tail(weights, period.scales) for period in periods]
        risks = np.sqrt(variances.sum(axis=1))[:, None] * np.array(tails)
    mean = np.broadcast_to(horizon * track.means, surprises.shape)
    risks -= horizon * (weights @ track.means)
    return Origins(covariance, mean, surprises + mean, risks[:, 0], risks[:, 1])


def _windows(track: Track, later: Floats, weights: Floats) -> list[Floats]:
    """Return the residuals that `Forecast.risk` would have before each of the later steps."""
    if not track.recent:
        return [later[:0]] * len(later)
    past = recent_residuals(track.engine, track.recent, weights)
    residuals = np.concatenate([past, later])
    return [residuals[max(0, end - RECENT_STEPS) : end] for end in range(len(past), len(residuals))]


@np.errstate(all="ignore")  # An overflow shows in the result.
def _ahead(
    track: Track, stretch: Stretch, count: int, horizon: int, weights: Floats
) -> tuple[Floats, Floats]:
    """Return each period's covariance, and the portfolio's variance in each of its steps."""
    engine, state, totals, variances = track.engine, stretch.state, [], []
    for step in range(count):
        scales = stretch.observations.rows(step, step + horizon).scales
        steps = covariances(engine, state.Y, horizon, scales)
        totals.append(steps.sum(axis=0))
        variances.append(std_devs(steps, weights) ** 2)
        _, state = engine.advance_prices(stretch.observations.rows(step, step + 1), state)
    return np.array(totals), np.array(variances)


def _period_surprises(track: Track, stretch: Stretch, horizon: int) -> Floats:
    """Return the sums of the moves; a price that is missing within a period does no harm."""
    priced = np.vstack([track.priced, stretch.observations.priced()])
    moves = np.nan_to_num(stretch.observations.moves)
    sums = sliding_window_view(moves, horizon, axis=0).sum(axis=2)
    return np.where(priced[:-horizon] & priced[horizon:], sums, np.nan)


class _Shapes:
    """The tails of losses with variance 1 over several steps.

    The state sets the size of a loss, and hardly its shape. So one set of paths from the mean state
    serves all periods, which differ only in where their nights and weekends fall.
    """

    def __init__(
        self,
        track: Track,
        horizon: int,
        level: float,
        correction: Correction,
        n_paths: int,
        root: np.random.SeedSequence,
    ) -> None:
        engine, mean_state = track.engine, track.engine.first_state()
        self._paths = engine.simulator(y0=mean_state).paths(n_paths, horizon, root, 1).returns
        self._covariance = engine.forecast(mean_state, horizon)
        self._level, self._correction = level, Correction(correction.weight)
        self._known: dict[bytes, Tail] = {}

    def tail(self, weights: Floats, scales: Floats | None) -> Tail:
        held = weights * (np.ones((len(self._covariance), 1)) if scales is None else scales)
        if (key := held.tobytes()) not in self._known:
            sizes = np.sqrt(np.einsum("ti,tij,tj->t", held, self._covariance, held))
            totals = self._correction.totals(np.einsum("pti,ti->pt", self._paths, held), sizes)
            self._known[key] = simulated_tail(-totals / (np.hypot.reduce(sizes) or 1), self._level)
        return self._known[key]
