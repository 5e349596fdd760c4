"""Many worlds packed into a few arrays, so that a kernel can pick one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from magk_env.compiled import Floats, Integers, Records, inline
from magk_env.geometry.obstacles import Scenery
from magk_env.geometry.spacing import Spacing
from magk_env.geometry.tube import Disturbance
from magk_env.geometry.vehicle import Vehicle
from magk_env.sealing import sealed, stays_sealed
from magk_env.sim.world import World

_NUMBERS = *Vehicle._fields, *Spacing._fields, *Disturbance._fields, "dt"
_HEADER = np.dtype([*((name, float) for name in _NUMBERS), ("steps", int)])


@stays_sealed
class Ragged(NamedTuple):
    """Arrays of different lengths, end to end."""

    items: Records
    starts: Integers


@stays_sealed
class Atlas(NamedTuple):
    headers: Records
    offsets: Floats
    solids: Ragged
    sides: Ragged
    groups: Ragged
    paths: Ragged


def ragged(arrays: Sequence[Records]) -> Ragged:
    return sealed(Ragged(np.concatenate(arrays), np.cumsum([0, *map(len, arrays)])))


def pack(worlds: Sequence[World]) -> Atlas:
    return Atlas(
        sealed(
            np.array(
                [(*w.vehicle, *w.spacing, *w.disturbance, w.dt, w.steps) for w in worlds], _HEADER
            )
        ),
        sealed(np.array([world.offsets for world in worlds])),
        ragged([world.scenery.solids for world in worlds]),
        ragged([world.scenery.sides for world in worlds]),
        ragged([world.scenery.groups for world in worlds]),
        ragged([world.path for world in worlds]),
    )


@inline
def span(arrays: Ragged, index: int) -> slice:
    return slice(arrays.starts[index], arrays.starts[index + 1])


@inline
def world_at(atlas: Atlas, index: int) -> World:
    h = atlas.headers[index]
    return World(
        Vehicle(h.turn_radius, h.climb_min, h.climb_max, h.speed_min, h.speed_max),
        Spacing(h.radius, h.stretch, h.wide, h.tall),
        Disturbance(h.horizontal, h.vertical, h.position, h.heading),
        h.dt,
        h.steps,
        atlas.offsets[index],
        Scenery(
            atlas.solids.items[span(atlas.solids, index)],
            atlas.sides.items[span(atlas.sides, index)],
            atlas.groups.items[span(atlas.groups, index)],
        ),
        atlas.paths.items[span(atlas.paths, index)],
    )
