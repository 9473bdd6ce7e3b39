"""Calls from one kernel to another by its address.

A kernel that calls another by name is compiled with a copy of it, once for each of its sizes. One
that is given an address is compiled once, and quickly.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.errors import TypingError
from numba.extending import intrinsic


def declare(*kinds: Any) -> tuple[Callable[[Any], int], Any]:
    """Declare the argument types of a kernel that returns an integer, for both sides of a call.

    Returns
    -------
    address_of
        For Python: a kernel ↦ the address of its code for these types, good in this process only.
    call_at
        For kernels: (such an address, a tuple of arguments) ↦ the result. It does not compile for
        arguments of other types.
    """

    def address_of(kernel: Any) -> int:
        kernel.compile(kinds)
        compiled = kernel.overloads[kinds]
        if (result := compiled.signature.return_type) != types.int64:
            raise TypeError(f"{kernel.__name__} returns {result}, and is declared to return int64.")
        return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))

    @intrinsic
    def call_at(_: Any, address: Any, arguments: Any) -> Any:
        if tuple(map(types.unliteral, arguments)) != kinds:
            raise TypingError(f"The kernel is declared to take {kinds}, and is given {arguments}.")

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            convention = context.call_conv
            kind = convention.get_function_type(types.int64, kinds)
            values = [builder.extract_value(args[1], i) for i in range(len(kinds))]
            callee = builder.inttoptr(args[0], kind.as_pointer())
            status, result = convention.call_function(builder, callee, types.int64, kinds, values)
            with builder.if_then(status.is_error, likely=False):
                convention.return_status_propagate(builder, status)
            return result

        return types.int64(types.intp, types.Tuple(kinds)), generate

    return address_of, call_at
