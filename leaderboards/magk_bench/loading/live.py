"""Objects of a running program, under names that load like any other."""

import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

from magk_bench.loading.imports import find
from magk_env.errors import InputError, describe
from magk_env.policies.copying import duplicate

# Stands for the module of a filter that a function makes, with settings that no result records.
MADE_FILTER = "<filter function>"


class Live(NamedTuple):
    name: str  # as `module:name`; no real module has that name
    classes: set[type]  # of all that was copied, which the copy shares with the original


def name_of(value: object) -> str:
    if isinstance(value, partial):
        return name_of(value.func)
    name = getattr(value, "__name__", None)
    return re.sub(r"\W", "", name if isinstance(name, str) else type(value).__name__)


@contextmanager
def named_copy(value: object, role: str) -> Iterator[Live]:
    """A copy, which can be loaded by its name inside this."""
    copied: dict[int, Any] = {}
    try:
        with _tensors_detached():
            twin = duplicate(value, copied)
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
    kinds = {each if isinstance(each, type) else type(each) for each in (twin, *copied.values())}
    try:
        yield Live(f"{module.__name__}:{name}", {base for kind in kinds for base in kind.__mro__})
    finally:
        del sys.modules[module.__name__]
        find.cache_clear()


def _tensors_detached() -> AbstractContextManager[object]:
    """A network in training often keeps its last output, which torch refuses to copy as it is."""
    if "torch" not in sys.modules:
        return nullcontext()
    import torch

    class Detaching(torch.overrides.TorchFunctionMode):
        def __torch_function__(
            self, func: Any, types: Any, args: Any = (), kwargs: Any = None
        ) -> Any:
            if func is torch.Tensor.__deepcopy__ and not args[0].is_leaf:
                return args[0].detach().clone()
            return func(*args, **(kwargs or {}))

    return Detaching()
