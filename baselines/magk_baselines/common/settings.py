"""Checking the settings that a user gives a filter."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeVar

from magk_env import InputError

Settings = TypeVar("Settings", bound=Any)


def checked(defaults: Settings, given: Mapping[str, object], owner: str) -> Settings:
    """A named tuple of numbers, with those given in place of its own."""
    for name, value in given.items():
        if name not in defaults._fields:
            known = ", ".join(defaults._fields)
            raise InputError(f"{owner} has no setting {name!r:.40}: give {known}")
        if not (isinstance(value, Real) and 0 <= float(value) <= 1e6):
            raise InputError(f"{name} is a number from 0 to 1e6, not {value!r:.40}")
    numbers: Mapping[str, Any] = given
    settings: Settings = defaults._replace(**{name: float(numbers[name]) for name in numbers})
    return settings
