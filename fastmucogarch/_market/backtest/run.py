"""Runs a backtest: refits as time passes, forecasts from each fit, and joins the forecasts.

A refit depends neither on any other nor on later rows, so the refits can run anywhere and in any
order. Only one that fails borrows the model of the last good one, in a second round.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastmucogarch_kernels.options import Floats, Integers

from ..._core.messages import Note, counted, progress_bar
from ..._core.parallel import run_tasks, serial_blas
from ..._core.returns import Returns
from ..._engine.estimators.base import Estimate, Method
from ..._engine.estimators.fit import explosion
from ..components.long_run import long_run
from ..fit import filter_data
from ..risk.filter import FilterResult
from ..risk.portfolio import Portfolio
from ..risk.residuals import latest_window
from ..risk.rolling import rolling_forecasts
from ..risk.scenarios import Simulation
from .benchmarks import NAMES, Compared, benchmark_forecasts, misuse_notes, over_periods
from .schedule import History, Refit, Split, show_label
from .scores import score

_MOST_TASKS = 200  # Each carries the data to its worker, so refits are batched. A judgement.
_FLOATS_AT_ONCE = 2**21  # A user's forecasts are scored in pieces of 16 MB.


@dataclass(frozen=True, eq=False, kw_only=True)
class BacktestConfig:
    """What is the same for all the refits."""

    history: History
    method: Method
    options: dict[str, Any]
    window: int | None
    refit_every: int
    horizon: int
    portfolio: Portfolio
    level: float
    with_drift: bool
    n_paths: int
    seed: np.random.SeedSequence


class Periods(NamedTuple):
    """Forecasts and outcomes, with a row for each period."""

    ends: Integers  # The row of the data that ends the period.
    covariance: Floats
    means: Floats
    returns: Floats  # NaN for an asset that lacks a price at either end.
    portfolio_return: Floats  # The gain, in money for positions. An asset counts at its last price.
    value_at_risk: Floats
    expected_shortfall: Floats
    losses: Floats  # A column for the model, and one for each benchmark.
    minimum_variance: Floats  # Likewise.

    def take(self, which: Any) -> "Periods":
        return Periods(*(column[which] for column in self))


class RefitResult(NamedTuple):
    """What became of a refit."""

    refit: Refit
    fitted: Estimate | None  # None if the fit failed,
    error: str  # and then why.
    periods: Periods | None  # None if there is no model, or no period begins in these rows.


@dataclass(frozen=True, eq=False, kw_only=True)
class BacktestResult:
    """The periods of all the refits together."""

    config: BacktestConfig
    periods: Periods
    forecasters: tuple[str, ...]  # The name of each column of the scores, the model first.
    refits: pd.DataFrame  # A row for each refit, by the time of its first forecast.
    steps_per_year: float | None  # By the last fit's calendar; None for returns.
    warnings: tuple[str, ...]

    @cached_property
    def index(self) -> pd.Index:
        """The end of each period."""
        index = self.config.history.index[self.periods.ends]
        if index.names == [None]:
            return index.rename("row" if index.dtype.kind in "iu" else "time")
        return index

    @cached_property
    def judged(self) -> np.ndarray:
        """Whether each period has a value at risk: all do, unless the forecasts overflowed."""
        return np.isfinite(self.periods.value_at_risk)

    @cached_property
    def hits(self) -> np.ndarray:
        """Whether each period's loss exceeded its value at risk."""
        return -self.periods.portfolio_return > self.periods.value_at_risk

    @property
    def volatility_scale(self) -> tuple[float, str]:
        """What turns a period's standard deviation into a volatility, and that one's unit."""
        if self.steps_per_year is None:
            return 1.0, "per period"
        return 100 * float(np.sqrt(self.steps_per_year / self.config.horizon)), "% a year"

    def table(self) -> pd.DataFrame:
        """Return the portfolio's return and risk, and the covariance loss."""
        columns = {
            "portfolio_return": self.periods.portfolio_return,
            "value_at_risk": self.periods.value_at_risk,
            "expected_shortfall": self.periods.expected_shortfall,
            "loss": self.periods.losses[:, 0],
        }
        return pd.DataFrame(columns, self.index, copy=True)

    def by_forecaster(self, values: Floats) -> pd.DataFrame:
        """Label one of the periods' scores."""
        return pd.DataFrame(values, self.index, list(self.forecasters), copy=True)


