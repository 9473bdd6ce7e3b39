"""BLAS held to one thread while the package computes, in whichever threads it does so.

The package threads over blocks itself. That way `n_jobs` is the number of busy cores, and no sum
depends on how BLAS would have split it.

Some libraries have one limit for the process (OpenBLAS as NumPy ships it), and some one for each
thread (MKL, and OpenBLAS on OpenMP). The first kind is restored by the last thread to leave, and
the second by each thread for itself.
"""

import os
import threading
from collections.abc import Callable
from contextlib import ContextDecorator
from functools import cached_property
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Library:
    """The limit of one BLAS library."""

    def __init__(self, controller: Any) -> None:
        self.get = controller.get_num_threads
        # From threadpoolctl 3.8, the public setter of OpenBLAS makes its first caller the owner,
        # and ignores all other threads. This one neither takes that role nor heeds it.
        self.set = getattr(controller, "_real_set_num_threads", controller.set_num_threads)

    @cached_property
    def is_shared(self) -> bool:
        """Whether another thread's limit holds in this one, whose own must be above one."""
        other = threading.Thread(target=self.set, args=(1,))
        other.start()
        other.join()
        return bool(self.get() == 1)


def _loaded_controllers() -> list[Any]:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found.)

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Thread(threading.local):
    def __init__(self) -> None:
        self.depth = 0
        self.earlier: dict[_Library, int] = {}


class SerialBlas(ContextDecorator):
    """Holds BLAS to one thread inside a block or a function, and then restores its limits."""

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
        """Return the function for another thread to run, under the limit if this thread is."""
        return self(function) if self._thread.depth else function


def _restore(limits: dict[_Library, int]) -> None:
    while limits:
        library, limit = limits.popitem()
        library.set(limit)


serial_blas = SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.forget_other_threads)
