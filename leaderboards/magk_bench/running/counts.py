"""The numbers that a policy or a filter asks a result to record."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from magk_bench.results.schema import MAX_COUNT
from magk_env.errors import MagkWarning, describe, printable
from magk_env.policies.protocol import Counting
from magk_env.protocols import provides

_LONGEST_NAME = 200


def gather_counts(**owners: object) -> dict[str, float]:
    """The sum of their `counts`. What a result cannot hold is left out, with a warning."""
    total: dict[str, float] = {}
    for role, owner in owners.items():
        try:
            counts = owner.counts if provides(owner, Counting) else None
            if not isinstance(counts, Mapping | None):
                raise TypeError(f"it is a {type(counts).__name__}")
        except Exception as error:
            _warn(f"the {role}'s counts are left out: give a dict of numbers ({describe(error)})")
            continue
        for key, value in (counts or {}).items():
            name, number = printable(str(key)[:_LONGEST_NAME], lines=False), _number(value)
            if number is None:
                _warn(
                    f"the {role}'s count '{name}' is left out where it is not one finite number "
                    f"within ±{MAX_COUNT:.0e}"
                )
            else:
                total[name] = total.get(name, 0) + number
    return total


def _number(value: Any) -> float | None:
    """From a number of Python, NumPy or torch. A whole one is an int."""
    with suppress(Exception):
        if abs(number := float(value.item() if hasattr(value, "item") else value)) <= MAX_COUNT:
            return int(number) if number.is_integer() else number
    return None


def _warn(words: str) -> None:
    warnings.warn(words, MagkWarning, stacklevel=1)
