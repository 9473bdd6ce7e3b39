"""Runs a backtest: refits as time passes, forecasts from each fit, and joins the forecasts.

A refit depends neither on any other nor on later rows, so the refits can run anywhere and in any
order. Only one that fails borrows the model of the last good one, in a second round.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastmucogarch_kernels.options import Floats

from ..._core.messages import Note, counted, progress_bar
from ..._core.parallel import run_tasks, serial_blas
from ..._core.returns import Returns
from ..._engine.estimators.base import Estimate
from ..._engine.estimators.fit import explosion
from ..components.long_run import long_run
from ..fit import filter_data
from ..prices.adjustment import Horizon
from ..prices.lead_lag import total_covariance
from ..risk.filter import FilterResult, in_blocks
from ..risk.forecast import covariances
from ..risk.origin import Origin
from ..risk.residuals import extended, latest_window, windows
from ..risk.risk import outcomes
from ..risk.scenarios import Simulation
from ..risk.tails import tail_measures
from .benchmarks import NAMES, benchmark_forecasts, misuse_notes, over_periods
from .report import Backtest
from .schedule import BacktestConfig, Refit, Split, show_label
from .scores import Periods

_MOST_TASKS = 200  # Each carries the data to its worker, so refits are batched. A judgement.


class RefitResult(NamedTuple):
    """What became of a refit."""

    refit: Refit
    fitted: Estimate | None  # None if the fit failed,
    error: str  # and then why.
    pieces: Sequence[Periods] = ()


def run_backtest(
    config: BacktestConfig,
    refits: Sequence[Refit],
    compared: Mapping[str, pd.DataFrame],
    notes: Sequence[str],
    *,
    threads: int,
    executor: Any,
    progress: bool | None,
) -> Backtest:
    """Fit and forecast. The result is the same wherever the refits run, and in whatever order."""
    with progress_bar(len(refits), "fits", progress) as advance:
        results = _spread(partial(_refit_and_forecast, config), refits, threads, executor, advance)
    fits = [result.fitted for result in results if result.fitted is not None]
    if not fits:
        raise ValueError(f"No window could be fitted. Of the last: {results[-1].error}")
    stand_ins = _stand_ins(results)
    carried = _spread(partial(_carry_on, config), list(stand_ins.values()), threads, executor)
    for position, result in zip(stand_ins, carried, strict=True):
        results[position] = result

    periods = _joined([piece for result in results for piece in result.pieces])
    notes = [*notes, *_fit_notes(config, results), *_overflow_notes(periods)]
    for name, forecasts in compared.items():
        covariance = forecasts.reindex(periods.ends).to_numpy().reshape(periods.covariance.shape)
        notes += misuse_notes(name, covariance, periods.covariance, periods.returns - periods.means)
        periods = periods.with_scores(covariance)
    adjustment = fits[-1].adjustment
    return Backtest(
        _config=config,
        _periods=periods,
        _forecasters=(*NAMES, *compared),
        _refits=_refit_table(config, results),
        _steps_per_year=None if adjustment is None else adjustment.calendar.steps_per_year,
        _warnings=tuple(notes),
    )


def _spread(
    work: Callable[[Any], RefitResult],
    jobs: Sequence[Any],
    threads: int,
    executor: Any,
    advance: Callable[[int], object] = lambda count: None,
) -> list[RefitResult]:
    """Return `work(job)` for each job, in order."""
    size = 1 + len(jobs) // _MOST_TASKS
    batches = [jobs[first : first + size] for first in range(0, len(jobs), size)]
    done: dict[int, list[RefitResult]] = {}
    tasks = run_tasks(partial(_run_batch, work), batches, threads=threads, executor=executor)
    with closing(tasks):
        for position, results in tasks:
            done[position] = results
            advance(len(results))
    return [result for position in sorted(done) for result in done[position]]


@serial_blas
def _run_batch(work: Callable[[Any], RefitResult], jobs: Sequence[Any]) -> list[RefitResult]:
    return list(map(work, jobs))


def _refit_and_forecast(config: BacktestConfig, refit: Refit) -> RefitResult:
    """Fit a window, and forecast from it. Only the window can make the fit fail."""
    history, options = config.history, {**config.options, "n_jobs": 1, "seed": config.seed}
    try:
        fitted = history.fit(refit.first, refit.start, config.method, options)
        run = filter_data(fitted, history.data.rows(refit.first, refit.start))
        assert run.residuals is not None
        latest_window(run.residuals)  # Refuses too few.
    except (ValueError, ArithmeticError) as error:
        return RefitResult(refit, None, str(error) or type(error).__name__)
    return RefitResult(refit, fitted, "", _forecast(config, refit, fitted, run))


def _carry_on(config: BacktestConfig, pair: tuple[RefitResult, RefitResult]) -> RefitResult:
    """Forecast the rows of a refit that failed, with the model of an earlier one."""
    failed, good = pair
    assert good.fitted is not None
    refit = failed.refit._replace(first=good.refit.first)
    try:
        run = filter_data(good.fitted, config.history.data.rows(refit.first, refit.start))
    except ValueError as error:
        return failed._replace(error=f"{failed.error} The last good model failed too. {error}")
    return failed._replace(pieces=_forecast(config, refit, good.fitted, run))


def _forecast(
    config: BacktestConfig, refit: Refit, fitted: Estimate, run: FilterResult
) -> list[Periods]:
    """Forecast a refit's periods, in pieces that end where the screen revises earlier rows."""
    history = config.history
    revising = history.revising_rows(refit.first)
    cuts = [row + 1 for row in revising.tolist() if refit.start <= row < refit.stop - 1]
    pieces, constant = [], None
    for start, stop in pairwise([refit.start, *cuts, refit.stop]):
        split = history.split(fitted, refit.first, start)
        constant = _constant(split.past) if constant is None else constant
        if (piece := _forecast_piece(config, start, stop, run, split, constant)) is not None:
            pieces.append(piece)
        if stop < refit.stop:
            run = run.update(history.data.rows(start, stop))
    return pieces


