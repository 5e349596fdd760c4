"""How each kind of world is drawn."""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from magk_env.errors import InputError
from magk_env.files.scenario import Scenario
from magk_env.formations import grid
from magk_env.leader.planner import NoPathError
from magk_env.leader.routing import with_leader_path
from magk_env.worlds.encounters import with_encounters, with_intruders


class Draft(NamedTuple):
    """A world before its leader is planned."""

    table: dict[str, Any]  # a scenario's keys
    region: list[list[float]]  # the box in which the leader's planner samples
    tracks: int = 0  # of traffic, which are aimed once the leader has its path
    aim: Callable[[Scenario, int, np.random.Generator], Scenario] = with_encounters


Recipe = Callable[[np.random.Generator], Draft]


def _cylinder_field(
    random: np.random.Generator,
    radii: tuple[float, float],
    offsets: list[list[float]],
    height: float = 70,
) -> Draft:
    """The paper's cube: 25 cylinders, their surfaces 12 m from the start and 8 m from the goal."""
    start, goal = [0, 0, 0], [100, 100, height]
    cylinders: list[dict[str, Any]] = []
    while len(cylinders) < 25:
        center = random.uniform(0, 100, 2).round(3).tolist()
        radius = round(random.uniform(*radii), 3)
        if (
            math.dist(center, start[:2]) - radius >= 12
            and math.dist(center, goal[:2]) - radius >= 8
        ):
            cylinders.append({"type": "cylinder", "center": center, "radius": radius})
    table = {
        "separation": 1,
        "offsets": offsets,
        "vehicle": {"turn_radius": 10, "climb_deg": [-15, 20], "speed": [0.8, 1]},
        "leader": {"start": start, "goal": goal},
        "obstacles": cylinders,
    }
    return Draft(table, [[0, 0, 0], [100, 100, 100]])


def _windy(random: np.random.Generator) -> Draft:
    """The paper's field, with a wider range of speeds and a goal within the reserved climb."""
    table = _cylinder_field(random, (2, 5), _WEDGE[:2], height=30).table
    table["vehicle"]["speed"] = [0.6, 1]
    table["wind"] = {"horizontal": 0.1, "vertical": 0.03}
    table["noise"] = {"position": 0.01, "heading_deg": 0.1}
    return Draft(table, [[0, 0, 0], [100, 100, 40]])


def _intruders(random: np.random.Generator) -> Draft:
    """Ten of the paper's cylinders, wider slots, and a leader that can be caught up with."""
    table, region, *_ = _cylinder_field(random, (2, 5), [[-3, 8, 0], [-3, -8, 0]], height=20)
    table["obstacles"], table["vehicle"]["speed"] = table["obstacles"][:10], [0.6, 1]
    table["leader"]["speed"] = 0.8
    return Draft(table, [region[0], [100, 100, 30]], 7, with_intruders)


def _city(random: np.random.Generator) -> Draft:
    """Ten by ten blocks at a pitch of 200 m, with streets 50 to 80 m wide, and an air taxi."""
    buildings = []
    for x, y in product(range(400, 2400, 200), range(-900, 1100, 200)):
        half_x, half_y = random.uniform(60, 75, 2).round(1).tolist()
        height = round(float(np.clip(random.lognormal(math.log(90), 0.6), 20, 350)), 1)
        low, high = [x - half_x, y - half_y, 0], [x + half_x, y + half_y, height]
        buildings.append({"type": "box", "low": low, "high": high})
    start_y, goal_y = random.uniform(-600, 600, 2).round().tolist()
    table = {
        "separation": 15,
        "offsets": [[-40, 50, 0], [-40, -50, 0]],
        "bounds": [[-1000, -2000, 0], [3600, 2000, 500]],
        "vehicle": {"turn_radius": 120, "climb_deg": [-10, 12], "speed": [24, 30]},
        "leader": {"start": [0, start_y, 70], "goal": [2600, goal_y, 70]},
        "obstacles": buildings,
    }
    return Draft(table, [[0, -900, 40], [2600, 900, 120]])


def _gate(random: np.random.Generator) -> Draft:
    """A room of 9 × 5 × 2.5 m, divided by a wall with one window, at a Crazyflie's scale."""
    y, z = round(random.uniform(-0.6, 0.6), 2), round(random.uniform(0.95, 1.25), 2)
    left, right, sill, lintel = (round(edge, 2) for edge in (y - 0.3, y + 0.3, z - 0.35, z + 0.35))
    panels = [
        (-2.5, left, 0, 2.5),
        (right, 2.5, 0, 2.5),
        (left, right, 0, sill),
        (left, right, lintel, 2.5),
    ]
    # The leader needs no planner: it flies a straight line through the middle of the window.
    heading = math.radians(round(random.uniform(-12, 12)))
    climb = round(random.uniform(-0.04, 0.04), 3)
    course = [
        math.cos(climb) * math.cos(heading),
        math.cos(climb) * math.sin(heading),
        math.sin(climb),
    ]
    start = ([0, y, z] - 2.8 * np.array(course)).round(3).tolist()
    table = {
        # Downwash (0.25 m by 0.75 m), widened so that each of two drones may be 0.1 m off.
        "separation": 0.45,
        "separation_vertical": 1.35,
        "keep_clear": 0.16,  # the drone's radius of 0.06 m, and the same 0.1 m
        "offsets": [[-0.5, 0.5, 0], [-1.0, -0.5, 0]],
        "bounds": [[-4.5, -2.5, 0], [4.5, 2.5, 2.5]],
        "vehicle": {"turn_radius": 0.5, "climb_deg": [-15, 20], "speed": [0.4, 0.5]},
        "leader": {
            "start": start,
            "start_heading_deg": round(math.degrees(heading)),
            "segments": [[12.8, 0, climb]],
        },
        "obstacles": [
            {"type": "box", "low": [-0.05, y0, z0], "high": [0.05, y1, z1]}
            for y0, y1, z0, z1 in panels
        ],
    }
    return Draft(table, [])


