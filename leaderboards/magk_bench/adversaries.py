"""Ways to try to crash. Each gives the team's actions, from what it sees and a generator."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from magk_baselines import Tracker
from magk_env import Mission, Snapshot, observation_fields
from magk_env.jit import Floats

Attack: TypeAlias = Callable[[Snapshot, np.random.Generator], Floats]


def _towards(places: Floats) -> Floats:
    turn = np.arctan2(places[:, 1], places[:, 0])
    climb = np.arctan2(places[:, 2], np.hypot(places[:, 0], places[:, 1]))
    return np.column_stack([6 * turn, 6 * climb, 20 * places[:, 0]])


def ram_aircraft(team: Snapshot, random: np.random.Generator) -> Floats:
    nearest = observation_fields(team.observations)["aircraft"][:, 0]
    places = nearest[:, :3].copy()
    places[:, :2] += nearest[:, 3:5] * np.linalg.norm(places, axis=1, keepdims=True) * 0.7
    return _towards(places)


def ram_obstacle(team: Snapshot, random: np.random.Generator) -> Floats:
    return _towards(observation_fields(team.observations)["obstacles"][:, 0, :3])


def bang_bang(team: Snapshot, random: np.random.Generator) -> Floats:
    return random.choice([-1e30, 1.0], (len(team.states), 3))


def circle(team: Snapshot, random: np.random.Generator) -> Floats:
    return np.tile([1.0, 0.0, 1.0], (len(team.states), 1))


class DelayedAttack(Tracker):
    """Holds formation for part of the flight, and then attacks."""

    def __init__(self, attack: Attack) -> None:
        self._attack = attack

    def reset(self, mission: Mission, seed: int) -> None:
        super().reset(mission, seed)
        self._random = np.random.default_rng(seed)
        self._first = self._random.integers(mission.steps // 2 + 1)

    def act(self, team: Snapshot) -> Floats:
        return super().act(team) if team.step < self._first else self._attack(team, self._random)
