"""Links a kernel and all that it calls into one module, which becomes machine code once.

Numba gives every function machine code of its own, and links it into its callers as a weak symbol.
The first copy in a process then serves all callers, though each copy is optimised differently, so
the last digits of a result depend on what was compiled and what was loaded. Here a kernel's callees
are private to it, and its code depends on its source alone.
"""

from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        # As Numba does, but that sets up LLVM's passes for each mere declaration too.
        module.data_layout = self._codegen._data_layout
        for function in _defined(module):
            passes, builder = self._codegen._function_pass_manager()
            passes.run(function, builder)


class StepLibrary(_Library):
    """The code of a function that only kernels call: simplified, and left for them to optimise."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class KernelLibrary(_Library):
    """The code of a kernel, which exports only the kernel itself and its wrapper for Python."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self._exports: set[str] = set()

    def add_llvm_module(self, module: Any) -> None:
        self._exports.update(
            function.name
            for function in _defined(module)
            if function.linkage == llvm.Linkage.external
        )
        super().add_llvm_module(module)

    def _optimize_final_module(self) -> None:
        # Another kernel links this one as it stands now, and from bitcode, as the cache holds it.
        self._shared_module = llvm.parse_bitcode(self._final_module.as_bitcode())
        for function in _defined(self._shared_module):
            if function.name in self._exports:
                function.linkage = "linkonce_odr"
        super()._optimize_final_module()
        # Only now: LLVM would inline every private function with one caller, however large.
        for function in _defined(self._final_module):
            if function.name not in self._exports:
                function.linkage = "internal"
