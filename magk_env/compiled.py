"""The `kernel` decorator: Numba compilation with a disk cache that cannot go stale."""

import os
from collections.abc import Callable, Hashable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from magk_env.cache import KernelCache

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.int64]
Records: TypeAlias = Any  # an array with a structured dtype
Record: TypeAlias = Any  # one of its elements; kernels read the fields as attributes

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

_ENTRIES: dict[Hashable, Any] = {}


def kernel(function: Function) -> Function:
    """Compile `function` on first use. A kernel allocates nothing: its caller owns all arrays."""
    return _compile(function, forceinline=False)


def inline(function: Function) -> Function:
    """A small kernel, merged into its callers."""
    return _compile(function, forceinline=True)


def call(function: Callable[..., Result], kind: Hashable, *arguments: Any) -> Result:
    """Call a kernel without Numba's look at every argument, which can cost more than its work.

    Calls of one `kind` must have arguments of the same types.
    """
    entry = _ENTRIES.get((function, kind))
    if entry is None:
        types = tuple(map(numba.typeof, arguments))
        entry = _ENTRIES[function, kind] = cast(Any, function).compile(types)
    return entry(*arguments)  # type: ignore[no-any-return]


def _compile(function: Function, **options: Any) -> Function:
    # Without Numba's runtime, passing an array costs no reference counting.
    options |= {"_nrt": False, "no_cfunc_wrapper": True, "nogil": True, "error_model": "numpy"}
    compiled: Any = numba.njit(**options)(function)
    compiled._cache = KernelCache(function, options)
    return cast(Function, compiled)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
