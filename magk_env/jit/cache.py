"""Compiled functions on disk. Whatever is wrong with the cache, it costs only a compilation."""

import hashlib
import os
import pickle
import sys
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import serialize

from magk_env.jit.fingerprint import Known, describe, describe_function
from magk_env.jit.folder import cache_folder
from magk_env.jit.waiting import say

# Numba's other variables, such as NUMBA_BOUNDSCHECK, may change the code that it makes.
_HARMLESS = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")
_CHECKSUM = hashlib.sha256().digest_size
_FORMAT = "2"  # of an entry, and of the way in which its code was made


class Cache:
    """Replaces Numba's own, which trusts its files and sees no edit beyond a kernel's module.

    Each signature has one file, named for all that went into it and headed by a checksum. There
    is no index and no lock: a file that is half written fails its checksum like any damaged one.
    """

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function, self._options = function, repr(options)
        self._folder = cache_folder() / "kernels"
        # If a global changes, code compiled before then lives on and is linked into callers.
        self._history: dict[str, None] = {}

    def fingerprint(self, known: Known) -> str:
        self._history[describe_function(self._function, known)] = None
        return _digest(self._options, *self._history)

    def path(self, types: Any, codegen: Any) -> Path:
        settings = sorted(
            (name, value)
            for name, value in os.environ.items()
            if name.startswith("NUMBA_") and name not in _HARMLESS
        )
        tools = sys.version, numba.__version__, np.__version__, codegen.magic_tuple(), settings
        key = _digest(_FORMAT, self.fingerprint({}), describe(types, {}), repr(tools))
        return self._folder / f"{self._function.__name__}_{key}"


def load(path: Path) -> Any:
    """What was saved, or None."""
    try:
        content = path.read_bytes()
        payload = content[_CHECKSUM:]
        return pickle.loads(payload) if content[:_CHECKSUM] == _checksum(path, payload) else None
    except Exception:
        return None


def save(path: Path, value: Any) -> None:
    try:
        payload = serialize.dumps(value)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(_checksum(path, payload) + payload)
    except Exception as error:
        cause = getattr(error, "strerror", None) or type(error).__name__
        say(f"cannot keep compiled code in {path.parent} ({cause}); set NUMBA_CACHE_DIR")


def _digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:32]


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()
