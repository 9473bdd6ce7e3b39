"""Numba's options, set once for every kernel."""

import logging
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, TypeVar

import numba
import numpy as np
from numba.core.registry import CPUDispatcher
from numba.extending import overload
from numpy.typing import NDArray

from .compiler.sources import source_digest

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.int64]
_Function = TypeVar("_Function", bound=Callable[..., Any])
_log = logging.getLogger(__name__)

# nnan and ninf stay out: overflow and inadmissible parameters are detected through them.
_ORDERED = {"contract", "nsz"}
_COMMON: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_PIPELINE: dict[str, Any] = {}

# The compiler and the cache rest on private parts of Numba, which a new release may change. This
# variable turns both off, to tell a fault of theirs from a fault of a kernel.
_STOCK_NUMBA = os.environ.get("FASTMUCOGARCH_STOCK_NUMBA") == "1"

if not _STOCK_NUMBA:
    try:
        from .compiler.pipeline import KernelCompiler

        _PIPELINE["pipeline_class"] = KernelCompiler
    except Exception:
        _log.info("Numba's own compiler takes over", exc_info=True)


def _add_cache(dispatcher: Any) -> None:
    if not _STOCK_NUMBA:
        try:
            from .compiler.cache import install_cache

            install_cache(dispatcher)
            return
        except Exception:
            _log.info("Numba's own cache takes over", exc_info=True)
    with suppress(RuntimeError):  # No folder is writable, so each process compiles for itself.
        dispatcher.enable_caching()


def _refuse_to_interpret(*_: Any) -> None:
    raise ValueError(
        "NUMBA_DISABLE_JIT is set, but the kernels of fastmucogarch run only when compiled. "
        "Unset it, or set it to 0."
    )


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls: without the GIL, and cached where that is possible."""
    # Numba's own cache sees an edit only in the function's own file. With a digest of its callees'
    # files in its name, it sees theirs too.
    function.__qualname__ += f"_{source_digest(function)}"
    if numba.config.BOUNDSCHECK:  # Nor does that cache tell checked code from unchecked.
        function.__qualname__ += "_checked"
    decorate = numba.njit(nogil=True, forceinline=False, fastmath=_ORDERED, **_COMMON, **_PIPELINE)
    dispatcher: Any = decorate(function)
    if dispatcher is function:  # As NUMBA_DISABLE_JIT leaves it.
        dispatcher = _refuse_to_interpret
    else:
        _add_cache(dispatcher)
    return dispatcher


def awaits_compiling(dispatcher: Any) -> bool:
    """Tell whether a kernel has no code yet, and one process could compile it for another."""
    is_empty = getattr(getattr(dispatcher, "_cache", None), "is_empty_but_writable", None)
    return is_empty is not None and not dispatcher.signatures and bool(is_empty())


def is_compiled(dispatcher: Any, *arguments: Any) -> bool:
    """Tell whether a kernel has code for such arguments, in this process or in the cache."""
    kinds = tuple(map(numba.typeof, arguments))
    holds = getattr(getattr(dispatcher, "_cache", None), "holds", None)
    return kinds in dispatcher.overloads or (holds is not None and bool(holds(kinds)))


class _Step(CPUDispatcher):
    """A function with no wrapper for Python. Numba would call one all the same, at address 0."""

    def __call__(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError(f"{self.__name__} is a step, which only a kernel can call.")


def _internal(**options: Any) -> Callable[[_Function], _Function]:
    options |= _COMMON | {"nopython": True, "no_cpython_wrapper": True}

    def decorate(function: _Function) -> Any:
        return _Step(function, targetoptions=dict(options), **_PIPELINE)

    return decorate


def by_types(function: Callable[..., Any], like: Any) -> Callable[[_Function], _Function]:
    """Let a chooser pick the source of `function` from its arguments' types, as `overload` does.

    The choice is compiled as the step `like` is, and so gets no machine code of its own.
    """
    return overload(function, jit_options=like.targetoptions | _PIPELINE, strict=False)


#: A step of a kernel, which only other kernels call.
step = _internal(fastmath=_ORDERED, forceinline=False, _nrt=True)
#: A step that allocates nothing, counts no references and dissolves into its caller, so that
#: scratch arrays can stay in registers.
inline = _internal(fastmath=_ORDERED, forceinline=True, _nrt=False)
#: The same, rounded as it is written: a product and a sum are fused only by `fused`. So it gives
#: the same bits for floats and for lanes, whatever it dissolves into.
exact = _internal(fastmath=_ORDERED - {"contract"}, forceinline=True, _nrt=False)
#: A step that is rounded as it is written.
exact_step = _internal(fastmath=_ORDERED - {"contract"}, forceinline=False, _nrt=True)
#: A loop that allocates nothing, and stays a function of its own.
loop = _internal(fastmath=_ORDERED, forceinline=False, _nrt=False)
#: A loop that allocates nothing and whose sums may be reordered, to run in vector lanes.
reduction = _internal(fastmath=_ORDERED | {"reassoc"}, forceinline=False, _nrt=False)
#: The same, dissolved into its caller, which may know its length.
inline_reduction = _internal(fastmath=_ORDERED | {"reassoc"}, forceinline=True, _nrt=False)
