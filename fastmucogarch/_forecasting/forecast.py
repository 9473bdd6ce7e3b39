"""Forecasts from the filter's last state."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._data.returns import asset_names, complete, show_time
from .._models.base import Engine, settled
from .._render.figures import plot_response
from .._runtime.arguments import require_memory, whole
from .._runtime.messages import printable
from .._runtime.parallel import Seed, as_sequence, thread_count
from .filter import Coming, Track, require_no_overflow, std_devs
from .risk import (
    SIMULATION,
    Risk,
    by_asset,
    checked_level,
    checked_paths,
    has_one_step_law,
    one_step_tail,
    path_tail,
    portfolio_weights,
)
from .tables import correlations, covariance_frame, forecast_lines

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


# Forecasts from the filter's last state.


@dataclass(frozen=True, eq=False)
class Forecast:
    """The covariances of the coming returns, in the square of their unit.

    Attributes
    ----------
    covariance : ndarray, shape (h, d, d)
        Row i is for the single return i + 1 periods ahead, with its seasonal factor.
    names : tuple of str
    """

    covariance: Floats
    names: tuple[str, ...]
    _track: Track = field(repr=False)
    _coming: Coming = field(repr=False)

    @property
    def horizon(self) -> int:
        """The number of periods, h."""
        return len(self.covariance)

    @property
    def index(self) -> Any:
        """The end of each period, after a fit to prices; otherwise None.

        The times follow the weekly calendar, which knows of no coming holiday.
        """
        return self._coming.times

    @property
    def correlation(self) -> Floats:
        """The correlations of `covariance`, shape (h, d, d)."""
        return correlations(self.covariance)

    @property
    def total_covariance(self) -> Floats:
        """The covariance of the sum of the h returns, which are uncorrelated; shape (d, d)."""
        return self.covariance.sum(axis=0)

    def to_frame(self) -> "pd.DataFrame":
        """Return `covariance` indexed by (time, asset). With no `index`, times are 1 to h."""
        times = range(1, self.horizon + 1) if self.index is None else self.index
        return covariance_frame(self.covariance, times, self.names)

    def risk(
        self,
        weights: Any = None,
        *,
        level: float = 0.01,
        n_paths: int = 100_000,
        seed: Seed = 0,
        n_jobs: int | None = None,
    ) -> Risk:
        """Return a portfolio's value at risk and expected shortfall over the whole horizon.

        Over several periods they are simulated. Over one, the standard deviation is known, and the
        tail is that of the portfolio's past standardised residuals; or that of the noise, if fewer
        than five of those lie in the tail or the model was not fitted. With enough residuals, the
        risk also allows for any clustering left in them. After a fit to prices, it includes the
        means. A `MUCOGARCH` of returns is always simulated, as it stands.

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
        track, vector = self._track, portfolio_weights(weights, self.names)
        level, n_paths = checked_level(level), whole("n_paths", n_paths)
        root, threads = as_sequence(seed), thread_count(n_jobs)
        if self.horizon == 1 and has_one_step_law(track):
            tail, source = one_step_tail(track, vector, level)
            size, n_paths = float(std_devs(self.covariance, vector)[0]), 0
        else:
            size, n_paths, source = 1.0, checked_paths(n_paths, level), SIMULATION
            ahead = track, self._coming, self.covariance
            tail = path_tail(*ahead, vector, level, n_paths, root, threads)
        gain = self.horizon * float(vector @ track.means)
        named = dict(zip(self.names, vector.tolist(), strict=True))
        value_at_risk, shortfall = size * tail.quantile - gain, size * tail.mean - gain
        return Risk(value_at_risk, shortfall, level, self.horizon, named, n_paths, source)

    def __str__(self) -> str:
        if self.index is None:
            labels = [f"period +{i + 1}" for i in range(self.horizon)]
        else:
            labels = [show_time(time) for time in self.index]
        return printable("\n".join(forecast_lines(self.covariance, labels, self.names)))


def coming_steps(track: Track, horizon: int) -> Coming:
    """Return the next steps, if their covariances fit in memory."""
    d = track.engine.process.dim
    require_memory(2 * horizon * d * d, f"A horizon of {horizon:,}", "Use a shorter one")
    return track.coming(horizon)


def covariances(engine: Engine, Y: Floats, horizon: int, scales: Floats | None) -> Floats:
    """Return the covariances of the next steps, given the roots of their seasonal factors."""
    covariance = engine.forecast(Y, horizon)
    if scales is not None:
        covariance *= scales[:, :, None] * scales[:, None, :]
    return covariance


def require_finite_forecast(covariance: Floats) -> Floats:
    """Return covariances, or raise if they overflowed."""
    if not np.isfinite(covariance).all():
        raise ValueError(
            f"horizon is {len(covariance)}, by which the forecast overflows; shorten it."
        )
    return covariance


def forecast(track: Track, horizon: int) -> Forecast:
    """Return the forecast of the steps that follow a track."""
    coming = coming_steps(track, horizon)
    covariance = covariances(track.engine, track.state.Y, horizon, coming.scales)
    names = asset_names(track.names, track.engine.process.dim)
    return Forecast(require_finite_forecast(covariance), names, track, coming)


# How one return changes the forecasts: Hafner and Herwartz's volatility impulse response.


@dataclass(frozen=True, eq=False)
class ImpulseResponse:
    """What a return in the next period would add to the covariances of the periods after it.

    Attributes
    ----------
    covariance : ndarray, shape (h, d, d)
        Row i is for the return i + 1 periods after the shock: its forecast given the shock, less
        its forecast now. A shock that is smaller than expected gives negative variances.
    names : tuple of str
    """

    covariance: Floats
    names: tuple[str, ...]
    _baseline: Floats = field(repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """Return `covariance` indexed by (periods after the shock, asset)."""
        return covariance_frame(self.covariance, range(1, len(self.covariance) + 1), self.names)

    def plot(self) -> "Figure":
        """Draw the changes of the volatilities and of the correlations (needs the `plot` extra)."""
        return plot_response(self._baseline, self._baseline + self.covariance, self.names)


def impulse_response(track: Track, shock: Any, horizon: int) -> ImpulseResponse:
    """Return the response to a next return of `shock`."""
    engine, Y = track.engine, track.state.Y
    names = asset_names(track.names, engine.process.dim)
    surprise = by_asset("shock", shock, names) - track.means
    scales = coming_steps(track, horizon + 1).scales
    first, later = (None, None) if scales is None else (scales[:1], scales[1:])
    news = complete(surprise[None])._replace(scales=first)
    total, after = engine.advance_prices(news, settled(Y))
    require_no_overflow(total, after.Y)
    baseline = covariances(engine, Y, horizon + 1, scales)[1:]
    with np.errstate(invalid="ignore"):  # Both may have overflowed.
        change = covariances(engine, after.Y, horizon, later) - baseline
    return ImpulseResponse(require_finite_forecast(change), names, baseline)