def _narrows(random: np.random.Generator) -> Draft:
    """Three walls with two windows each, under a ceiling too low for one aircraft over another."""
    speed, turn, x, y = 0.75, 0.04, 0.0, 0.0
    segments, panels = [], []
    for run in random.uniform([50, 62, 62], [60, 78, 78]).round(1).tolist():
        # On its way to each wall the leader shifts sideways, by two opposite arcs.
        seconds, side = round(random.uniform(0.5, 14), 1), int(random.choice([-1, 1]))
        arc = 2 * speed / turn * np.array([math.sin(turn * seconds), 1 - math.cos(turn * seconds)])
        straight = [round((run - arc[0]) / speed / 2, 3), 0, 0]
        segments += [straight, [seconds, side * turn, 0], [seconds, -side * turn, 0], straight]
        x, y = x + run, y + side * arc[1]
        own = y + random.uniform(-1, 1)
        middles = np.sort([own, own + random.choice([-1, 1]) * random.uniform(16, 24)])
        jambs = middles[:, None] + random.uniform(3, 4, (2, 1)) * [-1, 1]
        edges, half = [-60, *jambs.round(2).ravel().tolist(), 60], random.uniform(0.5, 1.5)
        near, far = round(x - half, 2), round(x + half, 2)
        panels += [
            {"type": "box", "low": [near, right, -1.1], "high": [far, left, 1.1]}
            for right, left in zip(edges[::2], edges[1::2], strict=True)
        ]
    back, aside = random.uniform([2.5, 4.5], [4, 5.5]).round(1).tolist()
    table = {
        "separation": 3,
        "offsets": [
            [round(-rank * back, 1), round(side * rank * aside, 1), 0]
            for rank, side in product((1, 2, 3), (1, -1))
        ],
        "bounds": [[-50, -60, -1.1], [round(x) + 100, 60, 1.1]],
        "vehicle": {"turn_radius": 10, "climb_deg": [-15, 20], "speed": [0.5, 1]},
        "leader": {"start": [0, 0, 0], "speed": speed, "segments": [*segments, [50, 0, 0]]},
        "obstacles": panels,
    }
    return Draft(table, [])


_WEDGE: list[list[float]] = [[-3, 5, 0], [-3, -5, 0], [-6, 10, 0], [-6, -10, 0]]
RECIPES: dict[str, Recipe] = {
    "paper": lambda random: _cylinder_field(random, (2, 5), _WEDGE[:2]),
    "dense": lambda random: _cylinder_field(random, (5, 10), _WEDGE),
    "city": _city,
    "gate": _gate,
    "swarm": lambda random: _cylinder_field(random, (2, 5), grid(32, 6.0)),
    "windy": _windy,
    "traffic": lambda random: _cylinder_field(random, (2, 5), _WEDGE[:2])._replace(tracks=8),
    "narrows": _narrows,
    "intruders": _intruders,
}


def check_kind(kind: object) -> None:
    if not (isinstance(kind, str) and kind in RECIPES):
        raise InputError(f"unknown kind of world {kind!r:.40}; choose from {', '.join(RECIPES)}")


def generate_scenario(seed: int, kind: str = "paper") -> Scenario:
    """A new world of the given kind with its leader planned. No seed gives a world of a suite."""
    check_kind(kind)
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"a seed is a whole number from 0 up, not {seed!r}")
    return draw(kind, f"generated-{kind}/{seed}")


def draw(kind: str, name: str) -> Scenario:
    """The world seeded by `name`. It is drawn again only if its leader or a track has no path."""
    random = seeded_by(name)
    while True:
        with suppress(NoPathError):
            return planned(name, RECIPES[kind](random), random)


def seeded_by(name: str) -> np.random.Generator:
    return np.random.default_rng(list(name.encode()))


def planned(name: str, draft: Draft, random: np.random.Generator) -> Scenario:
    """What a recipe drew, with its leader's path and its traffic."""
    scenario = Scenario.from_dict({"format": 1, "name": name, **draft.table})
    seed, region = int(random.integers(2**32)), np.array(draft.region, float)
    return draft.aim(with_leader_path(scenario, seed, region), draft.tracks, random)
