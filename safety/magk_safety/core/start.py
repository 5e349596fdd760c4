"""First commitments: for the team at the start, and for a follower that joins later."""

import math

import numpy as np

from magk_env.geometry.contact import Margin, first_contact
from magk_env.geometry.motion import trajectory
from magk_env.geometry.spacing import Spacing, brought_closer, widened
from magk_env.geometry.vehicle import to_control, turn_limit
from magk_env.jit import Floats, kernel
from magk_env.jit.readonly import readonly
from magk_env.mission import Mission, agent_name
from magk_env.sim.world import leader_speed
from magk_env.toolkit import Toolkit
from magk_env.tracking.drift import LONGEST_JOIN
from magk_safety.core.algorithm import commit_manoeuvre
from magk_safety.core.backup import SPARE, Backup, advised, backup_set, room_needed
from magk_safety.core.commitments import Board, empty_board, segments_needed
from magk_safety.core.joins import EXHAUSTIVE, Breadth
from magk_safety.core.measurement import levelled
from magk_safety.core.validation import NO_JOIN, VALID, Airspace, Verdict, explain
from magk_safety.errors import NoGuaranteeError

# Manoeuvres to try before a join, as an action and a duration in turn radii / top speed, shortest
# first. They reach the long lags that a large team needs. The generator's stream never changes.
_MANOEUVRES = np.column_stack(
    [np.random.RandomState(0).uniform(-1, 1, (400, 3)), np.linspace(0, 12, 400)]
)
_ORDERS = 24


def commit_newcomer(
    airspace: Airspace,
    step: int,
    state: Floats,
    tries: int | None = None,
    breadth: Breadth = EXHAUSTIVE,
) -> Verdict:
    """Give a follower its first commitment. It comes into the air at the leader's speed."""
    state = np.array(state, float)
    _enter(airspace, step, state)
    return commit_from(airspace, step, state, tries, breadth)


@kernel
def _enter(airspace: Airspace, step: int, state: Floats) -> None:
    state[2] = levelled(airspace.world, airspace.backup.holding.feedback, step, state).z
    airspace.board.terms[airspace.follower].speed = leader_speed(airspace.world)


def commit_from(
    airspace: Airspace,
    step: int,
    state: Floats,
    tries: int | None = None,
    breadth: Breadth = EXHAUSTIVE,
) -> Verdict:
    """Search widely for a commitment, or say what is in the way of the direct joins."""
    world, scratch = airspace.world, np.zeros_like(airspace.board.segments[0])
    limits, failures = airspace.backup.holding.limits, []
    for manoeuvre in _MANOEUVRES[:tries]:
        steps = round(manoeuvre[3] / turn_limit(limits) / world.dt)
        control = to_control(limits, manoeuvre)
        verdict = Verdict(
            *commit_manoeuvre(airspace, step, state, control, steps, breadth, scratch)
        )
        if verdict.cause == VALID:
            return verdict
        failures.append(verdict)
    return failures[0]


def opening_board(
    mission: Mission, states: Floats, nominal_steps: int = 1, breadth: Breadth = EXHAUSTIVE
) -> Board:
    """A valid commitment from each first state, with room for nominals of this length.

    They choose one after another, from the front of the formation back. One that finds no room
    moves to the head of the queue, and all choose again.
    """
    backup_set(mission)  # it gives its own advice
    return advised(lambda each: _choose_in_turn(each, states, nominal_steps, breadth), mission)


def _choose_in_turn(
    mission: Mission, states: Floats, nominal_steps: int, breadth: Breadth
) -> Board:
    world, backup = mission.world, backup_set(mission)
    order = [
        int(each)
        for each in np.argsort(-world.offsets[:, 0], kind="stable")
        if not np.isnan(states[each, 0])
    ]
    _check_room(mission, backup, order, states[order])
    for _ in range(_ORDERS):
        board = empty_board(mission.followers, segments_needed(mission, nominal_steps))
        for follower in order:
            verdict = commit_newcomer(
                Airspace(world, backup, board, follower, 0.0), 0, states[follower], breadth=breadth
            )
            if verdict.cause != VALID:
                break
        else:
            return board
        if follower == order[0]:
            break
        order.remove(follower)
        order.insert(0, follower)
    cause = f"In its way: {explain(mission, verdict)}"
    if verdict.cause == NO_JOIN:
        cause = f"None was found within its climb limits and {LONGEST_JOIN} turn radii"
    raise NoGuaranteeError(
        f"{agent_name(follower)} has no first commitment, a checked way from its start onto the "
        f"leader's path. {cause}"
    )


def _check_room(mission: Mission, backup: Backup, team: list[int], states: Floats) -> None:
    """No search can help a follower that starts inside the margin of something."""
    scenario, world, tube = mission.scenario, mission.world, backup.holding.tube
    margin = Margin(0.0, tube.wide - tube.growth, tube.tall)
    names = ["the leader", *map(agent_name, team)]
    spacing = widened(backup.spacing, -2 * tube.growth, 0.0)
    places = np.vstack([scenario.leader.start, states[:, :3]])
    for index, state in enumerate(states, 1):
        here = readonly(trajectory(state, np.array([[0, 0, 0, world.vehicle.speed_max]])))
        solid = first_contact(world.vehicle, world.scenery, here, 0.0, 0.0, margin)[1]
        offsets = places[:index] - places[index]
        apart = [_spacings(spacing, offset) for offset in offsets]
        other = int(np.argmin(apart))
        if solid >= 0:
            gap = float(Toolkit(mission).distances(state[:3], solid)[0]) + scenario.keep_clear
            has, needs = (
                f"{gap:.3g} m from {scenario.solid_name(solid)}",
                room_needed(mission, margin),
            )
        elif apart[other] < 1:
            share = _spacings(world.spacing, offsets[other])
            way = offsets[other] / share if share else np.array([scenario.separation, 0, 0])
            has = f"{share:.3g} times the separation from {names[other]}"
            needs = f"{SPARE * _multiple_needed(spacing, way):.3g}"
        else:
            continue
        raise NoGuaranteeError(
            f"{names[index]} has no first commitment: it starts {has}, and needs {needs}, "
            "since it may drift"
        )


def _spacings(spacing: Spacing, offset: Floats) -> float:
    x, y, z = offset.tolist()
    x, y, z = brought_closer(x, y, z, spacing.wide, spacing.tall)
    return math.hypot(x, y, z * spacing.stretch) / spacing.radius


def _multiple_needed(spacing: Spacing, offset: Floats) -> float:
    multiple = 1.0
    while _spacings(spacing, multiple * offset) < 1:
        multiple *= 1.001
    return multiple
