"""The training seeds that a run enters, as files of weights."""

import os
from collections.abc import Sequence
from pathlib import Path

from magk_baselines.ppo.policy import Trained
from magk_baselines.ppo.tensors import training_count, training_suites
from magk_bench.loading.imports import is_import_path
from magk_bench.loading.policies import FLY_WEIGHTS, LEARNED, REGIMES, seeds_of, weights_flown
from magk_bench.results.schema import Checkpoint, greatest
from magk_bench.running.entries import load_entry
from magk_bench.settings import Settings
from magk_bench.terminal import remark
from magk_env.errors import InputError
from magk_env.files.storage import digest
from magk_env.worlds.suites import BUILT_IN, Suite, is_for_training, overlapping_tests


def with_checkpoints(settings: Settings, paths: Sequence[str]) -> list[Settings]:
    """The settings for each, or those given if there is none."""
    if not paths:
        return [settings]
    if set(paths) <= set(seeds_of(settings.policy)):
        return [settings.model_copy(update={"checkpoint": path}) for path in paths]
    # Under a built-in name, a user's weights would pass for those that ship.
    loader = (
        FLY_WEIGHTS[settings.policy == "mappo"] if settings.policy in REGIMES else settings.policy
    )
    if not is_import_path(loader):
        raise InputError(
            f"{loader} takes no --checkpoint: give --policy ppo for weights from magk train, or "
            "--policy file.py:load for a function from a path to a policy"
        )
    return [settings.model_copy(update={"policy": loader, "checkpoint": path}) for path in paths]


def listed(entries: Sequence[Settings]) -> tuple[Checkpoint, ...]:
    """The weights that these fly, each of which must differ from the others."""
    found: dict[str, str] = {}
    for entry in entries:
        if (path := _weights(entry)) is None:
            continue
        name = entry.policy if entry.checkpoint is None else entry.checkpoint
        if entry.checkpoint is not None and not (name and os.path.exists(path)):  # noqa: PTH110
            regime = name.partition("/")[0]
            advice = f"; the seeds that ship go alone with --policy {regime}" * (name in LEARNED)
            raise InputError(f"--checkpoint {name}: no such file or folder{advice}")
        if (sha256 := digest(path)) in found:
            raise InputError(
                f"the checkpoints {found[sha256]} and {name} are the same: give each seed once"
            )
        found[sha256] = name
    return tuple(Checkpoint(file=name, sha256=sha256) for sha256, name in found.items())


def seen_in_training(entries: Sequence[Settings], suite: Suite) -> set[str]:
    """The test suites on which the weights say that they were trained, wholly or in part.

    `suite` is among them if it holds worlds of theirs under another name.
    """
    named: list[str] = []
    for entry in entries:
        path, policy = _weights(entry), load_entry(entry)
        named += training_suites(path) if path else ()
        named += policy.trained_on if isinstance(policy, Trained) else ()
    suites = {name.lower().partition("/")[0] for name in named}
    seen = {name for name in suites & BUILT_IN.keys() if not is_for_training(name)}
    return seen | {suite.label()} if seen and seen & overlapping_tests(suite) else seen


def counted_in_training(entries: Sequence[Settings], key: str) -> int | None:
    try:
        return greatest(
            training_count(path, key) if path else None for path in map(_weights, entries)
        )
    except InputError as error:  # another trainer may mean something else by that key
        remark(f"note: {error}, so the row leaves them out")
        return None


def _weights(entry: Settings) -> Path | None:
    return weights_flown(entry.policy, entry.checkpoint)
