"""Matrix sizes that are known at compile time, and scratch arrays of those sizes.

A `Size` is a tuple of n zeros or the integer n. A tuple's length is part of its type, so a kernel
that is given one compiles for that n: its loops unroll and its small scratch sits on the stack.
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
#: Seeded paths rest on it.
TILE = 576
#: The numbers in `Lanes`.
WIDTH = 8
_CACHE_LINE = 64  # In bytes. Lanes that straddle two lines load at half the speed.
# Larger scratch goes on the heap, as a thread on macOS has 512 kB of stack. The most that is then
# on it at once is 64 rows of tiles, or 300 kB, in `fill` at d = 4.
_MOST_ON_STACK = 10 * (TILE + WIDTH)  # Entries of one array.

#: An array's lengths, where None stands for the size that its allocator is given.
Axes = tuple[int | None, ...]
#: Each allocator of scratch, with its axes.
ALLOCATORS: dict[Any, Axes] = {}


def as_size(n: int, unrolled: Container[int]) -> Size:
    """Return a size that specialises a kernel on n, if n is one of `unrolled`."""
    return (0,) * n if n in unrolled else n


def aligned_zeros(*shape: int) -> Any:
    """Return zeros that start on a line of the cache, from where lanes load at twice the speed."""
    memory = np.zeros(prod(shape) + WIDTH)
    skip = -memory.ctypes.data // memory.itemsize % WIDTH
    return memory[skip : skip + prod(shape)].reshape(shape)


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


def _entries(size: Any, axes: Axes) -> int:
    return prod(axis or size.count for axis in axes)


def is_on_stack(size: Any, axes: Axes) -> bool:
    """Tell whether scratch sits on the stack, given Numba's type of its size."""
    return isinstance(size, types.UniTuple) and _entries(size, axes) <= _MOST_ON_STACK


def _allocator(size: Any, array: Any, axes: Axes) -> Callable[..., Any]:
    """Return the code of an uninitialised array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        entry = context.get_data_type(array.dtype)
        fixed = isinstance(size, types.UniTuple)
        side = context.get_constant(types.intp, size.count) if fixed else args[0]
        shape = [side.type(axis) if axis else side for axis in axes]
        strides = [side.type(context.get_abi_sizeof(entry))]
        for axis in reversed(shape):
            strides.insert(0, builder.mul(strides[0], axis))
        if is_on_stack(size, axes):
            owner = None
            data = cgutils.alloca_once(builder, entry, _entries(size, axes))
            data.align = _CACHE_LINE
        else:
            owner = context.nrt.meminfo_alloc_aligned(builder, strides[0], _CACHE_LINE)
            data = builder.bitcast(context.nrt.meminfo_data(builder, owner), entry.as_pointer())
        result = context.make_array(array)(context, builder)
        context.populate_array(
            result, data=data, shape=shape, strides=strides[1:], itemsize=strides[-1], meminfo=owner
        )
        return result._getvalue()

    return generate


def _scratch(*axes: int | None) -> Callable[..., Any]:
    """Make an allocator of floats."""
    array = types.Array(types.float64, len(axes), "C")

    @intrinsic
    def allocate(_: Any, size: Any) -> Any:
        return array(size), _allocator(size, array, axes)

    ALLOCATORS[allocate] = axes
    return allocate


def _scratch_like(*axes: None) -> Callable[..., Any]:
    """Make an allocator whose entries are like those of another array: floats, or lanes."""

    @intrinsic
    def allocate(_: Any, size: Any, other: Any) -> Any:
        array = other.copy(ndim=len(axes), layout="C", readonly=False)
        return array(size, other), _allocator(size, array, axes)

    ALLOCATORS[allocate] = axes
    return allocate


vector = _scratch(None)
matrix = _scratch(None, None)
#: Its rows are an odd number of cache lines apart, lest they compete for the same few.
tile = _scratch(None, TILE + WIDTH)
#: A vector and a matrix for each of `WIDTH` lanes, which are along the last axis.
vectors = _scratch(None, WIDTH)
matrices = _scratch(None, None, WIDTH)
vector_like = _scratch_like(None)
matrix_like = _scratch_like(None, None)
