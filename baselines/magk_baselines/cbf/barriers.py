"""High-order control barriers, as linear constraints on one follower's control.

The rate of a distance d does not depend on the turn rate. So each barrier is h = d + reach · d',
where d' is that rate in level flight, and its constraint is h' ≥ -decay · h. While h ≥ 0, d can
only approach 0. In wind, both h and its constraint allow for the worst that the bounds admit.
Lengths are in turn radii and times in turn radii / top speed. A row (a, b) means that
a · change + b ≥ 0, for a change in (turn / limit, climb, speed / top speed).
"""

from typing import NamedTuple

import numpy as np

from magk_baselines.common.traffic import closest
from magk_baselines.common.units import Array, control_units
from magk_env import Toolkit

_EPSILON = 1e-5  # for derivatives by finite differences
_TRACKS, _PREVIEWS = 6, (0.0, 0.3, 0.6)  # the nearest so many tracks, at each of these times ahead


class Barrier(NamedTuple):
    reach: float
    decay: float
    margin: float


class _Hazards(NamedTuple):
    """Obstacles or aircraft, one to a row."""

    gaps: Array
    normals: Array  # the gradients of `gaps`, here and a small step of level flight further on
    headings: Array
    blown: Array | int  # how many of the pair the wind moves
    controls: Array | None = None  # of aircraft


def obstacle_rows(
    kit: Toolkit, barrier: Barrier, state: Array, control: Array, obstacles: Array
) -> Array:
    ahead = _level(state[3])
    places = state[:3] + np.array([0 * ahead, _EPSILON * kit.turn_radius * ahead])
    gaps, normals = kit.distances(places[:, None], obstacles)
    hazards = _Hazards(gaps[0] / kit.turn_radius, normals, np.zeros(1), 1)
    return _rows(kit, barrier, state, control, hazards)


def aircraft_rows(
    kit: Toolkit, barrier: Barrier, state: Array, control: Array, others: Array, theirs: Array
) -> Array:
    """For others in these states, who fly the controls `theirs`. The first is the leader."""
    stretch = kit.separation[0] / kit.separation
    offsets = (state[:3] - others[:, :3]) / kit.turn_radius
    closing = _level(state[3]) - _level(others[:, 3])
    stretched = np.array([offsets, offsets + _EPSILON * closing]) * stretch
    apart = np.maximum(np.linalg.norm(stretched, axis=-1, keepdims=True), 1e-9)
    gaps = apart[0, :, 0] - kit.separation[0] / kit.turn_radius
    normals = stretched * stretch / apart
    blown = 1 + (np.arange(len(others)) > 0)  # the leader is not
    hazards = _Hazards(gaps, normals, others[:, 3], blown, theirs)
    return _rows(kit, barrier, state, control, hazards)


def traffic_rows(
    kit: Toolkit, barrier: Barrier, state: Array, control: Array, time: float
) -> tuple[Array, Array]:
    """For the nearest tracks, and their numbers.

    Traffic may be much faster than the follower, so here h is the least gap within `reach` if both
    fly straight on. A track that is about to begin counts from where its velocity would put it now.
    """
    previews = np.array(_PREVIEWS) / kit.highest[0]
    near = kit.traffic(state[:3], time + previews, _TRACKS)
    tracks, firsts = np.unique(near.tracks, return_index=True)
    tracks, chosen = tracks[tracks >= 0], np.divmod(firsts[tracks >= 0], _TRACKS)
    places = (near.places - near.velocities * previews[:, None, None])[chosen]
    axes = near.separations[chosen] / kit.turn_radius

    (reach, decay, margin), (turn, climb, speed) = barrier, control / control_units(kit)
    course, rising = _course(_level(state[3]), climb)
    closing, stretch = speed * course - near.velocities[chosen] / kit.highest[2], axes[:, :1] / axes
    offsets, changes = (state[:3] - places) / kit.turn_radius * stretch, reach * closing * stretch
    misses, shares = closest(offsets, changes)
    apart = np.maximum(np.linalg.norm(misses, axis=-1), 1e-30)
    normal, until = misses * stretch / apart[:, None], reach * shares
    sideways = until * speed * np.cos(climb) * (normal @ _level(state[3] + np.pi / 2))
    slopes = np.column_stack([sideways, speed * normal @ rising, normal @ course])
    value, rate = apart - axes[:, 0] - margin, sideways * turn + _dot(normal, closing)
    spare = rate + decay * value - _allowance(kit, normal, until, decay)
    return np.column_stack([slopes, spare]), tracks


def _rows(kit: Toolkit, barrier: Barrier, state: Array, control: Array, hazards: _Hazards) -> Array:
    gaps, normals, headings, blown, theirs = hazards
    (reach, decay, margin), normal, units = barrier, normals[0], control_units(kit)
    gradient = normal + reach * (normals[1] - normal) / _EPSILON  # of h
    turn, climb, speed = control / units
    ahead, left = _level(state[3]), _level(state[3] + np.pi / 2)
    course, rising = _course(ahead, climb)
    slopes = np.column_stack([reach * normal @ left, speed * gradient @ rising, gradient @ course])
    value = gaps - margin + reach * normal @ ahead
    rate = slopes[:, 0] * turn + slopes[:, 2] * speed
    if theirs is not None:
        turn, climb, speed = (theirs / units).T
        value -= reach * _dot(normal, _level(headings))
        rate -= reach * turn * _dot(normal, _level(headings + np.pi / 2))
        rate -= speed * np.cos(climb) * _dot(gradient, _level(headings))
        rate -= speed * np.sin(climb) * gradient[:, 2]
    spare = rate + decay * value - blown * _allowance(kit, gradient, reach, decay)
    return np.column_stack([slopes, spare])


def _allowance(kit: Toolkit, gradient: Array, reach: Array | float, decay: float) -> Array:
    """What the worst wind and noise can take from a constraint, by moving one aircraft."""
    gust = np.hypot(*gradient[:, :2].T) * kit.wind[0] + abs(gradient[:, 2]) * kit.wind[1]
    gust /= kit.highest[2]
    hidden = kit.noise[0] / kit.turn_radius + reach * (gust + kit.noise[1])
    return np.asarray(gust + decay * hidden)


def _course(ahead: Array, climb: float) -> tuple[Array, Array]:
    """The direction of flight, and its derivative by the climb."""
    cos, sin = np.cos(climb), np.sin(climb)
    return cos * ahead + [0, 0, sin], -sin * ahead + [0, 0, cos]


def _level(heading: Array) -> Array:
    return np.array([np.cos(heading), np.sin(heading), 0 * heading]).T


def _dot(one: Array, other: Array) -> Array:
    return np.asarray((one * other).sum(axis=-1))
