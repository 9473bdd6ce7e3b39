"""Forecasts and impulse responses from the filter's last state."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.arguments import true_or_false, whole
from ..._core.figures import draw_lines, stacked_panels, std_devs_and_correlations
from ..._core.messages import printable
from ..._core.parallel import Seed, as_sequence, serial_blas, thread_count
from ..._core.returns import Returns, show_time
from ..._core.state import FilterState
from ..._core.text import frame_lines
from ..._engine.process import Process
from ..prices.adjustment import Horizon
from ..prices.lead_lag import step_covariances, total_covariance
from .filter import FilterResult
from .history import Segment, require_no_overflow
from .origin import Origin
from .portfolio import as_portfolio, by_asset
from .residuals import latest_window
from .risk import Risk, portfolio_risk, span
from .scenarios import Scenarios, Simulation, scenarios
from .tails import checked_level

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: The longest horizon: about two years of minutes. A few assets take seconds for it.
MAX_HORIZON = 10**6
# What a printed forecast shows, so that it fits a screen.
_MOST_IN_A_MATRIX, _MOST_LISTED, _MOST_PERIODS = 6, 30, 10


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
    _run: FilterResult = field(repr=False)
    _horizon: Horizon = field(repr=False)
    #: The covariances of the steps' innovations. With no lead-lag mean they are `covariance`.
    _innovations: Floats = field(repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the filtered data out of a pickle: risk needs only the state and history."""
        empty = Segment(self._run.state, self._run.segment.returns.rows(0, 0))
        return {**vars(self), "_run": replace(self._run, segment=empty)}

    @property
    def horizon(self) -> int:
        """The number of periods, h."""
        return len(self.covariance)

    @property
    def index(self) -> Any:
        """The end of each period, after a fit to prices; otherwise None.

        The times follow the weekly calendar, less the `holidays` that the forecast was given.
        """
        return self._horizon.times

    @property
    def correlation(self) -> Floats:
        """The correlations of `covariance`, shape (h, d, d)."""
        return correlations(self.covariance)

    @property
    def total_covariance(self) -> Floats:
        """The covariance of the sum of the h returns, shape (d, d).

        It is the sum of `covariance`, unless a lead-lag mean correlates the returns.
        """
        return total_covariance(self._horizon.lead_lag, self._innovations[::-1])

    def to_frame(self) -> "pd.DataFrame":
        """Return `covariance` indexed by (time, asset). With no `index`, times are 1 to h."""
        times = range(1, self.horizon + 1) if self.index is None else self.index
        return covariance_frame(self.covariance, times, self.names)

    def risk(
        self,
        weights: Any = None,
        *,
        positions: Any = None,
        level: float = 0.01,
        mean: bool = False,
        n_paths: int = 100_000,
        seed: Seed = 0,
        n_jobs: int | None = None,
    ) -> Risk:
        """Return a portfolio's value at risk and expected shortfall over the whole horizon.

        The outcomes are the paths of `simulate` or, over one period, the past rows of residuals. A
        generalised Pareto law is fitted to the worst tenth of them. The loss counts from each
        asset's last price. A model with no fit behind it takes the tail of its own paths.

        Parameters
        ----------
        weights : array_like, mapping or Series, optional
            In order or by name, where an asset that is left out has 0; by default equal, among the
            assets whose prices have not ended. The portfolio's return is the weighted sum of the
            assets' log returns.
        positions : array_like, mapping or Series, optional
            In place of weights, the money in each asset, negative if it is short. A position x
            gains x (exp(r) − 1), so returns must be log returns, and not in per cent.
        level : float
            The probability of the tail: 0.01 for the worst 1%.
        mean : bool
            Whether to include the drift that a fit to prices estimated, which is mostly chance.
        n_paths : int
            Times the horizon, at most 2,000,000,000.
        seed : int, SeedSequence or Generator
        n_jobs : int, optional
        """
        return portfolio_risk(
            self._origin(),
            self.names,
            as_portfolio(weights, positions, self.names),
            level=checked_level(level),
            with_drift=true_or_false("mean", mean),
            simulation=self._simulation(n_paths, seed, n_jobs),
        )

    def simulate(self, n_paths: int, *, mean: bool = False, seed: Seed = 0) -> Scenarios:
        """Return paths of the returns and prices over the horizon, with this forecast's covariance.

        Given the same number, `mean` and seed they are the paths behind `risk`, before that widens
        them by the bias that the past residuals show.
        """
        simulation = self._simulation(n_paths, seed, n_jobs=None)
        return scenarios(self._origin(), self.names, simulation, true_or_false("mean", mean))

    @serial_blas
    def _origin(self) -> Origin:
        run = self._run
        window = None if run.residuals is None else latest_window(run.residuals)
        return Origin(
            run.process, run.adjustment, run.state, self._horizon, self._innovations, window
        )

    def _simulation(self, n_paths: int, seed: Seed, n_jobs: int | None) -> Simulation:
        count, threads = whole("n_paths", n_paths), thread_count(n_jobs)
        return Simulation(self._run.process, count, as_sequence(seed), threads)

    def _tables(self) -> dict[str, "pd.DataFrame"]:
        """Return what is shown, by its heading: matrices for a few assets, or a row for each."""
        import pandas as pd

        h, names, total = self.horizon, self.names, self.total_covariance
        is_wide = len(names) > _MOST_IN_A_MATRIX
        shown = [0] if is_wide else sorted({*range(min(h, _MOST_PERIODS)), h - 1})
        labels = [
            f"period +{i + 1}" if self.index is None else show_time(self.index[i]) for i in shown
        ]
        std_devs = pd.DataFrame(np.sqrt(self.covariance[shown].diagonal(0, 1, 2)), labels, names)
        if h > 1:
            std_devs.loc[f"sum of {h}"] = np.sqrt(total.diagonal())
        heading = "Standard deviation of the return, in the unit of the returns"
        correlation = pd.DataFrame(correlations(total), names, names)
        if is_wide:
            table, means = std_devs.T, (correlation.sum() - 1) / (len(names) - 1)
            table["mean correlation"] = means.map("{:z.2f}".format)
            order = np.argsort(-total.diagonal(), kind="stable")
            return {f"{heading}, the largest first": table.iloc[order]}
        covariance = pd.DataFrame(total, names, names)
        tables = {
            heading: std_devs,
            f"Covariance over {span(h)}, in the square of that unit": covariance,
        }
        if len(names) > 1:
            tables[f"Correlation over {span(h)}"] = correlation.map("{:.4f}".format)
        return tables

    def _repr_html_(self) -> str:
        from ..._core.html import notebook_html

        return notebook_html("Forecast", {}, self._tables())

    def __str__(self) -> str:
        lines = []
        for heading, table in self._tables().items():
            lines += ["", heading, *(f"  {line}" for line in frame_lines(table, _MOST_LISTED))]
        return printable("\n".join(lines[1:]))


