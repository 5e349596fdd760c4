"""Many worlds packed into a few arrays, so that a kernel can pick one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from magk_env.geometry.fixes import no_fixes
from magk_env.geometry.obstacles import Scenery
from magk_env.geometry.spacing import Spacing
from magk_env.geometry.vehicle import Vehicle
from magk_env.jit import Floats, Records, inline
from magk_env.jit.readonly import readonly, stays_readonly
from magk_env.sim.ragged import Ragged, ragged, span
from magk_env.sim.world import World
from magk_env.tracking.tube import Disturbance

_NUMBERS = *Vehicle._fields, *Spacing._fields, *Disturbance._fields, "dt"
_HEADER = np.dtype([*((name, float) for name in _NUMBERS), ("steps", int)])


@stays_readonly
class PackedWorlds(NamedTuple):
    headers: Records
    offsets: Floats
    solids: Ragged
    sides: Ragged
    groups: Ragged
    paths: Ragged
    traffic: Ragged
    no_fixes: Records


def pack(worlds: Sequence[World]) -> PackedWorlds:
    return PackedWorlds(
        readonly(
            np.array(
                [(*w.vehicle, *w.spacing, *w.disturbance, w.dt, w.steps) for w in worlds], _HEADER
            )
        ),
        readonly(np.array([world.offsets for world in worlds])),
        ragged([world.scenery.solids for world in worlds]),
        ragged([world.scenery.sides for world in worlds]),
        ragged([world.scenery.groups for world in worlds]),
        ragged([world.path for world in worlds]),
        ragged([world.traffic for world in worlds]),
        readonly(no_fixes(len(worlds), 0)),
    )


@inline
def world_at(worlds: PackedWorlds, index: int) -> World:
    h = worlds.headers[index]
    return World(
        Vehicle(h.turn_radius, h.climb_min, h.climb_max, h.speed_min, h.speed_max),
        Spacing(h.radius, h.stretch, h.wide, h.tall),
        Disturbance(h.horizontal, h.vertical, h.position, h.heading),
        h.dt,
        h.steps,
        worlds.offsets[index],
        Scenery(
            worlds.solids.items[span(worlds.solids, index)],
            worlds.sides.items[span(worlds.sides, index)],
            worlds.groups.items[span(worlds.groups, index)],
        ),
        worlds.paths.items[span(worlds.paths, index)],
        worlds.traffic.items[span(worlds.traffic, index)],
        worlds.no_fixes[index],
    )


@inline
def seen_with(world: World, fixes: Records) -> World:
    vehicle, spacing, disturbance, dt, steps, offsets, scenery, path, traffic, _ = world
    return World(vehicle, spacing, disturbance, dt, steps, offsets, scenery, path, traffic, fixes)
