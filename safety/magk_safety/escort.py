"""What gatekeeper must know of the environment, past the wrappers that lie between them."""

import numpy as np

from magk_env.envs.parallel import FormationEnv, Hooks, Observations
from magk_env.files.flight import PIECES, SKETCH
from magk_env.geometry.vehicle import to_control, turn_limit
from magk_env.jit import Floats
from magk_env.policies.protocol import Policy, origin
from magk_safety.backup import NoGuaranteeError
from magk_safety.team import TeamFilter


class Escort(Hooks):
    """For one flight, sees that only checked actions fly and that rollouts are true to it."""

    def __init__(self, env: FormationEnv, gate: TeamFilter) -> None:
        self._env, self._episode, self._gate = env, env.episode, gate
        self._cleared: list[Floats] | None = None  # during the wrapper's step, what is yet to fly
        self._decided: Floats | None = None

    def decided(self, policy: Policy, observations: Observations, actions: Floats) -> None:
        nominal = self._gate.nominal
        if nominal.policy and origin(policy) is origin(nominal.policy):
            nominal.policy, self._decided = policy, actions  # it holds the followers' memories
            self.shown(observations)

    def shown(self, observations: Observations) -> None:
        """A rollout would be shown the plain observations."""
        if self._gate.nominal.policy and not all(
            np.array_equal(observations.get(agent, ()), plain)
            for agent, plain in self._env.by_agent(self._episode.observations).items()
        ):
            self._gate.nominal.objection = "a wrapper changes its observations"

    def given(self, actions: Floats) -> None:
        """A rollout would fly each of the policy's actions as it is, for one step."""
        if self._decided is not None:
            if not self._alike(actions, self._decided):
                self._gate.nominal.objection = "a wrapper changes or repeats its actions"
            self._decided = np.empty(0)

    def clear(self, actions: Floats) -> None:
        """Let these actions fly, once."""
        self._cleared = [actions]

    def inspect(self, actions: Floats) -> None:
        if self._cleared == []:
            raise _meddling("repeats the checked actions")
        if self._cleared and not self._alike(actions, self._cleared.pop()):
            raise _meddling("changes the checked actions")

    def flown(self, observations: Observations) -> None:
        if self._cleared:
            raise _meddling("holds the checked actions back")
        self._cleared = None
        if self._episode.mission.scenario.changes:
            self._release_leavers()
        self.shown(observations)

    def admit(self, follower: int, state: Floats) -> bool:
        self._release_leavers()  # a newcomer may take the place of one that has just left
        return self._gate.admit(follower, state)

    def sketch(self) -> Floats:
        mission = self._episode.mission
        now, unit = self._episode.step * mission.dt, 1 / turn_limit(mission.world.vehicle)
        points = np.full((mission.followers, *SKETCH), np.nan)
        for follower, held in enumerate(self._gate.commitments()):
            if held:
                switch, merge = max(held.switch_time, now), max(held.merge_time, now)
                ends = now, switch, merge, merge + unit
                times = np.interp(range(SKETCH[0]), np.cumsum([0, *PIECES]), ends)
                points[follower] = np.c_[times, held.states(times)[:, :3], held.margins(times)]
        return points

    def _release_leavers(self) -> None:
        for follower in np.flatnonzero(np.isnan(self._episode.states[:, 0])).tolist():
            self._gate.release(follower)

    def _alike(self, ours: Floats, theirs: Floats) -> bool:
        """Whether the followers in the air would fly both the same."""
        if ours is theirs or ours.tolist() == theirs.tolist():
            return True
        vehicle, flying = self._episode.mission.world.vehicle, ~np.isnan(self._episode.states[:, 0])
        return ours.shape == theirs.shape and all(
            np.array_equal(to_control(vehicle, a), to_control(vehicle, b), equal_nan=True)
            for a, b in zip(ours[flying], theirs[flying].astype(float), strict=True)
        )


def _meddling(what: str) -> NoGuaranteeError:
    return NoGuaranteeError(f"a wrapper inside Gatekeeper {what}; put that wrapper outside it")
