"""First commitments: for the team at the start, and for a follower that joins later."""

import numpy as np

from magk_env.compiled import Floats
from magk_env.geometry.motion import SEGMENT
from magk_env.geometry.vehicle import to_control, turn_limit
from magk_env.mission import Mission, agent_name
from magk_safety.algorithm import first_commitment
from magk_safety.backup import NoGuaranteeError, backup_set
from magk_safety.commitments import JOIN_SEGMENTS, Board, empty_board
from magk_safety.joins import EXHAUSTIVE, Breadth
from magk_safety.validation import VALID, Airspace, Verdict, explain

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
    """Give a follower its first commitment, or say what is in the way of its direct joins."""
    world, scratch = airspace.world, np.zeros(1 + JOIN_SEGMENTS, SEGMENT)
    failures = []
    for manoeuvre in _MANOEUVRES[:tries]:
        steps = round(manoeuvre[3] / turn_limit(world.vehicle) / world.dt)
        control = to_control(world.vehicle, manoeuvre)
        verdict = first_commitment(airspace, step, state, control, steps, breadth, scratch)
        if verdict.cause == VALID:
            return verdict
        failures.append(verdict)
    return failures[0]


def opening_board(mission: Mission, nominal_steps: int = 1, breadth: Breadth = EXHAUSTIVE) -> Board:
    """A valid commitment for every follower at the start, with room for nominals of this length.

    They choose one after another, from the front of the formation back. One that finds no room
    moves to the head of the queue, and all choose again.
    """
    world, backup, states = mission.world, backup_set(mission), mission.start()
    order = [
        int(each)
        for each in np.argsort(-world.offsets[:, 0], kind="stable")
        if not np.isnan(states[each, 0])
    ]
    for _ in range(_ORDERS):
        board = empty_board(mission.followers, nominal_steps)
        for follower in order:
            verdict = commit_newcomer(
                Airspace(world, backup, board, follower), 0, states[follower], breadth=breadth
            )
            if verdict.cause != VALID:
                break
        else:
            return board
        if follower == order[0]:
            break
        order.remove(follower)
        order.insert(0, follower)
    raise NoGuaranteeError(
        f"{mission.scenario.name or 'this scenario'}: {agent_name(follower)} has no first "
        f"commitment, a checked way from its slot onto the leader's path. In its way: "
        f"{explain(mission, verdict)}. Give it more room, or use a shorter dt"
    )
