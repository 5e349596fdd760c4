"""Objects of a running program, under names that load like any other."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from types import ModuleType

from magk_bench.loading.imports import find
from magk_env.errors import InputError, describe
from magk_env.policies.copying import duplicate

# Stands for the module of a filter that a function makes, with settings that no result records.
MADE_FILTER = "<filter function>"


def name_of(value: object) -> str:
    if isinstance(value, partial):
        return name_of(value.func)
    name = getattr(value, "__name__", None)
    return re.sub(r"\W", "", name if isinstance(name, str) else type(value).__name__)


@contextmanager
def named_copy(value: object, role: str) -> Iterator[str]:
    """A copy, which can be loaded by its name inside this."""
    try:
        twin = duplicate(value, {})
    except Exception as error:
        raise InputError(
            f"the {role} cannot be copied ({describe(error)}), and flying it might change it: "
            "give the network alone, or name a file that makes it, as file.py:name"
        ) from None
    is_bare = role == "policy" or isinstance(value, type)
    module = ModuleType(f"<{role}>" if is_bare else MADE_FILTER)
    name = name_of(value) if name_of(value).isidentifier() else role
    setattr(module, name, twin)
    sys.modules[module.__name__] = module
    try:
        yield f"{module.__name__}:{name}"
    finally:
        del sys.modules[module.__name__]
        find.cache_clear()
