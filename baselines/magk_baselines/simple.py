"""Three simple policies that need no solver."""

from abc import ABC, abstractmethod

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
from magk_safety.errors import NoGuaranteeError
from magk_safety.lookahead.tracker import track, track_in_wind


class Unrolled(ABC):
    """A policy whose coming actions cost no more than a compiled loop."""

    def reset(self, mission: Mission, seed: int) -> None:
        self._mission = mission

    def act(self, team: Snapshot) -> Floats:
        self._team, self._world = team, self._mission.world_at(team.step)
        return self._actions(1)[:, 0]

    def plan(self, steps: int) -> Floats:
        return self._actions(steps + 1)[:, 1:]

    def _actions(self, steps: int) -> Floats:
        plans = np.empty((len(self._team.states), steps, 3))
        self._fill(plans, self._team.step, self._team.states)
        return plans

    @abstractmethod
    def _fill(self, plans: Floats, step: int, states: Floats) -> None: ...


class Tracker(Unrolled):
    """Pursues the slot, allowing for its drift, blind to obstacles and to other aircraft."""

    def reset(self, mission: Mission, seed: int) -> None:
        super().reset(mission, seed)
        self._wind = WindEstimate(mission)

    def act(self, team: Snapshot) -> Floats:
        self._wind.update(team)
        return super().act(team)

    def _fill(self, plans: Floats, step: int, states: Floats) -> None:
        track_in_wind(self._world, step, states, self._wind.winds, plans)
        if plans.shape[1] > 1:
            track(self._world, step, states, plans, 1, 1)


class SingleFile(Unrolled):
    """Gives up the formation: each follower joins the leader's path at once and stays on it.

    It flies checked commitments, so in calm air it is safe alone. Others must beat its error.
    """

    def reset(self, mission: Mission, seed: int) -> None:
        super().reset(mission, seed)
        if len(mission.team_at(0)) < mission.followers:
            raise InputError("single-file cannot take in a follower that joins later")
        self._holding = backup_set(mission).holding
        self._board: Board | None = None

    def act(self, team: Snapshot) -> Floats:
        if team.step == 0 or self._board is None:
            self._commit(team.states if team.step == 0 else self._mission.start())
        return super().act(team)

    def _commit(self, states: Floats) -> None:
        try:  # a loop would cost ground that is never won back
            self._board = opening_board(self._mission, states, breadth=DIRECT)
        except NoGuaranteeError:
            self._board = opening_board(self._mission, states)

    def _fill(self, plans: Floats, step: int, states: Floats) -> None:
        assert self._board
        _simulate(self._world, self._holding, self._board, step, states, plans)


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
        self._followers = len(team.states)
        return self._random.uniform(-1, 1, (self._followers, 3))

    def plan(self, steps: int) -> Floats:
        """It has no plan, so gatekeeper sees one action at a time."""
        return np.empty((self._followers, 0, 3))
