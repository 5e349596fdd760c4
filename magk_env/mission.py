"""A scenario made ready to fly: checked, planned and compiled to arrays."""

import math
from bisect import bisect_right
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from magk_env.errors import InputError, checked_flag
from magk_env.files.scenario import Scenario
from magk_env.files.traffic import TrafficTrack
from magk_env.geometry.contact import all_round, first_contact
from magk_env.geometry.fixes import viewed
from magk_env.geometry.index import arrange
from magk_env.geometry.motion import SEGMENT
from magk_env.geometry.obstacles import Shape
from magk_env.geometry.traffic import BARE, with_tree
from magk_env.geometry.vehicle import default_step
from magk_env.jit import Floats, Records
from magk_env.jit.readonly import WriteOnce, readonly
from magk_env.leader.routing import check_clear, fault, leader_path, with_leader_path
from magk_env.sim.observation import check_version, observations_of
from magk_env.sim.world import World, move_team, write_slots

MAX_FOLLOWER_STEPS = 2_000_000
MAX_PATH = 100_000  # turn radii
MAX_TRACK_STEPS = 4_000_000  # in a world where any strays, since its flights hold every offset
_TOO_MANY = f"tracks × steps are past the limit of {MAX_TRACK_STEPS:,} for traffic that strays"
_ELSEWHERE = "; change its offset, or give the followers' first states as `start`"


def agent_name(follower: int) -> str:
    return f"follower_{follower}"


def as_numbers(values: Any, what: str) -> Floats:
    """A new array of floats from a list, an array or a tensor."""
    if type(values) is np.ndarray and values.dtype.kind == "f":  # several times a step
        return values.astype(float, order="C")
    try:
        array = np.asarray(values.detach().cpu() if hasattr(values, "detach") else values)
        if array.dtype.kind in "fiub":
            return array.astype(float, order="C")
    except (ValueError, TypeError):
        pass
    raise InputError(f"{what} must be an array of numbers, not {values!r:.60}")


class Reports(NamedTuple):
    """What is known of the traffic.

    Attributes:
        mission: The one being flown, with any tracks that were announced.
        fixes: A record for each track up to the last that strays: the `time` and `place` of its
            last report, its `offset` from its plan then, and the `motion` of that in m/s. The
            `error` is infinite if none has come.
    """

    mission: "Mission"
    fixes: Records

    def seen_in(self, world: World) -> World:
        return world._replace(traffic=self.mission.world.traffic, fixes=viewed(self.fixes))

    def predicted(self, world: World) -> World:
        """With each track going on as it last moved."""
        fixes = self.fixes.copy()
        fixes["is_bound"] = 0
        return self._replace(fixes=fixes).seen_in(world)


class Snapshot(NamedTuple):
    """The team at the start of a step, one row a follower. One not in the air has a NaN state.

    Attributes:
        states: x, y, z and heading, as measured.
        drift: The wind of the last step in m/s along x, y and z, as the measured states show it.
        reports: In a world with traffic, what `Toolkit.update` takes in.
    """

    step: int
    states: Floats
    observations: Floats
    drift: Floats
    reports: Reports | None = None


