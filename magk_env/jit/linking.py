"""Making machine code once for each entry point, a kernel that Python calls.

Numba optimises and emits each function by itself, and again inside every caller. Here a callee
stops at LLVM's bitcode. An entry point links in all that it reaches, and is optimised as a whole.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen

from magk_env.jit.waiting import checkpoint


class _Library(codegen.JITCodeLibrary):
    def _take_callees(self) -> dict[bytes, None]:
        """The bitcode of all that it reaches, each module once."""
        modules: dict[bytes, None] = {}
        for library in dict.fromkeys(self._linking_libraries):
            if isinstance(library, CalleeLibrary):
                modules |= library.modules
            else:  # one of Numba's own
                modules[_shared(library._get_module_for_linking().clone())] = None
        self._linking_libraries = []
        return modules


class CalleeLibrary(_Library):
    modules: dict[bytes, None]

    def finalize(self) -> None:
        self.modules = {_shared(self._final_module): None} | self._take_callees()
        self._finalized = True


class EntryLibrary(_Library):
    def finalize(self) -> None:
        whole = self._final_module
        own = {function.name for function in _defined(whole)}
        for bitcode in self._take_callees():
            whole.link_in(llvm.parse_bitcode(bitcode))
        for function in _defined(whole):
            if function.name not in own:  # so that LLVM may drop it, or change how it is called
                function.linkage = "internal"
        super().finalize()

    def _finalize_final_module(self) -> None:
        checkpoint()
        super()._finalize_final_module()


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


def _shared(module: Any) -> bytes:
    """Bitcode that links in any order, and beside another copy of any of its functions."""
    for function in _defined(module):
        if function.linkage in (llvm.Linkage.external, llvm.Linkage.linkonce_odr):
            function.linkage = "weak_odr"
    return bytes(module.as_bitcode())
