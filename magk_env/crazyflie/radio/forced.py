"""Planning the forced landing of drones that have lost their positions.

Such a drone cannot hold still. Its estimator knows of no drag, so whatever it is told, it tends
back to the velocity that it had. It has a second or two in which it is still about where it thinks.
"""

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from magk_env.crazyflie.airframe import DOWNWASH, clearances
from magk_env.crazyflie.clock import braked, eased, smooth_step
from magk_env.crazyflie.site import Site
from magk_env.jit import Floats

# From times to each drone's x, y, z and yaw then, as (times, drones, 4).
Reference: TypeAlias = Callable[[Floats], Floats]

SINK_RATE, _SINK_RAMP = 1.0, 0.6  # m/s, as after a fall of 5 cm, and the seconds to reach it
LONGEST_DELAY = 2.0  # s for which it may keep to its course
_DELAYS = np.arange(0, LONGEST_DELAY + 0.01, 0.2)
_TEAM_DELAYS = np.arange(0, 3.01, 0.2)  # and the others, to stay ahead of one that does
_DIRECTIONS = np.exp(1j * np.arange(8) * np.pi / 4)  # of level moves
_MOVE_SECONDS = 1.2
_DRAGS = np.array([0.0, 0.45])  # 1/s; the first is a drone whose positions come back
_DRIFT = 0.05  # m/s², in any direction, from the biases of its sensors
# Seconds ago that it had the velocity to which its estimator has fitted its tilt, and that the
# estimate began to stray: the loss takes 0.5 s to notice, and the filter lags by up to 0.7 s more.
_PAST, _STRAYING = 1.2, 0.8
_STEP = 0.08  # s between checks
_ROOM, _APART = 0.15, 1.8  # m from solids, and ellipsoids from drones; more is no better
_ENOUGH = 0.05  # m from solids, for a way down that needs no step aside
_COST_OF_SOLIDS, _COST_OF_DRIFT = 1.0, 0.3  # for each metre
_COST_OF_DOWNWASH, _COST_OF_EFFORT = 0.1, 0.01  # for each ellipsoid², and each second or metre


class Descent(NamedTuple):
    """Keep to the course until `stops`, add a level `move`, and sink from `sinks` on."""

    stops: float
    sinks: float = np.inf
    move: complex = 0j

    def offsets(self, times: Floats) -> Floats:
        """(times, 1, 4) from the course, and on through the floor: its height is in doubt."""
        moved = self.move * smooth_step((times - self.stops) / _MOVE_SECONDS)
        sunk = SINK_RATE * _SINK_RAMP * eased((times - self.sinks) / _SINK_RAMP)
        return np.column_stack([moved.real, moved.imag, -sunk, 0 * sunk])[:, None]

    def settles(self, braking: float) -> float:
        """When it has nothing left to do but sink at a steady rate."""
        moving = max(braking, _MOVE_SECONDS * bool(self.move))
        return max(self.stops + moving, self.sinks + _SINK_RAMP)

    def follow(self, course: Reference, braking: float) -> Reference:
        return lambda times: course(braked(times, self.stops, braking)) + self.offsets(times)


class Plan(NamedTuple):
    stops: float  # when the drones that have positions begin to brake
    descents: dict[int, Descent]
    ends: dict[int, Floats]  # about where each will come to lie
    # Metres from an airframe to a solid on the way, if its sensors do not drift:
    gap: float  # the least, on these ways down
    room: dict[int, float]  # the most that any way would leave each drone


