"""Seeing that what a user's modules and classes hold does not outlive an episode."""

import copy
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from magk_bench.loading.imports import find
from magk_env.policies.state import state_digest

_OURS = "magk_env", "magk_safety", "magk_baselines", "magk_bench"
_USERS: list[tuple[str, ModuleType]] = []  # those that a policy or a filter has brought in


@contextmanager
def imports_noted(*entries: str) -> Iterator[None]:
    """Of the modules imported inside, the user's are an entry's package and any not installed."""
    named = {_package(entry.rpartition(":")[0]) for entry in entries}
    before = dict(sys.modules)
    try:
        yield
    finally:
        for name, module in list(sys.modules.items()):
            if module is not before.get(name) and (package := _package(name)) not in _OURS:
                is_source = str(getattr(module, "__dict__", {}).get("__file__")).endswith(".py")
                if is_source and (package in named or not _is_installed(package)):
                    _USERS.append((name, module))


@contextmanager
def isolated(*entries: str) -> Iterator[None]:
    """If the user's modules may have changed inside this, they are run again when next needed.

    Only then, since running them may load large weights or compile.
    """
    before = _digest()
    try:
        with imports_noted(*entries):
            yield
    finally:
        if before is None or before != _digest():
            _forget_modules()


@contextmanager
def class_attributes_kept(classes: Iterable[type]) -> Iterator[None]:
    """Inside this, the user's classes hold copies of their data; afterwards, their own again.

    It is for the classes of a running program, whose modules cannot be run again.
    """
    saved = {kind: _data(kind) for kind in classes if _is_users(kind)}
    copies: dict[int, Any] = {}
    try:
        for kind, data in saved.items():
            for name, value in data.items():
                with suppress(Exception):  # such as a lock, or a member of an enumeration
                    setattr(kind, name, copy.deepcopy(value, copies))
        yield
    finally:
        for kind, data in saved.items():
            for name in _data(kind).keys() - data.keys():
                delattr(kind, name)
            for name, value in data.items():
                with suppress(AttributeError, TypeError):
                    setattr(kind, name, value)


def _data(kind: type) -> dict[str, Any]:
    """Its own attributes, but for methods, properties and the interpreter's."""
    return {
        name: value
        for name, value in vars(kind).items()
        if not (name.startswith("__") or hasattr(type(value), "__get__"))
    }


def _is_users(kind: type) -> bool:
    package = _package(kind.__module__)
    return package == "__main__" or not (package in _OURS or _is_installed(package))


def _digest() -> bytes | None:
    return state_digest(_USERS, dict(_USERS))


def _forget_modules() -> None:
    find.cache_clear()
    while _USERS:
        name, module = _USERS.pop()
        parent, _, child = name.rpartition(".")
        if sys.modules.get(name) is module:
            del sys.modules[name]
            getattr(sys.modules.get(parent), "__dict__", {}).pop(child, None)


def _package(module: str) -> str:
    return module.partition(".")[0]


def _is_installed(package: str) -> bool:
    module = sys.modules.get(package)
    places = [getattr(module, "__file__", None), *getattr(module, "__path__", ())]
    paths = [Path(place) for place in places if place]
    return not paths or any(
        {"site-packages", "dist-packages"} & set(path.parts)
        or path.is_relative_to(sysconfig.get_path("stdlib"))
        for path in paths
    )
