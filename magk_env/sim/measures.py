"""The figures of a whole flight."""

import math
from typing import NamedTuple

import numpy as np

from magk_env.geometry.contact import CONSTANT, NEVER, least_distance, meets_solid
from magk_env.geometry.motion import SEGMENT, Control, advance, blow, lay, read_pose, states_at
from magk_env.geometry.nearest import nearest_solid
from magk_env.geometry.spacing import Spacing, aircraft_contact
from magk_env.geometry.track import alone
from magk_env.geometry.traffic import Berth, least_share, traffic_contact
from magk_env.geometry.vehicle import Vehicle, over_ground, turn_limit
from magk_env.jit import Floats, Integers, Records, kernel
from magk_env.sim.world import World


class Figures(NamedTuple):
    """Clearance and separation hold between steps too, and count the leader and the traffic."""

    safe: bool
    formation_error: float  # m from the slot, the mean over followers and step boundaries
    clearance: float  # least m to an obstacle or wall; negative inside, infinite with none
    separation: float  # closest approach, as a multiple of the required separation
    intervention_rate: float  # share of decisions that a filter changed
    effort: float  # mean of turn² + climb², each as a share of its greater limit
    roughness: float  # mean change in those two and the speed, as a share of half its range


class Laid(NamedTuple):
    """A flight, ready to be searched for contact."""

    world: World  # with its vehicle's speed over the ground
    segments: Records  # (followers, steps + 1): each step flown, and then the last instant
    spans: Integers  # each aircraft's first and last step boundary in the air, the leader last

    @property
    def flown(self) -> Records:
        """Segments (followers, steps)."""
        return np.ascontiguousarray(self.segments[:, :-1])


def measure(
    laid: Laid, vehicle: Vehicle, states: Floats, controls: Floats, slots: Floats, changed: int
) -> Figures:
    """`changed` is the number of interventions."""
    world, flown, spans = laid.world, laid.segments, laid.spans * laid.world.dt
    spacing = world.spacing
    leader = states_at(world.path, np.zeros(1))[0]

    def touches(margin: float) -> bool:
        return _touches_solid(world, flown, spans, margin)

    def crowds(radius: float) -> bool:
        return radius > 0 and _crowds(world, flown, spans, Spacing(radius, spacing.stretch))

    known = nearest_solid(world.scenery, read_pose(leader))[0]
    clearance = least_distance(touches, known, vehicle.turn_radius)
    known = float(separations(world, states[:1])[0]) * spacing.radius
    separation = least_distance(crowds, known, spacing.radius)

    climb_limit = max(vehicle.climb_max, -vehicle.climb_min) or 1.0
    steering = controls[..., :2] / [turn_limit(vehicle), climb_limit]
    half_range = (vehicle.speed_max - vehicle.speed_min) / 2 or 1.0
    changes = np.diff(controls, axis=0) / [turn_limit(vehicle), climb_limit, half_range]
    return Figures(
        safe=not (touches(0.0) or crowds(spacing.radius)),
        formation_error=_mean(deviations(states, slots)),
        clearance=clearance,
        separation=max(separation / spacing.radius, 0.0),
        intervention_rate=changed / max(int(np.isfinite(controls[..., 0]).sum()), 1),
        effort=_mean((steering**2).sum(axis=-1)),
        roughness=_mean(np.linalg.norm(changes, axis=-1)),
    )


def lay_flight(world: World, states: Floats, controls: Floats, wind: Floats) -> Laid:
    flying, steps = np.isfinite(controls[..., 0]), len(controls)
    firsts = (flying.cumsum(axis=0) == 0).sum(axis=0)
    spans = np.vstack([np.column_stack([firsts, firsts + flying.sum(axis=0)]), [0, steps]])
    spans[:-1, 0] += (firsts == steps) & np.isnan(states[-1, :, 0])  # it is never in the air
    segments = np.full((states.shape[1], steps + 1), np.nan, SEGMENT)
    _lay_flight(segments, states, controls, wind, world.dt)
    _lay_last_instants(segments, states[-1], spans, world)
    vehicle = over_ground(world.vehicle, float(np.linalg.norm(wind, axis=-1).max(initial=0.0)))
    return Laid(world._replace(vehicle=vehicle), segments, spans)


