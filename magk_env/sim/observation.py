"""What a follower sees. docs/reference/environment.md describes each field."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from magk_env.errors import InputError
from magk_env.geometry.motion import Pose, distance, pose_at, read_pose, to_body
from magk_env.geometry.nearest import NONE_YET, gap_of, index_of, nearest_solids, ranked
from magk_env.geometry.obstacles import Scenery, surface
from magk_env.geometry.rays import LEVEL, SLOPED, cast_rays
from magk_env.geometry.traffic import nearest_legs, sighting
from magk_env.geometry.vehicle import turn_limit
from magk_env.jit import Floats, Record, Records, inline, kernel
from magk_env.sim.world import World, leader_speed, slot_of

BOUND = 10.0  # turn radii; every number lies within ±BOUND
# Times from now, in units of turn radius / top speed.
PREVIEW = (-2.0, -1.0, 0.0, 0.25, 0.5, 1.0, 2.0, 3.0)
NOW = PREVIEW.index(0.0)
AIRCRAFT, OBSTACLES, TRACKS = 3, len(NONE_YET), 4

OBSERVATION = np.dtype(
    [
        ("slot", np.float32, 3),
        ("slot_heading", np.float32, 2),
        ("slot_path", np.float32, (len(PREVIEW) - NOW - 1, 3)),
        ("leader_path", np.float32, (len(PREVIEW), 3)),
        ("aircraft", np.float32, (AIRCRAFT, 6)),
        ("obstacles", np.float32, (OBSTACLES, 6)),
        ("limits", np.float32, 5),
        ("time_left", np.float32, (1,)),
    ]
)
SIZE = OBSERVATION.itemsize // 4
# Each version begins with the one before.
_AIR = [("drift", np.float32, 3), ("bounds", np.float32, 4), ("leader_speed", np.float32, (1,))]
_AROUND = [
    ("traffic", np.float32, (TRACKS, 10)),
    ("rays", np.float32, len(LEVEL)),
    ("rays_up", np.float32, len(SLOPED)),
    ("rays_down", np.float32, len(SLOPED)),
]
VERSIONS = tuple(np.dtype([*OBSERVATION.descr, *added]) for added in ([], _AIR, [*_AIR, *_AROUND]))
SIZES = tuple(version.itemsize // 4 for version in VERSIONS)


def check_version(version: object) -> None:
    if not (isinstance(version, Real) and version in range(len(VERSIONS))):
        raise InputError(f"observation_version is 0, 1 or 2, not {version!r:.40}")


def observation_fields(observation: ArrayLike) -> dict[str, Floats]:
    """Split an observation, or an array of them, into its fields by name."""
    try:
        values = np.ascontiguousarray(observation, np.float32)
    except (TypeError, ValueError):
        raise InputError(
            f"an observation is an array of numbers, not {observation!r:.40}"
        ) from None
    if values.shape[-1] not in SIZES:
        sizes = " or ".join(map(str, SIZES))
        raise InputError(f"an observation has {sizes} numbers, not shape {values.shape}")
    fields = as_records(values)
    return {name: fields[name] for name in fields.dtype.names}


def as_records(observations: Floats) -> Records:
    """The same memory, with one record an observation."""
    *shape, size = observations.shape
    return np.ndarray(shape, VERSIONS[SIZES.index(size)], observations)


def observations_of(
    world: World, step: int, states: Floats, drifts: Floats, version: int
) -> Floats:
    """A new array with one observation a row; zeros for a follower that is not in the air."""
    observations = np.empty((len(states), SIZES[version]), np.float32)
    observe(world, step, states, np.full(len(states), np.inf), as_records(observations))
    if version:
        observe_air(world, states, drifts, as_records(observations))
    if version >= 2:
        observe_around(world, step, states, as_records(observations))
    observations[np.isnan(states[:, 0])] = 0
    return observations


@kernel
def observe_air(world: World, states: Floats, drifts: Floats, observations: Records) -> None:
    """Fill in what version 1 adds."""
    top, radius, bounds = world.vehicle.speed_max, world.vehicle.turn_radius, world.disturbance
    shares = (
        bounds.horizontal / top,
        bounds.vertical / top,
        bounds.position / radius,
        bounds.heading,
    )
    for follower, seen in enumerate(observations):
        drift = drifts[follower]
        forward, left = to_body(read_pose(states[follower]), drift[0], drift[1])
        for axis, speed in enumerate((forward, left, drift[2])):
            seen.drift[axis] = min(max(speed / top, -BOUND), BOUND)
        for index, share in enumerate(shares):
            seen.bounds[index] = min(share, BOUND)
        seen.leader_speed[0] = leader_speed(world) / top


@kernel
def observe_around(world: World, step: int, states: Floats, observations: Records) -> None:
    """Fill in what version 2 adds."""
    for follower, seen in enumerate(observations):
        me = read_pose(states[follower])
        _see_traffic(seen.traffic, me, world, step * world.dt)
        cast_rays(world.vehicle, world.scenery, me, seen.rays, seen.rays_up, seen.rays_down)


@kernel
def observe(world: World, step: int, states: Floats, sights: Floats, observations: Records) -> None:
    """Fill in one `OBSERVATION` for each follower.

    `sights` carry, from step to step, how far each needs to look for obstacles. Any values will do.
    """
    vehicle, time = world.vehicle, step * world.dt
    scale = 1 / vehicle.turn_radius
    # Written out, since a kernel cannot build a tuple in a loop.
    preview = (
        _ahead(world, time, 0),
        _ahead(world, time, 1),
        _ahead(world, time, 2),
        _ahead(world, time, 3),
        _ahead(world, time, 4),
        _ahead(world, time, 5),
        _ahead(world, time, 6),
        _ahead(world, time, 7),
    )
    leader = preview[NOW]
    for follower in range(len(states)):
        seen, me = observations[follower], read_pose(states[follower])
        offset = world.offsets[follower]
        for index, ahead in enumerate(preview):
            _write_place(seen.leader_path[index], me, ahead, scale)
            if index > NOW:
                _write_place(seen.slot_path[index - NOW - 1], me, slot_of(ahead, offset), scale)
        _write_place(seen.slot, me, slot_of(leader, offset), scale)
        seen.slot_heading[0], seen.slot_heading[1] = to_body(me, leader.cos, leader.sin)
        _see_aircraft(seen.aircraft, me, follower, leader, states, scale)
        furthest = _see_obstacles(seen.obstacles, me, world.scenery, scale, sights[follower])
        sights[follower] = furthest + 1.3 * vehicle.speed_max * world.dt
        seen.limits[0], seen.limits[1] = vehicle.climb_min, vehicle.climb_max
        seen.limits[2] = vehicle.speed_min / vehicle.speed_max
        seen.limits[3] = min(world.spacing.radius * scale, BOUND)
        seen.limits[4] = min(world.spacing.radius / world.spacing.stretch * scale, BOUND)
        seen.time_left[0] = max(1 - step / world.steps, 0.0)


@inline
def _ahead(world: World, time: float, index: int) -> Pose:
    unit_time = 1 / turn_limit(world.vehicle)
    return pose_at(world.path, max(time + PREVIEW[index] * unit_time, 0.0))


@inline
def _write_place(row: Floats, me: Pose, place: Pose, scale: float) -> None:
    forward, left = to_body(me, place.x - me.x, place.y - me.y)
    _write_vector(row, forward, left, place.z - me.z, scale)


@inline
def _write_vector(row: Floats, forward: float, left: float, up: float, scale: float) -> None:
    largest = max(abs(forward), abs(left), abs(up))
    if largest * scale > BOUND:
        scale = BOUND / largest  # a long one keeps its direction
    row[0], row[1], row[2] = forward * scale, left * scale, up * scale


@inline
def _see_aircraft(
    rows: Floats, me: Pose, follower: int, leader: Pose, states: Floats, scale: float
) -> None:
    nearest = NONE_YET
    for other in range(len(states)):  # the leader takes this follower's own index
        place = Pose(states[other, 0], states[other, 1], states[other, 2], 0.0, 1.0, 0.0)
        nearest = ranked(
            nearest, other, scale * distance(me, leader if other == follower else place)
        )
    for rank in range(AIRCRAFT):
        row, other = rows[rank], index_of(nearest[rank])
        row[0] = row[1] = row[2] = row[3] = row[4] = 0
        row[5] = other >= 0
        if other >= 0:
            pose = leader if other == follower else read_pose(states[other])
            _write_place(row, me, pose, scale)
            row[3], row[4] = to_body(me, pose.cos, pose.sin)


@inline
def _see_obstacles(rows: Floats, me: Pose, scenery: Scenery, scale: float, sight: float) -> float:
    """Returns the metres to the last of them."""
    nearest = nearest_solids(scenery, me, scale, sight)
    for rank, key in enumerate(nearest):
        row, index = rows[rank], index_of(key)
        row[0] = row[1] = row[2] = row[3] = row[4] = 0
        row[5] = index >= 0
        if index >= 0:
            near = surface(scenery, scenery.solids[index], me)
            row[0], row[1] = to_body(me, -near.x, -near.y)
            row[2] = -near.z
            row[3] = min(max(near.distance * scale, -BOUND), BOUND)
            row[4] = min(_half_width(scenery.solids[index]) * scale, BOUND)
    return gap_of(nearest[-1]) / scale


@inline
def _see_traffic(rows: Floats, me: Pose, world: World, time: float) -> None:
    """A state has no velocity, so the follower is taken to fly level at the leader's speed."""
    scale, per_speed = 1 / world.vehicle.turn_radius, 1 / world.vehicle.speed_max
    unit_time = 1 / turn_limit(world.vehicle)
    nearest = nearest_legs(world.traffic, world.fixes, me, time, scale, unit_time)
    for rank in range(TRACKS):
        row, index = rows[rank], index_of(nearest[rank])
        for column in range(len(row)):
            row[column] = 0
        if index >= 0:
            leg = world.traffic[index]
            place, (x, y, z), doubt = sighting(leg, world.fixes, max(time, leg.start))
            _write_place(row, me, place, scale)
            forward, left = to_body(me, x, y)
            _write_vector(row[3:], forward - leader_speed(world), left, z, per_speed)
            row[6] = min((leg.radius + doubt) * scale, BOUND)
            row[7] = min((leg.radius / leg.stretch + doubt) * scale, BOUND)
            row[8], row[9] = max(leg.start - time, 0.0) / unit_time, 1


@inline
def _half_width(solid: Record) -> float:
    longest = max(solid.high[0] - solid.low[0], solid.high[1] - solid.low[1])
    return float(longest / 2 + solid.disc + solid.ball)
