"""Policies and filters are handed the very world that judges them, so it cannot be written to."""

import copyreg
from typing import Any, TypeVar, cast

import numpy as np

Value = TypeVar("Value")


def readonly(value: Value) -> Value:
    """An array, or a named tuple of them, in memory that cannot be made writable again."""
    if isinstance(value, np.ndarray) and not isinstance(value.base, bytes):
        return cast(Value, np.ndarray(value.shape, value.dtype, value.tobytes()))
    if isinstance(value, tuple):
        return cast(Value, _rebuilt(type(value), tuple(value)))
    return value


def stays_readonly(kind: type[Value]) -> type[Value]:
    """Keeps a named tuple's copies so. To Numba, a writable one would be a new type to compile."""
    copyreg.pickle(kind, lambda value: (_rebuilt, (kind, tuple(cast(Any, value)))))
    return kind


def _rebuilt(kind: Any, fields: tuple[Any, ...]) -> Any:
    return kind(*map(readonly, fields))


class WriteOnce:
    """Its attributes, once set, stay as they are."""

    def __setattr__(self, name: str, value: Any) -> None:
        if hasattr(self, name):
            self.__delattr__(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a {type(self).__name__} never changes, so {name!r} is read-only")
