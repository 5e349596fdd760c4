"""Telling whether a user's code has changed what it holds."""

import hashlib
import io
import pickle
from collections.abc import Container
from functools import cached_property
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

from magk_env.jit.fingerprint import names_in


def state_digest(value: Any, modules: Container[str]) -> bytes | None:
    """A hash of all that `value` holds, or None if some of that cannot be read, as in a solver.

    It goes into the named modules, and the classes and functions that they define.
    """
    digest = hashlib.sha256()
    try:
        _Reader(SimpleNamespace(write=digest.update), modules).dump(value)
    except Exception:
        return None
    return digest.digest()


class _Reader(pickle.Pickler):
    """Pickle knows how to read most objects, but takes code by its name. Nothing is unpickled."""

    def __init__(self, file: Any, modules: Container[str]) -> None:
        super().__init__(file)
        self._modules = modules

    def persistent_id(self, value: Any) -> int | None:
        if isinstance(value, ModuleType | type | FunctionType):
            home = value.__name__ if isinstance(value, ModuleType) else value.__module__
            return None if home in self._modules else id(value)
        return id(value) if isinstance(value, io.IOBase | property | cached_property) else None

    def reducer_override(self, value: Any) -> Any:
        held: Any
        if isinstance(value, ModuleType | type):
            held = [each for each in vars(value).items() if not _is_pythons(*each)]
        elif isinstance(value, FunctionType):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            scope = value.__globals__
            named = [scope[name] for name in sorted(names_in(value.__code__) & scope.keys())]
            held = cells, named, value.__defaults__, value.__kwdefaults__, vars(value)
        elif isinstance(value, staticmethod | classmethod):
            held = value.__func__
        elif hasattr(type(value), "cache_info"):  # from functools.cache
            held = tuple(value.cache_info())
        else:
            return NotImplemented
        return object, (), held


def _is_pythons(name: str, value: Any) -> bool:
    """Whether it is the interpreter's own bookkeeping."""
    return name == "_abc_impl" or (name.startswith("__") and not isinstance(value, FunctionType))
