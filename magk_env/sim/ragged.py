"""Packed arrays, which have a row for each world, and replacing one of their rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from magk_env.jit import Integers, Records, inline
from magk_env.jit.readonly import readonly, stays_readonly

Packed = TypeVar("Packed")


@stays_readonly
class Ragged(NamedTuple):
    """Arrays of different lengths, one after another."""

    items: Records
    spans: Integers  # rows of (start, stop)


def ragged(arrays: Sequence[Records]) -> Ragged:
    ends = np.cumsum([0, *map(len, arrays)])
    return readonly(Ragged(np.concatenate(arrays), np.column_stack([ends[:-1], ends[1:]])))


@inline
def span(arrays: Ragged, index: int) -> slice:
    return slice(arrays.spans[index, 0], arrays.spans[index, 1])


def with_row(packed: Packed, rows: int, row: int, one: Packed) -> Packed:
    """`packed`, with the only row of `one` as its `row`. It writes in place where it can.

    Both are arrays, `Ragged`s or named tuples of those. `packed` has `rows`, or at first only one.
    """
    old: Any = packed
    new: Any = one
    if isinstance(old, Ragged):
        old = _with_room(old, rows, len(new.items))
        start = row * (len(old.items) // rows)
        items = _written(old.items, start, new.items)
        new = Ragged(items, _written(old.spans, row, readonly(new.spans + start)))
    elif isinstance(old, tuple):
        new = type(old)(*(with_row(a, rows, row, b) for a, b in zip(old, new, strict=True)))
    else:
        new = _written(old if len(old) == rows else old.repeat(rows, axis=0), row, new)
    return new  # type: ignore[no-any-return]


def _with_room(arrays: Ragged, rows: int, length: int) -> Ragged:
    """With `rows` evenly spaced, and at least `length` apart."""
    items, spans = arrays
    room = len(items) // len(spans)
    if len(spans) == rows and length <= room:
        return arrays
    wider, rest = max(room, length + length // 4), items.shape[1:]
    spaced = np.zeros((rows, wider, *rest), items.dtype)
    spaced[:, :room] = items.reshape(len(spans), room, *rest)
    starts = wider * np.arange(rows)[:, None]
    return Ragged(spaced.reshape(-1, *rest), starts + spans - spans[:, :1])


def _written(array: Records, start: int, values: Records) -> Records:
    """It ends as writable as `values` are, since to Numba that is a part of its type."""
    array = array if array.flags.owndata else array.copy()
    array.flags.writeable = True
    array[start : start + len(values)] = values
    array.flags.writeable = values.flags.writeable
    return array
