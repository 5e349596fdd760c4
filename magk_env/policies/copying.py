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


def seeded_copy(value: Value, *seed: int) -> tuple[Value, list[np.random.Generator]]:
    """A `duplicate` and its generators, seeded anew."""
    memo: dict[int, Any] = {}
    twin, generators = duplicate(value, memo), _generators_among(memo.values())
    for index, bits in enumerate(each.bit_generator for each in generators):
        bits.state = type(bits)([*seed, index]).state
    return twin, generators


class RandomStates:
    """Those of the libraries' own generators, of any in the module of `owner`, and of `more`."""

    def __init__(self, owner: Any, more: Iterable[np.random.Generator] = ()) -> None:
        scope = getattr(sys.modules.get(getattr(owner, "__module__", "")), "__dict__", {})
        generators = *_generators_among(scope.values()), *more
        self._numpy = [(each.bit_generator, each.bit_generator.state) for each in generators]
        self._python, self._legacy = random.getstate(), np.random.get_state()  # noqa: NPY002
        self._torch = sys.modules["torch"].get_rng_state() if sys.modules.get("torch") else None

    def restore(self) -> None:
        for bits, state in self._numpy:
            bits.state = state
        np.random.set_state(self._legacy)  # noqa: NPY002
        random.setstate(self._python)
        if self._torch is not None:
            sys.modules["torch"].set_rng_state(self._torch)


@contextmanager
def random_numbers_kept(owner: Any, more: Iterable[np.random.Generator] = ()) -> Iterator[None]:
    """Rewind the `RandomStates` afterwards."""
    states = RandomStates(owner, more)
    try:
        yield
    finally:
        states.restore()


def _generators_among(values: Iterable[Any]) -> list[np.random.Generator]:
    return [each for each in values if isinstance(each, np.random.Generator)]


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
