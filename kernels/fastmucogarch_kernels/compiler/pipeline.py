"""Numba's own passes, less those that kernels do not need, with the linking of `linking.py`."""

import gc
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba import _dynfunc, version_info
from numba.core.compiler import Compiler, Flags
from numba.core.typed_passes import NativeLowering

from .borrowing import BorrowingLowering
from .linking import KernelLibrary, StepLibrary
from .notice import compiling

_log = logging.getLogger(__name__)

# `BorrowingLowering` rests on how Numba counts references, and a change to that might raise no
# error. So it serves only the releases that the tests were run on.
_NEWEST_TESTED = (0, 68)

# These serve `with` blocks, Numba's own inlining, and the fusion of array expressions.
_UNUSED_PASSES = {"with_lifting", "inline_inlinables", "nopython_rewrites"}
_CLOSURE_PASSES = {"inline_closure_likes", "make_function_op_code_to_jit_function"}

# Numba's helpers, such as that for `**`, by their floating-point options. Numba keeps one copy,
# with the options of whichever function in the process needed it first.
_helpers: dict[frozenset[str], dict[Any, Any]] = {}


class _KernelFlags(Flags):
    """A kernel's options, as a key that is quick to compare and equals no other function's.

    Numba looks up each operator, and compiles helpers such as `min`, once for each set of options.
    Its own sets all hash alike, and differ in options that no helper inherits.
    """

    def __init__(self, flags: Any) -> None:
        super().__init__(flags)
        self._inherited = self.nrt, self.forceinline, frozenset(self.fastmath.flags)

    def __hash__(self) -> int:
        return hash(self._inherited)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _KernelFlags) and self._inherited == other._inherited


def _no_entry(library: Any, descriptor: Any, environment: Any) -> Any:
    """Return the object that stands for a step in Numba's tables, with no address to call."""
    module = descriptor.lookup_module()
    return _dynfunc.make_function(module, descriptor.qualname, "", 0, environment, (library,))


class _LinkingCompiler(Compiler):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.state.flags = _KernelFlags(self.state.flags)

    def define_pipelines(self) -> list[Any]:
        state, context = self.state, self.state.targetctx  # The context is this function's own.
        is_step = state.flags.no_cpython_wrapper
        library = StepLibrary if is_step else KernelLibrary
        state.library = library(context.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        if is_step:
            context.get_executable = _no_entry
        context.cached_internal_func = _helpers.setdefault(frozenset(context.fastmath.flags), {})

        (pipeline,) = super().define_pipelines()
        code = state.func_id.code
        has_closures = any(isinstance(constant, type(code)) for constant in code.co_consts)
        unused = _UNUSED_PASSES if has_closures else _UNUSED_PASSES | _CLOSURE_PASSES
        lowering = BorrowingLowering if version_info.short <= _NEWEST_TESTED else NativeLowering
        pipeline.passes = [
            (lowering if kind is NativeLowering else kind, description)
            for kind, description in pipeline.passes
            if kind.name() not in unused
        ]
        pipeline.finalize()
        return [pipeline]


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Compiling makes millions of lasting objects, which are not worth searching for cycles."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


class KernelCompiler(Compiler):
    """Compiles a function with our linking, or as Numba does if that fails."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._given = arguments, keywords

    def compile_extra(self, function: Any) -> Any:
        arguments, keywords = self._given
        with compiling(function), _collector_paused():
            try:
                return _LinkingCompiler(*arguments, **keywords).compile_extra(function)
            except Exception as error:
                lean_error = error
            # If the fault lies in the function, this raises Numba's own account of it.
            result = super().compile_extra(function)
        _log.info("Numba's own compiler took over %s", function.__name__, exc_info=lean_error)
        return result
