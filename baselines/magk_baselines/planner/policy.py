"""Long-horizon search as a policy."""

import math
from typing import NamedTuple

import numpy as np

from magk_baselines.common.wind import WindEstimate, disturbance_margin
from magk_baselines.planner.beam import Search, beam_search, is_crossed
from magk_baselines.planner.course import hold_course, in_still_air
from magk_env.geometry.motion import distance, read_pose, sample_pose, to_body, trajectory
from magk_env.geometry.vehicle import Vehicle, to_control, turn_limit
from magk_env.jit import Floats, Records
from magk_env.mission import Mission, Snapshot
from magk_env.sim.world import World, leader_speed
from magk_env.toolkit import Toolkit
from magk_env.tracking.drift import drift_tube
from magk_safety.core.commitments import NOBODY, Board, empty_board
from magk_safety.core.tracker import track_in_wind

_BURST = 4.0  # searches in a row; after those, a follower has one for each primitive's time
_MARGIN_SHARES = 1, 0.6, 0.3, 0.05


class PlannerSettings(NamedTuple):
    """Times are in turn radii / top speed."""

    width: int = 150
    primitive: float = 0.2
    horizon: float = 6.0
    replan: float = 0.8
    heed: float = 1.0  # how far ahead the others' commitments are avoided
    margin: float = 1.05  # times gatekeeper's, so that it accepts the plan
    gust: float = 0.5  # in wind, the margin grows by its drift in this time
    spare_speed: float = 0.5  # times the wind's bound, kept back to hold the plan
    spare_turn: float = 1.5  # the same, as a share of the turn rate for each share of top speed


