"""What a run enters: its policy and its filter."""

from magk_baselines.ppo.policy import Trained
from magk_bench.loading.filters import load_filter
from magk_bench.loading.imports import find, is_import_path
from magk_bench.loading.policies import (
    FLY_WEIGHTS,
    load_policy,
    source_of,
    weights_flown,
)
from magk_bench.settings import FILTERS, Settings
from magk_bench.terminal import reminding
from magk_env.envs.parallel import TeamEnv
from magk_env.errors import InputError
from magk_env.files.storage import digest
from magk_env.filters.protocol import MakeFilter
from magk_env.policies.inputs import declared_inputs
from magk_env.policies.protocol import Policy
from magk_safety.wrappers.filtered import Filtered


def check_entry(settings: Settings) -> Settings:
    """Load both now, so that a mistake is told once and not at each episode.

    Returns the settings, with the observation version that the policy declares.
    """
    with reminding(lambda waited: {f"loading {settings.title()}": waited}):
        policy = load_entry(settings)
    version = declared_inputs(policy).observation_version
    if version is not None and settings.observation_version not in (None, version):
        raise InputError(
            f"{settings.policy} takes observation version {version}: "
            "leave out --observation-version"
        )
    if isinstance(policy, Trained):  # it flies with any, but a result says what it was trained on
        version = policy.observation_version
    if version is None:
        return settings
    return settings.model_copy(update={"observation_version": version or None})


def load_entry(settings: Settings) -> Policy:
    filter_of(settings)
    return load_policy(settings.policy, settings.checkpoint)


def filter_of(settings: Settings) -> MakeFilter | None:
    return load_filter(settings.filter, settings.filter_keywords())


def fingerprint(settings: Settings) -> str:
    """A hash of the files in which a user's policy and filter are written, and of the weights."""
    own = None if settings.filter in FILTERS else find(settings.filter).file
    weights = weights_flown(settings.policy, settings.checkpoint)
    return digest(source_of(settings.policy)) + digest(own) + digest(weights)


def is_fingerprinted(settings: Settings) -> bool:
    """Whether the fingerprint covers all that is loaded. A user's code may read anything."""
    is_ours = settings.policy in FLY_WEIGHTS or not is_import_path(settings.policy)
    return is_ours and settings.filter in FILTERS


def behind_filter(
    env: TeamEnv, settings: Settings, policy: Policy, record: bool = False
) -> TeamEnv:
    make = filter_of(settings)
    return (
        env if make is None else Filtered(env, make, policy if settings.rollout else None, record)
    )
