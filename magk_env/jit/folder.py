"""Where things are cached."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """Where compiled kernels and unfinished runs are kept. It is safe to delete."""
    chosen = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    try:
        return Path(chosen or Path.home() / ".cache") / "magk-env"
    except RuntimeError:  # with no home, a place that is empty and refuses every write
        return Path(os.devnull) / "magk-env"
