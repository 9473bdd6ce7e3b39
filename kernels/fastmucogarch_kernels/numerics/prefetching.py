"""Asks for memory ahead of its use.

A kernel that works tile by tile touches its long arrays in short bursts, which the processor does
not foresee. Asked for during a loop that waits on arithmetic, their next parts arrive at no cost.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..options import Floats, inline
from ..sizes import WIDTH

# The arguments of LLVM's prefetch: for reading, into the second level of the cache, and as data.
_HINTS = 0, 2, 1


@intrinsic
def _prefetch(_: Any, x: Any, offset: Any) -> Any:
    """Ask for the cache line of the entry at an offset from the start of x."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(x)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        arguments = [address, *map(cgutils.int32_t, _HINTS)]
        declared = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(builder.module, declared, "llvm.prefetch.p0")
        builder.call(function, arguments)
        return context.get_dummy_value()

    return types.none(x, types.intp), generate


@inline
def prefetch_rows(x: Floats, first: int, columns: int) -> None:
    """Ask for `WIDTH` rows of x, which has so many columns. Rows past its end do no harm."""
    for line in range(columns):  # A line of the cache holds `WIDTH` floats.
        _prefetch(x, first * columns + line * WIDTH)