def _forecast_piece(
    config: BacktestConfig, start: int, stop: int, run: FilterResult, split: Split, constant: Floats
) -> Periods | None:
    horizon = config.horizon
    ends = split.ends
    # Steps and rows differ where bars are absent, or lie outside the trading hours.
    own_steps = np.flatnonzero((ends >= 0) & (ends < stop))
    count = min(own_steps.max(initial=-1) + 1, len(ends) - horizon + 1)
    if count < 1:
        return None
    # The data must reach the end of the last period, or the next row if they lack that one.
    last_row = next(row for row in ends[count + horizon - 2 :] if row >= 0)
    later_run = run.update(config.history.as_known(start, last_row + 1))
    simulation = Simulation(run.process, config.n_paths, config.seed, many_origins=True)
    each_origin = islice(origins(run, later_run, horizon), count)
    with np.errstate(all="ignore"):  # An overflow shows in the result.
        rows = [_forecast_period(config, origin, simulation) for origin in each_origin]
    covariance, means, amounts, value_at_risk, shortfall = map(np.array, zip(*rows, strict=True))
    logs, priced = config.history.outcomes(split)
    moves = (logs[horizon:] - logs[:-horizon])[:count]
    periods = Periods(
        ends=ends[horizon - 1 : horizon - 1 + count],
        covariance=covariance,
        means=means,
        returns=np.where((priced[horizon:] & priced[:-horizon])[:count], moves, np.nan),
        portfolio_return=(config.portfolio.growth(np.nan_to_num(moves)) * amounts).sum(axis=1),
        value_at_risk=value_at_risk,
        expected_shortfall=shortfall,
        losses=np.empty((count, 0)),
        minimum_variance=np.empty((count, 0)),
    ).with_scores(covariance)
    past, later = split.past.deseasonalised(), split.later.deseasonalised()
    scales = np.ones(later.shape) if split.later.scales is None else split.later.scales
    lead_lag = run.adjustment.lead_lag
    for of_steps in benchmark_forecasts(constant, past, later[:count]):
        periods = periods.with_scores(over_periods(of_steps, scales, horizon, lead_lag))
    return periods.take(periods.ends >= 0)


def origins(before: FilterResult, run: FilterResult, horizon: int) -> Iterator[Origin]:
    """Yield what is known before each whole period of a run that follows another."""
    process, returns, phi = run.process, run.returns, run.adjustment.lead_lag
    past = before.residuals
    assert past is not None
    each_window = windows(extended(past, in_blocks(process, run.segment)), len(past.rows))
    state, last, filtered = before.state, before.state.last, 0
    priced, lead_lag_means = returns.priced(), returns.lead_lag_means
    for i in range(len(priced) - horizon + 1):
        has_gaps = last is not None and last.ages.any()
        if i > filtered and (horizon > 1 or has_gaps):  # Nothing else reads the state.
            _, state = process.filter_steps(returns.rows(filtered, i), state)
            filtered = i
        scales = None if returns.scales is None else returns.scales[i : i + horizon]
        next_mean = None if lead_lag_means is None else lead_lag_means[i]
        ahead = Horizon(horizon, scales=scales, lead_lag=phi, next_mean=next_mean)
        # Over one step, the filter has predicted them already.
        coming = run.covariance[i : i + 1] if horizon == 1 else covariances(process, state, ahead)
        known = state._replace(last=last)
        yield Origin(process, run.adjustment, known, ahead, coming, next(each_window))

        if last is not None and len(last.logs):
            last = last._replace(ages=np.where(priced[i], 0, last.ages + 1))
            if next_mean is not None:
                accrued = np.where(priced[i], 0, last.accrued_mean + next_mean)
                last = last._replace(accrued_mean=accrued)


def _forecast_period(
    config: BacktestConfig, origin: Origin, simulation: Simulation
) -> tuple[Floats, Floats, Floats, float, float]:
    """Return the covariance, the mean, the amounts held, the value at risk and the shortfall."""
    covariance = total_covariance(origin.horizon.lead_lag, origin.covariances[::-1])
    held, risk = config.portfolio.without(origin.ended), (np.nan, np.nan)
    if np.isfinite(covariance).all():
        batches, _, assets, rows = outcomes(origin, held, config.with_drift, simulation)
        gains = np.concatenate([held.growth(batch) @ held.amounts[assets] for batch in batches])
        risk = tail_measures(-gains, config.level, rows, held.largest_loss)
    return covariance, origin.means(with_drift=True).sum(axis=0), held.amounts, *risk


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
            good = result._replace(pieces=())
        elif good is not None:
            pairs[position] = result, good
    return pairs


def _joined(parts: Sequence[Periods]) -> Periods:
    if not any(len(part.ends) for part in parts):
        raise ValueError(
            "No period is left to forecast: the rows after the first fit hold fewer steps than "
            "the horizon. Pass an earlier start."
        )
    periods = Periods(*map(np.concatenate, zip(*parts, strict=True)))
    # Two fits that found different trading hours can end a period at the same row.
    ends, firsts = np.unique(periods.ends, return_index=True)
    return periods if np.array_equal(ends, periods.ends) else periods.take(firsts)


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
