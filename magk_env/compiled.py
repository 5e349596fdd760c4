"""The `kernel` decorator: Numba compilation with a disk cache that cannot go stale."""

import hashlib
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import config, event
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.int64]
Records: TypeAlias = Any  # an array with a structured dtype
Record: TypeAlias = Any  # one of its elements; kernels read the fields as attributes

Function = TypeVar("Function", bound=Callable[..., Any])

_PROJECT_IMPORT = re.compile(rb"^from (magk_[\w.]+) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile `function` on first use. A kernel allocates nothing: its caller owns all arrays."""
    return _compile(function, forceinline=False)


def inline(function: Function) -> Function:
    """A small kernel, merged into its callers."""
    return _compile(function, forceinline=True)


def _compile(function: Function, **options: Any) -> Function:
    # Without Numba's runtime, passing an array costs no reference counting.
    options |= {"_nrt": False, "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    settings: Any = config
    if not settings.DISABLE_JIT:
        chosen = settings.CACHE_DIR
        # With no writable folder, each process compiles for itself.
        with suppress(RuntimeError):
            settings.CACHE_DIR = str(cache_folder() / _fingerprint(function.__module__))
            compiled.enable_caching()
        settings.CACHE_DIR = chosen
    return cast(Function, compiled)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cache_folder() -> Path:
    """Where compiled kernels and unfinished runs are kept. It is safe to delete."""
    chosen = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(chosen or Path.home() / ".cache") / "magk-env"


@cache
def _fingerprint(module: str) -> str:
    """Hash a module with all that it imports from the project; Numba looks at one file only."""
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    imported = (_fingerprint(name.decode()) for name in _PROJECT_IMPORT.findall(source))
    return hashlib.sha256(source + "".join(imported).encode()).hexdigest()[:16]


class _CompileNotice(event.Listener):
    """Explains the pause, once, when a kernel is not in the cache."""

    said = False

    def on_start(self, event: Any) -> None:
        if not self.said and event.data["dispatcher"].py_func.__module__.startswith("magk_"):
            self.said = True
            print("magk-env: compiling for first use (up to a minute)...", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        """The end needs no notice."""


event.register("numba:compile", _CompileNotice())
