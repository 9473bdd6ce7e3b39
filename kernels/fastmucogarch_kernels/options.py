"""Numba's options, set once for every kernel."""

import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.int64]
_Function = TypeVar("_Function", bound=Callable[..., Any])

# nnan and ninf stay out: overflow and inadmissible parameters are detected through them.
_ORDERED = {"contract", "nsz"}
_COMMON = {"error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _sources(path: Path) -> frozenset[Path]:
    """Return a module's file and those that it reaches through `from .module import name`."""
    imports = re.findall(r"^from (\.+)([\w.]+) import", path.read_text("utf-8"), re.M)
    files = (path.parents[len(dots) - 1] / f"{name.replace('.', '/')}.py" for dots, name in imports)
    return frozenset({path}.union(*map(_sources, files)))


@cache
def _digest(path: Path) -> int:
    return zlib.crc32(b"".join(source.read_bytes() for source in sorted(_sources(path))))


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls: without the GIL, and cached where that is possible."""
    # Numba invalidates a cached function only when its own file changes. With a digest of its
    # callees' files in its name, an edit to one of those invalidates it too.
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename)):08x}"
    options = {**_COMMON, "nogil": True, "forceinline": False, "fastmath": _ORDERED}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return numba.njit(**options)(function)


def _internal(**options: Any) -> Callable[[_Function], _Function]:
    return numba.njit(no_cpython_wrapper=True, **_COMMON, **options)


#: A step of a kernel, which only other kernels call.
step = _internal(fastmath=_ORDERED, forceinline=False, _nrt=True)
#: A step that allocates nothing, counts no references and dissolves into its caller, so that
#: scratch arrays can stay in registers.
inline = _internal(fastmath=_ORDERED, forceinline=True, _nrt=False)
#: A loop that allocates nothing, and stays a function of its own.
loop = _internal(fastmath=_ORDERED, forceinline=False, _nrt=False)
#: A loop that allocates nothing and whose sums may be reordered, to run in vector lanes.
reduction = _internal(fastmath=_ORDERED | {"reassoc"}, forceinline=False, _nrt=False)
