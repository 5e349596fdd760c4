"""The team's filter over imperfect links, and the paper's algorithm there for comparison."""

import math

import numpy as np

from magk_env.errors import InputError
from magk_env.geometry.track import sample_track
from magk_env.geometry.vehicle import to_control
from magk_env.jit import Floats, call, kernel
from magk_env.mission import Mission
from magk_env.sim.world import World, move_team
from magk_env.tracking.tube import Tube
from magk_safety.commitments import Board, commit
from magk_safety.following import fly_commitment, reckon
from magk_safety.links.network import Links, Network
from magk_safety.links.node import Node, Status, action_of, plan_in
from magk_safety.lookahead import MAX_HORIZON_STEPS, Lookahead, Nominal
from magk_safety.team import TeamFilter
from magk_safety.tracker import track
from magk_safety.validation import AGREED, VALID


def notice_steps(links: Links, dt: float) -> int:
    """Steps from a proposal to its departure: a round trip, and time to repeat lost messages.

    Safety does not depend on it. Too short a notice only has proposals expire.
    """
    repeats = math.ceil(math.log(0.1) / math.log(min(links.loss, 0.9))) - 1 if links.loss else 0
    return 2 * (max(math.ceil(links.delay / dt), 1) + repeats)


class LinkedFilter(TeamFilter):
    """Safe whatever becomes of the messages. The first commitments are shared before the start."""

    def __init__(
        self,
        mission: Mission,
        lookahead: Lookahead,
        horizon: float | None,
        links: Links,
        seed: int | None,
        start: Floats | None = None,
    ) -> None:
        if any(change.type != "offsets" for change in mission.scenario.changes):
            raise InputError("over imperfect links, followers cannot join or leave")
        self._notice = min(notice_steps(links, mission.dt), mission.steps)
        if self._notice > MAX_HORIZON_STEPS:
            raise InputError(f"the delay needs a look-ahead past {MAX_HORIZON_STEPS:,} steps")
        nominal = Nominal(mission, lookahead, horizon)
        super().__init__(mission, nominal, max(nominal.steps, self._notice), start)
        self._network = Network[Status](links, mission.followers, mission.dt, seed)

    def _open(self, states: Floats) -> None:
        super()._open(states)
        world, team, steps = self._mission.world, range(len(states)), self._plans.shape[1]
        openings = [plan_in(world, self._board, each, 0, np.empty((0, 3))) for each in team]
        self._nodes = [Node(world, self._backup, each, openings, steps) for each in team]

    def _decide(self, wanted: Floats) -> None:
        step, world, board, applied = self._step, self._mission.world, self._board, self._applied
        for receiver, status in self._network.deliver(step):
            self._nodes[receiver].hear(status)
        for index, (node, action) in enumerate(zip(self._nodes, applied, strict=True)):
            self._update(node, wanted)
            self._network.broadcast(step, index, node.status(step))
            plan, state = node.current, self._expected[index]
            switch = (plan.departure + len(plan.actions)) * world.dt
            call(commit, None, board, index, index, plan.track, switch)
            if self._backup.tube.nose:
                call(_hold, None, world, self._backup.tube, board, index, step, state, action)
            else:
                action[:] = np.clip(action_of(world, plan, step, state), -1, 1)
            same = to_control(world.vehicle, action) == to_control(world.vehicle, wanted[index])
            passed = same and np.isfinite(wanted[index]).all()
            self._verdicts["cause"][index] = VALID if passed else AGREED
        call(move_team, None, world, step, self._expected, applied, self._scratch)

    def _update(self, node: Node, wanted: Floats) -> None:
        node.settle(self._step)
        node.acknowledge(self._step)
        if node.proposal is None:
            departure = self._step + self._notice
            states = self._foreseen(node, departure)
            nominal = self._nominal(departure, states, wanted)[node.index]
            plan = node.draft(departure, states[node.index], nominal)
            # A nominal that ends before the next proposal could take over is not worth the change.
            node.proposal = plan if plan and len(plan.actions) >= self._notice else None

    def _foreseen(self, node: Node, departure: int) -> Floats:
        """Where a new plan must leave from, and where the others will be as it last heard.

        With no corrections that is the follower's own state. With them it is the commitment's, so
        that the plan goes on in the same tube.
        """
        world, states = self._mission.world, self._expected.copy()
        plans = {other: status.current for other, status in node.heard.items()}
        if self._backup.tube.nose:
            plans[node.index] = node.current
        else:
            own = states[node.index : node.index + 1]
            for step in range(self._step, departure):
                action = action_of(world, node.current, step, own[0])
                call(move_team, None, world, step, own, action[None], self._scratch)
        for follower, plan in plans.items():
            states[follower] = sample_track(plan.track, departure * world.dt)[:4]
        return states

    def _nominal(self, departure: int, states: Floats, wanted: Floats) -> Floats:
        """A known policy is run from the departure. Otherwise today's action is held from then."""
        mission, plans = self._mission, self._plans
        if not self.nominal.foresee(departure, states, plans):
            plans[:] = wanted[:, None]
            track(mission.world_at(self._step), departure, states, plans, self._notice, 1)
            return plans
        for ahead in range(1, self._notice):  # a plan that is too short holds its last action
            plans[:, ahead] = np.where(
                np.isnan(plans[:, ahead]), plans[:, ahead - 1], plans[:, ahead]
            )
        return plans


@kernel
def _hold(
    world: World, tube: Tube, board: Board, follower: int, step: int, state: Floats, action: Floats
) -> None:
    fly_commitment(world, tube, board, follower, step, state, action)
    reckon(world, board.terms[follower], action)


class NaiveFilter(LinkedFilter):
    """NOT SAFE. Each follower commits at once, against the last commitments that it heard of."""

    def _update(self, node: Node, wanted: Floats) -> None:
        if node.index == 0:
            self.nominal.complete(self._step, self._expected, wanted, self._plans)
        state = self._foreseen(node, self._step)[node.index]
        plan = node.draft(self._step, state, self._plans[node.index])
        node.current = plan or node.current
