"""The kinds of world in the suite `transfer`, for freeze_suite.py.

They are no part of the package, so that no training suite can draw them. Their scales are alike
enough that no kind decides the suite's mean error.
"""

import math
from itertools import pairwise, product
from typing import Any

import numpy as np

from magk_env import Mission, Scenario
from magk_env.worlds.recipes import Draft

Random = np.random.Generator


def _wedge(random: Random, back: float, aside: float, up: float = 0.0) -> Any:
    """Of a size that no built-in training suite has."""
    slots = [
        [-rank * back, side * rank * aside, side * (-1) ** rank * up]
        for rank, side in product((1, 2, 3, 4), (1, -1))
    ]
    return np.round(slots[: random.choice([1, 3, 3, 5, 5, 7])], 2).tolist()


def _along(table: dict[str, Any], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The leader's states at even times, and level unit vectors to its left."""
    leader = Mission(Scenario.from_dict(table)).leader
    states = leader.states(np.linspace(0, leader.duration, count))
    return states, np.column_stack([-np.sin(states[:, 3]), np.cos(states[:, 3])])


def _prism(corners: Any, **ends: float) -> dict[str, Any]:
    rounded = {name: round(float(height), 2) for name, height in ends.items()}
    return {"type": "prism", "points": np.round(corners, 2).tolist(), **rounded}


def _beam(middle: Any, angle: float, length: float, thickness: float) -> dict[str, Any]:
    turned = np.exp(1j * angle) * (
        np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) @ [length, 1j * thickness]
    )
    corners = middle[:2] + np.column_stack([turned.real, turned.imag]) / 2
    return _prism(corners, bottom=middle[2] - thickness / 2, top=middle[2] + thickness / 2)


def canyon(random: Random) -> Draft:
    """A glider between sheer walls that wind, and that close in and open out."""
    speed, side, segments = 11, random.choice([-1, 1]), [[8.0, 0, 0]]
    for bend in range(6):
        rate = (-1) ** bend * side * speed / random.uniform(70, 130)
        angle = random.uniform(0.9, 1.5) / (1 if bend else 2)
        segments.append([round(angle / abs(rate), 2), round(rate, 4), 0])
    table = {
        "separation": 4,
        "offsets": _wedge(random, 9, 9),
        "vehicle": {"turn_radius": 35, "climb_deg": [-12, 8], "speed": [9, 13]},
        "leader": {"start": [0, 0, 0], "speed": speed, "segments": [*segments, [6, 0, 0]]},
    }
    states, lefts = _along(table, 36)
    walls = []
    for side in (1, -1):
        phase, waves = random.uniform(0, 7), random.uniform(2.5, 4.5)
        room = 19 + 12 * np.sin(phase + np.linspace(0, waves * math.tau, len(states)))
        room[:7] = np.maximum(room[:7], np.linspace(50, 20, 7))
        near, far = (states[:, :2] + side * (room + out)[:, None] * lefts for out in (0, 12))
        for first, second in pairwise(range(2, len(states) - 2)):
            walls.append(_prism([near[first], near[second], far[second], far[first]]))
    return Draft(table | {"obstacles": walls}, [])


def forest(random: Random) -> Draft:
    """Level beams at every angle and floating spheres, for a formation of several levels."""
    obstacles = []
    for middle in random.uniform([35, -35, -14], [145, 35, 14], (90, 3)).round(2):
        if random.random() < 0.4:
            radius = round(random.uniform(1.5, 4.5), 2)
            obstacles.append({"type": "sphere", "center": middle.tolist(), "radius": radius})
        else:
            obstacles.append(_beam(middle, *random.uniform([0, 12, 0.6], [math.pi, 30, 2])))
    goal = [180, *random.uniform([-20, -8], [20, 8]).round(1).tolist()]
    table = {
        "separation": 1.5,
        "offsets": _wedge(random, 3, 3.5, 2.5),
        "vehicle": {"turn_radius": 8, "climb_deg": [-30, 30], "speed": [0.7, 1.4]},
        "leader": {"start": [0, 0, 0], "goal": goal, "speed": 1.2},
        "obstacles": obstacles,
    }
    return Draft(table, [[0, -25, -10], [180, 25, 10]])


def hills(random: Random) -> Draft:
    """Racing drones, close to the ground among round hills."""
    obstacles = []
    for x, y in random.uniform([80, -130], [340, 130], (36, 2)).round(1).tolist():
        radius, height = random.uniform([10, 5], [24, 14]).round(1).tolist()
        center = [x, y, round(height - radius, 1)]
        obstacles.append({"type": "sphere", "center": center, "radius": radius})
    start, goal = random.uniform(-30, 30, 2).round().tolist()
    table = {
        "separation": 1.5,
        "offsets": _wedge(random, 4, 6),
        "bounds": [[-100, -140, 0], [560, 140, 60]],
        "vehicle": {"turn_radius": 20, "climb_deg": [-20, 25], "speed": [18, 28]},
        "leader": {"start": [0, start, 4], "goal": [420, goal, 4], "speed": 25},
        "obstacles": obstacles,
    }
    return Draft(table, [[0, -70, 3], [420, 70, 6]])


def spiral(random: Random) -> Draft:
    """Drones climb round a tower, whose balconies jut into the formation."""
    speed, radius, side = 4, round(random.uniform(30, 38), 1), int(random.choice([-1, 1]))
    climb = round(random.uniform(0.12, 0.17), 3)
    turn = round(side * speed * math.cos(climb) / radius, 5)
    segments = [[10, 0, 0], [round(1.2 * math.tau / abs(turn), 2), turn, climb], [8, 0, 0]]
    table = {
        "separation": 2,
        "offsets": _wedge(random, 3.3, 4.3),
        "vehicle": {"turn_radius": 12, "climb_deg": [-25, 25], "speed": [2, 5.5]},
        "leader": {"start": [-40, 0, 0], "speed": speed, "segments": segments},
    }
    obstacles = [
        {"type": "cylinder", "center": [0, side * radius], "radius": round(radius - 19, 1)}
    ]
    states, lefts = _along(table, 200)
    for index in np.sort(random.choice(range(45, 175, 8), 10, replace=False)):
        gap, outwards = random.uniform(2, 6.5), random.choice([-1, 1, 1]) * side
        middle = states[index, :3] + [*(outwards * (gap + 10) * lefts[index]), 0]
        obstacles.append(_beam(middle, states[index, 3] + math.pi / 2, 20, random.uniform(3, 8)))
    return Draft(table | {"obstacles": obstacles}, [])


def bridges(random: Random) -> Draft:
    """Decks at several heights cross the way, so that the formation must go over and under."""
    obstacles = []
    for x in np.arange(350, 1500, 190) + random.uniform(-30, 30, 7):
        angle = math.pi / 2 + random.uniform(-0.35, 0.35)
        for z in random.uniform(35, 70) + np.array([-44, 0, 44]):
            obstacles.append(_beam(np.array([x, 0, z]), angle, 700, random.uniform(12, 20)))
    table = {
        "separation": 5,
        "offsets": _wedge(random, 12, 10, 12),
        "bounds": [[-300, -300, 0], [2300, 300, 130]],
        "vehicle": {"turn_radius": 60, "climb_deg": [-18, 18], "speed": [12, 20]},
        "leader": {"start": [0, 0, 60], "goal": [1800, 0, 60], "speed": 17},
        "obstacles": obstacles,
    }
    return Draft(table, [[0, -40, 25], [1800, 40, 100]])


KINDS = canyon, forest, hills, spiral, bridges
