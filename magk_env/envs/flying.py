"""Flying a policy through whatever wraps the environment."""

import hashlib
from time import perf_counter
from typing import NamedTuple

import numpy as np

from magk_env.envs.parallel import FormationEnv, Observations, TeamEnv, formation_env
from magk_env.errors import InputError
from magk_env.flight import Flight
from magk_env.jit import Floats
from magk_env.policies.adapters import Shared
from magk_env.policies.inputs import declared_inputs, explain_version
from magk_env.policies.protocol import PolicyLike, as_policy
from magk_env.policies.replay import Replay


class Flown(NamedTuple):
    flight: Flight
    seconds: list[float]  # that the policy took at each step
    not_finite: list[int]  # the step of each action that was not
    independent: bool  # whether no follower's actions needed more than its own observations


def fly(env: TeamEnv, policy: PolicyLike, seed: int = 0) -> Flight:
    """Fly one whole episode of a parallel environment, wrapped or not.

    The policy sees the observations of the outermost wrapper, and its actions go to that one.
    `seed` is for the environment's reset. The policy's is given another, which follows from it.

    Raises:
        InputError: After the flight, if a function or a module has memory that it does not declare.
    """
    return flown(env, policy, seed).flight


def flown(env: TeamEnv, policy: PolicyLike, seed: int, trusting: bool = False) -> Flown:
    """`fly`, with what it learns of the policy. If `trusting`, declared memory is not checked."""
    base, pilot = formation_env(env), as_policy(policy)
    observations, _ = env.reset(seed=seed)
    episode = base.episode
    if (space := env.action_space(env.agents[0])).shape != (3,):
        raise InputError(f"fly() gives actions of three numbers, but a wrapper asks for {space}")
    version = declared_inputs(pilot).observation_version
    if version not in (None, episode.mission.observation_version):
        raise InputError(
            f"the policy takes observation version {version}: make the environment with "
            f"observation_version={version}"
        )
    pilot.reset(episode.mission, policy_seed(seed))
    replay, seconds, not_finite = None, [], []
    if isinstance(pilot, Shared) and not (
        trusting and pilot.policy_inputs.memory and not pilot.sees_team
    ):
        replay = Replay(pilot)
    lookaheads = [stage.lookahead for stage in episode.stages if stage.lookahead]
    while env.agents and base.episode is episode:  # a wrapper may begin another
        team, began = episode.shown(_stacked(base, observations)), perf_counter()
        try:
            answer = pilot.act(team)
        except Exception as error:
            explain_version(error, episode.mission.observation_version)
            raise
        seconds.append(perf_counter() - began)
        actions = episode.mission.team_array(answer, 3, "the policy's actions")
        if replay:
            replay.note(team.observations, actions)
        for lookahead in lookaheads:
            lookahead.hear(pilot, actions)
        by_agent = {each: actions[base.indices[each]].copy() for each in env.agents}
        if not np.isfinite(actions).all():
            not_finite += [
                episode.step for each in by_agent.values() if not np.isfinite(each).all()
            ]
        observations = env.step(by_agent)[0]
        seconds += [0.0] * (episode.step - len(seconds))  # for an action that was held
    return Flown(episode.flight(), seconds, not_finite, bool(replay and replay.check()))


def policy_seed(seed: int) -> int:
    """For a policy's own random numbers, which must not be those of the weather or the links."""
    return int.from_bytes(hashlib.sha256(f"policy {seed}".encode()).digest()[:4])


def _stacked(base: FormationEnv, observations: Observations) -> Floats:
    """One row a follower, of zeros for one that is not in the air."""
    first = observations[base.agents[0]]
    if not isinstance(first, np.ndarray):
        raise InputError(
            f"fly() shows a policy arrays, but a wrapper gives a {type(first).__name__}"
        )
    rows = np.zeros((len(base.indices), *first.shape), first.dtype)
    for agent in base.agents:
        rows[base.indices[agent]] = observations[agent]
    return rows
