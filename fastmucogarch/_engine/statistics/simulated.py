"""The statistics of one simulated path, summed in segments on threads or on an executor.

A task simulates its own rows and the few returns on either side that they need. It begins at a
guess of the state (see `chain.py`), and returns its sums and the states at its two borders.
The caller takes the results in order, and has a task run again if its guess was wrong.
"""

from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from math import ceil, sqrt
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import WIDTH

from ..._core.messages import progress_bar
from ..._core.parallel import check_executor, run_tasks
from ..simulation.simulator import Simulator
from .accumulator import MomentAccumulator, Sums
from .batches import HEAD_ROWS

#: A task is at least this many times as long as the model takes to forget. It warms up for twice
#: that time, so an eighth of its recursion is spent on that.
_FORGETTING_TIMES = 16
_MOST_WAITING = 2**27  # The numbers in results that may wait for an earlier one: 1 GB.


class _Task(NamedTuple):
    """The moment rows from `first` to `stop`, and Y where their first block begins, if known."""

    first: int
    stop: int
    state: Floats | None = None


class _Result(NamedTuple):
    """A task's sums, the Y from which it began, and the Y from which the next should begin."""

    sums: Sums
    start: Floats
    handed_on: Floats | None


def accumulate(
    simulator: Simulator,
    n: int,
    root: np.random.SeedSequence,
    options: dict[str, Any],
    threads: int,
    executor: Any,
    progress: bool | None,
) -> MomentAccumulator:
    """Return the accumulator, with such `options`, of the simulator's path of n returns."""
    check_executor(executor)
    if executor is not None and not simulator.is_splittable:
        raise ValueError(
            "executor is given, but this model's variance multipliers make each return depend on "
            "all before it, so its path cannot be split. Leave out executor, or use a model that "
            "was fitted with multipliers=False."
        )
    total = MomentAccumulator(simulator.dim, **options, n_jobs=threads)
    tasks = _tasks(simulator, n, total) if simulator.is_splittable else []
    with progress_bar(n, "returns", progress) as advance:
        if executor is None and len(tasks) < 2 * threads:  # Too few to keep the threads busy.
            for block in simulator.blocks(n, root, threads):
                total._extend(block.returns)
                advance(len(block.returns))
            return total
        total._head = head = _head(simulator, n, root)
        run = partial(_run, simulator, n, root, options, head)
        pieces = (tasks[0].stop // total._length) * total._rows.width
        batch = max(2 * threads, _MOST_WAITING // (total._size + pieces))
        state = None
        with closing(_in_order(run, tasks, batch, threads, executor)) as results:
            for task, result in zip(tasks, results, strict=True):
                if state is not None and not np.array_equal(result.start, state):
                    (result,) = _in_order(run, [task._replace(state=state)], 1, 1, executor)
                before = total.nobs
                total._join(result.sums)
                advance(total.nobs - before)
                state = result.handed_on
    return total


def _head(simulator: Simulator, n: int, root: np.random.SeedSequence) -> Floats:
    """Return the path's first returns, which every task needs."""
    whole_blocks = HEAD_ROWS + -HEAD_ROWS % simulator.block_steps
    return simulator.path(min(whole_blocks, n), root, 1).returns[:HEAD_ROWS].copy()


def _tasks(simulator: Simulator, n: int, total: MomentAccumulator) -> list[_Task]:
    """Cut the rows into tasks, each of whole blocks of the accumulator's.

    A path of N blocks gets about √N tasks. So the caller's share of the work falls as the path
    grows, and the number of workers that can be kept busy rises.
    """
    steps = simulator.block_steps
    length = max(sqrt(n * steps), 2 * WIDTH * steps, _FORGETTING_TIMES * simulator.forgetting_steps)
    rows = ceil(length / total._length) * total._length
    # The accumulator always keeps one row back.
    return [_Task(first, first + rows) for first in range(0, max(n - total.lags - 1, 1), rows)]


def _run(
    simulator: Simulator,
    n: int,
    root: np.random.SeedSequence,
    options: dict[str, Any],
    head: Floats,
    task: _Task,
) -> _Result:
    """Simulate and sum a task's rows, on one thread."""
    part = MomentAccumulator(simulator.dim, **options, n_jobs=1)
    low, high = part._begin_at(task.first, head), min(task.stop + part.lags + 1, n)
    steps = simulator.block_steps
    starts = {}
    first, following = low // steps, (task.stop - part._reach) // steps
    for block in simulator.segment(first, min(high + -high % steps, n), root, task.state):
        offset = block.number * steps
        part._extend(block.path.returns[max(low - offset, 0) : high - offset])
        if block.number in (first, following):
            starts[block.number] = block.start
    return _Result(part._sums(), starts[first], starts.get(following))


def _in_order(
    run: Callable[[_Task], _Result], tasks: list[_Task], batch: int, threads: int, executor: Any
) -> Generator[_Result, None, None]:
    """Yield the tasks' results in order. They are handed out `batch` at a time."""
    for first in range(0, len(tasks), batch):
        some = tasks[first : first + batch]
        waiting, due = {}, 0
        with closing(run_tasks(run, some, threads=threads, executor=executor)) as finished:
            for position, result in finished:
                waiting[position] = result
                while due in waiting:
                    yield waiting.pop(due)
                    due += 1