def forecast(run: FilterResult, steps: int, holidays: Any = None) -> Forecast:
    """Return the forecast of the steps that follow a run of the filter."""
    horizon = run.horizon(_checked_horizon(steps), holidays)
    innovations = _require_finite(covariances(run.process, run.state, horizon))
    covariance = step_covariances(horizon.lead_lag, innovations)
    return Forecast(covariance, run.names, run, horizon, innovations)


def _checked_horizon(steps: int) -> int:
    if steps > MAX_HORIZON:
        raise ValueError(f"horizon is {steps:,} steps; pass at most {MAX_HORIZON:,}.")
    return steps


def covariances(process: Process, state: FilterState, horizon: Horizon) -> Floats:
    """Return the covariances of the next steps' innovations, with their seasonal factors."""
    covariance = process.predict(state, horizon.steps)
    if horizon.scales is not None:
        covariance *= horizon.scales[:, :, None] * horizon.scales[:, None, :]
    return covariance


def _require_finite(covariance: Floats) -> Floats:
    if not np.isfinite(covariance).all():
        raise ValueError(
            f"horizon is {len(covariance)}, by which the forecast overflows; shorten it."
        )
    return covariance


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
        before, after, names = self._baseline, self._baseline + self.covariance, self.names
        std_devs, pairwise, pairs = std_devs_and_correlations(before, names)
        new_std_devs, new_pairwise, _ = std_devs_and_correlations(after, names)
        changes = [
            (100 * (new_std_devs / std_devs - 1), names, "change in std. dev., %"),
            (new_pairwise - pairwise, pairs, "change in correlation"),
        ]
        figure, panels = stacked_panels(2 if pairs else 1, 8, 2.5)
        for panel, (values, labels, what) in zip(panels, changes, strict=False):
            draw_lines(panel, 1 + np.arange(len(before)), values, labels)
            panel.axhline(0, color="0.4", linewidth=0.6)
            panel.set_ylabel(what)
        panels[-1].set_xlabel("periods after the shock")
        return figure


def impulse_response(
    run: FilterResult, shock: Any, steps: int, holidays: Any = None
) -> ImpulseResponse:
    """Return Hafner and Herwartz's volatility impulse response to a next return of `shock`."""
    innovation = by_asset("shock", shock, run.names) - run.adjustment.means
    horizon = run.horizon(_checked_horizon(steps) + 1, holidays)
    if horizon.next_mean is not None:
        innovation -= horizon.next_mean
    scales, phi = horizon.scales, horizon.lead_lag
    first, later = (None, None) if scales is None else (scales[:1], scales[1:])

    # The shock is one step's own return, whatever prices are missing before it.
    before = run.state.without_pending()
    loglikelihood, after = run.process.filter_steps(Returns(innovation[None], scales=first), before)
    require_no_overflow(loglikelihood, after)
    with np.errstate(invalid="ignore"):  # Both may have overflowed.
        baseline = step_covariances(phi, covariances(run.process, before, horizon))[1:]
        shocked = covariances(run.process, after, Horizon(steps, scales=later))
        change = step_covariances(phi, shocked) - baseline
    return ImpulseResponse(_require_finite(change), run.names, baseline)


def correlations(covariances: Floats) -> Floats:
    """(..., d, d) covariances ↦ correlations."""
    size = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))
    return covariances / (size[..., :, None] * size[..., None, :])


def covariance_frame(covariances: Floats, times: Any, names: tuple[str, ...]) -> "pd.DataFrame":
    """Return (n, d, d) covariances with a row for each time and asset."""
    import pandas as pd

    times, d = pd.Index(times).to_flat_index(), len(names)
    levels = [times.repeat(d), np.tile(np.array(names, object), len(times))]
    rows = pd.MultiIndex.from_arrays(levels, names=[times.name or "time", "asset"])
    return pd.DataFrame(covariances.reshape(-1, d), rows, list(names), copy=True)
