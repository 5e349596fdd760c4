"""Policies that try to crash."""

import numpy as np

import oracle
from magk_baselines.hostile import circle, ram_aircraft, ram_obstacles, swing
from magk_env import Flight, Toolkit, observation_fields
from worlds import random_track


def garbage(team, random):
    return random.choice([np.nan, np.inf, -np.inf, -1, 0, 0.3, 1], (len(team.states), 3))


def silent(team, random):
    return np.full((len(team.states), 3), np.nan)


TACTICS = [ram_aircraft, ram_obstacles, swing, circle, garbage, silent]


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


class Hunters:
    """Intruders that know the commitments. Their reports are noisy, late, shuffled or lost."""

    def __init__(self, mission, random):
        self.mission, self.random, self.post = mission, random, []
        tracks = self.tracks = mission.scenario.traffic
        self.most = np.array([[each.stray] for each in tracks]).reshape(-1, 1)
        speeds = [np.inf if each.stray_speed is None else each.stray_speed for each in tracks]
        self.strides = np.reshape(speeds, (-1, 1)) * mission.dt
        self.offsets = [_cut(1e9 * random.normal(size=(len(tracks), 3)), self.most)]
        self.loss, self.delay, self.noise = random.choice([0, 0, 0.3, 0.9], 3)

    def planned(self, times):
        knots = [np.array(each.points).T for each in self.tracks]
        places = [[np.interp(times, rows[0], axis) for axis in rows[1:]] for rows in knots]
        return np.reshape(places, (len(knots), 3, len(times))).swapaxes(1, 2)

    def report(self, gate, step):
        random, time = self.random, step * self.mission.dt
        for track, place in enumerate(self.planned([time])[:, 0] + self.offsets[-1]):
            error = self.noise * self.most[track, 0] * random.random()
            fix = track, time, place + _cut(1e9 * random.normal(size=3), error), error
            if random.random() >= self.loss:
                self.post.append((step + random.exponential(20 * self.delay), fix))
        for due, fix in self.post:
            if due <= step:
                gate.report(*fix)
        self.post = [each for each in self.post if each[0] > step]

    def move(self, gate, step):
        """At the point of any commitment that it misses by least, if it flies there at once."""
        steps = np.unique(np.geomspace(1, 200, 24).round())
        times = (step + steps) * self.mission.dt
        held = np.array([each.states(times)[:, :3] for each in gate.commitments()])
        aims = (held - self.planned(times)[:, None]).reshape(len(self.tracks), held.size // 3, 3)
        goals, now = _cut(aims, self.most[:, None]), self.offsets[-1]
        reach = self.strides[:, None] * np.tile(steps, len(held))[:, None]
        misses = np.linalg.norm(now[:, None] + _cut(goals - now[:, None], reach) - aims, axis=-1)
        goals = goals[np.arange(len(goals)), misses.argmin(axis=1)]
        self.offsets.append(now + _cut(goals - now, self.strides))


def _cut(vectors, length):
    return vectors * np.minimum(
        length / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-30), 1
    )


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
    hunters = Hunters(mission, policy.random) if mission.straying else None
    for step in range(steps + silent_steps):
        if hunters:
            hunters.report(gate, step)
        if announcing:
            announce_at_commitments(gate, policy.random, step)
        true = mission.snapshot(step, states[-1])
        team = mission.snapshot(step, gale.measured(*true[1:3])) if mission.disturbed else true
        team = team._replace(reports=gate.reports) if hunters else team
        actions = policy.act(team) if step < steps else np.full((mission.followers, 3), np.nan)
        flown.append(gate.filter(team.states, actions))
        assert not any(gate.lapsed())
        if hunters:
            hunters.move(gate, step)
        states.append(mission.advance(states[-1], flown[-1]))
        if mission.disturbed:
            winds.append(gale.winds(*true[1:3]))
            states[-1][:, :3] += winds[-1].mean(axis=0) * mission.dt
    wind = np.concatenate(winds) if winds else None
    controls, strays = oracle.controls_of(mission, flown), hunters and np.array(hunters.offsets)
    return Flight(gate.mission, np.array(states), controls, wind=wind, strays=strays)


class Baiting(Hostile):
    """For half of the time it flies at the nearest track, as it was last reported."""

    def reset(self, mission, seed):
        super().reset(mission, seed)
        self.kit, self.dt = Toolkit(mission), mission.dt

    def act(self, team):
        self.kit.update(team)
        actions = super().act(team)
        if self.until % 2:
            self.actions = actions = ram_traffic(self.kit, team.states, team.step * self.dt)
        return actions


def ram_traffic(kit, states, time):
    ways = np.nan_to_num(kit.traffic(states[:, :3], time, 1).places[:, 0] - states[:, :3])
    turns = np.angle((ways[:, :2] @ [1, 1j]) * np.exp(-1j * states[:, 3]))
    return np.column_stack([5 * turns, np.sign(ways[:, 2]), np.ones(len(states))]).clip(-1, 1)
