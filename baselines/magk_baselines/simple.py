"""Three reference policies that need no solver."""

from abc import ABC, abstractmethod

import numpy as np

from magk_env.compiled import Floats
from magk_env.errors import InputError
from magk_env.geometry.motion import SEGMENT
from magk_env.mission import Mission, Snapshot
from magk_safety.backup import NoGuaranteeError
from magk_safety.commitments import rehearse
from magk_safety.joins import DIRECT
from magk_safety.start import opening_board
from magk_safety.tracker import track


class Unrolled(ABC):
    """A policy whose coming actions cost no more than a compiled loop."""

    def reset(self, mission: Mission, seed: int) -> None:
        self._mission, self._scratch = mission, np.zeros(1, SEGMENT)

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
    """Pursues the slot, blind to obstacles and to other aircraft."""

    def _fill(self, plans: Floats, step: int, states: Floats) -> None:
        track(self._world, step, states, plans, 0, self._scratch)


class SingleFile(Unrolled):
    """Gives up the formation: each follower joins the leader's path at once and stays on it.

    It flies checked commitments, so it is safe alone. A safe method must beat its error.
    """

    def reset(self, mission: Mission, seed: int) -> None:
        super().reset(mission, seed)
        if np.isnan(mission.start()).any():
            raise InputError("single-file cannot take in a follower that joins later")
        try:  # a loop would cost ground that is never won back
            self._board = opening_board(mission, breadth=DIRECT)
        except NoGuaranteeError:
            self._board = opening_board(mission)

    def _fill(self, plans: Floats, step: int, states: Floats) -> None:
        rehearse(self._world, self._board, step, states, plans, self._scratch)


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
