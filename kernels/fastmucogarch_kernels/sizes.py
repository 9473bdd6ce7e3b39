"""Matrix sizes that are known at compile time, and scratch arrays of those sizes.

A `Size` is a tuple of n zeros or the integer n. A tuple's length is part of its type, so a kernel
that is given one compiles for that n: its loops unroll and its scratch arrays sit on the stack.
Given an integer, the same source compiles once for all n, with its scratch on the heap.

A scratch array must not be returned from the function that made it.
"""

from collections.abc import Callable, Container
from math import prod
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Size = tuple[int, ...] | int

#: Columns of a `tile`: long beside the cost of starting a loop, and short enough for the stack.
#: Rows a power of two apart would compete for the same lines of the cache.
TILE = 576
#: The numbers in `Lanes`.
WIDTH = 8


def as_size(n: int, unrolled: Container[int]) -> Size:
    """Return a size that specialises a kernel on n, if n is one of `unrolled`."""
    return (0,) * n if n in unrolled else n


@intrinsic
def length(_: Any, size: Any) -> Any:
    """Return the integer that a size stands for."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if isinstance(size, types.UniTuple):
            return context.get_constant(types.intp, size.count)
        # Loops of unknown length gain nothing from inlining, and it triples the time to compile.
        builder.function.attributes.discard("alwaysinline")
        builder.function.attributes.add("noinline")
        return args[0]

    return types.intp(size), generate


@intrinsic
def packed(_: Any, size: Any) -> Any:
    """Return the size n (n + 1) / 2 of a packed symmetric matrix."""
    fixed = isinstance(size, types.UniTuple)
    result = types.UniTuple(types.intp, size.count * (size.count + 1) // 2) if fixed else types.intp

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if fixed:
            return context.get_constant_null(result)
        one = context.get_constant(types.intp, 1)
        return builder.lshr(builder.mul(args[0], builder.add(args[0], one)), one)

    return result(size), generate


def _scratch(*axes: int | None) -> Callable[..., Any]:
    """Make an allocator of uninitialised arrays; an axis of None has the size that it is given."""
    array = types.Array(types.float64, len(axes), "C")

    @intrinsic
    def allocate(_: Any, size: Any) -> Any:
        def on_stack(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            shape = [axis or size.count for axis in axes]
            strides = [8 * prod(shape[i + 1 :]) for i in range(len(shape))]
            data = cgutils.alloca_once(builder, context.get_data_type(array.dtype), prod(shape))
            data.align = 64
            result = context.make_array(array)(context, builder)
            context.populate_array(
                result,
                data=data,
                shape=[context.get_constant(types.intp, n) for n in shape],
                strides=[context.get_constant(types.intp, n) for n in strides],
                itemsize=8,
                meminfo=None,
            )
            return result._getvalue()

        def on_heap(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = types.UniTuple(types.intp, len(axes))
            shape = [context.get_constant(types.intp, n) if n else args[0] for n in axes]
            value = context.make_tuple(builder, kind, shape)
            return context.compile_internal(builder, _empty, array(kind), [value])

        return array(size), on_stack if isinstance(size, types.UniTuple) else on_heap

    return allocate


def _empty(shape: tuple[int, ...]) -> Any:
    return np.empty(shape)


vector = _scratch(None)
matrix = _scratch(None, None)
tile = _scratch(None, TILE)
#: A vector and a matrix for each of `WIDTH` lanes, which are along the last axis.
vectors = _scratch(None, WIDTH)
matrices = _scratch(None, None, WIDTH)
ALLOCATORS = vector, matrix, tile, vectors, matrices
