"""One episode in progress, whatever interface drives it."""

from collections.abc import Callable

import numpy as np

from magk_env.compiled import Floats, Records, kernel
from magk_env.errors import InputError
from magk_env.files.flight import Flight, Intervention
from magk_env.geometry.motion import SEGMENT
from magk_env.geometry.vehicle import is_finite
from magk_env.mission import Mission, agent_name
from magk_env.sim.observation import OBSERVATION, SIZE, observations_of, observe
from magk_env.sim.world import OUTCOME, World, is_flying, judge_step, move_team

_CLEAN, _VIOLATED = -1, -2


class Episode:
    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self.step = 0
        self.states = mission.start()
        self.observations = observations_of(mission.world, 0, self.states)
        self.outcomes = np.zeros(mission.followers, OUTCOME)
        self.interventions: list[Intervention] = []
        self.flown = np.zeros(mission.followers, SEGMENT)
        self._log = np.full(
            (mission.steps, mission.followers, 7), np.nan
        )  # a control, then a state

    def advance(self, actions: Floats) -> bool:
        """Fly one step. Returns whether anyone violated a constraint during it."""
        observations = np.empty((len(actions), SIZE), np.float32)
        fields = np.ndarray(len(actions), OBSERVATION, observations)
        result = _advance(
            self.mission.world_at(self.step + 1),
            self.step,
            self.states,
            actions,
            self.flown,
            self.outcomes,
            fields,
            self._log,
        )
        if result >= 0:
            raise InputError(f"the action of {agent_name(result)} is not finite: {actions[result]}")
        self.step, self.observations = self.step + 1, observations
        return result == _VIOLATED

    def change_team(self, admit: Callable[[int, Floats], bool]) -> tuple[list[int], list[int]]:
        """Let followers leave, and admit those that are due. Returns who left and who joined.

        One that is not admitted is offered again after the next step, in its slot as it is then.
        """
        mission, states = self.mission, self.states
        flying, due = (
            set(np.flatnonzero(~np.isnan(states[:, 0])).tolist()),
            mission.team_at(self.step),
        )
        left, joined = sorted(flying - due), []
        last_seen = self.observations[left]
        states[left] = np.nan
        for follower in sorted(due - flying):
            slot = mission.slots(self.step)[follower]
            if admit(follower, slot):
                states[follower] = self._log[self.step - 1, follower, 3:] = slot
                self.outcomes[follower] = 0
                joined.append(follower)
        self.observations = mission.snapshot(self.step, states).observations
        self.observations[left] = last_seen
        return left, joined

    def flight(self) -> Flight:
        log = self._log[: self.step]
        states = np.concatenate([self.mission.start()[None], log[..., 3:]])
        return Flight(self.mission, states, log[..., :3].copy(), tuple(self.interventions))


@kernel
def _advance(
    world: World,
    step: int,
    states: Floats,
    actions: Floats,
    flown: Records,
    outcomes: Records,
    observations: Records,
    log: Floats,
) -> int:
    """Returns `_CLEAN` or `_VIOLATED`; or, having changed nothing, whose action is not finite."""
    for follower in range(len(states)):
        if not is_finite(actions[follower]):
            return follower
    move_team(world, step, states, actions, flown)
    violated = judge_step(world, step, states, flown, outcomes)
    observe(world, step + 1, states, observations)
    for follower in range(len(states)):
        row, segment = log[step, follower], flown[follower]
        if not is_flying(states[follower]):
            continue
        row[0], row[1], row[2] = segment.turn, segment.climb, segment.speed
        for column in range(4):
            row[3 + column] = states[follower, column]
    return _VIOLATED if violated else _CLEAN
