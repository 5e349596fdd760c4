"""One follower's side of the protocol: what it has promised, and what it has heard."""

from typing import NamedTuple

import numpy as np

from magk_env.geometry.motion import SEGMENT, read_pose
from magk_env.geometry.track import Track, speed_at
from magk_env.jit import Floats, Records, call, kernel
from magk_env.sim.world import World
from magk_safety.core.algorithm import construct_candidate
from magk_safety.core.backup import Backup
from magk_safety.core.commitments import NOBODY, Board, commit, empty_board, track_on
from magk_safety.core.validation import VALID, Airspace, compatible


class Plan(NamedTuple):
    """A commitment, or a proposal for one, that starts at the step `departure`."""

    departure: int
    actions: Floats  # its nominal
    track: Track


class Status(NamedTuple):
    """What a follower broadcasts at every step."""

    sender: int
    step: int
    current: Plan
    proposal: Plan | None
    acknowledged: frozenset[tuple[int, int]]  # proposals, by owner and departure


def plan_in(world: World, board: Board, row: int, departure: int, nominal: Floats) -> Plan:
    steps = round(board.terms["switch"][row] / world.dt) - departure
    return Plan(departure, nominal[:steps].copy(), track_on(world, board, row))


@kernel
def _construct(
    airspace: Airspace, step: int, state: Floats, plan: Floats, scratch: Records
) -> bool:
    verdict = construct_candidate(airspace, step, read_pose(state), plan, len(plan), scratch)
    return verdict.cause == VALID


class Node:
    """Reads nothing of another follower but the statuses given to `hear`."""

    def __init__(
        self, world: World, backup: Backup, index: int, openings: list[Plan], segments: int
    ) -> None:
        self._world, self._backup, self.index = world, backup, index
        self.current = openings[index]
        self.proposal: Plan | None = None
        self.heard = {
            other: Status(other, -1, plan, None, frozenset())
            for other, plan in enumerate(openings)
            if other != index
        }
        self._acknowledged: dict[int, int] = {}
        self._board = empty_board(2 * len(openings), segments)

    def status(self, step: int) -> Status:
        return Status(
            self.index, step, self.current, self.proposal, frozenset(self._acknowledged.items())
        )

    def hear(self, status: Status) -> None:
        if status.step > self.heard[status.sender].step:  # an overtaken message is out of date
            self.heard[status.sender] = status

    def acknowledge(self, step: int) -> None:
        """Agree to each proposal that fits this follower's plans. The lower index wins a tie."""
        for other, status in self.heard.items():
            theirs = status.proposal
            if (
                theirs is None
                or theirs.departure <= step
                or self._acknowledged.get(other) == theirs.departure
            ):
                continue
            if not self._fits(theirs, self.current):
                continue
            if self.proposal and not self._fits(theirs, self.proposal):
                if self.index < other:
                    continue
                self.proposal = None
            self._acknowledged[other] = theirs.departure

    def settle(self, step: int) -> None:
        """At its departure, a proposal is adopted if all have acknowledged it, and else dropped."""
        if self.proposal and self.proposal.departure == step:
            if all((self.index, step) in status.acknowledged for status in self.heard.values()):
                self.current = self.proposal
            self.proposal = None

    def draft(self, departure: int, state: Floats, nominal: Floats) -> Plan | None:
        """Algorithm 2 from `state` at `departure`, against every plan heard of."""
        board, team = self._board, len(self.heard) + 1
        self._post(self.index, self.index, self.current)
        for other, status in self.heard.items():
            self._post(other, other, status.current)
            self._post(team + other, other, status.proposal)
        board.terms["speed"][self.index] = speed_at(
            self.current.track, (departure - 0.5) * self._world.dt
        )
        airspace = Airspace(self._world, self._backup, board, self.index, -np.inf)
        scratch = np.empty(board.segments.shape[1], SEGMENT)
        found = call(_construct, None, airspace, departure, state, nominal, scratch)
        return plan_in(self._world, board, self.index, departure, nominal) if found else None

    def _post(self, row: int, owner: int, plan: Plan | None) -> None:
        if plan is None:
            self._board.terms["owner"][row] = NOBODY
        else:
            call(commit, None, self._board, row, owner, plan.track, 0.0)

    def _fits(self, one: Plan, other: Plan) -> bool:
        start = max(one.departure, other.departure) * self._world.dt
        return call(compatible, None, self._world, self._backup, one.track, other.track, start)