def run_backtest(
    config: BacktestConfig,
    refits: Sequence[Refit],
    compared: Mapping[str, Compared],
    notes: Sequence[str],
    *,
    threads: int,
    executor: Any,
    progress: bool | None,
) -> BacktestResult:
    """Fit and forecast. The result is the same wherever the refits run, and in whatever order."""
    spread = partial(_spread, config=config, threads=threads, executor=executor)
    with progress_bar(len(refits), "fits", progress) as advance:
        results = spread(_refit_and_forecast, [(refit,) for refit in refits], advance)
    good = [result for result in results if result.fitted is not None]
    if not good:
        raise ValueError(f"No window could be fitted. Of the last: {results[-1].error}")
    stand_ins = _stand_ins(results)
    carried = spread(_carry_on, list(stand_ins.values()), lambda count: None)
    for position, result in zip(stand_ins, carried, strict=True):
        results[position] = result

    periods, compare_notes = _with_compared(_joined(results), compared)
    last = good[-1].fitted
    assert last is not None
    return BacktestResult(
        config=config,
        periods=periods,
        forecasters=(*NAMES, *compared),
        refits=_refit_table(config, results),
        steps_per_year=None if last.adjustment is None else last.adjustment.calendar.steps_per_year,
        warnings=(*notes, *_fit_notes(config, results), *_overflow_notes(periods), *compare_notes),
    )


def _spread(
    work: Callable[..., RefitResult],
    jobs: Sequence[tuple[Any, ...]],
    advance: Callable[[int], object],
    *,
    config: BacktestConfig,
    threads: int,
    executor: Any,
) -> list[RefitResult]:
    """Return `work(config, *job)` for each job, in order."""
    size = 1 + len(jobs) // _MOST_TASKS
    batches = [jobs[first : first + size] for first in range(0, len(jobs), size)]
    done: dict[int, list[RefitResult]] = {}
    run = partial(_run_batch, work, config)
    with closing(run_tasks(run, batches, threads=threads, executor=executor)) as tasks:
        for position, results in tasks:
            done[position] = results
            advance(len(results))
    return [result for position in sorted(done) for result in done[position]]


def _run_batch(
    work: Callable[..., RefitResult], config: BacktestConfig, jobs: Sequence[tuple[Any, ...]]
) -> list[RefitResult]:
    return [work(config, *job) for job in jobs]


@serial_blas
def _refit_and_forecast(config: BacktestConfig, refit: Refit) -> RefitResult:
    """Fit a window, and forecast from it. Only the window can make the fit fail."""
    history, options = config.history, {**config.options, "n_jobs": 1}
    try:
        fitted = history.fit(
            refit.first, refit.start, config.method, {**options, "seed": config.seed}
        )
        run = filter_data(fitted, history.data.rows(refit.first, refit.start))
        assert run.residuals is not None
        latest_window(run.residuals)  # Refuses too few.
    except (ValueError, ArithmeticError) as error:
        return RefitResult(refit, None, str(error) or type(error).__name__, None)
    return RefitResult(refit, fitted, "", _forecast(config, refit, fitted, run))


@serial_blas
def _carry_on(config: BacktestConfig, failed: RefitResult, good: RefitResult) -> RefitResult:
    """Forecast the rows of a refit that failed, with the model of an earlier one."""
    assert good.fitted is not None
    refit = failed.refit._replace(first=good.refit.first)
    try:
        run = filter_data(good.fitted, config.history.data.rows(refit.first, refit.start))
    except ValueError as error:
        return failed._replace(error=f"{failed.error} The last good model failed too. {error}")
    return failed._replace(periods=_forecast(config, refit, good.fitted, run))


