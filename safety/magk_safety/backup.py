"""The trajectory backup set: the leader's path, with the margins that make it safe to rejoin."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

from magk_env.compiled import Floats, inline
from magk_env.errors import MagkError
from magk_env.geometry.contact import Spacing, widened
from magk_env.geometry.drift import LONGEST_JOIN, drift_bound
from magk_env.geometry.vehicle import turn_limit
from magk_env.mission import Mission
from magk_env.sealing import sealed, stays_sealed


class NoGuaranteeError(MagkError, RuntimeError):
    """Gatekeeper cannot promise safety here, so it flies nothing."""


@stays_sealed
class Backup(NamedTuple):
    margin: float  # m that an aircraft can be from its commitment
    spacing: Spacing  # between commitments: the separation and both margins
    unsafe_lags: Floats  # sorted rows of (from, to), in seconds


_KNOWN: WeakKeyDictionary[Mission, Backup] = WeakKeyDictionary()


def backup_set(mission: Mission) -> Backup:
    """Check that a mission's leader path is a valid backup set, and return its margins."""
    if mission not in _KNOWN:
        _KNOWN[mission] = sealed(_examine(mission))
    return _KNOWN[mission]


def _examine(mission: Mission) -> Backup:
    world, leader = mission.world, mission.leader
    vehicle, name = world.vehicle, mission.scenario.name or "this scenario"
    margin = drift_bound(vehicle, world.path, world.dt)
    if world.dt * turn_limit(vehicle) > 3:
        raise NoGuaranteeError(
            f"{name}: a step of {world.dt:g} s is half a circle; use a shorter dt"
        )
    if leader.ending_clearance <= 0:
        raise NoGuaranteeError(
            f"{name}: the leader's path has no safe ending: from its goal, a straight run-out and "
            "both holding circles meet an obstacle or a wall; move or turn the goal"
        )
    clearance = min(leader.clearance, leader.ending_clearance)
    if clearance < margin:
        raise NoGuaranteeError(
            f"{name}: the leader's path passes {clearance:.3g} m from an obstacle or wall, and at "
            f"steps of {world.dt:g} s a follower on it may drift {margin:.3g} m; use a shorter dt"
        )
    spacing = widened(world.spacing, 2 * margin)
    file_length = 2 * mission.followers * spacing.radius + LONGEST_JOIN * vehicle.turn_radius
    longest = leader.duration + file_length / vehicle.speed_max
    return Backup(margin, spacing, leader.unsafe_lags(spacing, longest))


@inline
def lags_conflict(backup: Backup, lag: float, other: float) -> bool:
    """Whether two aircraft that stay on the path at these lags might ever come too close."""
    difference = abs(lag - other)
    for row in range(len(backup.unsafe_lags)):
        if difference <= backup.unsafe_lags[row, 1]:
            return bool(difference >= backup.unsafe_lags[row, 0])
    return True
