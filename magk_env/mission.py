"""A scenario made ready to fly: checked, planned and compiled to arrays."""

import math
from bisect import bisect_right
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from magk_env.compiled import Floats, Records
from magk_env.errors import InputError
from magk_env.files.scenario import Scenario
from magk_env.geometry.contact import nearest_solid, obstacle_contact
from magk_env.geometry.motion import SEGMENT, read_pose, write_pose
from magk_env.geometry.vehicle import default_step
from magk_env.leader.path import LeaderPath
from magk_env.leader.planner import plan_leader
from magk_env.sealing import WriteOnce, sealed
from magk_env.sim.observation import observations_of
from magk_env.sim.world import World, move_team, slot_of, write_slots

MAX_FOLLOWER_STEPS = 2_000_000
MAX_PATH = 100_000  # turn radii


def agent_name(follower: int) -> str:
    return f"follower_{follower}"


def as_numbers(values: Any, what: str) -> Floats:
    """A new array of floats from a list, an array or a tensor."""
    try:
        array = np.asarray(values.detach().cpu() if hasattr(values, "detach") else values)
        if array.dtype.kind in "fiub":
            return array.astype(float, order="C")
    except (ValueError, TypeError):
        pass
    raise InputError(f"{what} must be an array of numbers, not {values!r:.60}")


class Snapshot(NamedTuple):
    """The team at the start of a step, one row a follower. One not in the air has a NaN state."""

    step: int
    states: Floats  # x, y, z, heading
    observations: Floats


class Mission(WriteOnce):
    """One scenario at one step length. It cannot be changed, so copies share it.

    Args:
        scenario: Its leader is planned if it has no segments.
        dt: Seconds a step; by default turn radius / (20 × top speed).
        fixed_speed: Hold the followers at top speed.

    Attributes:
        scenario: The scenario, with its leader's segments.
        leader: The leader's path.
        steps: The whole steps that fit between the leader's start and its goal.
    """

    def __init__(
        self, scenario: Scenario, dt: float | None = None, fixed_speed: bool = False
    ) -> None:
        vehicle, solids = scenario.vehicle.limits(fixed_speed), scenario.solids()
        if dt is not None and not (isinstance(dt, Real) and dt < 1e30 and not dt <= 0):
            raise InputError(f"dt must be a positive number of seconds under 1e30, not {dt!r:.40}")
        _check_start(scenario, solids)
        self.scenario = scenario = with_leader_path(scenario)
        self.dt = default_step(vehicle) if dt is None else float(dt)
        self.fixed_speed = bool(fixed_speed)
        self.followers = len(scenario.offsets)
        rows = np.array(scenario.leader.segments)
        if rows[:, 0].sum() * vehicle.speed_max > MAX_PATH * vehicle.turn_radius:
            raise _fault(
                scenario, f"the leader's path is past the limit of {MAX_PATH:,} turn radii"
            )
        self.leader = LeaderPath(vehicle, solids, scenario.leader.start_state(), rows)
        self.steps = self._count_steps()
        offsets, path = np.array(scenario.offsets), self.leader.segments
        self.world = sealed(
            World(vehicle, scenario.spacing(), self.dt, self.steps, offsets, solids, path)
        )
        self._check_leader()
        phases = list(scenario.formations())
        self._firsts = [max(math.ceil(time / self.dt - 1e-9), time > 0) for time, _, _ in phases]
        self._phases = [
            (self.world._replace(offsets=sealed(np.array(offsets))), frozenset(team))
            for _, offsets, team in phases
        ]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Mission, (self.scenario, self.dt, self.fixed_speed)

    def world_at(self, step: int) -> World:
        """`world`, with the offsets in force at `step`."""
        return self._phases[bisect_right(self._firsts, step) - 1][0]

    def team_at(self, step: int) -> frozenset[int]:
        """The followers that are due to be in the air from `step` on."""
        return self._phases[bisect_right(self._firsts, step) - 1][1]

    def start(self) -> Floats:
        """The first states: each follower in its slot, or NaN if it joins later."""
        flying = np.isin(np.arange(self.followers), list(self._phases[0][1]))
        return np.where(flying[:, None], self.slots(), np.nan)

    def slots(self, step: int = 0) -> Floats:
        """Each follower's slot as (x, y, z, heading)."""
        states = np.empty((self.followers, 4))
        write_slots(self.world_at(step), step, states)
        return states

    def advance(self, states: ArrayLike, actions: ArrayLike) -> Floats:
        """The team's states one step after `states`, exactly as the environment would fly."""
        moved, actions = (
            self.team_array(states, 4, "states"),
            self.team_array(actions, 3, "actions"),
        )
        if not (np.isfinite(actions) | np.isnan(moved[:, :1])).all():
            raise InputError("actions must be finite")
        move_team(self.world, 0, moved, actions, np.zeros(self.followers, SEGMENT))
        return moved

    def snapshot(self, step: int, states: ArrayLike) -> Snapshot:
        """What a policy is shown when the team is in `states` at the start of `step`."""
        states = self.team_array(states, 4, "states")
        return Snapshot(step, states, observations_of(self.world_at(step), step, states))

    def team_array(self, values: ArrayLike, width: int, what: str) -> Floats:
        """A copy of `values` as one row of `width` numbers for each follower."""
        array = as_numbers(values, what)
        if array.shape != (self.followers, width):
            raise InputError(f"{what} must have shape {self.followers, width}, not {array.shape}")
        return array

    def _count_steps(self) -> int:
        duration = self.leader.duration
        steps = duration / self.dt + 1e-9
        if steps < 1:
            raise _fault(self.scenario, f"the mission ({duration:g} s) is shorter than one step")
        if steps * self.followers > MAX_FOLLOWER_STEPS:
            raise _fault(
                self.scenario,
                f"{steps:.3g} steps of {self.followers} followers are past the limit of "
                f"{MAX_FOLLOWER_STEPS:,} in all; use a longer dt",
            )
        return int(steps)

    def _check_leader(self) -> None:
        world, scenario, end = self.world, self.scenario, self.leader.duration
        time, solid = obstacle_contact(world.vehicle, world.solids, world.path, 0.0, end, 0.0)
        if solid >= 0:
            raise _fault(scenario, f"the leader hits {scenario.solid_name(solid)} at {time:.4g} s")
        if scenario.leader.goal is not None:
            miss = math.dist(self.leader.states(np.array([end]))[0, :3], scenario.leader.goal)
            if miss > 1e-3 * world.vehicle.turn_radius:
                raise _fault(scenario, f"the leader's segments end {miss:.3g} m from its goal")


