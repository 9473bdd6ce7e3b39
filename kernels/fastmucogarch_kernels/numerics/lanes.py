"""`WIDTH` numbers as one value, with Python's arithmetic, for use in kernels.

The compiler vectorises an innermost loop by itself, but it never holds a block of a matrix in
registers, and it leaves a long polynomial waiting on one vector at a time. Lanes are wider than
most processors' vectors, so each operation becomes several that run side by side.

Lanes hold floats or unsigned 64-bit words. A scalar that meets them is repeated in each, and the
functions here take scalars too, so one formula serves both.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

from ..sizes import WIDTH as WIDTH

#: In annotations: `WIDTH` floats or words, which exist in compiled code alone.
Lanes = Any


class _LanesType(types.Type):
    """Numba's type of `width` scalars."""

    def __init__(self, scalar: Any, width: int = WIDTH) -> None:
        self.scalar, self.width = scalar, width
        super().__init__(f"{scalar}x{width}")

    def can_convert_from(self, context: Any, other: Any) -> Conversion | None:
        return Conversion.safe if isinstance(other, types.Integer | types.Float) else None


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        scalar = manager.lookup(kind.scalar).get_value_type()
        super().__init__(manager, kind, ir.VectorType(scalar, kind.width))


_FLOATS, _WORDS = _LanesType(types.float64), _LanesType(types.uint64)


@lower_cast(types.Number, _LanesType)
def _repeat(context: Any, builder: Any, source: Any, target: _LanesType, number: Any) -> Any:
    empty = context.get_value_type(target)(ir.Undefined)
    scalar = context.cast(builder, number, source, target.scalar)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    zeros = ir.VectorType(ir.IntType(32), target.width)(None)
    return builder.shuffle_vector(first, empty, zeros)


def _call(builder: Any, name: str, args: Any) -> Any:
    """Call one of LLVM's functions of floats."""
    kind = args[0].type
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    declared = ir.FunctionType(kind, [kind] * len(args))
    function = cgutils.get_or_insert_function(builder.module, declared, f"llvm.{name}.{suffix}")
    return builder.call(function, args)


def _define_operator(operation: Callable[..., Any], instructions: dict[Any, str]) -> None:
    """Give lanes a binary operator, as the LLVM instruction for the type of their scalars."""

    def typer(left: Any, right: Any) -> Any:
        kind = left if isinstance(left, _LanesType) else right
        return (
            kind(kind, kind)
            if isinstance(kind, _LanesType) and kind.scalar in instructions
            else None
        )

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instructions[signature.return_type.scalar])(*args)

    type_callable(operation)(lambda context: typer)
    lower_builtin(operation, _LanesType, _LanesType)(generate)


def _define_function(function: Callable[..., Any], name: str) -> None:
    """Let a function of one float take lanes, as LLVM's function `name`."""
    type_callable(function)(lambda context: lambda x: x if x == _FLOATS else None)
    lower_builtin(function, _LanesType)(lambda context, builder, _, x: _call(builder, name, x))


for _name, _instructions in {
    "add": {types.float64: "fadd", types.uint64: "add"},
    "sub": {types.float64: "fsub"},
    "mul": {types.float64: "fmul"},
    "truediv": {types.float64: "fdiv"},
    "and": {types.uint64: "and_"},
    "or": {types.uint64: "or_"},
    "xor": {types.uint64: "xor"},
    "lshift": {types.uint64: "shl"},
    "rshift": {types.uint64: "lshr"},
}.items():
    _define_operator(getattr(operator, f"__{_name}__"), _instructions)
    _define_operator(getattr(operator, f"__i{_name}__"), _instructions)
_define_function(math.sqrt, "sqrt")
_define_function(abs, "fabs")
_define_function(np.ceil, "ceil")


def _widest(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _LanesType)), types.float64)


