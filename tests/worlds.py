"""Small worlds for tests: plain ones to vary, and random ones of any scale."""

from contextlib import suppress

import numpy as np

import oracle
from magk_env import InputError, Mission, Scenario, Toolkit
from magk_env.leader.routing import leader_berth
from magk_safety.core.holding import holding_for


def table(**changes):
    """A leader that flies straight along x for 60 s, with nothing in the way."""
    return {
        "format": 1,
        "separation": 1.0,
        "offsets": [[-3, 5, 0], [-3, -5, 0]],
        "vehicle": {"turn_radius": 10, "climb_deg": [-15, 20], "speed": [0.8, 1.0]},
        "leader": {"start": [0, 0, 0], "segments": [[60, 0, 0]]},
        **changes,
    }


def straight(**changes):
    return Scenario.from_dict(table(**changes))


def cylinder(x, y, radius):
    return {"type": "cylinder", "center": [x, y], "radius": radius}


def volume(**changes):
    """An intruder that can reach the left slot from 8 m beside it, and not the leader's path."""
    points = [[0, 60, 12, 0], [500, 60, 12, 0]]
    return {"points": points, "separation": 2, "stray": 8, "stray_speed": 0.3} | changes


WEDGE = [[-3, 5, 0], [-3, -5, 0], [-8, 0, 0]]
CHANGING = straight(
    offsets=WEDGE,
    leader={"start": [0, 0, 0], "segments": [[120, 0, 0]]},
    obstacles=[cylinder(17, -8, 2.5)],
    changes=[
        {"type": "join", "time": 20, "follower": 2},
        {"type": "leave", "time": 40, "follower": 0},
        {"type": "offsets", "time": 50, "offsets": [[-3, 5, 0], [-8, -9, 0], [-12, 6, 0]]},
    ],
)


def random_obstacle(random, center, size):
    kind = random.integers(6)
    if kind > 3:  # on an ellipse, and either way round
        angles = np.sort(random.uniform(0, 2 * np.pi, random.integers(3, 9)))
        points = np.cos(angles) + 1j * random.uniform(0.02, 1) * np.sin(angles)
        points = size * points[:: random.choice([-1, 1])] * np.exp(1j * random.uniform(0, 7))
        corners = np.column_stack([points.real, points.imag])
        bottom, top = (center[2] + size * random.uniform(0.01, 1, 2) * [-1, 1]).tolist()
        ends = {"bottom": bottom, "top": top} if kind == 4 else {}
        if (points.conj() * np.roll(points, 1)).imag.sum() ** 2 > 1e-8 * size**4 + 1e-12:
            return {"type": "prism", "points": (center[:2] + corners).tolist(), **ends}
    if kind == 0:
        half = size * random.uniform(0.01, 1, 3)  # some are thinner than a step
        return {"type": "box", "low": (center - half).tolist(), "high": (center + half).tolist()}
    if kind == 1:
        return {"type": "sphere", "center": center.tolist(), "radius": size}
    return cylinder(*center[:2].tolist(), size) | ({"top": float(center[2])} if kind == 2 else {})


BOUNDS = {
    "wind": {"horizontal": 0.1, "vertical": 0.03},
    "noise": {"position": 0.01, "heading_deg": 0.1},
}


def windy(**changes):
    """The straight world, with the vehicle and the bounds of the `windy` suite."""
    vehicle = {"turn_radius": 10, "climb_deg": [-15, 20], "speed": [0.6, 1.0]}
    return straight(**{"vehicle": vehicle, **BOUNDS, **changes})


TRACKING = {"across": 0.3, "vertical": 0.2, "along": 0.7, "acceleration": 0.01}


def tracked(**changes):
    """The straight world, with tracking bounds and a leader that can be caught up with."""
    leader = {"start": [0, 0, 0], "segments": [[60, 0, 0]], "speed": 0.9}
    return straight(**{"tracking": TRACKING, "leader": leader, **changes})


