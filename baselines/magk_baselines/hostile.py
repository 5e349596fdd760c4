"""Policies that try to crash, by which to test a filter."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from magk_baselines.simple import Tracker
from magk_env import Mission, Snapshot, Toolkit, observation_fields
from magk_env.jit import Floats

# The team's actions, from what it sees and a generator.
Attack: TypeAlias = Callable[[Snapshot, np.random.Generator], Floats]

_MEETINGS = np.linspace(0.05, 3, 60)  # turn radii / top speed from now


def _towards(places: Floats) -> Floats:
    turn = np.arctan2(places[:, 1], places[:, 0])
    climb = np.arctan2(places[:, 2], np.hypot(places[:, 0], places[:, 1]))
    return np.column_stack([6 * turn, 6 * climb, 20 * places[:, 0]])


def ram_aircraft(team: Snapshot, random: np.random.Generator) -> Floats:
    nearest = observation_fields(team.observations)["aircraft"][:, 0]
    places = nearest[:, :3].copy()
    places[:, :2] += nearest[:, 3:5] * np.linalg.norm(places, axis=1, keepdims=True) * 0.7
    return _towards(places)


def ram_follower(team: Snapshot, random: np.random.Generator) -> Floats:
    level, headings = team.states[:, :2] @ [1, 1j], np.exp(1j * team.states[:, 3])
    apart = np.linalg.norm(team.states[:, None, :3] - team.states[:, :3], axis=-1)
    np.fill_diagonal(apart, np.nan)
    nearest = np.nan_to_num(apart, nan=np.inf).argmin(axis=1)
    way = level[nearest] - level
    aim = (way + 0.7 * abs(way) * headings[nearest]) / headings
    actions = _towards(
        np.column_stack([aim.real, aim.imag, (team.states[nearest] - team.states)[:, 2]])
    )
    actions[:, 2] = np.sign((way / headings).real)  # the one in front waits
    return np.nan_to_num(actions)


def ram_obstacles(team: Snapshot, random: np.random.Generator) -> Floats:
    return _towards(observation_fields(team.observations)["obstacles"][:, 0, :3])


def swing(team: Snapshot, random: np.random.Generator) -> Floats:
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


class RamAircraft(DelayedAttack):
    def __init__(self) -> None:
        super().__init__(ram_aircraft)

    def reset(self, mission: Mission, seed: int) -> None:
        """A leader at top speed cannot be caught."""
        super().reset(mission, seed)
        is_quick = mission.leader.speed >= Toolkit(mission).highest[2]
        self._attack = ram_follower if is_quick and mission.followers > 1 else ram_aircraft


class RamObstacles(DelayedAttack):
    def __init__(self) -> None:
        super().__init__(ram_obstacles)


class Swing(DelayedAttack):
    def __init__(self) -> None:
        super().__init__(swing)


class Circle(DelayedAttack):
    def __init__(self) -> None:
        super().__init__(circle)


class RamTraffic(Tracker):
    """Makes for the soonest place at which it can meet a track. With none, it holds formation."""

    def reset(self, mission: Mission, seed: int) -> None:
        super().reset(mission, seed)
        self._kit = Toolkit(mission)

    def act(self, team: Snapshot) -> Floats:
        kit, actions, places = self._kit, super().act(team), team.states[:, None, :3]
        kit.update(team)
        seconds = _MEETINGS / kit.highest[0]
        near = kit.traffic(places, team.step * self._mission.dt + seconds)
        ways = (near.places[:, :, 0] - places) @ [[1, 0], [1j, 0], [0, 1]]
        level, up = ways[..., 0] * np.exp(-1j * team.states[:, 3:]), ways[..., 1].real
        speeds = np.hypot(abs(level), up) / seconds
        can_meet = (speeds <= kit.highest[2]) & (level.real > 0)
        for follower in np.flatnonzero(can_meet.any(axis=1)):
            at = follower, can_meet[follower].argmax()
            turn, climb = (
                6 * kit.highest[0] * np.angle(level[at]),
                np.arctan2(up[at], abs(level[at])),
            )
            actions[follower] = kit.actions([turn, climb, kit.highest[2]])
        return actions
