"""Parallel work whose numbers do not depend on where it runs: seeds, threads and executors.

Each piece of work derives its random stream from its position, and BLAS is held to one thread
while the package threads over blocks itself. So `n_jobs` is the number of busy cores, and no sum
depends on how BLAS would have split it.
"""

import logging
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import ContextDecorator, suppress
from functools import cached_property, partial
from itertools import chain, count, islice
from numbers import Integral
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from .arguments import shown
from .messages import no_indicator

Seed = int | np.random.SeedSequence | np.random.Generator | None
_Function = TypeVar("_Function", bound=Callable[..., Any])
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_POLL_SECONDS = 0.5  # Between looks at the scheduler: a judgement. On Windows, Ctrl-C waits too.
#: With no result for the first time, the scheduler is asked for its workers. With none for the
#: second, the work ends: a judgement, which leaves time for workers that wait in a batch queue.
_QUIET_SECONDS, _NO_WORKERS_SECONDS = 5.0, 3600.0

_log = logging.getLogger(__name__)


def as_sequence(seed: Seed) -> np.random.SeedSequence:
    """Return the root of a seed's streams. A Generator advances; a SeedSequence does not."""
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**32, size=4).tolist())
    if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
        raise ValueError(
            f"seed is {shown(seed)}; pass a non-negative integer, a SeedSequence or a Generator."
        )
    return np.random.SeedSequence(None if seed is None else int(seed))


def child(root: np.random.SeedSequence, purpose: int, index: int) -> np.random.SeedSequence:
    """Return the sequence at a fixed position below `root`, whatever was derived before."""
    return np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, purpose, index))


class _Library:
    """The limit of one BLAS library."""

    def __init__(self, controller: Any) -> None:
        self.get = controller.get_num_threads
        # From threadpoolctl 3.8, the public setter of OpenBLAS makes its first caller the owner,
        # and ignores all other threads. This one neither takes that role nor heeds it.
        self.set = getattr(controller, "_real_set_num_threads", controller.set_num_threads)

    @cached_property
    def is_shared(self) -> bool:
        """Whether all threads share one limit. The test needs a present limit above 1."""
        other = threading.Thread(target=self.set, args=(1,))
        other.start()
        other.join()
        return bool(self.get() == 1)


def _loaded_controllers() -> list[Any]:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found.)

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Thread(threading.local):
    """How many `SerialBlas` blocks a thread is inside, and the limits that it alone restores."""

    def __init__(self) -> None:
        self.depth = 0
        self.earlier: dict[_Library, int] = {}


class SerialBlas(ContextDecorator):
    """Holds BLAS to one thread inside a block or a function, and then restores its limits.

    Some libraries have one limit for the process (OpenBLAS as NumPy ships it), and some one for
    each thread (MKL, and OpenBLAS on OpenMP). The first kind is restored by the last thread to
    leave, and the second by each thread for itself.
    """

    def __init__(self, find_controllers: Callable[[], list[Any]] = _loaded_controllers) -> None:
        self._find_controllers = find_controllers
        self._thread = _Thread()
        self._earlier: dict[_Library, int] = {}  # The limits that are shared.
        self.forget_other_threads()

    def forget_other_threads(self) -> None:
        """Start anew with the calling thread alone, as after a fork."""
        self._lock = threading.Lock()
        self._threads_inside = 1 if self._thread.depth else 0

    @cached_property
    def _libraries(self) -> list[_Library]:
        return [_Library(controller) for controller in self._find_controllers()]

    def __enter__(self) -> None:
        thread = self._thread
        if thread.depth == 0:
            with self._lock:
                for library in self._libraries:
                    if (limit := library.get() or 1) > 1:
                        (self._earlier if library.is_shared else thread.earlier)[library] = limit
                        library.set(1)
                self._threads_inside += 1
        thread.depth += 1

    def __exit__(self, *_: object) -> None:
        thread = self._thread
        thread.depth -= 1
        if thread.depth == 0:
            with self._lock:
                self._threads_inside -= 1
                _restore(thread.earlier)
                if self._threads_inside == 0:
                    _restore(self._earlier)

    def inherited(self, function: _Function) -> _Function:
        """Wrap a function for another thread, so that it has the limit if this thread has it."""
        return self(function) if self._thread.depth else function


def _restore(limits: dict[_Library, int]) -> None:
    while limits:
        library, limit = limits.popitem()
        library.set(limit)


serial_blas = SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.forget_other_threads)