def _blow_through(random, world, dt):
    """Draw bounds that the vehicle can hold, and bring the leader within the reserve.

    Returns the tube's radius. In one world in eight the leader is merely slow, in calm air.
    """
    vehicle, leader = world["vehicle"], world["leader"]
    radius, speed = vehicle["turn_radius"], vehicle["speed"][1]
    vehicle["speed"][0] = speed * random.uniform(0.15, 0.7)
    if random.random() < 1 / 8:
        leader["speed"] = random.uniform(*vehicle["speed"])
        return 0.0
    most = [0.2 * speed, 0.06 * speed * (vehicle["climb_deg"][1] > 0), 0.02 * radius, 2.0]
    sizes = most * random.uniform(0, 1, 4) ** [1, 1, 3, 3] * (random.random(4) < 0.8)
    sizes[0] += 1e-3 * speed * (not sizes.any())
    while True:
        across, up, position, heading = sizes.tolist()
        world["wind"] = {"horizontal": across, "vertical": up}
        world["noise"] = {"position": position, "heading_deg": heading}
        gentle = world | {"leader": leader | {"segments": [[9 * dt, 0, 0]]}}
        with suppress(InputError):
            limits = Mission(Scenario.from_dict(gentle), dt).leader.limits
            break
        sizes, vehicle["speed"][0] = sizes * 0.7, vehicle["speed"][0] * 0.9
    leader["speed"] = limits.speed_max
    for row in leader["segments"]:
        row[1] *= limits.speed_max / limits.turn_radius * radius / speed
        row[2] = float(np.clip(row[2], limits.climb_min, limits.climb_max))
    tube = holding_for(Mission(Scenario.from_dict(world), dt)).tube.radius
    world["offsets"] = (np.array(world["offsets"]) * (1 + 5 * tube / radius)).tolist()
    return tube


def _declare_tracking(random, world, dt):
    """Draw tracking bounds, of which any may be 0. Returns the room that a path then needs."""
    vehicle, (slowest, fastest) = world["vehicle"], world["vehicle"]["speed"]
    sizes = vehicle["turn_radius"] * random.uniform(0, [0.15, 0.1, 0.4]) * (random.random(3) < 0.8)
    acceleration = max((fastest - slowest) / dt / 10 ** random.uniform(-0.2, 1.8), 1e-4)
    names = "across", "vertical", "along", "acceleration"
    world["tracking"] = dict(zip(names, [*sizes.tolist(), acceleration], strict=True))
    speed = world["leader"]["speed"] = random.choice(
        [fastest, *random.uniform(slowest, fastest, 3)]
    )
    for row in world["leader"]["segments"]:
        row[1] *= speed / fastest
    spread = 1 + 5 * np.linalg.norm(sizes) / vehicle["turn_radius"]
    world["offsets"] = (np.array(world["offsets"]) * spread).tolist()
    return np.hypot(*sizes[:2])


def random_mission(random, most=9, bends=7, windy=False, tracking=False):
    """A winding leader, often crossing itself, with obstacles and walls pressed close to it."""
    radius, speed = 10 ** random.uniform(-0.5, 2.7), 10 ** random.uniform(-0.5, 1.7)
    unit, separation = radius / speed, radius * random.uniform(0.03, 0.25)
    climbs = random.uniform(3, 35, 2) * [-1, 1] * (random.random() > 0.1)
    steepness = random.choice([0, 0.3, 1])
    segments = [[unit, 0.0, 0.0]] + [
        [
            unit * random.uniform(0.02, 4),
            random.choice([-1, 0, 1, 1, random.uniform(-1, 1)]) * speed / radius,
            steepness * np.radians(random.choice([*climbs, random.uniform(*climbs)])),
        ]
        for _ in range(random.integers(2, bends + 1))
    ]
    gap = max(2.5 * separation, 0.4 * radius)
    cells = [(-row, side) for row in range(-1, 4) for side in (-1, 0, 1) if (row, side) != (0, 0)]
    offsets = gap * random.permutation(cells)[: min(random.choice([1, 2, 2, 3, 4, 6, 9]), most)]
    world = {
        "format": 1,
        "separation": separation,
        "offsets": [
            [x, y, gap * steepness * random.uniform(-0.1, 0.1) * (climbs[1] > 0)]
            for x, y in offsets.tolist()
        ],
        "vehicle": {
            "turn_radius": radius,
            "climb_deg": climbs.tolist(),
            "speed": [speed * random.uniform(0.5, 1), speed],
        },
        "leader": {
            "start": (radius * random.uniform(-50, 50, 3)).tolist(),
            "start_heading_deg": random.uniform(-360, 360),
            "segments": np.array(segments).tolist(),
        },
        "obstacles": [],
    }
    if random.random() < 0.3:
        world["separation_vertical"] = separation * random.choice([0.5, 3])
    dt = unit * random.choice([0.02, 0.05, 0.05, 0.1, 0.2])

    tube = _blow_through(random, world, dt) if windy else 0.0

    declared = _declare_tracking(random, world, dt) if tracking else 0.0

    duration = sum(segment[0] for segment in segments)
    path, _ = oracle.leader_at(world, np.linspace(0, duration, 600))
    slots = Mission(Scenario.from_dict(world), dt).slots()[:, :3]
    keep_clear = tube + 0.01 * radius if tube else declared + (0.02 + 1.2 * dt / unit) * radius
    for _ in range(random.integers(0, 40)):
        center = path[random.integers(len(path))] + radius * random.normal(0, [1, 1, 0.3])
        obstacle = random_obstacle(random, center, radius * random.uniform(0.02, 0.7))
        if (
            oracle.gap_to(obstacle, path).min() > keep_clear
            and oracle.gap_to(obstacle, slots).min() > radius
        ):
            world["obstacles"].append(obstacle)
    if random.random() < 0.4:
        places = np.vstack([path, slots])
        room = radius * random.uniform([1.5, 1.5, 0.3], [3, 3, 1]) + 2 * (tube + declared)
        world["bounds"] = [
            (places.min(axis=0) - room).tolist(),
            (places.max(axis=0) + room).tolist(),
        ]
    fixed_speed = random.random() < 0.3 and not (windy or tracking)
    return Mission(Scenario.from_dict(world), dt, fixed_speed)


