"""Products of matrices that are too small or too narrow for BLAS to run well.

BLAS copies both factors before it multiplies them, and the compiler never holds a block of a
product in registers by itself. Here the factors are read where they lie.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..options import Floats, loop
from .lanes import load_four, store

#: The shape of a block: nine vectors of four, which leaves registers for the factors.
BLOCK_ROWS, BLOCK_COLUMNS = 3, 12
_FUSED = ("contract",)


def _entry(context: Any, builder: Any, kind: Any, value: Any, row: Any, column: Any) -> Any:
    array = context.make_array(kind)(context, builder, value)
    return cgutils.get_item_pointer(context, builder, kind, array, [row, column])


def block_multiplier(width: int) -> Any:
    """Make a `multiply_block` whose three vectors a row have `width` entries each."""
    vector = ir.VectorType(ir.DoubleType(), width)

    def vector_at(builder: Any, entry: Any, index: int) -> Any:
        return builder.gep(builder.bitcast(entry, vector.as_pointer()), [cgutils.int32_t(index)])

    def repeated(builder: Any, number: Any) -> Any:
        first = builder.insert_element(vector(ir.Undefined), number, cgutils.int32_t(0))
        return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, width)(None))

    @intrinsic
    def multiply(_: Any, a: Any, i: Any, b: Any, j: Any, first: Any, stop: Any, out: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            left, left_column, right, right_column, begin, end, result = args
            one, zero = end.type(1), end.type(0)
            sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(9)]
            with cgutils.for_range_slice(builder, begin, end, one) as (row, _):
                scalars = _entry(context, builder, a, left, row, left_column)
                entries = _entry(context, builder, b, right, row, right_column)
                vectors = [builder.load(vector_at(builder, entries, k), align=8) for k in range(3)]
                for k in range(3):
                    factor = repeated(builder, builder.load(builder.gep(scalars, [one.type(k)])))
                    for total, other in zip(sums[3 * k :], vectors, strict=False):
                        term = builder.fmul(factor, other, flags=_FUSED)
                        builder.store(builder.fadd(builder.load(total), term, flags=_FUSED), total)
            corner = _entry(context, builder, out, result, zero, zero)
            for k, total in enumerate(sums):
                builder.store(builder.load(total), vector_at(builder, corner, k), align=8)

        index = types.intp
        return types.none(a, index, b, index, index, index, out), generate

    return multiply


#: (a, i, b, j, first, stop, out): out = a[first:stop, i:i+3]' b[first:stop, j:j+12], in C order.
#: Columns past the end of a row are read from the rows after it, which must exist. So with time
#: down the rows of a = b, the product holds the sums of lagged products.
multiply_block = block_multiplier(4)


@loop
def add_cross_products(a: Floats, b: Floats, rows: int, block: Floats, out: Floats) -> None:
    """out += a[:rows]' b[:rows], as far as `out` goes, which is made of whole blocks.

    `block` is scratch. Columns past the end of a row are read as by `multiply_block`.
    """
    for i in range(0, out.shape[0], BLOCK_ROWS):
        for j in range(0, out.shape[1], BLOCK_COLUMNS):
            multiply_block(a, i, b, j, 0, rows, block)
            for k in range(BLOCK_ROWS):
                for c in range(0, BLOCK_COLUMNS, 4):
                    place = i + k, j + c
                    store(out, place, load_four(out, place) + load_four(block, (k, c)))
