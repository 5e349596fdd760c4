"""Random numbers for environments: repeatable once seeded, and never shared by chance."""

from numbers import Integral
from typing import Any

import numpy as np

from magk_env.errors import InputError

FILTER_STREAM, INTRUDER_STREAM = 2, 3  # of a seed, from which their own seeds are drawn


class _Unseeded(np.random.Generator):
    """Trainers copy one environment to make many, so each copy takes new entropy."""

    def __init__(self) -> None:
        super().__init__(np.random.PCG64())

    def __reduce__(self) -> tuple[Any, ...]:
        return _Unseeded, ()


def generator(seed: int | None = None, stream: int = 0) -> np.random.Generator:
    """Each use of one seed takes its own `stream`. Stream 0 is `np.random.default_rng(seed)`."""
    if seed is None:
        return _Unseeded()
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"a seed is a whole number from 0 up, not {seed!r:.40}")
    return np.random.default_rng([seed, stream] if stream else seed)
