"""What a run enters: its policy and its filter."""

from collections.abc import Callable

from magk_baselines.cbf import CbfFilter
from magk_bench.loading import digest, find
from magk_bench.policies import load_policy, source_of
from magk_bench.settings import FILTERS, Settings
from magk_env.envs.parallel import TeamEnv
from magk_env.errors import InputError
from magk_env.mission import Mission
from magk_env.policy import Policy
from magk_safety.gatekeeper import Gatekeeper, NaiveGatekeeper
from magk_safety.wrapper import Filter, Filtered


def check_entry(settings: Settings) -> None:
    """Load both now, so that a mistake is told once and not at each episode."""
    load_policy(settings.policy)
    if settings.filter not in FILTERS:
        _own_filter(settings.filter)


def fingerprint(settings: Settings) -> str:
    """A hash of the files in which a user's policy and filter are written."""
    own = None if settings.filter in FILTERS else find(settings.filter).file
    return digest(source_of(settings.policy)) + digest(own)


def behind_filter(
    env: TeamEnv, settings: Settings, policy: Policy, record: bool = False
) -> TeamEnv:
    if settings.filter == "none":
        return env
    if settings.filter in ("gatekeeper", "naive"):
        wrapper = NaiveGatekeeper if settings.filter == "naive" else Gatekeeper
        return wrapper(env, policy, settings.horizon, settings.fallback, settings.links(), record)
    return Filtered(env, CbfFilter if settings.filter == "cbf-qp" else _own_filter(settings.filter))


def _own_filter(name: str) -> Callable[[Mission], Filter]:
    make: Callable[[Mission], Filter] = find(name).value
    if not callable(make) or (isinstance(make, type) and not hasattr(make, "filter")):
        raise InputError(
            f"{name} is no filter: give a class that takes the mission and has a method "
            "filter(states, actions)"
        )
    return make
