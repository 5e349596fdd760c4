"""A policy's coming actions, found without disturbing the policy."""

import copy
import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from magk_env.compiled import Floats
from magk_env.errors import InputError
from magk_env.mission import Mission, as_numbers
from magk_env.policy import Policy, Shared


def look_ahead(policy: Policy, mission: Mission, step: int, states: Floats, plans: Floats) -> None:
    """Fill in `plans` (followers, steps, 3) after their first action. NaN marks a plan's end."""
    plans[:, 1:] = np.nan
    steps = plans.shape[1] - 1
    if hasattr(policy, "plan"):
        handed = as_numbers(policy.plan(steps), "a policy's plan")
        if handed.ndim != 3 or handed.shape[::2] != plans.shape[::2]:
            raise InputError(f"a plan has shape ({len(plans)}, steps, 3), not {handed.shape}")
        plans[:, 1 : handed.shape[1] + 1] = handed[:, :steps]
        return
    with borrowed(policy) as twin:
        for ahead in range(1, steps + 1):
            states = mission.advance(states, np.nan_to_num(plans[:, ahead - 1]))
            actions = twin.act(mission.snapshot(step + ahead, states))
            plans[:, ahead] = mission.team_array(actions, 3, "the policy's actions")


@contextmanager
def borrowed(policy: Policy, must_copy: bool = True) -> Iterator[Policy]:
    """A copy of the policy to use up, after which random numbers are as they were."""
    try:
        if isinstance(policy, Shared):
            policy = Shared(_copy(policy.function, _module_of(policy), {}))
        else:
            policy = copy.deepcopy(policy)
    except Exception as error:
        if must_copy:
            raise InputError(
                f"look-ahead rolls out a copy of the policy, and copying it failed ({error}); "
                "make it copyable or, with no links, give it a plan(steps) method or a horizon of 0"
            ) from error
    with _random_numbers_kept(policy):
        yield policy


def _copy(value: Any, module: str, memo: dict[int, Any]) -> Any:
    """A deep copy that also copies what the functions of `module` close over and refer to."""
    if isinstance(value, ModuleType):
        return value
    if not isinstance(value, FunctionType) or value.__module__ != module or id(value) in memo:
        return copy.deepcopy(value, memo)
    scope = memo.setdefault(id(value.__globals__), dict(value.__globals__))
    originals = value.__closure__ or ()
    cells = tuple(memo.setdefault(id(cell), CellType()) for cell in originals)
    twin = memo[id(value)] = FunctionType(value.__code__, scope, closure=cells)
    twin.__module__ = module
    for name in _names(value.__code__) & scope.keys():
        scope[name] = _copy(value.__globals__[name], module, memo)
    for cell, original in zip(cells, originals, strict=True):
        cell.cell_contents = _copy(original.cell_contents, module, memo)
    for attribute in ("__defaults__", "__kwdefaults__", "__dict__"):
        setattr(twin, attribute, copy.deepcopy(getattr(value, attribute), memo))
    return twin


def _module_of(policy: Policy) -> str:
    return getattr(policy.function if isinstance(policy, Shared) else policy, "__module__", "")


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


@contextmanager
def _random_numbers_kept(policy: Policy) -> Iterator[None]:
    """Rewind the generators that a copy shares: the libraries' own, and its module's."""
    scope = getattr(sys.modules.get(_module_of(policy)), "__dict__", {})
    bits = [each.bit_generator for each in scope.values() if isinstance(each, np.random.Generator)]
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