@intrinsic
def fused(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a b + c as one operation, where the compiler might fuse c's product instead."""
    kind = _widest(a, b, c)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "fmuladd", args)

    return kind(kind, kind, kind), generate


@intrinsic
def fused_less(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return c − a b as one operation."""
    kind = _widest(a, b, c)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "fmuladd", (builder.fneg(args[0]), args[1], args[2]))

    return kind(kind, kind, kind), generate


@intrinsic
def with_sign(_: Any, size: Any, sign: Any) -> Any:
    """Return a number with the size of the first argument and the sign of the second."""
    kind = _widest(size, sign)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "copysign", args)

    return kind(kind, kind), generate


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """Return a where it exceeds b, and b elsewhere."""
    kind = _widest(a, b)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return kind(kind, kind), generate


@intrinsic
def where_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Return `then` where a < b, and `otherwise` elsewhere, as where either is NaN."""
    compared, kind = _widest(a, b), _widest(a, b, then, otherwise)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args[:2]), *args[2:])

    return kind(compared, compared, kind, kind), generate


def _in_any_lane(compare: Callable[[Any, Any, Any], Any]) -> Any:
    """Make a function that tells whether a comparison holds in at least one lane."""

    @intrinsic
    def holds(_: Any, a: Any, b: Any) -> Any:
        kind = _widest(a, b)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            bits = ir.IntType(getattr(kind, "width", 1))
            mask = builder.bitcast(compare(builder, *args), bits)
            return builder.icmp_unsigned("!=", mask, bits(0))

        return types.boolean(kind, kind), generate

    return holds


any_less = _in_any_lane(lambda builder, a, b: builder.fcmp_ordered("<", a, b))
any_unequal = _in_any_lane(lambda builder, a, b: builder.fcmp_unordered("!=", a, b))


@intrinsic(prefer_literal=True)
def slide(_: Any, before: Any, now: Any, count: Any) -> Any:
    """Return the last `count` lanes of `before`, then the first of `now`; `count` is a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    places = [WIDTH - count.literal_value + lane for lane in range(WIDTH)]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.shuffle_vector(*args[:2], ir.VectorType(ir.IntType(32), WIDTH)(places))

    return _FLOATS(_FLOATS, _FLOATS, count), generate


def _folder(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """Make a function that combines the halves of lanes, and their halves, down to one float."""

    @intrinsic
    def fold(_: Any, x: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            value, integer = args[0], ir.IntType(32)
            while (half := value.type.count // 2) > 0:
                masks = (ir.VectorType(integer, half)(list(range(i, i + half))) for i in (0, half))
                value = combine(builder, *(builder.shuffle_vector(value, value, m) for m in masks))
            return builder.extract_element(value, integer(0))

        return types.float64(x if isinstance(x, _LanesType) else _FLOATS), generate

    return fold


#: Lanes ↦ their sum, and their largest.
total = _folder(lambda builder, a, b: builder.fadd(a, b))
largest = _folder(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def polynomial(_: Any, coefficients: Any, x: Any) -> Any:
    """Return Σ coefficients[k] xᵏ for a tuple of floats, by Horner's rule."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        numbers = cgutils.unpack_tuple(builder, args[0])
        *lower, total = (context.cast(builder, c, types.float64, x) for c in numbers)
        for coefficient in reversed(lower):
            total = _call(builder, "fmuladd", (total, args[1], coefficient))
        return total

    return x(coefficients, x), generate


@intrinsic
def reinterpret(_: Any, value: Any) -> Any:
    """Return the bits of floats, or the floats with given bits."""
    other = {_FLOATS: _WORDS, _WORDS: _FLOATS, types.float64: types.uint64}.get(
        value, types.float64
    )

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(other))

    return other(value), generate


