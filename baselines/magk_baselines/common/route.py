"""A route for each follower that keeps near its slot and does not lead into walls.

It is the cheapest way through a lattice of places beside and above the moving slot, found by
dynamic programming. It knows nothing of the turn limit, which is the controller's business.
Lengths are in turn radii, and times in turn radii / top speed.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from magk_baselines.common.traffic import traffic_gaps
from magk_baselines.common.units import Array
from magk_baselines.common.wind import disturbance_margin
from magk_env import Mission, Snapshot, Toolkit

INTERVAL, AHEAD, RENEWAL = 0.2, 60, 20  # between nodes; and in nodes, a search and its use
CELL, CELL_UP = 0.05, 0.04
SPARE, BELOW, ABOVE = 14, 5, 9  # cells: past the slot and past the leader, down, up
SIDESTEPS, CLIMBS = np.arange(-2, 3), np.arange(-1, 2)  # cells, from one node to the next
SWERVING, HURRYING, CROWDING = 3.0, 1.5, 100.0  # weights, against the distance from the slot
GUST = 1.0  # in wind, the margin grows by its drift in this time
# Pursuit aims further ahead the further off it is, which cuts corners.
LEAD, LEAD_BEHIND, LEAD_ASIDE, LEAST_LEAD = 0.9, 0.9, 0.7, 0.3
TURN_GAIN, SPEED_GAIN, SPEED_BIAS = 2.4, 0.9, 0.05


class Route:
    """It keeps `margin` where it can: from obstacles, traffic and the others' routes."""

    def __init__(self, mission: Mission, margin: float) -> None:
        self._mission, self._kit = mission, Toolkit(mission)
        self._margin = margin * self._kit.turn_radius + float(disturbance_margin(self._kit, GUST))
        self._interval = INTERVAL / self._kit.highest[0]
        self._speed = mission.leader.speed
        nodes = int(mission.steps * mission.dt / self._interval) + AHEAD + 2
        self._cells = np.zeros((nodes, mission.followers, 2), int)  # left of the slot, and up
        self._step, self._node = 0, -RENEWAL

    def update(self, team: Snapshot) -> None:
        time = team.step * self._mission.dt
        self._kit.update(team)
        new_formation = not np.array_equal(
            self._kit.slots(0, team.step), self._kit.slots(0, self._step)
        )
        self._step, node = team.step, min(int(time / self._interval), len(self._cells) - AHEAD)
        if new_formation or not 0 <= node - self._node < RENEWAL:
            self._node, times = node, (node + np.arange(AHEAD)) * self._interval
            slots, others = self._kit.slots(times, team.step), [self._mission.leader.states(times)]
            for follower, cells in enumerate(self._cells[node : node + AHEAD].swapaxes(0, 1)):
                cells[:] = self._search(
                    times, slots[:, follower], cells[0], np.array(others)[..., :3]
                )
                others.append(self._shifted(slots[:, follower], cells))

    def states(self, times: Array, follower: int) -> Array:
        """The route's place and the slot's heading, at times up to 8 ahead."""
        nodes = np.clip(times / self._interval, 0, self._node + AHEAD - 1.001)
        before, share = nodes.astype(int), nodes[:, None] % 1
        cells = self._cells[:, follower]
        slots = self._kit.slots(times, self._step)[:, follower]
        return self._shifted(slots, (1 - share) * cells[before] + share * cells[before + 1])

    def pursue(self, follower: int, time: float, state: Array, wind: Array) -> Array:
        """The control that makes for the furthest place on it that is in plain sight."""
        kit, speed, radius = self._kit, self._speed, self._kit.turn_radius
        now = self.states(np.array([time]), follower)[0]
        behind, aside = map(float, _to_body(now[3], now - state))
        lead = LEAD * radius + LEAD_BEHIND * max(behind, 0) + LEAD_ASIDE * abs(aside)
        lead = max(lead, 2 * self._mission.dt * speed)
        nearest = LEAST_LEAD * radius - np.copysign(np.hypot(behind, aside * (behind > 0)), behind)
        leads = np.linspace(lead, min(nearest, lead), 8)
        ways = self.states(time + leads / speed, follower)[:, :3] - state[:3]
        shares = np.linspace(0, 1, 9)[:, None]
        places = state[:3] + shares[..., None] * ways
        gaps = kit.distances(places)[0]
        if kit.track_count:
            seconds = np.maximum(np.linalg.norm(ways, axis=1) / speed, self._mission.dt)
            flight = time + shares * seconds, ways / seconds[:, None], seconds.max() / 8
            gaps = np.minimum(gaps, traffic_gaps(kit, places, *flight))
        blocked = (gaps < min(gaps[0, 0], self._margin) / 2).any(axis=0)
        chosen = -1 if blocked.all() else blocked.argmin()

        length = max(float(np.linalg.norm(ways[chosen])), LEAST_LEAD * radius)
        way = ways[chosen] - wind * length / speed
        forward, left = _to_body(state[3], way)
        gain = TURN_GAIN * kit.highest[2] / min(length, LEAD * radius)
        bias = max(SPEED_BIAS - 1 + speed / kit.highest[2], 0)  # lost ground is hard to win back
        control = [
            min(gain, 1 / self._mission.dt) * np.arctan2(left, forward),
            np.arctan2(way[2], np.hypot(forward, left)),
            speed * (1 + bias + SPEED_GAIN * (np.linalg.norm(way) - leads[chosen]) / radius),
        ]
        return np.array(control).clip(kit.lowest, kit.highest)

    def _shifted(self, slots: Array, cells: Array) -> Array:
        left, up = np.moveaxis(cells * [CELL, CELL_UP] * self._kit.turn_radius, -1, 0)
        x, y, z, heading = np.moveaxis(slots, -1, 0)
        shifted = x - left * np.sin(heading), y + left * np.cos(heading), z + up, heading
        return np.stack(np.broadcast_arrays(*shifted), axis=-1)

    def _search(self, times: Array, slots: Array, start: Array, others: Array) -> Array:
        """The cell at each node. `others` are the places of the leader and of earlier followers."""
        kit, radius, leader = self._kit, self._kit.turn_radius, others[0, 0] - slots[0, :3]
        to_leader = (
            np.array([_to_body(slots[0, 3], leader)[1] / CELL, leader[2] / CELL_UP]) / radius
        )
        known = np.clip([(0, 0), start, to_leader], -100, 100).round().astype(int)
        low = np.minimum(np.subtract(known[::2].min(axis=0), [SPARE, BELOW]), known[1])
        high = np.maximum(np.add(known[::2].max(axis=0), [SPARE, ABOVE]), known[1])
        cells = np.moveaxis(np.mgrid[low[0] : high[0] + 1, low[1] : high[1] + 1], 0, -1)
        places = self._shifted(slots[:, None, None], cells)[..., :3]

        lacking = np.maximum(self._margin - kit.distances(places)[0], 0)
        if kit.track_count:
            lacking += np.maximum(self._margin - self._from_traffic(times, places, -low[1]), 0)
        along = _to_body(slots[:, 3], others - slots[:, :3])[0]
        for other in others[np.abs(along).min(axis=1) < kit.separation[0] + self._margin]:
            apart = np.linalg.norm((places - other[:, None, None]) / kit.separation, axis=-1)
            lacking += np.maximum(self._margin + (1 - apart) * kit.separation[0], 0) / 10
        costs = np.linalg.norm(cells * [CELL, CELL_UP], axis=-1) + CROWDING * lacking / radius
        pace = np.linalg.norm(np.diff(places, axis=0), axis=-1) / self._interval / kit.highest[2]
        costs[1:] += HURRYING * np.maximum(pace - 1, 0)
        return np.asarray(_cheapest(costs, known[1] - low) + low)

    def _from_traffic(self, times: Array, places: Array, level: int) -> Array:
        """The gap at each place of the lattice, whose layer `level` is at the slot's height."""
        kit, times = self._kit, times[:, None, None]
        velocities = np.gradient(places, self._interval, axis=0)
        gaps = traffic_gaps(kit, places, times, velocities, self._interval)
        # A slot that climbs or descends steeply leaves no way over a track, nor back from under it.
        slope = velocities[..., 2] / self._speed
        is_steep = (slope > kit.highest[1] / 2) | (slope < kit.lowest[1] / 2)
        return np.where(is_steep, np.minimum(gaps, gaps[..., [level]]), gaps)


