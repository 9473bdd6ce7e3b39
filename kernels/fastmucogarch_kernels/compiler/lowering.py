"""Short LLVM code for the elements of arrays, and for arrays that are only borrowed.

Numba writes some seventy instructions for `x[i, j]`, and more to count the references to each
array. LLVM must parse and simplify them all. Whatever is not recognised here is left to Numba.
"""

from collections import Counter
from typing import Any

from numba import types
from numba.core import ir
from numba.core.lowering import Lower

from .borrowing import borrowed_variables


class ShortLower(Lower):
    """Numba's lowering, with short cuts for elements and borrowed arrays."""

    def init(self) -> None:
        super().init()
        self._uncounted = borrowed_variables(self.func_ir, self.fndesc.typemap, self.context)
        times_assigned = Counter(
            assignment.target.name
            for block in self.blocks.values()
            for assignment in block.find_insts(ir.Assign)
        )
        # What the first block alone assigns is known everywhere, and needs no place on the stack.
        self._singly_assigned_vars |= {
            name
            for assignment in self.blocks[self.firstblk].find_insts(ir.Assign)
            if (name := assignment.target.name) in self._uncounted and times_assigned[name] == 1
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
        is_item = expr.op in ("getitem", "static_getitem")
        value = self._load_element(kind, expr) if is_item else None
        return super().lower_expr(kind, expr) if value is None else value

    def _field(self, array: Any, field: str) -> Any:
        model = self.context.data_model_manager[self.typeof(array.name)]
        return self.builder.extract_value(self.loadvar(array.name), model.get_field_position(field))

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
