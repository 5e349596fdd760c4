"""Numba's dispatchers, changed to use our cache and our linking."""

from contextlib import suppress
from typing import Any

from numba.core import compiler, config, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from magk_env.errors import MagkError
from magk_env.jit.cache import Cache, load, save
from magk_env.jit.linking import CalleeLibrary, EntryLibrary
from magk_env.jit.waiting import checkpoint, count_function

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "nopython": True,
    "_nrt": False,  # without Numba's runtime, passing an array costs no reference counting
    "no_cfunc_wrapper": True,
}


def make_entry(function: Any) -> Any:
    """For calls from Python."""
    return _Entry(function, dict(_OPTIONS))


def make_callee(function: Any, inlined: bool) -> Any:
    """For calls from compiled code."""
    return _Callee(function, _OPTIONS | {"forceinline": inlined})


class _EntryCompiler(compiler.Compiler):
    library: Any = EntryLibrary

    def compile_extra(self, function: Any) -> Any:
        checkpoint()
        state = self.state
        state.library = self.library(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        return super().compile_extra(function)


class _CalleeCompiler(_EntryCompiler):
    library = CalleeLibrary

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.flags.no_compile = self.state.flags.no_cpython_wrapper = True


class _Cached(CPUDispatcher):
    pipeline: Any

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        if config.DISABLE_JIT:
            raise MagkError("magk-env's kernels run only when compiled: unset NUMBA_DISABLE_JIT")
        super().__init__(function, locals={}, targetoptions=options, pipeline_class=self.pipeline)
        self.cache = Cache(function, options | {"form": type(self).__name__})

    @global_compiler_lock
    def compile(self, arguments: Any) -> Any:
        if arguments not in self.overloads:
            self.targetctx.refresh()
            path = self.cache.path(arguments, self.targetctx.codegen())
            # Numba links by this name, so two versions of a kernel in a process must not share it.
            self.py_func.__qualname__ = f"{path.name}.{self.py_func.__name__}"
            compiled = None
            with suppress(Exception):
                stored, parts = load(path)
                compiled = self._unpacked(parts) if stored == arguments else None
            if compiled is None:
                self._cache_misses[arguments] += 1
                compiled = self._compiler.compile(arguments, None)
                count_function()
                if not compiled.library.has_dynamic_globals:  # addresses in this process
                    save(path, (arguments, self._packed(compiled)))
            self.add_overload(compiled)
        return self.overloads[arguments].entry_point

    def _packed(self, compiled: Any) -> Any:
        return compiled._reduce()

    def _unpacked(self, parts: Any) -> Any:
        return compiler.CompileResult._rebuild(self.targetctx, *parts)


class _Entry(_Cached):
    pipeline = _EntryCompiler


class _Callee(_Cached):
    pipeline = _CalleeCompiler

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """A constant argument is no reason for a version of its own; LLVM folds it in later."""
        keywords = {name: types.unliteral(each) for name, each in dict(keywords).items()}
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)

    def add_overload(self, compiled: Any) -> None:
        compiled = compiled._replace(entry_point=object())  # with no code to run, only a key
        self.targetctx.insert_user_function(
            compiled.entry_point, compiled.fndesc, [compiled.library]
        )
        self.overloads[tuple(compiled.signature.args)] = compiled

    def _packed(self, compiled: Any) -> Any:
        compiled.fndesc.typemap = compiled.fndesc.calltypes = None
        return compiled.library.modules, compiled.fndesc, compiled.signature

    def _unpacked(self, parts: Any) -> Any:
        modules, description, signature = parts
        library = CalleeLibrary(self.targetctx.codegen(), description.qualname)
        library.modules, library._finalized = modules, True
        return compiler.compile_result(library=library, fndesc=description, signature=signature)
