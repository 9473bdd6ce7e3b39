"""Runs a backtest's refits on threads or an executor, and joins their forecasts."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._estimators.table import explosion
from ..._runtime.executors import run_tasks
from ..._runtime.progress import progress_bar
from ..._runtime.text import counted
from ..._runtime.threads import serial_blas
from . import benchmarks
from .blocks import Block, Periods, Plan, carry_on, refit_and_forecast
from .compared import MODEL, Compared, doubts
from .record import Record
from .schedule import Refit, show_label
from .scores import score

_MOST_TASKS = 200  # Each carries the data to its worker.
_FLOATS_AT_ONCE = 2**21


def run_backtest(
    plan: Plan,
    refits: Sequence[Refit],
    compared: Mapping[str, Compared],
    notes: Sequence[str],
    *,
    threads: int,
    executor: Any,
    progress: bool,
) -> Record:
    """Fit and forecast. The result is the same wherever the refits run, and in whatever order."""
    spread = partial(_spread, plan=plan, threads=threads, executor=executor)
    with progress_bar(len(refits), "fits", progress) as advance:
        blocks = spread(refit_and_forecast, [(refit,) for refit in refits], advance)
    good = [block for block in blocks if block.fitted is not None]
    if not good:
        raise ValueError(f"No window could be fitted. Of the last: {blocks[-1].error}")
    stand_ins = _stand_ins(blocks)
    carried = spread(carry_on, list(stand_ins.values()), lambda count: None)
    for position, block in zip(stand_ins, carried, strict=True):
        blocks[position] = block

    periods, compare_notes = _with_compared(_joined(blocks), compared)
    last = good[-1].fitted
    assert last is not None
    return Record(
        plan=plan,
        periods=periods,
        forecasters=(MODEL, *benchmarks.NAMES, *compared),
        refits=_refit_table(plan, blocks),
        steps_per_year=None if last.market is None else last.market.calendar.steps_per_year,
        warnings=(*notes, *_fit_notes(plan, blocks), *_overflow_notes(periods), *compare_notes),
    )


def _spread(
    work: Callable[..., Block],
    jobs: Sequence[tuple[Any, ...]],
    advance: Callable[[int], object],
    *,
    plan: Plan,
    threads: int,
    executor: Any,
) -> list[Block]:
    """Return `work(plan, *job)` for each job, in order."""
    size = 1 + len(jobs) // _MOST_TASKS
    batches = [jobs[first : first + size] for first in range(0, len(jobs), size)]
    done: dict[int, list[Block]] = {}
    tasks = run_tasks(partial(_run_batch, work, plan), batches, threads=threads, executor=executor)
    with closing(tasks):
        for position, blocks in tasks:
            done[position] = blocks
            advance(len(blocks))
    return [block for position in sorted(done) for block in done[position]]


def _run_batch(
    work: Callable[..., Block], plan: Plan, jobs: Sequence[tuple[Any, ...]]
) -> list[Block]:
    return [work(plan, *job) for job in jobs]


def _stand_ins(blocks: Sequence[Block]) -> dict[int, tuple[Block, Block]]:
    """Pair each failed refit, by its position, with the last good one before it."""
    pairs, good = {}, None
    for position, block in enumerate(blocks):
        if block.fitted is not None:
            good = block._replace(periods=None)
        elif good is not None:
            pairs[position] = block, good
    return pairs


def _joined(blocks: Sequence[Block]) -> Periods:
    parts = [block.periods for block in blocks if block.periods is not None]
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
def _with_compared(periods: Periods, compared: Mapping[str, Compared]) -> tuple[Periods, list[str]]:
    """Add the scores of the user's forecasts, and return any doubts about them."""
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
        notes += doubts(name, covariance, periods.covariance, periods.returns - periods.means)
    return periods, notes


def _refit_table(plan: Plan, blocks: Sequence[Block]) -> pd.DataFrame:
    index = plan.history.index
    rows = []
    for (first, start, _), fitted, error, _ in blocks:
        row = {"window_from": index[first], "window_rows": start - first}
        if fitted is None:
            rows.append({**row, "status": "failed", "message": error})
        else:
            status = "converged" if fitted.converged else "not converged"
            rows.append(
                {**row, "status": status, "message": " ".join(fitted.notes)} | fitted.params
            )
    starts = index[[block.refit.start for block in blocks]]
    return pd.DataFrame(rows, starts.to_flat_index().rename("forecasts_from"))


def _fit_notes(plan: Plan, blocks: Sequence[Block]) -> list[str]:
    """Say which fits failed or are doubtful, and pass on what the last one said of its data."""

    def when(block: Block) -> str:
        return show_label(plan.history.index[block.refit.start])

    fits = [block.fitted for block in blocks if block.fitted is not None]
    failed = [block for block in blocks if block.fitted is None]
    among, notes = f"of the {counted(len(blocks), 'fit')}", []
    if failed:
        sequel = "The last good model carried on."
        if blocks[0].fitted is None:
            first_good = next(block for block in blocks if block.fitted is not None)
            sequel = f"The backtest starts with the first good one, at {when(first_good)}."
            if failed[-1].refit.start > first_good.refit.start:
                sequel += " After that, the last good model carried on."
        notes.append(
            f"{len(failed):,} {among} failed. {sequel} The first failure, for {when(failed[0])}: "
            f"{failed[0].error}"
        )
    if unfinished := sum(not fit.converged for fit in fits):
        notes.append(f"{unfinished:,} {among} did not converge; their best points were used.")
    if explosive := sum(bool(explosion(fit.process)) for fit in fits):
        notes.append(
            f"{explosive:,} {among} gave a volatility with no finite mean. A fit by "
            "method='components' always has one."
        )
    return notes + [f"From the last fit: {note}" for note in fits[-1].notes]


def _overflow_notes(periods: Periods) -> list[str]:
    lost = int((~np.isfinite(periods.covariance).all(axis=(1, 2))).sum())
    if not lost:
        return []
    return [
        f"The forecasts overflowed in {counted(lost, 'period')}, which no test counts: the model's "
        "volatility exploded. Use method='components'."
    ]