def random_track(random, mission, time, place):
    """One that passes near a place at that time: standing still, or at up to 30 times top speed."""
    radius, *_, speed = mission.world.vehicle
    times = time + np.sort(random.uniform(-3, 3, random.integers(2, 6))) * radius / speed
    times = np.union1d(times, [time])
    velocities = random.normal(0, [1, 1, 0.2], (len(times), 3)) * speed
    velocities *= random.choice([0, 0.3, 1, 1, 30])
    places = place + random.normal(0, 0.05 * radius, 3) + velocities * (times - time)[:, None]
    own = {"separation": radius * random.uniform(0.02, 0.4)} if random.random() < 0.6 else {}
    return {"points": np.column_stack([times, places]).tolist(), **own}


def among_traffic(random, mission):
    """With tracks aimed at the slots and at the leader's trail, before its goal and after."""
    unit, tracks = mission.dt * mission.steps / 4, []
    for time in random.uniform(unit, 6 * unit, random.integers(1, 14)):
        trail = mission.leader.states([time - random.uniform(0, unit)])[0]
        aim = trail if random.random() < 0.6 else random.choice(Toolkit(mission).slots(time))
        track = random_track(random, mission, time, aim[:3])
        legs = Scenario.from_dict(mission.scenario.to_dict() | {"traffic": [track]}).legs()
        if mission.leader.first_meeting(legs, leader_berth(mission.scenario))[1] < 0:
            tracks.append(track)
    scenario = Scenario.from_dict(mission.scenario.to_dict() | {"traffic": tracks})
    return Mission(scenario, mission.dt, mission.fixed_speed)


def among_intruders(random, mission):
    """With volumes over the slots, or beside the leader's trail. Most of them last long."""
    radius, *_, speed = mission.world.vehicle
    unit, tracks = mission.dt * mission.steps / 4, []
    for time in random.uniform(unit, 5 * unit, 16):
        stray, slot = radius * random.uniform(0.05, 1), random.choice(Toolkit(mission).slots(time))
        away = slot[:3] - mission.leader.states([time])[0, :3]
        track = random_track(random, mission, time, slot[:3] + stray * away / np.linalg.norm(away))
        if random.random() < 0.6:
            place = np.mean(track["points"], axis=0)[1:]
            track["points"] = [[each, *place] for each in (unit * random.random(), 9 * unit)]
        rate = {"stray_speed": speed * 10 ** random.uniform(-1.7, 0.3)}
        track |= {"stray": stray, **(rate if random.random() < 0.9 else {})}
        legs = Scenario.from_dict(mission.scenario.to_dict() | {"traffic": [track]}).legs()
        if mission.leader.first_meeting(legs, leader_berth(mission.scenario))[1] < 0:
            tracks.append(track)
    scenario = Scenario.from_dict(mission.scenario.to_dict() | {"traffic": tracks[:7]})
    return Mission(scenario, mission.dt, mission.fixed_speed)


BLOCKED = straight(name="blocked", obstacles=[cylinder(30, 6, 3)])
_TURN = {"start": [0, 0, 0], "segments": [[10, 0, 0], [15, 0.1, 0], [25, 0, 0]]}
# The tracker hits something in each.
HAZARDS = {
    "cylinder": straight(obstacles=[cylinder(30, 6, 3)]),
    "sphere": straight(obstacles=[{"type": "sphere", "center": [30, 6, 0], "radius": 3}]),
    "box": straight(obstacles=[{"type": "box", "low": [25, 4, -9], "high": [35, 9, 0.5]}]),
    "wall": straight(leader=_TURN, bounds=[[-30, -30, -9], [23, 70, 9]]),
    "aircraft": straight(
        leader=_TURN, offsets=[[-3, 0, 0], [-1, -3.2, 0], [0, 3.2, 0]], separation=2.6
    ),
}
