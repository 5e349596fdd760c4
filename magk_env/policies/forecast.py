"""A copy of the policy, flown ahead of the team for as long as the team does as it foresaw."""

import math

import numpy as np

from magk_env.geometry.motion import SEGMENT
from magk_env.jit import Floats, call
from magk_env.mission import Mission
from magk_env.policies.copying import RandomStates, random_numbers_kept
from magk_env.policies.protocol import Policy, origin
from magk_env.sim.world import move_team

_SPARE = 10  # steps flown past the horizon once it holds, since each start costs as much as a few


def actions_of(policy: Policy, mission: Mission, step: int, states: Floats) -> Floats:
    """NaN, which ends a plan, if the policy fails at a step that the mission does not have."""
    try:
        answer = policy.act(mission.snapshot(step, states))
    except Exception:
        if step < mission.steps:
            raise
        return np.full((mission.followers, 3), np.nan)
    return mission.team_array(answer, 3, "the policy's actions")


class Forecast:
    """The states and actions from `step` on, in still air, beginning with the actions `first`.

    It uses `twin` up, and keeps its own place in the global random numbers.
    """

    def __init__(
        self, mission: Mission, twin: Policy, step: int, states: Floats, first: Floats
    ) -> None:
        self.mission, self._twin, self._step = mission, twin, step
        self._states, self._actions = [np.array(states, float, order="C")], np.array([first], float)
        self._random: RandomStates | None = None

    def move_on(self, step: int, states: Floats, wanted: Floats) -> bool:
        """Drop the step that has been flown. Returns whether the next is the one foreseen."""
        self._step += 1
        self._states, self._actions = self._states[1:], self._actions[1:]
        if step != self._step or states.tobytes() != self._states[0].tobytes():
            return False
        given, foreseen = np.clip([wanted, self._actions[0]], -1, 1).astype(np.float32)  # as flown
        return bool(((given == foreseen) | np.isnan(states[:, :1])).all())

    def fill(self, plans: Floats) -> None:
        """Write all but the first step of `plans` (followers, steps, 3), flying on as needed."""
        steps = plans.shape[1]
        if len(self._actions) < steps:
            self._extend(steps + (_SPARE if self._random else 0))
        plans[:, 1:] = self._actions[1:steps].swapaxes(0, 1)

    def _extend(self, steps: int) -> None:
        mission, owner, known = self.mission, origin(self._twin), len(self._actions)
        self._actions = actions = np.resize(self._actions, (steps, mission.followers, 3))
        flown = np.zeros(mission.followers, SEGMENT)
        with random_numbers_kept(owner):
            if self._random:
                self._random.restore()
            for ahead in range(known, steps):
                states, last = self._states[-1].copy(), actions[ahead - 1]
                last = last if all(map(math.isfinite, last.flat)) else np.nan_to_num(last)
                call(move_team, Forecast, mission.world, 0, states, last, flown)
                self._states.append(states)
                actions[ahead] = actions_of(self._twin, mission, self._step + ahead, states)
            self._random = RandomStates(owner)
