"""The planner's edges: 3D Dubins curves between rows of (x, y, z, heading, climb)."""

import math
from typing import NamedTuple

import numpy as np

from magk_env.geometry.contact import CONSTANT, meets_solid
from magk_env.geometry.dubins2d import shortest_curve
from magk_env.geometry.dubins3d import MAX_ROWS, best_split, write_rows
from magk_env.geometry.motion import SEGMENT, lay_all, read_pose
from magk_env.geometry.obstacles import Scenery
from magk_env.geometry.track import alone
from magk_env.geometry.traffic import Berth, traffic_contact
from magk_env.geometry.vehicle import Vehicle
from magk_env.jit import Floats, Records, call, inline, kernel
from magk_env.leader.hazards import Hazards

_PRECISION = 5e-3  # of the search along each edge; finer gains centimetres
_SLACK = 1e-3  # turn radii by which rounding may put an edge under its lower bound


class Edges(NamedTuple):
    """An edge is clear if it keeps `margin` metres from solids, and its `berth` from traffic."""

    vehicle: Vehicle
    scenery: Scenery
    margin: float
    traffic: Records
    berth: Berth
    last_rows: Floats  # of the last edge that was laid
    last_segments: Records

    def length(
        self,
        start: Floats,
        goal: Floats,
        flown: float,
        limit: float = math.inf,
        detour: float = math.inf,
    ) -> float:
        """Metres, plus `detour` if it is not clear. Infinite if the curve is not under `limit`.

        The leader has `flown` so many metres when it comes to `start`.
        """
        length, _, clear = call(lay_edge, None, self, start, goal, float(flown), float(limit))
        return length if clear else length + detour

    def rows(self, start: Floats, goal: Floats) -> Floats:
        """Of (seconds, turn rate, climb)."""
        return self.last_rows[
            : call(lay_edge, None, self, start, goal, 0.0, math.inf)[1], :3
        ].copy()


def edges_among(vehicle: Vehicle, hazards: Hazards, margin: float) -> Edges:
    scratch = np.empty((MAX_ROWS, 4)), np.zeros(MAX_ROWS, SEGMENT)
    return Edges(
        Vehicle(*map(float, vehicle)), hazards.scenery, float(margin), *hazards[1:], *scratch
    )


@inline
def lower_bound(vehicle: Vehicle, start: Floats, goal: Floats) -> float:
    """No edge is shorter than the straight line, or than its climb allows."""
    x, y, z = goal[0] - start[0], goal[1] - start[1], goal[2] - start[2]
    sine = math.sin(vehicle.climb_max) if z > 0 else math.sin(-vehicle.climb_min)
    return float(max(math.sqrt(x * x + y * y + z * z), abs(z) / max(sine, 1e-12)))


@kernel
def lay_edge(
    edges: Edges, start: Floats, goal: Floats, flown: float, limit: float
) -> tuple[float, int, bool]:
    """Its length, its number of rows, and whether it is clear."""
    vehicle, scenery, margin, traffic, berth, rows, segments = edges
    # The tightest ground track rules out most edges, for a tenth of the search's cost.
    ground = shortest_curve(read_pose(start), read_pose(goal), vehicle.turn_radius).length
    if math.hypot(ground, goal[2] - start[2]) > limit + _SLACK * vehicle.turn_radius:
        return math.inf, 0, False
    split = best_split(vehicle, start, goal, _PRECISION)
    count = write_rows(rows, vehicle, split, start[4]) if split.profile.length < limit else 0
    if count == 0:
        return math.inf, 0, False
    lay_all(segments, start, rows[:count], 0.0)
    end = segments[count - 1].end
    met = meets_solid(vehicle, scenery, segments[:count], 0.0, end, margin)
    if len(traffic) and not met:
        time = flown / vehicle.speed_max
        lay_all(segments, start, rows[:count], time)
        met = (
            traffic_contact(
                vehicle, traffic, berth, alone(segments[:count]), time, time + end, CONSTANT
            )[1]
            >= 0
        )
    return split.profile.length, count, not met
