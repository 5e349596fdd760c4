"""Compiled kernels on disk. Whatever is wrong with the cache, it costs only a compilation."""

import hashlib
import os
import pickle
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize

from magk_env.fingerprint import describe, describe_function

# Numba's other variables, such as NUMBA_BOUNDSCHECK, may change the code that it makes.
_HARMLESS = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")
_SEAL = hashlib.sha256().digest_size


def cache_folder() -> Path:
    """Where compiled kernels and unfinished runs are kept. It is safe to delete."""
    chosen = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    try:
        return Path(chosen or Path.home() / ".cache") / "magk-env"
    except RuntimeError:  # with no home, a place that is empty and refuses every write
        return Path(os.devnull) / "magk-env"


class KernelCache(caching.NullCache):
    """Replaces Numba's own, which trusts its files and sees no edit beyond a kernel's module.

    Each signature has one file, named for all that went into it and sealed with a checksum. There
    is no index and no lock: a file that is half written fails its checksum like any damaged one.
    """

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function, self._options = function, repr(options)
        self._folder = cache_folder() / "kernels"
        # If a global changes, code compiled before then lives on and is linked into callers.
        self._history: dict[str, None] = {}

    def fingerprint(self) -> str:
        self._history[describe_function(self._function)] = None
        return _digest(self._options, *self._history)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with suppress(Exception):
            path = self._path(sig, target_context.codegen())
            # Numba links by this name, so two versions of a kernel in a process must not share it.
            self._function.__qualname__ = f"{path.name}.{self._function.__name__}"
            content = path.read_bytes()
            if content[:_SEAL] == _seal(path, content[_SEAL:]):
                stored, parts = pickle.loads(content[_SEAL:])
                if stored == sig:
                    return compiler.CompileResult._rebuild(target_context, *parts)
        _say("compiling for first use (a minute or two)...")
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        try:
            path, payload = self._path(sig, cres.codegen), serialize.dumps((sig, cres._reduce()))
            self._folder.mkdir(parents=True, exist_ok=True)
            path.write_bytes(_seal(path, payload) + payload)
        except Exception as error:
            cause = getattr(error, "strerror", None) or type(error).__name__
            _say(f"cannot keep compiled code in {self._folder} ({cause}); set NUMBA_CACHE_DIR")

    def _path(self, sig: Any, codegen: Any) -> Path:
        settings = sorted(
            (name, value)
            for name, value in os.environ.items()
            if name.startswith("NUMBA_") and name not in _HARMLESS
        )
        tools = sys.version, numba.__version__, np.__version__, codegen.magic_tuple(), settings
        key = _digest(self.fingerprint(), describe(sig), repr(tools))
        return self._folder / f"{self._function.__name__}_{key}"


def _digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:32]


def _seal(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


@cache
def _say(message: str) -> None:
    """Once in a process."""
    with suppress(OSError):  # stderr may be on the same full disk
        print(f"magk-env: {message}", file=sys.stderr)