class Mission(WriteOnce):
    """One scenario at one step length. It cannot be changed, so copies share it.

    Args:
        scenario: Its leader is planned if it has no segments.
        dt: Seconds a step; by default turn radius / (20 × top speed).
        fixed_speed: Hold the followers at top speed.
        observation_version: That of the observations in a `snapshot`.

    Attributes:
        scenario: The scenario, with its leader's segments.
        leader: The leader's path.
        disturbed: Whether the scenario has wind or noise.
        steps: The whole steps that fit between the leader's start and its goal.
    """

    def __init__(
        self,
        scenario: Scenario,
        dt: float | None = None,
        fixed_speed: bool = False,
        observation_version: int = 0,
    ) -> None:
        if not isinstance(scenario, Scenario):
            raise InputError(f"expected a Scenario, from load_scenario, not {scenario!r:.40}")
        check_settings(dt, fixed_speed, observation_version)
        vehicle, scenery = scenario.vehicle.limits(fixed_speed), scenario.scenery()
        check_clear(scenario, scenery, "the leader starts", scenario.leader.start_state())
        _check_formations(scenario)
        self.observation_version = int(observation_version)
        self.dt = default_step(vehicle) if dt is None else float(dt)
        self.scenario = scenario = with_leader_path(scenario, dt=self.dt)
        bounds = scenario.disturbance()
        self.disturbed = any(bounds)
        self.fixed_speed = bool(fixed_speed)
        self.followers = len(scenario.offsets)
        rows = np.array(scenario.leader.segments)
        if rows[:, 0].sum() * vehicle.speed_max > MAX_PATH * vehicle.turn_radius:
            raise fault(scenario, f"the leader's path is past the limit of {MAX_PATH:,} turn radii")
        traffic = scenario.legs()
        self.straying = _straying(scenario.traffic)
        self.leader = leader_path(scenario, scenery, traffic, self.dt)
        self.steps = self._count_steps()
        offsets, path = np.array(scenario.offsets), self.leader.segments
        numbers = vehicle, scenario.spacing(), bounds, self.dt, self.steps
        self.world = readonly(World(*numbers, offsets, scenery, path, traffic))
        if self.straying and self.steps * len(scenario.traffic) > MAX_TRACK_STEPS:
            raise fault(scenario, _TOO_MANY)
        self._check_leader()
        phases = list(scenario.formations())
        self._firsts = [max(math.ceil(time / self.dt - 1e-9), time > 0) for time, _, _ in phases]
        self._phases = [
            (self.world._replace(offsets=readonly(np.array(offsets))), frozenset(team))
            for _, offsets, team in phases
        ]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        if "_filed" in vars(self):  # made afresh, its leader might take another ending
            filed = vars(self)["_filed"]
            announced = self.scenario.traffic[len(filed.scenario.traffic) :]
            return Mission.with_tracks, (filed, announced)
        return Mission, (self.scenario, self.dt, self.fixed_speed, self.observation_version)

    def with_tracks(self, tracks: tuple[TrafficTrack, ...]) -> Self:
        """The same mission among more traffic, which its leader is not checked against."""
        known, other = len(self.scenario.traffic), object.__new__(type(self))
        scenario = self.scenario.model_copy(update={"traffic": self.scenario.traffic + tracks})
        straying = known + more if (more := _straying(tracks)) else self.straying
        if straying and self.steps * len(scenario.traffic) > MAX_TRACK_STEPS:
            raise fault(scenario, _TOO_MANY)
        legs = with_tree(self.world.traffic, scenario.legs(known), self.world.vehicle.speed_max)
        changes = {
            "scenario": scenario,
            "straying": straying,
            "world": self.world._replace(traffic=legs),
            "_phases": [(world._replace(traffic=legs), team) for world, team in self._phases],
        }
        vars(other).update({"_filed": self} | vars(self) | changes)
        return other

    def world_at(self, step: int) -> World:
        """`world`, with the offsets in force at `step`."""
        if type(step) is not int and not isinstance(step, Real):  # the first test is far quicker
            raise InputError(f"a step is a number, not {step!r:.40}")
        return self._phases[bisect_right(self._firsts, step, lo=1) - 1][0]

    def team_at(self, step: int) -> frozenset[int]:
        """The followers that are due to be in the air from `step` on."""
        return self._phases[bisect_right(self._firsts, step, lo=1) - 1][1]

    def start(self, states: ArrayLike | None = None) -> Floats:
        """The first states: those given or else the slots, with NaN for one that joins later.

        Raises:
            InputError: The slots are asked for, and one is inside an obstacle or beyond a wall.
        """
        flying = np.array([each in self.team_at(0) for each in range(self.followers)])
        states = self._clear_slots if states is None else self.team_array(states, 4, "the start")
        if not (np.abs(states[flying]) <= 1e9).all():
            raise InputError("the start must be finite, and within ±1e9")
        return np.where(flying[:, None], states, np.nan)

    def slots(self, step: int = 0) -> Floats:
        """Each follower's slot as (x, y, z, heading)."""
        states = np.empty((self.followers, 4))
        write_slots(self.world_at(step), step, states)
        return states

    def advance(self, states: ArrayLike, actions: ArrayLike) -> Floats:
        """The team's states one step after `states`, as the environment flies in still air."""
        moved = self.team_array(states, 4, "states")
        actions = self.team_array(actions, 3, "actions")
        if not (np.isfinite(actions) | np.isnan(moved[:, :1])).all():
            raise InputError("actions must be finite")
        move_team(self.world, 0, moved, actions, np.zeros(self.followers, SEGMENT))
        return moved

    def snapshot(
        self,
        step: int,
        states: ArrayLike,
        drift: ArrayLike | None = None,
        reports: Reports | None = None,
    ) -> Snapshot:
        """What a policy is shown when the team is in `states` at the start of `step`.

        `drift` is how far they are from those that `advance` foresaw, over `dt`; by default 0.
        `reports` are those of a filter.
        """
        states, world = self.team_array(states, 4, "states"), self.world_at(step)
        drift = np.zeros((len(states), 3)) if drift is None else self.team_array(drift, 3, "drift")
        world = reports.seen_in(world) if reports else world
        observations = observations_of(world, step, states, drift, self.observation_version)
        return Snapshot(step, states, observations, drift, reports)

    def team_array(self, values: ArrayLike, width: int, what: str) -> Floats:
        """A copy of `values` as one row of `width` numbers for each follower."""
        array = as_numbers(values, what)
        if array.shape != (self.followers, width):
            raise InputError(f"{what} must have shape {self.followers, width}, not {array.shape}")
        return array

    @cached_property
    def _clear_slots(self) -> Floats:
        slots = self.slots()
        for follower in sorted(self.team_at(0)):
            subject = f"{agent_name(follower)} starts"
            check_clear(self.scenario, self.world.scenery, subject, slots[follower], _ELSEWHERE)
        return readonly(slots)

    def _count_steps(self) -> int:
        duration = self.leader.duration
        steps = duration / self.dt + 1e-9
        if steps < 1:
            raise fault(self.scenario, f"the mission ({duration:g} s) is shorter than one step")
        if steps * self.followers > MAX_FOLLOWER_STEPS:
            raise fault(
                self.scenario,
                f"{steps:.3g} steps of {self.followers} followers are past the limit of "
                f"{MAX_FOLLOWER_STEPS:,} in all; use a longer dt",
            )
        return int(steps)

    def _check_leader(self) -> None:
        world, scenario, end = self.world, self.scenario, self.leader.duration
        near, touching = 1e-3 * world.vehicle.turn_radius, all_round(0.0)
        time, solid = first_contact(world.vehicle, world.scenery, world.path, 0.0, end, touching)
        if solid >= 0:
            raise fault(scenario, f"the leader hits {scenario.solid_name(solid)} at {time:.4g} s")
        time, track = self.leader.first_meeting(world.traffic, BARE)
        if time <= end:
            name = scenario.track_name(track)
            raise fault(scenario, f"the leader comes too near {name} at {time:.4g} s")
        time = 0.0
        for index, place in enumerate(scenario.leader.via or ()):
            point = arrange([Shape(place, place)])
            time = first_contact(world.vehicle, point, world.path, time, end, all_round(near))[0]
            if time > end:
                raise fault(scenario, f"the leader's segments do not pass via[{index}] in its turn")
        if scenario.leader.goal is not None:
            miss = math.dist(self.leader.states(np.array([end]))[0, :3], scenario.leader.goal)
            if miss > near:
                raise fault(scenario, f"the leader's segments end {miss:.3g} m from its goal")


