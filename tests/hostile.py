"""Policies that try to crash."""

import numpy as np

from magk_env import observation_fields


def _towards(places):
    turn = np.arctan2(places[:, 1], places[:, 0])
    climb = np.arctan2(places[:, 2], np.hypot(places[:, 0], places[:, 1]))
    return np.column_stack([6 * turn, 6 * climb, 20 * places[:, 0]])


def ram_aircraft(team, random):
    nearest = observation_fields(team.observations)["aircraft"][:, 0]
    places = nearest[:, :3].copy()
    places[:, :2] += nearest[:, 3:5] * np.linalg.norm(places, axis=1, keepdims=True) * 0.7
    return _towards(places)


def ram_obstacle(team, random):
    return _towards(observation_fields(team.observations)["obstacles"][:, 0, :3])


def bang_bang(team, random):
    return random.choice([-1e30, 1.0], (len(team.states), 3))


def circle(team, random):
    return np.tile([1.0, 0.0, 1.0], (len(team.states), 1))


def garbage(team, random):
    return random.choice([np.nan, np.inf, -np.inf, -1, 0, 0.3, 1], (len(team.states), 3))


def silent(team, random):
    return np.full((len(team.states), 3), np.nan)


TACTICS = [ram_aircraft, ram_obstacle, bang_bang, circle, garbage, silent]


class Hostile:
    """Changes tactic now and then. Its silences make followers fly whole commitments."""

    def reset(self, mission, seed):
        self.random = np.random.default_rng(seed)
        self.until = 0

    def act(self, team):
        if team.step >= self.until:
            self.tactic = self.random.choice(TACTICS, p=[0.3, 0.25, 0.1, 0.05, 0.1, 0.2])
            self.until = team.step + self.random.integers(10, 120)
        self.actions = self.tactic(team, self.random)
        return self.actions

    def plan(self, steps):
        """A false promise to hold the present action."""
        return np.repeat(self.actions[:, None], self.random.integers(steps + 1), axis=1)
