"""Leaves references uncounted where that is safe.

The caller holds a function's arguments until it returns, and scratch on the stack has no count. So
neither those nor views of them need one. Numba removes only some of these counts, and the rest cost
the GMM criterion of two assets a fifth more time.
"""

from collections import Counter
from typing import Any

from numba import types
from numba.core import ir
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.registry import cpu_target
from numba.core.typed_passes import NativeLowering

from ..sizes import ALLOCATORS, is_on_stack

_type_of = cpu_target.typing_context.resolve_value_type


class _BorrowingLower(Lower):
    """Numba's lowering, but for variables that are only borrowed."""

    def init(self) -> None:
        super().init()
        kinds, models = self.fndesc.typemap, self.context.data_model_manager
        # The types that hold references. Numba works that out anew each time that it is asked.
        self._holders = {
            kind for kind in set(kinds.values()) if models[kind].contains_nrt_meminfo()
        }
        self._uncounted = _borrowed_variables(self.func_ir, kinds, self._holders)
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
        if not (isinstance(inst, ir.Assign) and inst.target.name in self._uncounted):
            super().lower_inst(inst)
            return
        name, kind = inst.target.name, self.typeof(inst.target.name)
        counting = self.context.enable_nrt
        if kind in self._holders:
            self.context.enable_nrt = False
        try:
            value = self.lower_assign(kind, inst)
        finally:
            self.context.enable_nrt = counting
        if name in self._singly_assigned_vars:
            self.storevar(value, name)
        else:
            self.builder.store(value, self.getvar(name))


@register_pass(mutates_CFG=False, analysis_only=False)
class BorrowingLowering(NativeLowering):
    """The pass that takes the place of Numba's lowering in a kernel's pipeline."""

    _name = "fastmucogarch_lowering"
    lowering_class = _BorrowingLower


def _borrowed_variables(function: Any, kinds: Any, holder_kinds: set[Any]) -> set[str]:
    """Return the names of the variables that hold no array, or only borrowed ones."""
    assignments = [
        assignment
        for block in function.blocks.values()
        for assignment in block.find_insts(ir.Assign)
    ]
    borrowed = {assignment.target.name for assignment in assignments}
    holders = [
        assignment for assignment in assignments if kinds[assignment.target.name] in holder_kinds
    ]
    while owners := {
        assignment.target.name
        for assignment in holders
        if assignment.target.name in borrowed and not _borrows(assignment.value, kinds, borrowed)
    }:
        borrowed -= owners
    return borrowed


def _borrows(value: Any, kinds: Any, borrowed: set[str]) -> bool:
    """Tell whether a value refers only to the memory of borrowed variables."""
    if isinstance(value, ir.Arg | ir.Global):
        return True
    if isinstance(value, ir.Var):
        return value.name in borrowed
    if not isinstance(value, ir.Expr) or any(v.name not in borrowed for v in value.list_vars()):
        return False
    if value.op == "call":
        callee = kinds[value.func.name]
        if isinstance(callee, types.NamedTupleClass):
            return True
        for allocator, axes in ALLOCATORS.items():
            if callee == _type_of(allocator):
                return is_on_stack(kinds[value.args[0].name], axes)
        return False
    if value.op == "build_tuple":
        return True
    if value.op not in ("getattr", "exhaust_iter", "getitem", "static_getitem"):
        return False
    whole = kinds[value.value.name]
    if isinstance(whole, types.BaseTuple):
        return True
    if value.op in ("getattr", "exhaust_iter") or not isinstance(whole, types.Array):
        return False
    # Integers and slices select a view; any other index may make a copy.
    index = value.index if value.op == "getitem" else value.index_var
    if index is None:
        return False
    axes = kinds[index.name]
    return all(
        isinstance(axis, types.Integer | types.SliceType)
        for axis in (axes if isinstance(axes, types.BaseTuple) else [axes])
    )
