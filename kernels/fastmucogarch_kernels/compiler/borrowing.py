"""Finds the variables whose references need no counting.

The caller holds a function's arguments until it returns, and scratch on the stack has no count. So
neither those nor views of them need one. That saves code to compile, and atomic operations on
arrays that threads share.
"""

from typing import Any

from numba import types
from numba.core import ir
from numba.core.registry import cpu_target

from ..sizes import ALLOCATORS

_type_of = cpu_target.typing_context.resolve_value_type


def borrowed_variables(function: Any, kinds: Any, context: Any) -> set[str]:
    """Return the names of the variables that hold no array, or only borrowed ones."""
    assignments = [
        assignment
        for block in function.blocks.values()
        for assignment in block.find_insts(ir.Assign)
    ]
    borrowed = {assignment.target.name for assignment in assignments}
    holders = [
        assignment
        for assignment in assignments
        if context.data_model_manager[kinds[assignment.target.name]].contains_nrt_meminfo()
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
        is_scratch = any(callee == _type_of(allocator) for allocator in ALLOCATORS)
        return is_scratch and isinstance(kinds[value.args[0].name], types.UniTuple)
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
