"""The trajectory backup set: the leader's path, with the margins that make it safe to rejoin."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeVar
from weakref import ref

from magk_env.errors import MagkError
from magk_env.geometry.contact import Margin
from magk_env.geometry.spacing import Spacing, widened
from magk_env.geometry.vehicle import default_step, turn_limit
from magk_env.jit import Floats, inline
from magk_env.jit.readonly import readonly, stays_readonly
from magk_env.leader.routing import leader_berth
from magk_env.mission import Mission
from magk_env.tracking.drift import LONGEST_JOIN
from magk_env.tracking.tube import Tube, margin_of
from magk_safety.core.holding import Holding, holding_for
from magk_safety.errors import NoGuaranteeError

Made = TypeVar("Made")

SPARE = 1.01  # on a distance that a refusal asks for, so that it is enough once rounded


@stays_readonly
class Backup(NamedTuple):
    holding: Holding
    spacing: Spacing  # between commitments: the separation and both tubes
    unsafe_lags: Floats  # sorted rows of (from, to), in seconds


# A WeakKeyDictionary runs Python code when a key dies, and Ctrl-C would be lost in it.
_KNOWN: dict[ref[Mission], Backup] = {}


def backup_set(mission: Mission) -> Backup:
    """Check that a mission's leader path is a valid backup set, and return its margins."""
    if ref(mission) not in _KNOWN:
        _KNOWN[ref(mission, _KNOWN.pop)] = readonly(advised(_examine, mission))
    return _KNOWN[ref(mission)]


def advised(make: Callable[[Mission], Made], mission: Mission) -> Made:
    """`make(mission)`. A refusal gains the scenario's name, and a step found to pass, if any."""
    try:
        return make(mission)
    except NoGuaranteeError as error:
        refusal = f"{mission.scenario.name or 'this scenario'}: {error}"
    usual = default_step(mission.world.vehicle)
    for dt in (float(f"{usual / 5**power:.2g}") for power in range(4)):
        with suppress(MagkError):
            if dt < 0.9 * mission.dt:
                make(Mission(mission.scenario, dt, mission.fixed_speed))
                refusal += f"; use a shorter dt, such as {dt:g}"
                break
    raise NoGuaranteeError(refusal)


def _examine(mission: Mission) -> Backup:
    world, leader, vehicle = mission.world, mission.leader, mission.world.vehicle
    if world.dt * turn_limit(vehicle) > 3:
        raise NoGuaranteeError(f"a step of {world.dt:g} s can turn half a circle")
    if leader.speed < vehicle.speed_min or (mission.fixed_speed and mission.disturbed):
        raise NoGuaranteeError("followers held at top speed can match no slower leader and no wind")
    holding = holding_for(mission)
    time, solid = leader.first_touch(holding.tube)
    if solid >= 0:
        raise NoGuaranteeError(_too_close(mission, holding.tube, time, solid))
    time, track = leader.first_meeting(world.traffic, leader_berth(mission.scenario))
    if track >= 0:
        raise NoGuaranteeError(
            f"the leader may come too near {mission.scenario.track_name(track)} at {time:.4g} s"
            + (", past its goal" if time > leader.duration else ", within its tracking bounds")
        )
    spacing = between_tubes(world.spacing, holding.spread)
    file_length = 2 * mission.followers * (spacing.radius + spacing.wide)
    file_length += LONGEST_JOIN * vehicle.turn_radius
    longest = leader.duration + file_length / leader.speed
    return Backup(holding, spacing, leader.unsafe_lags(spacing, longest))


def _too_close(mission: Mission, tube: Tube, time: float, solid: int) -> str:
    leader, scenario = mission.leader, mission.scenario
    if time > leader.duration and leader.ending_clearance <= 0:
        across = 2 * (leader.limits.turn_radius + SPARE * (tube.wide + scenario.keep_clear))
        return (
            "the leader's path has no safe ending: no way was found from its goal to a line that "
            f"is clear for ever, or to a clear circle {across:.4g} m across"
        )
    return (
        f"the leader's path is too near {scenario.solid_name(solid)} at {time:.4g} s"
        f"{', past its goal' if time > leader.duration else ''}: since a follower on it may "
        f"drift, it needs {room_needed(mission, margin_of(tube))}"
    )


def room_needed(mission: Mission, margin: Margin) -> str:
    wide, tall = (SPARE * (each + mission.scenario.keep_clear) for each in margin[1:])
    return f"{wide:.3g} m sideways or {tall:.3g} m vertically"


@inline
def between_tubes(spacing: Spacing, tube: Tube) -> Spacing:
    return widened(spacing, 2 * tube.wide, 2 * tube.tall)


@inline
def lags_conflict(backup: Backup, lag: float, other: float) -> bool:
    """Whether two aircraft that stay on the path at these lags might ever come too close."""
    difference = abs(lag - other)
    for row in range(len(backup.unsafe_lags)):
        if difference <= backup.unsafe_lags[row, 1]:
            return bool(difference >= backup.unsafe_lags[row, 0])
    return True
