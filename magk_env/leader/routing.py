"""Giving a scenario's leader its limits and its path, in calm air or in wind."""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from magk_env.errors import InputError
from magk_env.files.scenario import MAX_SEGMENTS, Scenario
from magk_env.geometry.motion import read_pose, trajectory
from magk_env.geometry.nearest import nearest_solid
from magk_env.geometry.obstacles import Scenery
from magk_env.geometry.traffic import Berth
from magk_env.geometry.vehicle import Vehicle, default_step
from magk_env.jit import Floats, Records
from magk_env.jit.readonly import readonly
from magk_env.leader.ending import AMPLE_CLEARANCE, Straying
from magk_env.leader.hazards import Hazards, meeting_on
from magk_env.leader.path import LeaderPath
from magk_env.leader.planner import NoPathError, Route, plan_leader
from magk_env.tracking.bounds import around_path, around_place
from magk_env.tracking.drift import drift_tube
from magk_env.tracking.reserve import Manoeuvres, reserved, shortfall
from magk_env.tracking.tube import Tube, demand


def fault(scenario: Scenario, message: str) -> InputError:
    return InputError(f"{scenario.name}: {message}" if scenario.name else message)


def check_clear(
    scenario: Scenario, scenery: Scenery, subject: str, state: Floats, advice: str = ""
) -> None:
    gap, solid = nearest_solid(scenery, read_pose(state))
    if gap < 0:
        where = "inside" if solid < len(scenario.obstacles) else "beyond"
        raise fault(scenario, f"{subject} {where} {scenario.solid_name(solid)}{advice}")


def manoeuvres(scenario: Scenario) -> Manoeuvres:
    _, turns, climbs = np.array([(0, 0, 0), *(scenario.leader.segments or ())], float).T
    return Manoeuvres(float(abs(turns).max()), float(climbs.min()), float(climbs.max()))


def leader_limits(scenario: Scenario, dt: float | None) -> tuple[Vehicle, Tube | None]:
    """What the leader may fly, and the tube of followers that hold its path by feedback, if any.

    In wind, or below top speed, the limits leave a reserve if the leader's speed allows one.
    A reference is flown exactly, and needs none.
    """
    vehicle, bounds = scenario.vehicle.limits(), scenario.disturbance()
    speed = scenario.leader.speed
    usual, path = default_step(vehicle), manoeuvres(scenario)
    # A reserve for the usual step also serves any shorter one.
    is_slow = (speed or math.inf) < vehicle.speed_max
    reserving = any(bounds) or (is_slow and not scenario.tracking)
    for step in (max(dt or usual, usual), usual, dt or usual) if reserving else ():
        plan = reserved(vehicle, bounds, step, speed, path)
        # Calm air needs no reserve, so there it is not worth most of the climb.
        if plan and not any(bounds) and _climbs(plan) < _climbs(vehicle) / 2:
            break
        if plan and (needs := demand(vehicle, bounds, step, plan)):
            return plan, needs.tube
    if any(bounds) and speed is None:
        raise fault(scenario, shortfall(vehicle, bounds, dt or usual, speed, path))
    return vehicle._replace(speed_max=speed or vehicle.speed_max), None


def _climbs(vehicle: Vehicle) -> float:
    return vehicle.climb_max - vehicle.climb_min


def _straying(scenario: Scenario, tube: Tube | None, dt: float | None) -> Straying:
    vehicle, bounds = scenario.vehicle.limits(), scenario.tracking_bounds()
    step = dt or default_step(vehicle)
    return lambda path: tube or around_path(drift_tube(vehicle, path, step), bounds)


def leader_berth(scenario: Scenario) -> Berth:
    """From traffic. The leader flies its path exactly, unless it has tracking bounds."""
    tube = around_place(Tube(0.0, 0.0, 0.0), scenario.tracking_bounds(), scenario.vehicle.limits())
    return Berth(1.0, tube.wide, tube.tall)


def leader_path(
    scenario: Scenario, scenery: Scenery, traffic: Records, dt: float | None
) -> LeaderPath:
    limits, tube = leader_limits(scenario, dt)
    start, rows = scenario.leader.start_state(), np.array(scenario.leader.segments)
    hazards = Hazards(scenery, traffic, leader_berth(scenario))
    return LeaderPath(limits, hazards, start, rows, _straying(scenario, tube, dt))


