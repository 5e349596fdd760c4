"""From a name on the command line to a policy."""

import importlib
import os
import sys
from functools import cache
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from magk_baselines.ppo.policy import SHIPPED, Ppo
from magk_env.errors import InputError, MagkError
from magk_env.policy import Policy, as_policy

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
        raise InputError(f"cannot make the policy {name}: {describe(error)}") from error


def source_of(name: str) -> Path | None:
    """The file in which a policy is written."""
    return _weights(name) or _find(name)[1]


def _weights(name: str) -> Path | None:
    if name in REGIMES:
        return SHIPPED / f"{REGIMES[name]}.safetensors"
    is_file = name not in BUILT_IN and Path(name).suffix.lower() != ".py" and os.path.isfile(name)  # noqa: PTH113
    return Path(name) if is_file or name.lower().endswith(".safetensors") else None


def describe(error: BaseException) -> str:
    """An error in one line."""
    text = " ".join(str(error).split())[:400]
    return text if isinstance(error, MagkError) else f"{type(error).__name__}: {text}"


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
        raise InputError(f"cannot load {place}: {describe(error)}") from error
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
    loader = SourceFileLoader(f"_policy_{path.stem}", str(path))
    module = sys.modules[loader.name] = ModuleType(loader.name)
    module.__file__ = str(path)
    loader.exec_module(module)
    return module