def with_leader_path(scenario: Scenario, seed: int = 0, region: Floats | None = None) -> Scenario:
    """The scenario with its leader planned, unless it already has segments.

    The planner samples `region` (lowest corner, highest corner). By default that is the room, or
    ever wider boxes around the start and the goal.
    """
    leader, vehicle, solids = scenario.leader, scenario.vehicle.limits(), scenario.solids()
    if leader.segments is not None or leader.goal is None:
        return scenario
    start, goal = (
        leader.start_state(),
        np.array([*leader.goal, math.radians(leader.goal_heading_deg)]),
    )
    _check_clear(scenario, solids, "the leader's goal is unreachable: it is", goal)
    if np.array_equal(start, goal):
        raise _fault(scenario, "the leader's goal is its start")
    if region is not None:
        regions = [region]
    else:
        ends = np.sort([start[:3], goal[:3]], axis=0)
        span = vehicle.turn_radius * 4 + math.dist(*ends)
        regions = [ends + np.outer([-span, span], [pad, pad, pad / 3]) for pad in (0.2, 0.6, 2)]
        if scenario.bounds:
            room = np.array(scenario.bounds)
            vast = np.ptp(room, axis=0).max() > 100 * span  # its samples would all be far away
            regions = [np.clip(regions[-1], *room) if vast else room] * 2 + [room]
    rows = plan_leader(vehicle, solids, start, goal, regions, seed)
    planned = leader.model_copy(update={"segments": tuple(map(tuple, rows.tolist()))})
    return scenario.model_copy(update={"leader": planned})


def _fault(scenario: Scenario, message: str) -> InputError:
    return InputError(f"{scenario.name}: {message}" if scenario.name else message)


def _check_clear(scenario: Scenario, solids: Records, subject: str, state: Floats) -> None:
    gap, solid = nearest_solid(solids, read_pose(state))
    if gap < 0:
        where = "inside" if solid < len(scenario.obstacles) else "beyond"
        raise _fault(scenario, f"{subject} {where} {scenario.solid_name(solid)}")


def _check_start(scenario: Scenario, solids: Records) -> None:
    leader, state, spacing = (
        read_pose(scenario.leader.start_state()),
        np.empty(4),
        scenario.spacing(),
    )
    for time, slots, team in scenario.formations():
        names = ["the leader", *map(agent_name, sorted(team))]
        offsets = np.array([(0.0, 0.0, 0.0), *(slots[follower] for follower in sorted(team))])
        for index, offset in enumerate(offsets):
            if time == 0:
                write_pose(state, slot_of(leader, offset))
                _check_clear(scenario, solids, f"{names[index]} starts", state)
            gaps = np.linalg.norm((offsets[:index] - offset) * [1, 1, spacing.stretch], axis=1)
            if (gaps < spacing.radius).any():
                raise _fault(
                    scenario,
                    f"the slots of {names[gaps.argmin()]} and {names[index]} overlap "
                    f"at {time:g} s: they are only {gaps.min() / spacing.radius:.6g} "
                    f"of the separation apart",
                )
