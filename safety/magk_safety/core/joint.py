"""The joint update: neighbours give up their commitments together, and all commit anew.

In turn, each follower must keep clear of backups that the others hold across its lane, and that
they would never have chosen had they known its plan.
"""

import math

from magk_env.geometry.motion import distance, read_pose
from magk_env.jit import Integers, inline, kernel
from magk_env.sim.world import World, is_flying
from magk_safety.core.backup import Backup
from magk_safety.core.commitments import NOBODY, Board
from magk_safety.core.nominal import planned_steps
from magk_safety.core.renewal import Workspace, renew, share_held
from magk_safety.core.team import FilterState
from magk_safety.core.validation import NO_JOIN, Airspace

ENOUGH = 0.5  # the share of its plan with which a follower is content
_ORDERS = 3  # for a caller with a plan; for a single action, more than one gained nothing
_REJECTED, _LEAST_GAIN = 1e-6, 0.01  # the share that counts for none; in the logarithm of shares


@kernel
def joint_update(
    world: World, backup: Backup, team: FilterState, step: int, work: Workspace, caller: int
) -> None:
    """The caller commits first. Each further order begins with whoever fared worst in the last.

    New commitments stand only if every member has one, and the product of their shares has grown.
    Otherwise all the old ones are put back.
    """
    board, states, _, _, verdicts = team
    group, best, now = work.group[: _gather(team, caller, work.group)], 0.0, step * world.dt
    _keep(board, group, work.kept)
    for member in group:
        airspace = Airspace(world, backup, board, member[0], now)
        best += math.log(max(share_held(airspace, work, verdicts[member[0]].cause), _REJECTED))
    first = caller
    needed = share_held(Airspace(world, backup, board, caller, now), work, verdicts[caller].cause)
    for order in range(_ORDERS if planned_steps(work.plans[caller]) > 1 else 1):
        _to_front(group, first)
        for member in group:
            board.terms[member[0]].owner = NOBODY
        total, least = 0.0, math.inf
        for member in group:
            airspace = Airspace(world, backup, board, member[0], now)
            member[1], member[2] = renew(airspace, step, states[member[0]], work, True)
            share = share_held(airspace, work, member[1])
            total += math.log(max(share, _REJECTED))
            is_futile = order == 0 and member[0] == caller and share <= needed
            if board.terms[member[0]].owner == NOBODY or is_futile:
                total, least, first = -math.inf, 0.0, member[0]
                break
            if share < least:
                least, first = share, member[0]
        if total > best + _LEAST_GAIN:
            best = total
            _keep(board, group, work.kept)
            for member in group:
                verdicts[member[0]].cause, verdicts[member[0]].culprit = member[1], member[2]
        else:
            for row in range(len(group)):
                _copy_row(work.kept, row, board, work.kept.terms[row].owner)
        if least >= ENOUGH or first == group[0, 0]:
            return


@inline
def _gather(team: FilterState, caller: int, group: Integers) -> int:
    """Fill in the caller, and the nearest others whose actions were judged. Returns how many."""
    reach = -1.0
    for _ in range(len(group) - 1):  # out to the next nearest
        nearest = math.inf
        for follower in range(len(team.states)):
            apart = _apart(team, caller, follower)
            nearest = min(nearest, apart if apart > reach else math.inf)
        reach = nearest if nearest < math.inf else reach
    group[0, 0], size = caller, 1
    for follower in range(len(team.states)):
        if size < len(group) and _apart(team, caller, follower) <= reach:
            group[size, 0], size = follower, size + 1
    return size


@inline
def _apart(team: FilterState, caller: int, follower: int) -> float:
    """Metres; infinite for one that can take no part."""
    state = team.states[follower]
    if follower == caller or not is_flying(state) or team.verdicts[follower].cause > NO_JOIN:
        return math.inf
    return distance(read_pose(team.states[caller]), read_pose(state))


@inline
def _to_front(group: Integers, follower: int) -> None:
    for index in range(len(group) - 1, 0, -1):
        if group[index, 0] == follower:
            group[index, 0], group[index - 1, 0] = group[index - 1, 0], follower


@inline
def _keep(board: Board, group: Integers, kept: Board) -> None:
    for row, member in enumerate(group):
        _copy_row(board, member[0], kept, row)


@kernel
def _copy_row(source: Board, row: int, target: Board, to: int) -> None:
    target.terms[to], target.samples[to] = source.terms[row], source.samples[row]
    for index in range(source.terms[row].count):
        target.segments[to, index] = source.segments[row, index]