def _forecast(
    config: BacktestConfig, refit: Refit, fitted: Estimate, run: FilterResult
) -> Periods | None:
    """Forecast a refit's periods, in pieces that end where the screen revises earlier rows."""
    history = config.history
    revising = history.revising_rows(refit.first)
    cuts = [row + 1 for row in revising.tolist() if refit.start <= row < refit.stop - 1]
    parts, constant = [], None
    for start, stop in pairwise([refit.start, *cuts, refit.stop]):
        split = history.split(fitted, refit.first, start)
        constant = _constant(split.past) if constant is None else constant
        piece = Refit(refit.first, start, stop)
        if (part := _forecast_piece(config, piece, run, split, constant)) is not None:
            parts.append(part)
        if stop < refit.stop:
            run = run.update(history.data.rows(start, stop))
    return Periods(*map(np.concatenate, zip(*parts, strict=True))) if parts else None


def _forecast_piece(
    config: BacktestConfig,
    refit: Refit,
    run: FilterResult,
    split: Split,
    constant: Floats,
) -> Periods | None:
    horizon = config.horizon
    ends = split.ends
    # Steps and rows differ where bars are absent, or lie outside the trading hours.
    own_steps = np.flatnonzero((ends >= 0) & (ends < refit.stop))
    count = min(own_steps.max(initial=-1) + 1, len(ends) - horizon + 1)
    if count < 1:
        return None
    # The data must reach the end of the last period, or the next row if they lack that one.
    last_row = next(row for row in ends[count + horizon - 2 :] if row >= 0)
    rolling = rolling_forecasts(
        run,
        run.update(config.history.as_known(refit.start, last_row + 1)),
        horizon=horizon,
        portfolio=config.portfolio,
        level=config.level,
        with_drift=config.with_drift,
        count=count,
        simulation=Simulation(run.process, config.n_paths, config.seed, many_origins=True),
    )
    logs, priced = config.history.outcomes(split)
    moves = (logs[horizon:] - logs[:-horizon])[:count]
    returns = np.where((priced[horizon:] & priced[:-horizon])[:count], moves, np.nan)
    gains = (config.portfolio.growth(np.nan_to_num(moves)) * rolling.amounts).sum(axis=1)
    past, later = split.past.deseasonalised(), split.later.deseasonalised()
    scales = np.ones(later.shape) if split.later.scales is None else split.later.scales
    benchmarks = benchmark_forecasts(constant, past, later[:count])
    phi = run.adjustment.lead_lag
    forecasts = [rolling.covariance, *(over_periods(b, scales, horizon, phi) for b in benchmarks)]
    scores = [score(each, returns, rolling.mean) for each in forecasts]
    periods = Periods(
        ends=ends[horizon - 1 : horizon - 1 + count],
        covariance=rolling.covariance,
        means=rolling.mean,
        returns=returns,
        portfolio_return=gains,
        value_at_risk=rolling.value_at_risk,
        expected_shortfall=rolling.expected_shortfall,
        losses=np.column_stack([each.loss for each in scores]),
        minimum_variance=np.column_stack([each.minimum_variance for each in scores]),
    )
    return periods.take(periods.ends >= 0)


def _constant(window: Returns) -> Floats:
    """Return the window's sample covariance; with gaps, the estimate that the fit itself uses."""
    returns = window.deseasonalised()
    if not np.isnan(returns).any():
        return returns.T @ returns / len(returns)
    std_devs, correlation, _ = long_run(window)
    return correlation * np.outer(std_devs, std_devs)


def _stand_ins(results: Sequence[RefitResult]) -> dict[int, tuple[RefitResult, RefitResult]]:
    """Pair each failed refit, by its position, with the last good one before it."""
    pairs, good = {}, None
    for position, result in enumerate(results):
        if result.fitted is not None:
            good = result._replace(periods=None)
        elif good is not None:
            pairs[position] = result, good
    return pairs


