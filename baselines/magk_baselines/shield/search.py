"""The shield's step. A backup turns, flies straight, and then circles until the flight ends."""

import math
from typing import NamedTuple

import numpy as np

from magk_env.kernels import (
    Floats,
    Pose,
    Records,
    World,
    first_hit,
    first_meeting,
    inline,
    kernel,
    lay,
    read_pose,
    to_control,
    turn_limit,
)

PIECES = 4  # of a plan: the policy's action, the turn, the straight and the circle
_ANGLES = 0.0, 0.2, -0.2, 0.45, -0.45, 0.8, -0.8, 1.3, -1.3  # of the turn, in radians
_STRAIGHTS = 0.0, 0.6, 1.5, 3.0, 6.0, 12.0  # turn radii / top speed

HELD = np.dtype(
    [
        ("actions", float, (PIECES, 3)),
        ("ends", int, PIECES),  # the step at which each gives way to the next; 0 with no backup
        ("shape", float, 3),  # the turn's angle, the straight's time and the circle's direction
        ("lapsed", bool),
    ],
    align=True,
)


class Team(NamedTuple):
    """A row for each follower, and a last one in which to try a backup."""

    held: Records
    plans: Records  # (followers + 1, PIECES) segments


class _Search(NamedTuple):
    world: World
    team: Team
    follower: int
    step: int
    pose: Pose
    margin: float


@kernel
def shield_team(
    world: World, team: Team, step: int, states: Floats, actions: Floats, margin: float, gust: float
) -> None:
    """Replace each action that no backup can follow. `margin` and `gust` are as in the settings."""
    wind, held = math.hypot(world.disturbance.horizontal, world.disturbance.vertical), team.held
    margin = margin * world.vehicle.turn_radius + world.disturbance.position
    margin += wind * gust / turn_limit(world.vehicle)
    for follower, state in enumerate(states):
        if math.isnan(state[0]):
            held[follower].ends[-1], held[follower].lapsed = 0, False
    for follower, state in enumerate(states):  # a newcomer's backup comes before any action
        if not math.isnan(state[0]) and held[follower].ends[-1] == 0:
            search = _Search(world, team, follower, step, read_pose(state), margin)
            _find(search, actions[follower], 0, -np.inf)
    for follower, state in enumerate(states):
        if math.isnan(state[0]):
            continue
        search, own = _Search(world, team, follower, step, read_pose(state), margin), held[follower]
        action, own.lapsed = actions[follower], False
        if math.isfinite(action[0] + action[1] + action[2]) and _find(search, action, 1, np.inf):
            continue
        # With half the margin, so that rounding never voids a backup that was clear.
        conflict = _conflict(search, follower, margin / 2, -np.inf)
        own.lapsed = conflict < np.inf and not _find(search, action, 0, conflict)
        piece = 0
        while own.ends[piece] <= step:
            piece += 1
        for axis in range(3):
            action[axis] = own.actions[piece, axis]


@kernel
def _find(search: _Search, action: Floats, steps: int, best: float) -> bool:
    """Whether a backup is clear after `steps` of the action. If so, the follower holds it.

    If not, it holds that whose first conflict is latest, if that is later than `best`.
    """
    last, trial = search.team.held[search.follower].shape, search.team.held[-1]
    is_finite = math.isfinite(action[1] + action[2])
    asked, speed = (action[1], action[2]) if is_finite else (0.0, 1.0)
    for axis in range(3):
        trial.actions[0, axis] = action[axis] if steps else 0.0
    trial.ends[0] = search.step + steps
    conflict = _try(search, asked, speed, (last[0], last[1], last[2] or 1.0), best)
    for count, climb in enumerate((asked, 0.0, 1.0, -1.0)):
        if count and climb == asked:
            continue
        for angle in _ANGLES:
            for straight in _STRAIGHTS:
                for direction in (1.0, -1.0):
                    if conflict == np.inf:
                        return True
                    best = max(best, conflict)
                    conflict = _try(search, climb, speed, (angle, straight, direction), best)
                if conflict < trial.ends[2] * search.world.dt:
                    break  # a longer straight would have the same conflict
    return conflict == np.inf


@kernel
def _try(
    search: _Search, climb: float, speed: float, shape: tuple[float, float, float], best: float
) -> float:
    """The first conflict of one backup, which is held if that is never or later than `best`."""
    world, (held, plans), (angle, straight, direction) = search.world, search.team, shape
    trial, per_step = held[-1], turn_limit(world.vehicle) * world.dt
    turning = math.ceil(abs(angle) / per_step)
    trial.ends[1] = trial.ends[0] + turning
    trial.ends[2] = trial.ends[1] + round(straight / per_step)
    trial.ends[3] = max(trial.ends[2], world.steps) + 1
    _set(trial.actions[1], angle / per_step / max(turning, 1), climb, speed)
    _set(trial.actions[2], 0.0, climb, speed)
    _set(trial.actions[3], direction, 0.0, -1.0)
    _set(trial.shape, angle, straight, direction)
    conflict = _conflict(search, len(held) - 1, search.margin, best)
    if conflict == np.inf or conflict > best:
        held[search.follower] = trial
        for piece in range(PIECES):
            plans[search.follower, piece] = plans[-1, piece]
    return conflict


@kernel
def _conflict(search: _Search, row: int, margin: float, soon: float) -> float:
    """Lay a row's plan from where the follower is, and say when it first has a conflict.

    Any that is before `soon` will do.
    """
    world, (held, plans), follower, step, pose, _ = search
    plan, end = plans[row], world.steps * world.dt
    for piece, segment in enumerate(plan):
        steps = max(held[row].ends[piece] - step, 0)
        control = to_control(world.vehicle, held[row].actions[piece])
        pose = lay(segment, step * world.dt, steps * world.dt, pose, control)
        step += steps
    conflict = first_hit(world, plan, end, margin)
    if conflict >= soon:
        conflict = min(conflict, first_meeting(world, plan, world.path, end, margin))
    for other in range(len(held) - 1):
        if conflict >= soon and other != follower and held[other].ends[-1]:
            conflict = min(conflict, first_meeting(world, plan, plans[other], end, 2 * margin))
    return conflict


@inline
def _set(row: Floats, a: float, b: float, c: float) -> None:
    row[0], row[1], row[2] = a, b, c
