"""A description of all that Numba builds into a kernel, equal from one process to the next.

It is taken from the objects in memory, since their source files may have changed since import.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeAlias, cast

import numba
import numpy as np


class Fingerprinted(ABC):
    """A function that is compiled by itself, and so keeps its own description."""

    @abstractmethod
    def fingerprint(self, known: "Known") -> str: ...


Known: TypeAlias = dict[Fingerprinted, str]  # those that one description has already met


def describe_function(function: FunctionType, known: Known) -> str:
    """Its code, and the defaults, enclosed values and globals that compiling it freezes."""
    names = sorted(names_in(function.__code__))
    frozen = (
        function.__defaults__,
        tuple(cell.cell_contents for cell in function.__closure__ or ()),
        tuple(function.__globals__.get(name) for name in names),
    )
    return describe((function.__module__, function.__code__, frozen), known, names)


def describe(value: Any, known: Known, names: Collection[str] = ()) -> str:
    """`names` are those by which the code may reach into a module."""
    parts: tuple[Any, ...]
    if isinstance(value, tuple):
        parts = (type(value), *value)
    elif isinstance(value, CodeType):
        parts = value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_argcount
    elif isinstance(value, ModuleType):
        # Each name is followed once, as modules may hold one another.
        found = [name for name in names if name in vars(value)]
        rest = [name for name in names if name not in found]
        return value.__name__ + "".join(describe(vars(value)[name], known, rest) for name in found)
    elif isinstance(value, np.ndarray | np.generic):
        parts = value.dtype, value.shape, value.tobytes()
    elif isinstance(value, numba.types.BaseTuple):  # whose name leaves out its fields
        parts = (getattr(value, "instance_class", None), *cast(Any, value))
    elif isinstance(value, numba.types.Type):
        return str(value)
    elif isinstance(value, Fingerprinted):
        if value not in known:
            known[value] = value.fingerprint(known)
        return known[value]
    elif hasattr(value, "_defn"):  # an intrinsic
        parts = (value._defn.__code__,)
    elif callable(value) and hasattr(value, "__qualname__"):
        traits = ("__module__", "__qualname__", "_fields", "_field_defaults", "__members__")
        return repr([getattr(value, trait, None) for trait in traits])
    else:
        return repr(value)
    return f"({','.join(describe(part, known, names) for part in parts)})"


def names_in(code: CodeType) -> set[str]:
    inner = (names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)
