"""Forecasts from each of many consecutive times, as a backtest needs them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fastmucogarch_kernels.options import Floats

from .._runtime.seeds import child
from .forecast import covariances
from .stretch import RECENT_STEPS, Stretch, portfolio_residuals, recent_residuals, std_devs
from .tails import noise_tail, residual_tail, simulated_tail
from .track import Track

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
    stretch = following.stretch
    if horizon == 1:
        covariance, surprises = following.covariance[:count], stretch.surprises[:count]
        residuals = portfolio_residuals(surprises, covariance, weights)
        tails = _one_step_tails(track, residuals, weights, level)
    else:
        covariance = _total_covariances(track, stretch, count, horizon)
        surprises = _period_surprises(track, stretch, horizon)[:count]
        paths = _paths(track, horizon, n_paths, child(seed, _PATHS, 0))
        tails = _path_tails(track, paths, stretch.observations.scales, count, weights, level)
    mean = np.broadcast_to(horizon * track.means, surprises.shape)
    risks = std_devs(covariance, weights)[:, None] * tails - horizon * (weights @ track.means)
    return Origins(covariance, mean, surprises + mean, risks[:, 0], risks[:, 1])


def _one_step_tails(track: Track, later: Floats, weights: Floats, level: float) -> Floats:
    """Return the standardised tail that `Forecast.risk` takes before each later step, (n, 2)."""
    of_noise = noise_tail(track.engine.process, level)
    if not track.recent:
        return np.array([of_noise] * len(later))
    past = recent_residuals(track.engine, track.recent, weights)
    residuals = np.concatenate([past, later])
    ends = range(len(past), len(residuals))
    windows = (residuals[max(0, end - RECENT_STEPS) : end] for end in ends)
    return np.array([residual_tail(window, level) or of_noise for window in windows])


@np.errstate(all="ignore")  # An overflow shows in the result.
def _total_covariances(track: Track, stretch: Stretch, count: int, horizon: int) -> Floats:
    engine, state, totals = track.engine, stretch.state, []
    for step in range(count):
        scales = stretch.observations.rows(step, step + horizon).scales
        totals.append(covariances(engine, state.Y, horizon, scales).sum(axis=0))
        _, state = engine.advance_prices(stretch.observations.rows(step, step + 1), state)
    return np.array(totals)


def _period_surprises(track: Track, stretch: Stretch, horizon: int) -> Floats:
    """Return the sums of the moves; a price that is missing within a period does no harm."""
    priced = np.vstack([track.priced, stretch.observations.priced()])
    moves = np.nan_to_num(stretch.observations.moves)
    sums = sliding_window_view(moves, horizon, axis=0).sum(axis=2)
    return np.where(priced[:-horizon] & priced[horizon:], sums, np.nan)


def _paths(track: Track, horizon: int, n_paths: int, root: np.random.SeedSequence) -> Floats:
    """Return paths from the model's mean state, (n_paths, horizon, d)."""
    simulator = track.engine.simulator(y0=track.engine.first_state())
    return simulator.paths(n_paths, horizon, root, 1).returns


def _path_tails(
    track: Track, paths: Floats, scales: Floats | None, count: int, weights: Floats, level: float
) -> Floats:
    """Return each period's standardised tail, (count, 2).

    The state sets the size of a loss, and hardly its shape. So one set of paths serves all
    periods, which differ only in where their nights and weekends fall.
    """
    engine, (_, horizon, d) = track.engine, paths.shape
    plain = engine.forecast(engine.first_state(), horizon)
    by_pattern: dict[bytes, Floats] = {}
    tails = []
    for step in range(count):
        pattern = np.ones((horizon, d)) if scales is None else scales[step : step + horizon]
        if (key := pattern.tobytes()) not in by_pattern:
            held = weights * pattern
            size = np.sqrt(np.einsum("ti,tij,tj->", held, plain, held))
            losses = -paths.reshape(len(paths), -1) @ held.ravel()
            by_pattern[key] = np.array(simulated_tail(losses, level)) / (size or 1.0)
        tails.append(by_pattern[key])
    return np.array(tails)
