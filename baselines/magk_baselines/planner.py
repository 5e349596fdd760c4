"""Long-horizon search as a policy, and the same search over a whole flight as a reference."""

import math
from typing import NamedTuple

import numpy as np

from magk_baselines.beam import Search, beam_search
from magk_env.compiled import Floats
from magk_env.geometry.drift import drift_bound
from magk_env.geometry.motion import SEGMENT, trajectory
from magk_env.geometry.vehicle import to_control, turn_limit
from magk_env.mission import Mission, Snapshot
from magk_safety.commitments import NOBODY, Board, empty_board
from magk_safety.tracker import track


class PlannerSettings(NamedTuple):
    """Times are in turn radii / top speed."""

    width: int = 150
    primitive: float = 0.2
    horizon: float = 6.0
    replan: float = 0.8
    heed: float = 1.0  # how far ahead the others' commitments are avoided
    margin: float = 1.05  # times gatekeeper's, so that it accepts the plan


class Planner:
    """Followers search in turn, each avoiding the others' newest plans and their commitments.

    A follower searches again at intervals, and whenever a filter has taken it off its plan. One
    that finds no clear move flies the tracker's action, which counts as a dead end.
    """

    def __init__(self, settings: PlannerSettings | None = None) -> None:
        self._settings = settings or PlannerSettings()

    def reset(self, mission: Mission, seed: int) -> None:
        self._mission, world, settings = mission, mission.world, self._settings
        per_unit = 1 / turn_limit(world.vehicle) / mission.dt
        self._stride = max(round(settings.primitive * per_unit), 1)
        self._levels = math.ceil(min(settings.horizon * per_unit, mission.steps) / self._stride)
        self._patience = settings.replan * per_unit
        self._margin = settings.margin * drift_bound(world.vehicle, world.path, mission.dt)
        # Each plan has an action and a state for every step from its first.
        self._firsts = [0] * mission.followers
        self._actions = [np.empty((0, 3))] * mission.followers
        self._plans = empty_board(mission.followers, self._levels)
        self._commitments = empty_board(0, 0)
        self._world, self._expected = mission.world_at(0), mission.start()
        self.counts = {"dead ends": 0}

    def act(self, team: Snapshot) -> Floats:
        world = self._mission.world_at(team.step)
        regrouped, self._world, self._step = (
            world.offsets is not self._world.offsets,
            world,
            team.step,
        )
        actions = np.empty((len(team.states), 1, 3))
        track(world, team.step, team.states, actions, 0, np.empty(1, SEGMENT))
        for follower, state in enumerate(team.states):
            if math.isnan(state[0]):
                self._plans.terms["owner"][follower] = NOBODY
                continue
            age = team.step - self._firsts[follower]
            on_plan = np.array_equal(state, self._expected[follower])
            if not on_plan or regrouped or age >= min(self._patience, len(self._actions[follower])):
                self._search(follower, team.step, state)
            if len(coming := self._coming(follower)):
                actions[follower] = coming[0]
            else:
                self.counts["dead ends"] += 1
        self._expected = self._mission.advance(team.states, actions[:, 0])
        return actions[:, 0]

    def plan(self, steps: int) -> Floats:
        plans = np.full((len(self._actions), steps, 3), np.nan)
        for follower, plan in enumerate(plans):
            coming = self._coming(follower)[1 : steps + 1]
            plan[: len(coming)] = coming
        return plans

    def heed(self, commitments: Board) -> None:
        """Gatekeeper shows its commitments to a policy that it looks ahead over."""
        self._commitments = commitments

    def _coming(self, follower: int) -> Floats:
        return self._actions[follower][self._step - self._firsts[follower] :]

    def _search(self, follower: int, step: int, state: Floats) -> None:
        world, board = self._world, self._plans
        end = min(step + self._levels * self._stride, max(world.steps, step + self._stride))
        steps = [*range(step, end, self._stride), end]
        heed = step * world.dt + self._settings.heed / turn_limit(world.vehicle)
        search = Search(world, follower, self._margin, board, self._commitments, heed)
        actions = beam_search(search, state, steps, self._settings.width)
        lengths = np.diff(steps[: len(actions) + 1])
        self._firsts[follower], self._actions[follower] = step, np.repeat(actions, lengths, axis=0)

        rows = [
            (length * world.dt, *to_control(world.vehicle, action))
            for length, action in zip(lengths, actions, strict=True)
        ]
        path = trajectory(state, np.reshape(rows, (-1, 4)), step * world.dt)
        board.segments[follower, : len(path)] = path
        board.terms[follower] = (
            follower if rows else NOBODY,
            len(path),
            math.inf,
            math.inf,
            0.0,
        )


class Hindsight(Planner):
    """One wide search over each follower's whole flight, with no margin for a filter.

    Its error is the best known, and no proven bound.
    """

    def __init__(self) -> None:
        super().__init__(
            PlannerSettings(width=3000, horizon=math.inf, replan=math.inf, margin=0.01)
        )