def deviations(states: Floats, slots: Floats) -> Floats:
    """Metres from each follower to its slot at each step boundary."""
    return np.asarray(np.linalg.norm((states - slots)[..., :3], axis=-1))


def separations(world: World, states: Floats) -> Floats:
    """The closest pair at each step boundary, as a multiple of the required separation."""
    leader = states_at(world.path, np.arange(len(states)) * world.dt)
    team = np.concatenate([leader[:, None], states], axis=1)
    places = team[..., :3] * [1, 1, world.spacing.stretch] / world.spacing.radius
    least = np.full(len(states), math.inf)
    for index in range(1, places.shape[1]):
        apart = np.linalg.norm(places[:, :index] - places[:, index, None], axis=-1)
        least = np.fmin(least, np.fmin.reduce(apart, axis=1))
    if len(world.traffic):
        _lower_to_traffic(world, team, least)
    return least


def _mean(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else 0.0


@kernel
def _lay_flight(flown: Records, states: Floats, controls: Floats, wind: Floats, dt: float) -> None:
    for step in range(len(controls)):
        for follower in range(len(flown)):
            row, pose = controls[step, follower], read_pose(states[step, follower])
            lay(flown[follower, step], step * dt, dt, pose, Control(row[0], row[1], row[2]))
            blow(flown[follower, step], wind[step, follower])


@kernel
def _lay_last_instants(segments: Records, states: Floats, spans: Integers, world: World) -> None:
    """A follower that has flown no step has only just joined, in its row of `states`."""
    for follower, own in enumerate(segments):
        first, last = spans[follower, 0], spans[follower, 1]
        pose = advance(own[last - 1], world.dt) if first < last else read_pose(states[follower])
        speed = world.vehicle.speed_max if first <= last else math.nan
        lay(own[last], last * world.dt, 0.0, pose, Control(0.0, 0.0, speed))


@kernel
def _lower_to_traffic(world: World, team: Floats, least: Floats) -> None:
    for step, states in enumerate(team):
        for state in states:
            least[step] = least_share(
                world.traffic, world.fixes, read_pose(state), step * world.dt, least[step]
            )


@kernel
def _touches_solid(world: World, flown: Records, spans: Floats, margin: float) -> bool:
    for aircraft in range(len(flown) + 1):
        segments = flown[aircraft] if aircraft < len(flown) else world.path
        start, end = spans[aircraft, 0], spans[aircraft, 1]
        if start <= end and meets_solid(world.vehicle, world.scenery, segments, start, end, margin):
            return True
    return False


@kernel
def _crowds(world: World, flown: Records, spans: Floats, spacing: Spacing) -> bool:
    berth = Berth(spacing.radius / world.spacing.radius, 0.0, 0.0)
    for aircraft in range(len(flown) + 1 if len(world.traffic) else 0):
        track = alone(flown[aircraft] if aircraft < len(flown) else world.path)
        start, end = spans[aircraft, 0], spans[aircraft, 1]
        if (
            traffic_contact(world.vehicle, world.traffic, berth, track, start, end, CONSTANT)[1]
            >= 0
        ):
            return True
    for follower in range(len(flown)):
        mine = alone(flown[follower])
        for other in range(follower + 1):
            theirs = alone(flown[other] if other < follower else world.path)
            span = spans[other if other < follower else -1]
            start, end = max(spans[follower, 0], span[0]), min(spans[follower, 1], span[1])
            if aircraft_contact(world.vehicle, spacing, mine, theirs, start, end) < NEVER:
                return True
    return False
