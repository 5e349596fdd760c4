"""The team's filter over imperfect links, and the paper's algorithm there for comparison."""

import math

import numpy as np

from magk_env.compiled import Floats
from magk_env.errors import InputError
from magk_env.geometry.contact import motion_at
from magk_env.geometry.vehicle import to_control
from magk_env.mission import Mission
from magk_env.sim.world import move_team
from magk_safety.commitments import commit
from magk_safety.filter import SafetyFilter
from magk_safety.links.network import Links, Network
from magk_safety.links.node import Node, Status, action_of, plan_in
from magk_safety.lookahead import MAX_HORIZON_STEPS, Lookahead
from magk_safety.tracker import track
from magk_safety.validation import AGREED, VALID


def notice_steps(links: Links, dt: float) -> int:
    """Steps from a proposal to its departure: a round trip, and time to repeat lost messages.

    Safety does not depend on it. Too short a notice only has proposals expire.
    """
    repeats = math.ceil(math.log(0.1) / math.log(min(links.loss, 0.9))) - 1 if links.loss else 0
    return 2 * (max(math.ceil(links.delay / dt), 1) + repeats)


class LinkedFilter(SafetyFilter):
    """Safe whatever becomes of the messages. The first commitments are shared before the start."""

    def __init__(
        self,
        mission: Mission,
        lookahead: Lookahead,
        horizon: float | None,
        links: Links,
        seed: int | None,
    ) -> None:
        if any(change.type != "offsets" for change in mission.scenario.changes):
            raise InputError("over imperfect links, followers cannot join or leave")
        self._notice = self._least_steps = min(notice_steps(links, mission.dt), mission.steps)
        if self._notice > MAX_HORIZON_STEPS:
            raise InputError(f"the delay needs a look-ahead past {MAX_HORIZON_STEPS:,} steps")
        super().__init__(mission, lookahead, horizon)
        world, team, steps = mission.world, range(mission.followers), self._plans.shape[1]
        openings = [plan_in(world, self._board, each, 0, np.empty((0, 3))) for each in team]
        self._nodes = [Node(world, self._backup, each, openings, steps) for each in team]
        self._network = Network[Status](links, mission.followers, mission.dt, seed)

    def _decide(self, wanted: Floats, applied: Floats) -> None:
        step, world = self._step, self._mission.world
        for receiver, status in self._network.deliver(step):
            self._nodes[receiver].hear(status)
        for index, node in enumerate(self._nodes):
            self._update(node, wanted)
            self._network.broadcast(step, index, node.status(step))
            plan = node.current
            applied[index] = np.clip(action_of(world, plan, step, self._expected[index]), -1, 1)
            same = to_control(world.vehicle, applied[index]) == to_control(
                world.vehicle, wanted[index]
            )
            self._verdicts[index] = (
                VALID if same and np.isfinite(wanted[index]).all() else AGREED,
                -1,
            )
            commit(
                self._board,
                index,
                index,
                plan.track,
                (plan.departure + len(plan.actions)) * world.dt,
            )
        move_team(world, step, self._expected, applied, self._scratch)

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
        """The follower's own state at `departure` exactly, and the others' as it last heard."""
        world, states = self._mission.world, self._expected.copy()
        own = states[node.index : node.index + 1]
        for step in range(self._step, departure):
            move_team(
                world, step, own, action_of(world, node.current, step, own[0])[None], self._scratch
            )
        for other, status in node.heard.items():
            states[other] = motion_at(status.current.track, departure * world.dt).pose[:4]
        return states

    def _nominal(self, departure: int, states: Floats, wanted: Floats) -> Floats:
        """A known policy is run from the departure. Otherwise today's action is held from then."""
        mission, plans = self._mission, self._plans
        if not self.nominal.foresee(departure, states, plans):
            plans[:] = wanted[:, None]
            track(
                mission.world_at(self._step), departure, states, plans, self._notice, self._scratch
            )
            return plans
        for ahead in range(1, self._notice):  # a plan that is too short holds its last action
            plans[:, ahead] = np.where(
                np.isnan(plans[:, ahead]), plans[:, ahead - 1], plans[:, ahead]
            )
        return plans


class NaiveFilter(LinkedFilter):
    """NOT SAFE. Each follower commits at once, against the last commitments that it heard of."""

    def _update(self, node: Node, wanted: Floats) -> None:
        if node.index == 0:
            self._propagate(wanted)
        plan = node.draft(self._step, self._expected[node.index], self._plans[node.index])
        node.current = plan or node.current
