"""Which releases of Numba get the quick, cached compiler, and what the others get."""

import re
from functools import cache
from typing import Any, Protocol

import numba

from magk_env.jit.waiting import say

TESTED = (0, 58), (0, 68)  # the first and the last

OPTIONS = {"nogil": True, "error_model": "numpy"}


class Backend(Protocol):
    """Makes Numba's dispatchers."""

    def entry(self, function: Any) -> Any:
        """For calls from Python."""

    def callee(self, function: Any, inlined: bool) -> Any:
        """For calls from compiled code."""


class _Public:
    """It keeps nothing on disk: Numba's own cache would miss edits to a kernel's callees."""

    def entry(self, function: Any) -> Any:
        return numba.njit(**OPTIONS)(function)  # type: ignore[call-overload]

    def callee(self, function: Any, inlined: bool) -> Any:
        return numba.njit(forceinline=inlined, **OPTIONS)(function)  # type: ignore[call-overload]


@cache
def backend() -> Backend:
    release = tuple(map(int, re.findall(r"\d+", numba.__version__)[:2]))
    if TESTED[0] <= release <= TESTED[1]:
        from magk_env.jit.dispatchers import Private

        return Private(OPTIONS)
    major, minor = TESTED[1]
    say(
        f"Numba {numba.__version__} is untested, so each process compiles for itself and runs more "
        f'slowly; pip install "numba<{major}.{minor + 1}" avoids that'
    )
    return _Public()
