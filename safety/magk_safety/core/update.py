"""Algorithm 1 of the paper, by which a team renews its commitments."""

from magk_env.jit import kernel
from magk_env.sim.world import World, is_flying
from magk_safety.core.backup import Backup
from magk_safety.core.commitments import BLIND, LAPSED
from magk_safety.core.joint import ENOUGH, joint_update
from magk_safety.core.nominal import planned_steps, switch_grid
from magk_safety.core.renewal import BY_FOLLOWERS, Workspace, renew, share_held
from magk_safety.core.team import FilterState
from magk_safety.core.validation import (
    NO_JOIN,
    NO_STATE,
    OUTLIER,
    VALID,
    Airspace,
    Verdict,
)


@kernel
def multi_agent_gatekeeper(
    world: World, backup: Backup, team: FilterState, step: int, work: Workspace
) -> None:
    """Each follower in turn, against the others' newest commitments.

    Then the one that those have hindered most may call for a joint update. It may do so as often as
    later switches are tried, and at once when a plan is first rejected.
    """
    board, states, _, _, verdicts = team
    caller, least, is_due = -1, ENOUGH, step % switch_grid(world) == 0
    for follower, state in enumerate(states):
        terms, verdict = board.terms[follower], Verdict(VALID, -1)
        if is_flying(state) and terms.standing > LAPSED:
            verdict = Verdict(NO_STATE if terms.standing == BLIND else OUTLIER, -1)
        elif is_flying(state):
            airspace = Airspace(world, backup, board, follower, step * world.dt)
            afresh = is_due and step >= terms.rests_until
            verdict = renew(airspace, step, state, work, afresh)
            is_new = verdicts[follower].cause == VALID != verdict.cause
            may_call = is_due or (is_new and planned_steps(work.plans[follower]) > 1)
            if may_call and terms.hindrances & BY_FOLLOWERS and verdict.cause <= NO_JOIN:
                share = share_held(airspace, work, verdict.cause)
                if share < least:
                    caller, least = follower, share
        verdicts[follower].cause, verdicts[follower].culprit = verdict
    if caller >= 0:
        joint_update(world, backup, team, step, work, caller)
