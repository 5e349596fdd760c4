"""From a name on the command line, and its settings, to a filter."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from magk_baselines import BackupCbfFilter, CbfFilter, PredictiveFilter, Shield
from magk_bench.loading.imports import find
from magk_env.errors import InputError
from magk_env.filters.protocol import MakeFilter
from magk_safety.filters.choice import gatekeeper
from magk_safety.filters.links.filter import NaiveFilter
from magk_safety.filters.links.network import Links

# Each is called with the filter's settings.
BUILT_IN: dict[str, Callable[..., MakeFilter]] = {
    "gatekeeper": gatekeeper,
    "cbf-qp": partial(partial, CbfFilter),
    "backup-cbf": partial(partial, BackupCbfFilter),
    "predictive": partial(partial, PredictiveFilter),
    "shield": partial(partial, Shield),
    "naive": partial(partial, NaiveFilter, links=Links()),
}


def load_filter(name: str, settings: dict[str, Any]) -> MakeFilter | None:
    """A built-in name, `module:name` or `file.py:name`. With "none" there is no filter."""
    if name == "none":
        return None
    if name in BUILT_IN:
        make = BUILT_IN[name](**settings)
    else:
        found = find(name).value
        if not callable(found) or (isinstance(found, type) and not hasattr(found, "filter")):
            raise InputError(
                f"{name} is no filter: give a class that takes the mission and has a method "
                "filter(states, actions)"
            )
        make = partial(found, **settings)
    assert isinstance(make, partial)
    try:
        inspect.signature(make.func).bind(None, *make.args, **make.keywords)
    except TypeError as error:
        raise InputError(f"the filter {name} {error}") from None
    return make