def with_leader_path(
    scenario: Scenario, seed: int = 0, region: Floats | None = None, dt: float | None = None
) -> Scenario:
    """The scenario with its leader's speed settled, and its path planned unless it has one.

    The planner samples `region` (lowest corner, highest corner). By default that is the room, or
    ever wider boxes around the start and the goal.
    """
    limits, tube = leader_limits(scenario, dt)
    if tube and scenario.leader.speed is None:
        return with_leader_path(with_leader(scenario, speed=limits.speed_max), seed, region, dt)
    leader = scenario.leader
    if leader.segments is not None or leader.goal is None:
        return scenario
    goal = np.array([*leader.goal, math.radians(leader.goal_heading_deg)])
    route = Route(leader.start_state(), np.reshape(leader.via or (), (-1, 3)), goal)
    scenery = scenario.scenery()
    _check_route(scenario, scenery, route)

    def regions(*ends: Floats) -> list[Floats]:
        return _regions(scenario, limits.turn_radius, *ends) if region is None else [region]

    def plan(hazards: Hazards) -> Floats:
        return plan_leader(limits, hazards, route, regions, seed, _straying(scenario, tube, None))

    rows = plan(Hazards(scenery))
    if scenario.traffic:
        rows = _among_traffic(scenario, limits, scenery, rows, plan)
    if len(rows) > MAX_SEGMENTS:
        raise fault(scenario, f"the leader's path is past the limit of {MAX_SEGMENTS:,} segments")
    return with_leader(scenario, segments=tuple(map(tuple, rows.tolist())))


def _among_traffic(
    scenario: Scenario,
    limits: Vehicle,
    scenery: Scenery,
    rows: Floats,
    plan: Callable[[Hazards], Floats],
) -> Floats:
    """The path `rows` if it is clear, or else one that is: amply if it can be, and else barely."""
    path = readonly(
        trajectory(scenario.leader.start_state(), np.insert(rows, 3, limits.speed_max, 1))
    )
    traffic, bare, ample = (
        scenario.legs(),
        leader_berth(scenario),
        AMPLE_CLEARANCE * limits.turn_radius,
    )
    for berth in (Berth(1.0, bare.wide + ample, bare.tall + ample), bare):
        time, track = meeting_on(limits, traffic, berth, path, 0.0)
        if time > path["end"][-1]:
            return rows
        with suppress(NoPathError):
            return plan(Hazards(scenery, traffic, berth))
    raise NoPathError(
        f"the planner found no path for the leader that keeps clear of the traffic: its best comes "
        f"too near {scenario.track_name(track)} at {time:.4g} s"
    )


def _check_route(scenario: Scenario, scenery: Scenery, route: Route) -> None:
    for (last, before), (name, place) in pairwise(route.places().items()):
        subject = f"the leader's {name} is"
        check_clear(scenario, scenery, f"{subject} unreachable: it is", np.append(place, 0.0))
        if np.array_equal(before, place) and (len(route.via) or route.start[3] == route.goal[3]):
            raise fault(scenario, f"{subject} its {last}")


def _regions(scenario: Scenario, turn_radius: float, start: Floats, goal: Floats) -> list[Floats]:
    ends = np.sort([start, goal], axis=0)
    span = turn_radius * 4 + math.dist(*ends)
    boxes = [ends + np.outer([-span, span], [pad, pad, pad / 3]) for pad in (0.2, 0.6, 2)]
    if not scenario.bounds:
        return boxes
    room = np.array(scenario.bounds)
    if scenario.leader.via:
        return [*(np.clip(box, *room) for box in boxes), room]
    vast = np.ptp(room, axis=0).max() > 100 * span  # its samples would all be far away
    return [np.clip(boxes[-1], *room) if vast else room] * 2 + [room]


def with_leader(scenario: Scenario, **changes: Any) -> Scenario:
    return scenario.model_copy(update={"leader": scenario.leader.model_copy(update=changes)})
