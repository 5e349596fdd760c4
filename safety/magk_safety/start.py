"""The team's first commitments."""

import numpy as np

from magk_env.geometry.motion import SEGMENT
from magk_env.mission import Mission, agent_name
from magk_safety.algorithm import first_commitment
from magk_safety.backup import NoGuaranteeError, backup_set
from magk_safety.commitments import JOIN_SEGMENTS, Board, empty_board
from magk_safety.validation import VALID, Airspace, explain


def opening_board(mission: Mission, nominal_steps: int) -> Board:
    """A valid commitment for every follower in its slot, with room for nominals of this length.

    Followers choose one after another. One that finds no room moves to the front of the queue.
    """
    world, backup, states = mission.world, backup_set(mission), mission.slots()
    scratch = np.zeros(JOIN_SEGMENTS, SEGMENT)
    order = list(range(mission.followers))
    for _ in range(2 * mission.followers + 2):
        board = empty_board(mission.followers, nominal_steps)
        for follower in order:
            airspace = Airspace(world, backup, board, follower)
            verdict = first_commitment(airspace, 0, states[follower], scratch)
            if verdict.cause != VALID:
                break
        else:
            return board
        if follower == order[0]:
            break
        order.sort(key=lambda other: other != follower)
    raise NoGuaranteeError(
        f"{mission.scenario.name or 'this scenario'}: {agent_name(follower)} has no first "
        f"commitment, a checked way from its slot onto the leader's path. In its way: "
        f"{explain(mission, verdict)}. Give it more room, or use a shorter dt"
    )
