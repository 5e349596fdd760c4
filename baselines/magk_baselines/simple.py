"""Three simple policies that need no solver."""

import numpy as np

from magk_baselines.common.wind import WindEstimate
from magk_env.errors import InputError
from magk_env.geometry.motion import flown, read_pose
from magk_env.geometry.vehicle import to_control
from magk_env.jit import Floats, kernel
from magk_env.mission import Mission, Snapshot
from magk_env.sim.world import World
from magk_safety.core.backup import backup_set
from magk_safety.core.commitments import Board, committed
from magk_safety.core.holding import Holding, follow
from magk_safety.core.joins import DIRECT
from magk_safety.core.start import opening_board
from magk_safety.core.tracker import track_in_wind
from magk_safety.errors import NoGuaranteeError


class Tracker:
    """Pursues the slot, allowing for its drift, blind to obstacles and to other aircraft."""

    def reset(self, mission: Mission, seed: int) -> None:
        self._mission, self._wind = mission, WindEstimate(mission)

    def act(self, team: Snapshot) -> Floats:
        world, plans = self._mission.world_at(team.step), np.empty((len(team.states), 1, 3))
        track_in_wind(world, team.step, team.states, self._wind.update(team), plans)
        return plans[:, 0]


class SingleFile:
    """Gives up the formation: each follower joins the leader's path at once and stays on it.

    It flies checked commitments, so in calm air it is safe alone. Others must beat its error.
    """

    def reset(self, mission: Mission, seed: int) -> None:
        if len(mission.team_at(0)) < mission.followers:
            raise InputError("single-file cannot take in a follower that joins later")
        self._mission, self._holding = mission, backup_set(mission).holding
        self._board: Board | None = None

    def act(self, team: Snapshot) -> Floats:
        if team.step == 0 or self._board is None:
            self._commit(team.states if team.step == 0 else self._mission.start())
        self._team = team
        return self._actions(1)[:, 0]

    def plan(self, steps: int) -> Floats:
        return self._actions(steps + 1)[:, 1:]

    def _commit(self, states: Floats) -> None:
        try:  # a loop would cost ground that is never won back
            self._board = opening_board(self._mission, states, breadth=DIRECT)
        except NoGuaranteeError:
            self._board = opening_board(self._mission, states)

    def _actions(self, steps: int) -> Floats:
        assert self._board
        (step, states, *_), plans = self._team, np.empty((len(self._team.states), steps, 3))
        _simulate(self._mission.world, self._holding, self._board, step, states, plans)
        return plans


@kernel
def _simulate(
    world: World, holding: Holding, board: Board, step: int, states: Floats, plans: Floats
) -> None:
    """Fill in `plans` (followers, steps, 3) with the actions that fly the commitments."""
    for follower in range(len(states)):
        pose, commitment = read_pose(states[follower]), committed(world, board, follower)
        for ahead in range(plans.shape[1]):
            follow(world, holding, commitment, step + ahead, pose, False, plans[follower, ahead])
            pose = flown(pose, to_control(world.vehicle, plans[follower, ahead]), world.dt)


class Random:
    """Uniform actions, drawn afresh at each step."""

    def reset(self, mission: Mission, seed: int) -> None:
        self._random = np.random.default_rng(seed)

    def act(self, team: Snapshot) -> Floats:
        return self._random.uniform(-1, 1, (len(team.states), 3))
