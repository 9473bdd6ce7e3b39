"""Threads: maps over blocks of work, and BLAS held to one thread."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, count, islice
from numbers import Integral
from typing import TypeVar

from .blas import serial_blas as serial_blas

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def thread_count(n_jobs: int | None) -> int:
    """Return the threads to use: None or −1 is every core that the process may run on."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    if n_jobs is None or n_jobs == -1:
        return cores
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs < 1:
        raise ValueError(f"n_jobs is {n_jobs!r}; pass a positive integer, or −1 for all cores.")
    return min(int(n_jobs), cores)


def ordered_map(
    function: Callable[[_Item], _Result], items: Iterable[_Item], threads: int
) -> Iterator[_Result]:
    """Yield the results in order, with few enough items in flight that memory stays flat.

    Items start in order too, so one may wait for an earlier one. The pool lives for this call
    only: there is nothing for a fork to inherit.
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
            if len(pending) > 4 * threads:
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
