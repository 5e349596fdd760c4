"""Giving a scenario's leader its limits and its path, in calm air or in wind."""

import math
from typing import Any

import numpy as np

from magk_env.compiled import Floats, Records
from magk_env.errors import InputError
from magk_env.files.scenario import Scenario
from magk_env.geometry.drift import drift_bound
from magk_env.geometry.motion import read_pose
from magk_env.geometry.nearest import nearest_solid
from magk_env.geometry.obstacles import Scenery
from magk_env.geometry.reserve import Manoeuvres, reserved, shortfall
from magk_env.geometry.tube import demand
from magk_env.geometry.vehicle import Vehicle, default_step
from magk_env.leader.path import LeaderPath
from magk_env.leader.planner import plan_leader


def fault(scenario: Scenario, message: str) -> InputError:
    return InputError(f"{scenario.name}: {message}" if scenario.name else message)


def check_clear(scenario: Scenario, scenery: Scenery, subject: str, state: Floats) -> None:
    gap, solid = nearest_solid(scenery, read_pose(state))
    if gap < 0:
        where = "inside" if solid < len(scenario.obstacles) else "beyond"
        raise fault(scenario, f"{subject} {where} {scenario.solid_name(solid)}")


def manoeuvres(scenario: Scenario) -> Manoeuvres:
    _, turns, climbs = np.array([(0, 0, 0), *(scenario.leader.segments or ())], float).T
    return Manoeuvres(float(abs(turns).max()), float(climbs.min()), float(climbs.max()))


def leader_limits(scenario: Scenario, dt: float | None) -> tuple[Vehicle, float]:
    """What the leader may fly, and the metres of its followers' tube: 0 if there is none.

    In wind the limits leave a reserve, if the leader's given speed allows one.
    """
    vehicle, bounds, speed = (
        scenario.vehicle.limits(),
        scenario.disturbance(),
        scenario.leader.speed,
    )
    usual, path = default_step(vehicle), manoeuvres(scenario)
    # A reserve for the usual step also serves any shorter one.
    for step in (max(dt or usual, usual), usual, dt or usual) if any(bounds) else ():
        plan = reserved(vehicle, bounds, step, speed, path)
        if plan and (needs := demand(vehicle, bounds, step, plan)):
            return plan, needs.tube.radius
    if any(bounds) and speed is None:
        raise fault(scenario, shortfall(vehicle, bounds, dt or usual, speed, path))
    return vehicle._replace(speed_max=speed or vehicle.speed_max), 0.0


def leader_path(scenario: Scenario, scenery: Scenery, dt: float | None) -> LeaderPath:
    limits, tube = leader_limits(scenario, dt)
    start, rows = scenario.leader.start_state(), np.array(scenario.leader.segments)
    return LeaderPath(limits, scenery, start, rows, tube)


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
    leader, vehicle = scenario.leader, scenario.vehicle.limits()
    if leader.segments is not None or leader.goal is None:
        return scenario
    scenery = scenario.scenery()
    start, goal = (
        leader.start_state(),
        np.array([*leader.goal, math.radians(leader.goal_heading_deg)]),
    )
    check_clear(scenario, scenery, "the leader's goal is unreachable: it is", goal)
    if np.array_equal(start, goal):
        raise fault(scenario, "the leader's goal is its start")
    if region is not None:
        regions = [region]
    else:
        ends = np.sort([start[:3], goal[:3]], axis=0)
        span = limits.turn_radius * 4 + math.dist(*ends)
        regions = [ends + np.outer([-span, span], [pad, pad, pad / 3]) for pad in (0.2, 0.6, 2)]
        if scenario.bounds:
            room = np.array(scenario.bounds)
            vast = np.ptp(room, axis=0).max() > 100 * span  # its samples would all be far away
            regions = [np.clip(regions[-1], *room) if vast else room] * 2 + [room]

    def straying(path: Records) -> float:
        return tube or drift_bound(vehicle, path, default_step(vehicle))

    rows = plan_leader(limits, scenery, (start, goal), regions, seed, straying)
    return with_leader(scenario, segments=tuple(map(tuple, rows.tolist())))


def with_leader(scenario: Scenario, **changes: Any) -> Scenario:
    return scenario.model_copy(update={"leader": scenario.leader.model_copy(update=changes)})