def _straying(tracks: tuple[TrafficTrack, ...]) -> int:
    """How many there are up to the last that strays."""
    return max((number for number, track in enumerate(tracks, 1) if track.stray), default=0)


def check_settings(dt: float | None, fixed_speed: bool, observation_version: int) -> None:
    """The arguments of `Mission` that follow its scenario."""
    if dt is not None and not (isinstance(dt, Real) and dt < 1e30 and not dt <= 0):
        raise InputError(f"dt must be a positive number of seconds under 1e30, not {dt!r:.40}")
    checked_flag("fixed_speed", fixed_speed)
    check_version(observation_version)


def check_mission(mission: object) -> None:
    if not isinstance(mission, Mission):
        raise InputError(f"expected Mission(scenario), not a {type(mission).__name__}")


def _check_formations(scenario: Scenario) -> None:
    spacing = scenario.spacing()
    for time, slots, team in scenario.formations():
        names = ["the leader", *map(agent_name, sorted(team))]
        offsets = np.array([(0.0, 0.0, 0.0), *(slots[follower] for follower in sorted(team))])
        for index, offset in enumerate(offsets):
            gaps = np.linalg.norm((offsets[:index] - offset) * [1, 1, spacing.stretch], axis=1)
            if (gaps < spacing.radius).any():
                raise fault(
                    scenario,
                    f"the slots of {names[gaps.argmin()]} and {names[index]} overlap "
                    f"at {time:g} s: they are only {gaps.min() / spacing.radius:.6g} "
                    f"of the separation apart",
                )
