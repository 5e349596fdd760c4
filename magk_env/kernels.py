"""The toolkit for compiled code: all that a filter needs to write kernels of its own.

A kernel reads a `World`, which is `Toolkit.world` for one team and `world_of` in a batch. Units are
metres, seconds and radians.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from magk_env.envs.batch_filter import Airborne
from magk_env.envs.threads import share
from magk_env.geometry.contact import CONSTANT, NEVER, all_round, obstacle_contact, sweep_of
from magk_env.geometry.motion import (
    SEGMENT,
    Control,
    Pose,
    flown,
    lay,
    pose_at,
    read_pose,
    to_body,
    write_pose,
)
from magk_env.geometry.nearest import nearest_solid
from magk_env.geometry.spacing import aircraft_contact, grown
from magk_env.geometry.track import alone
from magk_env.geometry.traffic import Berth, least_gap, traffic_contact
from magk_env.geometry.vehicle import to_control, turn_limit, write_action
from magk_env.jit import Floats, Integers, Record, Records, call, inline, kernel
from magk_env.jit.intrinsics import add_atomically
from magk_env.sim.packed_worlds import PackedWorlds, seen_with, world_at
from magk_env.sim.world import World

__all__ = [
    "SEGMENT",
    "Airborne",
    "Control",
    "Floats",
    "Integers",
    "Pose",
    "Record",
    "Records",
    "Teams",
    "World",
    "aircraft_gap",
    "call",
    "first_hit",
    "first_meeting",
    "flown",
    "in_threads",
    "inline",
    "kernel",
    "lay",
    "next_team",
    "obstacle_gap",
    "pose_at",
    "read_pose",
    "to_body",
    "to_control",
    "traffic_gap",
    "turn_limit",
    "world_of",
    "write_action",
    "write_pose",
]


@inline
def obstacle_gap(world: World, pose: Pose) -> float:
    """The signed distance to the nearest obstacle or wall; infinite if there is none."""
    return nearest_solid(world.scenery, pose)[0]


@inline
def traffic_gap(world: World, pose: Pose, time: float) -> float:
    """How far it is outside the separation of the nearest track, measured as `aircraft_gap` is."""
    return least_gap(world.traffic, world.fixes, pose, time)


@inline
def aircraft_gap(world: World, pose: Pose, place: Floats) -> float:
    """How far it is outside the separation of an aircraft. Heights count as that ellipsoid's do."""
    x, y, z = pose.x - place[0], pose.y - place[1], (pose.z - place[2]) * world.spacing.stretch
    return math.sqrt(x * x + y * y + z * z) - world.spacing.radius


@kernel
def first_hit(world: World, segments: Records, end: float, margin: float) -> float:
    """When a trajectory first comes within `margin` of an obstacle, a wall or traffic.

    It is checked in continuous time, from its start until `end`. If it is clear, that is infinite.
    """
    vehicle, hit = world.vehicle, NEVER
    for index, segment in enumerate(segments):
        is_circle = segment.rise == 0 and segment.turn != 0
        lap = math.tau / abs(segment.turn) if is_circle else NEVER
        until = min(segment.end, segment.start + lap, end)
        if hit == NEVER and segment.start < until:
            own = segments[index : index + 1]
            sweep = sweep_of(vehicle, own, segment.start, until, all_round(margin), CONSTANT)
            hit = obstacle_contact(world.scenery, sweep, True)[0]
    berth, track, start = Berth(1.0, margin, margin), alone(segments), segments[0].start
    met = traffic_contact(
        vehicle, world.traffic, berth, track, start, min(hit, end), CONSTANT, world.fixes
    )
    return min(hit, met[0])


@kernel
def first_meeting(world: World, own: Records, other: Records, end: float, margin: float) -> float:
    """Likewise, within `margin` of another's separation. `world.path` is the leader's."""
    spacing = grown(world.spacing, margin)
    return aircraft_contact(world.vehicle, spacing, alone(own), alone(other), own[0].start, end)


class Teams(NamedTuple):
    """An `Airborne`, as a kernel takes it."""

    progress: Records
    states: Floats
    reports: Records
    worlds: PackedWorlds
    queue: Integers


def in_threads(air: Airborne, work: Callable[..., None], *arguments: Any) -> None:
    """Call the kernel `work(teams, *arguments)` on each of a batch's threads.

    Its arguments must have the same types at every call.
    """

    def run(queue: Integers) -> None:
        teams = Teams(air.progress, air.states, air.reports, air.worlds, queue)
        call(work, None, teams, *arguments)

    share(run, (air.states.shape[0], air.states.shape[1]), air.threads)


@inline
def next_team(teams: Teams) -> int:
    """One that is flying, and that no other thread has taken. In the end it is -1."""
    while True:
        team: int = add_atomically(teams.queue, 1)
        if team >= teams.queue[1]:
            return -1
        if not (teams.progress[team].terminated or teams.progress[team].truncated):
            return team


@inline
def world_of(teams: Teams, team: int) -> World:
    """A track that strays is in all the places that its last report allows."""
    return seen_with(world_at(teams.worlds, teams.progress[team].world), teams.reports[team])
