"""Weights and checkpoints as safetensors files, with a version and a checksum."""

import hashlib
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from magk_env.errors import InputError
from magk_env.files.storage import PathLike, check_format, check_readable, replacing
from magk_env.sim.observation import VERSIONS

Tensors = dict[str, NDArray[Any]]

FORMAT = 3  # in 1, the network is shown the observation as it is; 3 adds mappo
MAX_MEGABYTES = 200


def save_tensors(path: PathLike, kind: str, tensors: Tensors, notes: dict[str, str]) -> None:
    notes = {"observation_version": "0", **notes, "format": str(FORMAT), "kind": kind}
    with replacing(path) as scratch:
        scratch.write_bytes(save(tensors, {**notes, "sha256": _checksum(tensors)}))


def load_tensors(path: PathLike, kind: str) -> tuple[Tensors, dict[str, str]]:
    check_readable(Path(path), MAX_MEGABYTES)
    try:
        with safe_open(path, "numpy") as file:
            notes = file.metadata() or {}
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (SafetensorError, OSError, TypeError, ValueError) as error:
        raise InputError(f"{path}: damaged, or not a safetensors file ({error})") from None
    if notes.get("kind") != kind:
        resumes = (notes.get("kind"), kind) == ("checkpoint", "weights")
        advice = "; it is for --resume, so give the weights.safetensors beside it" * resumes
        raise InputError(f"{path}: not the {kind} that magk train writes{advice}")
    check_format(notes.get("format", 1), f"{path}: ", FORMAT)
    if notes.get("observation_version") not in [*map(str, range(len(VERSIONS)))]:
        raise InputError(
            f"{path}: trained on observation version {notes.get('observation_version')}, "
            f"but the latest in this release is {len(VERSIONS) - 1}"
        )
    if notes.get("sha256") != _checksum(tensors):
        raise InputError(f"{path}: damaged: its numbers do not match its checksum")
    return tensors, notes


def training_suites(path: PathLike) -> tuple[str, ...]:
    """Those that a safetensors file's metadata name. No other file names any.

    They are in the command that `magk train` records, or under `trained_on`, between commas.
    """
    notes = _metadata(path)
    named = re.findall(r"--suite[ =](\S+)", notes.get("command", ""))
    named += notes.get("trained_on", "").split(",")
    return tuple(name.strip() for name in named if name.strip())


def training_count(path: PathLike, key: str) -> int | None:
    """What a safetensors file's metadata give under `steps` or `crashes`."""
    if (text := _metadata(path).get(key)) is None:
        return None
    with suppress(ValueError):
        if 0 <= (count := float(text)) < 1e15 and count.is_integer():
            return int(count)
    raise InputError(f"{path}: its metadata give {text!r:.40} as {key}, which is not a count")


def _metadata(path: PathLike) -> dict[str, str]:
    try:
        with safe_open(path, "numpy") as file:
            return file.metadata() or {}
    except (SafetensorError, OSError, TypeError, ValueError):
        return {}


def _checksum(tensors: Tensors) -> str:
    return hashlib.sha256(b"".join(tensors[name].tobytes() for name in sorted(tensors))).hexdigest()