class Planner:
    """Followers search in turn, each avoiding the others' newest plans and their commitments.

    A follower searches again at intervals, and whenever a filter has taken it off its plan. One
    that finds no clear move flies the tracker's action, which counts as a dead end. In wind it
    plans a course over the ground, for a derated vehicle, and steers to hold that.
    """

    def __init__(self, settings: PlannerSettings | None = None) -> None:
        self._settings = settings or PlannerSettings()

    def reset(self, mission: Mission, seed: int) -> None:
        self._mission, world, settings = mission, mission.world, self._settings
        per_unit = 1 / turn_limit(world.vehicle) / mission.dt
        self._stride = max(round(settings.primitive * per_unit), 1)
        self._levels = math.ceil(min(settings.horizon * per_unit, mission.steps) / self._stride)
        self._replan_steps = settings.replan * per_unit
        self._margin = settings.margin * drift_tube(world.vehicle, world.path, mission.dt).radius
        self._margin += float(disturbance_margin(Toolkit(mission), settings.gust))
        self._vehicle, self._wind = _derated(world, settings), WindEstimate(mission)
        # Each plan has an action and a state for every step from its first.
        self._firsts = [0] * mission.followers
        self._actions = [np.empty((0, 3))] * mission.followers
        self._plans = empty_board(mission.followers, self._levels)
        self._commitments, self._credit = empty_board(0, 0), [_BURST] * mission.followers
        self._world, self._expected = mission.world_at(0), mission.slots()
        self.counts = {"dead ends": 0}

    def act(self, team: Snapshot) -> Floats:
        world = self._mission.world_at(team.step)
        world = team.reports.predicted(world) if team.reports else world
        is_new = (
            world.offsets is not self._world.offsets or world.traffic is not self._world.traffic
        )
        self._world = world
        self._step = team.step
        actions = np.empty((len(team.states), 1, 3))
        winds, disturbed = self._wind.update(team), self._mission.disturbed
        track_in_wind(world, team.step, team.states, winds, actions)
        for follower, state in enumerate(team.states):
            if math.isnan(state[0]):
                self._plans.terms["owner"][follower] = NOBODY
                continue
            age = team.step - self._firsts[follower]
            stale = is_new or age >= min(self._replan_steps, len(self._actions[follower]))
            self._credit[follower] = min(self._credit[follower] + 1 / self._stride, _BURST)
            if stale or self._is_off_plan(follower, state) or self._is_crossed(follower):
                self._forget(follower)
                if self._credit[follower] >= 1:
                    self._credit[follower] -= 1
                    self._search(follower, team.step, self._over_ground(state, winds[follower]))
            if not len(coming := self._coming(follower)):
                self.counts["dead ends"] += 1
            elif disturbed:
                pose, course = read_pose(state), self._course(follower)
                wind = tuple(winds[follower])
                hold_course(world, team.step, pose, course, wind, actions[follower, 0])
            else:
                actions[follower] = coming[0]
        self._last = team.states.copy(), actions[:, 0].copy()
        self._expected = self._mission.advance(*self._last)
        return actions[:, 0]

    def plan(self, steps: int) -> Floats:
        if self._mission.disturbed:
            courses = [self._course(follower) for follower in range(len(self._actions))]
            return in_still_air(self._world, self._step, *self._last, courses, steps)
        plans = np.full((len(self._actions), steps, 3), np.nan)
        for follower, plan in enumerate(plans):
            coming = self._coming(follower)[1 : steps + 1]
            plan[: len(coming)] = coming
        return plans

    def heed(self, commitments: Board) -> None:
        """Gatekeeper shows its commitments to a policy that it looks ahead over."""
        self._commitments = commitments

    def _forget(self, follower: int) -> None:
        self._actions[follower] = np.empty((0, 3))
        self._plans.terms[["owner", "count"]][follower] = NOBODY, 0

    def _coming(self, follower: int) -> Floats:
        return self._actions[follower][self._step - self._firsts[follower] :]

    def _course(self, follower: int) -> Records:
        return self._plans.segments[follower, : self._plans.terms[follower]["count"]]

    def _is_off_plan(self, follower: int, state: Floats) -> bool:
        if not self._mission.disturbed:
            return not np.array_equal(state, self._expected[follower])
        planned = sample_pose(self._course(follower), self._step * self._world.dt)
        return distance(planned, read_pose(state)) > self._margin

    def _is_crossed(self, follower: int) -> bool:
        """Whether the latest reports put an intruder on its course, before its next search."""
        world, course = self._world, self._course(follower)
        if not (len(world.fixes) and len(course)):
            return False
        now = self._step * world.dt
        end = min(now + 2 * self._replan_steps * world.dt, course[-1]["end"])
        return is_crossed(world, course, now, end)

    def _over_ground(self, state: Floats, wind: Floats) -> Floats:
        """With the direction in which it moves in place of its heading."""
        speed, (x, y, z, heading) = leader_speed(self._world), state
        along, aside = to_body(read_pose(state), wind[0], wind[1])
        return np.array([x, y, z, heading + math.atan2(aside, speed + along)])

    def _search(self, follower: int, step: int, state: Floats) -> None:
        world, board = self._world._replace(vehicle=self._vehicle), self._plans
        end = min(step + self._levels * self._stride, max(world.steps, step + self._stride))
        steps = [*range(step, end, self._stride), end]
        heed = step * world.dt + self._settings.heed / turn_limit(world.vehicle)
        # The wind may have put it where the whole margin cannot be kept.
        for share in _MARGIN_SHARES if self._mission.disturbed else (1,):
            search = Search(world, follower, share * self._margin, board, self._commitments, heed)
            actions = beam_search(search, state, steps, self._settings.width)
            if len(actions) == len(steps) - 1:
                break
        lengths = np.diff(steps[: len(actions) + 1])
        self._firsts[follower], self._actions[follower] = step, np.repeat(actions, lengths, axis=0)

        rows = [
            (length * world.dt, *to_control(world.vehicle, action))
            for length, action in zip(lengths, actions, strict=True)
        ]
        path = trajectory(state, np.reshape(rows, (-1, 4)), step * world.dt)
        board.segments[follower, : len(path)] = path
        owner = follower if rows else NOBODY
        board.terms[["owner", "count", "merge"]][follower] = owner, len(path), math.inf


def _derated(world: World, settings: PlannerSettings) -> Vehicle:
    vehicle, wind, speed = world.vehicle, world.disturbance.horizontal, leader_speed(world)
    if not wind:
        return vehicle
    spare = settings.spare_speed * wind
    slowest, fastest = min(vehicle.speed_min + spare, speed), max(vehicle.speed_max - spare, speed)
    turn = turn_limit(vehicle) / (1 + settings.spare_turn * wind / vehicle.speed_max)
    return vehicle._replace(turn_radius=fastest / turn, speed_min=slowest, speed_max=fastest)