def thread_count(n_jobs: int | None) -> int:
    """Return the threads to use: None or −1 is every core that the process may run on."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    if n_jobs is None or n_jobs == -1:
        return cores
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs < 1:
        raise ValueError(
            f"n_jobs is {shown(n_jobs)}; pass a positive integer, or −1 for all cores."
        )
    return min(int(n_jobs), cores)


def ordered_map(
    function: Callable[[_Item], _Result],
    items: Iterable[_Item],
    threads: int,
    ahead: int | None = None,
) -> Iterator[_Result]:
    """Yield the results in order, with few enough items in flight that memory stays flat.

    Items start in order too, so one may wait for an earlier one. The pool lives for this call
    only: there is nothing for a fork to inherit. `ahead` limits the items that are started beyond
    the one whose result is due; by default there are four a thread.
    """
    rest = iter(items)
    first = list(islice(rest, 2))
    if threads == 1 or len(first) < 2:
        yield from map(function, chain(first, rest))
        return
    pool = ThreadPoolExecutor(threads)
    function = serial_blas.inherited(function)
    pending: deque[Future[_Result]] = deque()
    try:
        for item in chain(first, rest):
            pending.append(pool.submit(function, item))
            if len(pending) > (ahead or 4 * threads):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def for_each(function: Callable[[_Item], object], items: Sequence[_Item], threads: int) -> None:
    """Call a function on each item, started in order; of several errors, raise the first item's.

    The caller works too and no result is handed over, so this suits jobs of a few milliseconds.
    """
    numbers = count()
    errors: dict[int, Exception] = {}

    def work() -> None:
        while not errors and (index := next(numbers)) < len(items):
            try:
                function(items[index])
            except Exception as error:
                errors[index] = error

    helpers = [
        threading.Thread(target=serial_blas.inherited(work), daemon=True) for _ in items[1:threads]
    ]
    try:
        for helper in helpers:
            helper.start()
        work()
        for helper in helpers:
            helper.join()
    finally:
        numbers = count(len(items))  # After Ctrl-C, the helpers take no more.
    if errors:
        raise errors[min(errors)]


class ExecutorStopped(OSError):
    """The executor, or the scheduler behind it, went away before the tasks were done."""


def check_executor(executor: Any) -> None:
    """Refuse anything but None, an executor or a Dask client."""
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(f"executor is {executor!r}; pass an Executor or a Dask Client.")


def run_tasks(
    function: Callable[[_Item], _Result],
    tasks: Sequence[_Item],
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


def _run(function: Callable[[_Item], _Result], task: _Item) -> _Result:
    with no_indicator():  # A worker process may share the caller's terminal.
        return function(task)


def _as_finished(
    work: Callable[[_Item], _Result], tasks: Sequence[_Item], executor: Any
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
            future = _next_finished(finished, client)
            if future is None or future.cancelled():
                raise _stopped(client, done, len(tasks))
            if future.exception() is not None and _is_lost(client):
                raise _stopped(client, done, len(tasks))
            yield pending.pop(future), future.result()
    finally:
        for future in pending:
            with suppress(Exception):  # A client that has lost its scheduler cannot cancel.
                future.cancel()


def _next_finished(finished: SimpleQueue[Future[_Result]], client: Any) -> Future[_Result] | None:
    """Wait for a task, and tell of a scheduler with no workers; return None if it is lost."""
    last_asked = last_worker = monotonic()
    is_told = False
    while True:
        with suppress(Empty):
            return finished.get(timeout=_POLL_SECONDS)
        if _is_lost(client):
            return None
        if client is None or monotonic() - last_asked < _QUIET_SECONDS:
            continue
        last_asked = monotonic()
        if not _has_no_workers(client):
            last_worker, is_told = last_asked, False
        elif not is_told:
            minutes = _NO_WORKERS_SECONDS / 60
            _log.warning("The Dask scheduler has no workers. Waiting %g minutes for one.", minutes)
            is_told = True
        elif last_asked - last_worker > _NO_WORKERS_SECONDS:
            raise ExecutorStopped(
                f"The Dask scheduler has had no workers for {_NO_WORKERS_SECONDS / 60:g} minutes. "
                "Start some with 'dask worker', and run again."
            )


def _has_no_workers(client: Any) -> bool:
    try:
        return not client.nthreads()  # It has an entry for each worker.
    except (OSError, AttributeError):  # The scheduler is going away, which `_is_lost` will see.
        return False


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
