"""From a name on the command line to a policy."""

import copy
import hashlib
import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from magk_baselines.ppo.policy import SHIPPED, Ppo
from magk_bench.blame import trace
from magk_env.copying import random_numbers_kept
from magk_env.errors import InputError, describe
from magk_env.policy import Policy, as_policy, origin

BUILT_IN = {
    "tracker": "magk_baselines.simple:Tracker",
    "single-file": "magk_baselines.simple:SingleFile",
    "random": "magk_baselines.simple:Random",
    "cbf-qp": "magk_baselines.cbf:CbfQp",
    "nmpc": "magk_baselines.nmpc:Nmpc",
    "planner": "magk_baselines.planner:Planner",
    "hindsight": "magk_baselines.planner:Hindsight",
}
REGIMES = {"ppo": "gatekeeper", "ppo-penalty": "penalty", "ppo-lagrangian": "lagrangian"}


def load_policy(name: str) -> Policy:
    """A built-in name, weights, `module:name` or `file.py:name`. A class takes no arguments."""
    if weights := _weights(name):
        return Ppo(weights)
    found = _find(name)[0]
    try:
        return as_policy(found() if isinstance(found, type) else found)
    except Exception as error:
        raise InputError(
            f"cannot make the policy {name}: {describe(error)}{trace(error)}"
        ) from None


@contextmanager
def fresh_policy(name: str) -> Iterator[Policy]:
    """A policy that knows nothing of earlier flights, and leaves nothing to later ones."""
    policy = load_policy(name)
    try:
        policy = copy.deepcopy(policy)
    except Exception:  # then this one is used up, and its file is run again for the next
        _find.cache_clear()
        sys.modules.pop(name.rpartition(":")[0], None)
    with random_numbers_kept(origin(policy)):
        yield policy


def fingerprint(name: str) -> str | None:
    """A hash of the file in which a user's policy is written."""
    file = None if name in BUILT_IN else _weights(name) or _find(name)[1]
    return hashlib.sha256(file.read_bytes()).hexdigest() if file and file.is_file() else None


def _weights(name: str) -> Path | None:
    if name in REGIMES:
        return SHIPPED / f"{REGIMES[name]}.safetensors"
    is_file = name not in BUILT_IN and Path(name).suffix.lower() != ".py" and os.path.isfile(name)  # noqa: PTH113
    return Path(name) if is_file or name.lower().endswith(".safetensors") else None


@cache
def _find(name: str) -> tuple[Any, Path | None]:
    place, _, attribute = BUILT_IN.get(name, name).rpartition(":")
    if not place or not attribute.isidentifier():
        raise InputError(
            f"unknown policy {name!r}: give {', '.join([*BUILT_IN, *REGIMES])}, "
            "a weights file, module:name or file.py:name"
        )
    try:
        module = _import(place)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {place}: {describe(error)}{trace(error)}") from None
    if not hasattr(module, attribute):
        raise InputError(f"{place} has no {attribute!r}")
    file = getattr(module, "__file__", None)
    return getattr(module, attribute), Path(file) if file else None


def _import(place: str) -> ModuleType:
    path = Path(place).resolve()
    is_file = place.lower().endswith(".py")
    # As under `python`, a policy may import the files beside it.
    folder = str(path.parent if is_file else Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)
    if not is_file:
        return importlib.import_module(place)
    module = ModuleType(f"_policy_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    # Python's own bytecode cache would miss an edit of the same size within a second.
    exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    return module
