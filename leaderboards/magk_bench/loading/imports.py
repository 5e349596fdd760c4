"""From `module:name` or `file.py:name` to what a user wrote."""

import importlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from magk_bench.loading.user_traceback import user_traceback
from magk_env.errors import InputError, describe


class Imported(NamedTuple):
    value: Any
    file: Path | None


def is_import_path(name: str) -> bool:
    place, _, attribute = name.rpartition(":")
    return bool(place) and attribute.isidentifier()


@cache
def find(name: str) -> Imported:
    if not is_import_path(name):
        raise InputError(f"{name!r:.60} is neither module:name nor file.py:name")
    place, _, attribute = name.rpartition(":")
    try:
        module = _import(place)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {place}: {describe(error)}{user_traceback(error)}") from None
    if not hasattr(module, attribute):
        raise InputError(f"{place} has no {attribute!r}")
    file = getattr(module, "__file__", None)
    return Imported(getattr(module, attribute), Path(file) if file else None)


def with_user_traceback(name: str) -> Callable[[Any], Any]:
    """The function of that name, whose errors become one message with the user's own lines."""
    function = find(name).value

    def guarded(argument: Any) -> Any:
        try:
            return function(argument)
        except Exception as error:
            raise InputError(f"{name} failed: {describe(error)}{user_traceback(error)}") from None

    return guarded


def _import(place: str) -> ModuleType:
    path = Path(place).resolve()
    is_file = place.lower().endswith(".py")
    # As under `python`, it may import the files beside it.
    folder = str(path.parent if is_file else Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)
    if not is_file:
        return importlib.import_module(place)
    module = ModuleType(f"_user_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    # Python's own bytecode cache would miss an edit of the same size within a second.
    exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    return module
