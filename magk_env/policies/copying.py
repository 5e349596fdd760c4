"""Copying a user's controller, and calling it without disturbing any random numbers."""

import copy
import random
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from types import CellType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from magk_env.jit.fingerprint import names_in

Value = TypeVar("Value")


def duplicate(value: Value, memo: dict[int, Any]) -> Value:
    """A deep copy. Of a function, its closure and the globals that it names are copied too."""
    return cast(Value, _copy(value, getattr(value, "__module__", ""), memo))


def generators_among(values: Iterable[Any]) -> list[np.random.Generator]:
    return [each for each in values if isinstance(each, np.random.Generator)]


@contextmanager
def random_numbers_kept(owner: Any, more: Iterable[np.random.Generator] = ()) -> Iterator[None]:
    """Rewind the libraries' own generators, those in the module of `owner`, and `more`."""
    scope = getattr(sys.modules.get(getattr(owner, "__module__", "")), "__dict__", {})
    bits = [each.bit_generator for each in (*generators_among(scope.values()), *more)]
    torch = sys.modules.get("torch")
    numpy_states, python_state = [each.state for each in bits], random.getstate()
    legacy_state, torch_state = np.random.get_state(), torch and torch.get_rng_state()  # noqa: NPY002
    try:
        yield
    finally:
        for generator, state in zip(bits, numpy_states, strict=True):
            generator.state = state
        np.random.set_state(legacy_state)  # noqa: NPY002
        random.setstate(python_state)
        if torch:
            torch.set_rng_state(torch_state)


def _copy(value: Any, module: str, memo: dict[int, Any]) -> Any:
    if isinstance(value, ModuleType):
        return value
    if type(value) is partial:
        arguments, keywords = copy.deepcopy((value.args, value.keywords), memo)
        return partial(duplicate(value.func, memo), *arguments, **keywords)
    if not isinstance(value, FunctionType) or value.__module__ != module or id(value) in memo:
        return copy.deepcopy(value, memo)
    scope = memo.setdefault(id(value.__globals__), dict(value.__globals__))
    originals = value.__closure__ or ()
    cells = tuple(memo.setdefault(id(cell), CellType()) for cell in originals)
    twin = memo[id(value)] = FunctionType(value.__code__, scope, closure=cells)
    twin.__module__ = module
    for name in names_in(value.__code__) & scope.keys():
        scope[name] = _copy(value.__globals__[name], module, memo)
    for cell, original in zip(cells, originals, strict=True):
        cell.cell_contents = _copy(original.cell_contents, module, memo)
    for attribute in ("__defaults__", "__kwdefaults__", "__dict__"):
        setattr(twin, attribute, copy.deepcopy(getattr(value, attribute), memo))
    return twin
