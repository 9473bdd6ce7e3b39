"""The filtered covariances of a series."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fastmucogarch_kernels.options import Floats

from .._core.arguments import whole
from .._core.figures import draw_covariances, label_with_dates, stacked_panels
from .._core.files import PathLike
from .._core.messages import advice, counted, warn
from .._core.parallel import Seed, serial_blas
from .._core.returns import times_of
from .._engine.process import Process
from .book.state_file import SavedFilter, write_filter
from .prices.adjustment import Adjustment
from .prices.findings import doubt_notes
from .risk.filter import FilterResult, run_filter, whitened
from .risk.forecast import (
    Forecast,
    ImpulseResponse,
    correlations,
    covariance_frame,
    forecast,
    impulse_response,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DATE_TICKS = 7
# A run is too short if its start keeps more than this weight, which moves a standard deviation by
# 5% if the true start was twice the mean, and if it has under this share of the fit's steps: a very
# slow component is never quite forgotten, in the fit either. Both are judgements.
_MOST_START_WEIGHT, _SHORT_SHARE = 0.1, 0.2


@dataclass(frozen=True, eq=False)
class Filtered:
    """What the data before each period say about that period's return.

    The assets are in the model's order, which `names` gives. For prices, the periods are the steps
    of their calendar, and a covariance includes its step's seasonal factor.

    Attributes
    ----------
    model : MUCOGARCH or ComponentCOGARCH

    Examples
    --------
    >>> model = fm.presets.example1()
    >>> returns = model.simulate(500, seed=0).returns
    >>> filtered = model.filter(returns[:400]).update(returns[400:])
    >>> filtered.covariance.shape
    (100, 2, 2)
    """

    model: Any
    _run: FilterResult = field(repr=False)

    @property
    def covariance(self) -> Floats:
        """Shape (n, d, d). Row t is predicted from the returns before t, in their unit squared."""
        return self._run.covariance

    @property
    def loglikelihood(self) -> float:
        """The quasi-log-likelihood of all the returns."""
        return self._run.loglikelihood

    @property
    def state(self) -> Floats:
        """The estimate of Y after the last return: (d, d), or (K, d, d) with K components."""
        return self._run.state.Y.copy()

    @property
    def delta(self) -> float:
        """The sampling step."""
        return self._run.process.delta

    @property
    def names(self) -> tuple[str, ...] | None:
        """The assets' labels, if the returns or the fit had any."""
        return self._run.adjustment.names

    @property
    def index(self) -> Any:
        """The end of each step of prices, or the labels of returns; None for an array."""
        return self._run.segment.returns.labels

    def __getstate__(self) -> dict[str, Any]:
        """Leave out of a pickle the large arrays that are computed on demand."""
        return {k: v for k, v in vars(self).items() if k not in ("correlation", "std_resid")}

    @cached_property
    def correlation(self) -> Floats:
        """The correlations of `covariance`, shape (n, d, d)."""
        return correlations(self.covariance)

    @property
    def std_dev(self) -> Any:
        """Each return's predicted standard deviation, (n, d); a DataFrame if the returns were."""
        return self._by_period(lambda _, H: np.sqrt(np.einsum("tii->ti", H)))

    @cached_property
    def std_resid(self) -> Any:
        """H^(−½) g, with the symmetric root, (n, d); a DataFrame if the returns were.

        For prices, g is less its mean, and NaN unless both ends of its step have a price.
        """
        return self._by_period(whitened)

    @serial_blas
    def _by_period(self, function: Callable[[Floats, Floats], Floats]) -> Any:
        """Apply a function to the run's blocks, and label its (n, d) values as the returns were."""
        values = np.concatenate([function(*block) for block in self._run.blocks()])
        return values if self.index is None else pd.DataFrame(values, self.index, self.names)

    def to_frame(self) -> pd.DataFrame:
        """Return `covariance` indexed by (time, asset), as `DataFrame.rolling().cov()` is."""
        times = range(len(self.covariance)) if self.index is None else self.index
        return covariance_frame(self.covariance, times, self._run.names)

    def update(self, returns: Any, *, splits: Any = None, holidays: Any = None) -> "Filtered":
        """Go on from the last state, and return the result for the new rows alone.

        After a filter of prices, pass prices. Columns are matched by name. Dated rows may begin
        among those seen, and then correct them: the result is that of one pass over all the rows.
        `splits` and `holidays` are as in `fit_prices`, and add to those that are known.
        """
        run = self._run.update(returns, splits, holidays)
        warn((*run.segment.returns.notes, *doubt_notes(run.doubts)))
        return Filtered(self.model, run)

    def save(self, path: PathLike) -> None:
        """Write all that is needed to go on, the fit included, to a file that `load_filter` reads.

        It holds some 10,000 of the latest rows. Of this result's own periods, it keeps 32.
        """
        write_filter(path, SavedFilter(self._run, self.model))

    def forecast(
        self, horizon: int | None = None, *, until: Any = None, holidays: Any = None
    ) -> Forecast:
        """Return the covariances of the next `horizon` returns, in closed form.

        For prices, `until` may give the time of the last in place of their number. A date with no
        time stands for the end of that day.

        `holidays` are as in `fit_prices`, and add to the fit's for this forecast. A warning names
        any move that may be a split or a spike, and on which the forecast rests.
        """
        if (horizon is None) == (until is None):
            raise ValueError(f"horizon is {horizon!r} and until is {until!r}; pass one of them.")
        self._require_long_start()
        warn(doubt_notes(self._run.doubts))
        if isinstance(holidays, Iterator):  # They are read twice.
            holidays = list(holidays)
        if until is not None:
            horizon = self._run.adjustment.steps_until(self._run.state.last, until, holidays)
        return forecast(self._run, whole("horizon", horizon), holidays)

    def impulse_response(
        self, shock: Any, horizon: int, *, holidays: Any = None
    ) -> ImpulseResponse:
        """Return how a next return of `shock` would change the `horizon` covariances after it.

        `shock` has a return for each asset, in order or by name. The response is in closed form.
        `holidays` is as in `forecast`.
        """
        self._require_long_start()
        return impulse_response(self._run, shock, whole("horizon", horizon), holidays)

    def _require_long_start(self) -> None:
        """Refuse to look ahead from a fit's filter that has not yet forgotten its first state."""
        steps, fit = self._run.history.steps, self._run.fit
        if fit is None or steps >= _SHORT_SHARE * fit.steps:
            return
        if (weight := self._run.process.weight_of_start(steps)) > _MOST_START_WEIGHT:
            remedy = advice("pass only new rows to its update()", "use --state")
            raise ValueError(
                "The filter has too short a start for a forecast. It begins at the long-run "
                f"variance, which after {counted(steps, 'step')} still has {weight:.0%} of the "
                "weight. Pass the whole history, with the new rows at its end; or do that once, "
                f"and from then on {remedy}."
            )

    def diagnostics(self, *, lags: int = 10, seed: Seed = 0) -> pd.DataFrame:
        """Test the standardised residuals; a row for each test, with `statistic` and `pvalue`.

        A small p-value points to the fault that its row names. The residuals are compared with
        those of returns that are simulated from the model, which `seed` fixes.
        """
        from .diagnostics import diagnostics

        return diagnostics(self._run, np.asarray(self.std_resid), lags, seed)

    def plot_diagnostics(self, *, seed: Seed = 0) -> "Figure":
        """Draw the residuals' quantiles against the model's, and the patterns left in their size.

        Needs the `plot` extra.
        """
        from .diagnostics import plot_diagnostics

        return plot_diagnostics(self._run, np.asarray(self.std_resid), seed)

    def plot(
        self, *, horizon: int | None = None, last: int | None = None, holidays: Any = None
    ) -> "Figure":
        """Draw the standard deviations and correlations (needs the `plot` extra).

        `horizon` adds a forecast, with any `holidays`. `last` shows only that many past periods.
        """
        past = self.covariance if last is None else self._latest(whole("last", last))
        times = times_of(self.index)
        ahead = None if horizon is None else self.forecast(horizon, holidays=holidays)
        return plot_filtered(
            past,
            past[:0] if ahead is None else ahead.covariance,
            self._run.names,
            None if times is None else times[len(times) - len(past) :],
            None if ahead is None else ahead.index,
        )

    @serial_blas
    def _latest(self, count: int) -> Floats:
        """Return the last `count` covariances, without holding the others."""
        blocks = (covariance for _, covariance in self._run.blocks())
        return reduce(lambda kept, block: np.concatenate([kept[-count:], block]), blocks)[-count:]