def _cheapest(costs: Array, start: Array) -> Array:
    """The way from the cell `start` through `costs` (nodes, across, up), a cell at each node."""
    slopes = np.add.outer((SIDESTEPS * CELL) ** 2, (CLIMBS * CELL_UP) ** 2) / INTERVAL**2
    border = (0, 0), (SIDESTEPS[-1],) * 2, (CLIMBS[-1],) * 2
    to_go = np.pad(costs, border, constant_values=np.inf)
    inner = to_go[:, SIDESTEPS[-1] : -SIDESTEPS[-1], CLIMBS[-1] : -CLIMBS[-1]]
    moves = sliding_window_view(to_go, slopes.shape, axis=(1, 2))
    for node in reversed(range(len(costs) - 1)):
        options = np.moveaxis(moves[node + 1], (2, 3), (0, 1)) + SWERVING * slopes[..., None, None]
        inner[node] += options.min(axis=(0, 1))
    way = [start]
    for options in moves[1:]:
        side, up = divmod((options[tuple(way[-1])] + SWERVING * slopes).argmin(), len(CLIMBS))
        way.append(way[-1] + [SIDESTEPS[side], CLIMBS[up]])
    return np.array(way)


def _to_body(heading: Array, offset: Array) -> tuple[Array, Array]:
    """Forward and left."""
    x, y, cos, sin = offset[..., 0], offset[..., 1], np.cos(heading), np.sin(heading)
    return x * cos + y * sin, y * cos - x * sin