def _joined(results: Sequence[RefitResult]) -> Periods:
    parts = [result.periods for result in results if result.periods is not None]
    if not any(len(part.ends) for part in parts):
        raise ValueError(
            "No period is left to forecast: the rows after the first fit hold fewer steps than "
            "the horizon. Pass an earlier start."
        )
    periods = Periods(*map(np.concatenate, zip(*parts, strict=True)))
    # Two fits that found different trading hours can end a period at the same row.
    ends, firsts = np.unique(periods.ends, return_index=True)
    return periods if np.array_equal(ends, periods.ends) else periods.take(firsts)


@serial_blas
def _with_compared(
    periods: Periods, compared: Mapping[str, Compared]
) -> tuple[Periods, list[Note]]:
    """Add the scores of the user's forecasts, and return any warnings about them."""
    notes, size = [], 1 + _FLOATS_AT_ONCE // periods.covariance[0].size
    pieces = [slice(first, first + size) for first in range(0, len(periods.ends), size)]
    for name, forecasts in compared.items():
        covariance = forecasts.at(periods.ends)
        scores = [score(covariance[i], periods.returns[i], periods.means[i]) for i in pieces]
        loss, minimum_variance = map(np.concatenate, zip(*scores, strict=True))
        periods = periods._replace(
            losses=np.column_stack([periods.losses, loss]),
            minimum_variance=np.column_stack([periods.minimum_variance, minimum_variance]),
        )
        notes += misuse_notes(name, covariance, periods.covariance, periods.returns - periods.means)
    return periods, notes


def _refit_table(config: BacktestConfig, results: Sequence[RefitResult]) -> pd.DataFrame:
    index = config.history.index
    rows = []
    for (first, start, _), fitted, error, _ in results:
        row = {"window_from": index[first], "window_rows": start - first}
        if fitted is None:
            rows.append({**row, "status": "failed", "message": error})
        else:
            status = "converged" if fitted.converged else "not converged"
            rows.append(
                {**row, "status": status, "message": " ".join(fitted.notes)} | fitted.params
            )
    starts = index[[result.refit.start for result in results]]
    return pd.DataFrame(rows, starts.to_flat_index().rename("forecasts_from"))


def _fit_notes(config: BacktestConfig, results: Sequence[RefitResult]) -> list[Note]:
    """Say which fits failed or are doubtful, and pass on what the last one said of its data."""

    def when(result: RefitResult) -> str:
        return show_label(config.history.index[result.refit.start])

    fits = [result.fitted for result in results if result.fitted is not None]
    failed = [result for result in results if result.fitted is None]
    among, notes = f"of the {counted(len(results), 'fit')}", []
    if failed:
        sequel = "The last good model carried on."
        if results[0].fitted is None:
            first_good = next(result for result in results if result.fitted is not None)
            sequel = f"The backtest starts with the first good one, at {when(first_good)}."
            if failed[-1].refit.start > first_good.refit.start:
                sequel += " After that, the last good model carried on."
        first = f"The first failure, for {when(failed[0])}: {failed[0].error}"
        notes.append(Note("refits_failed", f"{len(failed):,} {among} failed. {sequel} {first}"))
    if unfinished := sum(not fit.converged for fit in fits):
        text = f"{unfinished:,} {among} did not converge; their best points were used."
        notes.append(Note("refits_not_converged", text))
    if explosive := sum(bool(explosion(fit.process)) for fit in fits):
        text = f"{explosive:,} {among} gave a volatility with no finite mean."
        notes.append(Note("explosive", f"{text} A fit by method='components' always has one."))
    # The screen's warning on all the data says more than that on the last window.
    said = [note for note in fits[-1].notes if getattr(note, "code", None) != "screen"]
    return notes + [Note("last_fit", f"From the last fit: {note}") for note in said]


def _overflow_notes(periods: Periods) -> list[Note]:
    lost = int((~np.isfinite(periods.covariance).all(axis=(1, 2))).sum())
    if not lost:
        return []
    text = (
        f"The forecasts overflowed in {counted(lost, 'period')}, which no test counts: the model's "
        "volatility exploded. Use method='components'."
    )
    return [Note("overflow", text)]
