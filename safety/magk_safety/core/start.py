"""First commitments: for the team at the start, and for a follower that joins later."""

import math
from collections.abc import Iterable
from typing import NamedTuple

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
# first. They reach the long lags that a large team needs, the second half by flying laps that are
# nearly level. The generator's stream never changes.
_MANOEUVRES = np.column_stack(
    [
        np.random.RandomState(0).uniform(-1, 1, (800, 3)),
        np.r_[np.linspace(0, 12, 400), np.linspace(12, 72, 400)],
    ]
)
_MANOEUVRES[400:, :2] = np.sign(_MANOEUVRES[400:, :2]) * [1, 0] + _MANOEUVRES[400:, :2] * [0, 0.1]
_ALL = range(len(_MANOEUVRES))
_ORDERS = 24
_MOST_TRIES = 10_000  # of manoeuvres, after which no other order is tried; it takes a few seconds
_FEW, _LONG = 10, 50  # of the manoeuvres: so many are always tried first, and later ones are long


class Found(NamedTuple):
    """A search's verdict, which on failure is that of the direct joins, and how it got there."""

    verdict: Verdict
    manoeuvre: int  # the last one tried
    tries: int


def commit_newcomer(
    airspace: Airspace,
    step: int,
    state: Floats,
    manoeuvres: Iterable[int] = _ALL,
    breadth: Breadth = EXHAUSTIVE,
) -> Found:
    """Give a follower its first commitment. It comes into the air at the leader's speed."""
    state = np.array(state, float)
    _enter(airspace, step, state)
    return commit_from(airspace, step, state, manoeuvres, breadth)


@kernel
def _enter(airspace: Airspace, step: int, state: Floats) -> None:
    state[2] = levelled(airspace.world, airspace.backup.holding.feedback, step, state).z
    airspace.board.terms[airspace.follower].speed = leader_speed(airspace.world)


def commit_from(
    airspace: Airspace,
    step: int,
    state: Floats,
    manoeuvres: Iterable[int] = _ALL,
    breadth: Breadth = EXHAUSTIVE,
) -> Found:
    """Commit a follower to the first of these manoeuvres that has a join, if any has."""
    world, scratch = airspace.world, np.zeros_like(airspace.board.segments[0])
    limits, verdicts = airspace.backup.holding.limits, []
    for index in manoeuvres:
        manoeuvre = _MANOEUVRES[index]
        steps = round(manoeuvre[3] / turn_limit(limits) / world.dt)
        control = to_control(limits, manoeuvre)
        verdicts.append(
            Verdict(*commit_manoeuvre(airspace, step, state, control, steps, breadth, scratch))
        )
        if verdicts[-1].cause == VALID:
            return Found(verdicts[-1], index, len(verdicts))
    return Found(verdicts[0], index, len(verdicts))


def _likely_first(last: int) -> list[int]:
    """All manoeuvres. If the last follower needed a long one, the shorter lags are mostly taken."""
    likely = last - _FEW if last > _LONG else _FEW
    return [*_ALL[:_FEW], *_ALL[likely:], *_ALL[_FEW:likely]]


def opening_board(
    mission: Mission, states: Floats, segments: int = 0, breadth: Breadth = EXHAUSTIVE
) -> Board:
    """A valid commitment from each first state, with room for so many `segments`.

    They choose one after another, from the front of the formation back. One that finds no room
    moves to the head of the queue, and all choose again.
    """
    backup_set(mission)  # it gives its own advice
    return advised(lambda each: _choose_in_turn(each, states, segments, breadth), mission)


def _choose_in_turn(mission: Mission, states: Floats, segments: int, breadth: Breadth) -> Board:
    world, backup = mission.world, backup_set(mission)
    order = [
        int(each)
        for each in np.argsort(-world.offsets[:, 0], kind="stable")
        if not np.isnan(states[each, 0])
    ]
    _check_room(mission, backup, order, states[order])
    tries, segments = 0, max(segments, segments_needed(mission, 1))  # advice tries other steps
    for _ in range(_ORDERS):
        board, last = empty_board(mission.followers, segments), 0
        for follower in order:
            airspace, state = Airspace(world, backup, board, follower, 0.0), states[follower]
            verdict, index, tried = commit_newcomer(
                airspace, 0, state, _likely_first(last), breadth
            )
            last, tries = index if index >= _FEW else last, tries + tried
            if verdict.cause != VALID:
                break
        else:
            return board
        if follower == order[0] or tries > _MOST_TRIES:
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
