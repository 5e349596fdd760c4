"""Policies that try to crash."""

import numpy as np

import oracle
from magk_bench.adversaries import bang_bang, circle, ram_aircraft, ram_obstacle
from magk_env import Flight, observation_fields
from worlds import random_track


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


GUSTS_A_STEP = 4


class Gale:
    """Wind and noise at their very bounds. Each follower's tactic changes now and then."""

    def __init__(self, mission, count, random):
        self.bounds, self.random = mission.world.disturbance, random
        self.tactics, self.fixed = np.zeros((2, count), int), np.zeros((count, 4))
        self._change(np.ones(count, bool))

    def _change(self, chosen):
        self.tactics[:, chosen] = self.random.integers(5, size=(2, chosen.sum()))
        self.fixed[chosen] = self.random.normal(size=(chosen.sum(), 4))

    def _directions(self, tactics, states, observations, shape):
        """Anyhow, steady, across the heading, at the nearest obstacle, or at an aircraft."""
        seen, heading = observation_fields(observations), np.exp(1j * states[:, 3])

        def outside(body):
            level = (body[:, 0] + 1j * body[:, 1]) * heading
            return np.column_stack([level.real, level.imag, body[:, 2]])

        choices = [
            self.random.normal(size=shape),
            self.fixed[:, :3],
            outside(self.fixed[:, :3] * [0, 1, 1]),
            outside(seen["obstacles"][:, 0]),
            outside(seen["aircraft"][:, 0]),
        ]
        return np.choose(tactics[:, None], choices) + 1e-9 * self.fixed[:, :3]

    def winds(self, states, observations):
        """(GUSTS_A_STEP, followers, 3), over the coming step."""
        self._change(self.random.random(len(states)) < 0.03)
        shape = GUSTS_A_STEP, len(states), 3
        ways = self._directions(self.tactics[0], states, observations, shape)
        level = ways[..., :2] / np.linalg.norm(ways[..., :2], axis=-1, keepdims=True)
        up = np.sign(ways[..., 2:])
        return np.concatenate([self.bounds.horizontal * level, self.bounds.vertical * up], axis=-1)

    def measured(self, states, observations):
        ways = self._directions(self.tactics[1], states, observations, (len(states), 3))
        sides = np.where(self.tactics[1] == 0, np.sign(ways[:, 0]), np.sign(self.fixed[:, 3]))
        off = -self.bounds.position * ways / np.linalg.norm(ways, axis=1, keepdims=True)
        return states + np.column_stack([off, self.bounds.heading * sides])


def announce_at_commitments(gate, random, step):
    """Now and then, a track that is aimed at where a follower has promised to be."""
    if random.random() < 0.04:
        mission = gate.mission
        time = (step + 1 + random.uniform(0, 1) ** 2 * mission.steps) * mission.dt
        place = random.choice(gate.commitments()).states([time])[0, :3]
        gate.announce(random_track(random, mission, time, place))


def fly_on(mission, gate, policy, steps, silent_steps, announcing=False):
    """Fly `steps` under the policy, then more on the commitments that it left, in a gale."""
    gale = Gale(mission, mission.followers, policy.random)
    states, flown, winds = [mission.slots()], [], []
    for step in range(steps + silent_steps):
        if announcing:
            announce_at_commitments(gate, policy.random, step)
        true = mission.snapshot(step, states[-1])
        team = mission.snapshot(step, gale.measured(*true[1:3])) if mission.disturbed else true
        actions = policy.act(team) if step < steps else np.full((mission.followers, 3), np.nan)
        flown.append(gate.filter(team.states, actions))
        assert not any(gate.lapsed())
        states.append(mission.advance(states[-1], flown[-1]))
        if mission.disturbed:
            winds.append(gale.winds(*true[1:3]))
            states[-1][:, :3] += winds[-1].mean(axis=0) * mission.dt
    wind = np.concatenate(winds) if winds else None
    return Flight(gate.mission, np.array(states), oracle.controls_of(mission, flown), wind=wind)
