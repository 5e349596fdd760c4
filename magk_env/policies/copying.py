"""Copying a user's controller, and calling it without disturbing any random numbers."""

import copy
import pickle
import random
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial
from types import CellType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from magk_env.jit.fingerprint import names_in

Value = TypeVar("Value")


def duplicate(value: Value, memo: dict[int, Any]) -> Value:
    """A deep copy. Of a function, its closure and the globals that it names are copied too."""
    with _tensors_detached():
        return cast(Value, _copy(value, getattr(value, "__module__", ""), memo))


def seeded_copy(value: Value, *seed: int) -> Value:
    """A `duplicate`, with its NumPy generators seeded anew."""
    memo: dict[int, Any] = {}
    twin, generators = duplicate(value, memo), generators_among(memo.values())
    for index, bits in enumerate(each.bit_generator for each in generators):
        bits.state = type(bits)([*seed, index]).state
    return twin


class RandomStates:
    """Those of the libraries' own generators, of any in the module of `owner`, and of `more`."""

    def __init__(self, owner: Any, more: Iterable[np.random.Generator] = ()) -> None:
        scope = getattr(sys.modules.get(getattr(owner, "__module__", "")), "__dict__", {})
        generators = *generators_among(scope.values()), *more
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

    def have_moved(self) -> bool:
        """Whether any has been drawn from since."""
        numpy = [bits.state for bits, _ in self._numpy], np.random.get_state()  # noqa: NPY002
        before = [state for _, state in self._numpy], self._legacy
        return (
            pickle.dumps(numpy) != pickle.dumps(before)
            or random.getstate() != self._python
            or not (self._torch is None or self._torch.equal(sys.modules["torch"].get_rng_state()))
        )


@contextmanager
def random_numbers_kept(
    owner: Any, more: Iterable[np.random.Generator] = ()
) -> Iterator[RandomStates]:
    """Rewind the `RandomStates` afterwards."""
    states = RandomStates(owner, more)
    try:
        yield states
    finally:
        states.restore()


def generators_among(values: Iterable[Any]) -> list[np.random.Generator]:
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


def _tensors_detached() -> AbstractContextManager[object]:
    """A network in training often keeps its last output, which torch refuses to copy as it is."""
    return _detaching()() if "torch" in sys.modules else nullcontext()


@cache
def _detaching() -> Any:
    import torch

    class Detaching(torch.overrides.TorchFunctionMode):
        def __torch_function__(
            self, func: Any, types: Any, args: Any = (), kwargs: Any = None
        ) -> Any:
            if func is torch.Tensor.__deepcopy__ and not args[0].is_leaf:
                return args[0].detach().clone()
            return func(*args, **(kwargs or {}))

    return Detaching
