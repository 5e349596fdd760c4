"""The team's filter over imperfect links, and the paper's algorithm there for comparison."""

import math

import numpy as np

from magk_env.errors import InputError
from magk_env.geometry.motion import read_pose
from magk_env.geometry.track import sample_track
from magk_env.jit import Floats, call
from magk_env.mission import Mission
from magk_env.sim.world import move_team
from magk_safety.core.commitments import commit, segments_needed
from magk_safety.core.holding import follow, keeps_reserve
from magk_safety.core.nominal import switch_grid
from magk_safety.filters.base import TeamFilter
from magk_safety.filters.links.network import Links, Network
from magk_safety.filters.links.node import Node, Plan, Status, plan_in
from magk_safety.filters.step import AS_AGREED, new_decider
from magk_safety.lookahead.rollout import MAX_HORIZON_STEPS, Lookahead, Nominal
from magk_safety.lookahead.tracker import track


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
        steps = max(nominal.steps, self._notice)
        decider = new_decider(
            AS_AGREED, False, mission.followers, steps, segments_needed(mission, steps)
        )
        super().__init__(mission, nominal, decider, start)
        self._network = Network[Status](links, mission.followers, mission.dt, seed)

    def _open(self, states: Floats) -> None:
        super()._open(states)
        world, board, team = self._mission.world, self._team.board, range(len(states))
        openings = [plan_in(world, board, each, 0, np.empty((0, 3))) for each in team]
        segments = board.segments.shape[1]
        self._nodes = [Node(world, self._backup, each, openings, segments) for each in team]

    def _prepare(self, wanted: Floats) -> None:
        """Run the protocol, and put each follower's current plan on the board."""
        step, dt, team = self._step, self._mission.dt, self._team
        for receiver, status in self._network.deliver(step):
            self._nodes[receiver].hear(status)
        for index, node in enumerate(self._nodes):
            self._update(node, wanted)
            self._network.broadcast(step, index, node.status(step))
            plan = node.current
            switch = (plan.departure + len(plan.actions)) * dt
            call(commit, None, team.board, index, index, plan.track, switch)
            coming = self._as_they_are(plan, step)
            team.applied[index] = np.clip(coming[0], -1, 1) if len(coming) else np.nan

    def _as_they_are(self, plan: Plan, step: int) -> Floats:
        """A plan's nominal actions from `step` on, unless it was retraced."""
        actions = plan.actions[step - plan.departure :]
        return actions[:0] if keeps_reserve(self._backup.holding) else actions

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
        world, holding, states = self._mission.world, self._backup.holding, self._team.states.copy()
        plans = {other: status.current for other, status in node.heard.items()}
        if keeps_reserve(holding):
            plans[node.index] = node.current
        else:
            own, action = states[node.index : node.index + 1], np.empty((1, 3))
            for step in range(self._step, departure):
                if len(coming := self._as_they_are(node.current, step)):
                    action[0] = coming[0]
                else:
                    pose = read_pose(own[0])
                    call(
                        follow,
                        None,
                        world,
                        holding,
                        node.current.track,
                        step,
                        pose,
                        True,
                        action[0],
                    )
                call(move_team, None, world, step, own, action, self._decider.scratch)
        for follower, plan in plans.items():
            states[follower] = sample_track(plan.track, departure * world.dt)[:4]
        return states

    def _nominal(self, departure: int, states: Floats, wanted: Floats) -> Floats:
        """A known policy is run from the departure. Otherwise today's action is held from then."""
        mission, plans = self._mission, self._decider.plans
        if not self.nominal.foresee(departure, states, plans):
            plans[:] = wanted[:, None]
            track(mission.world_at(self._step), departure, states, plans, self._notice, 1)
            return plans
        for ahead in range(1, self._notice):  # a plan that is too short holds its last action
            plans[:, ahead] = np.where(
                np.isnan(plans[:, ahead]), plans[:, ahead - 1], plans[:, ahead]
            )
        return plans


class NaiveFilter(LinkedFilter):
    """NOT SAFE. Each follower commits at once, against the last commitments that it heard of."""

    def _update(self, node: Node, wanted: Floats) -> None:
        step, states, plans = self._step, self._team.states, self._decider.plans
        if node.index == 0:
            self.nominal.complete(step, states, wanted, plans)
            if self.nominal.tracks:
                world = self._mission.world_at(step)
                track(world, step, states, plans, 1, switch_grid(world))
        plan = node.draft(step, self._foreseen(node, step)[node.index], plans[node.index])
        node.current = plan or node.current
