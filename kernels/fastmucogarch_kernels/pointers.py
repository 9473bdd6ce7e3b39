"""Calls from one kernel to another by its address.

A kernel that calls another by name is compiled with a copy of it, once for each of its sizes. One
that is given an address is compiled once, and quickly.
"""

from typing import Any

from numba import typeof, types
from numba.extending import intrinsic


def address_of(kernel: Any, *arguments: Any) -> int:
    """Return the address of a kernel's code for such arguments; it holds in this process only."""
    kinds = tuple(map(typeof, arguments))
    kernel.compile(kinds)
    compiled = kernel.overloads[kinds]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic
def call_at(_: Any, address: Any, arguments: Any) -> Any:
    """Call a kernel that returns an integer, with a tuple of just the types that it takes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        convention, kinds = context.call_conv, list(arguments)
        kind = convention.get_function_type(types.int64, kinds)
        values = [builder.extract_value(args[1], i) for i in range(len(kinds))]
        function = builder.inttoptr(args[0], kind.as_pointer())
        status, result = convention.call_function(builder, function, types.int64, kinds, values)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result

    return types.int64(address, arguments), generate
