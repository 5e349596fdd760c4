"""What a run enters: its policy and its filter."""

from collections.abc import Callable
from pathlib import Path

from magk_baselines.cbf import CbfFilter
from magk_baselines.ppo.policy import Ppo
from magk_bench.loading.imports import find, is_found_elsewhere, is_import_path
from magk_bench.loading.policies import (
    BUILT_IN,
    FLIES_WEIGHTS,
    LEARNED,
    load_policy,
    source_of,
    weights_flown,
)
from magk_bench.running.isolation import imports_noted
from magk_bench.settings import FILTERS, Settings
from magk_bench.terminal import remark, reminding
from magk_env.envs.parallel import TeamEnv
from magk_env.errors import InputError
from magk_env.files.storage import digest
from magk_env.mission import Mission
from magk_env.policies.inputs import declared_inputs
from magk_env.policies.protocol import Policy
from magk_safety.filters.protocol import Filter
from magk_safety.wrappers.filtered import Filtered
from magk_safety.wrappers.gatekeeper import Gatekeeper, NaiveGatekeeper

# The built-in filters that need nothing but `Filtered`.
PLAIN_FILTERS: dict[str, Callable[[Mission], Filter]] = {"cbf-qp": CbfFilter}

_POLICY_FILES = "./{}", "{}.safetensors", "{}/weights.safetensors", "{}.py:NAME"


def check_entry(settings: Settings) -> Settings:
    """Load both now, so that a mistake is told once and not at each episode.

    Returns the settings, with the observation version that the policy declares.
    """
    for name, is_built_in, forms in (
        (settings.policy, settings.policy in (*BUILT_IN, *LEARNED), _POLICY_FILES),
        (settings.filter, settings.filter in FILTERS, ["{}.py:NAME"]),
    ):
        if is_built_in:
            _note_passed_over(name, "is built in", [form.format(name) for form in forms])
        elif is_import_path(name) and is_found_elsewhere(module := name.rpartition(":")[0]):
            _note_passed_over(module, "is an installed module", [name.replace(":", ".py:")])
    with reminding(lambda waited: {f"loading {settings.title()}": waited}):
        policy = load_entry(settings)
    version = declared_inputs(policy).observation_version
    if version is not None and settings.observation_version not in (None, version):
        raise InputError(
            f"{settings.policy} takes observation version {version}: "
            "leave out --observation-version"
        )
    if isinstance(policy, Ppo):  # it flies with any, but a result says what it was trained to see
        version = policy.observation_version
    if version is None:
        return settings
    return settings.model_copy(update={"observation_version": version or None})


def _note_passed_over(name: str, meaning: str, arguments: list[str]) -> None:
    for argument in arguments:
        if Path(argument.partition(":")[0]).is_file():
            remark(f"note: {name} {meaning}; for your own file, write {argument}")


def load_entry(settings: Settings) -> Policy:
    with imports_noted(settings.policy):
        policy = load_policy(settings.policy, settings.checkpoint)
    if settings.filter not in FILTERS:
        with imports_noted(settings.filter):
            _own_filter(settings.filter)
    return policy


def fingerprint(settings: Settings) -> str:
    """A hash of the files in which a user's policy and filter are written, and of the weights."""
    own = None if settings.filter in FILTERS else find(settings.filter).file
    weights = weights_flown(settings.policy, settings.checkpoint)
    return digest(source_of(settings.policy)) + digest(own) + digest(weights)


def is_fingerprinted(settings: Settings) -> bool:
    """Whether the fingerprint covers all that is loaded. A user's code may read anything."""
    is_ours = settings.policy == FLIES_WEIGHTS or not is_import_path(settings.policy)
    return is_ours and settings.filter in FILTERS


def behind_filter(
    env: TeamEnv, settings: Settings, policy: Policy, record: bool = False
) -> TeamEnv:
    if settings.filter == "none":
        return env
    if settings.filter in ("gatekeeper", "naive"):
        wrapper = NaiveGatekeeper if settings.filter == "naive" else Gatekeeper
        return wrapper(env, policy, settings.horizon, settings.fallback, settings.links(), record)
    return Filtered(env, PLAIN_FILTERS.get(settings.filter) or _own_filter(settings.filter))


def _own_filter(name: str) -> Callable[[Mission], Filter]:
    make: Callable[[Mission], Filter] = find(name).value
    if not callable(make) or (isinstance(make, type) and not hasattr(make, "filter")):
        raise InputError(
            f"{name} is no filter: give a class that takes the mission and has a method "
            "filter(states, actions)"
        )
    return make