@serial_blas
def filter_returns(process: Process, returns: Any, y0: Any) -> FilterResult:
    """Filter plain returns by a model that no fit stands behind."""
    adjustment = Adjustment(np.zeros(process.dim), std_devs=process.long_run_std_devs())
    return run_filter(process, adjustment, returns, process.first_state(y0))


def plot_filtered(
    past: Floats, ahead: Floats, names: tuple[str, ...], times: Any, times_ahead: Any
) -> "Figure":
    """Draw filtered covariances, with those that are forecast dashed. The times may be None."""
    figure, panels = stacked_panels(2 if len(names) > 1 else 1, 9, 2.5)
    x = _time_axis(panels[-1], len(past), len(ahead), times, times_ahead)
    draw_covariances(panels, x[: len(past)], past, names)
    if len(ahead):
        dashed: dict[str, Any] = {"ls": "--", "lw": 1.5, "marker": "." if len(ahead) == 1 else ""}
        draw_covariances(panels, x[len(past) :], ahead, names, **dashed)
        for panel in panels:
            panel.axvspan(x[max(len(past) - 1, 0)], x[-1], color="0.93", zorder=0)
        panels[-1].set_xlabel(f"{panels[-1].get_xlabel()} (shaded: forecast)".strip())
    variances = np.diagonal(past, axis1=1, axis2=2)
    if variances.size and (variances.max(axis=0) > 100 * np.median(variances, axis=0)).any():
        panels[0].set_yscale("log")  # Nights would flatten all else.
    panels[0].set_ylabel("std. dev. of one return,\nin the returns' unit")
    return figure


def _time_axis(panel: Any, n_past: int, n_ahead: int, times: Any, times_ahead: Any) -> Any:
    """Label an axis, and return the place on it of each past and coming period."""
    steps = np.arange(1 - n_past, n_ahead + 1)
    if times is None or len(times) < 2 or (n_ahead and times_ahead is None):
        panel.set_xlabel("periods after the last return")
        return steps
    times = (times.append(times_ahead) if n_ahead else times).tz_localize(None)
    if times.normalize().is_unique:
        label_with_dates(panel)
        return times.to_numpy()
    # Intraday steps stand side by side, so that nights leave no holes.
    ticks = np.flatnonzero(~times.normalize().duplicated())
    if len(ticks) < 3:
        ticks = np.arange(len(times))
    ticks = ticks[:: 1 + len(ticks) // _DATE_TICKS]
    panel.set_xticks(steps[ticks], times[ticks].strftime("%Y-%m-%d\n%H:%M"))
    return steps
