"""Independent tasks on threads, on a `concurrent.futures` executor or on a Dask cluster."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from .blas import serial_blas
from .progress import no_indicator

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_POLL_SECONDS = 0.5  # Between looks at the scheduler; on Windows, Ctrl-C waits for this too.


class ExecutorStopped(OSError):
    """The executor, or the scheduler behind it, went away before the tasks were done."""


def check_executor(executor: Any) -> None:
    """Refuse anything but None, an executor or a Dask client."""
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(f"executor is {executor!r}; pass an Executor or a Dask Client.")


def run_tasks(
    function: Callable[[_Task], _Result],
    tasks: Sequence[_Task],
    *,
    threads: int,
    executor: Any = None,
) -> Generator[tuple[int, _Result], None, None]:
    """Yield each task's position and result as it finishes; closing cancels the tasks left.

    Without an executor they run on `threads` threads. A task's own error is raised unchanged.
    """
    check_executor(executor)
    work = partial(_run, function)
    if executor is not None:
        yield from _as_finished(work, tasks, executor)
    elif threads == 1 or len(tasks) < 2:
        yield from enumerate(map(work, tasks))
    else:
        pool = ThreadPoolExecutor(threads)
        try:
            yield from _as_finished(serial_blas.inherited(work), tasks, pool)
        finally:
            pool.shutdown(wait=False)


def _run(function: Callable[[_Task], _Result], task: _Task) -> _Result:
    with no_indicator():  # A worker process may share the caller's terminal.
        return function(task)


def _as_finished(
    work: Callable[[_Task], _Result], tasks: Sequence[_Task], executor: Any
) -> Generator[tuple[int, _Result], None, None]:
    client = executor if hasattr(executor, "get_executor") else None
    if client is not None:
        executor = client.get_executor(pure=False)
    pending: dict[Future[_Result], int] = {}
    # `as_completed` never wakes for a future that a shutdown cancels, but a callback does.
    finished: SimpleQueue[Future[_Result]] = SimpleQueue()
    try:
        for position, task in enumerate(tasks):
            try:
                future = executor.submit(work, task)
            except Exception as error:
                shut_down = isinstance(error, RuntimeError) and "shutdown" in str(error)
                if _is_lost(client) or (shut_down and not isinstance(error, BrokenExecutor)):
                    raise _stopped(client, 0, len(tasks)) from error
                raise
            pending[future] = position
            future.add_done_callback(finished.put)
        while pending:
            done = len(tasks) - len(pending)
            try:
                future = finished.get(timeout=_POLL_SECONDS)
            except Empty:
                if _is_lost(client):
                    raise _stopped(client, done, len(tasks)) from None
                continue
            if future.cancelled() or (future.exception() is not None and _is_lost(client)):
                raise _stopped(client, done, len(tasks))
            yield pending.pop(future), future.result()
    finally:
        for future in pending:
            with suppress(Exception):  # A client that has lost its scheduler cannot cancel.
                future.cancel()


def _is_lost(client: Any) -> bool:
    return client is not None and client.status != "running"


def _stopped(client: Any, done: int, total: int) -> ExecutorStopped:
    progress = f"with {done:,} of {total:,} tasks done"
    if client is None:
        return ExecutorStopped(
            f"The executor was shut down, or cancelled a task, {progress}. "
            "Run again with one that stays open."
        )
    return ExecutorStopped(
        f"The Dask scheduler was lost, or cancelled a task, {progress}. "
        "Check that the scheduler is running, connect to it, and run again."
    )