def plan_descents(
    site: Site,
    course: Reference,
    now: float,
    blind: Collection[int],
    braking: float,
    horizon: float,
    team_stops: bool,
    gone: Collection[int] = (),
    sidesteps: bool = True,
) -> Plan:
    """The ways down that keep furthest from solids, and then from other drones.

    Any drone may keep to `course` for up to `horizon` seconds, to pass an obstacle or to make way.
    Those that are not `blind` then stop together if `team_stops`, and otherwise keep to it.
    Those that are `gone` keep to it anyway, since their part of it is already a way down.
    """
    heights = course(np.array([now]))[0, :, 2]
    waits = _TEAM_DELAYS if gone else _DELAYS
    seconds = waits[-1] + _SINK_RAMP + heights.clip(0, site.room[1, 2]).max() / SINK_RATE
    times = now + np.arange(-_PAST, seconds, _STEP)
    stops = (now + _DELAYS[max(horizon, 0) >= _DELAYS]).tolist()
    near, far = ((metres * _DIRECTIONS).tolist() * sidesteps for metres in (0.3, 0.55))
    downs = [Descent(when, when, move) for when in stops for move in [0j, *near]]
    downs += [Descent(now, now + 0.6, move) for move in near + far]
    on = Descent(times[-1])
    holds = [Descent(now + wait) for wait in waits[max(horizon, 0) >= waits].tolist()]
    holds = holds if team_stops else [on]
    stopping = {
        when: course(braked(times, when, braking))
        for when in {each.stops for each in [*downs, *holds, on]}
    }

    def paths(options: list[Descent], drones: list[int]) -> Floats:
        """(options, drags, times, drones, 3)"""
        laid = [stopping[each.stops][:, drones] + each.offsets(times) for each in options]
        return np.array(laid)[:, None, ..., :3]

    ahead, drones = times >= now, sorted(blind)
    slid = _slide(paths(downs, drones))[:, :, ahead]
    drift = _DRIFT / 2 * (times[ahead] - now + _STRAYING)[:, None] ** 2 * (slid[..., 2] > 0)
    clear = clearances(site.scenery, slid)[0]
    gaps = (clear - drift).min(axis=(1, 2))
    own = _COST_OF_SOLIDS * np.maximum(_ROOM - gaps, 0) + _COST_OF_DRIFT * drift.max(axis=(1, 2))
    own += _COST_OF_EFFORT * np.array([[each.stops - now + abs(each.move)] for each in downs])
    groups = [(slid[..., [index], :], own[:, index]) for index in range(len(drones))]
    sighted = [drone for drone in range(len(heights)) if drone not in {*blind, *gone}]
    team = paths(holds, sighted)[:, :, ahead].repeat(len(_DRAGS), axis=1)
    fixed = _slide(paths([on], sorted(gone)))[:, :, ahead], np.zeros(1)
    groups = [(team, _COST_OF_EFFORT * waits[: len(holds)]), *groups, fixed]
    # One that must go on needs all those ahead of it to go on too, which no single turn finds.
    alone = own.argmin(axis=0).tolist()
    together = [max(alone, key=lambda choice: downs[choice].stops) for _ in alone]
    starts = {(0, *alone, 0), (0, *together, 0)}
    _, (first, *rest, _) = min(_cheapest(groups, list(start)) for start in starts)
    chosen = list(zip(drones, rest, range(len(drones)), strict=True))
    return Plan(
        holds[first].stops,
        {drone: downs[choice] for drone, choice, _ in chosen},
        {drone: slid[choice, :, -1, at].mean(axis=0) for drone, choice, at in chosen},
        min((float(clear[choice, ..., at].min()) for _, choice, at in chosen), default=np.inf),
        dict(zip(drones, clear.min(axis=(1, 2)).max(axis=0).tolist(), strict=True)),
    )


def plan_escapes(
    site: Site, course: Reference, when: float, braking: float, horizon: float
) -> Plan:
    """For a team that has lost its links, and all its positions with them."""
    everyone = range(course(np.array([when])).shape[1])
    search = partial(plan_descents, site, course, when, everyone, braking, horizon, True)
    plan = search(sidesteps=False)  # ten times quicker
    return plan if plan.gap >= _ENOUGH else search()


def _slide(commanded: Floats) -> Floats:
    """Where drones would really be under each drag, up to where they meet the floor."""
    level = commanded * [1, 1, 0]
    velocities = np.gradient(level, _STEP, axis=2)
    unfelt = (velocities[:, :, :1] - velocities) * _DRAGS[:, None, None, None]
    unfelt[:, :, : round((_PAST - _STRAYING) / _STEP)] = 0
    places = commanded + np.cumsum(np.cumsum(unfelt, axis=2), axis=2) * _STEP**2
    last = np.cumsum(places[..., 2:] > 0, axis=2).clip(max=places.shape[2] - 1)
    index = np.minimum(last, np.arange(places.shape[2])[:, None, None])
    return np.asarray(np.take_along_axis(places, index, axis=2).clip([-np.inf, -np.inf, 0]))


def _cheapest(groups: list[tuple[Floats, Floats]], choices: list[int]) -> tuple[float, list[int]]:
    """The total cost, and an option for each group of paths and their costs.

    From the first `choices`, each in turn makes way for the rest.
    """
    totals = [0.0] * len(groups)
    scaled = [(paths / DOWNWASH).astype(np.float32) for paths, _ in groups]
    for turn in [*range(len(groups))] * 2:
        others = [paths[choices[at]] for at, paths in enumerate(scaled) if at != turn]
        own, other = scaled[turn][..., None, :], np.concatenate(others, axis=2)[:, :, None]
        squares = sum((own[..., axis] - other[..., axis]) ** 2 for axis in range(3))
        apart = np.sqrt(np.min(squares, axis=(1, 2, 3), initial=_APART**2))
        costs = groups[turn][1] + _COST_OF_DOWNWASH * ((_APART - apart) ** 2).sum(axis=1)
        choices[turn] = int(costs.argmin())
        totals[turn] = float(costs.min() + groups[turn][1][choices[turn]]) / 2  # pairs count twice
    return sum(totals), choices
