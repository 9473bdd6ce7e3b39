"""Short LLVM code for the statements that kernels are made of.

Numba writes some seventy instructions for `x[i, j]`, as many for a `range`, and more to count the
references to each array. Writing, parsing and simplifying those is half the time of a compilation.
Whatever is not recognised here is left to Numba.
"""

from typing import Any

from numba import types
from numba.core import cgutils, ir
from numba.core.lowering import Lower

from .borrowing import borrowed_variables


class ShortLower(Lower):
    """Numba's lowering, with short cuts for elements, shapes, ranges and borrowed arrays."""

    def init(self) -> None:
        super().init()
        self._uncounted = borrowed_variables(self.func_ir, self.fndesc.typemap, self.context)
        self._definitions: dict[str, list[Any]] = {}
        for block in self.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                self._definitions.setdefault(assignment.target.name, []).append(assignment.value)
        # What the first block alone assigns is known everywhere, and needs no place on the stack.
        self._singly_assigned_vars |= {
            name
            for assignment in self.blocks[self.firstblk].find_insts(ir.Assign)
            if (name := assignment.target.name) in self._uncounted
            and len(self._definitions[name]) == 1
        }

    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.Del) and inst.value in self._uncounted:
            return
        if isinstance(inst, ir.SetItem | ir.StaticSetItem) and self._store_element(inst):
            return
        if not (isinstance(inst, ir.Assign) and inst.target.name in self._uncounted):
            super().lower_inst(inst)
            return
        name, kind = inst.target.name, self.typeof(inst.target.name)
        counting = self.context.enable_nrt
        if self.context.data_model_manager[kind].contains_nrt_meminfo():
            self.context.enable_nrt = False
        try:
            value = self.lower_assign(kind, inst)
        finally:
            self.context.enable_nrt = counting
        if name in self._singly_assigned_vars:
            self.storevar(value, name)
        else:
            self.builder.store(value, self.getvar(name))

    def lower_expr(self, kind: Any, expr: Any) -> Any:
        short_cut = {
            "getitem": self._load_element,
            "static_getitem": self._load_element,
            "getattr": self._shape,
            "call": self._length_or_range,
            "getiter": self._start_loop,
            "iternext": self._next_round,
            "pair_first": self._half_of_pair,
            "pair_second": self._half_of_pair,
        }.get(expr.op)
        value = short_cut(kind, expr) if short_cut else None
        return super().lower_expr(kind, expr) if value is None else value

    def _field(self, array: Any, field: str) -> Any:
        model = self.context.data_model_manager[self.typeof(array.name)]
        return self.builder.extract_value(self.loadvar(array.name), model.get_field_position(field))

    def _struct(self, kind: Any, *fields: Any) -> Any:
        return cgutils.make_anonymous_struct(
            self.builder, fields, self.context.get_value_type(kind)
        )

    def _element(self, array: Any, index: Any) -> Any:
        """Return the address of one number in an array in C order, or None for any other item."""
        kind = self.typeof(array.name)
        if index is None or not isinstance(kind, types.Array) or self.context.enable_boundscheck:
            return None
        index_kind = self.typeof(index.name)
        is_tuple = isinstance(index_kind, types.BaseTuple)
        axes = list(index_kind) if is_tuple else [index_kind]
        if not (
            kind.layout == "C"
            and kind.aligned
            and isinstance(kind.dtype, types.Float | types.Integer)
            and len(axes) == kind.ndim > 0
            and all(isinstance(axis, types.Integer) for axis in axes)
        ):
            return None
        builder = self.builder
        shape, indices = self._field(array, "shape"), self.loadvar(index.name)
        offset = None
        for number, axis in enumerate(axes):
            length = builder.extract_value(shape, number)
            at = builder.extract_value(indices, number) if is_tuple else indices
            at = self.context.cast(builder, at, axis, types.intp)
            if axis.signed:  # A negative index counts from the end.
                negative = builder.icmp_signed("<", at, at.type(0))
                at = builder.select(negative, builder.add(at, length), at)
            offset = at if offset is None else builder.add(builder.mul(offset, length), at)
        return builder.gep(self._field(array, "data"), [offset])

    def _load_element(self, kind: Any, expr: Any) -> Any:
        address = self._element(expr.value, expr.index if expr.op == "getitem" else expr.index_var)
        if address is None:
            return None
        dtype = self.typeof(expr.value.name).dtype
        return self.context.cast(self.builder, self.builder.load(address), dtype, kind)

    def _store_element(self, inst: Any) -> bool:
        index = inst.index if isinstance(inst, ir.SetItem) else inst.index_var
        is_number = isinstance(self.typeof(inst.value.name), types.Float | types.Integer)
        address = self._element(inst.target, index) if is_number else None
        if address is None:
            return False
        dtype = self.typeof(inst.target.name).dtype
        self.builder.store(self._cast_var(inst.value, dtype), address)
        return True

    def _shape(self, kind: Any, expr: Any) -> Any:
        array = self.typeof(expr.value.name)
        if expr.attr != "shape" or not isinstance(array, types.Array):
            return None
        shape = self._field(expr.value, "shape")
        return shape if kind == types.UniTuple(types.intp, array.ndim) else None

    def _calls(self, expr: Any, function: Any) -> bool:
        """Tell whether an expression calls a built-in function with plain arguments."""
        if getattr(expr, "op", None) != "call" or expr.kws or expr.vararg:
            return False
        return getattr(self.typeof(expr.func.name), "typing_key", None) is function

    def _length_or_range(self, kind: Any, expr: Any) -> Any:
        if self._calls(expr, len) and kind == types.intp:
            if isinstance(self.typeof(expr.args[0].name), types.Array):
                return self.builder.extract_value(self._field(expr.args[0], "shape"), 0)
        elif self._calls(expr, range) and kind == types.range_state64_type and len(expr.args) < 3:
            limits = [self._cast_var(limit, types.int64) for limit in expr.args]
            integer = limits[0].type
            start = limits[0] if len(limits) == 2 else integer(0)
            return self._struct(kind, start, limits[-1], integer(1))
        return None

    def _source(self, variable: Any) -> Any:
        """Return the one expression that gives a variable its value, or None."""
        while isinstance(variable, ir.Var):
            values = self._definitions.get(variable.name, [])
            variable = values[0] if len(values) == 1 else None
        return variable

    def _counts_up(self, getiter: Any) -> bool:
        """Tell whether an expression starts a loop over signed integers in steps of 1."""
        if getattr(getiter, "op", None) != "getiter":
            return False
        call = self._source(getiter.value)
        is_signed = self.typeof(getiter.value.name) == types.range_state64_type
        return is_signed and self._calls(call, range) and len(call.args) < 3

    def _start_loop(self, kind: Any, expr: Any) -> Any:
        if not self._counts_up(expr):
            return None
        builder = self.builder
        start, stop, step = cgutils.unpack_tuple(builder, self.loadvar(expr.value.name), 3)
        # As Numba's iterator, which holds the next value and the rounds that are left.
        following, left = (cgutils.alloca_once(builder, start.type) for _ in range(2))
        builder.store(start, following)
        builder.store(builder.sub(stop, start), left)
        return self._struct(kind, following, stop, step, left)

    def _next_round(self, kind: Any, expr: Any) -> Any:
        if not self._counts_up(self._source(expr.value)):
            return None
        builder, iterator = self.builder, self.loadvar(expr.value.name)
        following, stop = builder.extract_value(iterator, 0), builder.extract_value(iterator, 1)
        value = builder.load(following)
        builder.store(builder.add(value, value.type(1), flags=["nsw"]), following)
        return self._struct(kind, value, builder.icmp_signed("<", value, stop))

    def _half_of_pair(self, kind: Any, expr: Any) -> Any:
        if self.typeof(expr.value.name) != types.Pair(types.int64, types.boolean):
            return None
        half = 0 if expr.op == "pair_first" else 1
        return self.builder.extract_value(self.loadvar(expr.value.name), half)
