"""Asking whether an object has an optional ability that a `Protocol` declares."""

from functools import cache
from typing import TypeGuard, TypeVar

Ability = TypeVar("Ability")


def provides(value: object, protocol: type[Ability]) -> TypeGuard[Ability]:
    """Unlike `isinstance` from Python 3.12 on, it sees through wrappers that use `__getattr__`."""
    return all(hasattr(value, name) for name in _members(protocol))  # type: ignore[arg-type]


@cache
def _members(protocol: type) -> list[str]:
    return [name for name in vars(protocol) if not name.startswith("_")]