@intrinsic
def where_top_bit(_: Any, words: Any, a: Any, b: Any) -> Any:
    """Return a in the lanes whose word has its top bit set, and b in the others."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_set = builder.icmp_signed("<", args[0], args[0].type(None))
        return builder.select(is_set, args[1], args[2])

    return a(_WORDS, a, a), generate


def _require_array(x: Any, *scalars: Any) -> None:
    """Refuse to compile unless x is an array in C order, of one of these types."""
    if not (isinstance(x, types.Array) and x.layout == "C" and x.dtype in scalars):
        names = " or ".join(map(str, scalars))
        raise TypingError(f"These lanes need an array of {names} in C order, and are given {x}.")


def _index_type(array: Any) -> Any:
    return types.UniTuple(types.intp, array.ndim) if array.ndim > 1 else types.intp


def _address(context: Any, builder: Any, kind: Any, args: Any, lanes: _LanesType) -> Any:
    """Return a pointer to the lanes that start at args[0][args[1]], in an array of this kind."""
    array = context.make_array(kind)(context, builder, args[0])
    indices = cgutils.unpack_tuple(builder, args[1]) if kind.ndim > 1 else [args[1]]
    if context.enable_boundscheck:
        place = indices[0].type(0)
        for index, length in zip(indices, cgutils.unpack_tuple(builder, array.shape), strict=True):
            cgutils.do_boundscheck(context, builder, index, length)
            place = builder.add(builder.mul(place, length), index)
        last_lane = builder.add(place, place.type(lanes.width - 1))
        cgutils.do_boundscheck(context, builder, last_lane, array.nitems)
    entry = cgutils.get_item_pointer(context, builder, kind, array, indices)
    return builder.bitcast(entry, context.get_value_type(lanes).as_pointer())


def _loader(width: int) -> Any:
    @intrinsic
    def load_lanes(_: Any, x: Any, index: Any) -> Any:
        _require_array(x, types.float64, types.uint64)
        lanes = _LanesType(x.dtype, width)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_address(context, builder, x, args, lanes), align=8)

        return lanes(x, _index_type(x)), generate

    return load_lanes


#: (x, index) ↦ `WIDTH` entries from x[index] on, which may run into the next row. Only
#: NUMBA_BOUNDSCHECK checks for the array's end.
load = _loader(WIDTH)
#: The same for four entries, which suits a block of a matrix that has to fit in the registers.
load_four = _loader(4)


@intrinsic
def store(_: Any, x: Any, index: Any, value: Any) -> Any:
    """Write lanes, or a scalar `WIDTH` times, to the place from which `load` reads."""
    _require_array(x, types.float64, types.uint64)
    lanes = value if isinstance(value, _LanesType) else _LanesType(x.dtype)
    if lanes.scalar != x.dtype or not x.mutable:
        raise TypingError(f"Lanes of {lanes.scalar} cannot be stored in {x}.")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, x, args, lanes), align=8)
        return context.get_dummy_value()

    return types.none(x, _index_type(x), lanes), generate


@intrinsic
def as_lanes(_: Any, x: Any) -> Any:
    """View a C-ordered array of floats, whose last axis has length `WIDTH`, as one of lanes."""
    _require_array(x, types.float64)
    kind = types.Array(_FLOATS, x.ndim - 1, "C", aligned=False)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(x)(context, builder, args[0])
        if context.enable_boundscheck:
            width = builder.extract_value(source.shape, x.ndim - 1)
            with builder.if_then(builder.icmp_signed("!=", width, width.type(WIDTH))):
                message = f"The last axis must have length {WIDTH}."
                context.call_conv.return_user_exc(builder, IndexError, (message,))
        view = context.make_array(kind)(context, builder)
        context.populate_array(
            view,
            data=builder.bitcast(source.data, view.data.type),
            shape=cgutils.unpack_tuple(builder, source.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, source.strides)[:-1],
            itemsize=8 * WIDTH,
            meminfo=source.meminfo,
        )
        if context.enable_nrt:
            context.nrt.incref(builder, kind, view._getvalue())
        return view._getvalue()

    return kind(x), generate
