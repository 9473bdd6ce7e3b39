"""The cache of compiled kernels, in which a fault costs a compilation and nothing more.

Numba's own cache numbers its files in an index, which two processes can corrupt for good. Here
there is no index. A file's name follows from all that its code depends on, so processes that
write one name write the same code.
"""

import hashlib
import logging
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature
from numba.misc.appdirs import AppDirs

from .files import is_writable, read, turn_to_write, write
from .notice import compiling
from .sources import source_digest

_log = logging.getLogger(__name__)

# Numba's settings that change the code that it makes.
_SETTINGS = ("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")
# A judgement: after a month, no other installation is likely to use a file.
_STALE_SECONDS = 30 * 86_400


def folders() -> list[Path]:
    """Return the folders that are searched; a new file goes to the first that takes it."""
    if config.CACHE_DIR:
        return [Path(config.CACHE_DIR) / "fastmucogarch"]
    of_user = Path(AppDirs(appname="numba", appauthor=False).user_cache_dir)
    return [Path(__file__).parents[1] / "__pycache__", of_user / "fastmucogarch"]


def install_cache(dispatcher: Any) -> None:
    """Give a kernel its cache; raise TypeError if Numba has no place for it."""
    can_store = hasattr(CompileResult, "_reduce") and hasattr(CompileResult, "_rebuild")
    if not (can_store and isinstance(getattr(dispatcher, "_cache", None), NullCache)):
        raise TypeError(f"Numba {numba.__version__} caches functions in another way.")
    cache = KernelCache(dispatcher.py_func, dispatcher.targetctx)
    load_or_compile: Callable[[Any], Any] = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        # Numba's lock comes first: a thread that holds it may need this kernel's turn.
        with global_compiler_lock, cache.turn(signature):
            return load_or_compile(signature)

    dispatcher._cache = cache
    dispatcher.compile = compile_in_turn


class KernelCache(NullCache):
    """One kernel's files: one for each signature, processor and release of the compiler."""

    def __init__(self, function: Any, context: Any) -> None:
        self._function, self._context = function, context
        self._kernel = f"{function.__module__.partition('.')[2]}.{function.__name__}"
        self._source = source_digest(function)

    def _paths(self, signature: Any) -> list[Path]:
        closure = [cell.cell_contents for cell in self._function.__closure__ or ()]
        key = (
            self._function.__qualname__,
            dumps(closure) if closure else None,
            tuple(normalize_signature(signature)[0]),
            self._context.codegen().magic_tuple(),  # The system and the processor.
            (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__),
            [getattr(config, name, None) for name in _SETTINGS],
        )
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:20]
        return [folder / f"{self._kernel}-{self._source}-{digest}.nbc" for folder in folders()]

    def holds(self, signature: Any) -> bool:
        """Tell whether some folder has a file of the kernel for a signature."""
        with _forgiven("look for", self._kernel):
            return any(map(Path.exists, self._paths(signature)))
        return False

    def is_empty_but_writable(self) -> bool:
        """Tell whether no folder has this version of the kernel, and some folder could."""
        if any(any(folder.glob(f"{self._kernel}-{self._source}-*.nbc")) for folder in folders()):
            return False
        return any(map(is_writable, folders()))

    @contextmanager
    def turn(self, signature: Any) -> Iterator[None]:
        """If the kernel has no file yet, wait for any other process that is compiling it."""
        with ExitStack() as stack:
            with _forgiven("wait for", self._kernel):
                paths = self._paths(signature)
                if not any(map(Path.exists, paths)):
                    stack.enter_context(compiling(self._function))
                    stack.enter_context(turn_to_write(paths))
            yield

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled kernel, or None if no folder has a sound file of it."""
        with _forgiven("load", self._kernel):
            context.refresh()  # The code needs Numba's runtime.
            for path in self._paths(signature):
                if content := read(path):
                    return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store a compiled kernel, if that is possible."""
        with _forgiven("store", self._kernel):
            if result.library.has_dynamic_globals:
                raise ValueError("Its code holds addresses that are good in this process only.")
            content = dumps(result._reduce())
            for path in self._paths(signature):
                if write(path, content):
                    self._remove_stale(path.parent)
                    return

    def _remove_stale(self, folder: Path) -> None:
        """Remove old files of other versions of the kernel; recent ones may still be in use."""
        for file in folder.glob(f"{self._kernel}-*"):
            is_current = f"-{self._source}-" in file.name and file.suffix == ".nbc"
            with suppress(OSError):
                if not is_current and time.time() - file.stat().st_mtime > _STALE_SECONDS:
                    file.unlink()


@contextmanager
def _forgiven(action: str, kernel: str) -> Iterator[None]:
    try:
        yield
    except Exception:
        _log.info("The cache cannot %s %s", action, kernel, exc_info=True)
