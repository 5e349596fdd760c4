"""Ranges along rays to the solids.

The distance to a convex solid is convex along a ray. So Newton's method never steps past the
surface, and once the distance stops falling the ray has missed.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from magk_env.geometry.index import group_near, members_within, take
from magk_env.geometry.motion import Pose, to_body
from magk_env.geometry.obstacles import Scenery, Surface, surface
from magk_env.geometry.vehicle import Vehicle
from magk_env.jit import Floats, Record, inline

RANGE = 4.0  # turn radii
# Degrees to the left of the heading. Each list backwards is its own mirror image.
LEVEL = -150, -90, -65, -45, -30, -20, -10, 0, 10, 20, 30, 45, 65, 90, 150
SLOPED = -30, 0, 30

_TOUCHING = 1e-9  # turn radii
_STEPS = 40  # a ray that only grazes a solid halves its way at each


def _directions(degrees: Sequence[float]) -> Floats:
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


_LEVEL, _SLOPED = _directions(LEVEL), _directions(SLOPED)


class _Fan(NamedTuple):
    """Rays at one climb angle."""

    ranges: Floats  # turn radii, the least so far
    directions: Floats  # from above: a row of forward parts, and one of left parts
    cos: float
    sin: float


class _Target(NamedTuple):
    """A solid as the aircraft sees it, in metres forward, left and up."""

    near: Surface
    forward: float  # the circle around it
    left: float
    radius: float


@inline
def cast_rays(
    vehicle: Vehicle, scenery: Scenery, pose: Pose, level: Floats, up: Floats, down: Floats
) -> None:
    """Fill in ranges in turn radii: `LEVEL`, and `SLOPED` at the steepest climb and descent."""
    unit = vehicle.turn_radius
    flat = _Fan(level, _LEVEL, 1.0, 0.0)
    rising = _Fan(up, _SLOPED, math.cos(vehicle.climb_max), math.sin(vehicle.climb_max))
    falling = _Fan(down, _SLOPED, math.cos(vehicle.climb_min), math.sin(vehicle.climb_min))
    _fill(level, up, down, RANGE)
    stop = group_near(scenery.groups, pose.x, pose.y)  # near solids first, as they hide the rest
    row = stop - len(scenery.groups)
    while row < stop:
        group = scenery.groups[row]
        if surface(scenery, group, pose).distance > RANGE * unit:
            row += group.rows
            continue
        row, places = row + 1, members_within(group, pose.x, pose.y, RANGE * unit)
        while places != 0:
            place, places = take(places)
            solid = scenery.solids[group.members[place]]
            near = surface(scenery, solid, pose)
            if near.distance <= 0:
                _fill(level, up, down, 0.0)
                return
            x, y = to_body(pose, near.x, near.y)
            forward, left = to_body(pose, group.x[place] - pose.x, group.y[place] - pose.y)
            target = _Target(
                Surface(near.distance, x, y, near.z), forward, left, group.radius[place]
            )
            _shorten(flat, len(LEVEL), unit, scenery, solid, pose, target)
            _shorten(rising, len(SLOPED), unit, scenery, solid, pose, target)
            _shorten(falling, len(SLOPED), unit, scenery, solid, pose, target)


@inline
def _fill(level: Floats, up: Floats, down: Floats, value: float) -> None:
    for ray in range(len(LEVEL)):
        level[ray] = value
    for ray in range(len(SLOPED)):
        up[ray] = down[ray] = value


@inline
def _shorten(
    fan: _Fan, count: int, unit: float, scenery: Scenery, solid: Record, pose: Pose, target: _Target
) -> None:
    """Only the rays that cross both its circle and its nearest tangent plane are followed."""
    rays, gap = 0, target.near.distance
    for ray in range(count):  # with no branches, so that it takes a few vector instructions
        closing, _, chord = _aim(fan, ray, target)
        rays |= ((chord >= 0) & (gap < closing * unit * fan.ranges[ray])) << ray
    while rays != 0:
        ray, rays = take(rays)
        closing, along, chord = _aim(fan, ray, target)
        least = max(gap / closing, (along - math.sqrt(chord)) / fan.cos)
        forward, left = fan.cos * fan.directions[0, ray], fan.cos * fan.directions[1, ray]
        way = forward * pose.cos - left * pose.sin, forward * pose.sin + left * pose.cos, fan.sin
        metres = _range(scenery, solid, pose, way, least, unit * fan.ranges[ray], _TOUCHING * unit)
        fan.ranges[ray] = min(fan.ranges[ray], metres / unit)


@inline
def _aim(fan: _Fan, ray: int, target: _Target) -> tuple[float, float, float]:
    """How fast a ray nears the plane; and of its chord of the circle, the middle and (half)²."""
    near, forward, left = target.near, fan.directions[0, ray], fan.directions[1, ray]
    closing = -fan.cos * (forward * near.x + left * near.y) - fan.sin * near.z
    aside = target.left * forward - target.forward * left
    return closing, target.forward * forward + target.left * left, target.radius**2 - aside**2


@inline
def _range(
    scenery: Scenery,
    solid: Record,
    pose: Pose,
    way: tuple[float, float, float],
    metres: float,
    most: float,
    touching: float,
) -> float:
    """To a solid that is at least `metres` along the unit vector `way`; inf if past `most`."""
    x, y, z = way
    for _ in range(_STEPS):
        place = Pose(pose.x + metres * x, pose.y + metres * y, pose.z + metres * z, 0.0, 1.0, 0.0)
        near = surface(scenery, solid, place)
        if near.distance <= touching:
            break
        closing = -(near.x * x + near.y * y + near.z * z)
        if closing <= 0 or near.distance >= closing * (most - metres):
            return math.inf
        metres += near.distance / closing
    return metres
