"""From a name on the command line to a policy, and to its division."""

import copy
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal, TypeAlias

from magk_baselines.ppo.policy import SHIPPED, Mappo, Ppo, trained
from magk_bench.loading.imports import Imported, find, is_import_path
from magk_bench.loading.user_traceback import user_traceback
from magk_env.errors import InputError, describe
from magk_env.policies.adapters import Shared, is_module
from magk_env.policies.copying import random_numbers_kept
from magk_env.policies.inputs import declared_inputs
from magk_env.policies.protocol import Policy, as_policy, origin

Division: TypeAlias = Literal["observation", "team", "map"]  # each is handed more than the last

HOSTILE = {
    "ram-aircraft": "magk_baselines.hostile:RamAircraft",
    "ram-obstacles": "magk_baselines.hostile:RamObstacles",
    "ram-traffic": "magk_baselines.hostile:RamTraffic",
    "swing": "magk_baselines.hostile:Swing",
    "circle": "magk_baselines.hostile:Circle",
}
BUILT_IN = {
    "tracker": "magk_baselines.simple:Tracker",
    "single-file": "magk_baselines.simple:SingleFile",
    "random": "magk_baselines.simple:Random",
    "cbf-qp": "magk_baselines.cbf:CbfQp",
    "nmpc": "magk_baselines.nmpc:Nmpc",
    "planner": "magk_baselines.planner:Planner",
    "hindsight": "magk_baselines.hindsight:Hindsight",
    **HOSTILE,
}
REGIMES = {
    "ppo": "gatekeeper",
    "ppo-penalty": "penalty",
    "ppo-lagrangian": "lagrangian",
    "ppo-unpenalised": "unpenalised",
    "ppo-hard": "hard",
    "mappo": "mappo",
}
FLY_WEIGHTS = "magk_baselines:Ppo", "magk_baselines:Mappo"  # a user's checkpoints from `magk train`
SEEDS = range(3)
# `ppo/1` is a training seed of `ppo`, and `ppo` alone is its first.
LEARNED = {
    key: SHIPPED / f"{regime}-{seed}.safetensors"
    for name, regime in REGIMES.items()
    for key, seed in [(name, 0), *((f"{name}/{seed}", seed) for seed in SEEDS)]
}


def load_policy(name: str, checkpoint: str | None = None) -> Policy:
    """A built-in name, weights, `module:name` or `file.py:name`.

    What the last two name is called with a `checkpoint`. With none, a class takes no arguments.
    """
    if weights := weights_of(name):
        return trained(weights if checkpoint is None else LEARNED[checkpoint])
    found = _find(name).value
    try:
        made = found if checkpoint is None else found(checkpoint)
        policy = as_policy(made() if isinstance(made, type) else made)
        declared_inputs(policy)
    except Exception as error:
        source = "" if checkpoint is None else f" from {checkpoint}"
        raise InputError(
            f"cannot make the policy {name}{source}: {describe(error)}{user_traceback(error)}"
        ) from None
    return policy


@contextmanager
def fresh_policy(name: str, checkpoint: str | None = None) -> Iterator[Policy]:
    """A copy where one can be made, so that the policy as loaded stays as it is.

    Any torch module that the copy holds is in eval mode.
    """
    policy, parts = load_policy(name, checkpoint), dict[int, Any]()
    with suppress(Exception):
        policy = copy.deepcopy(policy, parts)
        for part in parts.values():
            if is_module(part):
                part.eval()
    with random_numbers_kept(origin(policy)):
        yield policy


def source_of(name: str) -> Path | None:
    """The file in which a user's policy is written."""
    return None if name in BUILT_IN else weights_of(name) or _find(name).file


def division_of(name: str, policy: Policy | None = None, independent: bool = False) -> Division:
    """A user's code is in "map" unless `policy` has just flown on observations alone.

    `independent` says that no follower's actions in that flight needed another's observation.
    """
    if name in BUILT_IN:
        return "observation" if name == "random" else "map"
    if isinstance(policy, Shared):
        return "team" if policy.sees_team and not independent else "observation"
    if type(policy) is Mappo or name.partition("/")[0] == "mappo":
        return "team"
    return "observation" if type(policy) is Ppo or not is_import_path(name) else "map"


def seeds_of(name: str) -> list[str]:
    """The names of the training seeds that ship for a policy."""
    return [key for key in LEARNED if key.startswith(f"{name}/")]


def weights_flown(name: str, checkpoint: str | None) -> Path | None:
    if checkpoint is None:
        return weights_of(name)
    return LEARNED[checkpoint] if checkpoint in seeds_of(name) else Path(checkpoint)


def weights_of(name: str) -> Path | None:
    if name in LEARNED:
        return LEARNED[name]
    is_file = name not in BUILT_IN and Path(name).suffix.lower() != ".py" and os.path.isfile(name)  # noqa: PTH113
    return Path(name) if is_file or name.lower().endswith(".safetensors") else None


def _find(name: str) -> Imported:
    if name not in BUILT_IN and not is_import_path(name):
        raise InputError(
            f"unknown policy {name!r}: give {', '.join([*BUILT_IN, *REGIMES])}, "
            "a weights file, module:name or file.py:name"
        )
    return find(BUILT_IN.get(name, name))
